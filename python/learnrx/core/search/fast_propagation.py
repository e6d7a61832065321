"""Expectation propagation on a stream, window by window.

This is the fast twin of `propagation`, and is tested against it. The unknowns are the symbols' real
parts in the order of time, so HᵀH is banded. Its LDLᵀ factors give the estimate, and the recursion
of Takahashi, Fagan and Chin (1973) its variances. What earlier windows have seen is carried along
as a Gaussian on the symbols that they share with this one, as a Kalman filter would.

A banded matrix has its entry (i, i + j) at [i, j], and zeros to the right for whole tiles.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import by_reference, jit_inner
from ..kernels.vectors import load_tile, store_tile, total
from .propagation import DAMPING, LEAST_VARIANCE, WIDEST

_TILE = 8  # The lanes of a vector along the band.


@by_reference
class Window(NamedTuple):
    """Sample t depends on `band` unknowns, from the unknown `t * stride` on."""

    band: int
    stride: int
    points: Array  # (order, parts).
    spread: float  # The variance of the points.
    design: Array  # H, of shape (samples, antenna parts, band). The caller fills it.
    values: Array  # y, of shape (samples, antenna parts). The caller fills it.
    log_priors: Array  # Shape (symbols, order). The caller fills it.
    beliefs: Array  # The result, of the same shape.
    # The next four fields are banded matrices. Their last column is the right-hand side.
    carried: Array  # The information from earlier windows.
    early: Array  # `carried` plus HᵀH and Hᵀy for the samples of the block.
    whole: Array  # `carried` plus HᵀH and Hᵀy for all samples of the window.
    factor: Array
    covariance: Array  # Entry (i, i + j) is at [i, band + j], for negative j too.
    estimate: Array
    gaussians: Array  # (unknowns, 2): the mean and the variance that stand for each.
    extrinsic: Array  # (unknowns, 2): precision and shift of what the samples say of it.

    @classmethod
    def of(cls, points: Array, users: int, memory: int, parts: int, samples: int) -> "Window":
        stride = users * points.shape[1]
        band, unknowns = memory * stride, (samples + memory) * stride
        rows, width = unknowns + band + _TILE, band + 2 * _TILE
        shapes = [(samples, parts, width), (samples, parts)]
        shapes += [((samples + memory) * users, len(points))] * 2 + [(rows, width)] * 4
        shapes += [(rows, band + width), (rows,), (unknowns, 2), (unknowns, 2)]
        arrays = (np.zeros(shape) for shape in shapes)
        return cls(band, stride, points.astype(float), float(points.var(axis=0).sum()), *arrays)


@jit_inner
def propagate(window: Any, count: int, samples: int, iterations: int) -> None:
    """Fill the beliefs from `samples` samples, of which the first `count` are the block."""
    size, parts = (samples - 1) * window.stride + window.band, window.points.shape[1]
    _copy(window.carried, window.early, size)
    _add_samples(window, window.early, 0, count)
    _copy(window.early, window.whole, size)
    _add_samples(window, window.whole, count, samples)
    for unknown in range(size):
        window.extrinsic[unknown, 0] = window.extrinsic[unknown, 1] = 0
    for iteration in range(iterations + 1):
        if iteration:
            _copy(window.whole, window.factor, size)
            _eliminate(window, size)
            _solve(window, size)
        for symbol in range(size // parts):
            _decode(window, symbol, DAMPING if iteration else 1.0)


@jit_inner
def move_on(window: Any, count: int) -> None:
    """After `propagate`, get ready for a window that starts `count` samples later."""
    done, shared = count * window.stride, window.band - window.stride
    _copy(window.early, window.factor, done + shared)
    _eliminate(window, done)
    _copy(window.factor[done:], window.carried, shared)


@jit_inner
def _copy(source: Array, target: Array, rows: int) -> None:
    for place in range(np.uint64(rows * source.shape[1])):
        target.flat[place] = source.flat[place]


@jit_inner
def _add_samples(window: Any, matrix: Array, first: int, stop: int) -> None:
    design, band, width = window.design, window.band, matrix.shape[1]
    for t in range(first, stop):
        for i in range(band):
            row = t * window.stride + i
            for j in range(0, band - i, _TILE):
                sums = load_tile(matrix, row * width + j, _TILE)
                for part in range(design.shape[1]):
                    place = (t * design.shape[1] + part) * width + i + j
                    sums += load_tile(design, place, _TILE) * design[t, part, i]
                store_tile(sums, matrix, row * width + j)
            for part in range(design.shape[1]):
                matrix[row, width - 1] += design[t, part, i] * window.values[t, part]


@jit_inner
def _eliminate(window: Any, count: int) -> None:
    """Add the first unknowns' Gaussians, and eliminate them. Each diagonal gets its reciprocal."""
    factor, band, width = window.factor, window.band, window.factor.shape[1]
    for i in range(count):
        precision = 1 / window.gaussians[i, 1]
        pivot = 1 / (factor[i, 0] + precision)
        right = factor[i, width - 1] + window.gaussians[i, 0] * precision
        for j in range(1, band - i % window.stride):
            share = factor[i, j] * pivot
            for k in range(0, band - j, _TILE):
                place, own = (i + j) * width + k, load_tile(factor, i * width + j + k, _TILE)
                store_tile(load_tile(factor, place, _TILE) - own * share, factor, place)
            factor[i + j, width - 1] -= share * right
        factor[i, 0], factor[i, width - 1] = pivot, right


@jit_inner
def _solve(window: Any, size: int) -> None:
    """From the factors to the `extrinsic` Gaussians, backwards."""
    factor, covariance, estimate = window.factor, window.covariance, window.estimate
    band, width, wide = window.band, factor.shape[1], covariance.shape[1]
    for i in range(size - 1, -1, -1):
        pivot, reach = factor[i, 0], min(band - i % window.stride, size - i)
        means = variances = 0.0
        for j in range(1, reach, _TILE):
            row = 0.0
            for k in range(1, reach):
                row += load_tile(covariance, (i + k) * wide + band + j - k, _TILE) * factor[i, k]
            row = row * -pivot
            store_tile(row, covariance, i * wide + band + j)
            own = load_tile(factor, i * width + j, _TILE)
            means, variances = (
                means + own * load_tile(estimate, i + j, _TILE),
                variances + own * row,
            )
        for j in range(1, reach):
            covariance[i + j, band - j] = covariance[i, band + j]
        estimate[i] = mean = pivot * (factor[i, width - 1] - total(means))
        covariance[i, band] = variance = pivot * (1 - total(variances))
        own_mean, own_variance = window.gaussians[i, 0], window.gaussians[i, 1]
        window.extrinsic[i, 0] = 1 / variance - 1 / own_variance
        window.extrinsic[i, 1] = mean / variance - own_mean / own_variance


@jit_inner
def _decode(window: Any, symbol: int, damping: float) -> None:
    """Update a symbol's beliefs, and then its Gaussians."""
    points, beliefs, extrinsic = window.points, window.beliefs[symbol], window.extrinsic
    (order, parts), top, mass = points.shape, -np.inf, 0.0
    for point in range(order):
        beliefs[point] = window.log_priors[symbol, point]
        for part in range(parts):
            unknown, x = symbol * parts + part, points[point, part]
            beliefs[point] += x * (extrinsic[unknown, 1] - extrinsic[unknown, 0] * x / 2)
        top = max(top, beliefs[point])
    for point in range(order):
        beliefs[point] = np.exp(np.float32(max(beliefs[point] - top, -60.0)))
        mass += beliefs[point]
    for point in range(order):
        beliefs[point] *= 1 / mass
    for part in range(parts):
        unknown, mean, square = symbol * parts + part, 0.0, 0.0
        for point in range(order):
            mean += beliefs[point] * points[point, part]
            square += beliefs[point] * points[point, part] ** 2
        variance = max(square - mean * mean, LEAST_VARIANCE * window.spread)
        left, gaussian = 1 - variance * extrinsic[unknown, 0], window.gaussians[unknown]
        if damping == 1 or WIDEST * window.spread * left > variance:
            gaussian[0] += damping * (
                (mean - variance * extrinsic[unknown, 1]) / left - gaussian[0]
            )
            gaussian[1] += damping * (variance / left - gaussian[1])
