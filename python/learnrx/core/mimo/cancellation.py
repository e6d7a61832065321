"""Soft interference cancellation for a block of vectors, all users in one matrix inverse."""

from ..arrays import Array
from ..jit import jit
from .lanes import fill, load, maximum, softmax, store

_CERTAINTY = 1e-2  # No variance falls below this share of what the noise alone would leave.


@jit
def cancel(
    matrix: Array,
    points: Array,
    iterations: int,
    samples: Array,
    system: Array,
    moments: Array,
    beliefs: Array,
) -> None:
    """Fill `beliefs` (users, order, lanes) from whitened `samples` (antenna parts, lanes).

    Each real part of a symbol is taken for Gaussian, with the mean and variance that the last
    iteration gave it. Dividing its own prior out of the joint posterior leaves what the paper gets
    by cancelling the others.

    Args:
        matrix: The whitened channel, (antenna parts, user parts).
        points: The constellation's real parts, (order, 1 or 2).
        system: Room for (2, user parts + 1, user parts, lanes).
        moments: Room for (2, user parts, lanes).
    """
    size, (order, parts) = matrix.shape[1], points.shape
    _normal_equations(matrix, samples, system)
    beliefs.fill(1 / order)
    for _ in range(iterations):
        _add_priors(beliefs, points, system, moments)
        _invert(system)
        beliefs.fill(0)
        for row in range(size):
            precision = -1 / load(system, 1, row, row)
            pull = load(system, 1, size, row) * precision - load(moments, 0, row)
            curvature = (precision - load(moments, 1, row)) * 0.5
            user, part = row // parts, row % parts
            for symbol in range(order):
                point = points[symbol, part]
                score = load(beliefs, user, symbol) + (pull - curvature * point) * point
                store(score, beliefs, user, symbol)
        softmax(beliefs)


@jit
def _normal_equations(matrix: Array, samples: Array, system: Array) -> None:
    """Put the lower triangle of HᵀH in `system[0]`, and Hᵀy in the row below it."""
    antennas, size = matrix.shape
    for row in range(size):
        for column in range(row + 1):
            product = matrix[0, row] * matrix[0, column]
            for antenna in range(1, antennas):
                product += matrix[antenna, row] * matrix[antenna, column]
            store(product, system, 0, row, column)
        filtered = fill(0.0)
        for antenna in range(antennas):
            filtered += load(samples, antenna) * matrix[antenna, row]
        store(filtered, system, 0, size, row)


@jit
def _add_priors(beliefs: Array, points: Array, system: Array, moments: Array) -> None:
    """Make `system[1]` the posterior's equations. `moments` gets mean/variance and 1/variance."""
    size, (order, parts) = moments.shape[1], points.shape
    for row in range(size):
        user, part = row // parts, row % parts
        mean, variance = fill(0.0), fill(0.0)
        for symbol in range(order):
            mean += load(beliefs, user, symbol) * points[symbol, part]
        for symbol in range(order):
            distance = mean - points[symbol, part]
            variance += load(beliefs, user, symbol) * distance * distance
        strength = load(system, 0, row, row)
        precision = 1 / maximum(variance, _CERTAINTY / (strength + 1 / _widest(points)))
        store(mean * precision, moments, 0, row)
        store(precision, moments, 1, row)
        for column in range(row):
            store(load(system, 0, row, column), system, 1, row, column)
        store(strength + precision, system, 1, row, row)
        store(load(system, 0, size, row) + mean * precision, system, 1, size, row)


@jit
def _widest(points: Array) -> float:
    """A squared distance of the constellation's own size."""
    return (points[0, 0] - points[1, 0]) ** 2 + (points[0, -1] - points[1, -1]) ** 2


@jit
def _invert(system: Array) -> None:
    """Sweep the triangle A with the row b below it into −A⁻¹ and A⁻¹b, in `system[1]`."""
    size = system.shape[2]
    for step in range(size):
        scale = 1 / load(system, 1, step, step)
        for row in range(size + 1):
            if row != step:
                factor = load(system, 1, max(row, step), min(row, step)) * scale
                for column in range(min(row + 1, step)):
                    change = factor * load(system, 1, step, column)
                    store(load(system, 1, row, column) - change, system, 1, row, column)
                for column in range(step + 1, min(row + 1, size)):
                    change = factor * load(system, 1, column, step)
                    store(load(system, 1, row, column) - change, system, 1, row, column)
        for row in range(size + 1):
            high, low = max(row, step), min(row, step)
            store(load(system, 1, high, low) * scale, system, 1, high, low)
        store(0 - scale, system, 1, step, step)
