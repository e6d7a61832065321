"""What the blocks that add or drop items share."""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..core.arrays import Array
from ..core.buffers import OutputQueue
from ..core.checks import whole_number
from . import tags
from .base import Block, guarded


class InputTag:
    """A tag at a position in the stream. Most are passed over, so their values are not fetched."""

    __slots__ = ("key", "position", "tag")

    def __init__(self, tag: Any, origin: int) -> None:
        self.tag, self.position, self.key = tag, tag.offset - origin, _name_of(tag.key)

    @property
    def value(self) -> Any:
        return self.tag.value

    @property
    def length(self) -> int:
        """The value of a length tag, or an error that names the tag."""
        name = f"the tag {self.key!r} on item {self.position}"
        return whole_number(name, pmt.to_python(self.value), 1)


_name_of = lru_cache(256)(str)


def tag_key(name: str, value: object) -> str | None:
    """The parameter `name`, a tag's key. Empty text means `None`."""
    if value is not None and not isinstance(value, str):
        raise ValueError(f"{name} must be a tag's key as text, or None, not {value!r}")
    return value or None


class ReframingBlock(Block, gr.basic_block):
    """Hands input items to `take`, and lets out what that queues, also after the input's end.

    An exception in `take` ends the flowgraph once all that was queued before it has gone out.

    Args:
        takes: The type of an input item.
        gives: The type of an output item.
        optional: Whether the output may stay unconnected.
    """

    def __init__(self, takes: np.dtype[Any], gives: np.dtype[Any], optional: bool = False) -> None:
        outputs = gr.gateway.py_io_signature(int(not optional), 1, [gives])
        gr.basic_block.__init__(self, name=type(self).__name__, in_sig=[takes], out_sig=outputs)
        self._zero = np.zeros((), gives)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.want_large_buffers()
        self._restart()
        self._has_output = False

    def _restart(self) -> None:
        self._queue = OutputQueue()
        self._marks: deque[tuple[int, Any, Any, Any]] = deque()  # By position in the queue.
        self._held_from = math.inf
        self._error: Exception | None = None  # From `take`, and not raised yet.
        self._position = 0  # That of the next input item, counted from the start of the stream.

    def resume(self) -> None:
        """The stream goes on after `unlock`, which has emptied the buffers."""

    def begin(self) -> None:
        """Get ready for a new stream."""
        raise NotImplementedError

    def take(self, items: Array, position: int) -> int:
        """Deal with some of `items`, of which the first has this position. Return how many."""
        raise NotImplementedError

    def on_start(self, is_new_stream: bool) -> None:
        if is_new_stream:
            self._restart()
            self.begin()
        else:
            self.resume()

    def tags_on(self, start: int, stop: int) -> list[InputTag]:
        """All tags on the input items between these positions, in order."""
        origin = self.nitems_read(0) - self._position
        found = self.get_tags_in_range(0, origin + start, origin + stop)
        return sorted((InputTag(tag, origin) for tag in found), key=attrgetter("position"))

    def emit(self, values: Array) -> None:
        """Queue output items. They must not be a view of the input."""
        if self._has_output:
            self._queue.add([values])

    def hold(self, is_held: bool) -> None:
        """Keep back what is queued from now on, or let all go."""
        self._held_from = self._queue.added if is_held else math.inf

    def emit_zeros(self, count: int) -> None:
        self.emit(np.broadcast_to(self._zero, (count, *self._zero.shape)))

    def mark(self, key: str, value: Any, distance: int = 0, source: Any = pmt.PMT_F) -> None:
        """Tag the next item to be queued, or one this far after it."""
        if self._has_output:
            self._marks.append((self._queue.added + distance, tags.symbol(key), value, source))

    def keep(self, tag: InputTag, distance: int) -> None:
        """Put an input tag there."""
        self.mark(tag.key, tag.tag.value, distance, tag.tag.srcid)

    @property
    def _ready(self) -> int:
        return int(min(self._queue.added, self._held_from)) - self._queue.taken

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(not self._ready and self._error is None)] * ninputs

    @guarded
    def general_work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        if not self._ready and self._error is None and len(input_items[0]):
            self._has_output = bool(output_items)
            try:
                count = self.take(input_items[0], self._position)
            except Exception as error:
                self._error, count = error, 0
            self.consume_each(count)
            self._position += count
        if not self._ready and self._error is not None:
            pending, self._error = self._error, None
            raise pending
        if not output_items:
            return 0
        shift = self.nitems_written(0) - self._queue.taken
        count = self._queue.take([output_items[0][: self._ready]])
        marks, taken, add_tag = self._marks, self._queue.taken, self.add_item_tag
        while marks and marks[0][0] < taken:
            position, key, value, source = marks.popleft()
            add_tag(0, position + shift, key, value, source)
        return count
