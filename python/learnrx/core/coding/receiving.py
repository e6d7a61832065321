"""The detector that suits a coded link, and a whole recording's packets in one call."""

from typing import Any

from ..arrays import as_rows
from ..checks import one_of
from ..frame import FrameFormat, checked_frame
from ..isi.detectors import BCJRNet
from ..link.detector import Detector
from ..link.receiver import MAX_TAIL
from ..link.timed import open_receiver
from ..mimo.deepsic import DeepSIC
from ..trellis import longest_memory
from .packets import PacketCode
from .turbo import ITERATIONS, Packet, Turbo

DETECTORS = ("auto", "bcjrnet", "deepsic")

# Trellis branches allowed for the default memory, and for raising it to 2. They bound the cost.
_BRANCHES = 64, 256
_MULTIUSER_MEMORY = 4  # DeepSIC's default memory on a coded link, in symbols. Chosen by trial.


def usual_detector(users: int, antennas: int, is_oversampled: bool) -> str:
    """Choose the detector. With priors, DeepSIC cancels echoes that a combiner would mix."""
    return "deepsic" if users > 1 or (antennas != 1 and not is_oversampled) else "bcjrnet"


def detector_for(
    frame: FrameFormat,
    input_type: str | None = None,
    *,
    detector: str = "auto",
    antennas: int = 1,
    memory: int | str | None = None,
    samples_per_symbol: float = 1,
    **options: Any,
) -> Detector[Any]:
    """The `detector` of that name, or the usual one.

    By default, BCJRNet has a memory of 6 for two points, 3 for four and 2 for up to 16. DeepSIC
    has 4. Further `options` are the detector's.
    """
    constellation, is_oversampled = checked_frame(frame).constellation, samples_per_symbol != 1
    if one_of("detector", detector, DETECTORS) == "auto":
        detector = usual_detector(frame.users, antennas, is_oversampled)
    if detector == "deepsic":
        if is_oversampled:
            raise ValueError(
                "deepsic takes 1 sample per symbol: put a matched filter that decimates before it"
            )
        options["memory"] = _MULTIUSER_MEMORY if memory is None else memory
        return DeepSIC(constellation, frame.users, antennas, input_type, **options)
    if memory is None:
        usual, most = (longest_memory(constellation.order, branches) for branches in _BRANCHES)
        memory = max(usual, min(most, 2))
    options |= {"antennas": antennas, "samples_per_symbol": samples_per_symbol}
    return BCJRNet(constellation, memory, input_type, **options)


def receive_packets(
    frame: FrameFormat, code: PacketCode, samples: Any, iterations: int = ITERATIONS, **options: Any
) -> list[Packet]:
    """Receive the packets of frames that follow each other from the first sample, user by user.

    `samples` has shape (n,) or (n, antennas). The `options` are those of `detector_for`.
    """
    if checked_frame(frame).start_tag is not None:
        raise ValueError("the frame must have no start_tag, since samples carry none")
    detector = detector_for(frame, **options)
    tail = min(MAX_TAIL, len(frame.preamble))
    receiver = open_receiver(
        frame, detector, tail=tail, payloads=Turbo(frame, code, detector, iterations)
    )
    receiver.push(as_rows("samples", samples, detector.antennas, detector.input_type))
    receiver.finish()
    return [packet for event in receiver.pull_all()[1] for packet in event.packets]
