"""The linear channel y = Hs + offset + noise (12), fitted by weighted least squares."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_parts, average, power, real_matrix
from ..estimation.regression import Regression
from ..estimation.selection import Candidate, select

# Diagonal loading, as a share of the noise power. It keeps a covariance invertible under a strong
# interferer. Chosen by trial.
_LOADING = 1e-3


class LinearChannel(NamedTuple):
    """A fitted channel."""

    matrix: Array  # Real, (antenna parts, user parts). It may treat I and Q differently.
    offset: Array  # What each antenna gives without a signal.
    # The noise covariance, (antennas, antennas). It is zero for an antenna that never changes.
    covariance: Array
    variances: Array  # The best diagonal covariance, for noise that is taken to be uncorrelated.


def whitener_for(covariance: Array) -> Array:
    """The matrix that leaves uncorrelated noise of variance 1 in each real part."""
    live = np.ix_(*2 * [covariance.diagonal().real > 0])
    parts = 2 if np.iscomplexobj(covariance) else 1
    whitener = np.zeros_like(covariance)
    whitener[live] = np.tril(np.linalg.inv(np.linalg.cholesky(covariance[live] / parts)))
    return whitener


def fit_linear(sent: Array, received: Array, weights: Array) -> LinearChannel:
    """Fit points (entries, users) to samples (entries, antennas).

    An offset, an imbalance of I and Q, unequal noise and correlated noise each cost parameters,
    and are fitted only where the examples show them clearly.
    """
    mean = average(received, weights)
    strength = average(power(received - mean), weights) * (received != received[0]).any(axis=0)
    live = strength > 0
    scale = np.sqrt(np.where(live, strength, 1))  # `Regression` takes samples of unit variance.
    origin = np.where(live, 0, mean)
    forms = [(False, False), (False, True)]  # Whether I and Q differ, and there is an offset.
    if np.iscomplexobj(sent) and weights.sum() > 3 * sent.shape[1] + 1:
        forms += [(True, False), (True, True)]
    fits = {}
    for is_wide, has_offset in forms:
        design = np.c_[as_parts(sent) if is_wide else sent, np.ones((len(sent), int(has_offset)))]
        fits[is_wide, has_offset] = Regression(design, (received - origin) / scale, weights)
    simplest = fits[False, False]
    is_wide, has_offset = select(
        Candidate(form, fit.gain_over(simplest), fit.parts * len(fit.gram) * live.sum())
        for form, fit in fits.items()
    )
    fit = fits[is_wide, has_offset]
    taps, offset = np.split(fit.coefficients * scale, [len(fit.gram) - has_offset])
    matrix = as_parts(taps).T if is_wide else real_matrix(taps.T, np.iscomplexobj(sent))
    noises = (one * np.outer(scale, scale) for one in _noise(fit, scale**2 * live))
    return LinearChannel(np.ascontiguousarray(matrix), origin + offset.sum(axis=0), *noises)


def _noise(fit: Regression, strength: Array) -> tuple[Array, Array]:
    """The covariance of the scaled noise, and the best diagonal one.

    `strength` is the power that each antenna was divided by, or 0 for a dead one.
    """
    live, half = strength > 0, fit.parts * fit.freedom / 2
    covariance = (fit.residual.T * fit.weights) @ fit.residual.conj() / fit.freedom
    np.fill_diagonal(covariance, fit.noise * live * (1 + _LOADING))
    equal = np.mean((fit.noise * strength)[live]) * live / np.where(live, strength, 1)
    diagonals = [np.diag(one).astype(covariance.dtype) for one in (equal, fit.noise * live)]
    antennas = live.sum()
    forms = [(diagonals[0], 1), (diagonals[1], antennas)]
    if fit.freedom > 2 * antennas:
        forms.append((covariance, antennas + fit.parts * antennas * (antennas - 1) / 2))
    chosen = select(
        Candidate(one, -half * np.linalg.slogdet(one[np.ix_(live, live)])[1], parameters)
        for one, parameters in forms
    )
    return chosen, diagonals[1] if chosen is covariance else chosen
