"""A channel under test, and the seeded frames that are sent through it."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Array, power
from ..core.channels import Impairments, IsiChannel, MimoChannel
from ..core.checks import one_of, whole_number
from ..core.coding.packets import Layout, PacketCode
from ..core.constellation import Constellation
from ..core.frame import FrameFormat, make_preamble

CHANNELS = ("isi_awgn", "isi_poisson", "mimo_awgn", "mimo_poisson")
MAX_PAYLOAD = 10_000_000
MAX_ESTIMATES = 200
_SYMBOLS_PER_ESTIMATE = 500
_TAIL = 64  # Samples beyond the longest delay.


class Point(NamedTuple):
    """One SNR and one preamble length."""

    snr_db: float
    preamble: int


@dataclass(frozen=True)
class Reception:
    """All that a detector may know of one frame. The payload's symbols are not part of it.

    Attributes:
        constellation: What the symbols index.
        preamble: The known symbols, shape (n,), or (n, users) on a MIMO channel.
        samples: The received preamble and payload, shape (n,), or (n, antennas).
        estimates: For detectors that are told the channel: its taps or its matrix, with the gain
            of the SNR. Under uncertainty there are several noisy ones, for equal parts of the
            payload.
        noise: "gaussian" or "poisson".
        noise_variance: Of Gaussian noise.
        dark_rate: The mean sample when nothing is sent.
        seed: For the detector's own random choices.
        channel: For the optimum: the emulator, with its impairments.
        shared: Where detectors leave work that others would repeat.
        tail: Further samples, where users are delayed and their last symbols come late.
        layout: That of the packet in a coded payload. Its data's bits are then to be decided.
    """

    constellation: Constellation
    preamble: Array
    samples: Array
    estimates: Array
    noise: str
    noise_variance: float
    dark_rate: float
    seed: int
    shared: dict[Any, Any] = field(default_factory=dict)
    channel: Any = None
    tail: Array | None = None
    layout: Layout | None = None

    @property
    def with_tail(self) -> Array:
        """All samples."""
        return self.samples if self.tail is None else np.concatenate([self.samples, self.tail])

    @property
    def decisions_shape(self) -> tuple[int, ...]:
        count = len(self.payload) if self.layout is None else 8 * self.layout.packet_bytes
        return count, *self.preamble.shape[1:]

    @property
    def payload(self) -> Array:
        """The samples after the preamble."""
        return self.samples[len(self.preamble) :]

    @property
    def input_type(self) -> str:
        return "complex" if np.iscomplexobj(self.samples) else "float"

    def parts(self) -> list[tuple[Array, Array]]:
        """The payload's samples in order, each part with the estimate that goes with it."""
        parts = np.array_split(self.payload, len(self.estimates))
        return list(zip(parts, self.estimates, strict=True))


class Scenario:
    """What all points of a sweep have in common.

    Args:
        channel: One of `CHANNELS`.
        responses: Sets of taps, or matrices with or without taps, of one shape. Frames take them in
            turn, so error rates are averages over them.
        constellation: By default "bpsk", and "ook" on a Poisson channel.
        impairments: Its `uncertainty` spoils what receivers know, which is the preamble and the
            estimates. The payload passes through the true channel.
        payload_length: Symbols per frame, for each user.
        seed: With a point and a frame's number, it decides everything random in that frame.
        delays: On a MIMO channel, those of the users in symbols.
        carrier_offsets: The users' offsets, in cycles per symbol.
        code: With it, a payload is the longest packet that fits, and errors count its data's bits.
    """

    def __init__(
        self,
        channel: str,
        responses: Sequence[Any],
        *,
        constellation: Any = None,
        impairments: Impairments | None = None,
        payload_length: int = 50_000,
        seed: int = 0,
        delays: Any = None,
        carrier_offsets: Any = None,
        code: PacketCode | None = None,
    ) -> None:
        self.channel = one_of("channel", channel, CHANNELS)
        self.is_mimo = channel.startswith("mimo")
        self.noise = "poisson" if channel.endswith("poisson") else "gaussian"
        usual = "ook" if self.noise == "poisson" else "bpsk"
        self.constellation = Constellation(usual if constellation is None else constellation)
        self.impairments = impairments or Impairments()
        self.payload_length = whole_number("payload_length", payload_length, 1, MAX_PAYLOAD)
        self.seed = whole_number("seed", seed)
        given = {"delays": delays, "carrier_offsets": carrier_offsets}
        self._transmitters = {name: one for name, one in given.items() if one is not None}
        if self._transmitters and not self.is_mimo:
            raise ValueError("delays and carrier_offsets are for the users of a MIMO channel")
        for response in responses:
            self._channel(response, 0.0, 0)
        if len({np.shape(response) for response in responses}) != 1:
            raise ValueError("responses must be one or more sets of taps or matrices of one shape")
        self.responses = np.array(responses)
        self.users = self.responses.shape[2] if self.is_mimo else None
        self.is_memoryless = self.responses.ndim == 3 and not self._transmitters
        self.code, counted = code, self.payload_length
        if code is not None:
            counted = 8 * code.packet_bytes(FrameFormat(self.constellation, None, counted))
        self.symbols_per_frame = counted * (self.users or 1)

    def ebn0_db(self, snr_db: float) -> float:
        """The energy of a user's data bit at all antennas, over the noise's density.

        It counts all of the payload, and not the preamble.
        """
        if self.noise != "gaussian":
            raise ValueError("Eb/N0 needs Gaussian noise: give the SNR")
        energy = (
            power(self.responses).sum()
            / len(self.responses)
            * power(self.constellation.points).mean()
        )
        density = 1 if self._channel(self.responses[0], 0.0, 0).input_type == "complex" else 2
        bits = self.symbols_per_frame / self.payload_length
        bits *= self.constellation.bits_per_symbol if self.code is None else 1
        return snr_db + 10 * math.log10(energy / bits / density)

    def settings(self) -> dict[str, Any]:
        """The scenario as JSON values. Equal settings give equal frames."""
        usual = asdict(Impairments())
        added = {name: _as_text(np.array(one)) for name, one in self._transmitters.items()}
        return (
            ({"code": self.code.settings()} if self.code else {})
            | added
            | {
                "channel": self.channel,
                "responses": _as_text(self.responses),
                "constellation": _as_text(self.constellation.points),
                "impairments": {k: v for k, v in asdict(self.impairments).items() if v != usual[k]},
                "payload_length": self.payload_length,
                "seed": self.seed,
            }
        )

    def transmit(self, point: Point, frame: int) -> tuple[Reception, Array]:
        """Frame number `frame` of a point, as received, and the symbols or bits of its payload."""
        label = f"{self.seed} {float(point.snr_db)!r} {point.preamble} {frame}"
        seeds = np.frombuffer(hashlib.shake_256(label.encode()).digest(16), "<u4").tolist()
        channel_seed, preamble_seed, payload_seed, detector_seed = seeds
        points = self.constellation.points
        preamble = make_preamble(self.constellation, point.preamble, preamble_seed, self.users)
        shape = (self.payload_length, *preamble.shape[1:])
        rng, layout, tail = np.random.default_rng(payload_seed), None, None
        truth = payload = rng.integers(len(points), size=shape, dtype="u1")
        if self.code is not None:
            layout = Layout(FrameFormat(self.constellation, preamble, len(payload)), self.code)
            packets = [rng.bytes(layout.packet_bytes) for _ in range(self.users or 1)]
            sent = [layout.encode(packet, user) for user, packet in enumerate(packets)]
            truth, payload = bits_of(packets, preamble), np.transpose(sent).reshape(shape)

        response = self.responses[frame % len(self.responses)]
        channel = self._channel(response, point.snr_db, channel_seed)
        received_preamble = channel.transmit(points[preamble])
        channel.impairments = replace(self.impairments, uncertainty=0.0)
        samples = np.concatenate([received_preamble, channel.transmit(points[payload])])
        if "delays" in self._transmitters or self.responses.ndim == 4:
            tail = channel.transmit(
                rng.choice(
                    points, (_TAIL + int(max(self._transmitters.get("delays", [0]))), *shape[1:])
                )
            )
        estimates = self._estimates(channel)
        for array in (preamble, samples, estimates):  # Every detector gets these same arrays.
            array.flags.writeable = False
        reception = Reception(
            self.constellation,
            preamble,
            samples,
            estimates,
            self.noise,
            channel.noise_variance,
            channel.dark_rate,
            detector_seed,
            channel=self._channel(response, point.snr_db, 0),  # It knows nothing of this frame.
            tail=tail,
            layout=layout,
        )
        return reception, truth

    def _channel(self, response: Any, snr_db: float, seed: int) -> IsiChannel | MimoChannel:
        is_complex = self.constellation.is_complex or "carrier_offsets" in self._transmitters
        return (MimoChannel if self.is_mimo else IsiChannel)(
            response,
            self.noise,
            snr_db,
            seed,
            input_type="complex" if is_complex else None,
            impairments=self.impairments,
            **self._transmitters,
        )

    def _estimates(self, channel: IsiChannel | MimoChannel) -> Array:
        """Many noisy estimates a frame, so that no error rate hangs on one lucky draw."""
        variance, kind = self.impairments.uncertainty, self.impairments.uncertainty_kind
        wanted = self.payload_length // _SYMBOLS_PER_ESTIMATE if variance else 1
        count = min(max(wanted, 1), MAX_ESTIMATES)
        return np.stack([channel.estimate(variance, kind) for _ in range(count)])


def bits_of(packets: Sequence[bytes], preamble: Array) -> Array:
    """Those of each user's packet, with a column for each if the preamble has."""
    bits = np.unpackbits(np.array([list(packet) for packet in packets], np.uint8), axis=1)
    return bits.T.reshape(-1, *preamble.shape[1:])


def _as_text(values: Array) -> list[str]:
    """One text for each entry along the first axis, in digits that every machine agrees on."""
    if values.ndim == 4:
        return [" | ".join(_as_text(antennas)) for antennas in values]
    if values.ndim == 3:
        return ["; ".join(_as_text(matrix)) for matrix in values]
    if values.ndim == 2:
        return [" ".join(_as_text(row)) for row in values]
    return [f"{value if value.imag else value.real:.9g}" for value in values.tolist()]
