"""Samples at any instants, interpolated by a polyphase bank of windowed sincs."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array, as_parts
from ..buffers import Tape
from ..kernels import jit_inner, jit_uncounted
from ..kernels.vectors import WIDTH, load, total

# A design limit, as the filter bank grows with it. Decimate a faster stream first.
MAX_SAMPLES_PER_SYMBOL = 1000
# The largest relative error of the symbol rate that is tracked. RC oscillators reach it.
MAX_CLOCK_OFFSET = 0.01
DERIVATIVE = np.array([1, -9, 45, 0, -45, 9, -1]) / 30  # A central difference, per symbol.

_PHASES = 256  # Polyphase branches per symbol. The nearest is then within 0.002 symbols.
# The kernel's half-length in symbols, and its least value in samples. Chosen by trial.
_REACH = 3.0, 12
_KAISER = 6.0  # The β of the Kaiser window. Aliases are about 60 dB down.
# A sample up to this many symbols before a symbol's instant belongs to that symbol.
# Chosen by trial.
_EARLY = 0.4

Grid = tuple[float, float, int]  # An instant, a step, and how many steps later it begins.


class Resampler:
    """A stream at any rate in, `step` samples per symbol out. How it is cut changes nothing.

    `bandwidth` counts both sides, in symbol rates.

    Attributes:
        done: The symbols that have been pulled.
    """

    def __init__(
        self, samples_per_symbol: float, empty: Array, step: int = 2, bandwidth: float = 2
    ) -> None:
        self._bank, self._tape = bank_for(samples_per_symbol, bandwidth), Tape(empty)
        self._step, self._passes_all = step, bandwidth >= samples_per_symbol
        self._reach = self._bank.shape[1] // 2
        self._anchor, self._time, self._pace = 0, 0.0, float(samples_per_symbol)
        self.done = 0

    @property
    def received(self) -> int:
        return self._tape.end

    def time_of(self, symbol: Any) -> Any:
        """The sample, with a fraction, at which that symbol is."""
        return self._time + (symbol - self._anchor) * self._pace

    def symbol_at(self, sample: int) -> int:
        """The symbol to which that sample belongs."""
        return self._anchor + math.floor((sample - self._time) / self._pace + _EARLY)

    def first_sample(self, symbol: int) -> int:
        """The first sample that belongs to `symbol`."""
        return math.ceil(self.time_of(symbol - _EARLY))

    def retime(self, time: float, pace: float) -> None:
        """Put the next symbol at that sample, and those after it `pace` samples apart."""
        self._anchor, self._time, self._pace = self.done, time, pace

    def push(self, samples: Array) -> None:
        """Take the next samples, of shape (n, antennas)."""
        self._tape.append(samples, math.floor(self.time_of(self.done - 2)) - self._reach)

    def pull(self, stop: float = math.inf, end: int | None = None) -> Array:
        """Shape (step · symbols, antennas): what is ready before the symbol `stop`.

        The symbols before `end` neither wait for samples from there on, nor depend on them.
        """
        is_on_grid = self._passes_all and self._pace == self._step and self._time.is_integer()
        reach = 0 if is_on_grid else self._reach
        limit = self.received if end is None else min(self.first_sample(end), self.received)
        is_whole = end is not None and self.symbol_at(self.received) >= end
        ready = end if is_whole else self.symbol_at(self.received - reach - 1 + is_on_grid)
        first, self.done = self.done, max(int(min(stop, ready or 0)), self.done)
        low = math.floor(self.time_of(first)) - reach
        high = math.ceil(self.time_of(self.done)) + reach
        if is_on_grid or first == self.done:
            return self._tape.excerpt(low, low + self._step * (self.done - first), self.received)
        inside = self._tape.view(max(low, 0), min(high, limit))
        padded = np.pad(inside, ((max(-low, 0), max(high - limit, 0)), (0, 0)), "edge")
        grid = self._time, self._pace / self._step, self._step * (first - self._anchor)
        return resampled(self._bank, padded, low, grid, self._step * (self.done - first))


def resampled(bank: Array, samples: Array, low: int, grid: Grid, count: int) -> Array:
    """`count` rows on the `grid`, from rows of `samples` that begin at the sample `low`."""
    planes = np.ascontiguousarray(as_parts(samples).T)
    out = np.empty((count, len(planes)), np.float32)
    _resample(bank, planes, low, grid, out)
    return out.view(samples.dtype)


def reach_of(samples_per_symbol: float) -> int:
    """The symbols after its own that an interpolated one waits for."""
    return math.ceil((bank_for(samples_per_symbol).shape[1] // 2 + 1) / samples_per_symbol)


@lru_cache(8)
def bank_for(samples_per_symbol: float, bandwidth: float = 2) -> Array:
    """Shape (phases + 1, taps), a low-pass filter of that `bandwidth` in symbol rates.

    Row p gives the instant p / phases after the sample under the tap `taps // 2 - 1`.
    """
    half = max(math.ceil(_REACH[0] * samples_per_symbol), _REACH[1])
    half += -half % (WIDTH // 2)
    phases = math.ceil(_PHASES / samples_per_symbol)
    cutoff = min(bandwidth / samples_per_symbol, 1.0)
    distances = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_KAISER * np.sqrt(np.maximum(1 - (distances / half) ** 2, 0)))
    taps = np.sinc(cutoff * distances) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@jit_inner
def interpolate(bank: Array, samples: Array, instant: float) -> float:
    """Real `samples` (n,) at that index, or NaN if the kernel reaches beyond them."""
    whole = math.floor(instant)
    first, phase = whole + 1 - bank.shape[1] // 2, int((instant - whole) * (len(bank) - 1) + 0.5)
    if not 0 <= first <= len(samples) - bank.shape[1]:
        return np.nan
    products = 0.0
    for tap in range(0, bank.shape[1], WIDTH):
        products += load(bank, phase, tap) * load(samples, first + tap)
    return total(products)


@jit_uncounted
def _resample(bank: Array, planes: Array, low: int, grid: Grid, out: Array) -> None:
    time, step, done = grid
    for part in range(len(planes)):
        plane = planes[part]
        for i in range(len(out)):
            out[i, part] = interpolate(bank, plane, time + (done + i) * step - low)
