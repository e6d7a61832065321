"""Choosing the likelihood: structure while it explains the examples, and else a network."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, average, chance_limit, least_squares, power
from ..search.bcjr import bcjr
from ..search.trellis import Trellis
from ..torch_tools import NO_TORCH, Cancel, has_torch
from .base import LEAST_POSTERIOR, Examples, Likelihood, log_posteriors
from .classifier import train_classifier
from .gaussian import Gaussian
from .means import fit_means
from .noise import fit_noise
from .ordered_probit import fit_ordered_probit
from .table import Table

_TESTED_VALUES = 1 << 19  # Examples times branches that a comparison of models looks at.
_ALTERNATIONS = 3  # Between means and noise. A fourth changes neither.
_PROBIT_EXAMPLES, _PROBIT_BRANCHES = 100, 256  # The fewest for a dozen bins; the most for speed.
_COARSE = 16  # Distinct values in 256 examples: a converter of 4 bits or fewer.
_EXAMPLES_A_BRANCH = 16  # With fewer, held-out ones could not show that a network helps.
_HELD_OUT_EVERY = 4
_REGIONS = 16, 5  # Along each axis of real and of complex samples, in the test of calibration.


class Choice(NamedTuple):
    """A fitted likelihood."""

    likelihood: Likelihood  # The model.
    gaussian: Gaussian  # The nearest Gaussian one.
    name: str  # "parametric", "network", "combined" or "custom".
    detail: str  # What it is made of, in words.
    advantage: float = 0.0  # The nats a sample by which it beats taps with Gaussian noise.
    warning: str = ""


def fit_parametric(examples: Examples, trellis: Trellis, points: Array) -> Choice:
    """Fit means and noise in turn, each as simple as the examples allow."""
    samples, branches, weights, _ = examples
    dimensions, precisions = 1 + np.iscomplexobj(samples), np.ones(len(samples))
    for _ in range(_ALTERNATIONS):
        means = fit_means(examples, precisions, points, trellis.symbols)
        noise = fit_noise(examples, means)
        if noise.kind == "Gaussian":
            break
        precisions = noise.precisions / noise.precisions.mean()
    sent = points[trellis.symbols]
    design = np.c_[sent, np.ones(len(sent))][branches]
    taps = least_squares(design, samples, weights)
    plain = float(average(power(samples - design @ taps), weights)) + NOISE_FLOOR
    plain_fit = -dimensions / 2 * (math.log(2 * math.pi * plain / dimensions) + 1)
    advantage = (noise.score - dimensions * means.coefficients) / examples.total - plain_fit
    detail = f"{means.kind} means, {noise.kind} noise"
    choice = Choice(noise.likelihood, noise.gaussian, "parametric", detail, advantage)

    is_ordinary = means.kind == "linear" and noise.kind in ("Gaussian", "Poisson")
    is_coarse = len(np.unique(samples[:256])) <= _COARSE and noise.kind != "Poisson"
    is_affordable = examples.total >= _PROBIT_EXAMPLES and trellis.branches <= _PROBIT_BRANCHES
    if dimensions == 1 and is_affordable and (is_coarse or not is_ordinary):
        start = as_parts(taps[None, :-1].conj().astype(sent.dtype)) / math.sqrt(plain)
        probit = fit_ordered_probit(start, as_parts(sent)[branches], samples[:, None], weights)
        rival = probit.histogram(0, as_parts(sent), samples)
        if _lead(rival.log_likelihoods, choice.likelihood, _tested(examples, trellis)) > 0:
            return choice._replace(likelihood=rival, detail="Gaussian noise before a distortion")
    return choice


def correct_with_network(
    choice: Choice, examples: Examples, trellis: Trellis, seed: int, cancel: Cancel
) -> Choice:
    """Add a network to a miscalibrated `choice`, if held-out examples show that it helps."""
    too_few = len(np.unique(examples.positions)) < _EXAMPLES_A_BRANCH * trellis.branches
    if too_few or not _is_miscalibrated(choice.likelihood, examples, trellis):
        return choice
    if not has_torch():
        return choice._replace(warning=NO_TORCH)
    held_out = examples.positions % _HELD_OUT_EVERY == 0
    kept, base = examples.subset(~held_out), choice.likelihood
    corrected = train_classifier(kept, choice.gaussian, "fast", seed, cancel, base)
    # Judge the table that will run: at a very high SNR it is too coarse.
    table = Table.tabulate(corrected, choice.gaussian, examples.samples)
    tested = _tested(examples.subset(held_out), trellis)
    if _lead(partial(table.log_likelihoods, trellis), base, tested) < 1:
        return choice
    detail = f"{choice.detail}, corrected by a network"
    return choice._replace(likelihood=corrected, name="combined", detail=detail)


def symbol_loss(model: Likelihood, examples: Examples, trellis: Trellis) -> float:
    """The nats that BCJR with `model` leaves unknown about the examples' symbols."""
    samples, branches, weights, positions = _tested(examples, trellis)
    is_new = np.r_[True, np.diff(positions) != 0]
    posteriors = bcjr(model.log_likelihoods(samples[is_new]), trellis)
    right = posteriors[is_new.cumsum() - 1, branches // trellis.states]
    return float(-weights @ np.log(right + LEAST_POSTERIOR))


def _tested(examples: Examples, trellis: Trellis) -> Examples:
    return examples.subset(slice(_TESTED_VALUES // trellis.branches))


def _lead(rival: Callable[[Array], Array], holder: Likelihood, tested: Examples) -> float:
    """By how many standard errors `rival` is better than `holder` at telling the branch."""
    samples, branches, weights, _ = tested
    gains = log_posteriors(rival(samples)) - log_posteriors(holder.log_likelihoods(samples))
    gains = gains[np.arange(len(samples)), branches]
    error = math.sqrt(weights @ (gains - average(gains, weights)) ** 2)
    return float(weights @ gains / (error + 1))


def _is_miscalibrated(model: Likelihood, examples: Examples, trellis: Trellis) -> bool:
    """The test of Hosmer and Lemeshow: within regions, do symbols come as often as `model` says?"""
    samples, branches, weights, _ = _tested(examples, trellis)
    axes, region = as_parts(samples[:, None]).T, np.zeros(len(samples), int)
    bins = _REGIONS[len(axes) - 1]
    for axis in axes:
        edges = np.quantile(axis, np.linspace(0, 1, bins + 1)[1:-1])
        region = region * bins + np.searchsorted(edges, axis)
    digits = trellis.symbols[:, :, None] == np.arange(1, trellis.order)
    digits = digits.reshape(trellis.branches, -1)
    shares = np.bincount(branches, weights, trellis.branches) + TINY
    expected = np.exp(log_posteriors(model.log_likelihoods(samples) + np.log(shares))) @ digits
    members = (np.arange(bins ** len(axes))[:, None] == region) * weights
    surprise = members @ (digits[branches] - expected)
    variance = members @ (expected * (1 - expected))
    freedom = float(np.sum(variance / (variance + 1)))
    return float(np.sum(surprise**2 / (variance + 1))) > chance_limit(freedom + 1)
