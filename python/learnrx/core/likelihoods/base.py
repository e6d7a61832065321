"""What a likelihood model is, and what it is fitted to."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array, grouped_sums, least_squares

LEAST_POSTERIOR = 1e-4  # So that no single example decides a comparison of models.


class Likelihood(Protocol):
    """A model of p(sample | branch)."""

    def log_likelihoods(self, samples: Array) -> Array:
        """Shape (n, branches), for samples of shape (n,)."""


class Examples(NamedTuple):
    """Equalised samples with weights on their branches, one entry for each such pair.

    A pilot has one entry of weight 1. A payload's sample has one for each branch that a search
    found probable.
    """

    samples: Array  # Real where they have one axis.
    branches: Array  # A number in a trellis. For several users, a row of their symbols.
    weights: Array
    positions: Array  # The sample's place in its frame. Repeats of the same symbols share one.

    @property
    def total(self) -> float:
        """The number of samples behind the entries."""
        return float(self.weights.sum())

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def subset(self, which: slice | Array) -> "Examples":
        return Examples(*(values[which] for values in self))

    def averaged(self, precisions: Array) -> tuple["Examples", Array]:
        """One entry for each position and branch, and its precision.

        A preamble that comes again has the same interference in it, so it is evidence but once.
        """
        keys = self.positions * (self.branches.max() + 1) + self.branches
        _, first, group, repeats = np.unique(keys, True, True, True)
        totals = np.bincount(group, self.weights * precisions)
        means = grouped_sums(group, self.weights * precisions, self.samples) / totals
        weights = np.bincount(group, self.weights) / repeats
        return Examples(means, self.branches[first], weights, self.positions[first]), totals


class Lesson(NamedTuple):
    """Examples, each with the samples just before it."""

    examples: Examples
    windows: Array  # A row of `context.windows_of` for each entry.

    @classmethod
    def joined(cls, lessons: Sequence["Lesson"]) -> "Lesson":
        examples, windows = zip(*lessons, strict=True)
        return cls(Examples.joined(examples), np.vstack(windows))

    @property
    def parts(self) -> int:
        """Real numbers in a sample."""
        return 1 + np.iscomplexobj(self.examples.samples)

    def subset(self, which: slice | Array) -> "Lesson":
        return Lesson(self.examples.subset(which), self.windows[which])


def branch_means(values: Array, examples: Examples, regressors: Array) -> Array:
    """Those of each column of `values`, shape (branches, columns).

    A linear fit to the `regressors` (columns, branches) counts as one more example of each.
    """
    design, (_, branches, weights, _) = np.c_[regressors.T, np.ones(regressors.shape[1])], examples
    sums = design @ least_squares(design[branches], values, weights)
    np.add.at(sums, branches, weights[:, None] * values)
    return sums / (np.bincount(branches, weights, len(design))[:, None] + 1)


def log_posteriors(log_likelihoods: Array) -> Array:
    """log p(branch | sample), with all branches equally likely beforehand."""
    return log_likelihoods - logsumexp(log_likelihoods, axis=1, keepdims=True)
