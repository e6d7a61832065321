"""Learning from symbols that are not certain: expectation-maximisation.

Search with the priors, fit the model to the posteriors, and repeat (Dempster, Laird and Rubin,
1977; Kaleh and Vallet, 1994, for equalisers). With pilots alone, one fit is all there is to do.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from ..arrays import TINY, Array
from ..constellation import Constellation
from ..errors import TrainingError
from ..models.base import Model
from ..observation import Observation, Pool, Priors
from ..torch_tools import Cancel
from .following import Followed

_ROUNDS = 10  # From 16 pilots, the paper's channel settles in four.
_SETTLED = 1e-3  # The share of decisions that a round may still change.
_PILOTS_A_PARAMETER = 20  # With so many, the estimate's error adds 0.2 dB to the noise.
_AMPLE_MARGIN = 7.0  # With so much, no decision is wrong although the estimate is poor.
_FEWEST = 0.15  # Of enough pilots. With so few, the margin itself may seem twice what it is.
_LEAST_PAYLOAD = 32  # Symbols that are worth learning from.
_SURE_MARGIN = 2.0  # Noise that is decided as if it were symbols shows less.


class Learner(Protocol):
    """What learning needs of a `Detector`, which says what each of these does."""

    given: Any

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> Any: ...
    def learn_on(self, model: Any, frames: Any, cancel: Cancel) -> Any: ...
    def start_from(self, model: Any) -> None: ...
    def posteriors(self, model: Any, observation: Observation) -> Priors: ...
    def evidence(self, model: Any, observation: Observation) -> float: ...
    def follow(self, model: Any, observation: Observation, refine: bool) -> Followed: ...
    def follow_plainly(
        self, model: Any, samples: Array, priors: Priors, policy: tuple[bool, bool]
    ) -> Any: ...


def iterate(
    learner: Learner, observation: Observation, start: Any = None, quick: bool = False
) -> Any:
    """The model for an observation, beginning with `start` or else with its certain symbols."""
    current = observation
    for round_ in range(0 if observation.priors.is_certain.all() else _ROUNDS):
        model = learner.learn([current], quick=True) if round_ or start is None else start
        before = current
        current = observation._replace(priors=learner.posteriors(model, observation))
        if np.mean(current.priors.symbols != before.priors.symbols) <= _SETTLED:
            break
    return learner.learn([current], quick=quick)


def enough_pilots(taps: int) -> int:
    """From so many, a payload has little to add. Beside the taps there are a level and a noise."""
    return _PILOTS_A_PARAMETER * (taps + 2)


def wants_payload(model: Model | None) -> bool:
    """Whether the pilots behind `model` were too few to do well alone, or even to give one."""
    if model is None:
        return True
    combined = model.filter.antennas // len(model.filter.taps)  # Antennas behind one output.
    taps = model.memory * model.users * model.filter.step * combined
    return bool(are_too_few(model.pilots, model.reference.margin, taps, model.filter.length))


def are_too_few(pilots: Any, margin: Any, taps: int, filter_length: int = 1) -> Any:
    """For so many pilots, which show that margin. Both may be arrays."""
    share = pilots / enough_pilots(taps + filter_length - 1)
    return (pilots < enough_pilots(taps)) & (margin < _AMPLE_MARGIN * (1 + (_FEWEST / share) ** 2))


def taught(
    learner: Learner,
    model: Any,
    pilots: Observation,
    whole: Observation,
    after: int,
    quick: bool = False,
) -> Any:
    """A model that explains `whole` better than `model` does, or None.

    Args:
        model: What the `pilots` gave, if anything. Like the result, it is aligned to their end.
        whole: They and more, with flat priors where nothing is known.
        after: By how many symbols it ends later.
    """
    if np.count_nonzero(~whole.priors.is_certain) < _LEAST_PAYLOAD:
        return None
    best, to_beat, least = None, -math.inf, _SURE_MARGIN
    if model is None:  # Few pilots that are too weak to be found may still show where they belong.
        with suppress(TrainingError):
            model = learner.learn([pilots._replace(is_on_time=True)], quick=True)
    else:
        to_beat = learner.evidence(model.later(after), whole)
    if model is not None:
        least = min(model.reference.margin / 2, least)
    for start, is_trusted in _starts(learner, model, pilots, whole, after):
        with suppress(TrainingError):
            found = iterate(learner, _trusted(whole) if is_trusted else whole, start, quick)
            evidence, margin = learner.evidence(found, whole), found.reference.margin
            aligned, holds, _ = learner.follow(found.later(-after), pilots, refine=False)
            if not holds and margin < _SURE_MARGIN:  # So weak, the pilots may miss by chance.
                aligned, holds = found.later(-after), True
            if holds and evidence > to_beat and margin > least:
                best, to_beat = aligned, evidence
                if margin > _SURE_MARGIN and 0 <= found.filter.first < found.memory:
                    break
    return best


def _starts(
    learner: Learner, model: Any, pilots: Observation, whole: Observation, after: int
) -> Iterator[tuple[Any, bool]]:
    """Few pilots may match at the wrong delay, or fit the wrong taps. So there are further starts:
    the pilots taken to be on time, and a slicer's decisions."""
    if model is not None:
        yield model.later(after), False
    with suppress(TrainingError):
        model = learner.learn([_trusted(pilots)], quick=True)
        yield model.later(after), True
        if model.users == 1:
            yield learner.learn([_sliced(whole, model.constellation)], quick=True), True


def _trusted(observation: Observation) -> Observation:
    return observation._replace(is_on_time=True, is_trusted=True)


def _sliced(whole: Observation, constellation: Constellation) -> Observation:
    """With each unknown symbol taken to be the nearest point, as if there were no echoes."""
    priors, samples = whole.priors, np.nan_to_num(whole.samples[whole.span][:: whole.step, 0])
    samples = samples.astype(np.result_type(samples, float))
    centred = constellation.points - constellation.points.mean()
    samples, sent = samples - samples.mean(), centred[priors.symbols[:, 0]] * priors.is_certain
    scale = np.exp(-1j * np.angle(np.vdot(sent, samples))) * centred.std() / (samples.std() + TINY)
    decided = constellation.nearest(samples * scale + constellation.points.mean())
    symbols = np.where(priors.is_certain, priors.symbols[:, 0], decided)
    return _trusted(whole)._replace(priors=Priors.known(symbols, constellation.order))
