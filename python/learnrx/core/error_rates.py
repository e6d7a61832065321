"""Counting symbol and bit errors in a stream."""

import numpy as np

from .arrays import Array

_ONES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1)


class ErrorTally:
    """The errors of each user so far, and a reading of them every `interval` items.

    Args:
        users: Symbols in an item.
        interval: Items between readings.
        span: The intervals that a reading covers, or 0 for all so far.
    """

    def __init__(self, users: int, interval: int, span: int) -> None:
        self._interval, self._span = interval, span
        self.items = 0  # How many were compared.
        self.errors = np.zeros((2, users), np.int64)  # Wrong symbols, and wrong bits.
        # `errors` at the latest readings, each in the row of its number modulo their count.
        self._past = np.zeros((max(span, 1), 2, users), np.int64)

    def room(self, readings: int) -> int:
        """The number of items that complete `readings` further readings."""
        return readings * self._interval - self.items % self._interval

    def add(self, reference: Array, decided: Array) -> Array:
        """Compare items. Returns the errors per item at each reading, shape (n, 2, users)."""
        users = self.errors.shape[1]
        first, begun = divmod(self.items, self._interval)
        count = (begun + len(reference)) // self._interval
        differences = (reference ^ decided).ravel()
        wrong = np.flatnonzero(differences != 0)
        cells = (begun + wrong // users) // self._interval * users + wrong % users
        new = [
            np.bincount(cells, weights, (count + 1) * users).reshape(-1, users)
            for weights in (None, _ONES[differences[wrong]])
        ]
        totals = self.errors + np.stack(new, axis=1).astype(np.int64).cumsum(axis=0)
        self.items, self.errors = self.items + len(reference), totals[-1]
        return self._readings(first + 1 + np.arange(count), totals[:-1])

    def _readings(self, numbers: Array, totals: Array) -> Array:
        if not self._span:
            return totals / (numbers * self._interval)[:, None, None]
        rows = numbers % self._span
        before = np.concatenate([self._past[rows[: self._span]], totals[: -self._span]])
        self._past[rows[-self._span :]] = totals[-self._span :]
        return (totals - before) / (np.minimum(numbers, self._span) * self._interval)[:, None, None]
