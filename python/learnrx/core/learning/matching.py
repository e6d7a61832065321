"""Bringing a network's model to a later preamble, by the likelihood itself.

`following` fits gain and phase to the branches' means, and a channel need have none. Here they
climb the network's own score, by the steps of Berndt, Hall, Hall and Hausman (1974).
"""

import cmath
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..arrays import NOISE_FLOOR, TINY, Array, chance_limit, from_parts
from ..errors import TrainingError
from ..front_end import Alignment, Equalised
from ..front_end.acquisition import Acquisition
from ..front_end.cleaning import LEAST_VALID, mark_invalid
from ..models.trellis import TrellisModel
from ..observation import Observation
from .following import Followed, Pilots, compare, follow, pilots_of, snr_of, tolerance_for

_MOST_VALUES = 1 << 15, 256  # Pilots times branches that are looked at, and the fewest pilots.
_NUDGE = 0.1  # Deviations of the noise, for a derivative.
_STEPS = 8
_TURNS = np.exp(2j * np.pi * np.arange(12) / 12)
_WORST = 12.0  # Nats below the usual that one pilot can count.


def match(model: TrellisModel, observation: Observation, acquisition: Acquisition) -> Followed:
    """Every estimate adds noise, so the alignment stays unless the preamble contradicts it."""
    latest = observation.latest(max(_MOST_VALUES[0] // model.trellis.branches, _MOST_VALUES[1]))
    if (pilots := pilots_of(model, latest.priors)).total < model.memory + 3:
        return Followed(model, True)
    for start in _starts(model, observation, latest, pilots, acquisition):
        found = _climbed(start, latest, pilots, may_stay=start is model)
        signal = compare(found, latest, pilots)
        count, (drop, deviation) = signal.trust.sum(), found.surprise(signal, pilots.branches)
        if count < LEAST_VALID * pilots.total or not _is_informative(found, signal, pilots):
            continue
        if drop < tolerance_for(found, count, deviation, pilots):
            return Followed(found, True)
    return Followed(model, False, snr_of(model, compare(model, latest, pilots)))


def _starts(
    model: TrellisModel,
    whole: Observation,
    latest: Observation,
    pilots: Pilots,
    acquisition: Acquisition,
) -> Iterator[TrellisModel]:
    """The model as it is, as its means align it, and at the best of all delays and phases."""
    yield model
    if (linear := follow(model, whole, acquisition, refine=False).model) is not model:
        yield linear
    with suppress(TrainingError):
        candidates = _guesses(model, latest, pilots, acquisition)
        yield max(candidates, key=lambda one: _scores(one, latest, pilots).sum())


def _guesses(
    model: TrellisModel, observation: Observation, pilots: Pilots, acquisition: Acquisition
) -> Iterator[TrellisModel]:
    """At each delay and phase, with the gain and level that the samples' first moments suggest."""
    (samples, _, _, step, *_), span, front = observation, observation.span, model.filter
    cleaned = observation._replace(samples=mark_invalid(samples, span))
    offset, gain = np.nanmean(cleaned.samples[span], axis=0), model.alignment.gain
    signal = compare(model.aligned(front, Alignment.of(offset, gain)), cleaned, pilots)
    variance = np.sum(signal.values**2 * signal.trust) / (signal.trust.sum() + TINY)
    gain *= math.sqrt((model.reference.signal + model.reference.noise) / (variance + TINY))
    bias, reach = np.array([model.means.mean()], offset.dtype), acquisition.max_shift * step
    latest = min(reach, (acquisition.reach + 1) * step - 1 - front.last)
    for move in range(max(-reach, -span.start - front.first), max(latest, 0) + 1):
        moved = replace(front, first=front.first + move)
        for turn in _TURNS if np.iscomplexobj(offset) else (1, -1):
            yield model.aligned(moved, Alignment(offset, gain * turn, 0.0, bias))


def _climbed(
    model: TrellisModel, observation: Observation, pilots: Pilots, may_stay: bool
) -> TrellisModel:
    """With the gain, level and carrier that score best. One that is near them `may_stay`."""
    is_complex, nudge = np.iscomplexobj(model.alignment.offset), _NUDGE * model.reference.noise**0.5
    axes = nudge * np.eye(5 if is_complex else 2)
    for _ in range(_STEPS):
        slopes = np.array([
            _scores(_moved(model, axis, pilots), observation, pilots)
            - _scores(_moved(model, -axis, pilots), observation, pilots)
            for axis in axes
        ]) / 2  # fmt: skip
        gradient, information = slopes.sum(axis=1), slopes @ slopes.T
        step = np.linalg.solve(information + NOISE_FLOOR * np.eye(len(axes)), gradient)
        least = chance_limit(len(axes)) * (1 + pilots.total / model.pilots) if may_stay else 0.1
        if step @ gradient < least:
            break
        candidates = [_moved(model, step @ axes * length, pilots) for length in (1, 3, 0.3)]
        model = max(candidates, key=lambda one: _scores(one, observation, pilots).sum())
        may_stay = False
    return model


def _moved(model: TrellisModel, change: Array, pilots: Pilots) -> TrellisModel:
    """`change` has the parts of a log-gain and of a level, and for complex samples a carrier."""
    offset, gain, carrier_offset, bias, tones = model.alignment
    log_gain, level = from_parts(np.clip(change[: 2 * len(bias.view(float))], -1, 1), bias)
    turning = change[4:].sum()  # Radians over the pilots, around their middle.
    factor = cmath.exp(log_gain - 0.5j * turning)
    carrier_offset += turning / len(pilots.branches)
    moved = Alignment(offset, gain * factor, carrier_offset, bias * abs(factor) + level, tones)
    return model.aligned(model.filter, moved)


def _scores(model: TrellisModel, observation: Observation, pilots: Pilots) -> Array:
    """For each pilot, what the network was trained to make large."""
    signal = compare(model, observation, pilots)
    own, usual = _own_and_all(model, signal, pilots)
    if model.context is None:
        return np.maximum(own - usual, -_WORST) * signal.trust
    jacobian = model.context.parts * math.log(abs(model.alignment.gain))
    return (np.maximum(own - model.fit.mean, -_WORST) + jacobian) * signal.trust


def _own_and_all(model: TrellisModel, signal: Equalised, pilots: Pilots) -> tuple[Array, Array]:
    """Each pilot's log-likelihood on its own branch, and on a random one."""
    rows = model.rows(signal.values, signal.trust)
    own = rows[np.arange(len(rows)), pilots.branches]
    return own, logsumexp(rows, axis=1) - math.log(rows.shape[1])


def _is_informative(model: TrellisModel, signal: Equalised, pilots: Pilots) -> bool:
    """Whether the samples speak for just these pilots. Shrunken ones may fit any."""
    own, usual = _own_and_all(model, signal, pilots)
    return bool(np.maximum(own - usual, -_WORST) @ signal.trust > 0)
