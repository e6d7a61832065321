"""Weighted, regularised least squares, and the design matrices of channels with memory.

`sync.regression` is its compiled twin, for the search for preambles.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, power
from .selection import is_worth

R = TypeVar("R", bound="Regression")


def solve(gram: Array, cross: Array, precisions: Array | float = 0.0) -> Array:
    """Solve the normal equations. Leading axes hold independent problems.

    `precisions` are those of a Gaussian prior on each coefficient. A slight ridge comes on top,
    so that the coefficient of a regressor that the data does not excite is 0.
    """
    regularised = gram.astype(np.result_type(gram, float))
    diagonal = np.einsum("...ii->...i", regularised)  # A view.
    diagonal += NOISE_FLOOR * (diagonal + NOISE_FLOOR * diagonal.sum(-1, keepdims=True)) + (
        precisions + TINY
    )
    return np.linalg.solve(regularised, cross)


def predict(
    moments: Array, target: int, sources: Sequence[int], precisions: Array | float = 0.0
) -> tuple[Array, float]:
    """Regress one variable on others, given all their second `moments`.

    Returns the coefficients and the mean square error. With the newest symbol as the target, and
    samples and earlier symbols as the sources, this is the MMSE channel shortener.
    """
    rows = moments[list(sources)]
    coefficients = solve(rows[:, list(sources)], rows[:, target], precisions)
    error = moments[target, target] - np.vdot(rows[:, target], coefficients)
    return coefficients, float(error.real)


class Regression:
    """The least-squares fit of `target`, (n,) or (n, columns), to `design`, (n, regressors).

    Rows of the target that hold NaN are left out.

    Attributes:
        weights: Each row's weight, which is 0 where it is left out.
        coefficients: Shape (regressors,) or (regressors, columns).
        freedom: The degrees of freedom of the residual.
    """

    def __init__(self, design: Array, target: Array, weights: Array | float = 1.0) -> None:
        is_valid = ~np.isnan(target).reshape(len(target), target[:1].size).any(axis=1)
        self.design, self.weights = design, is_valid * np.asarray(weights, float)
        self.target = target if is_valid.all() else np.where(is_valid, target.T, 0).T
        self._weighted = design.conj().T * self.weights
        self.gram = self._weighted @ design
        self.coefficients = self.fit(self.target)
        self.freedom = max(self.weights.sum() - design.shape[1], 1)
        self.parts = 1 + np.iscomplexobj(self.coefficients)

    def fit(self, values: Array) -> Array:
        """The coefficients for another target."""
        return solve(self.gram, self._weighted @ values)

    def unexplained(self, values: Array) -> Array:
        """The residual of another target, with 0 in the rows that are left out."""
        return ((values - self.design @ self.fit(values)).T * (self.weights > 0)).T

    @cached_property
    def fitted(self) -> Array:
        return self.design @ self.coefficients

    @cached_property
    def residual(self) -> Array:
        """It is 0 in the rows that are left out."""
        return ((self.target - self.fitted).T * (self.weights > 0)).T

    @cached_property
    def noise(self) -> Array:
        """The unbiased variance of each column's residual, for a target of about unit variance."""
        return self.weights @ power(self.residual) / self.freedom + NOISE_FLOOR

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coefficients, for noise of unit variance."""
        return solve(self.gram, np.eye(len(self.gram)))

    @cached_property
    def solver(self) -> Array:
        """The matrix that takes any target to its coefficients."""
        return self.covariance @ self._weighted

    def gain_over(self, other: "Regression") -> float:
        """The log-likelihood that this fit wins over another one, in Gaussian noise."""
        ratios = other.noise * other.freedom / (self.noise * self.freedom)
        return float(self.parts / 2 * self.freedom * np.log(ratios).sum())

    def is_better(self, simpler: "Regression", tests: int = 1) -> bool:
        """Whether its further regressors are worth having. It is the best of `tests` such fits."""
        parameters = self.parts * (self.coefficients.size - simpler.coefficients.size)
        return is_worth(self.gain_over(simpler), parameters, self.freedom, tests)


def lagged(points: Array, lags: Sequence[int] | Array) -> Array:
    """The design matrix whose row t holds `points[t - lag]` for each lag, and 0 outside them.

    `points` is (n,) or (n, columns). The result is (n, lags × columns), ordered by lag first.
    """
    columns, reach = points.reshape(len(points), -1), int(np.abs(lags).max(initial=0))
    padded = np.zeros((len(points) + 2 * reach, columns.shape[1]), points.dtype)
    padded[reach : reach + len(points)] = columns
    return np.hstack([columns[:, :0], *(padded[reach - lag :][: len(points)] for lag in lags)])


def lags_around_peak(count: float) -> Array:
    """That many lags around a channel's strongest tap. Most of its other taps come after it."""
    count = max(int(count), 1)
    return np.arange(count) - count // 3


def forward_selection(
    fit: R, candidates: Array, refit: Callable[[list[int]], R], most: int
) -> tuple[R, list[int]]:
    """Sparse taps: add the group of regressors that explains most, while that is worth it.

    Args:
        fit: The regression without any of the candidates. Its target has columns.
        candidates: Shape (n, groups, regressors in a group).
        refit: Gives the regression with the groups of these numbers.
        most: The most groups to choose.

    Returns the final regression and its groups.
    """
    rows, groups, _ = candidates.shape
    columns, chosen = candidates.reshape(rows, -1), list[int]()
    adjoint = columns.conj().T * fit.weights
    energies = np.einsum("kn,nk->k", adjoint, columns).real
    while len(chosen) < min(most, groups):
        shared = adjoint @ fit.design  # Only the part outside the present design can help.
        left = energies - np.sum(shared @ fit.covariance * shared.conj(), axis=1).real
        gains = power(adjoint @ fit.residual) @ (1 / fit.noise) / (left + NOISE_FLOOR * rows)
        wider = [*chosen, int(gains.reshape(groups, -1).sum(axis=1).argmax())]
        if not (other := refit(wider)).is_better(fit, groups):
            break
        fit, chosen = other, wider
    return fit, chosen
