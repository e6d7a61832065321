"""Real noise of any shape, as a Gaussian mixture that all branches share."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array

_BINS_A_DEVIATION = 50  # The fit runs on a histogram, for speed.
_EM_STEPS = 60
_CONVERGED = 0.02  # Nats.


class Mixture(NamedTuple):
    """A sample is its branch's mean, plus its branch's deviation times a draw of the mixture."""

    means: Array
    deviations: Array
    shares: Array
    centres: Array
    variances: Array

    def log_likelihoods(self, samples: Array) -> Array:
        noise = (np.asarray(samples).real[:, None] - self.means) / self.deviations
        components = zip(self.shares, self.centres, self.variances, strict=True)
        densities = [math.log(p / v**0.5) - (noise - c) ** 2 / (2 * v) for p, c, v in components]
        return np.logaddexp.reduce(densities) - np.log(self.deviations * math.sqrt(2 * math.pi))


def fit_mixture(
    noise: Array, weights: Array, components: int, least: float
) -> tuple[tuple[Array, Array, Array], float, Array]:
    """Fit `noise` of unit variance by expectation-maximisation, with no variance below `least`.

    Returns shares, centres and variances; the log-likelihood won over one Gaussian; and each
    sample's precision.
    """
    cells, index = np.unique(np.rint(noise * _BINS_A_DEVIATION), return_inverse=True)
    values, counts = cells[:, None] / _BINS_A_DEVIATION, np.bincount(index, weights)
    shares = variances = np.full(components, 1 / components)
    centres, fit = np.quantile(noise, (np.arange(components) + 0.5) / components), -math.inf
    for _ in range(_EM_STEPS):
        densities = shares / np.sqrt(variances) * np.exp(-((values - centres) ** 2) / variances / 2)
        densities += TINY
        either = densities.sum(axis=1)
        fit, previous = float(counts @ np.log(either)), fit
        if fit < previous + _CONVERGED:
            break
        members = densities * (counts / either)[:, None]
        sizes = members.sum(axis=0) + TINY
        shares, centres = sizes / sizes.sum(), (members * values).sum(axis=0) / sizes
        # One made-up sample in each component keeps it from collapsing onto a few real ones.
        scatter = (members * (values - centres) ** 2).sum(axis=0) + 0.5
        variances = np.maximum(scatter / (sizes + 1), least)
    precisions = (densities / either[:, None] / np.maximum(variances, 1.0)).sum(axis=1)
    return (shares, centres, variances), fit + counts.sum() / 2, precisions[index]
