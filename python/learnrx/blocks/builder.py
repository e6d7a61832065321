"""The transmitter's side of a frame."""

import math
from collections import deque
from typing import Any

import numpy as np

from ..core.arrays import Array, sample_type
from ..core.checks import whole_number
from ..core.frame import FrameFormat, checked_frame
from .base import vector
from .reframing import InputTag, ReframingBlock, tag_key
from .tags import from_integer

DEFAULT_START_TAG = "frame_start"
_BATCH = 1 << 16  # Output items after which a call stops queueing more.


class frame_builder(ReframingBlock):
    """Payload symbols in; preamble, payload and gap out as constellation points.

    A frame begins once its first payload symbol is there, so no preamble dangles at the end of a
    stream. Its first item is tagged with the frame's `start_tag`, or else with "frame_start",
    and the frame's number. Input tags stay on their items. The frame's known symbols are put in
    between the input's.

    Args:
        frame: The frame format. With several users, an item is a vector of them.
        output_type: "float" or "complex". By default that of the points.
        gap: Zeros after each frame.
        length_tag: Where the frame has no `payload_length`, this input tag begins a payload and
            gives its length.
        burst_tag: The key of a tag that gives the length of frame and gap on their first item,
            as radios and tagged-stream blocks want it. It replaces input tags with that key.
    """

    def __init__(
        self,
        frame: FrameFormat,
        output_type: str | None = None,
        *,
        gap: int = 0,
        length_tag: str | None = "packet_len",
        burst_tag: str | None = None,
    ) -> None:
        self._frame = checked_frame(frame)
        constellation = frame.constellation
        if output_type is None:
            is_complex = constellation.is_complex or np.iscomplexobj(frame.preamble_points)
            output_type = "complex" if is_complex else "float"
        point_type = sample_type("output_type", output_type)
        frame.check_type("output_type", output_type)
        self._gap = whole_number("gap", gap, 0, 1e12)
        if self._gap and frame.start_tag is None:
            raise ValueError("a gap needs a frame with a start_tag, by which a receiver finds it")
        self._length_tag = tag_key("length_tag", length_tag)
        self._burst_tag = tag_key("burst_tag", burst_tag)
        self._points = constellation.points.astype(point_type)
        # How many data symbols come before each known one.
        self._places = frame.known_positions - np.arange(len(frame.known_positions))
        self._preamble = frame.preamble_points.astype(point_type)
        super().__init__(vector(np.uint8, frame.users), vector(point_type, frame.users))

    def begin(self) -> None:
        self._frames = 0
        self._last: Any = 0  # The index that was sent last.
        self._left: float = 0  # Symbols that the open payload still takes.

    def take(self, items: Array, position: int) -> int:
        items = items[:_BATCH]
        if items.max() >= len(self._points):
            items = self._valid_part(items, position)
        pending = deque(self.tags_on(position, position + len(items)))
        bursts = self._bursts(pending, position)
        done = queued = 0
        while done < len(items) and queued < _BATCH:
            if bursts and bursts[0][0] == done:
                if self._left:
                    self.emit_zeros(self._gap)
                self._open(bursts.popleft()[1].length)
            elif not self._left:
                self._open(self._frame.data_length or math.inf)
            stop = int(min(done + self._left, bursts[0][0] if bursts else len(items)))
            places, known = self._known_among(stop - done)
            while pending and pending[0].position < position + stop:
                tag = pending.popleft()
                if tag.key != self._burst_tag:
                    distance = tag.position - position - done
                    self.keep(tag, distance + int(np.searchsorted(places, distance, "right")))
            symbols = self._coded(items[done:stop])
            self.emit(
                self._points.take(np.insert(symbols, places, known, 0) if len(places) else symbols)
            )
            self._left -= stop - done
            if not self._left:
                self.emit_zeros(self._gap)
            queued += len(self._preamble) + stop - done + self._gap
            done = stop
        return done

    def _open(self, length: float) -> None:
        self.mark(self._frame.start_tag or DEFAULT_START_TAG, from_integer(self._frames))
        if self._burst_tag is not None:
            if length == math.inf:
                raise ValueError("burst_tag needs a payload_length, or a length tag on the input")
            self.mark(
                self._burst_tag,
                from_integer(len(self._preamble) + int(length) + len(self._places) + self._gap),
            )
        if self._frames == 1 and self._frame.start_tag is None and self._frame.length is None:
            self.logger.warn("a receiver will not find these bursts: give the frame a start_tag")
        self.emit(self._preamble)
        self._frames += 1
        self._left = length
        self._last = self._frame.preamble[-1] if len(self._preamble) else self._last

    def _known_among(self, count: int) -> tuple[Array, Array]:
        """The known symbols that go with the next data symbols, and before which of those."""
        if not len(self._places):
            return self._places, self._places
        places = self._places - ((self._frame.data_length or 0) - int(self._left))
        is_due = (places >= 0) & (places < count + (count == self._left))
        return places[is_due], self._frame.known_symbols[is_due]

    def _coded(self, symbols: Array) -> Array:
        if self._frame.code is not None:
            symbols = self._frame.code.encode(symbols, self._last)
            self._last = symbols[-1]
        return symbols

    def _bursts(self, found: deque[InputTag], position: int) -> deque[tuple[int, InputTag]]:
        """The index and the length tag of each payload that such a tag begins."""
        if self._frame.payload_length is not None:
            return deque()
        starts = {tag.position - position: tag for tag in found if tag.key == self._length_tag}
        return deque(starts.items())

    def _valid_part(self, items: Array, position: int) -> Array:
        """The items before the first that is no symbol. Once that one is next, an error."""
        first = np.argwhere(items >= len(self._points))[0]
        if first[0] == 0:
            raise ValueError(
                f"input item {position} is {items[tuple(first)]}, but symbols are 0 to "
                f"{len(self._points) - 1}: unpack bytes first, with Repack Bits for example"
            )
        return items[: first[0]]
