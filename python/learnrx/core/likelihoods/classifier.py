"""The paper's likelihood: a classifier of branches, and Bayes' rule (6).

    log p(y | branch) = log p(branch | y) − log p(branch) + log p(y)

The paper takes all branches for equally frequent, so it has m^l for 1 / p(branch). Its p(y) is a
Gaussian mixture. `networks.modules` has its network, and `embedding` the usual one here.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array, as_parts
from ..estimation.selection import SAMPLES_PER_PARAMETER
from .gaussian import Gaussian

# The most components of p(y). Fitting more would take longer than training the network.
_MAX_COMPONENTS = 256


class Classifier(NamedTuple):
    """The likelihood that a trained network gives."""

    # log p(branch | y) − log p(branch), but for a term of y alone. NaN where it cannot tell.
    log_ratios: Callable[[Array], Array]
    shares: Array  # p(branch): how often each came in training. A short preamble is not balanced.
    base: Gaussian  # For where it cannot tell, and for p(y) without a `marginal`.
    marginal: Any = None  # A `GaussianMixture`. p(y) changes no decision, so detectors go without.

    def log_likelihoods(self, samples: Array) -> Array:
        samples = samples.astype(complex) if self.base.dimensions == 2 else samples.real
        ratios, base = self.log_ratios(samples), self.base.log_likelihoods(samples)
        if self.marginal is None:
            evidence = logsumexp(base, axis=1, b=self.shares, keepdims=True)
        else:
            evidence = self.marginal.score_samples(as_parts(samples[:, None]))[:, None]
        seen = self.shares > 0
        ratios = ratios - logsumexp(ratios[:, seen], axis=1, b=self.shares[seen], keepdims=True)
        return np.where(np.isnan(ratios), base, ratios + evidence)


def fit_marginal(samples: Array, gaussian: Gaussian, seed: int) -> Any:
    """The paper's p(y): a Gaussian mixture with a component for each branch, fitted by EM."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    parts = min(len(gaussian.means), len(samples) // SAMPLES_PER_PARAMETER, _MAX_COMPONENTS)
    chosen = np.linspace(0, len(gaussian.means) - 1, parts).astype(int)
    mixture = GaussianMixture(
        parts,
        covariance_type="spherical",
        init_params="random_from_data",
        weights_init=np.full(parts, 1 / parts),
        means_init=as_parts(gaussian.means[chosen, None].astype(samples.dtype)),
        precisions_init=2 * gaussian.precisions()[chosen],
        reg_covar=0.25 * float(gaussian.variances.min()),  # Counts would draw spikes.
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return mixture.fit(as_parts(samples[:, None]).astype(np.float64))
