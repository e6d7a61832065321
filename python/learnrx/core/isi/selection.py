"""Choosing the likelihood: structure while it explains the pilots, a network where it does not."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..torch_tools import has_torch
from . import warped
from .exact import bcjr
from .likelihoods import Gaussian, Likelihood, log_posteriors
from .means import fit_means, weighted_sums
from .metric import BranchMetric
from .network import train_classifier
from .noise import fit_noise
from .trellis import Trellis

_TESTED_VALUES = 1 << 19  # Pilots times branches that a comparison of models looks at.


class Examples(NamedTuple):
    """Equalised pilots, real where they have one axis; their branches; their preamble positions."""

    samples: Array
    branches: Array
    positions: Array

    def subset(self, which: slice | Array) -> "Examples":
        return Examples(*(values[which] for values in self))

    def averaged(self, weights: Array) -> tuple[Array, Array, Array]:
        """Sample, branch and weight for each position: what repeats there is evidence but once."""
        totals, sums = (
            np.bincount(self.positions, weights),
            weighted_sums(self.positions, weights, self.samples),
        )
        branches = np.zeros(len(totals), int)
        branches[self.positions] = self.branches
        present = totals > 0
        return sums[present] / totals[present], branches[present], totals[present]


class Choice(NamedTuple):
    """A fitted likelihood.

    Attributes:
        likelihood: The model.
        gaussian: The nearest Gaussian one.
        name: "parametric", "network", "combined" or "custom".
        detail: What it is made of, in words.
        advantage: The nats a sample by which it beats taps with Gaussian noise.
    """

    likelihood: Likelihood
    gaussian: Gaussian
    name: str
    detail: str
    advantage: float = 0.0


def fit_parametric(pilots: Examples, trellis: Trellis, points: Array) -> Choice:
    """Fit means and noise in turn, each as simple as the pilots allow."""
    samples, branches, _ = pilots
    sent, dimensions = points[trellis.symbols], 1 + np.iscomplexobj(samples)
    weights = np.ones(len(samples))
    for _ in range(3):
        means = fit_means(*pilots.averaged(weights), sent, trellis.symbols, dimensions)
        noise = fit_noise(samples, branches, means.values, means.coefficients, dimensions)
        if noise.kind == "Gaussian":
            break
        weights = noise.weights / noise.weights.mean()
    design = np.c_[sent, np.ones(len(sent))][branches]
    plain = np.var(samples - design @ np.linalg.lstsq(design, samples, rcond=None)[0]) + 1e-5
    plain_fit = -dimensions / 2 * (math.log(2 * math.pi * plain / dimensions) + 1)
    advantage = (noise.merit - dimensions * means.coefficients) / len(samples) - plain_fit
    detail = f"{means.kind} means, {noise.kind} noise"
    choice = Choice(noise.likelihood, noise.gaussian, "parametric", detail, advantage)
    is_ordinary = means.kind == "linear" and noise.kind in ("Gaussian", "Poisson")
    coarse = len(np.unique(samples[:256])) <= 16 and noise.kind != "Poisson"
    can_warp = dimensions == 1 and trellis.branches <= warped.MAX_BRANCHES and len(samples) >= 100
    if can_warp and (coarse or not is_ordinary):
        rival = warped.fit_warped(samples, branches, sent)
        if rival is not None and _lead(rival.log_likelihoods, choice, pilots, trellis) > 0:
            return choice._replace(likelihood=rival, detail="Gaussian noise before a distortion")
    return choice


def correct_with_network(
    choice: Choice, pilots: Examples, trellis: Trellis, seed: int, cancel: threading.Event | None
) -> Choice:
    """Add a network to `choice` if it is miscalibrated and held-out pilots show that this helps."""
    too_few = pilots.positions.max() < 16 * trellis.branches
    if too_few or not _is_miscalibrated(choice.likelihood, pilots, trellis) or not has_torch():
        return choice
    held_out = pilots.positions % 4 == 0
    corrected = train_classifier(
        *pilots.subset(~held_out)[:2], choice.gaussian, "fast", seed, cancel, choice.likelihood
    )
    # Judge the table that will run: at a very high SNR it is too coarse.
    table = BranchMetric.tabulate(corrected, choice.gaussian, pilots.samples)
    if _lead(partial(table.log_likelihoods, trellis), choice, pilots.subset(held_out), trellis) < 1:
        return choice
    detail = f"{choice.detail}, corrected by a network"
    return choice._replace(likelihood=corrected, name="combined", detail=detail)


def symbol_loss(model: Likelihood, pilots: Examples, trellis: Trellis) -> float:
    """The nats that BCJR with `model` leaves unknown about the pilots' symbols."""
    samples, branches, _ = pilots.subset(slice(_TESTED_VALUES // trellis.branches))
    posteriors = bcjr(model.log_likelihoods(samples), trellis)
    return float(
        -np.log(posteriors[np.arange(len(samples)), branches // trellis.states] + 1e-4).sum()
    )


def _lead(
    rival: Callable[[Array], Array], holder: Choice, pilots: Examples, trellis: Trellis
) -> float:
    """By how many standard errors `rival` is better than `holder` at telling the branch."""
    samples, branches, _ = pilots.subset(slice(_TESTED_VALUES // trellis.branches))
    rival_scores, holder_scores = (
        log_posteriors(model(samples))[np.arange(len(samples)), branches]
        for model in (rival, holder.likelihood.log_likelihoods)
    )
    gains = rival_scores - holder_scores
    return float(gains.sum() / (gains.std() * math.sqrt(len(gains)) + 1.0))


def _is_miscalibrated(model: Likelihood, pilots: Examples, trellis: Trellis) -> bool:
    """A χ² test: within regions of the samples, do symbols come as often as `model` says?"""
    samples, branches, _ = pilots.subset(slice(_TESTED_VALUES // trellis.branches))
    axes = [samples.real, samples.imag][: 1 + np.iscomplexobj(samples)]
    bins = 16 if len(axes) == 1 else 5
    region = np.zeros(len(samples), int)
    for axis in axes:
        edges = np.quantile(axis, np.linspace(0, 1, bins + 1)[1:-1])
        region = region * bins + np.searchsorted(edges, axis)
    digits = (trellis.symbols[:, :, None] == np.arange(1, trellis.order)).reshape(
        trellis.branches, -1
    )
    shares = np.bincount(branches, minlength=trellis.branches) + 1e-9
    expected = np.exp(log_posteriors(model.log_likelihoods(samples) + np.log(shares))) @ digits
    members = (np.arange(bins ** len(axes))[:, None] == region).astype(float)
    surprise, variance = (
        members @ (digits[branches] - expected),
        members @ (expected * (1 - expected)),
    )
    freedom = float(np.sum(variance / (variance + 1)))
    return float(np.sum(surprise**2 / (variance + 1))) > freedom + 4 * math.sqrt(2 * freedom) + 4
