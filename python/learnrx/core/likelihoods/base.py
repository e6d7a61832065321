"""What a likelihood model is, and what it is fitted to."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from ..arrays import Array, grouped_sums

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


def log_posteriors(log_likelihoods: Array) -> Array:
    """log p(branch | sample), with all branches equally likely beforehand."""
    return log_likelihoods - logsumexp(log_likelihoods, axis=1, keepdims=True)
