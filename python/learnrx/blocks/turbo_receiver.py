"""Samples in, decoded packets out."""

from pathlib import Path

import pmt

from ..core.coding.packets import Layout, PacketCode
from ..core.coding.receiving import detector_for
from ..core.coding.turbo import ITERATIONS, Turbo
from ..core.frame import FrameFormat
from ..core.link.events import Event
from . import tags
from .learned_port import LearningBlock

_PORTS = {True: tags.symbol("pdus"), False: tags.symbol("failed")}


class turbo_receiver(LearningBlock):
    """Learns the channel, and lets a detector and the code's decoder take turns on each frame.

    Every frame gives one PDU for each user: on the port "pdus" if it is valid, and else on
    "failed". Its metadata are "frame", "user", "offset" and the frame's "snr_db", and "iterations",
    "bit_errors" and "message" as in `Packet`. The other ports are those of a detector block.

    Args:
        frame: The frame format, which needs a `payload_length`.
        code: The transmitter's `packet_code`.
        input_type: "float" or "complex". By default that of the constellation.
        iterations: The most for a frame. They end when the CRC holds or the packets stay the same.
        learn_from_payload: Learn the channel again from the decoder's posteriors.

    The other arguments are those of `detector_for`, `BCJRNet` and `Receiver`.

    Attributes:
        valid: How many packets have gone out on "pdus".
        failed: How many have gone out on "failed".
    """

    def __init__(
        self,
        frame: FrameFormat,
        code: PacketCode,
        input_type: str | None = None,
        *,
        antennas: int = 1,
        samples_per_symbol: float = 1,
        memory: int | str | None = None,
        iterations: int = ITERATIONS,
        detector: str = "auto",
        model: str = "auto",
        tracking: bool = True,
        online: bool = False,
        learn_from_payload: bool = True,
        retrain: str = "every_frame",
        background: bool = False,
        model_file: str | Path | None = None,
        tail: int = 0,
        seed: int = 0,
    ) -> None:
        self.packet_bytes = Layout(frame, code).packet_bytes
        self.valid = self.failed = 0
        self._last_failure = ""
        chosen = detector_for(
            frame,
            input_type,
            detector=detector,
            antennas=antennas,
            memory=memory,
            samples_per_symbol=samples_per_symbol,
            model=model,
            tracking=tracking,
            online=online,
            learn_from_payload=learn_from_payload,
            seed=seed,
        )
        policy = {"retrain": retrain, "background": background, "model_file": model_file}
        super().__init__(
            frame, chosen, payloads=Turbo(frame, code, chosen, iterations), tail=tail, **policy
        )
        for port in _PORTS.values():
            self.message_port_register_out(port)

    def stop(self) -> bool:
        if self._receiver.is_in_frame:
            self.logger.warn(
                "the stream has ended within a frame, which gives no PDU. If it was sent whole, "
                "give the transmitter a gap: a channel delays a frame's end"
            )
        return super().stop()

    def _announce(self, events: list[Event], ports: range) -> None:
        super()._announce(events, ports)
        for event in events:
            for packet in event.packets:
                assert event.health is not None
                details = {key: event.health[key] for key in ("frame", "offset", "snr_db")}
                details |= packet._asdict()
                data, is_valid = details.pop("data"), details.pop("is_valid")
                pdu = pmt.cons(
                    tags.to_dictionary(details), pmt.init_u8vector(len(data), list(data))
                )
                self.message_port_pub(_PORTS[is_valid], pdu)
                self.valid, self.failed = self.valid + is_valid, self.failed + (not is_valid)
                if packet.message and packet.message != self._last_failure:
                    self.logger.warn(
                        f"frame {details['frame']}, user {packet.user}: {packet.message}"
                    )
                    self._last_failure = packet.message
