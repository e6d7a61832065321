"""Cheap tests of whether a network would find anything that a parametric model misses."""

import math

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, average, chance_limit, least_squares, power
from ..search.trellis import Trellis
from .base import Examples, Lesson, branch_means, log_posteriors
from .context import MAX_CONTEXT
from .selection import Choice, first_of

_MOST_PAIRED = 2048
_BANDWIDTH = 0.6  # Of the median miss.
_BLIND = 20.0  # An estimate weighs a quarter, and less with fewer examples than this.
_WORST = -12.0  # A log-posterior.
_LEAD = 2.0
_MOST_ENTRIES = 8192
_WITNESSES = 8  # The fewest from which a branch's residuals are more than its mean's error.
_LIMIT = 4.0  # Deviations, so that no impulse decides.
_WORTH = 0.015  # Nats a sample.


def has_other_shape(choice: Choice, examples: Examples, trellis: Trellis) -> bool:
    """Whether some of each branch's kernel density estimate helps `choice` to tell the branches.

    An example's estimate leaves out its own position, since a preamble that comes again has the
    same interference in it.
    """
    samples, branches, weights, positions = first_of(examples.subset(slice(_MOST_PAIRED)), trellis)
    misses = power(samples - choice.gaussian.means[branches])
    dimensions = choice.gaussian.dimensions
    variance, tested = _BANDWIDTH**2 * np.median(misses) + NOISE_FLOOR, slice(_MOST_PAIRED // 2)
    scaled = as_parts(samples[:, None] / np.sqrt(2 * variance)).astype(np.float32)
    distances = sum((part[tested, None] - part) ** 2 for part in scaled.T)
    kernels = np.exp(-np.minimum(distances, 30), dtype=np.float32)
    kernels[positions[tested, None] == positions] = 0
    members = np.zeros((len(samples), trellis.branches), np.float32)
    members[np.arange(len(samples)), branches] = weights
    estimates = kernels @ members / (2 * np.pi * variance) ** (dimensions / 2)
    rows = choice.likelihood.log_likelihoods(samples[tested])
    own = (np.arange(len(kernels)), branches[tested])
    mixed = np.log(np.exp(rows) * (3 * members.sum(axis=0) + _BLIND) + estimates + TINY)
    mixed -= np.log(4 * members.sum(axis=0) + _BLIND)
    before, after = (np.maximum(log_posteriors(one)[own], _WORST) for one in (rows, mixed))
    return sure_gain(after - before, weights[tested], _LEAD) > _WORTH / 3


def sure_gain(gains: Array, weights: Array, lead: float) -> float:
    """Their mean, or 0 unless that is `lead` standard errors above it."""
    mean = float(average(gains, weights)) if len(gains) else 0.0
    error = math.sqrt(weights @ (gains - mean) ** 2) + 1
    return mean if mean * weights.sum() > lead * error else 0.0


def telling_context(lesson: Lesson, regressors: Array) -> int:
    """How many earlier samples tell about a sample in a way that no filter could use. Often 0.

    Score tests ask whether the noise's predictor differs between branches, and whether its size
    follows that of the noise before it.
    """
    lesson, parts = lesson.subset(slice(_MOST_ENTRIES)), lesson.parts
    _, branches, weights, positions = lesson.examples
    once = np.unique(positions * regressors.shape[1] + branches, return_index=True)[1]
    is_frequent = np.bincount(branches[once], weights[once])[branches] >= _WITNESSES
    if not is_frequent.any():
        return 0
    examples, windows = lesson.subset(is_frequent)
    _, branches, weights, positions = examples
    means = branch_means(np.nan_to_num(windows), examples, regressors)
    residuals = np.nan_to_num(windows - means[branches])
    sizes = np.sqrt(branch_means(residuals**2, examples, regressors[:0]))[branches]
    residuals = np.clip(residuals / (sizes + TINY), -_LIMIT, _LIMIT)
    own, earlier = residuals[:, :parts], residuals[:, parts:]
    left = own - earlier @ least_squares(earlier, own, weights)

    sizes = np.linalg.norm(np.c_[left, earlier].reshape(len(own), -1, parts), axis=2)
    sizes = sizes / (branch_means(sizes, examples, regressors[:0])[branches] + TINY) - 1
    products = (earlier[:, :, None] * left[:, None]).reshape(len(own), -1)
    keys = positions * regressors.shape[1] + branches  # Repeats of a preamble are one witness.
    _, first, witness = np.unique(keys, True, True)
    swelling, slopes = (
        _statistics([np.bincount(witness, weights * one) for one in scores.T], groups[first])
        for scores, groups in ((sizes[:, :1] * sizes[:, 1:], 0 * branches), (products, branches))
    )
    statistics, freedom = (
        np.cumsum(by_size + by_branch.reshape(MAX_CONTEXT, -1).sum(axis=1))
        for by_size, by_branch in zip(swelling, slopes, strict=True)
    )
    limits = [
        max(chance_limit(round(one) + 1), one + 2 * _WORTH * min(len(first), examples.total))
        for one in freedom
    ]
    return _order(own, earlier, weights, branches) if np.any(statistics > limits) else 0


def _order(own: Array, earlier: Array, weights: Array, branches: Array) -> int:
    """That of a predictor for each branch, by Akaike's criterion."""
    parts, costs = own.shape[1], []
    groups, both = np.unique(branches, return_inverse=True)[1], np.c_[earlier, own]
    grams = np.zeros((groups.max() + 1, both.shape[1], both.shape[1]))
    np.add.at(grams, groups, weights[:, None, None] * both[:, :, None] * both[:, None])
    for size in parts * np.arange(1, MAX_CONTEXT + 1):
        cross = grams[:, :size, -parts:]
        explained = np.sum(cross * np.linalg.solve(grams[:, :size, :size] + np.eye(size), cross))
        left = weights @ (own**2).sum(axis=1) - explained
        costs.append(weights.sum() * np.log(left + TINY) + 2 * len(grams) * size)
    return int(np.argmin(costs)) + 1


def _statistics(scores: list[Array], groups: Array) -> tuple[Array, Array]:
    """For each score, χ² for a mean of zero in every group, and its degrees of freedom."""
    sums, squares = (np.array([np.bincount(groups, one**n) for one in scores]) for n in (1, 2))
    spread = squares + squares.sum(axis=1, keepdims=True) / len(groups) + TINY
    return (sums**2 / spread).sum(axis=1), (squares / spread).sum(axis=1)
