"""Learning from symbols that are not certain, by stochastic expectation-maximisation.

Each round draws one sequence of symbols from their posterior, and fits the model to it as if to
pilots (Celeux and Diebolt, 1985). The likeliest sequence would reinforce a model's errors.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..arrays import TINY, Array
from ..constellation import LEAST_MARGIN, Constellation
from ..errors import TrainingError
from ..estimation.iteration import maximise
from ..estimation.selection import HARMLESS, Candidate, select
from ..models.base import Model
from ..observation import Observation, Pool, Priors
from ..torch_tools import Cancel
from .following import Followed
from .linear_kernel import Policy, needs_payload
from .usable_payload import LEAST_PAYLOAD, burst_length, usable_length
from .validation import Verdict

_PILOTS_PER_PARAMETER = 20  # With this many, the error of a fit adds 0.2 dB to the noise.


class Learner(Protocol):
    """What learning needs of a detector. `link.algorithm.Algorithm` describes each method."""

    given: Any
    enough_pilots: int

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> Any: ...
    def learn_on(self, model: Any, frames: Any, cancel: Cancel) -> Any: ...
    def start_from(self, model: Any) -> None: ...
    def draw_symbols(self, model: Any, observation: Observation) -> Array: ...
    def evidence(self, model: Any, observation: Observation) -> float: ...
    def follow(self, model: Any, observation: Observation, refine: bool) -> Followed: ...
    def follow_linear(self, model: Any, samples: Array, priors: Priors, policy: Policy) -> Any: ...


def refit(learner: Learner, observation: Observation, model: Any, quick: bool = True) -> Any:
    """One round: draw symbols under the `model` and the priors, and fit a new model to them."""
    return learner.learn(
        [observation.labelled(learner.draw_symbols(model, observation))], quick=quick
    )


def fit_to_priors(
    learner: Learner, observation: Observation, start: Any = None, quick: bool = False
) -> Any:
    """The model for an observation, beginning with `start` or else with its certain symbols.

    A linear start converges as a linear model first. A more flexible one could explain its own
    wrong decisions as a distortion, and then never correct them.
    """
    if observation.priors.is_certain.all():
        return learner.learn([observation], quick=quick)

    def converged(model: Any) -> Any:
        step = partial(refit, learner, observation._replace(is_linear=not model.has_simpler_form))
        evidence = partial(learner.evidence, observation=observation)
        model = maximise(model, step, evidence, tolerance=HARMLESS * len(observation.priors))
        return refit(learner, observation, model, quick)

    model = converged(start := start or learner.learn([observation], quick=True))
    return converged(model) if model.has_simpler_form and not start.has_simpler_form else model


def enough_pilots(taps: int) -> int:
    """From this many, a payload has little to add. Beside the taps come a level and a noise."""
    return _PILOTS_PER_PARAMETER * (taps + 2)


def wants_payload(model: Model | None) -> bool:
    """Whether the pilots behind `model` were too few to do well alone, or even to give one."""
    if model is None:
        return True
    combined = model.filter.antennas // len(model.filter.taps)  # Antennas behind one output.
    taps = model.memory * model.users * model.filter.step * combined
    margin = model.reference.margin / math.sqrt(1 + (model.filter.length - 1) / model.pilots)
    return needs_payload(float(model.pilots), margin, enough_pilots(taps))


def fit_to_payload(
    learner: Learner,
    model: Any,
    pilots: Observation,
    whole: Observation,
    after: int,
    quick: bool = False,
) -> Any:
    """A model that explains `whole` better than `model` does, and the pilots too. Else None.

    Args:
        model: What the `pilots` gave, if anything. Like the result, it is aligned to their end.
        whole: The pilots and more, with flat priors where nothing is known.
        after: By how many symbols it ends later than the pilots.
    """
    end = len(whole.priors) - after
    whole = whole.earliest(burst_length(whole, end))
    if model is not None:
        aligned = model.later(len(whole.priors) - end)
        decided = whole.labelled(learner.draw_symbols(aligned, whole))
        whole = whole.earliest(usable_length(aligned, decided, end))
    after = len(whole.priors) - end
    if len(whole.priors) < (end if model is None else model.pilots) + LEAST_PAYLOAD:
        return None
    to_beat = -math.inf if model is None else learner.evidence(model.later(after), whole)
    candidates = [Candidate(None, to_beat)]
    # Pilots that are too weak to be found at any delay may still show where they belong.
    model = model or _unless_absent(learner.learn, [pilots._replace(is_on_time=True)], quick=True)
    least_margin = LEAST_MARGIN if model is None else min(model.reference.margin / 2, LEAST_MARGIN)
    for start, observation in _starts(learner, model, pilots, whole, after):
        found = start and _unless_absent(fit_to_priors, learner, observation, start, quick)
        if found is None or found.reference.margin <= least_margin:
            continue
        aligned, verdict, _ = learner.follow(found.later(-after), pilots, refine=False)
        if verdict == Verdict.HOLDS:
            candidates.append(Candidate(aligned, learner.evidence(found, whole)))
            # A flexible model or an odd delay may have adapted to wrong decisions.
            is_usual = not found.has_simpler_form and 0 <= found.filter.first < found.memory
            if is_usual and found.reference.margin > LEAST_MARGIN:
                break
    return select(candidates)


def _unless_absent(fit: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """The model that `fit` gives, or None if it does not find its pilots."""
    try:
        return fit(*arguments, **options)
    except TrainingError:
        return None


def _starts(
    learner: Learner, model: Any, pilots: Observation, whole: Observation, after: int
) -> Iterator[tuple[Any, Observation]]:
    """Models to begin with, each with the observation to iterate on.

    Few pilots may match at the wrong delay, or fit the wrong taps. So after their own model come
    the pilots taken to be on time, and a slicer's decisions.
    """
    if model is not None:
        yield model.later(after), whole
    pilots, whole = (one._replace(is_on_time=True, is_trusted=True) for one in (pilots, whole))
    if on_time := _unless_absent(learner.learn, [pilots._replace(is_linear=True)], quick=True):
        if model is None or model.has_simpler_form or on_time.filter.first != model.filter.first:
            yield on_time.later(after), whole
        if on_time.users == 1:
            sliced = whole.labelled(_sliced(whole, on_time.constellation))._replace(is_linear=True)
            yield _unless_absent(learner.learn, [sliced], quick=True), whole


def _sliced(whole: Observation, constellation: Constellation) -> Array:
    """The symbols, with the nearest point for each unknown one as if there were no echoes."""
    priors, samples = whole.priors, np.nan_to_num(whole.samples[whole.span][:: whole.step, 0])
    samples = samples.astype(np.result_type(samples, float))
    centred = constellation.points - constellation.points.mean()
    samples, sent = samples - samples.mean(), centred[priors.symbols[:, 0]] * priors.is_certain
    scale = np.exp(-1j * np.angle(np.vdot(sent, samples))) * centred.std() / (samples.std() + TINY)
    decided = constellation.nearest(samples * scale + constellation.points.mean())
    return np.where(priors.is_certain, priors.symbols[:, 0], decided)
