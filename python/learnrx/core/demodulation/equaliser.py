"""A filter and the trellis's target for it, fitted to the trellis's own posteriors.

The fit is the MMSE shortening of Falconer and Magee (1973), with expected symbols in the place of
pilots. The metric that goes with it is that of Rusek and Prlja (2012). Taps have a Gaussian prior
around the textbook filter. Its width is learned too (MacKay, 1992), so that taps which are not
needed add no noise.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..estimation.regression import predict, solve
from ..estimation.selection import is_worth

REACH = 16  # Samples that the filter takes on either side of a symbol's own. Chosen by trial.
TAPS = 2 * REACH + 1

# The bounds of the groups of taps that share a prior, in symbols from the filter's middle.
_OCTAVES = 1, 2, 4
# The precision (inverse variance) of a tap's prior: at first, and for a tap that the data do not
# support. Both were chosen by trial.
_FIRST_PRECISION, _UNUSED_TAP_PRECISION = 10.0, 1e4
# The weight of `_UNUSED_TAP_PRECISION`, as a number of taps. Chosen by trial.
_HYPERPRIOR_TAPS = 0.01


class Equaliser(NamedTuple):
    """The filter's output is the points, of unit variance, through the target, plus an error.

    For real points it is the real part of the output.
    """

    taps: Array
    target: Array  # Its first tap is 1.
    error: float  # The variance of the error.
    is_learned: bool = False  # If not, it is the textbook filter before a slicer.
    innovation: float = 1.0  # The variance of the error if only earlier symbols were used.
    moments: Array | float = 0.0  # The weighted products of regressors that it was fitted to.
    skew: float = 0.0  # For real points: the target's share in the imaginary output.
    precisions: Array | None = None  # The prior's precision for each group of coefficients.


def moments_of(lagged: Array, symbols: Array, variances: Array, weights: Array) -> Array:
    """The weighted second moments of samples (taps, n) and expected symbols (memory, n).

    The symbols come newest first.
    """
    is_wide = np.iscomplexobj(lagged) and not np.iscomplexobj(symbols)
    rows = np.concatenate([symbols, *((lagged.real, lagged.imag) if is_wide else (lagged,))])
    rows *= np.sqrt(weights)
    moments = (rows.conj() @ rows.T).astype(np.result_type(rows, float))
    moments[range(len(symbols)), range(len(symbols))] += variances @ weights
    return moments


def fitted(old: Equaliser, moments: Array, matched: Array, step: int, dimensions: int) -> Equaliser:
    """The equaliser for these moments: a learned one if it is worth it, and else the `matched`."""
    memory, energy, size = len(old.target), moments[0, 0].real + TINY, len(moments)
    parts = (size - memory) // TAPS
    basis = np.eye(size, size + 1)  # A last regressor is the textbook filter's output.
    basis[memory : memory + TAPS, -1] = matched.real
    whole = basis.T @ moments @ basis
    groups, precisions = _groups(memory, step, parts), old.precisions
    if precisions is None:
        precisions = np.full(groups.max() + 1, _FIRST_PRECISION)
    priors = np.append(precisions[groups], 0)
    innovation = predict(whole, 0, range(1, memory), priors[: memory - 1])[1] / energy
    covariance = solve(whole[1:, 1:], np.eye(size), priors)
    weights = covariance @ whole[1:, 0]
    error = max(1 - np.vdot(whole[1:, 0], weights).real / energy, NOISE_FLOOR)
    determined = np.bincount(groups, (1 - priors * covariance.diagonal().real)[:-1])
    precisions = (determined + _HYPERPRIOR_TAPS) / (
        np.bincount(groups, power(weights[:-1])) + _HYPERPRIOR_TAPS / _UNUSED_TAP_PRECISION
    )
    # What earlier symbols predict of the data is no merit of the filter.
    scale, slicer_error = predict(whole, 0, [size])
    slicer_error = max(slicer_error / energy, NOISE_FLOOR)
    gain = dimensions / 2 * energy * old.error * math.log(slicer_error * innovation / error + TINY)
    # The prior has shrunk the coefficients, so they pay only for what they will lose on new data.
    if not is_worth(gain - dimensions * (1 + determined.sum())):
        taps, target = matched * float(scale[0].real), np.eye(1, memory)[0]
        return Equaliser(taps, target, slicer_error, False, 1.0, moments, 0.0, precisions)
    taps = (basis[1:, 1:] @ weights)[memory - 1 :]
    target, skew = np.concatenate([[1], -weights[: memory - 1]]), 0.0
    if parts == 2:
        products, imaginary = target @ moments[:memory], np.concatenate([-taps[TAPS:], taps[:TAPS]])
        skew = products[memory:] @ imaginary / (products[:memory] @ target)
        taps = taps[:TAPS] - 1j * taps[TAPS:]
    taps = taps.astype(old.taps.dtype)
    return Equaliser(taps, target, error, True, innovation, moments, skew, precisions)


@cache
def _groups(memory: int, step: int, parts: int) -> Array:
    """Coefficients that share a precision: the target's, and each part's taps by octave."""
    octaves = np.searchsorted(_OCTAVES, np.abs(np.arange(-REACH, REACH + 1) / step))
    taps = [octaves + part * (len(_OCTAVES) + 1) for part in range(parts)]
    return np.unique(np.concatenate([np.full(memory - 1, -1), *taps]), return_inverse=True)[1]
