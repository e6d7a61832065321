"""A payload whose samples are all there, as `Detector.decode` gives it to a decoder."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..decoding.base import Decoder
from ..front_end.timing import KEPT, Clock, Labels
from ..observation import Observation


class Lead(NamedTuple):
    """What the preamble given to `Detector.fit` leaves for its payload."""

    pilots: Observation
    clock: Clock | None  # It stands at the preamble's end.
    length: int  # The symbols in the preamble.
    echo: Array  # What the exchange of its own points adds to the payload's first items.


class Payload:
    """Its items are given. `first` are those that are known before any decision."""

    def __init__(self, items: Array) -> None:
        self.first, self.length = items, len(items)

    def fed_to(self, decoder: Decoder) -> list[Array]:
        return decoder.feed(self.first, self.first[:0])


class TimedPayload(Payload):
    """Its items come from a clock that the decisions steer, but for the first `ahead`.

    The clock has had the samples of the `origin` symbols before it, and is not changed.
    """

    def __init__(self, samples: Array, clock: Clock, origin: int, ahead: int) -> None:
        self._clock, self._origin = copy.deepcopy(clock), origin
        self._clock.push(samples)
        self._end = self._clock.symbol_at(self._clock.received)
        skip, self.length = origin - self._clock.done, max(self._end - origin, 0)
        self.first = self._clock.rows(origin + ahead, self._end)[skip:]

    def fed_to(self, decoder: Decoder) -> list[Array]:
        def labels() -> Iterator[Labels]:
            count, points = decoder.decisions()
            yield Labels(self._origin + count, points, True)

        pieces = [decoder.feed(self.first)]
        pieces += [decoder.feed(rows) for rows in self._clock.rest(labels)]
        pieces.append(decoder.feed(self.first[:0], self.first[:0]))
        return [np.concatenate(port) for port in zip(*pieces, strict=True)]


def with_start(items: Array, change: Array) -> Array:
    """A copy, with `change` added to the first of them."""
    items, count = items.copy(), min(len(items), len(change))
    items[:count] += change[:count]
    return items


def timed_preamble(samples: Array, clock: Clock, points: Array, cut: int) -> Array:
    """The items of `samples`, which begin with these points. `clock` stops at the sample `cut`."""
    pilots = [Labels(len(points), points.ravel(), False)]
    ahead = copy.deepcopy(clock)
    ahead.push(samples[: math.ceil(2 * KEPT * cut / max(len(points), 1))])
    clock.acquire(points.ravel(), KEPT, ahead)
    clock.push(samples[:cut])
    rows = list(clock.rest(lambda: pilots, stop=len(points)))
    further = copy.deepcopy(clock)
    further.push(samples[cut:])
    return np.concatenate([*rows, *further.rest(lambda: pilots)])
