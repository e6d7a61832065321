"""The linear channel y = Hs + offset + noise (12), fitted by weighted least squares."""

from typing import NamedTuple

import numpy as np

from ..arrays import (
    NOISE_FLOOR,
    Array,
    as_parts,
    average,
    from_parts,
    is_worth,
    least_squares,
    power,
    real_matrix,
)

_LOADING = 1e-3  # Diagonal loading, which keeps a covariance invertible under a strong interferer.
_RANK = 1e-3  # Of the largest singular value: below it, the pilots do not part I from Q.


class LinearChannel(NamedTuple):
    """A fitted channel."""

    matrix: Array  # Real, (antenna parts, user parts). It may treat I and Q differently.
    offset: Array  # What each antenna gives without a signal.
    covariance: Array  # Of the noise, (antennas, antennas). Zero for an antenna that never changes.
    variances: Array  # The same for noise that is taken to be uncorrelated.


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
    centre, mean = average(sent, weights), average(received, weights)
    strength = average(power(received - mean), weights) * (received != received[0]).any(axis=0)
    fit = _Regression(sent - centre, received - mean, weights, strength, 1)
    offset = mean - from_parts(fit.matrix @ as_parts(centre), received)
    plain = _Regression(sent, received, weights, strength, 0)
    if not is_worth(fit.gain_over(plain.residual), len(fit.matrix)):
        fit, offset = plain, np.where(strength > 0, 0, mean)
    return LinearChannel(np.ascontiguousarray(fit.matrix), offset, *fit.noise())


class _Regression:
    """The real matrix and its residual, after `spent` degrees of freedom went to an offset."""

    def __init__(
        self, points: Array, samples: Array, weights: Array, strength: Array, spent: int
    ) -> None:
        self._weights, self._strength, users = weights, strength, points.shape[1]
        self._parts, self._live = 1 + np.iscomplexobj(samples), strength > 0
        taps = least_squares(points, samples, weights)
        self.matrix = real_matrix(taps.T, np.iscomplexobj(points))
        self.residual: Array = samples - points @ taps
        self._freedom = weights.sum() - spent - users
        if np.iscomplexobj(points) and self._freedom > 2 * users:
            narrow: Array = self.residual
            taps = least_squares(as_parts(points), samples, weights, _RANK)
            self.residual, self._freedom = samples - as_parts(points) @ taps, self._freedom - users
            if is_worth(self.gain_over(narrow), self.matrix.size / 2):
                self.matrix = as_parts(taps).T
            else:
                self.residual, self._freedom = narrow, self._freedom + users

    def gain_over(self, residual: Array) -> float:
        """The log-likelihood won over a simpler fit."""
        old, new = (self._variances(errors)[self._live] for errors in (residual, self.residual))
        return float(self._parts * self._freedom / 2 * np.log(old / new).sum())

    def noise(self) -> tuple[Array, Array]:
        live, variances = self._live, self._variances(self.residual)
        antennas, half = live.sum(), self._parts * self._freedom / 2
        covariance = (self.residual.T * self._weights) @ self.residual.conj() / self._freedom
        np.fill_diagonal(covariance, variances * (1 + _LOADING))
        if self._freedom > 2 * antennas:
            determinant = np.linalg.slogdet(covariance[np.ix_(live, live)])[1]
            gain = half * (np.log(variances[live]).sum() - determinant)
            if is_worth(gain, self._parts * antennas * (antennas - 1) / 2):
                return covariance, np.diag(variances).astype(covariance.dtype)
        common = variances[live].mean()
        if not is_worth(half * np.log(common / variances[live]).sum(), antennas - 1):
            variances = common * live
        uncorrelated = np.diag(variances).astype(covariance.dtype)
        return uncorrelated, uncorrelated

    def _variances(self, residual: Array) -> Array:
        variances = self._weights @ power(residual) / self._freedom
        return np.maximum(variances, NOISE_FLOOR * self._strength)
