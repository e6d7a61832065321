"""Bytes in, coded frames out."""

from collections import deque
from typing import Any

import numpy as np
from gnuradio import fec, gr

from ..core.arrays import Array
from ..core.checks import whole_number
from ..core.coding.packets import Layout, PacketCode
from ..core.frame import FrameFormat
from . import lifetime
from .base import vector
from .builder import frame_builder
from .reframing import ReframingBlock, tag_key

_BYTE = vector(np.uint8, 1)
_BATCH = 1 << 15


class turbo_transmitter(gr.hier_block2):
    """One user's packets as frames of constellation points, for `turbo_receiver`.

    It adds the CRC, and then runs gr-fec's encoder, the interleaver and a `frame_builder`.

    Args:
        frame: The frame format, which needs a `payload_length`.
        code: A `packet_code`.
        output_type: "float" or "complex". By default that of the points.
        user: Whose column of the preamble, and whose interleaver, it takes.
        length_tag: The input tag that begins a packet and gives its length. One that is too long
            for a frame is split. Bytes outside such packets are cut into full ones.
        gap: Zeros after each frame.
        burst_tag: The key of a tag with the length of frame and gap, as for `frame_builder`.

    Attributes:
        packet_bytes: What a frame holds.
    """

    def __init__(
        self,
        frame: FrameFormat,
        code: PacketCode,
        output_type: str | None = None,
        *,
        user: int = 0,
        length_tag: str | None = "packet_len",
        gap: int = 0,
        burst_tag: str | None = None,
    ) -> None:
        layout = Layout(frame, code)
        user, inner = whole_number("user", user, 0, frame.users - 1), code.convolutional
        self.packet_bytes = layout.packet_bytes
        mode = getattr(fec, f"CC_{inner.mode.upper()}")
        self._encoder = fec.cc_encoder_make(
            layout.block_bits, inner.k, len(inner.polys), inner.polys, inner.start_state, mode
        )
        self._chain = [
            _turbo_packer(layout, tag_key("length_tag", length_tag)),
            fec.encoder(self._encoder, 1, 1),
            _turbo_interleaver(layout, user),
            frame_builder(frame.of_user(user), output_type, gap=gap, burst_tag=burst_tag),
        ]
        ports = self._chain[0].input_signature(), self._chain[-1].output_signature()
        gr.hier_block2.__init__(self, type(self).__name__, *ports)
        self.connect(self, *self._chain, self)

    @property
    def fault(self) -> Exception | None:
        """The exception that ended the latest run, if one did."""
        return next(filter(None, (getattr(block, "fault", None) for block in self._chain)), None)

    def to_basic_block(self) -> Any:
        lifetime.hold_while_connected(self)
        return self._impl.to_basic_block()


class _turbo_packer(ReframingBlock):
    """Bytes in, and each packet's bits with its CRC out."""

    def __init__(self, layout: Layout, length_tag: str | None) -> None:
        self._layout, self._length_tag = layout, length_tag
        super().__init__(_BYTE, _BYTE)
        self.begin()

    def begin(self) -> None:
        self._held = bytearray()
        self._end = 0  # Where the latest tagged packet ends.

    def stop(self) -> bool:
        if self._held:
            self.logger.warn(
                f"the last {len(self._held)} bytes fill no packet, and have not been sent: pad the "
                "stream, or tag their length for a code with variable_length=True"
            )
        return super().stop()

    def take(self, items: Array, position: int) -> int:
        size, stop = self._layout.packet_bytes, position + min(len(items), _BATCH)
        starts = deque(tag for tag in self.tags_on(position, stop) if tag.key == self._length_tag)
        done = position
        while done < stop:
            if starts and starts[0].position == done:
                self._send()
                self._end = done + starts.popleft().length
                continue
            ends = [done + size - len(self._held), *[self._end] * (self._end > done)]
            until = min(*ends, starts[0].position if starts else stop)
            self._held += items[done - position : until - position].tobytes()
            if (done := until) in ends:
                self._send()
        return stop - position

    def _send(self) -> None:
        packet, self._held = bytes(self._held), bytearray()
        if packet:
            self.emit(self._layout.sealed(packet))


class _turbo_interleaver(ReframingBlock):
    """The encoder's bits in, and the payload's symbols out."""

    def __init__(self, layout: Layout, user: int) -> None:
        self._layout, self._user = layout, user
        self._length = layout.code.convolutional.coded_length(layout.block_bits)
        super().__init__(_BYTE, _BYTE)

    def begin(self) -> None:
        self._held = np.empty(0, np.uint8)

    def take(self, items: Array, position: int) -> int:
        self._held = np.concatenate([self._held, items])
        while len(self._held) >= self._length:
            coded, self._held = np.split(self._held, [self._length])
            self.emit(self._layout.symbols(coded, self._user))
        return len(items)
