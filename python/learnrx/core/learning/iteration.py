"""Learning from symbols that are not certain: expectation-maximisation.

Search with the priors, fit the model to the posteriors, and repeat (Dempster, Laird and Rubin,
1977; Kaleh and Vallet, 1994, for equalisers). With pilots alone, one fit is all there is to do.
"""

from typing import Any, Protocol

import numpy as np

from ..observation import Observation, Pool, Priors
from ..torch_tools import Cancel
from .following import Followed

_ROUNDS = 10  # From 16 pilots, the paper's channel settles in four.
_SETTLED = 1e-3  # The share of decisions that a round may still change.


class Learner(Protocol):
    """What learning needs of a `Detector`, which says what each of these does."""

    given: Any

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> Any: ...
    def posteriors(self, model: Any, observation: Observation) -> Priors: ...
    def follow(self, model: Any, observation: Observation, refine: bool) -> Followed: ...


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
