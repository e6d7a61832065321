"""Likelihood models: the one step of Viterbi and BCJR that depends on the channel."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import gammaln, logsumexp

from ..arrays import Array, power
from ..checks import one_of, positive_number, real_number
from ..constellation import Constellation
from ..errors import TrainingError
from .trellis import Trellis

NOISES = ("gaussian", "poisson")
MIN_RATE = 1e-3  # A noisy estimate of the taps can make a Poisson rate negative.


class Likelihood(Protocol):
    """A model of p(sample | branch)."""

    def log_likelihoods(self, samples: Array) -> Array:
        """Shape (n, branches), for samples of shape (n,)."""


@dataclass(frozen=True)
class Gaussian:
    """Gaussian noise around a mean for each branch. A share of the samples may have more of it.

    Attributes:
        means: Shape (branches,).
        variances: Shape (branches,): E|noise|² of an ordinary sample.
        dimensions: 1 for real noise, 2 for circular complex noise.
        outlier_share: The share of outliers.
        outlier_variance: Their variance, as a multiple of the ordinary one.
    """

    means: Array
    variances: Array
    dimensions: int = 1
    outlier_share: float = 0.0
    outlier_variance: float = 1.0

    def precisions(self) -> Array:
        return self.dimensions / (2 * self.variances)

    def log_peaks(self) -> Array:
        normaliser = self.dimensions / 2 * np.log(self.precisions() / np.pi)
        return normaliser + math.log1p(-self.outlier_share)

    def tail(self) -> tuple[float, float]:
        """Precision and log peak of the outliers, relative to those of ordinary samples."""
        if not self.outlier_share:
            return 0.0, 0.0
        odds = math.log(self.outlier_share / (1 - self.outlier_share))
        return 1 / self.outlier_variance, odds - self.dimensions / 2 * math.log(
            self.outlier_variance
        )

    def log_likelihoods(self, samples: Array) -> Array:
        distances = power(np.asarray(samples)[:, None] - self.means) * self.precisions()
        if not self.outlier_share:
            return self.log_peaks() - distances
        precision, level = self.tail()
        return self.log_peaks() + np.logaddexp(-distances, level - precision * distances)


@dataclass(frozen=True)
class Poisson:
    """Counts with a rate for each branch, received as `origin + step * count`."""

    rates: Array
    step: float = 1.0
    origin: float = 0.0

    @property
    def means(self) -> Array:
        return self.origin + self.step * self.rates

    def log_likelihoods(self, samples: Array) -> Array:
        counts = np.maximum((np.asarray(samples).real[:, None] - self.origin) / self.step, 0.0)
        common = gammaln(counts + 1) + math.log(abs(self.step))
        return counts * np.log(self.rates) - self.rates - common


@dataclass(frozen=True)
class Shaped:
    """Real noise of any shape, a Gaussian mixture that all branches share and scale."""

    means: Array
    deviations: Array
    shares: Array
    centres: Array
    variances: Array

    def log_likelihoods(self, samples: Array) -> Array:
        noise = (np.asarray(samples).real[:, None] - self.means) / self.deviations
        parts = zip(self.shares, self.centres, self.variances, strict=True)
        densities = [
            math.log(share / math.sqrt(2 * math.pi * variance))
            - (noise - centre) ** 2 / variance / 2
            for share, centre, variance in parts
        ]
        return np.logaddexp.reduce(densities) - np.log(self.deviations)


def log_posteriors(log_likelihoods: Array) -> Array:
    """log p(branch | sample), with all branches equally likely beforehand."""
    return log_likelihoods - logsumexp(log_likelihoods, axis=1, keepdims=True)


def known_channel(
    constellation: Any,
    taps: Any,
    noise: str = "gaussian",
    noise_variance: float = 1.0,
    offset: float | None = None,
    complex_noise: bool = False,
) -> Gaussian | Poisson:
    """The likelihood of y[i] = offset + Σ taps[k]·s[i − k] with noise: the classical receiver's.

    Args:
        constellation: The points s.
        taps: The channel, with all gain in it. Its length is the memory.
        noise: "gaussian", or "poisson" for counts whose rate is that sum.
        noise_variance: E|noise|², for Gaussian noise.
        offset: 0 by default, and the paper's 1 for Poisson noise.
        complex_noise: Take the samples as complex even where points and taps are real.
    """
    points = Constellation(constellation).points
    try:
        response = np.array(taps, complex if np.iscomplexobj(taps) else float, ndmin=1)
    except (TypeError, ValueError):
        response = np.empty(0)
    if response.ndim != 1 or not response.any() or not np.isfinite(response).all():
        raise ValueError(f"taps must be a sequence of finite numbers, not all 0, not {taps!r}")
    is_poisson = one_of("noise", noise, NOISES) == "poisson"
    level = float(is_poisson) if offset is None else real_number("offset", offset)
    means = points[Trellis(len(points), len(response)).symbols] @ response + level
    means = means.astype(complex) if complex_noise else means
    return _with_noise(means, noise, positive_number("noise_variance", noise_variance))


def least_squares_channel(
    constellation: Any, memory: int, samples: Any, symbols: Any, noise: str = "gaussian"
) -> Gaussian | Poisson:
    """As `known_channel`, with taps, offset and variance fitted to a received preamble."""
    constellation = Constellation(constellation)
    trellis = Trellis(constellation.order, memory)
    sent = constellation.symbols("symbols", symbols)
    received = np.asarray(samples)[memory - 1 : len(sent)]
    if len(received) <= memory + 1 or len(samples) < len(sent):
        raise TrainingError(f"{memory} taps need more than {2 * memory} received pilots")
    features = np.c_[constellation.points[trellis.symbols], np.ones(trellis.branches)]
    branches = trellis.branches_of(sent)
    means = features @ np.linalg.lstsq(features[branches], received, rcond=None)[0]
    variance = power(received - means[branches]).sum() / (len(received) - memory - 1)
    return _with_noise(means, one_of("noise", noise, NOISES), max(float(variance), 1e-30))


def _with_noise(means: Array, noise: str, variance: float) -> Gaussian | Poisson:
    if noise == "gaussian":
        return Gaussian(means, np.full(len(means), variance), 2 if np.iscomplexobj(means) else 1)
    if np.iscomplexobj(means):
        raise ValueError('noise="poisson" needs real samples, points and taps')
    return Poisson(np.maximum(means, MIN_RATE))
