"""Distortion that comes after the noise, as in a converter that clips or quantises.

Whatever rising function an antenna applies, its sample tells only in which interval the noisy
signal lay. So samples are sorted into bins, and the signal at each bin's edges is learned.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Array

EDGES = 63
FAR = 1e4  # The threshold of an edge that no sample reaches.

_PILOTS_IN_A_BIN = 16
_MARGIN = 0.06  # Of the swing. A rail's bin is this wide, so that an error in gain leaves it there.
_STEPS = 20
_GRID = 256


class Levels(NamedTuple):
    """For each real part of the whitened samples.

    A sample is above `edges[i]` when scale · (mixing @ points) + noise of variance 1 is above
    `thresholds[i]`.
    """

    mixing: Array
    scale: Array
    edges: Array
    thresholds: Array


def level_shapes(rows: int, columns: int) -> list[tuple[int, ...]]:
    """The shapes of the fields of `Levels` that go with a matrix of this shape."""
    return [(rows, columns), (rows,), (rows, EDGES), (rows, EDGES)]


NO_LEVELS = Levels(*map(np.zeros, level_shapes(0, 0)))


def fit_levels(matrix: Array, sent: Array, whitened: Array) -> Levels:
    """Fit every antenna part by expectation-maximisation, starting from the linear `matrix`."""
    mixing, scale = matrix.copy(), np.zeros(len(matrix))
    edges, thresholds = np.full((2, len(matrix), EDGES), FAR)
    centre = sent.mean(axis=0)
    centred = sent - centre
    solver = np.linalg.pinv(centred)
    for part, samples in enumerate(whitened.T):
        found = _edges(samples)
        if not len(found):
            continue
        bins = np.searchsorted(found, samples)
        weights, limits = _fit_probit(matrix[part], centred, solver, bins, len(found))
        scale[part] = np.linalg.norm(weights) / (np.linalg.norm(matrix[part]) + 1e-9)
        mixing[part] = weights / max(scale[part], 1e-9)
        edges[part, : len(found)], thresholds[part, : len(found)] = found, limits + weights @ centre
    return Levels(mixing, scale, edges, thresholds)


def _edges(samples: Array) -> Array:
    """Bins about equally full, and one of its own for each value that comes often."""
    values, counts = np.unique(samples, return_counts=True)
    bins = min(max(len(samples) // _PILOTS_IN_A_BIN, 2), EDGES + 1)
    rank = np.cumsum(counts) - counts / 2
    edges = ((values[1:] + values[:-1]) / 2)[np.diff(rank * bins // len(samples)) > 0]
    for rail in values[counts > max(len(samples) / bins, 2)]:
        margin = _MARGIN * samples.std()
        near = np.abs(edges - rail) < margin
        if len(values) > bins:
            edges[near] = rail + margin * np.sign(edges[near] - rail)
    return np.unique(edges)


def _fit_probit(
    weights: Array, sent: Array, solver: Array, bins: Array, edges: int
) -> tuple[Array, Array]:
    """The weights of the points in the signal, and the thresholds, in units of the noise."""
    below = np.cumsum(np.bincount(bins, minlength=edges + 1))[:-1] / len(bins)
    for _ in range(_STEPS):
        signal = sent @ weights
        limits = np.concatenate([[-FAR], _quantiles(signal, below), [FAR]])
        mean, variance = _truncated_noise(limits[bins] - signal, limits[bins + 1] - signal)
        # Dividing by the information that is left makes this a scoring step, not a slow EM one.
        information = max(1 - variance.mean(), 0.1)
        change = solver @ mean
        noise = np.mean((mean - sent @ change) ** 2 + variance)
        weights = (weights + change / information) / noise ** (0.5 / information)
        if np.abs(sent @ weights - signal).max() < 0.02:
            break
    return weights, _quantiles(sent @ weights, below)


def _quantiles(signal: Array, shares: Array) -> Array:
    """The values that `signal` plus noise of variance 1 stays below that often."""
    counts, grid = np.histogram(signal, _GRID, (signal.min() - 4, signal.max() + 4))
    centres = (grid[1:] + grid[:-1]) / 2
    taken = counts > 0
    return np.interp(
        shares, ndtr(grid[:, None] - centres[taken]) @ counts[taken] / len(signal), grid
    )


def _truncated_noise(low: Array, high: Array) -> tuple[Array, Array]:
    """Mean and variance of standard Gaussian noise between these limits."""
    side = np.where(low + high > 0, -1.0, 1.0)  # Mirrored into the lower tail, which is precise.
    low, high = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    high = np.maximum(high, -8)
    low = np.minimum(low, high - 1e-3)
    mass = (ndtr(high) - ndtr(low)) * np.sqrt(2 * np.pi)
    at_low, at_high = np.exp(-(low**2) / 2) / mass, np.exp(-(high**2) / 2) / mass
    mean = at_low - at_high
    return side * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1)
