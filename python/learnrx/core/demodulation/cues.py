"""What tells symbols from noise before anything is known of them.

The carrier is the line in the samples' M-th power (Viterbi and Viterbi, 1983). Timing is the line
between the two band edges (Godard, 1978). And symbols have a lower kurtosis than noise, or any
mixture of them. Each cue has a measure for a stretch of samples, and a test on a window of those.
"""

import numpy as np
from scipy import fft

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, power
from ..kernels import jit_uncounted
from .link import AHEAD, CENTRES, MAX_CLOCK_OFFSET, PAST
from .tracks import SEGMENT

CLOCKS = np.linspace(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET, 129)
PAIR = 2 * SEGMENT  # Symbols for one kurtosis.
EDGE_REACH = 8  # Samples to either side under the filter on a band edge...
_BAND_EDGE = 0.3  # ...and how far it reaches to either side, in symbol rates.

_CLOCK_ROTORS = np.exp(-2j * np.pi * np.outer(CLOCKS, CENTRES[PAST:])).astype(np.complex64)
_LAGS, _CYCLES = np.arange(-EDGE_REACH, EDGE_REACH + 1), np.linspace(-1, 1, 64) * _BAND_EDGE
_EDGE = np.cos(np.pi * np.outer(_LAGS, _CYCLES)) @ np.sqrt(1 - abs(_CYCLES) / _BAND_EDGE) / 32
_EDGE = _EDGE * 1j**-_LAGS
_EDGE_PARTS = np.array([part - part.mean() for part in (_EDGE.real, _EDGE.imag)], np.float32)
_STRETCHES = np.arange(4, AHEAD // 2 + 1)  # In pairs of segments.


def band_edges(samples: Array) -> tuple[Array, Array]:
    """For each segment, the beat between the two edges and their energy.

    The samples are two a symbol, with `EDGE_REACH` more on either side.
    """
    even, odd = (filtered(samples, taps)[::2].reshape(-1, SEGMENT) for taps in _EDGE_PARTS)
    upper, lower = even + 1j * odd, even - 1j * odd
    return (upper * lower.conj()).sum(axis=1), power(upper).sum(axis=1) + TINY


def timing_line(beats: Array) -> tuple[float, complex, float]:
    """Of the segments ahead: the clock offset, the line there, and its power over the noise's."""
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
    """The best of those ahead, over a stretch from either end, in standard errors."""
    sums = np.maximum(deficits.cumsum(), deficits[::-1].cumsum())
    return float((sums[_STRETCHES[0] - 1 :] / np.sqrt(_STRETCHES)).max())


def raised(samples: Array, order: int) -> Array:
    """With `order` times the phase, and the square of the size."""
    rotors, result = samples / (np.abs(samples) + NOISE_FLOOR), power(samples)
    for _ in range(order):
        result = result * rotors
    return result


def carrier_line(values: Array, step: int, size: int) -> tuple[float, float]:
    """Of `raised` values: the line in cycles a symbol, and its power over the mean."""
    spectrum, half = fft.fft(values, size), size // (2 * step)
    powers = power(np.concatenate([spectrum[-half:], spectrum[:half]]))
    best = int(powers.argmax())
    return (best - half) * step / size, float(powers[best] * len(powers) / (powers.sum() + TINY))


def filtered(samples: Array, taps: Array) -> Array:
    """Under real taps, each output from its own samples alone."""
    out = np.zeros(len(samples) - len(taps) + 1, samples.dtype)
    _accumulate(as_parts(samples), taps, 1 + np.iscomplexobj(samples), as_parts(out))
    return out


@jit_uncounted
def _accumulate(parts: Array, taps: Array, stride: int, out: Array) -> None:
    for tap in range(len(taps)):
        first, weight = np.uint64(tap * stride), taps[tap]
        for i in range(np.uint64(len(out))):
            out[i] += weight * parts[first + i]
