"""Received preambles made ready to learn from: cleaned, scaled, derotated and lined up."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array, power
from ..errors import TrainingError
from ..link.detector import Pilots
from .front_end import WILD, Alignment

MAX_DELAY = 48  # Symbols by which the main tap may be early or late.
MAX_SHIFT = 8  # Symbols by which it may move from one frame to the next.
_SEGMENT = 64  # Symbols over which a carrier offset is taken to turn the phase little.
_STUCK = 24  # This many equal samples in a row are silence, or a receiver at its rail.


class Prepared(NamedTuple):
    """Preambles of one channel.

    Attributes:
        samples: Shape (preambles, samples), of unit variance; NaN where missing or unsound.
        origin: The column of the first symbol.
        step: Samples a symbol.
        points: The points sent.
        alignment: What made the first row out of the samples received.
        peak: The delay of the strongest tap, in samples.
    """

    samples: Array
    origin: int
    step: int
    points: Array
    alignment: Alignment
    peak: int


def prepare(pilots: Sequence[Pilots], points: Array, latest: int | None) -> Prepared:
    """Prepare preambles that all carry `points`.

    The strongest tap is looked for up to a delay of `latest` symbols, and is at 0 with `None`.
    """
    step = int(np.prod(pilots[0].samples.shape[1:]))
    origin = pilots[0].margin * step
    preamble = slice(origin, origin + len(points) * step)
    rows: list[Array] = []
    for received in pilots:
        samples = sound(received.samples.ravel(), preamble)
        offset, scale = offset_of(samples[preamble], points), spread_of(samples[preamble])
        row = (samples - offset) / scale
        delay = 0  # After the first preamble, only the carrier's estimate needs it.
        if latest is not None and (not rows or np.iscomplexobj(row)):
            delay = _strongest_tap(row, origin, step, points, latest)
        frequency = _carrier(row, origin + delay, step, points)
        if frequency:
            left = offset_left(row[origin + delay :: step], points, frequency)
            offset, row = offset + left * scale, row - left
            row = row * np.exp(-1j * frequency * (np.arange(len(row)) - preamble.stop) / step)
        if not rows:
            alignment, peak = Alignment(complex(offset), complex(1 / scale), frequency, 0j), delay
        else:
            gain, shifted = _lined_up(row, rows[0], preamble, MAX_SHIFT * step)
            row = gain * shifted
            # If the first alignment does as well, keep it: counts then stay on one lattice.
            alike = (samples - alignment.offset) * alignment.gain
            alike = alike if np.iscomplexobj(row) else alike.real
            difference, noise = (np.nanmean(power(row - x)[preamble]) for x in (alike, rows[0]))
            row = alike if difference < 6 * noise / len(points) else row
        rows.append(row)
    return Prepared(np.array(rows), origin, step, points, alignment, peak)


def sound(samples: Array, preamble: slice) -> Array:
    """`samples` in double precision, with NaN for those that say nothing of the channel."""
    values = np.where(np.isfinite(samples), samples, np.nan).astype(np.result_type(samples, "f8"))
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    lengths = np.diff(edges)
    if lengths.max() >= _STUCK:
        values[np.repeat(lengths >= _STUCK, lengths)] = np.nan
    good = values[preamble][~np.isnan(values[preamble])]
    if len(good) < 0.25 * len(values[preamble]) or np.all(good == good[0]):
        raise TrainingError(
            "the received preamble is silent, constant or not a number: check the signal's "
            "path, its level and where the frame starts"
        )
    sample = good[:: len(good) // 256 + 1]
    centre = np.sort(sample)[len(sample) // 2]
    usual = np.sort(np.abs(sample - centre))[int(0.9 * len(sample))]
    if usual:
        values[np.abs(values - centre) > WILD / 4 * usual] = np.nan
    return values


def spread_of(samples: Array) -> float:
    """The standard deviation of the samples that are there."""
    return float(samples[~np.isnan(samples)].std()) or 1.0


def offset_of(samples: Array, points: Array) -> complex:
    """The level to subtract. A complex mean that belongs to the signal must turn with it."""
    good = samples[~np.isnan(samples)]
    mean = good.mean()
    if not np.iscomplexobj(samples):
        return float(mean)
    if abs(points.mean()) < 0.3 * points.std():
        return complex(mean) if power(mean) * len(good) > 9 * good.var() else 0j
    received = samples.reshape(len(points), -1).mean(axis=1)
    lags = range(-2, 6) if len(points) >= 64 else range(-1, 3)
    design = np.c_[np.ones(len(points)), _lagged(points, lags)]
    is_there = ~np.isnan(received)
    level = np.linalg.lstsq(design[is_there], received[is_there], rcond=None)[0][0]
    return complex(level) if abs(level) > 0.7 * good.std() else 0j


def offset_left(received: Array, points: Array, frequency: float) -> complex:
    """The level that stands still in `received`, a sample a symbol, while the signal turns."""
    count = min(len(received), len(points))
    if not frequency or count < 32:
        return 0j
    turn = np.exp(1j * frequency * np.arange(count))
    design = np.c_[np.ones(count), _lagged(points[:count], range(-2, 6)) * turn[:, None]]
    is_there = ~np.isnan(received[:count])
    design, values = design[is_there], received[:count][is_there]
    weights = np.linalg.lstsq(design, values, rcond=None)[0]
    doubt = (
        power(values - design @ weights).mean()
        * np.linalg.pinv(design.conj().T @ design)[0, 0].real
    )
    return complex(weights[0]) if power(weights[0]) > 4 * doubt else 0j


def frequency_of(products: Array) -> float:
    """How fast `products` turn, in radians an item; 0 unless that is beyond doubt."""
    count = len(products)
    size = 1 << (4 * count).bit_length()
    frequencies = 2 * np.pi * np.fft.fftfreq(size, 1.0)
    spectrum = power(np.fft.fft(products, size)) * (np.abs(frequencies) < np.pi / _SEGMENT)
    frequency = float(frequencies[spectrum.argmax()])
    time = np.arange(count) - (count - 1) / 2
    turned = products * np.exp(-1j * frequency * time)
    if not (level := turned.mean()):
        return 0.0
    phases, lever = (turned / level).imag, count**3 / 12
    slope = float(np.sum(time * phases) / lever)
    doubt = math.sqrt(np.mean((phases - slope * time) ** 2) / lever)
    return frequency + slope if abs(frequency + slope) > 3.5 * doubt else 0.0


def correlation_energy(samples: Array, starts: range, step: int, template: Array) -> Array:
    """For each start, how much of `template` the samples hold.

    Complex samples are correlated in segments, so that a carrier offset does no harm. The
    samples are limited, so that neither do impulses or a louder frame next to this one.
    """
    template = template[:2048] - template[:2048].mean()
    length = (len(template) - 1) * step + 1
    samples = samples[starts.start : starts.stop + length - 1]
    middle = np.nan_to_num(samples[len(starts) // 2 :][:length])
    samples = np.nan_to_num(samples - middle.mean())
    sizes = np.abs(samples)
    limit = 3 * np.median(sizes) + 1e-3
    limited = np.zeros(len(starts) + length - 1, samples.dtype)
    limited[: len(samples)] = samples * (limit / np.maximum(sizes, limit))
    products = sliding_window_view(limited, length)[:, ::step] * template.conj()
    segments = max(len(template) // _SEGMENT, 1) if np.iscomplexobj(samples) else 1
    sums = np.add.reduceat(products, np.arange(segments) * _SEGMENT, axis=1)
    return power(sums).sum(axis=1)


def _lagged(points: Array, lags: range) -> Array:
    """A column of `points` for each lag: the design for fitting a few taps."""
    return np.stack([np.roll(points, lag) for lag in lags], axis=1)


def _strongest_tap(row: Array, origin: int, step: int, points: Array, latest: int) -> int:
    delays = range(-MAX_DELAY * step, (min(MAX_DELAY, latest) + 1) * step)
    starts = range(origin + delays.start, origin + delays.stop)
    energy = correlation_energy(row, starts, step, points)
    if np.iscomplexobj(points):  # A mirrored spectrum carries the conjugate.
        energy = np.maximum(energy, correlation_energy(row, starts, step, points.conj()))
    # Short and periodic preambles have false peaks: in doubt, take the nearer.
    handicap = 1 + np.log1p(np.abs(np.array(delays) / step - 0.4) / 2) * (0.01 + 16 / len(points))
    return delays[int(np.argmax(energy / handicap))]


def _carrier(row: Array, main: int, step: int, points: Array) -> float:
    """The carrier offset: roughly from the strongest tap, then from a linear fit around it."""
    if not np.iscomplexobj(row) or len(points) < 32:
        return 0.0
    received = np.nan_to_num(row[main::step][: len(points)])
    centred = (points - points.mean())[: len(received)]
    sent = [centred, centred.conj()] if np.iscomplexobj(points) else [centred]
    strongest = max(sent, key=lambda s: correlation_energy(received, range(1), 1, s)[0])
    rough = frequency_of((received - received.mean()) * strongest.conj())
    lags = range(-2, 5) if len(points) >= 128 else range(-1, 3)
    design = np.c_[_lagged(strongest, lags), np.ones(len(received))]
    turned = received * np.exp(-1j * rough * np.arange(len(received)))
    expected = design @ np.linalg.lstsq(design, turned, rcond=None)[0]
    level = power(expected).mean()
    products = (turned - expected) * expected.conj() + level  # Without the signal's own ripple.
    return frequency_of(products * np.exp(1j * rough * np.arange(len(received))))


def _lined_up(row: Array, first: Array, preamble: slice, reach: int) -> tuple[complex, Array]:
    """The turn or sign, and the shifted `row`, that match the `first` preamble."""
    template = np.nan_to_num(first[preamble])
    starts = range(preamble.start - reach, preamble.start + reach + 1)
    shift = int(np.argmax(correlation_energy(row, starts, 1, template))) - reach
    shifted = np.pad(row, reach, constant_values=np.nan)[reach + shift :][: len(row)]
    match = np.sum(template * np.nan_to_num(shifted[preamble]).conj())
    return match / abs(match) if match else 1.0, shifted
