"""The second stage of the search: testing candidate positions, many in one call.

A position is tested with the `regression`. Where it matches, taps, carrier offset and DC level are
measured too. All of it depends on the samples from that position on, and on nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..front_end.carrier import NEWTON_STEPS, peak_offset, phase_slope
from ..front_end.cleaning import limited
from ..front_end.correlation import ambiguity
from ..kernels import by_reference, jit, jit_part
from ..kernels.sums import inner
from .regression import Design, evidence_in, fit_taps, sequences_for

# The clipping level, as a multiple of the usual range. Gaussian noise is not clipped, so its
# statistics hold.
_LIMIT = 2.0
# Lags in the first estimate of the carrier offset. Later taps add more noise than signal.
# Chosen by trial.
_CARRIER_LAGS = 3
# Regularises the DC estimate for a preamble whose own mean looks like DC. Chosen by trial.
_RIDGE = 1e-3

LOOK = np.dtype(
    [
        ("position", "i8"),
        ("evidence", "f8"),  # As a multiple of the threshold. What follows needs 1 or more.
        ("frequency", "f8"),  # The carrier offset, in cycles per symbol.
        ("variance", "f8"),  # The variance of `frequency`.
        ("loudness", "f8"),  # The samples' deviation.
        ("level", "f8"),  # The size of the DC level: 0 if none shows, NaN if it takes a closer fit.
        ("has_tones", "?"),
    ]
)


@by_reference
class Template(NamedTuple):
    """A preamble as the kernel takes it."""

    parts: int  # Real values in a sample.
    step: int  # Samples of each antenna in a row.
    phases: int  # `step` if each sampling phase is tested alone, and else 1.
    search: float  # The largest carrier offset.
    rows: Array  # The real parts of its points, with zero mean.
    points: Array  # Those points, and their mirror images.
    wide: Design  # For measuring.
    turning: Array  # An orthonormal basis, in rows, of all that turns with the carrier.
    dc_limit: float  # The χ² statistic from which a DC level shows.


class Test(NamedTuple):
    """What a window of `length` rows has to pass."""

    length: int
    design: Design
    threshold: float


class Pace(NamedTuple):
    """The rules by which candidates are skipped without a test."""

    spread: int  # Positions that a test covers, or half as many if it fails.
    payload: int  # The number of positions after a match that count as its payload.
    strict_score: float  # The score that a candidate needs within such a payload.


@jit
def inspect(
    template: Template,
    test: Test,
    pace: Pace,
    copies: tuple[Array, Array],
    candidates: tuple[Array, Array],
    outputs: tuple[Array, Array, Array],
) -> int:
    """Fill a `LOOK`, tap powers and DC levels for each candidate tested. Returns their number.

    The `copies` are the stream's rows and their whitened form, from the position 0 on.
    """
    (positions, scores), (looks, powers, levels) = candidates, outputs
    count = tested = quiet = 0
    for index in range(len(positions)):
        position = positions[index]
        if position < tested or (position < quiet and scores[index] <= pace.strict_score):
            continue
        look, stop = looks[count], position + test.length
        windows = copies[0][position:stop], copies[1][position:stop]
        different = 1 + _differ(windows[0].ravel(), windows[1].ravel())
        evidence, look.frequency = _examine(template, test.design, windows, different)
        look.position, look.evidence = position, evidence / test.threshold
        tested = position + max(pace.spread // 2, 1)
        if look.evidence >= 1 and powers.size:
            tested, quiet = position + pace.spread, position + pace.payload
            _measure(template, windows, different, look, powers[count])
            _measure_level(template, windows[0], look, levels[count])
        count += 1
    return count


@jit_part
def _differ(one: Array, other: Array) -> bool:
    differs = False
    for i in range(len(one)):
        differs |= one[i] < other[i] or one[i] > other[i]
    return differs


@jit_part
def _examine(
    template: Template, design: Design, windows: tuple[Array, Array], different: int
) -> tuple[float, float]:
    """The best evidence in the first window, at the carrier that any of them shows."""
    length, width = len(windows[0]), windows[0].shape[1] // template.phases
    lags, best, best_frequency = design.before + min(design.after, _CARRIER_LAGS), 0.0, 0.0
    pilots = template.points[:, design.before : length - lags + design.before].copy()
    values = limited(windows[0], template.parts, (0, length), _LIMIT)
    for copy in range(different):
        steering = limited(windows[1], template.parts, (0, length), _LIMIT) if copy else values
        for first in range(0, len(values), width):
            frequency = 0.0
            if template.search:
                spectrum = ambiguity(
                    steering[first : first + width], pilots, 1, lags + 1, template.search
                )
                frequency = peak_offset(spectrum, template.search)
            sequences = sequences_for(values[first : first + width], template.rows, frequency)
            evidence = evidence_in(sequences, len(template.rows), design)
            if evidence > best:
                best, best_frequency = evidence, frequency
    return best, best_frequency


@jit_part
def _measure(
    template: Template, windows: tuple[Array, Array], different: int, look: np.record, powers: Array
) -> None:
    """Measure taps and carrier in the window with the best SNR. `powers` are by sample delay."""
    (length, columns), step = windows[0].shape, template.step
    best, first_frequency = -1.0, look.frequency
    width, values = columns // step, np.empty((columns, length), np.float32)
    for copy in range(different):
        stream = windows[copy].reshape(-1, width)  # The samples of a symbol keep one scale.
        scaled = limited(stream, template.parts, (0, len(stream)), _LIMIT)
        for column in range(columns):
            for t in range(length):
                values[column, t] = scaled[column % width, t * step + column // width]
        frequency, variance = first_frequency, 0.0
        for _ in range(NEWTON_STEPS):
            sequences = sequences_for(values, template.rows, frequency)
            taps, response, residual = fit_taps(sequences, len(template.rows), template.wide)
            if not template.search:
                break
            gradient = information = 0.0
            for row in range(0, columns, 2):
                pairs = (response[row], response[row + 1]), (residual[row], residual[row + 1])
                terms = phase_slope(*pairs)
                gradient, information = gradient + terms[0], information + terms[1]
            frequency += gradient / information / (2 * np.pi)
            variance = 1 / information / (2 * np.pi) ** 2
            if gradient**2 < 16 * information:  # Within 4 standard errors.
                break
        signal = noise = TINY
        for i in range(response.size):
            signal, noise = signal + response.flat[i] ** 2, noise + residual.flat[i] ** 2
        if signal / noise > best:
            best = signal / noise
            look.frequency = frequency
            look.variance = variance
            look.has_tones = copy > 0
            for delay in range(len(powers)):
                powers[delay] = 0
                for column in range(delay % step * width, (delay % step + 1) * width):
                    powers[delay] += taps[column, delay // step]


@jit_part
def _measure_level(template: Template, window: Array, look: np.record, levels: Array) -> None:
    """Regress the derotated samples on what DC has become, beside all that turned with the carrier.

    This is the fast twin of `front_end.pilots.PilotFit` for a steady signal with all its samples.
    """
    basis, parts, first = template.turning, template.parts, template.wide.first
    count, columns = template.wide.rows, window.shape[1] // parts
    series, shares = np.empty((2, count), np.complex64), np.empty((2, len(basis)), np.complex64)
    values = np.empty(count, np.complex128)
    rotor, onward = 1 + 0j, np.exp(-2j * np.pi * look.frequency)
    for t in range(count):
        series[0, t], rotor = rotor, rotor * onward
    dc_energy, statistic, look.loudness = _left(basis, series[0], shares[0]) + _RIDGE, 0.0, 0.0
    for antenna in range(len(levels)):
        levels[antenna] = 0
    for column in range(columns):
        total, energy = 0j, 0.0
        for t in range(count):
            row = window[first + t]
            value = complex(row[column * parts], row[column * parts + parts - 1] * (parts - 1))
            values[t], total = value, total + value
            energy += value.real**2 + value.imag**2
        scale = 1 / math.sqrt(energy / count + TINY**2)  # Any level must fit single precision.
        for t in range(count):
            series[1, t] = values[t] * scale * series[0, t]
        total *= scale
        variance = max(1 - abs(total / count) ** 2, 0.0)
        look.loudness += math.sqrt(variance) / scale
        left = _left(basis, series[1], shares[1])
        for row in range(len(basis)):
            total -= shares[0, row].conjugate() * shares[1, row]
        explained = abs(total) ** 2 / dc_energy
        noise = (left - explained) / max(count - len(basis) - 1, 1) + NOISE_FLOOR * variance
        statistic += 2 * explained / (noise + TINY)
        levels[column % len(levels)] += total * (1 / (dc_energy * scale * template.step))
    look.level = statistic * 0.0 if template.search else 0.0
    for antenna in range(len(levels) if template.search and statistic > template.dc_limit else 0):
        look.level = max(look.level, abs(levels[antenna]))


@jit_part
def _left(basis: Array, series: Array, shares: Array) -> float:
    """Fill in the series' share of each row of the basis, and return the energy outside it."""
    energy = inner(series, series).real
    for row in range(len(basis)):
        shares[row] = share = inner(basis[row], series)
        energy -= share.real**2 + share.imag**2
    return energy
