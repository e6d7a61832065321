"""Following the channel through a payload, from the decisions on each block of vectors."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit_inner
from .lanes import WIDTH, fill, load, total

# The entries of `Track.state`.
GAIN, TURN, SOUND_GAIN, SOUND_TURN, FIRST_TURN, LEVEL, STEP, BLOCKS = range(8)

_SLOWEST, _FASTEST = 0.015, 0.7  # The share of an error that a loop corrects in one block.


class Track(NamedTuple):
    """What has changed since the preamble.

    Attributes:
        state: The complex gain at the start of the block and the carrier's turn a symbol; both as
            of the last block that fitted well; the preamble's turn; the usual misfit; the step of
            the self-training; and a count of blocks.
        loops: The speed and the last error of the loop for each user's phase, then of those for the
            common phase and gain.
        user_turns: How far each user's carrier turns in a block, beside the common one.
        drift: What is added to the whitened matrix.
        velocity: How self-training expects that to change in a block.
        gradients: Of the log-likelihood in the matrix, for this block and the one before.
        sound_drift: `drift` as of the last block that fitted well.
    """

    state: Array
    loops: Array
    user_turns: Array
    drift: Array
    velocity: Array
    gradients: Array
    sound_drift: Array


def new_track(users: int, shape: tuple[int, ...], turn: float, level: float) -> Track:
    return Track(
        state=np.array([1.0, turn, 1.0, turn, turn, level, 0.25, 0], complex),
        loops=np.array([[0.03, 0.0]] * users + [[0.1, 0.0], [0.05, 0.0]]),
        user_turns=np.zeros(users),
        drift=np.zeros(shape),
        velocity=np.zeros(shape),
        gradients=np.zeros((2, *shape)),
        sound_drift=np.zeros(shape),
    )


@jit_inner
def coast(track: Track) -> None:
    """Move on by one block."""
    track.state[GAIN] *= turned(-track.state[TURN].real * WIDTH)
    track.state[SOUND_GAIN] *= turned(-track.state[SOUND_TURN].real * WIDTH)
    track.state[BLOCKS] += 1


@jit_inner
def mark_sound(track: Track) -> None:
    """Remember the track, to come back to it if a disturbance leads it astray."""
    track.state[SOUND_GAIN], track.state[SOUND_TURN] = track.state[GAIN], track.state[TURN]
    for part in range(len(track.drift)):
        for column in range(track.drift.shape[1]):
            track.sound_drift[part, column] = track.drift[part, column]


@jit_inner
def restart(track: Track, gain: complex, turn: float, drift: Array) -> None:
    """Go on from these values for the block that has just passed, with no momentum."""
    track.state[GAIN], track.state[TURN] = gain * turned(-turn * WIDTH), turn
    for user in range(len(track.user_turns)):
        track.user_turns[user] = 0
    for part in range(len(drift)):
        for column in range(drift.shape[1]):
            track.drift[part, column], track.velocity[part, column] = drift[part, column], 0


@jit_inner
def correlate(residual: Array, decided: Array, gradients: Array) -> None:
    """Put the sum of residual × decided point over the block in `gradients[0]`."""
    for antenna in range(len(residual)):
        error = load(residual, antenna)
        for column in range(len(decided)):
            gradients[0, antenna, column] = total(error * load(decided, column))


@jit_inner
def follow_carriers(
    track: Track,
    matrix: Array,
    decided: Array,
    parts: int,
    each: bool,
    trust: float,
    certainty: float,
) -> None:
    """One step of the loops for the common gain and phase and, with `each`, every user's phase.

    Args:
        matrix: The whitened channel with its drift.
        decided: The real parts of the decided points, and zero in lanes that are not trusted.
        parts: 2 for complex samples, else 1.
        trust: Below 1 where the model has gone stale.
        certainty: The share of vectors that are right. A fast loop would slip where it is low.
    """
    state, loops, user_turns, drift, _, gradients, _ = track
    users = len(user_turns)
    columns = len(decided) // users
    common = _gain_error(matrix, gradients[0], decided, parts, range(len(decided)))
    care = min(certainty / 0.85, 1.0) ** 2
    speed = trust * care * _speed(loops, users, common.imag)
    growth = trust * care * _speed(loops, users + 1, common.real) * min(max(common.real, -0.5), 0.5)
    state[GAIN] *= math.exp(-growth) * turned(-speed * common.imag)
    state[TURN] += care * speed * speed / 4 * common.imag / WIDTH
    doubt = 0.1 * (1 - trust)  # A frequency learned from a stale channel would spin on for ever.
    state[TURN] += doubt * (state[FIRST_TURN] - state[TURN])
    for user in range(users if each and parts == 2 else 0):
        own = range(user * columns, (user + 1) * columns)
        error = (_gain_error(matrix, gradients[0], decided, parts, own) - common).imag
        speed = trust * care**4 * _speed(loops, user, error)
        user_turns[user] += care * speed * speed / 4 * error - doubt * user_turns[user]
        change = turned(speed * error + user_turns[user]) - 1
        for column in own:
            for part in range(0, len(matrix), 2):
                moved = change * complex(matrix[part, column], matrix[part + 1, column])
                drift[part, column] += moved.real
                drift[part + 1, column] += moved.imag


@jit_inner
def level_out(track: Track, matrix: Array) -> None:
    """Hand a little of what self-training found of a common gain over to the gain."""
    drift, now, before = track.drift, 1e-20, 1e-20
    for part in range(len(matrix)):
        for column in range(matrix.shape[1]):
            now += (matrix[part, column] + drift[part, column]) ** 2
            before += matrix[part, column] ** 2
    factor = (before / now) ** 0.02
    track.state[GAIN] *= factor
    for part in range(len(matrix)):
        for column in range(matrix.shape[1]):
            drift[part, column] += (factor - 1) * (matrix[part, column] + drift[part, column])


@jit_inner
def self_train(track: Track, decided: Array, trust: float) -> None:
    """Move the matrix part of the way to the best fit along its gradient, and learn its velocity.

    The step grows while successive gradients agree, as they do when it lags behind the channel.
    """
    state, _, _, drift, velocity, gradients, _ = track
    size, size_before, agreement, effect = 0.0, 0.0, 0.0, fill(1e-20)
    for part in range(len(drift)):
        change = fill(0.0)
        for column in range(len(decided)):
            now, before = gradients[0, part, column], gradients[1, part, column]
            size, size_before = size + now * now, size_before + before * before
            agreement += now * before
            change += load(decided, column) * now
        effect += change * change
    step = state[STEP].real * math.exp(agreement / math.sqrt(size * size_before + 1e-20) - 0.02)
    state[STEP] = step = min(max(step, _SLOWEST), _FASTEST)
    reach = trust * size / total(effect)
    for part in range(len(drift)):
        for column in range(len(decided)):
            gradients[1, part, column] = gradients[0, part, column]
            move = step * reach * gradients[0, part, column]
            velocity[part, column] = 0.99 * velocity[part, column] + trust * step / 4 * move
            drift[part, column] += move + velocity[part, column]


@jit_inner
def forget(track: Track, share: float) -> None:
    """Go that share of the way back to the preamble's matrix."""
    for part in range(len(track.drift)):
        for column in range(track.drift.shape[1]):
            track.drift[part, column] *= 1 - share
            track.velocity[part, column] *= 1 - share


@jit_inner
def turned(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@jit_inner
def _speed(loops: Array, loop: int, error: float) -> float:
    """A loop speeds up while its errors keep their sign, and slows down while they are noise."""
    factor = 1.25 if error * loops[loop, 1] > 0 else 0.66
    loops[loop, 0], loops[loop, 1] = min(max(loops[loop, 0] * factor, _SLOWEST), 0.5), error
    return loops[loop, 0]


@jit_inner
def _gain_error(
    matrix: Array, gradient: Array, decided: Array, parts: int, columns: range
) -> complex:
    """How much stronger than expected the signal of these columns came, as a share."""
    along, across, energy = 0.0, 0.0, fill(1e-20)
    for part in range(len(matrix)):
        signal = fill(0.0)
        for column in columns:
            signal += load(decided, column) * matrix[part, column]
            along += gradient[part, column] * matrix[part, column]
            if parts == 2:
                across += gradient[part, column] * matrix[part ^ 1, column] * (part % 2 * 2 - 1)
        energy += signal * signal
    return complex(along / total(energy), across / total(energy))
