"""Soft interference cancellation for a block of vectors, all users in one factorisation."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit_inner
from . import lanes
from .lanes import fill, load, maximum, softmax, store

_CERTAINTY = 1e-2  # No variance falls below this share of what the noise alone would leave.
_MATCHED, _PULL, _PRECISION, _PIVOT, _SCRATCH = range(5)


class Equations(NamedTuple):
    """Room for the posterior of the users' real parts.

    Attributes:
        gram: HᵀH, which all lanes share.
        factor: L in HᵀH + prior precisions = LDLᵀ, and the half-solved right side below it.
        vectors: Hᵀy, the priors' mean/variance and 1/variance, 1/D, and scratch.
    """

    gram: Array
    factor: Array
    vectors: Array


def equations(size: int) -> Equations:
    gram = np.zeros((size, size), np.float32)
    return Equations(gram, lanes.zeros(size + 1, size), lanes.zeros(5, size))


@jit_inner
def cancel(
    matrix: Array, points: Array, iterations: int, samples: Array, room: Equations, beliefs: Array
) -> None:
    """Fill `beliefs` (users, order, lanes) from whitened `samples` (antenna parts, lanes).

    Each real part of a symbol is taken for Gaussian, with the mean and variance that the last
    iteration gave it. Dividing its own prior out of the joint posterior leaves what the paper gets
    by cancelling the others.

    Args:
        matrix: The whitened channel, (antenna parts, user parts).
        points: The constellation's real parts, (order, 1 or 2).
    """
    gram, factor, vectors = room
    (antennas, size), (order, parts) = matrix.shape, points.shape
    for row in range(size):
        for column in range(row + 1):
            product = np.float32(0)
            for antenna in range(antennas):
                product += matrix[antenna, row] * matrix[antenna, column]
            gram[row, column] = product
        matched = fill(0.0)
        for antenna in range(antennas):
            matched += load(samples, antenna) * matrix[antenna, row]
        store(matched, vectors, _MATCHED, row)
        for symbol in range(order):
            store(1 / order, beliefs, row // parts, symbol)
    for _ in range(iterations):
        _set_priors(beliefs, points, gram, vectors)
        _factorise(gram, factor, vectors)
        _score(factor, vectors, points, beliefs)
        softmax(beliefs)


@jit_inner
def _set_priors(beliefs: Array, points: Array, gram: Array, vectors: Array) -> None:
    order, parts = points.shape
    spacing = (points[0, 0] - points[1, 0]) ** 2 + (points[0, -1] - points[1, -1]) ** 2
    for user in range(len(beliefs)):
        for part in range(parts):
            row, mean, variance = user * parts + part, fill(0.0), fill(0.0)
            for symbol in range(order):
                mean += load(beliefs, user, symbol) * points[symbol, part]
            for symbol in range(order):
                distance = mean - points[symbol, part]
                variance += load(beliefs, user, symbol) * distance * distance
            precision = 1 / maximum(variance, _CERTAINTY / (gram[row, row] + 1 / spacing))
            store(mean * precision, vectors, _PULL, row)
            store(precision, vectors, _PRECISION, row)


@jit_inner
def _factorise(gram: Array, factor: Array, vectors: Array) -> None:
    size = len(gram)
    for row in range(size + 1):
        pivot = fill(0.0)
        for column in range(row):
            if row < size:
                value = fill(gram[row, column])
            else:
                value = load(vectors, _MATCHED, column) + load(vectors, _PULL, column)
            for k in range(column):
                value -= load(vectors, _SCRATCH, k) * load(factor, column, k)
            scaled = value * load(vectors, _PIVOT, column)
            store(value, vectors, _SCRATCH, column)
            store(scaled, factor, row, column)
            pivot -= value * scaled
        if row < size:
            pivot = maximum(pivot + gram[row, row], 0.0) + load(vectors, _PRECISION, row)
            store(1 / pivot, vectors, _PIVOT, row)


@jit_inner
def _score(factor: Array, vectors: Array, points: Array, beliefs: Array) -> None:
    """Each part's posterior mean and variance come from its column of L⁻¹, and give the logits."""
    size, (order, parts) = factor.shape[1], points.shape
    for user in range(len(beliefs)):
        for part in range(parts):
            column = user * parts + part
            mean, variance = load(factor, size, column), load(vectors, _PIVOT, column)
            for row in range(column + 1, size):
                value = 0 - load(factor, row, column)
                for k in range(column + 1, row):
                    value -= load(factor, row, k) * load(vectors, _SCRATCH, k)
                store(value, vectors, _SCRATCH, row)
                mean += value * load(factor, size, row)
                variance += value * value * load(vectors, _PIVOT, row)
            precision = 1 / variance
            pull = mean * precision - load(vectors, _PULL, column)
            curvature = (precision - load(vectors, _PRECISION, column)) * 0.5
            for symbol in range(order):
                point = points[symbol, part]
                before = load(beliefs, user, symbol) if part else fill(0.0)
                store(before + (pull - curvature * point) * point, beliefs, user, symbol)
