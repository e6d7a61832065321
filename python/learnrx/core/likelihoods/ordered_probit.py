"""Distortion that comes after the noise: a limiter, a quantiser, any rising curve.

A sample then tells only in which interval the noisy signal lay. So samples are sorted into bins,
and the signal at each bin's edges is learned: the ordered probit of McKelvey and Zavoina (1975).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..arrays import NOISE_FLOOR, TINY, Array, Shapes, average
from ..estimation.iteration import maximise
from ..estimation.regression import Regression
from ..estimation.selection import SAMPLES_PER_PARAMETER
from ..kernels import by_reference

EDGES = 63  # The width of the arrays in a model file.
FAR = 1e4  # The threshold of an edge that no sample reaches.

# The half-width of the bin around a clipping level, in deviations of the samples. A small gain
# error then leaves the level in its bin. Chosen by trial.
_RAIL_MARGIN = 0.06
# A floor on the Fisher information, which bounds a step where the bins tell little.
# Chosen by trial.
_LEAST_INFORMATION = 0.1
_GRID = 256  # Grid points for the signal's distribution, over its range and 4 deviations beyond.


class Histogram(NamedTuple):
    """A log-density for each bin and branch, between the bins' `edges`."""

    edges: Array
    log_densities: Array

    def log_likelihoods(self, samples: Array) -> Array:
        return self.log_densities[np.searchsorted(self.edges, np.asarray(samples).real)]


@by_reference
class OrderedProbit(NamedTuple):
    """A row for each real part of a sample.

    It is above `edges[i]` when scale · (mixing @ points) + noise of variance 1 is above
    `thresholds[i]`. `fast_antennas.binned_likelihood` is the twin of `histogram` for several parts.
    """

    mixing: Array
    scale: Array
    edges: Array
    thresholds: Array

    @staticmethod
    def shapes(rows: int, columns: int) -> Shapes:
        return [(rows, columns), (rows,), (rows, EDGES), (rows, EDGES)]

    def histogram(self, part: int, sent: Array, samples: Array) -> Histogram:
        """One part's density for each row of points in `sent`. Its `samples` bound the end bins."""
        used = self.edges[part] < FAR
        edges, signal = self.edges[part, used], self.scale[part] * (sent @ self.mixing[part])
        limits = np.r_[-FAR, self.thresholds[part, used], FAR][:, None] - signal
        reach = np.ptp(samples) / (len(edges) + 1)
        widths = np.diff(np.r_[samples.min() - reach, edges, samples.max() + reach])
        return Histogram(edges, _truncated(limits[:-1], limits[1:])[0] - np.log(widths)[:, None])


NO_PROBIT = OrderedProbit(*map(np.zeros, OrderedProbit.shapes(0, 0)))


def fit_ordered_probit(matrix: Array, sent: Array, samples: Array, weights: Array) -> OrderedProbit:
    """Maximum likelihood, part by part.

    `matrix` (parts, columns) is a linear fit to start from, in deviations of the noise. `sent` is
    (entries, columns) and `samples` (entries, parts).
    """
    mixing, scale = matrix.copy(), np.zeros(len(matrix))
    edges, thresholds = np.full((2, len(matrix), EDGES), FAR)
    centre = average(sent, weights)
    solver = Regression(sent - centre, samples, weights).solver
    for part, values in enumerate(samples.T):
        if not len(found := _edges(values, weights)):
            continue
        bins = np.searchsorted(found, values)
        taps, limits = _fit_part(matrix[part], sent - centre, solver, bins, weights)
        scale[part] = np.linalg.norm(taps) / (np.linalg.norm(matrix[part]) + TINY)
        mixing[part] = taps / (scale[part] + TINY)
        edges[part, : len(found)], thresholds[part, : len(found)] = found, limits + taps @ centre
    return OrderedProbit(mixing, scale, edges, thresholds)


def _edges(samples: Array, weights: Array) -> Array:
    """Bins about equally full, and one of its own for each value that comes often."""
    values, index = np.unique(samples.astype(np.float32), return_inverse=True)
    counts, total = np.bincount(index, weights), weights.sum()
    bins = min(max(total // SAMPLES_PER_PARAMETER, 2), EDGES + 1)
    rank = np.cumsum(counts) - counts / 2
    edges = ((values[1:] + values[:-1].astype(float)) / 2)[np.diff(rank * bins // total) > 0]
    margin = _RAIL_MARGIN * samples.std()
    for rail in values[counts > total / bins] if len(values) > bins else ():
        near = np.abs(edges - rail) < margin
        edges[near] = rail + margin * np.sign(edges[near] - rail)
    return np.unique(edges[(edges > values[0]) & (edges < values[-1])])


def _fit_part(
    taps: Array, sent: Array, solver: Array, bins: Array, weights: Array
) -> tuple[Array, Array]:
    """The taps from points to signal, and the thresholds, in deviations of the noise."""
    below = np.cumsum(np.bincount(bins, weights))[:-1] / weights.sum()

    def expectation(taps: Array) -> tuple[Array, ...]:
        signal = sent @ taps
        limits = np.r_[-FAR, _quantiles(signal, weights, below), FAR]
        return taps, limits[1:-1], *_truncated(limits[bins] - signal, limits[bins + 1] - signal)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        taps, *_, mean, variance = state
        # Dividing by the information that is left makes this a scoring step, not a slow EM one.
        information = max(1 - float(average(variance, weights)), _LEAST_INFORMATION)
        change = solver @ mean
        noise = average((mean - sent @ change) ** 2 + variance, weights)
        return expectation((taps + change / information) / noise ** (0.5 / information))

    taps, thresholds, *_ = maximise(expectation(taps), improve, lambda state: weights @ state[2])
    return taps, thresholds


def _quantiles(signal: Array, weights: Array, shares: Array) -> Array:
    """The quantiles at `shares` of `signal` plus Gaussian noise of variance 1."""
    limits = signal.min() - 4, signal.max() + 4
    counts, grid = np.histogram(signal, _GRID, limits, weights=weights)
    taken, centres = counts > 0, (grid[1:] + grid[:-1]) / 2
    return np.interp(shares, average(ndtr(grid - centres[taken, None]), counts[taken]), grid)


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log-probability, mean and variance of standard Gaussian noise between two limits."""
    high = np.maximum(high, low + NOISE_FLOOR)  # An empty bin would have no logarithm.
    flip = low + high > 0  # The lower tail keeps its precision.
    near, far = log_ndtr(np.where(flip, -low, high)), log_ndtr(np.where(flip, -high, low))
    log_chance = near + np.log1p(-np.exp(far - near))
    at_low, at_high = (np.exp(-(x**2) / 2 - log_chance) / np.sqrt(2 * np.pi) for x in (low, high))
    mean = at_low - at_high
    return log_chance, mean, np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1)
