"""Choosing the noise around the branch means, by Schwarz's Bayesian information criterion."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, average, power
from .base import Examples, Likelihood
from .gaussian import Gaussian, fit_impulses
from .means import Means
from .mixture import Mixture, fit_mixture
from .poisson import lattice_step, poisson_models

_EXAMPLES_FOR_COMPONENTS = {2: 100, 3: 400, 4: 2000}  # With fewer, it would only cost time.
_SCORING_STEPS = 8
_LARGEST_STEP = 2.0  # Of a log-variance. Fisher's scoring overshoots from far away.
_LEAST_SHARE = 1e-4  # Of the largest variance, for any branch or component.
_ROUNDING_SHARE = 0.2  # Noise of which rounding is this much has no shape worth learning.


class NoiseFit(NamedTuple):
    """A noise model."""

    likelihood: Likelihood  # The model, with the branch means in it.
    gaussian: Gaussian  # The nearest Gaussian one.
    score: float  # The examples' log-likelihood, less a charge for its parameters.
    precisions: Array  # Of each example, for fitting the means again.
    kind: str  # Its kind, in words.


def fit_noise(examples: Examples, means: Means) -> NoiseFit:
    """The best of: Gaussian, level-dependent, impulsive, any other shape, and Poisson."""
    residuals = _Residuals(examples, means)
    best = max(residuals.shapes(np.ones(len(means.values)), 0), key=lambda fit: fit.score)
    if residuals.energies.mean() < 2 * NOISE_FLOOR:
        return best
    for degree in (1, 2):
        best = max(
            best,
            *residuals.shapes(residuals.profile(degree, best), degree),
            key=lambda fit: fit.score,
        )
    return max([best, *residuals.counts()], key=lambda fit: fit.score)


class _Residuals:
    def __init__(self, examples: Examples, means: Means) -> None:
        self._examples, self._means, self._total = examples, means.values, examples.total
        self._dimensions = 1 + np.iscomplexobj(examples.samples)
        self._charge = (math.log(self._total) + 1) / 2  # For a parameter.
        # Fitted means sit closer to their examples than the true ones do.
        self._optimism = self._total / max(self._total - means.coefficients, 1)
        self._values = examples.samples - means.values[examples.branches]
        self.energies = power(self._values) + NOISE_FLOOR
        self._step = lattice_step(examples.samples.real)
        # Samples on a lattice must not buy a high density by sitting on their mean.
        self._rounding = self._dimensions * self._step**2 / 12

    def profile(self, degree: int, current: NoiseFit) -> Array:
        """Relative variances whose logarithm is a polynomial in the mean.

        Outliers must not pass for such a variance, so they count as little as in `current`.
        """
        _, branches, weights, _ = self._examples
        level = self._means.real if self._dimensions == 1 else np.abs(self._means)
        features = ((level - level.mean()) / (level.std() + TINY))[:, None] ** np.arange(degree + 1)
        ordinary = current.precisions * current.gaussian.variances[branches]
        counts = np.bincount(branches, weights, len(level))
        energies = weights * self.energies * ordinary / ordinary.max()
        sums = np.bincount(branches, energies, len(level))
        inverse = np.linalg.pinv((features.T * counts) @ features) @ features.T
        logs = np.full(len(level), math.log(sums.sum() / self._total))
        for _ in range(_SCORING_STEPS):
            step = features @ (inverse @ (sums * np.exp(-logs) - counts))
            logs += np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
        return np.maximum(np.exp(logs - logs.max()), _LEAST_SHARE)

    def shapes(self, profile: Array, parameters: int) -> Iterator[NoiseFit]:
        """Each shape of noise, for variances in the proportions of `profile`."""
        _, branches, weights, _ = self._examples
        half, relative = self._dimensions / 2, profile[branches]
        label, energies = "level-dependent " if parameters else "", self.energies / relative
        variance = float(average(energies, weights))

        def gaussian(ordinary: float, *outliers: float) -> Gaussian:
            variances = np.maximum(profile * ordinary * self._optimism, self._rounding)
            return Gaussian(self._means, variances, self._dimensions, *outliers)

        def score(variances: Array) -> float:
            terms = np.log(np.pi * variances / half) + self.energies / variances
            return -half * float(weights @ terms) - parameters * self._charge

        plain = gaussian(variance)
        variances = plain.variances[branches] / self._optimism
        yield NoiseFit(plain, plain, score(variances), 1 / variances, f"{label}Gaussian")
        if max(self._rounding, NOISE_FLOOR / 2) > _ROUNDING_SHARE * variance * profile.mean():
            return
        # A fit is tried only where a moment is some standard errors from a Gaussian's.
        kurtosis = (average(energies**2, weights) / variance**2 - 1 - 1 / half) * half * 2
        kurtosis = kurtosis / math.sqrt(24 / self._total)
        least = max(self._rounding / profile.min() / variance, _LEAST_SHARE)
        base = variance * relative
        if kurtosis > 2:
            fit = fit_impulses(energies, weights, self._dimensions, least * variance)
            heavy, total = gaussian(*fit[:3]), score(base) + fit.gain - 2 * self._charge
            precisions = fit.precisions / (fit.variance * relative)
            yield NoiseFit(heavy, heavy, total, precisions, f"{label}impulsive")
        noise = self._values.real / np.sqrt(base)
        skewness = average(noise**3, weights) / math.sqrt(6 / self._total)
        if self._dimensions == 1 and max(abs(kurtosis), abs(skewness)) > 3:
            for components, needed in _EXAMPLES_FOR_COMPONENTS.items():
                if self._total >= needed:
                    shape, gain, precisions = fit_mixture(noise, weights, components, least)
                    mixture = Mixture(self._means, np.sqrt(plain.variances), *shape)
                    total = score(base) + gain - 3 * (components - 1) * self._charge
                    kind = f"{label}non-Gaussian"
                    yield NoiseFit(mixture, plain, total, precisions / variances, kind)

    def counts(self) -> Iterator[NoiseFit]:
        """Poisson noise, if the samples are real and lie on a lattice. It needs no variance."""
        samples, branches, weights, _ = self._examples
        if self._dimensions == 1 and self._step:
            for model, parameters in poisson_models(self._examples, self._means, self._step):
                fit = float(weights @ model.log_densities(samples, model.rates[branches]))
                gaussian = Gaussian(self._means, model.rates * self._step**2)
                score = fit + (1 - parameters) * self._charge
                yield NoiseFit(model, gaussian, score, 1 / gaussian.variances[branches], "Poisson")
