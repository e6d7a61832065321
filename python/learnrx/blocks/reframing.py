"""What the blocks that add or drop items share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from ..core.arrays import Array
from ..core.buffers import OutputQueue
from . import tags
from .base import Block, guarded


class InputTag(NamedTuple):
    position: int
    key: str
    value: Any
    source: Any


def tag_key(name: str, value: object) -> str | None:
    """The parameter `name`, a tag's key. Empty text means `None`."""
    if value is not None and not isinstance(value, str):
        raise ValueError(f"{name} must be a tag's key as text, or None, not {value!r}")
    return value or None


class ReframingBlock(Block, gr.basic_block):
    """Hands input items to `take`, and lets out what that queues, also after the input's end.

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
        self._queue = OutputQueue()
        self._position = 0  # That of the next input item, counted from the start of the stream.
        self._next_offset: int | None = None  # That of the next queued item; None with no output.

    def begin(self) -> None:
        """Get ready for a new stream."""
        raise NotImplementedError

    def take(self, items: Array, position: int) -> int:
        """Deal with some of `items`, of which the first has this position. Return how many."""
        raise NotImplementedError

    def on_start(self, is_new_stream: bool) -> None:
        if is_new_stream:
            self._queue, self._position = OutputQueue(), 0
            self.begin()

    def tags_on(self, start: int, stop: int) -> list[InputTag]:
        """All tags on the input items between these positions, in order."""
        origin = self.nitems_read(0) - self._position
        found = self.get_tags_in_range(0, origin + start, origin + stop)
        return [
            InputTag(tag.offset - origin, str(tag.key), tag.value, tag.srcid)
            for tag in sorted(found, key=lambda tag: tag.offset)
        ]

    def emit(self, values: Array) -> None:
        """Queue output items. They must not be a view of the input."""
        if self._next_offset is not None:
            self._queue.add([values])
            self._next_offset += len(values)

    def emit_zeros(self, count: int) -> None:
        self.emit(np.broadcast_to(self._zero, (count, *self._zero.shape)))

    def mark(self, key: str, value: Any) -> None:
        """Tag the next item to be queued."""
        if self._next_offset is not None:
            self.add_item_tag(0, self._next_offset, tags.symbol(key), value)

    def keep(self, tag: InputTag, distance: int) -> None:
        """Put an input tag this far after the next item to be queued."""
        if self._next_offset is not None:
            key = tags.symbol(tag.key)
            self.add_item_tag(0, self._next_offset + distance, key, tag.value, tag.source)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(self._queue.added == self._queue.taken)] * ninputs

    @guarded
    def general_work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        if self._queue.added == self._queue.taken and len(input_items[0]):
            self._next_offset = self.nitems_written(0) if output_items else None
            count = self.take(input_items[0], self._position)
            self.consume_each(count)
            self._position += count
        return self._queue.take(output_items) if output_items else 0
