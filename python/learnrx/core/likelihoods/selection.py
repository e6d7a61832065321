"""Choosing the parametric likelihood, and comparing one likelihood with another."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, Array, as_parts, average, least_squares, power
from ..search.bcjr import bcjr
from ..search.trellis import Trellis
from .base import LEAST_POSTERIOR, Examples, Lesson, Likelihood, log_posteriors
from .context import ContextNetwork
from .gaussian import Gaussian
from .means import fit_means
from .noise import fit_noise
from .ordered_probit import fit_ordered_probit

_TESTED_VALUES = 1 << 19  # Examples times branches that a comparison of models looks at.
_ALTERNATIONS = 3  # Between means and noise. A fourth changes neither.
_PROBIT_EXAMPLES, _PROBIT_BRANCHES = 100, 256  # The fewest for a dozen bins; the most for speed.
_COARSE = 16  # Distinct values in 256 examples: a converter of 4 bits or fewer.


class Choice(NamedTuple):
    """A fitted likelihood."""

    likelihood: Likelihood  # The model.
    gaussian: Gaussian  # The nearest Gaussian one.
    name: str  # "parametric", "network" or "custom".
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
        tested = first_of(examples, trellis)
        if tested.weights @ (telling(rival, tested) - telling(choice.likelihood, tested)) > 0:
            return choice._replace(likelihood=rival, detail="Gaussian noise before a distortion")
    return choice


def symbol_loss(
    model: Likelihood | ContextNetwork, lesson: Lesson, trellis: Trellis, sharpness: float = 1.0
) -> float:
    """The nats that BCJR with `model` leaves unknown about the lesson's symbols.

    A `sharpness` below 1 makes the near misses count, too.
    """
    samples, branches, weights, positions = first_of(lesson.examples, trellis)
    is_new = np.r_[True, np.diff(positions) != 0]
    if isinstance(model, ContextNetwork):
        windows = lesson.windows[: len(is_new), : len(model.scales)][is_new]
        every = np.arange(trellis.branches).repeat(len(windows))
        rows = (
            model.log_densities(np.tile(windows, (trellis.branches, 1)), every)
            .reshape(-1, len(windows))
            .T
        )
    else:
        rows = model.log_likelihoods(samples[is_new])
    right = bcjr(sharpness * rows, trellis)[is_new.cumsum() - 1, branches // trellis.states]
    return float(-weights @ np.log(right + LEAST_POSTERIOR))


def first_of(examples: Examples, trellis: Trellis) -> Examples:
    """As many as a comparison of models can afford."""
    return examples.subset(slice(_TESTED_VALUES // trellis.branches))


def telling(model: Likelihood, examples: Examples) -> Array:
    """How well it tells each example's branch: the log of its posterior."""
    posteriors = log_posteriors(model.log_likelihoods(examples.samples))
    return posteriors[np.arange(len(posteriors)), examples.branches]
