"""What a model expects from the antennas for a block of symbols, and how well that fits."""

import math
from typing import NamedTuple

from ..arrays import Array
from ..jit import jit_inner
from .lanes import Lanes, exp, fill, load, log, maximum, minimum, sqrt, store, where
from .levels import FAR, Levels
from .response import CURVE_TERMS, SPREAD_TERMS, Response, terms

_terms = jit_inner(terms)


class Channel(NamedTuple):
    """What lies between a matrix and the samples. At most one of the first two is not empty.

    Attributes:
        parts: 2 for complex samples, else 1.
        sharpness: A factor on log-likelihoods.
    """

    response: Response
    levels: Levels
    parts: int
    sharpness: float


@jit_inner
def point_of(points: Array, symbols: Lanes) -> tuple[Lanes, Lanes]:
    """The real and imaginary part of the point that each lane's symbol stands for."""
    real, imaginary = fill(0.0), fill(0.0)
    for symbol in range(len(points)):
        real = where(symbols == symbol, points[symbol, 0], real)
        if points.shape[1] == 2:
            imaginary = where(symbols == symbol, points[symbol, 1], imaginary)
    return real, imaginary


@jit_inner
def superpose(matrix: Array, points: Array, choices: Array, sums: Array) -> None:
    """Put `matrix` times the points of the symbols `choices[0]` in `sums[0]`."""
    parts = points.shape[1]
    for user in range(choices.shape[1]):
        real, imaginary = point_of(points, load(choices, 0, user))
        first, last = user * parts, user * parts + parts - 1
        for part in range(len(matrix)):
            before = load(sums, 0, part) if user else fill(0.0)
            signal = real * matrix[part, first] + imaginary * matrix[part, last]
            store(before + signal, sums, 0, part)


@jit_inner
def _moments(response: Response, part: int, own: Lanes, other: Lanes) -> tuple[Lanes, Lanes]:
    """The mean and log-variance of one antenna part, from the positions in both quadratures."""
    basis = _terms(own, other)
    mean, log_variance = fill(0.0), fill(0.0)
    for term in range(CURVE_TERMS):
        mean += basis[term] * response.curve[part, term]
    for term in range(SPREAD_TERMS):
        log_variance += basis[term] * response.spread[part, term]
    return mean, minimum(maximum(log_variance, -9.0), 9.0)


@jit_inner
def curved_likelihood(response: Response, parts: int, samples: Array, sums: Array) -> Lanes:
    """The log-likelihood of the sums in `sums[1]`. It leaves the residual in their place."""
    share, factor = response.impulses[0], response.impulses[1]
    rarity = 2 * math.log((1 - share) / share) + parts * math.log(factor) if share else 0.0
    cost = fill(0.0)
    for first in range(0, len(samples), parts):
        own = (load(sums, 1, first) - response.centre[first]) * response.scale[first]
        other, energy = fill(0.0), fill(0.0)
        if parts == 2:
            other = (load(sums, 1, first + 1) - response.centre[first + 1]) * response.scale[first]
        for part in range(first, first + parts):
            mean, log_variance = _moments(response, part, own, other)
            error = load(samples, part) - mean
            store(error, sums, 1, part)
            energy += error * error * exp(0 - log_variance)
            cost += log_variance
            own, other = other, own
        if share:
            struck = energy * (1 / factor) + rarity
            low, high = minimum(energy, struck), maximum(energy, struck)
            energy = low - 2 * log(1 + exp((low - high) * 0.5))
        cost += energy
    return cost * -0.5


@jit_inner
def find_bins(levels: Levels, samples: Array, limits: Array) -> None:
    """Put the thresholds below and above each sample in `limits` (2, antenna parts, lanes)."""
    for part in range(len(levels.edges)):
        sample, low, high = load(samples, part), fill(-FAR), fill(FAR)
        for edge in range(levels.edges.shape[1]):
            above, threshold = sample > levels.edges[part, edge], levels.thresholds[part, edge]
            low, high = where(above, threshold, low), where(above, high, minimum(threshold, high))
        store(low, limits, 0, part)
        store(maximum(high, low + 0.02), limits, 1, part)


@jit_inner
def _binned_likelihood(scale: Array, limits: Array, sums: Array) -> Lanes:
    """The log-probability that noise takes the sums in `sums[1]` between the `limits`."""
    result = fill(0.0)
    for part in range(len(scale)):
        signal = load(sums, 1, part) * scale[part]
        low, high = (
            _log_odds(load(limits, 0, part) - signal),
            _log_odds(load(limits, 1, part) - signal),
        )
        # σ(high) − σ(low) = σ(high) σ(−low) (1 − exp(low − high)), with no overflow.
        tails = (1 + exp(minimum(low, 0 - low))) * (1 + exp(minimum(high, 0 - high)))
        result += log((1 - exp(low - high) + 1e-5) / tails) + minimum(high, 0.0) - maximum(low, 0.0)
    return result


@jit_inner
def _log_odds(limit: Lanes) -> Lanes:
    """Those of standard Gaussian noise staying below `limit`, to within 3%."""
    return limit * sqrt(2.55 + 0.255 * limit * limit)


@jit_inner
def log_likelihood(channel: Channel, samples: Array, limits: Array, sums: Array) -> Lanes:
    """That of the sums in `sums[1]`, for a channel with a response or with levels."""
    if len(channel.levels.scale):
        return _binned_likelihood(channel.levels.scale, limits, sums)
    return curved_likelihood(channel.response, channel.parts, samples, sums)
