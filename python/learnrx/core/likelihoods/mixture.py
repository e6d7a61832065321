"""Real noise of any shape, as a Gaussian mixture that all branches share."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..estimation.iteration import MAX_ROUNDS, maximise

# The fit runs on a histogram, for speed, with this many bins per noise deviation.
_BINS_PER_DEVIATION = 50

Shape = tuple[Array, Array, Array]  # The share, centre and variance of each component.


class Mixture(NamedTuple):
    """A sample is its branch's mean, plus its branch's deviation times a draw of the mixture."""

    means: Array
    deviations: Array
    shares: Array
    centres: Array
    variances: Array

    def widened(self, factor: float) -> "Mixture":
        """The mixture with the variance of each component multiplied by `factor`."""
        return self._replace(variances=self.variances * factor)

    def log_likelihoods(self, samples: Array) -> Array:
        noise = (np.asarray(samples).real[:, None] - self.means) / self.deviations
        components = zip(self.shares, self.centres, self.variances, strict=True)
        densities = [math.log(p / v**0.5) - (noise - c) ** 2 / (2 * v) for p, c, v in components]
        return np.logaddexp.reduce(densities) - np.log(self.deviations * math.sqrt(2 * math.pi))


def fit_mixture(
    noise: Array, weights: Array, components: int, least: float
) -> tuple[Shape, float, Array]:
    """Fit `noise` of unit variance by expectation-maximisation, with no variance below `least`.

    Returns shares, centres and variances; the log-likelihood won over one Gaussian; and each
    sample's precision.
    """
    cells, index = np.unique(np.rint(noise * _BINS_PER_DEVIATION), return_inverse=True)
    values, counts = cells[:, None] / _BINS_PER_DEVIATION, np.bincount(index, weights)

    def expectation(shares: Array, centres: Array, variances: Array) -> tuple[Shape, Array]:
        exponents = -((values - centres) ** 2) / variances / 2
        return (shares, centres, variances), shares / np.sqrt(variances) * np.exp(exponents) + TINY

    def improve(state: tuple[Shape, Array]) -> tuple[Shape, Array]:
        members = state[1] * (counts / state[1].sum(axis=1))[:, None]
        sizes = members.sum(axis=0) + TINY
        centres = (members * values).sum(axis=0) / sizes
        # One synthetic sample in each component keeps it from collapsing onto a few real ones.
        scatter = (members * (values - centres) ** 2).sum(axis=0) + 0.5
        return expectation(sizes / sizes.sum(), centres, np.maximum(scatter / (sizes + 1), least))

    def gain(state: tuple[Shape, Array]) -> float:
        return float(counts @ np.log(state[1].sum(axis=1)) + counts.sum() / 2)

    equal = np.full(components, 1 / components)
    start = expectation(equal, np.quantile(noise, equal.cumsum() - equal / 2), equal)
    shape, densities = state = maximise(start, improve, gain, rounds=2 * MAX_ROUNDS)
    precisions = densities @ (1 / np.maximum(shape[2], 1.0)) / densities.sum(axis=1)
    return shape, gain(state), precisions[index]
