"""Following the channel through a payload, from the decisions on each block of vectors."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit
from .lanes import WIDTH, fill, load, total

GAIN, TURN, LEVEL, STEP, BLOCKS = range(5)  # The entries of `Track.loop`.

_SLOWEST, _FASTEST = 0.02, 0.7  # The share of an error that a loop corrects in one block.


class Track(NamedTuple):
    """What has changed since the preamble.

    Attributes:
        loop: The complex gain at the start of the block, the carrier's turn a symbol, the usual
            misfit, the step of the self-training, and the number of blocks so far.
        user_turns: How far each user's carrier turns in a block, beside the common one.
        drift: What is added to the whitened matrix.
        velocity: How self-training expects that to change in a block.
        gradients: Of the log-likelihood in the matrix, for this block and the one before.
    """

    loop: Array
    user_turns: Array
    drift: Array
    velocity: Array
    gradients: Array


def new_track(users: int, shape: tuple[int, ...], turn: float, level: float) -> Track:
    loop = np.array([1.0, turn, level, 0.1, 0], complex)
    return Track(loop, np.zeros(users), np.zeros(shape), np.zeros(shape), np.zeros((2, *shape)))


@jit
def correlate(residual: Array, decided: Array, gradients: Array) -> None:
    """Put the sum of residual × decided point over the block in `gradients[0]`."""
    for antenna in range(len(residual)):
        error = load(residual, antenna)
        for column in range(len(decided)):
            gradients[0, antenna, column] = total(error * load(decided, column))


@jit
def follow_carriers(track: Track, matrix: Array, decided: Array, parts: int, each: bool) -> None:
    """One step of the loops for the common gain and phase and, with `each`, every user's phase.

    A loop is the faster, the more a block tells it.

    Args:
        matrix: The whitened channel with its drift.
        decided: The real parts of the decided points, and zero in lanes that are not trusted.
        parts: 2 for complex samples, else 1.
    """
    loop, user_turns, drift, _, gradients = track
    users, level = len(user_turns), loop[LEVEL].real
    columns = len(decided) // users
    errors, energies = np.zeros(users, np.complex128), np.full(users, 1e-20)
    for column in range(len(decided)):
        user, strength = column // columns, 0.0
        for part in range(len(matrix)):
            weight, gradient = matrix[part, column], gradients[0, part, column]
            across = 0.0 if parts == 1 else (part % 2 * 2 - 1) * matrix[part ^ 1, column]
            errors[user] += complex(weight * gradient, across * gradient)
            strength += weight * weight
        energies[user] += strength * total(load(decided, column) * load(decided, column))
    energy = 1e-20
    for part in range(len(matrix)):  # The users' signals add coherently where points have a mean.
        signal = fill(0.0)
        for column in range(len(decided)):
            signal += load(decided, column) * matrix[part, column]
        energy += total(signal * signal)
    common = errors.sum() / max(energy, energies.sum())
    speed = min(max(0.008 * np.sqrt(energy / level), _SLOWEST), 0.5)
    loop[GAIN] *= np.exp(-speed * complex(min(max(common.real, -0.5), 0.5) / 2, common.imag))
    loop[TURN] += speed**2 / 4 * common.imag / WIDTH
    if parts == 1 or not each:
        return
    for user in range(users):
        error = errors[user].imag / energies[user] - common.imag
        speed = min(0.004 * np.sqrt(energies[user] / level), 0.25)
        user_turns[user] += speed**2 / 4 * error
        change = np.exp(1j * (speed * error + user_turns[user])) - 1
        for column in range(user * columns, (user + 1) * columns):
            for part in range(0, len(matrix), 2):
                moved = change * complex(matrix[part, column], matrix[part + 1, column])
                drift[part, column] += moved.real
                drift[part + 1, column] += moved.imag


@jit
def self_train(track: Track, decided: Array) -> None:
    """Move the matrix part of the way to the best fit along its gradient, and learn its velocity.

    The step grows while successive gradients agree, as they do when it lags behind the channel.
    """
    loop, _, drift, velocity, gradients = track
    gradient, previous = gradients[0], gradients[1]
    size, effect = np.sum(gradient**2), 1e-20
    for part in range(len(gradient)):
        change = fill(0.0)
        for column in range(len(decided)):
            change += load(decided, column) * gradient[part, column]
        effect += total(change * change)
    agreement = np.sum(gradient * previous) / np.sqrt(size * np.sum(previous**2) + 1e-20)
    step = min(max(loop[STEP].real * np.exp(agreement), _SLOWEST), _FASTEST)
    loop[STEP] = step
    velocity *= 0.99
    velocity += step**2 / 4 * size / effect * gradient
    drift += step * size / effect * gradient + velocity
    previous[:] = gradient
