"""Tracking the channel itself: every tap for online training, or else each user's own phase."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..kernels import by_reference, jit_inner
from ..kernels.vectors import WIDTH, load, store, total
from .errors import Reference
from .filter import Equalised
from .loops import correct


@by_reference
class Taps(NamedTuple):
    """The channel matrix, from the real parts of a branch's points to those of its sample."""

    matrix: Array  # Without its drift. Only the users' phases need its values.
    regressors: Array  # The points' real parts for each symbol of a block. The decoder fills them.
    gradient: Array  # The sum of residual times regressor, shaped like the matrix.
    point_power: float  # The mean square of a regressor.
    unit: float  # A tap that alone would give one part its share of the signal.
    online: bool = True
    users: int = 0  # The number of users whose phases are tracked separately, unless `online`.

    @classmethod
    def of(
        cls, matrix: Array, signal: Equalised, reference: Reference, point_power: float
    ) -> "Taps":
        regressors = np.zeros((matrix.shape[1], len(signal.trust)), np.float32)
        unit = math.sqrt(reference.signal / len(matrix) / point_power)
        return cls(matrix, regressors, np.zeros(matrix.shape), point_power, unit)


@jit_inner
def correct_taps(taps: Taps, tracker: Any, signal: Equalised, count: int, noise: float) -> None:
    """Update the loops for taps or users' phases, from the residual that earlier loops leave."""
    quantities, tones, parts = tracker.quantities, len(tracker.state.tones), len(taps.matrix)
    loops, own = tracker.loops[3 + tones :], quantities[2 + parts + 2 * tones :]
    size, effect = 0.0, TINY
    for part in range(parts if len(loops) else 0):
        offset = quantities[2 + part].change * taps.unit * math.sqrt(taps.point_power)
        for t in range(0, count, WIDTH):
            taken = load(signal.expected, part, t) * quantities[1].change + offset
            if len(signal.quadrature):
                taken += load(signal.quadrature, part, t) * quantities[0].change
            left = load(signal.residual, part, t) - taken * load(signal.inliers, t)
            store(left, signal.residual, part, t)
        for column in range(len(taps.regressors)):
            products = 0.0
            for t in range(0, count, WIDTH):
                products += load(signal.residual, part, t) * load(taps.regressors, column, t)
            taps.gradient[part, column] = total(products)
            size += taps.gradient[part, column] ** 2
        for t in range(0, count if taps.online else 0, WIDTH):
            change = 0.0
            for column in range(len(taps.regressors)):
                change += load(taps.regressors, column, t) * taps.gradient[part, column]
            effect += change * change * load(signal.inliers, t)
    if taps.online:  # The best step along the gradient: unlike a fixed one, it is always stable.
        step = size / total(effect) / taps.unit
        for index in range(len(own)):
            own[index].measured = step * taps.gradient.flat[index]
        correct(loops[0], quantities, noise * step / taps.unit + TINY)
        return
    for user in range(taps.users):
        slope, information, drift = 0.0, TINY, tracker.state.drift[0]
        for column in _columns(taps, user):
            for part in range(0, parts, 2):
                tap = _entry(taps.matrix, part, column) + _entry(drift, part, column)
                slope += (_entry(taps.gradient, part, column) * tap.conjugate()).imag
                information += (
                    (tap.real**2 + tap.imag**2) * taps.point_power * signal.errors[0].inliers
                )
        own[user].measured = slope / information
        correct(loops[user], quantities, noise / information)


@jit_inner
def move_taps(taps: Taps, quantities: Array, drift: Array, ahead: float) -> None:
    """Add to `drift` what the loops have found, and what they expect in the next symbols."""
    for index in range(len(quantities)):
        change = quantities[index].change + quantities[index].trend * ahead
        if taps.online:
            drift.flat[index] += change * taps.unit
            continue
        factor = cmath.exp(1j * change) - 1
        for column in _columns(taps, index):
            for part in range(0, len(drift), 2):
                move = factor * (_entry(taps.matrix, part, column) + _entry(drift, part, column))
                drift[part, column] += move.real
                drift[part + 1, column] += move.imag


@jit_inner
def _columns(taps: Taps, user: int) -> range:
    width = taps.matrix.shape[1] // taps.users
    return range(user * width, (user + 1) * width)


@jit_inner
def _entry(matrix: Array, part: int, column: int) -> complex:
    return complex(matrix[part, column], matrix[part + 1, column])
