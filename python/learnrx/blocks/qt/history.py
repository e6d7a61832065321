"""The recent past of some readings, in a fixed amount of memory."""

import numpy as np

from ...core.arrays import Array

SLOTS = 400


class History:
    """The mean reading in each of `SLOTS` slots of time. One thread adds, and any may read.

    Args:
        curves: Values in a reading.
        span: The seconds that are kept.

    Attributes:
        latest: The newest reading. Each `add` makes it a new array.
    """

    def __init__(self, curves: int, span: float) -> None:
        self.span = span
        self.latest = np.full(curves, np.nan)
        # The number of each slot in use, and the sum and the count of its finite values.
        self._slots = np.empty(0), np.empty((0, 2, curves))

    def add(self, times: Array, readings: Array) -> None:
        """Take readings (n, curves). One that is older than the last counts as simultaneous."""
        numbers, totals = self._slots
        valid = np.isfinite(readings)
        numbers = np.maximum.accumulate(np.r_[numbers, np.floor(times * SLOTS / self.span)])
        totals = np.concatenate([totals, np.stack([np.where(valid, readings, 0), valid], axis=1)])
        firsts = np.flatnonzero(np.diff(numbers, prepend=-np.inf))
        # One slot beyond the span stays, so that a curve reaches the edge of its plot.
        firsts = firsts[max(np.searchsorted(numbers[firsts], numbers[-1] - SLOTS) - 1, 0) :]
        self._slots = numbers[firsts], np.add.reduceat(totals, firsts)
        self.latest = readings[-1].astype(float)

    def curves(self) -> tuple[Array, Array]:
        """Rising times that end at 0, and the means (times, curves). NaN stands for no value."""
        numbers, totals = self._slots
        with np.errstate(invalid="ignore"):
            return (numbers - numbers[-1:]) * self.span / SLOTS, totals[:, 0] / totals[:, 1]
