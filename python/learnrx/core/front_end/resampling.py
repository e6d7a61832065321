"""Samples at any instants, interpolated by a polyphase bank of windowed sincs."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..kernels import jit_inner
from ..kernels.vectors import WIDTH, load, total

MAX_SAMPLES_PER_SYMBOL = 1000

_PHASES = 256  # In a symbol. The nearest is then within 0.002 symbols.
_REACH = 3.0, 12  # Of the kernel to either side: symbols, and at least so many samples.
_KAISER = 6.0  # Aliases are 60 dB down.


@lru_cache(8)
def bank_for(samples_per_symbol: float) -> Array:
    """Shape (phases + 1, taps), a low-pass filter that suits two samples a symbol.

    Row p gives the instant p / phases after the sample under the tap `taps // 2 - 1`.
    """
    half = max(math.ceil(_REACH[0] * samples_per_symbol), _REACH[1])
    half += -half % (WIDTH // 2)
    phases, cutoff = math.ceil(_PHASES / samples_per_symbol), min(2 / samples_per_symbol, 1.0)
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
