"""From a packet's bytes to a payload's symbols, and back.

    length, data, CRC → convolutional code → puncturing → interleaver → scrambler → symbols

Bits are taken most significant first. Where the payload has room for more bits than there are, the
interleaved ones are repeated from their start.
"""

import binascii
import hashlib
import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import flag, one_of, whole_number
from ..constellation import Constellation
from ..frame import FrameFormat, checked_frame
from .convolutional import ConvolutionalCode

MAX_BITS = 1 << 18  # A design limit on the bits in a payload, for each user.

# As `digital.crc32_bb` and `digital.crc16_async_bb` append them.
CRCS: dict[str, Callable[[bytes], bytes]] = {
    "crc32": lambda data: zlib.crc32(data).to_bytes(4, "little"),
    "crc16": lambda data: binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "big"),
    "none": lambda data: b"",
}
_LENGTH_BYTES = 2  # Bytes in a packet's length field.
_BYTE = 8  # Bits.


class PacketCode:
    """How packets are protected. Transmitter and receiver must have the same.

    Args:
        k: The constraint length. This and the next three are as in gr-fec's CC Encoder Definition.
        polys: The polynomials, one for each coded bit.
        mode: "terminated", "tailbiting", "truncated" or "streaming", or gr-fec's constant.
        start_state: The encoder's first state.
        padded: Fill up a terminated packet's coded bits to whole bytes, as Byte Padding does there.
        puncture: A pattern such as "1101", repeated from a packet's first coded bit. 0 drops a bit.
        crc: "crc32", "crc16" or None.
        variable_length: Begin each packet with its length, so that it may be shorter than the most.
        interleaver: A seed, from which each user gets a random one. Or a permutation or a
            `trellis.interleaver`, whose entry i is the bit that is sent in place i. Or None.
        scramble: Add the CCSDS pseudo-random sequence, so that no data give a run of one symbol.
    """

    def __init__(
        self,
        k: int = 7,
        polys: Any = (109, 79),
        mode: Any = "terminated",
        *,
        start_state: int = 0,
        padded: bool = False,
        puncture: str = "11",
        crc: str | None = "crc32",
        variable_length: bool = False,
        interleaver: Any = 0,
        scramble: bool = True,
    ) -> None:
        self.convolutional = ConvolutionalCode(k, polys, start_state, mode)
        self.padded = flag("padded", padded)
        if not (isinstance(puncture, str) and "1" in puncture and set(puncture) <= {"0", "1"}):
            raise ValueError(f'puncture must be a pattern such as "1101", not {puncture!r}')
        self.puncture = puncture
        self.rate = len(puncture) / puncture.count("1") / len(self.convolutional.polys)
        if self.rate >= 1:
            raise ValueError(f"puncture={puncture!r} leaves no redundancy: keep more bits")
        self.crc = one_of("crc", crc or "none", CRCS)
        self.variable_length = flag("variable_length", variable_length)
        self.interleaver = _checked_interleaver(interleaver)
        self.scramble = flag("scramble", scramble)
        self.overhead = len(CRCS[self.crc](b"")) + _LENGTH_BYTES * self.variable_length  # Bytes.

    def __repr__(self) -> str:
        return f"<packet_code: {self}>"

    def __str__(self) -> str:
        """What fits on a block in Companion."""
        return f"K = {self.convolutional.k}, rate {self.rate:.2g}" + f", {self.crc}" * self.has_crc

    def settings(self) -> dict[str, Any]:
        """Its arguments, as JSON values."""
        inner = {
            name: getattr(self.convolutional, name)
            for name in ("k", "polys", "mode", "start_state")
        }
        own = {
            name: getattr(self, name) for name in ("puncture", "crc", "variable_length", "scramble")
        }
        own |= {"padded": True} if self.padded else {}  # Journals from before it must still match.
        return inner | own | {"interleaver": np.array(self.interleaver).tolist()}

    @property
    def has_crc(self) -> bool:
        return self.crc != "none"

    def payload_length(self, constellation: Any, packet_bytes: int) -> int:
        """The payload symbols that a packet of `packet_bytes` bytes needs."""
        bits = len(self.kept(whole_number("packet_bytes", packet_bytes, 1, MAX_BITS // _BYTE)))
        width = _bits_per_symbol(Constellation(constellation))
        return _checked_room(math.ceil(bits / width) * width) // width

    def packet_bytes(self, frame: FrameFormat) -> int:
        """The most bytes per packet that fit into the frame's payload."""
        return Layout(frame, self).packet_bytes

    def kept(self, packet_bytes: int) -> Array:
        """The places of the coded bits that puncturing leaves."""
        count = self.convolutional.coded_length(_BYTE * (packet_bytes + self.overhead))
        count += -count % _BYTE * self.padded
        return np.flatnonzero(np.resize([digit == "1" for digit in self.puncture], count))


packet_code = PacketCode


class Layout:
    """Where a code's bits are in a frame.

    Attributes:
        packet_bytes: The most in a packet, and the only size without `variable_length`.
        block_bits: What the encoder takes for one.
        data_positions: The symbols of the payload that are not known.
        sources: For each user, the coded bit behind each bit of those symbols. Padding bits count
            on from the last coded bit.
        flips: What the scrambler adds to each bit of those symbols.
    """

    def __init__(self, frame: FrameFormat, code: PacketCode) -> None:
        if not isinstance(code, PacketCode):
            raise ValueError(f"code must be made by learnrx.packet_code(...), not {code!r:.60}")
        self.frame, self.code, points = checked_frame(frame), code, frame.constellation
        if frame.data_length is None or frame.code is not None:
            raise ValueError("a coded frame needs a payload_length, and must not be differential")
        room = _checked_room(frame.data_length * _bits_per_symbol(points))
        size = int(room * code.rate) // _BYTE + 1 - code.overhead
        while size > 0 and len(code.kept(size)) > room:
            size -= 1
        if size < 1:
            raise ValueError(
                f"a payload of {frame.data_length} symbols has no room for a packet: one byte "
                f"needs {code.payload_length(points, 1)}"
            )
        self.packet_bytes, self.block_bits = size, _BYTE * (size + code.overhead)
        kept = code.kept(size)
        self.data_positions = np.delete(np.arange(frame.payload_length or 0), frame.known_positions)
        orders = (_permutation(code.interleaver, len(kept), user) for user in range(frame.users))
        self.sources = [np.resize(kept[order], room) for order in orders]
        self.flips = np.resize(_ccsds_sequence(), room) * np.uint8(code.scramble)
        self._signs = 1 - 2 * self.flips.astype(np.float32)

    def sealed(self, packet: bytes) -> Array:
        """The bits for the encoder."""
        if len(packet) > self.packet_bytes:
            raise ValueError(f"a frame holds {self.packet_bytes} bytes, not {len(packet)}")
        if len(packet) < self.packet_bytes and not self.code.variable_length:
            raise ValueError(
                f"a packet has {len(packet)} bytes, but a frame holds {self.packet_bytes}: give "
                "the code variable_length=True, or the frame another payload_length"
            )
        if self.code.variable_length:
            packet = len(packet).to_bytes(_LENGTH_BYTES, "big") + packet.ljust(
                self.packet_bytes, b"\0"
            )
        return np.unpackbits(np.frombuffer(packet + CRCS[self.code.crc](packet), np.uint8))

    def opened(self, bits: Array) -> tuple[bytes, bool]:
        """Undo `sealed`, and tell whether the CRC and the length are in order."""
        block, first = np.packbits(bits).tobytes(), _LENGTH_BYTES * self.code.variable_length
        body, crc = block[: first + self.packet_bytes], block[first + self.packet_bytes :]
        length = int.from_bytes(body[:first], "big") if first else self.packet_bytes
        is_valid = CRCS[self.code.crc](body) == crc and length <= self.packet_bytes
        return body[first:][: length if is_valid else None], is_valid

    def symbols(self, coded: Array, user: int) -> Array:
        """The payload's symbols but for the known ones, from the encoder's bits."""
        width = self.frame.constellation.bits_per_symbol
        bits = (_padded(coded)[self.sources[user]] ^ self.flips).reshape(-1, width)
        return (bits @ (1 << np.arange(width)[::-1])).astype(np.uint8)

    def encode(self, packet: bytes, user: int = 0) -> Array:
        """Turn a packet into its payload symbols, without GNU Radio."""
        return self.symbols(self.code.convolutional.encode(self.sealed(packet)), user)

    def decode(self, llrs: Array, user: int) -> tuple[Array, Array]:
        """Decode the symbols' bit LLRs into the block's posterior LLRs and their extrinsic ones."""
        code, sources, own = self.code.convolutional, self.sources[user], llrs * self._signs
        length = code.coded_length(self.block_bits)
        total = np.bincount(sources, own, length).astype(np.float32)
        block, extrinsic = code.decode(total[:length])
        total[:length] += extrinsic  # The padding gains nothing, since gr-fec's has any value.
        return block, (total[sources] - own) * self._signs


def _padded(bits: Array) -> Array:
    return np.concatenate([bits, np.zeros(_BYTE, bits.dtype)])


def _bits_per_symbol(points: Constellation) -> int:
    if points.order != 2**points.bits_per_symbol:
        raise ValueError(f"a coded frame needs 2, 4, 8, ... points, not {points.order}")
    return points.bits_per_symbol


def _checked_room(bits: int) -> int:
    if bits > MAX_BITS:
        raise ValueError(f"a coded payload holds at most {MAX_BITS} bits, not {bits}")
    return bits


def _checked_interleaver(interleaver: Any) -> Any:
    if interleaver is None:
        return None
    if hasattr(interleaver, "INTER"):
        interleaver = interleaver.INTER()
    if not np.ndim(interleaver):
        return whole_number("interleaver, as a seed,", interleaver)
    if not np.array_equal(np.sort(interleaver), np.arange(len(interleaver))):
        raise ValueError("interleaver must be a seed, None, or each number from 0 on just once")
    return np.array(interleaver, int)


def _permutation(interleaver: Any, length: int, user: int) -> Array:
    """A seed gives the same one on every machine and in every release."""
    if isinstance(interleaver, int):
        label = f"learnrx interleaver {interleaver} {user}".encode()
        keys = np.frombuffer(hashlib.shake_256(label).digest(8 * length), "<u8")
        return np.argsort(keys, kind="stable")
    if interleaver is not None and len(interleaver) != length:
        raise ValueError(f"interleaver has {len(interleaver)} entries, but a packet {length} bits")
    return np.arange(length) if interleaver is None else interleaver


def _ccsds_sequence() -> Array:
    """One period of x⁸ + x⁷ + x⁵ + x³ + 1, from all ones."""
    bits = [1] * 8
    while len(bits) < 255:
        bits.append(bits[-1] ^ bits[-3] ^ bits[-5] ^ bits[-8])
    return np.array(bits, np.uint8)
