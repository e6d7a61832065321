"""Differential coding as GNU Radio's Constellation Modulator has it.

A data symbol is mapped by the constellation object's `pre_diff_code`, if it has one, and then
added to the last index that was sent, modulo the number of points. So a preamble's indices are
known but for a constant. Only where the points are numbered round a circle is that a rotation.
"""

from typing import Any

import numpy as np

from .arrays import Array, power
from .front_end.correlation import correlate

# The preamble symbols that are correlated, and the symbols by which the main tap may be early or
# late. Both were chosen by trial.
_SEARCHED = 256, 8
# Correlations above this share of the best one tie, and the lowest constant wins. Chosen by trial.
_TIE = 0.99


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
        """The data's probabilities, from those of the indices sent, which have one row more.

        Neighbouring indices count as independent.
        """
        sums = [np.sum(sent[:-1] * np.roll(sent[1:], -step, -1), -1) for step in self._steps]
        return np.stack(sums, axis=-1)


def steady_parts(points: Array) -> Array:
    """The strongest harmonics of the points over their index, which hold half of their power.

    A constant on the indices only turns each of them. The shape is (points, harmonics).
    """
    powers = power(np.fft.fft(points - points.mean()))
    strongest = np.argsort(-powers, kind="stable")
    count = np.searchsorted(powers[strongest].cumsum(), powers.sum() / 2) + 1
    turns = np.outer(range(len(points)), strongest[:count]) / len(points)
    return np.real_if_close(np.exp(2j * np.pi * turns))


def likeliest_constant(
    points: Array, preamble: Array, samples: Array, first: int, step: int
) -> int:
    """What was added to the indices of `preamble` (n, users), received from `samples[first]` on."""
    starts = range(max(first - _SEARCHED[1] * step, 0), first + _SEARCHED[1] * step + 1)
    templates = (
        np.roll(points, -constant)[preamble[: _SEARCHED[0]]] for constant in range(len(points))
    )
    shares = np.array([correlate(samples, template, starts, step).max() for template in templates])
    return int(np.argmax(shares >= _TIE * shares.max()))
