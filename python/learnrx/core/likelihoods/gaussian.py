"""Gaussian noise, with or without impulses."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, average, power
from ..estimation.iteration import maximise
from ..estimation.selection import FALSE_ALARM

# The largest share of samples with an impulse. More would be the ordinary noise. Chosen by trial.
_MAX_SHARE = 0.6
# The least ratio of the two variances, so that they cannot swap roles. Chosen by trial.
_LEAST_RATIO = 2.0


@dataclass(frozen=True)
class Gaussian:
    """Gaussian noise around a mean for each branch. A share of the samples may have more of it."""

    means: Array  # (branches,).
    variances: Array  # (branches,): E|noise|² of an ordinary sample.
    dimensions: int = 1  # 1 for real noise, 2 for circular complex noise.
    outlier_share: float = 0.0  # The share of outliers.
    outlier_variance: float = 1.0  # Their variance, as a multiple of the ordinary one.

    def precisions(self) -> Array:
        return self.dimensions / (2 * self.variances)

    def log_peaks(self) -> Array:
        normaliser = self.dimensions / 2 * np.log(self.precisions() / np.pi)
        return normaliser + math.log1p(-self.outlier_share)

    def widened(self, factor: float) -> "Gaussian":
        """The model with the variance of all noise multiplied by `factor`."""
        return replace(self, variances=self.variances * factor)

    def tail(self) -> tuple[float, float]:
        """Precision and log peak of the outliers, relative to those of ordinary samples."""
        if not self.outlier_share:
            return 0.0, 0.0
        odds = math.log(self.outlier_share / (1 - self.outlier_share))
        widening = self.dimensions / 2 * math.log(self.outlier_variance)
        return 1 / self.outlier_variance, odds - widening

    def log_likelihoods(self, samples: Array) -> Array:
        return self.at(np.asarray(samples)[:, None])

    def at(self, samples: Array) -> Array:
        """The log-likelihoods of samples (n, branches), which may differ from branch to branch."""
        distances = power(samples - self.means) * self.precisions()
        if not self.outlier_share:
            return self.log_peaks() - distances
        precision, level = self.tail()
        return self.log_peaks() + np.logaddexp(-distances, level - precision * distances)


class Impulses(NamedTuple):
    """Bernoulli-Gaussian noise, as fitted."""

    variance: float  # E|noise|² of an ordinary sample.
    share: float  # The share of samples with an impulse.
    ratio: float  # The factor on their variance.
    gain: float  # The log-likelihood won over one Gaussian.
    chances: Array  # The probability of an impulse in each sample.

    @property
    def precisions(self) -> Array:
        """Each sample's expected precision, relative to an ordinary one's."""
        return 1 - self.chances * (1 - 1 / self.ratio)


def fit_impulses(energies: Array, weights: Array, dimensions: int, least: float) -> Impulses:
    """Fit two variances to |noise|², by expectation-maximisation. The lower is `least` or more."""
    half, mean = dimensions / 2, max(float(average(energies, weights)), least)
    gaussian = -half * float(weights @ (math.log(mean) + energies / mean))

    def expectation(quiet: float, loud: float, share: float) -> Impulses:
        struck = math.log(share) - half * (math.log(loud) + energies / loud)
        calm = math.log1p(-share) - half * (math.log(quiet) + energies / quiet)
        either = np.logaddexp(calm, struck)
        chances, gain = np.exp(struck - either), float(weights @ either) - gaussian
        return Impulses(quiet, share, loud / quiet, gain, chances)

    def improve(fit: Impulses) -> Impulses:
        quiet = max(float(average(energies, weights * (1 - fit.chances) + TINY)), least)
        loud = max(float(average(energies, weights * fit.chances + TINY)), _LEAST_RATIO * quiet)
        share = float(np.clip(average(fit.chances, weights), FALSE_ALARM, _MAX_SHARE))
        return expectation(quiet, loud, share)

    # Start with the median for the ordinary noise, and with a tenth of it far stronger.
    start = expectation(max(2 * float(np.median(energies)), least), 5 * mean, 0.1)
    return maximise(start, improve, lambda fit: fit.gain)
