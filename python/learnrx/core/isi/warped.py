"""Taps and Gaussian noise, seen through any rising curve: a limiter, a quantiser, a logarithm.

Only the rank of a sample counts, so this is an ordered probit model over bins of the samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..arrays import Array

MAX_BRANCHES = 256


@dataclass(frozen=True)
class Warped:
    """A log-density for each bin and branch, between the bins' `edges`."""

    edges: Array
    log_densities: Array

    def log_likelihoods(self, samples: Array) -> Array:
        return self.log_densities[np.searchsorted(self.edges, np.asarray(samples).real)]


def fit_warped(samples: Array, branches: Array, sent: Array) -> Warped | None:
    """Fit taps and thresholds by expectation-maximisation. `sent` is the branches' points."""
    ordered = np.sort(samples)
    cuts = _cuts(ordered)
    if not len(cuts):
        return None
    edges, shares = (ordered[cuts] + ordered[cuts + 1]) / 2, (cuts + 1) / len(samples)
    cell = branches * (len(edges) + 1) + np.searchsorted(edges, samples)
    counts = np.bincount(cell, minlength=len(sent) * (len(edges) + 1)).reshape(len(sent), -1)
    totals = counts.sum(axis=1)

    features = np.c_[sent, np.ones(len(sent))]
    project = features @ np.linalg.pinv((features.T * totals) @ features) @ features.T
    ranks = np.convolve(np.r_[0, shares, 1], [0.5, 0.5], "valid")
    first, second = np.broadcast_to(ranks, counts.shape), ranks**2 + 1e-5
    for _ in range(25):
        levels = project @ (counts * first).sum(axis=1)
        spread = counts * (second - 2 * first * levels[:, None] + levels[:, None] ** 2)
        levels /= np.sqrt(spread.sum() / len(samples))  # The hidden noise has unit variance.
        grid = np.linspace(levels.min() - 5, levels.max() + 5, 128)
        marginal = ndtr(grid[:, None] - levels) @ totals / len(samples)
        bounds = np.r_[-1e3, np.interp(shares, marginal, grid), 1e3] - levels[:, None]
        log_chances, first, second = _between(bounds[:, :-1], bounds[:, 1:])
        first, second = (
            first + levels[:, None],
            second + levels[:, None] * (2 * first + levels[:, None]),
        )
    reach = np.ptp(samples) / len(ranks)
    widths = np.diff(np.r_[ordered[0] - reach, edges, ordered[-1] + reach])
    return Warped(edges, (log_chances - np.log(widths)).T)


def _cuts(ordered: Array) -> Array:
    """The index of the last sample in each bin but the top one.

    Bins hold about equally many. A value that many samples share, such as a limiter's rail, gets
    a bin of its own with some room around it, so that a small error of gain leaves it there.
    """
    count = len(ordered)
    values, repeats = np.unique(np.round(ordered, 5), return_counts=True)
    shared = values[repeats > max(count / 100, 3)]
    levels = np.round(ordered, 5)
    if len(shared):
        nearest = shared[np.searchsorted((shared[1:] + shared[:-1]) / 2, ordered)]
        levels = np.where(np.abs(ordered - nearest) < 0.015 * np.ptp(ordered), nearest, levels)
    rises = np.flatnonzero(np.diff(levels) > 0)
    wished = np.linspace(0, count, min(count // 8, 64) + 1)[1:-1]
    is_cut = np.isin(levels[rises], shared) | np.isin(levels[rises + 1], shared)
    is_cut |= np.isin(np.arange(len(rises)), np.searchsorted(rises, wished))
    return rises[is_cut]


def _between(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The log-probability, mean and mean square of a standard normal between two bounds."""
    high = np.maximum(high, low + 1e-6)
    flip = low + high > 0  # The lower tail keeps its precision.
    near, far = log_ndtr(np.where(flip, -low, high)), log_ndtr(np.where(flip, -high, low))
    log_chance = near + np.log1p(-np.exp(far - near))
    at_low, at_high = (np.exp(-(x**2) / 2 - log_chance) / np.sqrt(2 * np.pi) for x in (low, high))
    return log_chance, at_low - at_high, 1 + low * at_low - high * at_high
