"""Learning from symbols that are not certain: expectation-maximisation.

Search with the priors, fit the model to the posteriors, and repeat (Dempster, Laird and Rubin,
1977; Kaleh and Vallet, 1994, for equalisers). With pilots alone, one fit is all there is to do.
"""

import threading
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..observation import Observation, Priors

_ROUNDS = 10  # From 16 pilots, the paper's channel settles in four.
_SETTLED = 1e-3  # The share of decisions that a round may still change.


class Learner(Protocol):
    """The two steps, as a detector offers them."""

    def learn(
        self,
        observations: Sequence[Observation],
        cancel: threading.Event | None = None,
        quick: bool = False,
    ) -> Any:
        """Fit a model to the branch weights of observations of one channel."""

    def posteriors(self, model: Any, observation: Observation) -> Priors:
        """Search with the observation's priors."""


def iterate(learner: Learner, observation: Observation) -> Any:
    """The model for an observation of whose symbols at least some are certain."""
    current = observation
    for _ in range(0 if observation.priors.is_certain.all() else _ROUNDS):
        before = current.priors.symbols
        posteriors = learner.posteriors(learner.learn([current], quick=True), observation)
        current = observation._replace(priors=posteriors)
        if np.mean(posteriors.symbols != before) <= _SETTLED:
            break
    return learner.learn([current])
