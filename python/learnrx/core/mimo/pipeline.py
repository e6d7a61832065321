"""DeepSIC on a payload: front end, cancellation, neighbours, networks and tracking, in blocks.

Blocks are counted from the start of the payload, and only whole ones change the track. So a
decision needs no later sample, and does not depend on how the payload is cut into calls.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit, jit_inline, jit_inner
from . import tracking
from .cancellation import Equations, cancel
from .lanes import WIDTH, Lanes, fill, load, maximum, minimum, store, total, where
from .likelihood import Channel, curved_likelihood, point_of, superpose
from .neighbours import Neighbourhood, decide, draw, weigh
from .networks import Networks, classify
from .tracking import BLOCKS, GAIN, LEVEL, SOUND_GAIN, SOUND_TURN, TURN, Track, turned

_SOUND, _MISFIT, _POWER = range(3)  # The rows of `Room.marks`.

_WILD = 1e3  # A sample this many times the usual size is treated like NaN.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly between 0 and 1.
_CHECK_EVERY = 32  # Blocks between comparisons of the self-trained matrix with the preamble's.
_CONFIDENT = 0.6  # Self-training uses vectors that are right with at least this probability.


class Setting(NamedTuple):
    """A model and the detector's options, as the kernels take them.

    Attributes:
        front_end: Gain and whitener, on the real parts of (sample − `offset`).
        level, power: The mean squares of the misfit and of a whitened part, on the pilots.
        mixing: The matrix whose output goes through `channel`.
        reach: The largest error that tracking heeds in full. Finite where there are impulses.
        iterations: Of the model-based cancellation, or 0 for none.
        plain: Whether the networks start from uniform probabilities.
    """

    offset: Array
    front_end: Array
    matrix: Array
    mixing: Array
    channel: Channel
    networks: Networks
    points: Array
    level: float
    power: float
    reach: float
    iterations: int
    plain: bool
    tracking: bool
    online: bool


class Room(NamedTuple):
    """Working memory. All but the first two have lanes as their last axis.

    Attributes:
        matrices: The linear matrix and `Setting.mixing`, each with the drift added.
        marks: For each lane: whether it is sound, its misfit, and its power.
    """

    matrices: Array
    no_drift: Array
    raw: Array
    samples: Array
    residual: Array
    decided: Array
    marks: Array
    beliefs: Array
    start: Array
    layers: Array
    equations: Equations
    neighbours: Neighbourhood


@jit
def detect(
    setting: Setting,
    track: Track,
    room: Room,
    samples: Array,
    symbols: Array,
    probabilities: Array,
) -> None:
    """Decide `samples`, which begin a block. Outputs for bad vectors are left as they are."""
    marks, beliefs, choices = room.marks, room.beliefs, room.neighbours.choices
    users, order = beliefs.shape[:2]
    for first in range(0, len(samples), WIDTH):
        block = samples[first : first + WIDTH]
        _detect_block(setting, block, track.state[GAIN], track.state[TURN].real, track.drift, room)
        for lane in range(len(block)):
            if marks[_SOUND, lane]:
                for user in range(users):
                    symbols[first + lane, user] = choices[0, user, lane]
                    for symbol in range(order if len(probabilities) else 0):
                        probabilities[first + lane, user, symbol] = beliefs[user, symbol, lane]
        if len(block) == WIDTH and (setting.tracking or setting.online):
            _update(setting, block, track, room)


@jit_inner
def _detect_block(
    setting: Setting, block: Array, gain: complex, turn: float, drift: Array, room: Room
) -> None:
    """Leave the probabilities in `room.beliefs`, and the decisions in the first choices."""
    matrices, samples, beliefs, points = room.matrices, room.samples, room.beliefs, setting.points
    choices, sums = room.neighbours.choices, room.neighbours.sums
    _whiten(setting, block, gain, turn, room.raw, samples, room.marks)
    for part in range(len(drift)):
        for column in range(drift.shape[1]):
            matrices[0, part, column] = setting.matrix[part, column] + drift[part, column]
            matrices[1, part, column] = setting.mixing[part, column] + drift[part, column]
    if setting.iterations:
        cancel(matrices[0], points, setting.iterations, samples, room.equations, beliefs)
        weigh(matrices[1], setting.channel, points, samples, room.neighbours, beliefs)
    if len(setting.networks.keep):
        # The networks know the preamble's channel, so what has drifted since is taken away.
        superpose(drift, points, choices, sums)
        for part in range(len(samples)):
            store(load(samples, part) - load(sums, 0, part), room.residual, part)
        if setting.plain:
            beliefs.fill(1 / len(points))
        classify(setting.networks, room.residual, room.start, room.layers, beliefs)
        decide(beliefs, choices)


@jit_inner
def _whiten(
    setting: Setting,
    block: Array,
    gain: complex,
    turn: float,
    raw: Array,
    samples: Array,
    marks: Array,
) -> None:
    """Fill `samples` from `block`, and mark the sound lanes. A dead antenna may hold anything."""
    offset, front_end = setting.offset, setting.front_end
    step = turned(-turn)  # Until the end, `marks` holds the parts of each lane's gain.
    for lane in range(len(block)):
        for part in range(len(offset)):
            raw[part, lane] = block[lane, part] - offset[part]
        marks[0, lane], marks[1, lane], marks[2, lane] = 1, gain.real, gain.imag
        gain *= step
    marks[0, len(block) :] = 0
    sound, real, imaginary = load(marks, 0), load(marks, 1), load(marks, 2)
    for part in range(len(samples)):
        value = fill(0.0)
        for other in range(len(raw)):
            if front_end[part, other]:
                value += load(raw, other) * front_end[part, other]
        store(value, samples, part)
    power = fill(0.0)
    for part in range(0, len(samples), setting.channel.parts):
        along = load(samples, part)
        across = load(samples, part + 1) if setting.channel.parts == 2 else fill(0.0)
        along, across = along * real - across * imaginary, along * imaginary + across * real
        store(across, samples, part + setting.channel.parts - 1)
        store(along, samples, part)
        power += along * along + across * across
    power = power * (1 / len(samples))
    sound *= power < _WILD**2 * setting.power
    for part in range(len(samples)):
        store(where(sound, load(samples, part), 0.0), samples, part)
    store(sound, marks, _SOUND)
    store(where(sound, power, 0.0), marks, _POWER)


@jit_inner
def _misfit(setting: Setting, room: Room, limit: float) -> float:
    """Fill the residual and each lane's misfit. Return their mean, each capped at `limit`."""
    residual, sums, response = room.residual, room.neighbours.sums, setting.channel.response
    linear, misfit = not len(response.curve), fill(0.0)
    superpose(room.matrices[0 if linear else 1], setting.points, room.neighbours.choices, sums)
    for part in range(len(residual)):
        mean = load(sums, 0, part)
        store(load(room.samples, part) - mean if linear else mean, sums, 1, part)
    if not linear:
        curved_likelihood(response, setting.channel.parts, room.samples, sums)
    for part in range(len(residual)):
        error = load(sums, 1, part)
        store(minimum(maximum(error, -setting.reach), setting.reach), residual, part)
        misfit += error * error
    misfit, sound = misfit * (1 / len(residual)), load(room.marks, _SOUND)
    store(misfit, room.marks, _MISFIT)
    return total(minimum(misfit, limit) * sound) / total(sound) if total(sound) else np.inf


@jit_inline
def _update(setting: Setting, block: Array, track: Track, room: Room) -> None:
    """Learn from a block that fits. Through one that does not, coast, and look for the cause."""
    state, marks = track.state, room.marks
    gain, turn, level = state[GAIN], state[TURN].real, state[LEVEL].real
    sound_gain = state[SOUND_GAIN]
    tracking.coast(track)
    sound = total(load(marks, _SOUND))
    power = total(load(marks, _POWER)) / max(sound, 1) / setting.power
    if sound < WIDTH / 2 or power < 1e-12:
        return
    limit = 4 * level + 0.03 * setting.power
    misfit = _misfit(setting, room, 4 * limit)
    trusted = load(marks, _SOUND) * (load(marks, _MISFIT) < limit)
    fits = total(trusted) > 0.6 * sound and power > 0.3
    if fits:
        _learn(setting, track, room, trusted)
        state[LEVEL] = max(level + 0.05 * (misfit - level), setting.level)
    else:
        state[LEVEL] = min(1.01 * level, max(setting.power / 4, setting.level))  # More noise?
    upset = not fits or misfit > 2 * setting.level
    if not upset:
        tracking.mark_sound(track)
    for guess in range(3):
        other_gain, other_turn, drift = gain, turn, track.drift
        if guess == 0 and upset:  # Has a disturbance misled the track?
            other_gain, other_turn, drift = sound_gain, state[SOUND_TURN].real, track.sound_drift
        elif guess == 1 and setting.tracking and not fits:  # Has the gain jumped?
            other_gain = gain / math.sqrt(power)
        elif guess == 2 and setting.online and (upset or state[BLOCKS].real % _CHECK_EVERY == 0):
            drift = room.no_drift  # Has self-training diverged?
        else:
            continue
        _detect_block(setting, block, other_gain, other_turn, drift, room)
        other = _misfit(setting, room, 4 * limit)
        heard = power * abs(other_gain / gain) ** 2 > 0.3
        if heard and other < min(0.7 * misfit, 1.5 * level + setting.power / 100):
            tracking.restart(track, other_gain, other_turn, drift)
            break


@jit_inline
def _learn(setting: Setting, track: Track, room: Room, trusted: Lanes) -> None:
    """Update the track from the `trusted` lanes, the more slowly the more doubtful they are."""
    points, choices, parts = setting.points, room.neighbours.choices, setting.channel.parts
    confidence = _confidence(room.beliefs, choices)
    certainty = total(confidence * trusted) / total(trusted)
    if len(setting.networks.keep) or setting.reach < math.inf:
        trusted *= confidence > (_CONFIDENT if setting.online else 0.0)
    elif setting.online or (parts == 1 and certainty < 0.9):  # A phase is safer with the best.
        for lane in range(WIDTH):
            room.marks[_MISFIT, lane] = (track.state[BLOCKS].real * WIDTH + lane) * _GOLDEN % 1
        draw(room.neighbours, setting.channel.sharpness, load(room.marks, _MISFIT))
        _misfit(setting, room, 0.0)
    if total(trusted) < WIDTH / 4:
        return
    for user in range(len(room.beliefs)):
        point = point_of(points, load(choices, 0, user))
        for part in range(points.shape[1]):
            store(point[part] * trusted, room.decided, user * points.shape[1] + part)
    tracking.correlate(room.residual, room.decided, track.gradients)
    if setting.tracking:
        staleness = track.state[LEVEL].real / (setting.level + 0.02 * setting.power)
        trust = 1.0 if setting.online else min(1.2 / staleness, 1.0) ** 2
        each = setting.iterations > 0 and not setting.online
        tracking.follow_carriers(
            track, room.matrices[0], room.decided, parts, each, trust, certainty
        )
    if setting.online:
        tracking.self_train(track, room.decided, min(certainty / 0.85, 1.0) ** 4)
        tracking.forget(track, 0.05 * max(0.6 - certainty, 0.0))
    if setting.online and setting.tracking:
        tracking.level_out(track, setting.matrix)


@jit_inner
def _confidence(beliefs: Array, choices: Array) -> Lanes:
    """About the probability that all decisions in a lane are right."""
    confidence = fill(1.0)
    for user in range(len(beliefs)):
        for symbol in range(beliefs.shape[1]):
            confidence *= where(load(choices, 0, user) == symbol, load(beliefs, user, symbol), 1.0)
    return confidence
