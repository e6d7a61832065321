"""DeepSIC on a payload: front end, cancellation, neighbours, networks and tracking, in blocks.

Blocks are counted from the start of the payload, and only whole ones change the track. So a
decision needs no later sample, and does not depend on how the payload is cut into calls.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit
from .cancellation import cancel
from .lanes import WIDTH, Lanes, fill, load, minimum, store, total, where
from .neighbours import Neighbourhood, coordinate, decide, moments, superpose, weigh
from .networks import Networks, classify
from .response import Response
from .tracking import BLOCKS, GAIN, LEVEL, TURN, Track, correlate, follow_carriers, self_train

_WILD = 1e3  # A sample this many times the usual size is treated like NaN.
_CHECK_EVERY = 32  # Blocks between comparisons of the self-trained matrix with the preamble's.
_CONFIDENT = 0.6  # Self-training uses vectors that are right with at least this probability.


class Setting(NamedTuple):
    """A model and the detector's options, as the kernels take them.

    Attributes:
        front_end: Gain and whitener, on the real parts of (sample − `offset`).
        level, power: The mean squares of the misfit and of a whitened part, on the pilots.
        parts: 2 for complex samples, else 1.
        iterations: Of the model-based cancellation, or 0 for none.
        plain: Whether the networks start from uniform probabilities.
    """

    offset: Array
    front_end: Array
    matrix: Array
    response: Response
    networks: Networks
    points: Array
    sharpness: float
    level: float
    power: float
    parts: int
    iterations: int
    plain: bool
    tracking: bool
    online: bool


class Room(NamedTuple):
    """Working memory. All but `matrices` have lanes as their last axis.

    Attributes:
        matrices: The linear matrix and the response's index, each with the drift added.
        marks: For each lane: whether it is sound, its misfit, and its power.
    """

    matrices: Array
    raw: Array
    samples: Array
    residual: Array
    decided: Array
    marks: Array
    beliefs: Array
    start: Array
    system: Array
    moments: Array
    layers: Array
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
        _detect_block(setting, block, track.loop[GAIN], track.loop[TURN].real, track.drift, room)
        for lane in range(len(block)):
            if marks[0, lane]:
                for user in range(users):
                    symbols[first + lane, user] = choices[0, user, lane]
                    for symbol in range(order if len(probabilities) else 0):
                        probabilities[first + lane, user, symbol] = beliefs[user, symbol, lane]
        if len(block) == WIDTH and (setting.tracking or setting.online):
            _update(setting, block, track, room)


@jit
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
            matrices[1, part, column] = setting.response.index[part, column] + drift[part, column]
    if setting.iterations:
        cancel(matrices[0], points, setting.iterations, samples, room.system, room.moments, beliefs)
        weigh(
            matrices[1], setting.response, setting.parts, points, setting.sharpness,
            samples, room.neighbours, beliefs,
        )  # fmt: skip
    if len(setting.networks.keep):
        # The networks know the preamble's channel, so what has drifted since is taken away.
        superpose(drift, points, choices, sums)
        for part in range(len(samples)):
            store(load(samples, part) - load(sums, 0, part), room.residual, part)
        if setting.plain:
            beliefs.fill(1 / len(points))
        classify(setting.networks, room.residual, room.start, room.layers, beliefs)
        decide(beliefs, choices)


@jit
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
    step = np.exp(-1j * turn)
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
    for part in range(0, len(samples), setting.parts):
        along = load(samples, part)
        across = load(samples, part + 1) if setting.parts == 2 else fill(0.0)
        along, across = along * real - across * imaginary, along * imaginary + across * real
        store(across, samples, part + setting.parts - 1)
        store(along, samples, part)
        power += along * along + across * across
    power = power * (1 / len(samples))
    sound *= power < _WILD**2 * setting.power
    for part in range(len(samples)):
        store(where(sound, load(samples, part), 0.0), samples, part)
    store(sound, marks, 0)
    store(where(sound, power, 0.0), marks, 2)


@jit
def _misfit(setting: Setting, room: Room, limit: float) -> float:
    """Fill the residual and each lane's misfit. Return their mean, each capped at `limit`."""
    residual, sums, response = room.residual, room.neighbours.sums, setting.response
    superpose(room.matrices[1], setting.points, room.neighbours.choices, sums)
    misfit = fill(0.0)
    for part in range(len(residual)):
        mean = load(sums, 0, part)
        if len(response.curve):
            mean = moments(response, setting.parts, sums, 0, part)[0]
        error = load(room.samples, part) - mean
        store(error, residual, part)
        misfit += error * error
    misfit, sound = misfit * (1 / len(residual)), load(room.marks, 0)
    store(misfit, room.marks, 1)
    return total(minimum(misfit, limit) * sound) / total(sound) if total(sound) else np.inf


@jit
def _update(setting: Setting, block: Array, track: Track, room: Room) -> None:
    """Learn from a block that fits. Through one that does not, coast, and look for the cause."""
    loop, marks, points, decided = track.loop, room.marks, setting.points, room.decided
    gain, turn, level = loop[GAIN], loop[TURN].real, loop[LEVEL].real
    loop[GAIN] *= np.exp(-1j * turn * WIDTH)
    loop[BLOCKS] += 1
    sound = total(load(marks, 0))
    power = total(load(marks, 2)) / max(sound, 1) / setting.power
    if sound < WIDTH / 2 or power < 1e-12:
        return
    limit = 4 * level + 0.03 * setting.power
    misfit = _misfit(setting, room, 4 * limit)
    trusted = load(marks, 0) * (load(marks, 1) < limit)
    fits = total(trusted) > 0.6 * sound and power > 0.3
    if setting.online:
        trusted *= _confidence(room.beliefs, room.neighbours.choices) > _CONFIDENT
    if fits and total(trusted) >= WIDTH / 4:
        for column in range(len(decided)):
            user, part = divmod(column, points.shape[1])
            value = coordinate(points, load(room.neighbours.choices, 0, user), part)
            store(value * trusted, decided, column)
        correlate(room.residual, decided, track.gradients)
        if setting.tracking:
            each = setting.iterations > 0 and not setting.online
            follow_carriers(track, room.matrices[0], decided, setting.parts, each)
        if setting.online:
            self_train(track, decided)
    if fits:
        loop[LEVEL] = max(level + 0.05 * (misfit - level), setting.level)
    else:
        loop[LEVEL] = min(1.01 * level, max(setting.power / 4, setting.level))  # More noise?
    if setting.tracking and not fits:  # Did the gain jump?
        _detect_block(setting, block, gain / np.sqrt(power), turn, track.drift, room)
        other = _misfit(setting, room, 4 * limit)
        if other < min(0.8 * misfit, 1.5 * level + 0.01 * setting.power):
            loop[GAIN] /= np.sqrt(power)
            return
    if setting.online and (not fits or loop[BLOCKS].real % _CHECK_EVERY == 0):  # Did it diverge?
        _detect_block(setting, block, gain, turn, np.zeros_like(track.drift), room)
        if power > 0.3 and _misfit(setting, room, 4 * limit) < min(0.7 * misfit, limit):
            track.drift.fill(0)
            track.velocity.fill(0)


@jit
def _confidence(beliefs: Array, choices: Array) -> Lanes:
    """The probability that all decisions in a lane are right."""
    confidence = fill(1.0)
    for user in range(len(beliefs)):
        for symbol in range(beliefs.shape[1]):
            confidence *= where(load(choices, 0, user) == symbol, load(beliefs, user, symbol), 1.0)
    return confidence
