"""Compile the kernels of the usual links ahead, on all cores."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.channels import IsiChannel, MimoChannel
from ..core.coding.packets import PacketCode
from ..core.constellation import Constellation
from ..core.demodulation import Demodulator
from ..core.frame import FrameFormat, make_preamble
from ..core.isi import BCJRNet, Trellis
from ..core.kernels.compilation import NOTICE
from ..core.mimo import DeepSIC, MapDetector, SicDetector
from ..core.sync import Synchroniser
from ..experiments.workers import open_pool
from .receiving.options import count

Job = tuple[str, Callable[[], object]]

_USUAL = "bpsk:4", "qpsk:3", "qpsk:4", "bpsk:6"  # The last is the turbo receiver's.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "links",
        nargs="*",
        type=_link,
        metavar="CONSTELLATION:MEMORY",
        help=f"for ViterbiNet and BCJRNet (default: {' '.join(_USUAL)}, and all other blocks)",
    )
    parser.add_argument("--workers", type=count, metavar="N", help="default: one for each core")


def run(arguments: argparse.Namespace) -> int:
    links = arguments.links or [_link(text) for text in _USUAL]
    jobs: list[Job] = [
        (f"{name}, memory {memory}", partial(_trellis, name, memory)) for name, memory in links
    ]
    if not arguments.links:  # In this order, workers seldom need the same kernel at once.
        others = {"multiuser detectors": _multiuser, "demodulator": _demodulator, "code": _code}
        jobs[1:1] = [("preamble_sync and channels", _sync), *others.items()]
    began = time.monotonic()
    with open_pool(arguments.workers) as pool:
        for name in pool(_run, jobs):
            print(f"{time.monotonic() - began:4.0f} s  {name}", flush=True)
    return 0


def _link(text: str) -> tuple[str, int]:
    name, _, memory = text.rpartition(":")
    try:
        return name, Trellis(Constellation(name).order, count(memory)).memory
    except (ValueError, argparse.ArgumentTypeError) as error:
        raise argparse.ArgumentTypeError(f"{text!r} is no link such as qpsk:3: {error}") from None


def _run(job: Job) -> str:
    NOTICE.silence()
    job[1]()
    return job[0]


def _trellis(constellation: str, memory: int) -> None:
    detector = BCJRNet(constellation, memory, model="parametric")
    detector.warm_up()
    detector.constellation.llrs(np.ones((1, detector.constellation.order), np.float32))


def _sync() -> None:
    Synchroniser(FrameFormat("qpsk", make_preamble("qpsk", 128), 1000), "complex").warm_up()
    for unit, input_type in ((1.0, "float"), (1j, "complex")):
        IsiChannel([unit, 0.5], input_type=input_type).transmit(np.full(8, unit))
        MimoChannel(np.eye(2) * unit, input_type=input_type).transmit(np.full((4, 2), unit))


def _multiuser() -> None:
    for constellation in ("bpsk", "qpsk"):
        for memory in (1, 2):
            DeepSIC(constellation, 2, 2, memory=memory, model="parametric").warm_up()
        for kind in (MapDetector, SicDetector):
            kind(constellation, 2, 2).warm_up()


def _code() -> None:
    PacketCode().convolutional.decode(np.zeros(64, np.float32))


def _demodulator() -> None:
    for input_type in ("float", "complex"):
        Demodulator("bpsk", 5, input_type).warm_up()
