"""Choosing the noise around the branch means: the simplest kind that explains them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, average, power
from ..estimation.iteration import maximise
from ..estimation.regression import Regression
from ..estimation.selection import Candidate, is_worth, select
from .base import Examples, Form, Likelihood
from .gaussian import Gaussian, fit_impulses
from .means import Means
from .mixture import Mixture, fit_mixture
from .poisson import lattice_step, poisson_models

_MAX_COMPONENTS = 4  # The most components of a mixture. Each further one doubles the time of a fit.
# The least variance of a branch or component, relative to the largest: −40 dB. Chosen by trial.
_LEAST_SHARE = 1e-4
# If quantisation is this share of the noise power, the noise's shape is not fitted.
# Chosen by trial.
_ROUNDING_SHARE = 0.2


class NoiseFit(NamedTuple):
    """A noise model."""

    likelihood: Likelihood  # The model, with the branch means in it.
    gaussian: Gaussian  # The nearest Gaussian one.
    score: float  # The examples' log-likelihood.
    parameters: int  # The number of parameters beyond one variance.
    precisions: Array  # The precision of each example, for fitting the means again.
    kind: str  # Its kind, in words.
    form: Form = Form.OTHER


def fit_noise(examples: Examples, means: Means, is_gaussian: bool = False) -> NoiseFit:
    """The best of: Gaussian, level-dependent, impulsive, any other shape, and Poisson."""
    residuals = _Residuals(examples, means)

    def best_of(fits: list[NoiseFit]) -> NoiseFit:
        return select((Candidate(one, one.score, one.parameters) for one in fits), examples.total)

    shapes = residuals.shapes(np.ones(len(means.values)), 0)
    if is_gaussian:
        return next(shapes)
    fits = list(shapes)
    if residuals.energies.mean() < 2 * NOISE_FLOOR:
        return best_of(fits)
    for terms in (1, 2, 3):
        fits += residuals.shapes(residuals.profile(terms, best_of(fits)), terms)
    return best_of([*fits, *residuals.counts()])


class _Residuals:
    def __init__(self, examples: Examples, means: Means) -> None:
        self._examples, self._means, self._total = examples, means.values, examples.total
        self._dimensions = 1 + np.iscomplexobj(examples.samples)
        # Fitted means sit closer to their examples than the true ones do.
        self._optimism = self._total / max(self._total - means.coefficients, 1)
        self._values = examples.samples - means.values[examples.branches]
        self.energies = power(self._values) + NOISE_FLOOR
        self._step = lattice_step(examples.samples.real)
        # Samples on a lattice must not buy a high density by sitting on their mean.
        self._rounding = self._dimensions * self._step**2 / 12

    def profile(self, terms: int, current: NoiseFit) -> Array:
        """Relative variances, log-linear in the first `terms` of x, |x| and x², for a mean x.

        Outliers must not pass for such a variance, so they count as little as in `current`.
        """
        _, branches, weights, _ = self._examples
        level = self._means.real if self._dimensions == 1 else np.abs(self._means)
        level = (level - level.mean()) / (level.std() + TINY)
        features = np.c_[np.ones(len(level)), level, abs(level), level**2][:, : terms + 1]
        ordinary = current.precisions * current.gaussian.variances[branches]
        counts = np.bincount(branches, weights, len(level))
        energies = weights * self.energies * ordinary / ordinary.max()
        sums = np.bincount(branches, energies, len(level))
        solver = Regression(features, counts, counts).covariance @ features.T
        logs = maximise(  # Fisher's scoring. It overshoots from far away, so its steps are limited.
            np.full(len(level), math.log(sums.sum() / self._total)),
            lambda logs: (
                logs + np.clip(features @ (solver @ (sums * np.exp(-logs) - counts)), -1, 1)
            ),
            lambda logs: -(counts @ logs + sums @ np.exp(-logs)) / 2,
        )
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
            return -half * float(weights @ terms)

        normal = gaussian(variance)
        variances = normal.variances[branches] / self._optimism
        form = Form.OTHER if parameters else Form.GAUSSIAN_NOISE
        kind = f"{label}Gaussian"
        yield NoiseFit(normal, normal, score(variances), parameters, 1 / variances, kind, form)
        if max(self._rounding, NOISE_FLOOR / 2) > _ROUNDING_SHARE * variance * profile.mean():
            return
        # A fit is tried only where a moment is some standard errors from a Gaussian's.
        kurtosis = (average(energies**2, weights) / variance**2 - 1 - 1 / half) * half * 2
        kurtosis = kurtosis / math.sqrt(24 / self._total)
        least = max(self._rounding / profile.min() / variance, _LEAST_SHARE)
        base = variance * relative
        if kurtosis > 2:
            fit = fit_impulses(energies, weights, self._dimensions, least * variance)
            heavy, total = gaussian(*fit[:3]), score(base) + fit.gain
            precisions = fit.precisions / (fit.variance * relative)
            yield NoiseFit(heavy, heavy, total, parameters + 2, precisions, f"{label}impulsive")
        noise = self._values.real / np.sqrt(base)
        skewness = average(noise**3, weights) / math.sqrt(6 / self._total)
        if self._dimensions == 1 and max(abs(kurtosis), abs(skewness)) > 3:
            previous = 0.0
            for components in range(2, _MAX_COMPONENTS + 1):
                shape, gain, precisions = fit_mixture(noise, weights, components, least)
                if not is_worth(gain - previous, 1):
                    return
                mixture = Mixture(self._means, np.sqrt(normal.variances), *shape)
                fitted = (
                    score(base) + gain,
                    parameters + 3 * (components - 1),
                    precisions / variances,
                )
                yield NoiseFit(mixture, normal, *fitted, f"{label}non-Gaussian")
                previous = gain

    def counts(self) -> Iterator[NoiseFit]:
        """Poisson noise, if the samples are real and lie on a lattice. It needs no variance."""
        samples, branches, weights, _ = self._examples
        if self._dimensions == 1 and self._step:
            for model, parameters in poisson_models(self._examples, self._means, self._step):
                fit = float(weights @ model.log_densities(samples, model.rates[branches]))
                gaussian = Gaussian(self._means, model.rates * self._step**2)
                yield NoiseFit(
                    model, gaussian, fit, parameters, 1 / gaussian.variances[branches], "Poisson"
                )
