"""What a receiver learns from: samples, and a prior for each of their symbols.

A pilot is a certain prior, an unknown symbol a flat one, and a decoder's feedback lies between.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array

# A symbol with this prior probability labels its sample without a search. Chosen by trial.
_CERTAIN = 0.999
_CONTEXT = 12  # Symbols compared on either side. All 25 agree only where a preamble repeats itself.


class Priors:
    """The probability of each point, for every symbol of every user: shape (n, users, points)."""

    def __init__(self, probabilities: Array) -> None:
        self.probabilities = probabilities
        self.symbols = probabilities.argmax(axis=-1).astype(np.uint8)  # The most probable.
        certain_users = np.einsum("nuj->n", probabilities >= _CERTAIN, dtype=int)
        self.is_certain = certain_users == probabilities.shape[1]
        self.memo: dict[Any, Any] = {}  # What others have derived from them.

    @classmethod
    def known(cls, symbols: Array, order: int) -> "Priors":
        """Pilots, of shape (n,) or (n, users)."""
        columns = symbols if symbols.ndim > 1 else symbols[:, None]
        return cls(np.eye(order, dtype=np.float32)[columns])

    def extended(self, count: int, given: Array | None = None) -> "Priors":
        """The priors with `count` more symbols: first those `given`, and then unknown ones."""
        _, users, order = self.probabilities.shape
        further = np.full((count, users, order), 1 / order, np.float32)
        if given is not None:
            further[: len(given)] = given[:count]
        return Priors(np.concatenate([self.probabilities, further]))

    def __len__(self) -> int:
        return len(self.probabilities)

    def known_branches(self, memory: int) -> tuple[Array, Array]:
        """The positions at which the last `memory` symbols are certain, and those symbols.

        The symbols have shape (positions, memory × users), with the newest first.
        """
        padded = np.r_[np.zeros(memory, bool), self.is_certain]
        positions = np.flatnonzero(sliding_window_view(padded, memory)[1:].all(axis=1))
        return positions, np.hstack([self.symbols[positions - age] for age in range(memory)])

    @cached_property
    def contexts(self) -> Array:
        """For each symbol, the first position with the same neighbours, and so the same echoes."""
        reach = _CONTEXT
        rows = np.pad(self.symbols, ((reach, reach), (0, 0)), mode="wrap")
        keys = np.random.default_rng(0).integers(1 << 62, size=(2 * reach + 1, rows.shape[1]))
        hashes = sum(rows[lag:][: len(self)] @ key for lag, key in enumerate(keys))
        _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
        return first[group]

    @cached_property
    def distinct(self) -> int:
        """The number of symbols whose surroundings do not repeat earlier ones."""
        return len(np.unique(self.contexts))

    @cached_property
    def emphasis(self) -> Array:
        """A weight up to 1 for each symbol, so that a long run does not drown all the others."""
        repeats = np.bincount(self.contexts)
        return np.minimum(2 * np.median(repeats[repeats > 0]) / repeats[self.contexts], 1)

    def last_branches(self, memory: int, most: int) -> Array:
        """The symbols of the certain branches at the end of the priors, at most `most` of them."""
        if (key := (memory, most)) not in self.memo:
            positions, symbols = self.known_branches(memory)
            is_last = positions[::-1] == len(self) - 1 - np.arange(len(positions))
            self.memo[key] = symbols[len(symbols) - min(is_last.sum(), most) :]
        return self.memo[key]


class Observation(NamedTuple):
    """Received samples and what is known of the symbols in them."""

    samples: Array  # (samples, antennas). Those that were never received are NaN.
    priors: Priors
    margin: int = 0  # Symbols of samples on either side of those that the priors cover.
    step: int = 1  # Samples per symbol.
    is_on_time: bool = False  # Whether the search for a delay may be left out.
    is_trusted: bool = False  # Whether the pilots count as present, without a test.
    is_decided: bool = False  # Whether some of the certain symbols are the receiver's own guesses.
    is_linear: bool = False  # Whether to fit only linear taps with Gaussian noise.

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

    def earliest(self, count: int) -> "Observation":
        """The first `count` symbols."""
        samples = self.samples[: (count + 2 * self.margin) * self.step]
        return self._replace(samples=samples, priors=Priors(self.priors.probabilities[:count]))

    def labelled(self, symbols: Array) -> "Observation":
        """The observation with these decisions taken for pilots."""
        order = self.priors.probabilities.shape[-1]
        return self._replace(priors=Priors.known(symbols, order), is_decided=True)


Pool = Sequence[Observation]  # Observations of one channel, with the same priors.
