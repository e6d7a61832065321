"""What all fits share: weighted least squares, and when an effect counts as real."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from .arrays import Array

TINY = 1e-30  # Keeps a quotient or a logarithm defined. It decides nothing.
NOISE_FLOOR = 1e-5  # Of the signal's power. Below it, float32 arithmetic would be the noise.

_CHANCE = 1e-4  # How rarely noise may pass for an effect.
_EVIDENCE = 6.0  # Nats: what one parameter wins when it is 3.5 standard errors from zero.


@lru_cache(256)
def chance_limit(freedom: float) -> float:
    """The value that a χ² statistic with that many degrees of freedom hardly ever passes."""
    return float(chdtri(freedom, _CHANCE))


def is_worth(gain: float, parameters: float) -> bool:
    """Whether a gain in log-likelihood clearly exceeds Akaike's charge for its parameters."""
    return bool(gain > parameters + _EVIDENCE)


def least_squares(
    design: Array, target: Array, weights: Array, rcond: float | None = None
) -> Array:
    """The coefficients that take the rows of `design` nearest to those of `target`."""
    root = np.sqrt(weights)
    return np.linalg.lstsq(design * root[:, None], (target.T * root).T, rcond=rcond)[0]


def average(values: Array, weights: Array) -> Array:
    """The weighted mean along the first axis."""
    return weights @ values / weights.sum()


def grouped_sums(groups: Array, weights: Array, values: Array, size: int = 0) -> Array:
    """The sum of weight times value in each of at least `size` groups."""
    sums = np.bincount(groups, weights * values.real, size)
    if np.iscomplexobj(values):
        return sums + 1j * np.bincount(groups, weights * values.imag, size)
    return sums
