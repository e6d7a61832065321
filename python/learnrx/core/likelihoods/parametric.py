"""Fitting the parametric likelihood: the branch means, and the noise around them."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_parts
from ..estimation.iteration import maximise
from ..estimation.regression import Regression
from ..estimation.selection import MAX_VALUES, SAMPLES_PER_PARAMETER, Candidate, select
from ..trellis import Trellis
from .base import Examples, Form, Likelihood, log_posteriors
from .gaussian import Gaussian
from .means import Means, fit_means
from .noise import NoiseFit, fit_noise
from .ordered_probit import fit_ordered_probit
from .poisson import Poisson

_MAX_PROBIT_BRANCHES = 256  # The model of a distortion after the noise is slow to fit with more.
_COARSE_LEVELS = 16  # The most levels of a coarse quantiser: a converter of 4 bits.


class Choice(NamedTuple):
    """A fitted likelihood."""

    likelihood: Likelihood  # The model.
    gaussian: Gaussian  # The nearest Gaussian one.
    name: str  # "parametric", "network" or "custom".
    detail: str  # What it is made of, in words.
    form: Form = Form.OTHER
    # The number of coefficients of its means, real or complex like the samples.
    parameters: float = 0
    advantage: float = 0.0  # The nats per sample by which it beats taps with Gaussian noise.
    warning: str = ""


def fit_parametric(
    examples: Examples, trellis: Trellis, points: Array, is_linear: bool = False
) -> Choice:
    """Fit means and noise in turn, each as simple as the examples allow.

    With `is_linear`, the only candidate is linear taps with Gaussian noise.
    """
    samples, branches, weights, _ = examples
    dimensions, sent = 1 + np.iscomplexobj(samples), points[trellis.symbols]

    def fit_both(precisions: Array) -> tuple[Means, NoiseFit]:
        means = fit_means(
            examples, precisions / precisions.mean(), points, trellis.symbols, is_linear
        )
        return means, fit_noise(examples, means, is_linear)

    means, noise = fit_both(np.ones(len(samples)))
    if noise.form != Form.GAUSSIAN_NOISE:
        means, noise = maximise(
            (means, noise), lambda fit: fit_both(fit[1].precisions), lambda fit: fit[1].score, 1, 2
        )
    linear = Regression(np.c_[sent, np.ones(len(sent))][branches], samples, weights)
    linear_fit = -dimensions / 2 * (math.log(2 * math.pi * linear.noise / dimensions) + 1)
    choice = Choice(
        noise.likelihood,
        noise.gaussian,
        "parametric",
        f"{means.kind} means, {noise.kind} noise",
        means.form | noise.form,
        means.coefficients,
        (noise.score - dimensions * means.coefficients) / examples.total - linear_fit,
    )

    is_counted = isinstance(noise.likelihood, Poisson)
    is_coarse = len(np.unique(samples[: _COARSE_LEVELS**2])) <= _COARSE_LEVELS and not is_counted
    is_ordinary = Form.LINEAR_MEANS in choice.form and (is_counted or noise.form)
    has_bins = examples.total >= SAMPLES_PER_PARAMETER * _COARSE_LEVELS
    is_affordable = has_bins and trellis.branches <= _MAX_PROBIT_BRANCHES
    if dimensions == 2 or is_linear or not is_affordable or (is_ordinary and not is_coarse):
        return choice
    start = as_parts(linear.coefficients[None, :-1].conj().astype(sent.dtype)) / linear.noise**0.5
    probit = fit_ordered_probit(start, as_parts(sent)[branches], samples[:, None], weights)
    rival = choice._replace(
        likelihood=probit.histogram(0, as_parts(sent), samples),
        detail="Gaussian noise before a distortion",
        form=Form.OTHER,
    )
    tested = first_of(examples, trellis)
    return select(
        Candidate(one, branch_scores(one.likelihood, tested).sum()) for one in (choice, rival)
    )


def first_of(examples: Examples, trellis: Trellis) -> Examples:
    """As many examples as a comparison of models can afford."""
    return examples.subset(slice(MAX_VALUES // trellis.branches))


def branch_scores(model: Likelihood, examples: Examples) -> Array:
    """The weighted log-posterior that `model` gives to each example's true branch."""
    rows = model.log_likelihoods(examples.samples)
    return examples.weights * log_posteriors(rows, examples.branches)
