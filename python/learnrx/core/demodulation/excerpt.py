"""The samples of one window at baseband, and the DC offset and tones among them."""

import cmath
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..buffers import Tape
from ..estimation.selection import is_worth
from ..front_end.band_edges import SEGMENT
from ..front_end.power_steps import steady_length
from ..front_end.resampling import bank_for, resampled
from ..kernels import jit
from .link import BASEBAND, MARGIN, NOW, SHORTEST_BURST, SYMBOLS, Link

LENGTH = SYMBOLS + 2 * MARGIN  # Symbols in an excerpt.

_LARGEST = 1e18  # Larger samples count as missing, since their squares would overflow.
_HUM = 0.25  # The share of the audio below a signal's band that is removed with the mirror image.
CLOSE = 8 * SEGMENT  # Symbols. A burst that begins within these fills most of its window.
_NOTCH = 2 * SEGMENT  # Symbols that a notch averages, twice. It takes 2% of the signal's band.
_MAX_TONES = 2  # Each one that is removed costs another search.
_TONE_SHARE = 0.15  # Of the power. A weaker tone does not close the eye of QPSK.


class Tuning(NamedTuple):
    """The signal is (samples without the `tones` − dc) · gain · exp(−j · carrier · time)."""

    dc: complex = 0j
    gain: complex = 1 + 0j
    carrier: float = 0.0  # In radians per symbol, as are the tones.
    tones: tuple[float, ...] = ()


class Source:
    """Cuts excerpts from a stream. `carrier`, in cycles per sample, is mixed down to 0.

    `band` has the lowest and the highest carrier offset that real samples can hold, in cycles per
    symbol. It is infinite if they have no carrier, or are complex.
    """

    def __init__(
        self, link: Link, samples_per_symbol: float, carrier: float, band: tuple[float, float]
    ) -> None:
        self.link, self.samples_per_symbol, self.carrier = link, samples_per_symbol, carrier
        self._bank = bank_for(samples_per_symbol, link.rate) if link.rate > 1 else link.bank
        self.band = band
        self._passed: Array | None = None  # The response of a filter against hum and the image.
        if math.isfinite(band[0]):
            frequencies, low = fft.fftfreq(LENGTH * link.rate, 1 / link.rate), band[0] - 0.5
            edges = low - _HUM / 2 * band[0], low - _HUM * band[0] + TINY, band[1] + 0.5
            self._passed = np.interp(frequencies, edges, [0, 1, 1], right=0).astype(np.float32)

    def span(self, now: float) -> tuple[int, int]:
        """The samples that the window needs whose next symbol is at the sample `now`."""
        first, reach = now - NOW * self.samples_per_symbol, self._bank.shape[1] // 2
        return math.floor(first) - reach, math.ceil(
            first + LENGTH * self.samples_per_symbol
        ) + reach

    def excerpt(self, tape: Tape, now: float) -> "Excerpt":
        (start, stop), link = self.span(now), self.link
        raw = tape.excerpt(start, stop, tape.end)[:, 0]
        if not np.abs(parts := raw.view(np.float32)).max() < _LARGEST:
            is_valid = (np.abs(parts) < _LARGEST).reshape(len(raw), -1).all(axis=1)
            raw[~is_valid] = (
                raw[is_valid].mean(dtype=np.result_type(raw, float)) if is_valid.any() else 0
            )
        is_constant = bool((raw == raw[0]).all())
        if self.carrier:
            phase = cmath.exp(-2j * math.pi * (self.carrier * start % 1))
            dc = (
                complex(raw.mean(dtype=float)) if self._passed is not None else 0j
            )  # It would become a tone.
            raw = mixed(raw.astype(np.complex64), dc, phase, 2 * math.pi * self.carrier)
        origin, samples = now - NOW * self.samples_per_symbol, raw
        if link.rate > 1:
            grid = origin, self.samples_per_symbol / link.rate, 0
            samples = resampled(self._bank, raw[:, None], start, grid, LENGTH * link.rate)[:, 0]
        if self._passed is not None:
            samples = fft.ifft(fft.fft(samples) * self._passed)
        return Excerpt(self, samples, raw, origin, is_constant)


class Excerpt:
    """`samples` has `Link.rate` samples per symbol, and begins at the stream's sample `origin`.

    Attributes:
        wideband: The same time at the stream's own rate.
        band: As in `Source`.
        is_constant: Whether it is digital silence, as from a squelch.
    """

    def __init__(
        self, source: Source, samples: Array, wideband: Array, origin: float, is_constant: bool
    ) -> None:
        self.link, self.samples_per_symbol = source.link, source.samples_per_symbol
        self.samples, self.wideband, self.origin = samples, wideband, origin
        self.band, self.is_constant = source.band, is_constant
        self._notched: dict[tuple[float, ...], Array] = {(): samples}

    def tuned(self, tuning: Tuning) -> Array:
        """The signal at that tuning, clipped where a far stronger one would overflow."""
        samples, dc = self.without(tuning.tones), tuning.dc
        gain = tuning.gain / max(abs(tuning.gain) * TINY, 1)
        if (limit := 1 / NOISE_FLOOR / (abs(gain) + TINY)) < float(self.peak) + abs(dc):
            centred = samples - (dc if self.link.is_complex else dc.real)
            parts = centred.astype(samples.dtype).view(np.float32).clip(-limit, limit)
            samples, dc = parts.view(samples.dtype), 0j
        if self.link.is_complex:
            return mixed(samples, dc, gain, tuning.carrier / self.link.rate)
        return (samples - dc.real) * np.float32(gain.real)

    def without(self, tones: tuple[float, ...]) -> Array:
        """The samples behind a notch filter for each of the tones."""
        if tones not in self._notched:
            samples, turn = self.without(tones[:-1]), tones[-1] / self.link.rate
            tone = mixed(samples.astype(np.complex64), 0j, 1 + 0j, turn)
            for _ in range(2):
                tone = uniform_filter1d(tone, _NOTCH * self.link.rate + 1)
            tone = mixed(tone, 0j, 1 + 0j, -turn)
            self._notched[tones] = samples - (tone if self.link.is_complex else 2 * tone.real)
        return self._notched[tones]

    def cleanings(self) -> Iterator[Tuning]:
        """The samples as they are, and with more and more of what may be interference removed.

        A run of one symbol looks like DC or a tone too, so only a search can tell which is right.
        """
        yield (tuning := Tuning())
        if self.dc:
            yield (tuning := Tuning(self.dc))
        while self.link.rate > 1 and len(tuning.tones) < _MAX_TONES:
            frequency, share = self.strongest_line(tuning)
            if share < _TONE_SHARE:
                return
            yield (tuning := tuning._replace(tones=(*tuning.tones, frequency)))

    def strongest_line(self, tuning: Tuning) -> tuple[float, float]:
        """Its frequency in radians per symbol, and its share of the power."""
        samples, rate = self.without(tuning.tones), self.link.rate
        samples = (samples - (tuning.dc if self.link.is_complex else samples.mean())) / self.peak
        size = 1 << len(samples).bit_length()
        powers = power((fft.fft if self.link.is_complex else fft.rfft)(samples, size))
        first = 0 if self.link.is_complex else math.ceil(BASEBAND / rate * size)
        best = first + int(powers[first:].argmax())
        share = powers.take(range(best - 1, best + 2), mode="wrap").sum() / (powers.sum() + TINY)
        return 2 * math.pi * rate * ((best / size + 0.5) % 1 - 0.5), float(share)

    def next_step(self) -> float:
        """The time of the next step in power, unless that is close. Else the end of the window."""
        variances = self._blocks[1][NOW // SHORTEST_BURST :]
        if variances.max() < 2 * variances.min():
            return LENGTH
        samples = self.samples[NOW * self.link.rate :: self.link.rate] / self.peak
        return NOW + steady_length(power(samples - samples.mean()).astype(float), CLOSE)

    @cached_property
    def peak(self) -> np.float32:
        """The largest part of any sample."""
        return np.float32(np.abs(self.samples.view(np.float32)).max() + TINY)

    @cached_property
    def dc(self) -> complex:
        """The DC offset of complex samples, or 0 if chance explains it.

        It is the mean of the quiet blocks that agree with the first. A later one may be a run.
        """
        if not self.link.is_complex:
            return 0j
        means, variances = self._blocks
        is_used = variances < 2 * variances.min()
        is_used &= power(means - means[is_used][0]) < variances / 4
        dc, variance = (
            means[is_used].mean(),
            variances[is_used].mean() / SHORTEST_BURST / is_used.sum(),
        )
        return complex(dc) if is_worth(abs(dc) ** 2 / variance, 2) else 0j

    @property
    def is_mostly_dc(self) -> bool:
        """Whether the DC is stronger than all else at any time, so that it is no part of data."""
        if not self.dc:
            return False
        means, variances = self._blocks
        return bool(abs(self.dc) ** 2 > (power(means - self.dc) + variances).max())

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        """The mean and the variance of each block of a shortest burst's length."""
        size = SHORTEST_BURST * self.link.rate
        blocks = self.samples[: len(self.samples) // size * size].reshape(-1, size)
        means = blocks.sum(axis=1, dtype=np.result_type(blocks, float)) / size
        return means, power(blocks - means[:, None]).sum(axis=1) / size + TINY


@jit
def mixed(samples: Array, dc: complex, gain: complex, turn: float) -> Array:
    """(samples − dc) · gain, turned back by `turn` radians per sample."""
    result, onward = np.empty(len(samples), np.complex64), cmath.exp(-1j * turn)
    for i in range(len(samples)):
        result[i], gain = (samples[i] - dc) * gain, gain * onward
    return result
