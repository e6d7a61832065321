"""A filter and the trellis's target for it, fitted to the trellis's own posteriors.

The fit is the MMSE shortening of Falconer and Magee (1973), with expected symbols in the place of
pilots. The metric that goes with it is that of Rusek and Prlja (2012).
"""

from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array

REACH = 16  # Samples that the filter takes on either side of a symbol's own.
TAPS = 2 * REACH + 1

_PRIOR = 2.0  # The precision of a tap beforehand. It grows with its distance from the middle.
_LINE_CODE = 0.4  # The innovation of Manchester's, which still carries data.
_PREDICTABLE = 0.1  # Symbols with less innovation are a run, which teaches nothing.


class Equaliser(NamedTuple):
    """The filter's output is the points, of unit variance, through the target, plus an error.

    For real points it is the real part of the output.
    """

    taps: Array
    target: Array  # Its first tap is 1.
    error: float  # The error's variance...
    innovation: float = 1.0  # ...and what that would be without any samples.
    moments: Array | float = 0.0  # The weighted products of regressors that it was fitted to.
    skew: float = 0.0  # For real points: the target's share in the imaginary output.

    @property
    def credit(self) -> float:
        """A factor on what counts as a small error. Predictable decisions earn little."""
        return min(self.innovation / _LINE_CODE, 1.0)


def moments_of(lagged: Array, symbols: Array, variances: Array, weights: Array) -> Array:
    """Those of samples (taps, n) and of expected symbols (memory, n), newest first."""
    is_wide = np.iscomplexobj(lagged) and not np.iscomplexobj(symbols)
    rows = np.concatenate([symbols, *((lagged.real, lagged.imag) if is_wide else (lagged,))])
    rows *= np.sqrt(weights)
    moments = (rows.conj() @ rows.T).astype(np.result_type(rows, float))
    moments[range(len(symbols)), range(len(symbols))] += variances @ weights
    return moments


def fitted(old: Equaliser, moments: Array, step: int) -> Equaliser:
    """The equaliser for these moments, or `old` if their symbols can be foretold."""
    memory, energy = len(old.target), moments[0, 0].real + TINY
    matrix, parts = moments[1:, 1:].copy(), (len(moments) - memory) // TAPS
    ages = np.arange(1, memory)
    distances = np.concatenate([ages, *[np.arange(-REACH, REACH + 1) / step] * parts])
    matrix[np.diag_indices_from(matrix)] += _PRIOR * (1 + distances**2) + NOISE_FLOOR * energy
    earlier = moments[1:memory, 0]
    foretold = np.vdot(earlier, np.linalg.solve(matrix[: memory - 1, : memory - 1], earlier)).real
    if (innovation := 1 - foretold / energy) < _PREDICTABLE:
        return old
    weights = np.linalg.solve(matrix, moments[1:, 0])
    error = max(1 - np.vdot(moments[1:, 0], weights).real / energy, NOISE_FLOOR)
    taps = weights[memory - 1 :]
    target, skew = np.concatenate([[1], -weights[: memory - 1]]), 0.0
    if parts == 2:
        products, imaginary = target @ moments[:memory], np.concatenate([-taps[TAPS:], taps[:TAPS]])
        skew = products[memory:] @ imaginary / (products[:memory] @ target)
        taps = taps[:TAPS] - 1j * taps[TAPS:]
    return Equaliser(taps.astype(old.taps.dtype), target, error, innovation, moments, skew)
