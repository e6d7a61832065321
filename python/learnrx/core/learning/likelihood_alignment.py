"""Aligning a model to a later preamble by its likelihood, where its branch means say little.

Gain, level and carrier climb the model's own score, by the steps of Berndt, Hall, Hall and Hausman
(1974).
"""

import cmath
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..arrays import TINY, Array, from_parts
from ..errors import TrainingError
from ..estimation.iteration import MAX_ROUNDS, maximise
from ..estimation.regression import solve
from ..estimation.selection import MAX_VALUES, OUTLIER_LOSS, is_worth
from ..front_end import Alignment, Equalised
from ..front_end.acquisition import Acquisition
from ..front_end.cleaning import mark_invalid
from ..likelihoods.base import TURNS
from ..models.trellis import TrellisModel
from ..observation import Observation
from .alignment import Aligned, alignments
from .known_branches import KnownBranches

_LEAST_PILOTS = 256  # That are climbed on, however many branches there are. They tell 0.3 dB.
_NUDGE = 0.1  # Standard deviations of the noise, for a numerical derivative.


def likelihood_alignments(
    model: TrellisModel, observation: Observation, acquisition: Acquisition
) -> Iterator[Aligned]:
    """As `alignments`: the best near the model, near its means' alignment, and near any guess."""
    latest = observation.latest(max(MAX_VALUES // 16 // model.trellis.branches, _LEAST_PILOTS))
    known = KnownBranches.of(model, latest.priors)

    def starts() -> Iterator[Any]:
        yield model
        for moved, _, tones, _ in alignments(model, observation, acquisition):
            if tones is not None:
                yield moved.aligned(moved.filter, moved.alignment._replace(tones=tones))
        with suppress(TrainingError):  # The preamble is silent.
            guesses = _guesses(model, latest, known, acquisition)
            yield max(guesses, key=lambda one: _scores(one, latest, known).sum())

    for start in starts():
        found = _climbed(start, latest, known, may_stay=start is model)
        if _is_informative(found, known.compare(found, latest), known):
            yield Aligned(found, observation, is_final=True)


def _guesses(
    model: TrellisModel, observation: Observation, pilots: KnownBranches, acquisition: Acquisition
) -> Iterator[TrellisModel]:
    """At each delay and phase, with the gain and level that the samples' first moments suggest."""
    (samples, _, _, step, *_), span, front = observation, observation.span, model.filter
    cleaned = observation._replace(samples=mark_invalid(samples, span))
    offset, gain = np.nanmean(cleaned.samples[span], axis=0), model.alignment.gain
    signal = pilots.compare(model.aligned(front, Alignment.of(offset, gain)), cleaned)
    variance = np.sum(signal.values**2 * signal.trust) / (signal.trust.sum() + TINY)
    gain *= math.sqrt((model.reference.signal + model.reference.noise) / (variance + TINY))
    bias, reach = np.array([model.means.mean()], offset.dtype), acquisition.max_shift * step
    latest = min(reach, (acquisition.reach + 1) * step - 1 - front.last)
    for move in range(max(-reach, -span.start - front.first), max(latest, 0) + 1):
        moved = replace(front, first=front.first + move)
        for turn in TURNS if np.iscomplexobj(offset) else (1, -1):
            yield model.aligned(moved, Alignment(offset, gain * turn, 0.0, bias))


def _climbed(
    model: TrellisModel, observation: Observation, pilots: KnownBranches, may_stay: bool
) -> TrellisModel:
    """With the gain, level and carrier that score best. One that is near them `may_stay`."""
    is_complex, nudge = np.iscomplexobj(model.alignment.offset), _NUDGE * model.reference.noise**0.5
    axes = nudge * np.eye(5 if is_complex else 2)

    def score(one: TrellisModel) -> float:
        return float(_scores(one, observation, pilots).sum())

    def step(one: TrellisModel) -> TrellisModel:
        ahead, behind = (
            np.array([_scores(_moved(one, axis, pilots), observation, pilots) for axis in signed])
            for signed in (axes, -axes)
        )
        slopes = (ahead - behind) / 2
        change = solve(slopes @ slopes.T, gradient := slopes.sum(axis=1))
        gain = change @ gradient / 2 / (1 + len(pilots.positions) / model.pilots)
        if may_stay and one is model and not is_worth(gain, len(axes)):
            return one
        return max(
            (_moved(one, change @ axes * 3**power, pilots) for power in (0, 1, -1)), key=score
        )

    return maximise(model, step, score, rounds=MAX_ROUNDS // 4)


def _moved(model: TrellisModel, change: Array, pilots: KnownBranches) -> TrellisModel:
    """`change` has the parts of a log-gain and of a level, and for complex samples a carrier."""
    offset, gain, carrier_offset, bias, tones = model.alignment
    log_gain, level = from_parts(np.clip(change[: 2 * len(bias.view(float))], -1, 1), bias)
    turning = change[4:].sum()  # Radians over the pilots, around their middle.
    factor = cmath.exp(log_gain - 0.5j * turning)
    carrier_offset += turning / len(pilots.branches)
    moved = Alignment(offset, gain * factor, carrier_offset, bias * abs(factor) + level, tones)
    return model.aligned(model.filter, moved)


def _scores(model: TrellisModel, observation: Observation, pilots: KnownBranches) -> Array:
    """For each pilot, what the network was trained to make large."""
    signal = pilots.compare(model, observation)
    own, usual = _own_and_all(model, signal, pilots)
    if model.context is None:
        return np.maximum(own - usual, -OUTLIER_LOSS) * signal.trust
    jacobian = model.context.parts * math.log(abs(model.alignment.gain))
    return (np.maximum(own - model.fit.mean, -OUTLIER_LOSS) + jacobian) * signal.trust


def _own_and_all(
    model: TrellisModel, signal: Equalised, pilots: KnownBranches
) -> tuple[Array, Array]:
    """Each pilot's log-likelihood on its own branch, and on a random one."""
    rows = model.rows(signal.values, signal.trust)
    own = rows[np.arange(len(rows)), pilots.branches]
    return own, logsumexp(rows, axis=1) - math.log(rows.shape[1])


def _is_informative(model: TrellisModel, signal: Equalised, pilots: KnownBranches) -> bool:
    """Whether the samples speak for just these pilots. Shrunken ones may fit any."""
    own, usual = _own_and_all(model, signal, pilots)
    return bool(np.maximum(own - usual, -OUTLIER_LOSS) @ signal.trust > 0)
