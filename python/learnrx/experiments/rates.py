"""Error rates with confidence intervals that allow for bursts and for the luck of training."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.arrays import Array

_TAIL = 0.025


class Result(NamedTuple):
    """A detector's symbol error rate at one point, between the ends of its 95% interval.

    `failed_frames` counts the frames whose preamble the detector could not learn from.
    """

    detector: str
    snr_db: float
    preamble: int
    ser: float
    ser_low: float
    ser_high: float
    errors: int
    symbols: int
    frames: int
    failed_frames: int


def confidence_interval(errors: Array, symbols_per_frame: int) -> tuple[float, float]:
    """The 95% interval of an error rate, from the `errors` (rounds, responses) of each frame.

    Errors within a frame are not independent, but frames are. This is the Clopper–Pearson
    interval for as many independent symbols as would scatter like these frames (Korn and
    Graubard, 1998). It is never narrower than the one for the true number of symbols.
    """
    symbols = float(errors.size * symbols_per_frame)
    rate = errors.sum() / symbols
    variance, degrees_of_freedom = _variance_of_sum(errors)
    if variance > 0:
        widening = (special.stdtrit(degrees_of_freedom, _TAIL) / special.ndtri(_TAIL)) ** 2
        symbols *= min(symbols * rate * (1 - rate) / (variance * widening), 1)
    wrong, right = rate * symbols, (1 - rate) * symbols
    low = special.betaincinv(wrong, right + 1, _TAIL) if wrong else 0.0
    high = special.betaincinv(wrong + 1, right, 1 - _TAIL) if right else 1.0
    return float(low), float(high)


def _variance_of_sum(errors: Array) -> tuple[float, float]:
    """An estimate of the variance of all errors together, and its degrees of freedom."""
    rounds, responses = errors.shape
    if rounds > 1:
        each = errors.var(axis=0, ddof=1)
        if not each.any():
            return 0.0, 1.0
        return rounds * each.sum(), (rounds - 1) * each.sum() ** 2 / (each**2).sum()
    if responses == 1:
        return 0.0, 1.0
    # Neighbouring responses stand in for repeats. Their true difference only widens the interval.
    return responses * np.mean(np.diff(errors[0]) ** 2.0) / 2, max(2 * (responses - 1) / 3, 1)
