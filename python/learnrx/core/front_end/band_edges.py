"""The spectral line at the symbol rate, as the beat between the two band edges (Godard, 1978)."""

import numpy as np

from ..arrays import TINY, Array, as_parts, power
from ..kernels import jit_uncounted

SEGMENT = 16  # Symbols for one beat. A clock that is 2% off turns it by a third of a cycle.
EDGE_REACH = 8  # Samples on either side that the filter on a band edge takes. Chosen by trial.

_BAND_EDGE = 0.3  # How far that filter reaches to either side, in symbol rates: a usual roll-off.
_LAGS, _CYCLES = np.arange(-EDGE_REACH, EDGE_REACH + 1), np.linspace(-1, 1, 64) * _BAND_EDGE
_EDGE = np.cos(np.pi * np.outer(_LAGS, _CYCLES)) @ np.sqrt(1 - abs(_CYCLES) / _BAND_EDGE) / 32
_EDGE = _EDGE * 1j**-_LAGS
_EDGE_PARTS = np.array([part - part.mean() for part in (_EDGE.real, _EDGE.imag)], np.float32)


def band_edges(samples: Array) -> tuple[Array, Array]:
    """For each segment, the beat between the two edges and their energy.

    The input has two samples per symbol, and `EDGE_REACH` more on either side.
    """
    even, odd = (filtered(samples, taps)[::2].reshape(-1, SEGMENT) for taps in _EDGE_PARTS)
    upper, lower = even + 1j * odd, even - 1j * odd
    return (upper * lower.conj()).sum(axis=1), power(upper).sum(axis=1) + TINY


def filtered(samples: Array, taps: Array) -> Array:
    """An FIR filter with real taps. Only outputs that have all their samples are returned."""
    out = np.zeros(len(samples) - len(taps) + 1, samples.dtype)
    _accumulate(as_parts(samples), taps, 1 + np.iscomplexobj(samples), as_parts(out))
    return out


@jit_uncounted
def _accumulate(parts: Array, taps: Array, stride: int, out: Array) -> None:
    for tap in range(len(taps)):
        first, weight = np.uint64(tap * stride), taps[tap]
        for i in range(np.uint64(len(out))):
            out[i] += weight * parts[first + i]
