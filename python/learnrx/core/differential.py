"""Differential coding as GNU Radio's Constellation Modulator has it.

A data symbol is mapped by the constellation object's `pre_diff_code`, if it has one, and then
added to the last index that was sent, modulo the number of points.
"""

from typing import Any

import numpy as np

from .arrays import Array


class DifferentialCode:
    """The code for `order` points. `source` is what the user gave as the constellation."""

    def __init__(self, source: Any, order: int) -> None:
        has_map = hasattr(source, "pre_diff_code") and source.apply_pre_diff_code()
        self._steps = np.array(source.pre_diff_code() if has_map else range(order))
        if sorted(self._steps) != list(range(order)):
            raise ValueError(
                f"the constellation's symbol map must hold each of 0 to {order - 1} once"
            )
        self._data = np.argsort(self._steps).astype(np.uint8)

    def encode(self, data: Array, previous: Any = 0) -> Array:
        """The indices to send after the index `previous`. Time is the first axis."""
        return ((previous + self._steps[data].cumsum(axis=0)) % len(self._steps)).astype(np.uint8)

    def decode(self, sent: Array, previous: Any = 0) -> Array:
        """Undo `encode`."""
        return self._data[np.diff(sent.astype(int), axis=0, prepend=previous) % len(self._steps)]

    def probabilities(self, sent: Array) -> Array:
        """Those of the data, from those of one index more. Neighbours count as independent."""
        sums = [np.sum(sent[:-1] * np.roll(sent[1:], -step, -1), -1) for step in self._steps]
        return np.stack(sums, axis=-1)
