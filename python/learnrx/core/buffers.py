"""The two buffers of a receiver: items that came in, and results that wait to go out."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from .arrays import Array


class Tape:
    """Recent input items, addressed by their position in the stream."""

    def __init__(self, empty: Array) -> None:
        self._store = empty
        self._first = 0  # The position of `_store[0]`.
        self.end = 0

    def append(self, items: Array, keep_from: int) -> None:
        """Add `items`. Those before the position `keep_from` may be dropped to make room."""
        self.extend(len(items), keep_from)[:] = items

    def extend(self, count: int, keep_from: int) -> Array:
        """Like `append`, but returns a view of `count` new items for the caller to fill."""
        used = self.end - self._first
        if used + count > len(self._store):
            kept = self._store[min(max(keep_from - self._first, 0), used) : used]
            self._first, used = self.end - len(kept), len(kept)
            if 2 * used + count > len(self._store):
                self._store = np.empty((2 * used + count, *kept.shape[1:]), kept.dtype)
            self._store[:used] = kept
        self.end += count
        return self._store[used : used + count]

    def view(self, start: int, stop: int) -> Array:
        """The items from `start` to `stop`, valid until the next `append`."""
        return self._store[start - self._first : stop - self._first]

    def excerpt(self, start: int, stop: int, limit: int) -> Array:
        """A copy of the items from `start` to `stop`; NaN before the stream and from `limit` on."""
        if start >= 0 and stop <= limit:
            return self.view(start, stop).copy()
        items = np.full((stop - start, *self._store.shape[1:]), np.nan, self._store.dtype)
        inside = self.view(max(start, 0), max(min(stop, limit), start, 0))
        items[max(-start, 0) :][: len(inside)] = inside
        return items


class OutputQueue:
    """Results for each port, in order, until there is room for them."""

    def __init__(self) -> None:
        self._pieces: deque[Sequence[Array]] = deque()
        self.added = self.taken = 0

    def add(self, piece: Sequence[Array]) -> None:
        if len(piece[0]):
            self._pieces.append(piece)
            self.added += len(piece[0])

    def take(self, buffers: Sequence[Array]) -> int:
        """Fill the start of `buffers` and return the number of items."""
        filled, room = 0, len(buffers[0])
        while self._pieces and filled < room:
            piece = self._pieces.popleft()
            count = len(piece[0])
            if count > room - filled:
                count = room - filled
                self._pieces.appendleft([values[count:] for values in piece])
            for buffer, values in zip(buffers, piece, strict=False):
                buffer[filled : filled + count] = values[:count].reshape(count, *buffer.shape[1:])
            filled += count
        self.taken += filled
        return filled
