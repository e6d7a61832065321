"""Finding frames in a stream from a radio."""

from collections.abc import Sequence

import pmt
from gnuradio import gr

from ..core.arrays import Array
from ..core.frame import FrameFormat, checked_frame
from ..core.sync import Synchroniser
from . import tags
from .base import Block, guarded, items_to_see, vector
from .gaps import GapFinder

_SAMPLES_BEFORE_WARNING = 1 << 22  # Some seconds of a radio's stream.
_NONE_FOUND = (
    "no frame has been found so far: if there is a signal, check the preamble, max_carrier_offset "
    "and samples_per_symbol, which may be 1% off if it is above 1"
)


class preamble_sync(Block, gr.sync_block):
    """Tags the first sample of each preamble, and removes the carrier offset measured on it.

    Output item i is input item i. The tag has the frame's `start_tag` as its key, and a dictionary
    with "carrier_offset", "evidence", "late" and "dc_level" as its value.
    Input tags with that key are dropped.

    Args:
        frame: The frame format, which must have a `start_tag`.
        input_type: "float" or "complex".
        antennas: Values in an item.
        false_alarm_rate: The most false frames to expect for each sample of noise.
        samples_per_symbol: Any number from 1.
        max_carrier_offset: The largest offset to look for in complex samples, in cycles per symbol.
            With 0 the samples pass unchanged.

    Attributes:
        frames: How many have been tagged.
        false_alarm_rate: The one in force. For a short sync word, it may be above the default.
        carrier_offset: What is being removed, in cycles per symbol.
    """

    def __init__(
        self,
        frame: FrameFormat,
        input_type: str = "float",
        *,
        antennas: int = 1,
        false_alarm_rate: float = 1e-9,
        samples_per_symbol: float = 1,
        max_carrier_offset: float = 1e-3,
    ) -> None:
        key = checked_frame(frame).start_tag
        if key is None or key == "corr_start":
            raise ValueError(
                'the frame needs a start_tag of its own, such as "frame_start", by which '
                f"preamble_sync can mark it, not {key!r}"
            )
        self._key = key
        self._synchroniser = Synchroniser(
            frame,
            input_type,
            antennas=antennas,
            false_alarm_rate=false_alarm_rate,
            samples_per_symbol=samples_per_symbol,
            max_carrier_offset=max_carrier_offset,
        )
        self._synchroniser.warm_up()
        self._origin = 0  # The input offset of the synchroniser's position 0.
        self.frames, self._has_warned = 0, False
        self.carrier_offset = 0.0
        item = vector(self._synchroniser.sample_type, self._synchroniser.antennas)
        gr.sync_block.__init__(self, name=type(self).__name__, in_sig=[item], out_sig=[item])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.false_alarm_rate = self._synchroniser.false_alarm_rate
        for warning in self._synchroniser.warnings:
            self.logger.warn(warning)
        self.want_large_buffers()
        # The items that wait stay in the input buffer, which has to hold them all.
        self._buffer_items = max(self._buffer_items, int(2 * self.look_ahead * samples_per_symbol))
        self.set_output_multiple(self._buffer_items)

    @property
    def look_ahead(self) -> int:
        """How many later symbols an item may wait for."""
        return self._synchroniser.look_ahead

    def on_start(self, is_new_stream: bool) -> None:
        synchroniser, self._gaps = self._synchroniser, GapFinder()
        if is_new_stream:
            synchroniser.restart()
            self._has_warned = False
        elif synchroniser.waiting:  # `unlock` has emptied the buffers, and lost what follows these.
            offset = self.nitems_written(0) + synchroniser.waiting
            self.add_item_tag(0, offset, tags.symbol(tags.DAMAGED), pmt.PMT_T)
        self._origin = self.nitems_read(0) - (synchroniser.received - synchroniser.waiting)

    def stop(self) -> bool:
        self._warn_if_none_found(0)
        return super().stop()

    def _warn_if_none_found(self, least_samples: int) -> None:
        if not (self.frames or self._has_warned) and self._synchroniser.received > least_samples:
            self._has_warned = True
            self.logger.warn(_NONE_FOUND)

    def fixed_rate_noutput_to_ninput(self, noutput_items: int) -> int:
        search = self._synchroniser
        return noutput_items if search.ready else items_to_see(noutput_items, search.waiting)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self.fixed_rate_noutput_to_ninput(noutput_items)] * ninputs

    @guarded
    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        synchroniser, read = self._synchroniser, self.nitems_read(0)
        seen, items = synchroniser.waiting, input_items[0]
        if len(items) > seen:
            gaps = self._gaps.find(self, read + seen, read + len(items))
            synchroniser.push(items[seen:], [gap - self._origin for gap in gaps])
        count, starts = synchroniser.pull(output_items[0])

        shift = self.nitems_written(0) - read
        for tag in self.get_tags_in_range(0, read, read + count):
            if str(tag.key) != self._key:
                self.add_item_tag(0, tag.offset + shift, tag.key, tag.value, tag.srcid)
        for start in starts:
            details = start._asdict()
            offset = self._origin + details.pop("position") + shift
            self.add_item_tag(0, offset, tags.symbol(self._key), tags.to_dictionary(details))
            self.frames, self.carrier_offset = self.frames + 1, start.carrier_offset
        self._warn_if_none_found(_SAMPLES_BEFORE_WARNING)
        return count
