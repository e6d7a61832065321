"""Cheap tests of whether a network would find anything that a parametric model misses."""

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, power
from ..estimation.regression import Regression, solve
from ..estimation.selection import (
    HARMLESS,
    MAX_EXAMPLES,
    SAMPLES_PER_PARAMETER,
    Candidate,
    is_worth,
    select,
)
from ..likelihoods.base import Examples, TrainingSet, branch_means, log_posteriors
from ..likelihoods.context import MAX_CONTEXT
from ..likelihoods.parametric import Choice, first_of
from ..trellis import Trellis

_BANDWIDTH = 0.6  # Of the kernel, in median errors: Silverman's rule for 50 examples per branch.
_CLIP = 4.0  # Standard deviations at which a residual is limited, so that no impulse decides.


def has_other_shape(choice: Choice, examples: Examples, trellis: Trellis) -> bool:
    """Whether some of each branch's kernel density estimate helps `choice` to tell the branches.

    An example's estimate leaves out its own position, since a preamble that comes again has the
    same interference in it.
    """
    samples, branches, weights, positions = first_of(
        examples.subset(slice(MAX_EXAMPLES // 4)), trellis
    )
    misses = power(samples - choice.gaussian.means[branches])
    dimensions = choice.gaussian.dimensions
    variance, tested = _BANDWIDTH**2 * np.median(misses) + NOISE_FLOOR, slice(MAX_EXAMPLES // 8)
    scaled = as_parts(samples[:, None] / np.sqrt(2 * variance)).astype(np.float32)
    distances = sum((part[tested, None] - part) ** 2 for part in scaled.T)
    kernels = np.exp(-np.minimum(distances, 30), dtype=np.float32)
    kernels[positions[tested, None] == positions] = 0
    members = np.zeros((len(samples), trellis.branches), np.float32)
    members[np.arange(len(samples)), branches] = weights
    estimates = kernels @ members / (2 * np.pi * variance) ** (dimensions / 2)
    rows = choice.likelihood.log_likelihoods(samples[tested])
    # The estimate weighs a quarter, and less on a branch with few examples.
    counts, prior = members.sum(axis=0), 2 * SAMPLES_PER_PARAMETER
    mixed = np.log((np.exp(rows) * (3 * counts + prior) + estimates) / (4 * counts + prior) + TINY)
    before, after = (log_posteriors(one, branches[tested]) for one in (rows, mixed))
    return is_worth((after - before) * weights[tested], samples=weights[tested].sum())


def useful_context(training_set: TrainingSet, regressors: Array) -> int:
    """How many earlier samples tell about a sample in a way that no filter could use. Often 0.

    Score tests ask whether the noise's predictor differs between branches, and whether its size
    follows that of the noise before it.
    """
    training_set, parts = training_set.subset(slice(MAX_EXAMPLES)), training_set.parts
    _, branches, weights, positions = training_set.examples
    once = np.unique(positions * regressors.shape[1] + branches, return_index=True)[1]
    is_frequent = np.bincount(branches[once], weights[once])[branches] >= SAMPLES_PER_PARAMETER
    if not is_frequent.any():
        return 0
    examples, windows = training_set.subset(is_frequent)
    _, branches, weights, positions = examples
    means = branch_means(np.nan_to_num(windows), examples, regressors)
    residuals = np.nan_to_num(windows - means[branches])
    sizes = np.sqrt(branch_means(residuals**2, examples, regressors[:0]))[branches]
    residuals = np.clip(residuals / (sizes + TINY), -_CLIP, _CLIP)
    own, earlier = residuals[:, :parts], residuals[:, parts:]
    left = own - earlier @ Regression(earlier, own, weights).coefficients

    sizes = np.linalg.norm(np.c_[left, earlier].reshape(len(own), -1, parts), axis=2)
    sizes = sizes / (branch_means(sizes, examples, regressors[:0])[branches] + TINY) - 1
    products = (earlier[:, :, None] * left[:, None]).reshape(len(own), -1)
    keys = positions * regressors.shape[1] + branches  # Repeats of a preamble count once.
    _, first, repeats = np.unique(keys, True, True)
    swelling, slopes = (
        _statistics([np.bincount(repeats, weights * one) for one in scores.T], groups[first])
        for scores, groups in ((sizes[:, :1] * sizes[:, 1:], 0 * branches), (products, branches))
    )
    statistics, freedom = (
        np.cumsum(by_size + by_branch.reshape(MAX_CONTEXT, -1).sum(axis=1))
        for by_size, by_branch in zip(swelling, slopes, strict=True)
    )
    # Beyond its degrees of freedom, the statistic must show three times a harmless loss.
    samples = 3 * min(len(first), examples.total) + freedom / 2 / HARMLESS
    is_useful = any(map(is_worth, statistics / 2, freedom + 1, samples))
    return _order(own, earlier, weights, branches) if is_useful else 0


def _order(own: Array, earlier: Array, weights: Array, branches: Array) -> int:
    """How many earlier samples a linear predictor for each branch needs."""
    parts, candidates = own.shape[1], []
    groups, both = np.unique(branches, return_inverse=True)[1], np.c_[earlier, own]
    grams = np.zeros((groups.max() + 1, both.shape[1], both.shape[1]))
    np.add.at(grams, groups, weights[:, None, None] * both[:, :, None] * both[:, None])
    for order in range(1, MAX_CONTEXT + 1):
        cross = grams[:, : (size := parts * order), -parts:]
        explained = np.sum(cross * solve(grams[:, :size, :size], cross, 1.0))
        left = weights @ (own**2).sum(axis=1) - explained
        candidates.append(
            Candidate(order, -weights.sum() * parts / 2 * np.log(left + TINY), cross.size)
        )
    return select(candidates)


def _statistics(scores: list[Array], groups: Array) -> tuple[Array, Array]:
    """For each score, χ² for a mean of zero in every group, and its degrees of freedom."""
    sums, squares = (np.array([np.bincount(groups, one**n) for one in scores]) for n in (1, 2))
    spread = squares + squares.sum(axis=1, keepdims=True) / len(groups) + TINY
    return (sums**2 / spread).sum(axis=1), (squares / spread).sum(axis=1)
