"""Soft interference cancellation with a received vector in each lane.

This is the fast twin of `soft_cancellation`, and is tested against it. One factorisation serves
all users: each symbol is taken for Gaussian, with the mean and covariance of its beliefs, and a
user's own Gaussian is divided out of the joint posterior again. What remains is (14).
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..kernels import by_reference, jit, jit_inner
from ..kernels.vectors import WIDTH, load, maximum, store, zeros
from .beliefs import decide, read_priors, softmax, write_outputs

Channel = tuple[Array, Array, int]  # The matrix, points and iterations of `soft_cancellation`.


@by_reference
class Equations(NamedTuple):
    """Workspace for the Gaussian posterior of the users' real parts x, in either precision."""

    # The floor on a symbol's variance, relative to what noise alone would leave. Dividing out a
    # narrower prior would lose digits.
    least_variance: float
    gram: Array  # HᵀH, which all lanes share. All further fields have lanes as their last axis.
    matched: Array  # Hᵀy.
    precisions: Array  # Each part's row of its user's inverse covariance, Λ.
    shifts: Array  # Λ·E[x].
    factor: Array  # L in HᵀH + Λ = LDLᵀ and, as its last row, D⁻¹L⁻¹(Hᵀy + Λ·E[x]).
    pivots: Array  # D⁻¹.
    columns: Array  # One user's columns of L⁻¹.

    @classmethod
    def of(cls, size: int, dtype: Any) -> "Equations":
        shapes = [(size,), (size, 2), (size,), (size + 1, size), (size,), (2, size)]
        least = 1e-2 if dtype == np.float32 else 1e-7
        arrays = (zeros(*shape, dtype=dtype) for shape in shapes)
        return cls(least, np.zeros((size, size), dtype), *arrays)


@jit
def cancel_all(
    channel: Channel, equations: Equations, samples: Array, log_priors: Array, outputs: Any
) -> None:
    """`cancel` for whitened `samples` (n, antenna parts), in double precision.

    The outputs for a vector that is not finite stay as they are.
    """
    matrix, points, _ = channel
    shape = (matrix.shape[1] // points.shape[1], len(points), WIDTH)
    block, valid = np.zeros((len(matrix), WIDTH)), np.empty(WIDTH)
    priors, beliefs, decisions = np.zeros(shape), np.empty(shape), np.zeros(shape[::2])
    for first in range(0, len(samples), WIDTH):
        count = min(WIDTH, len(samples) - first)
        for lane in range(count):
            valid[lane] = 1
            for part in range(len(matrix)):
                block[part, lane] = samples[first + lane, part]
                valid[lane] *= np.isfinite(block[part, lane])
        if len(log_priors):
            read_priors(log_priors[first : first + count], priors)
        cancel(channel, equations, block, priors, beliefs)
        decide(beliefs, decisions)
        write_outputs(beliefs, decisions, valid[:count], first, outputs)


@jit_inner
def cancel(
    channel: Channel, equations: Equations, samples: Array, log_priors: Array, beliefs: Array
) -> None:
    """Fill `beliefs` (users, order, lanes) from whitened `samples` (antenna parts, lanes)."""
    matrix, points, iterations = channel
    antennas, size = matrix.shape
    for row in range(size):
        for column in range(row + 1):
            equations.gram[row, column] = 0
            for antenna in range(antennas):
                equations.gram[row, column] += matrix[antenna, row] * matrix[antenna, column]
        matched = 0.0
        for antenna in range(antennas):
            matched += load(samples, antenna) * matrix[antenna, row]
        store(matched, equations.matched, row)
    softmax(log_priors, beliefs)
    for _ in range(iterations):
        _fit_gaussians(equations, points, beliefs)
        _factorise(equations, points.shape[1])
        _decode(equations, points, log_priors, beliefs)
        softmax(beliefs, beliefs)


@jit_inner
def _fit_gaussians(equations: Equations, points: Array, beliefs: Array) -> None:
    """Step 3. Of a real point, y is 0."""
    order, parts = points.shape
    spacing = (points[0, 0] - points[1, 0]) ** 2 + (points[0, -1] - points[1, -1]) ** 2
    for user in range(len(beliefs)):
        row, x, y, xx, xy, yy = user * parts, 0.0, 0.0, 0.0, 0.0, 0.0
        for symbol in range(order):
            x += load(beliefs, user, symbol) * points[symbol, 0]
            y += load(beliefs, user, symbol) * (points[symbol, -1] * (parts - 1))
        for symbol in range(order):
            belief = load(beliefs, user, symbol)
            off_x, off_y = x - points[symbol, 0], y - points[symbol, -1] * (parts - 1)
            xx += belief * off_x * off_x
            xy += belief * off_x * off_y
            yy += belief * off_y * off_y
        least = equations.least_variance / (equations.gram[row, row] + 1 / spacing)
        # Between two points the covariance is singular, and rounding must not make it negative.
        determinant = maximum(xx * yy - xy * xy, 0.0) + (xx + yy + least) * least
        scale = 1 / determinant
        xx, xy, yy = (yy + least) * scale, -xy * scale, (xx + least) * scale
        store(xx, equations.precisions, row, 0)
        store(xx * x + xy * y, equations.shifts, row)
        if parts == 2:
            store(xy, equations.precisions, row + 1, 0)
            store(yy, equations.precisions, row + 1, 1)
            store(xy * x + yy * y, equations.shifts, row + 1)


@jit_inner
def _factorise(equations: Equations, parts: int) -> None:
    gram, factor, scaled = equations.gram, equations.factor, equations.columns
    size = len(gram)
    for row in range(size + 1):
        pivot, own = 0.0, row % parts
        for column in range(row):
            value = gram[min(row, size - 1), column]
            if row == size:
                value = load(equations.matched, column) + load(equations.shifts, column)
            elif column == row - own:
                value += load(equations.precisions, row, 0)
            for k in range(column):
                value -= load(scaled, 0, k) * load(factor, column, k)
            entry = value * load(equations.pivots, column)
            store(value, scaled, 0, column)
            store(entry, factor, row, column)
            pivot -= value * entry
        if row < size:
            pivot += load(equations.precisions, row, own) + gram[row, row]
            store(1 / maximum(pivot, TINY), equations.pivots, row)


@jit_inner
def _decode(equations: Equations, points: Array, log_priors: Array, beliefs: Array) -> None:
    """Steps 4 and 5, as logits. A user's posterior comes from its columns of L⁻¹."""
    factor, columns, precisions = equations.factor, equations.columns, equations.precisions
    size, (order, parts) = factor.shape[1], points.shape
    for user in range(len(beliefs)):
        first, x, y, xx, xy, yy = user * parts, 0.0, 0.0, 0.0, 0.0, 2.0 - parts
        for row in range(first, size):
            along, across = 1.0 * (row == first), 1.0 * (row == first + 1 and parts == 2)
            for k in range(first, row):
                along -= load(factor, row, k) * load(columns, 0, k)
                if parts == 2:
                    across -= load(factor, row, k) * load(columns, 1, k)
            store(along, columns, 0, row)
            store(across, columns, 1, row)
            solved, pivot = load(factor, size, row), load(equations.pivots, row)
            x, y = x + along * solved, y + across * solved
            xx, xy = xx + along * along * pivot, xy + along * across * pivot
            yy += across * across * pivot
        scale = 1 / (xx * yy - xy * xy)
        xx, xy, yy = yy * scale, -xy * scale, xx * scale
        x, y = xx * x + xy * y - load(equations.shifts, first), xy * x + yy * y
        xx -= load(precisions, first, 0)
        if parts == 2:
            y -= load(equations.shifts, first + 1)
            xy, yy = xy - load(precisions, first + 1, 0), yy - load(precisions, first + 1, 1)
        for symbol in range(order):
            a, b = points[symbol, 0], points[symbol, -1] * (parts - 1)
            logit = x * a + y * b - xx * (a * a / 2) - xy * (a * b) - yy * (b * b / 2)
            store(logit + load(log_priors, user, symbol), beliefs, user, symbol)
