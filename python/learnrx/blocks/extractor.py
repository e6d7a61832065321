"""The receiver's side of a frame."""

import math
from collections import deque
from typing import Any

import numpy as np
import pmt

from ..core.arrays import Array
from ..core.checks import flag, one_of, whole_number
from ..core.frame import FrameFormat, checked_frame
from ..core.link.start_tags import SPREAD
from . import tags
from .base import vector
from .reframing import InputTag, ReframingBlock, tag_key

MAX_PDU_ITEMS = 1 << 20
_ITEM_TYPES = {"byte": np.uint8, "float": np.float32, "complex": np.complex64}
_PDU_VECTORS = {
    np.uint8: pmt.init_u8vector,
    np.float32: pmt.init_f32vector,
    np.complex64: pmt.init_c32vector,
}
# The keys of a report on health, and their names in a PDU beside those of the status.
_HEALTH_KEYS = {"snr_db": "payload_snr_db", "error_rate": "error_rate", "message": "warning"}
_BATCH = 1 << 18


class payload_extractor(ReframingBlock):
    """Passes payloads, and drops preambles, known symbols and what lies between frames.

    After a detector it follows that detector's tags alone. Otherwise it frames the stream as
    `frame` says. Tags on payload items stay on them. A payload that the next frame cuts short is
    filled up with zeros, of which the first is tagged "learnrx_damaged".

    Args:
        frame: The frame format.
        input_type: "byte" for symbols, "float" for LLRs or samples, or "complex".
        vlen: Values in an item. By default, one for each user.
        flatten: Give single values instead of vectors, as gr-fec takes LLRs.
        length_tag: The key of the tag that gives a payload's length on its first output item.
            Where the frame has no `payload_length`, only such a tag on the input can tell it.
            After a detector, such a payload goes out once it is whole.
        pdus: Publish each payload on the port "pdus" when it ends, with its status and health as
            metadata. The stream output may then stay unconnected.
    """

    def __init__(
        self,
        frame: FrameFormat,
        input_type: str = "byte",
        *,
        vlen: int | None = None,
        flatten: bool = False,
        length_tag: str | None = "packet_len",
        pdus: bool = False,
    ) -> None:
        self._frame = checked_frame(frame)
        self._type = _ITEM_TYPES[one_of("input_type", input_type, _ITEM_TYPES)]
        self._vlen = frame.users if vlen is None else whole_number("vlen", vlen, 1, 1 << 16)
        self._scale = self._vlen if flag("flatten", flatten) else 1  # Output items an input item.
        self._length_tag = tag_key("length_tag", length_tag)
        self._pdus = flag("pdus", pdus)
        self._spread = min(SPREAD, len(frame.preamble) // 2)
        self._is_simple = bool(frame.length) and not (self._pdus or len(frame.known_positions))
        gives = vector(self._type, self._vlen // self._scale)
        super().__init__(vector(self._type, self._vlen), gives, optional=self._pdus)
        self.message_port_register_out(tags.symbol("pdus"))

    def begin(self) -> None:
        self._after_detector = False
        self._counts = self._frame.start_tag is None  # Frames follow from the count of items.
        # Where the next payload begins, if that is known.
        self._next: float = len(self._frame.preamble) if self._counts else math.inf
        self._left: float = 0  # Items that the open payload still takes.
        self._payloads = 0
        self._start = (-math.inf, 0.0)  # The first of the latest start tags; their top strength.
        self._told = (-math.inf, 0)  # The position and the value of the latest length tag.
        self._status: Any = None
        self._pieces: list[Array] = []
        self._held = 0

    def resume(self) -> None:
        if self._left:
            self.mark(tags.DAMAGED, pmt.PMT_T)
            self._note_damage()

    def take(self, items: Array, position: int) -> int:
        items, start = items[:_BATCH], position
        stop, found = position + len(items), deque(self.tags_on(position, position + len(items)))
        while start < stop:
            if self._is_simple and self._after_detector and not self._left:
                start = max(self._pass_whole(items, position, found), start)
            own = []
            while found and found[0].position == start:
                own.append(found.popleft())
            end = found[0].position if found else stop
            self._take_run(items[start - position : end - position], start, own)
            start = end
        return len(items)

    def _pass_whole(self, items: Array, position: int, found: deque[InputTag]) -> int:
        """The quick way for payloads that have a detector's two tags alone. Returns their end."""
        length, end = self._frame.payload_length or 0, 0
        pieces: list[Array] = []
        size = tags.from_integer(length * self._scale)
        while True:
            skipped = 0
            while skipped < len(found) and found[skipped].key != tags.STATUS:
                skipped += 1
            if len(found) < skipped + 3:
                break
            status, health, later = found[skipped], found[skipped + 1], found[skipped + 2]
            start = status.position
            is_alone = not skipped or found[skipped - 1].position < start
            if not (
                is_alone
                and health.key == tags.HEALTH
                and start < health.position == start + length - 1 < later.position
            ):
                break
            before, end = len(pieces) * length * self._scale, start + length
            if self._length_tag is not None:
                self.mark(self._length_tag, size, before)
            self.keep(status, before)
            self.keep(health, before + (length - 1) * self._scale)
            pieces.append(items[start - position : end - position])
            for _ in range(skipped + 2):
                found.popleft()
        if pieces:
            self.emit(np.concatenate(pieces).ravel() if self._scale > 1 else np.concatenate(pieces))
            self._payloads += len(pieces)
        return end

    def _take_run(self, items: Array, position: int, found: list[InputTag]) -> None:
        """Deal with a stretch that has tags on its first item only."""
        marks, start, stop = {tag.key: tag.value for tag in found}, position, position + len(items)
        self._note_health(marks, is_after=True)
        self._read(marks, start)
        while start < stop:
            if start == self._next:
                self._open(start, marks.get(tags.STATUS))
            end = int(min(stop, self._next, start + (self._left or math.inf)))
            if self._left:
                self._note_health(marks, is_after=False)
                self._pass(items[start - position : end - position], found)
            start, found, marks = end, [], {}

    def _read(self, marks: dict[str, Any], position: int) -> None:
        """Act on the tags of one item."""
        length = marks.get(self._length_tag or "")
        if length is not None and (pmt.is_integer(length) or pmt.is_uint64(length)):
            self._told = position, pmt.to_python(length)
        if not self._after_detector and marks.keys() & {tags.PREAMBLE, tags.IDLE}:
            self._after_detector, self._counts, self._next = True, False, math.inf
        if self._after_detector:
            if marks.keys() & {tags.PREAMBLE, tags.IDLE, tags.STATUS}:
                self._cut()
            if tags.STATUS in marks:
                self._next = position
        elif self._frame.start_tag in marks:
            value = marks[self._frame.start_tag]
            self._note_start(position, pmt.to_double(value) if pmt.is_real(value) else 0.0)

    def _note_start(self, position: int, strength: float) -> None:
        """Of start tags close together, the strongest counts, as it does for a detector."""
        first, strongest = self._start
        if position >= first + self._spread:
            first = position
            if self._left > self._spread:  # A tag that is a little early cuts nothing.
                self._cut()
        elif strength <= strongest:
            return
        self._start = first, strength
        early = self._frame.start_tag == "corr_start"
        self._next = position + early + len(self._frame.preamble)

    def _open(self, position: int, status: Any) -> None:
        self._cut()
        told_at, told = self._told
        is_told = position - self._spread <= told_at and told > 0
        self._left = self._frame.payload_length or (told if is_told else math.inf)
        self._next = position + (self._frame.length or math.inf) if self._counts else math.inf
        if self._length_tag is not None and self._left < math.inf:
            # The stream may end before the payload does, and the tag would then be wrong.
            self.hold(self._after_detector and self._left <= MAX_PDU_ITEMS)
            self.mark(self._length_tag, tags.from_integer(self._data_in(self._left) * self._scale))
        if self._pdus:
            own = {"frame": self._payloads, "offset": position, "damaged": False}
            self._status = tags.to_dictionary(own) if status is None else status
        self._payloads += 1

    def _pass(self, items: Array, found: list[InputTag]) -> None:
        count, known = len(items), self._frame.known_positions
        if len(known):
            places = known - (self._frame.payload_length or 0) + int(self._left)
            items = np.delete(items, places[(places >= 0) & (places < count)], axis=0)
        for tag in found:
            if tag.key != self._length_tag and (not len(known) or self._data_in(self._left)):
                self.keep(tag, 0)
            if tag.key == tags.DAMAGED:
                self._note_damage()
        values = items.flatten() if self._scale > 1 else items.copy()
        self.emit(values)
        self._left -= count
        self._collect(values, len(items))
        if not self._left:
            self.hold(False)

    def _cut(self) -> None:
        """End the open payload here, if there is one."""
        missing, self._left = self._left, 0
        self.hold(False)
        if 0 < missing < math.inf:
            missing = self._data_in(missing)
        if 0 < missing < math.inf:
            self.mark(tags.DAMAGED, pmt.PMT_T)
            self.emit_zeros(int(missing) * self._scale)
            self._note_damage()
            if self._pdus:
                self._pieces.append(np.zeros(int(missing) * self._vlen, self._type))
        self._publish()

    def _data_in(self, last: float) -> int:
        """How many of a payload's last items are not known symbols."""
        known = self._frame.known_positions
        return (
            int(last)
            - len(known)
            + int(known.searchsorted((self._frame.payload_length or 0) - last))
        )

    def _note_health(self, marks: dict[str, Any], is_after: bool) -> None:
        """A report is on a payload's last item, or just after it on the next frame's first."""
        is_due = self._pdus and self._left and is_after == (tags.PREAMBLE in marks)
        for key, name in _HEALTH_KEYS.items() if is_due and tags.HEALTH in marks else ():
            value = pmt.dict_ref(marks[tags.HEALTH], tags.symbol(key), pmt.PMT_NIL)
            self._status = pmt.dict_add(self._status, tags.symbol(name), value)

    def _note_damage(self) -> None:
        if self._pdus:
            self._status = pmt.dict_add(self._status, tags.symbol("damaged"), pmt.PMT_T)

    def _collect(self, values: Array, count: int) -> None:
        if not self._pdus:
            return
        self._pieces.append(values.ravel())
        self._held += count
        while self._left == math.inf and self._held >= MAX_PDU_ITEMS:  # Keep memory bounded.
            whole, rest = np.split(np.concatenate(self._pieces), [MAX_PDU_ITEMS * self._vlen])
            self._pieces = [whole]
            self._publish()
            self._pieces, self._held = [rest] if len(rest) else [], len(rest) // self._vlen
        if not self._left:
            self._publish()

    def _publish(self) -> None:
        if self._pieces:
            values = np.concatenate(self._pieces).tolist()
            data = _PDU_VECTORS[self._type](len(values), values)
            self.message_port_pub(tags.symbol("pdus"), pmt.cons(self._status, data))
        self._pieces, self._held = [], 0
