"""What the antennas should give for a vector of symbols in each lane, and how well that fits.

These are the fast twins of `Curves.moments` and `OrderedProbit.histogram`.
"""

import math
from typing import NamedTuple

from ..arrays import NOISE_FLOOR, Array
from ..kernels import by_reference, jit_inner
from ..kernels.vectors import Vector, exp, load, log, maximum, minimum, sqrt, store, where
from .curves import LOG_VARIANCE_LIMIT, MEAN_TERMS, VARIANCE_TERMS, Curves, terms
from .ordered_probit import FAR, OrderedProbit

# The narrowest bin, in noise deviations, that float32 can tell from an empty one.
_NARROWEST = 0.02

_terms = jit_inner(terms)


@by_reference
class Antennas(NamedTuple):
    """The way from symbols to whitened samples."""

    points: Array  # The constellation's real parts, (order, 1 or 2).
    mixing: Array  # The matrix from the parts of the users' points to those of the antennas.
    curves: Curves  # What follows it. At most one is not empty; with neither, Gaussian noise.
    probit: OrderedProbit
    parts: int  # 2 for complex samples, else 1.
    sharpness: float  # A factor on log-likelihoods, the inverse of a temperature.


@jit_inner
def point_of(points: Array, symbols: Vector) -> tuple[Vector, Vector]:
    """The real and imaginary part of the point that each lane's symbol stands for."""
    real, imaginary = 0.0, 0.0
    for symbol in range(len(points)):
        real = where(symbols == symbol, points[symbol, 0], real)
        if points.shape[1] == 2:
            imaginary = where(symbols == symbol, points[symbol, 1], imaginary)
    return real, imaginary


@jit_inner
def superpose(matrix: Array, points: Array, symbols: Array, sums: Array) -> None:
    """Put `matrix` times the points of `symbols` (users, lanes) in `sums`."""
    parts = points.shape[1]
    for user in range(len(symbols)):
        real, imaginary = point_of(points, load(symbols, user))
        first, last = user * parts, user * parts + parts - 1
        for part in range(len(matrix)):
            before = load(sums, part) if user else 0.0
            store(before + real * matrix[part, first] + imaginary * matrix[part, last], sums, part)


@jit_inner
def apply_curves(curves: Curves, parts: int, samples: Array, sums: Array) -> Vector:
    """Replace `sums` by the mean samples, and return their log-likelihood."""
    share, ratio = curves.impulses[0], curves.impulses[1]
    rarity = 2 * math.log((1 - share) / share) + parts * math.log(ratio) if share else 0.0
    cost = 0.0
    for first in range(0, len(samples), parts):
        last, scale, energy = first + parts - 1, curves.scale[first], 0.0
        own = (load(sums, first) - curves.centre[first]) * scale
        other = (load(sums, last) - curves.centre[last]) * (scale if parts == 2 else 0)
        for part in range(first, first + parts):
            basis, mean, log_variance = _terms(own, other), 0.0, 0.0
            for term in range(MEAN_TERMS):
                mean += basis[term] * curves.mean[part, term]
            for term in range(VARIANCE_TERMS):
                log_variance += basis[term] * curves.log_variance[part, term]
            log_variance = minimum(maximum(log_variance, -LOG_VARIANCE_LIMIT), LOG_VARIANCE_LIMIT)
            store(mean, sums, part)
            error = load(samples, part) - mean
            energy += error * error * exp(-log_variance)
            cost += log_variance
            own, other = other, own
        if share:
            struck = energy * (1 / ratio) + rarity
            low, high = minimum(energy, struck), maximum(energy, struck)
            energy = low - 2 * log(1 + exp((low - high) * 0.5))
        cost += energy
    return cost * -0.5


@jit_inner
def find_bins(probit: OrderedProbit, samples: Array, limits: Array) -> None:
    """Put the thresholds below and above each sample in `limits` (2, antenna parts, lanes)."""
    for part in range(len(probit.edges)):
        sample, low, high = load(samples, part), -FAR, FAR
        for edge in range(probit.edges.shape[1]):
            above, threshold = sample > probit.edges[part, edge], probit.thresholds[part, edge]
            low, high = where(above, threshold, low), minimum(where(above, FAR, threshold), high)
        store(low, limits, 0, part)
        store(maximum(high, low + _NARROWEST), limits, 1, part)


@jit_inner
def binned_likelihood(scale: Array, limits: Array, sums: Array) -> Vector:
    """The log-probability that noise takes the `sums` between the `limits`."""
    result = 0.0
    for part in range(len(scale)):
        signal = load(sums, part) * scale[part]
        low = _log_odds(load(limits, 0, part) - signal)
        high = _log_odds(load(limits, 1, part) - signal)
        # σ(high) − σ(low) = σ(high) σ(−low) (1 − exp(low − high)), with no overflow.
        tails = (1 + exp(minimum(low, -low))) * (1 + exp(minimum(high, -high)))
        result += (
            log((1 - exp(low - high) + NOISE_FLOOR) / tails)
            + minimum(high, 0.0)
            - maximum(low, 0.0)
        )
    return result


@jit_inner
def _log_odds(limit: Vector) -> Vector:
    """The log-odds that standard Gaussian noise is below `limit`, approximated within 3%."""
    return limit * sqrt(2.55 + 0.255 * limit * limit)
