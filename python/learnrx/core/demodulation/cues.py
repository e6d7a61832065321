"""What tells symbols from noise before anything is known of them.

The carrier is the line in the samples' M-th power (Viterbi and Viterbi, 1983). Timing is the line
between the two band edges (Godard, 1978). And symbols have a lower kurtosis than noise, or any
mixture of them. Each cue has a measure for a stretch of samples, and a test on a window of those.
"""

import numpy as np
from scipy import fft

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..front_end.resampling import MAX_CLOCK_OFFSET
from .link import AHEAD, CENTRES, PAST
from .tracks import SEGMENT

# The relative clock offsets that are searched for the timing line.
CLOCKS = np.linspace(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET, 129)
PAIR = 2 * SEGMENT  # Symbols per estimate of the kurtosis.

_CLOCK_ROTORS = np.exp(-2j * np.pi * np.outer(CLOCKS, CENTRES[PAST:])).astype(np.complex64)
# The lengths that `flatness` sums over, in pairs of segments.
_STRETCHES = np.arange(4, AHEAD // 2 + 1)


def timing_line(beats: Array) -> tuple[float, complex, float]:
    """Find the timing line in the band-edge beats of the segments that are not yet output.

    Returns the clock offset, the line's complex amplitude, and its power over that of noise.
    """
    sums = _CLOCK_ROTORS @ beats.astype(np.complex64)
    best = int(np.abs(sums).argmax())
    return (
        CLOCKS[best],
        sums[best],
        float(abs(sums[best]) ** 2 / (np.vdot(beats, beats).real + TINY)),
    )


def kurtosis_deficits(outputs: Array) -> Array:
    """For each `PAIR` of symbols, by how many standard errors their kurtosis is below noise's."""
    energies, parts = power(outputs).reshape(-1, PAIR), 1 + np.iscomplexobj(outputs)
    totals, gaussian = energies.sum(axis=1), (1 + 2 / parts) / (1 + 2 / parts / PAIR)
    kurtosis = PAIR * (energies * energies).sum(axis=1) / (totals**2 + TINY)
    return (
        (gaussian - kurtosis) * (totals > PAIR * NOISE_FLOOR) * (PAIR / (16, 3)[parts - 1]) ** 0.5
    )


def flatness(deficits: Array) -> float:
    """The largest kurtosis deficit of a stretch from either end, in standard errors."""
    sums = np.maximum(deficits.cumsum(), deficits[::-1].cumsum())
    return float((sums[_STRETCHES[0] - 1 :] / np.sqrt(_STRETCHES)).max())


def raised(samples: Array, order: int) -> Array:
    """The samples with their phase multiplied by `order` and their magnitude squared."""
    rotors, result = samples / (np.abs(samples) + NOISE_FLOOR), power(samples)
    for _ in range(order):
        result = result * rotors
    return result


def carrier_line(values: Array, step: int, size: int) -> tuple[float, float]:
    """The strongest line in `raised` values: cycles per symbol, and its power over the mean."""
    spectrum, half = fft.fft(values, size), size // (2 * step)
    powers = power(np.concatenate([spectrum[-half:], spectrum[:half]]))
    best = int(powers.argmax())
    return (best - half) * step / size, float(powers[best] * len(powers) / (powers.sum() + TINY))
