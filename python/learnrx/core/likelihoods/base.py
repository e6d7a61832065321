"""What a likelihood model is, and what it is fitted to."""

from collections.abc import Iterable, Sequence
from enum import Flag, auto
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array, grouped_sums
from ..estimation.regression import Regression
from ..estimation.selection import OUTLIER_LOSS

# The start phases for maximising a likelihood, 30° apart. Its score still rises 15° from its peak.
TURNS = np.exp(2j * np.pi * np.linspace(0, 1, 12, endpoint=False))


class Form(Flag):
    """What a likelihood is made of, as far as the receiver acts on it."""

    OTHER = 0
    LINEAR_MEANS = auto()
    WIDELY_LINEAR_MEANS = auto()
    GAUSSIAN_NOISE = auto()
    LINEAR_GAUSSIAN = LINEAR_MEANS | GAUSSIAN_NOISE


class Likelihood(Protocol):
    """A model of p(sample | branch)."""

    def log_likelihoods(self, samples: Array) -> Array:
        """Shape (n, branches), for samples of shape (n,)."""


class Examples(NamedTuple):
    """Equalised samples, each with its branch and its weight in a fit."""

    samples: Array  # Real where they have one axis.
    branches: Array  # A number in a trellis. For several users, a row of their symbols.
    weights: Array
    positions: Array  # The sample's place in its frame. Repeats of the same symbols share one.

    @property
    def total(self) -> float:
        """The number of samples behind the examples."""
        return float(self.weights.sum())

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def subset(self, which: slice | Array) -> "Examples":
        return Examples(*(values[which] for values in self))

    def averaged(self, precisions: Array) -> tuple["Examples", Array]:
        """One entry for each position and branch, and its precision.

        A repeated preamble has the same interference in it, so its repeats count only once.
        """
        keys = self.positions * (self.branches.max() + 1) + self.branches
        _, first, group, repeats = np.unique(keys, True, True, True)
        totals = np.bincount(group, self.weights * precisions)
        means = grouped_sums(group, self.weights * precisions, self.samples) / totals
        weights = np.bincount(group, self.weights) / repeats
        return Examples(means, self.branches[first], weights, self.positions[first]), totals


class TrainingSet(NamedTuple):
    """Examples, each with the samples just before it."""

    examples: Examples
    windows: Array  # A row of `context.windows_of` for each example.

    @classmethod
    def joined(cls, sets: Sequence["TrainingSet"]) -> "TrainingSet":
        examples, windows = zip(*sets, strict=True)
        return cls(Examples.joined(examples), np.vstack(windows))

    @property
    def parts(self) -> int:
        """Real numbers in a sample."""
        return 1 + np.iscomplexobj(self.examples.samples)

    def subset(self, which: slice | Array) -> "TrainingSet":
        return TrainingSet(self.examples.subset(which), self.windows[which])


def branch_means(values: Array, examples: Examples, regressors: Array) -> Array:
    """The mean of each column of `values` on each branch, shape (branches, columns).

    A linear fit to the `regressors` (columns, branches) counts as one more example of each.
    """
    design, (_, branches, weights, _) = np.c_[regressors.T, np.ones(regressors.shape[1])], examples
    sums = design @ Regression(design[branches], values, weights).coefficients
    np.add.at(sums, branches, weights[:, None] * values)
    return sums / (np.bincount(branches, weights, len(design))[:, None] + 1)


def log_posteriors(log_likelihoods: Array, branches: Array) -> Array:
    """log p(branch | sample) for these branches, with all equally likely beforehand."""
    own = log_likelihoods[np.arange(len(branches)), branches]
    return np.maximum(own - logsumexp(log_likelihoods, axis=1), -OUTLIER_LOSS)
