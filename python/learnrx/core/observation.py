"""What a receiver learns from: samples, and a prior for each of their symbols.

A pilot is a certain prior, an unknown symbol a flat one, and a decoder's feedback lies between.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array

_CERTAIN = 0.999  # A prior from here on labels a sample by itself, before any search.


class BranchWeights(NamedTuple):
    """Which symbols lie behind each sample. A sample's weights sum to 1, or it has no entry."""

    positions: Array  # (entries,), in order: the sample of each entry, counted in symbols.
    symbols: Array  # (entries, memory × users): the entry's branch, newest symbols first.
    weights: Array  # (entries,): its probability.


class Priors:
    """The probability of each point, for every symbol of every user: shape (n, users, points).

    Where these are a search's posteriors, `joint` has the weights of whole branches.
    """

    def __init__(self, probabilities: Array, joint: BranchWeights | None = None) -> None:
        self.probabilities, self.joint = probabilities, joint
        self.symbols = probabilities.argmax(axis=-1).astype(np.uint8)  # The most probable.
        certain_users = np.einsum("nuj->n", probabilities >= _CERTAIN, dtype=int)
        self.is_certain = certain_users == probabilities.shape[1]
        self.memo: dict[Any, Any] = {}  # What others have derived from them.

    @classmethod
    def known(cls, symbols: Array, order: int) -> "Priors":
        """Pilots, of shape (n,) or (n, users)."""
        columns = symbols if symbols.ndim > 1 else symbols[:, None]
        return cls(np.eye(order, dtype=np.float32)[columns])

    def __len__(self) -> int:
        return len(self.probabilities)

    def branch_weights(self, memory: int) -> BranchWeights:
        """A search's weights or, without one, a weight of 1 wherever a whole branch is certain."""
        if self.joint is not None:
            width = memory * self.symbols.shape[1]
            return self.joint._replace(symbols=self.joint.symbols[:, :width])
        padded = np.r_[np.zeros(memory, bool), self.is_certain]
        positions = np.flatnonzero(sliding_window_view(padded, memory)[1:].all(axis=1))
        symbols = np.hstack([self.symbols[positions - age] for age in range(memory)])
        return BranchWeights(positions, symbols, np.ones(len(positions)))


class Observation(NamedTuple):
    """Received samples and what is known of the symbols in them."""

    samples: Array  # (samples, antennas). Those that were never received are NaN.
    priors: Priors
    margin: int = 0  # Symbols of samples on either side of those that the priors cover.
    step: int = 1  # Samples a symbol.

    @property
    def span(self) -> slice:
        """The samples that the priors cover."""
        return slice(self.margin * self.step, (self.margin + len(self.priors)) * self.step)

    def latest(self, count: int) -> "Observation":
        """The last `count` symbols, or all if there are fewer."""
        if (skip := len(self.priors) - count) <= 0:
            return self
        priors = Priors(self.priors.probabilities[skip:])
        return self._replace(samples=self.samples[skip * self.step :], priors=priors)


Pool = Sequence[Observation]  # Of one channel, with the same priors.
