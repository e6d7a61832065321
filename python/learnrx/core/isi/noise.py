"""The noise around the branch means, with as few parameters as explain the pilots."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ..arrays import Array, power
from .likelihoods import MIN_RATE, Gaussian, Likelihood, Poisson, Shaped

MIN_VARIANCE = 1e-5  # Against a signal of about unit variance.


class Noise(NamedTuple):
    """A noise model.

    Attributes:
        likelihood: The model, with the branch means in it.
        gaussian: The nearest Gaussian one.
        merit: The pilots' log-likelihood, less a charge for its parameters.
        weights: The precision of each pilot, for fitting the means again.
        kind: Its kind, in words.
    """

    likelihood: Likelihood
    gaussian: Gaussian
    merit: float
    weights: Array
    kind: str


def fit_noise(
    samples: Array, branches: Array, means: Array, coefficients: float, dimensions: int
) -> Noise:
    """The best of: Gaussian, level-dependent, impulsive, any other shape, and Poisson."""
    fit = _Fit(samples, branches, means, coefficients, dimensions)
    flat = np.ones(len(means))
    best = max(fit.with_profile(flat, 0, ""), key=lambda noise: noise.merit)
    if fit.energies.mean() < 2 * MIN_VARIANCE:  # Rounding errors have no shape worth learning.
        return best
    # Outliers must not pass for a level-dependent variance, so they are weighed down first.
    for degree in (1, 2)[: 1 + (len(samples) >= 200)]:
        rivals = fit.with_profile(*fit.profile(degree, best), "level-dependent ")
        best = max(best, *rivals, key=lambda noise: noise.merit)
    counting = fit.poisson() if dimensions == 1 else None
    return counting if counting is not None and counting.merit > best.merit else best


class _Fit:
    def __init__(
        self, samples: Array, branches: Array, means: Array, coefficients: float, dimensions: int
    ) -> None:
        self.samples, self.branches, self.means = samples, branches, means
        self.dimensions, self.count = dimensions, len(samples)
        self.charge = math.log(self.count) / 2 + 0.5
        # Fitted means sit closer to their pilots than the true ones do.
        self.optimism = self.count / max(self.count - coefficients, 1)
        self.residuals = samples - means[branches]
        self.step = _lattice_step(samples.real)
        self.energies = power(self.residuals) + MIN_VARIANCE
        # Samples on a lattice must not buy a high density by sitting on their mean.
        self.floor = dimensions * self.step**2 / 12

    def profile(self, degree: int, current: Noise) -> tuple[Array, int]:
        """Relative variances whose logarithm is a polynomial in the mean, and its parameters."""
        level = self.means.real if self.dimensions == 1 else np.abs(self.means)
        level = (level - level.mean()) / (level.std() + 1e-9)
        features = level[:, None] ** np.arange(degree + 1)
        calm = current.weights * current.gaussian.variances[self.branches]
        counts = np.bincount(self.branches, minlength=len(level))
        energies = np.bincount(self.branches, self.energies * calm / calm.max(), len(level))
        inverse = np.linalg.pinv((features.T * counts) @ features) @ features.T
        logs = np.full(len(level), math.log(energies.sum() / self.count))
        for _ in range(8):
            logs += np.clip(features @ (inverse @ (energies * np.exp(-logs) - counts)), -2, 2)
        return np.exp(np.maximum(logs - logs.max(), -9)), degree

    def with_profile(self, profile: Array, parameters: int, label: str) -> Iterator[Noise]:
        """Each shape of noise, for variances in the proportions of `profile`."""
        half, relative = self.dimensions / 2, profile[self.branches]
        energies = self.energies / relative
        variance = float(energies.mean())

        def gaussian(core: float, share: float = 0.0, ratio: float = 1.0) -> Gaussian:
            variances = np.maximum(profile * core * self.optimism, self.floor)
            return Gaussian(self.means, variances, self.dimensions, share, ratio)

        common = -half * np.log(np.pi * relative / half).sum() - parameters * self.charge
        plain = gaussian(variance)
        variances = plain.variances[self.branches] / self.optimism
        merit = common - half * float(
            np.sum(np.log(variances / relative) + self.energies / variances)
        )
        yield Noise(plain, plain, merit, 1 / variances, f"{label}Gaussian")
        if max(self.floor, MIN_VARIANCE / 2) > 0.2 * variance * profile.mean():
            return
        doubt = math.sqrt(24 / self.count)
        kurtosis = (np.mean(energies**2) / variance**2 - 1 - 1 / half) * half * 2
        if kurtosis > 2 * doubt:
            least = max(self.floor / profile.min(), 1e-4 * variance)
            core, share, ratio, fit, weights = _two_scales(energies, half, least)
            heavy = gaussian(core, share, ratio)
            merit = common + fit - 2 * self.charge
            yield Noise(heavy, heavy, merit, weights / relative, f"{label}impulsive")
        if self.dimensions == 2 or self.count < 100:
            return
        noise = self.residuals / np.sqrt(relative * variance)
        if abs(kurtosis) > 3 * doubt or abs(np.mean(noise**3)) > 1.5 * doubt:
            deviations = np.sqrt(plain.variances)
            least = max(self.floor / (profile.min() * variance), 1e-3)
            for parts in (2, 3, 4)[: 1 + (self.count >= 400) + (self.count >= 2000)]:
                *mixture, fit, weights = _mixture(noise, parts, least)
                merit = common - half * self.count * math.log(variance) + fit
                merit -= 3 * (parts - 1) * self.charge
                shaped = Shaped(self.means, deviations, *mixture)
                yield Noise(shaped, plain, merit, weights / variances, f"{label}non-Gaussian")

    def poisson(self) -> Noise | None:
        """Counts, if the samples lie on a lattice. Its end and direction are the best that fit."""
        best = None
        for step in (self.step, -self.step) if self.step else ():
            edge = self.samples.min() if step > 0 else self.samples.max()
            counts, rates = np.rint((self.samples - edge) / step), (self.means - edge) / step
            unseen = np.mean(power(self.residuals)) / step**2 - counts.mean()  # Variance = rate.
            for below in {0, max(round(unseen), 0)}:
                floored = np.maximum(rates + below, max(MIN_RATE, 8 / self.count))
                at = floored[self.branches]
                fit = np.sum((counts + below) * np.log(at) - at - gammaln(counts + below + 1))
                merit = float(fit) - self.count * math.log(self.step) + self.charge * (not below)
                if best is None or merit > best.merit:
                    gaussian = Gaussian(self.means, floored * step**2)
                    model = Poisson(floored, step, edge - below * step)
                    best = Noise(model, gaussian, merit, 1 / (at * step**2), "Poisson")
        return best


def _lattice_step(samples: Array) -> float:
    """The spacing of the lattice that all samples lie on, or 0."""
    gaps = np.diff(np.sort(samples))
    gaps = gaps[gaps > 1e-5]
    if not 0 < len(gaps) < 0.75 * len(samples):
        return 0.0
    multiples = gaps / gaps.min()
    if np.abs(multiples - np.rint(multiples)).max() > 0.05:
        return 0.0
    return float(gaps.sum() / np.rint(multiples).sum())


def _two_scales(
    energies: Array, half: float, least: float
) -> tuple[float, float, float, float, Array]:
    """Fit ordinary samples and outliers by expectation-maximisation.

    Returns the ordinary variance, the outliers' share and relative variance, the log-likelihood
    up to a constant, and each sample's precision.
    """
    core, wide, share = max(2 * float(np.median(energies)), least), 5 * float(energies.mean()), 0.1
    fit = -math.inf
    for _ in range(30):
        outlying = math.log(share) - half * (math.log(wide) + energies / wide)
        either = np.logaddexp(
            math.log1p(-share) - half * (math.log(core) + energies / core), outlying
        )
        outliers = np.exp(outlying - either)
        fit, previous = float(either.sum()), fit
        if fit < previous + 0.05:
            break
        count = outliers.sum() + 1e-9
        share = min(max(count / len(energies), 1e-4), 0.6)
        core = max(float(np.sum((1 - outliers) * energies)) / (len(energies) - count + 1e-6), least)
        wide = max(float(np.sum(outliers * energies)) / count, 2 * core)
    return core, share, wide / core, fit, (1 - outliers) / core + outliers / wide


def _mixture(noise: Array, parts: int, least: float) -> tuple[Array, Array, Array, float, Array]:
    """Fit a Gaussian mixture to noise of unit variance, on a histogram for speed.

    Returns shares, centres and variances, the log-likelihood up to the same constant as
    `_two_scales`, and each sample's precision.
    """
    cells, index, counts = np.unique(np.rint(noise * 50), return_inverse=True, return_counts=True)
    values = cells[:, None] / 50
    shares = np.full(parts, 1 / parts)
    centres = np.quantile(noise, (np.arange(parts) + 0.5) / parts)
    variances = np.full(parts, 0.7 / parts)
    fit = -math.inf
    for _ in range(60):
        densities = shares / np.sqrt(variances) * np.exp(-((values - centres) ** 2) / variances / 2)
        densities += 1e-200
        either = densities.sum(axis=1)
        fit, previous = float(counts @ np.log(either)), fit
        if fit < previous + 0.02:
            break
        members = densities * (counts / either)[:, None]
        sizes = members.sum(axis=0) + 1e-9
        shares, centres = sizes / sizes.sum(), (members * values).sum(axis=0) / sizes
        # One made-up sample in each part keeps it from collapsing onto a few real ones.
        scatter = (members * (values - centres) ** 2).sum(axis=0) + 0.5
        variances = np.maximum(scatter / (sizes + 1), least)
    precisions = (densities / either[:, None] / np.maximum(variances, 1.0)).sum(axis=1)
    return shares, centres, variances, fit, precisions[index]
