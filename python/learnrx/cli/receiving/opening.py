"""From the command line to a recording and the receiver for it."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.checks import real_number
from ...core.coding.packets import PacketCode
from ...core.coding.turbo import ITERATIONS, Turbo
from ...core.constellation import Constellation
from ...core.frame import MAX_PREAMBLE, FrameFormat
from ...core.link import model_file
from ...core.link.detector import Detector
from ...core.link.receiver import MAX_TAIL
from ...core.link.timed import open_receiver
from ...files.formats import file_and_part
from ...files.literals import is_literal
from ...files.recording import FileError, Recording, TooLong, check_count, checked_file
from ...files.sidecars import files_of
from ...files.symbols import for_users, open_symbols, read_points
from ...files.typed import parse_constellation
from ..coding import code_of
from .diagnosis import count_users
from .link import Link
from .options import ISI_OPTIONS, MIMO_OPTIONS, SHARED_OPTIONS
from .source import Source, open_source

_USUAL_MEMORY = 4
_USUAL_BRANCHES = 256
_SAME_RATE = 1e-6  # Samples per symbol by which a table's rounded times may be off.
_USERS_UNKNOWN = (
    "does not tell how many users it holds, nor does the start of the recording: "
    "give --users, and check --antennas"
)


def open_link(arguments: argparse.Namespace, saved: Path | None = None, soft: bool = False) -> Link:
    """Open and check the inputs.

    Args:
        arguments: Those of `add_link_arguments`.
        saved: A model file, which supplies the options that are not given.
        soft: Whether soft outputs are wanted.
    """
    options = argparse.Namespace(**vars(arguments))
    if options.constellation is not None:
        options.constellation = parse_constellation(options.constellation)
    if saved is not None:
        _complete_from_model(options, checked_file(saved))
    elif options.constellation is None:
        raise ValueError("give --constellation, or a saved model with --model-file")
    code = code_of(options)
    if code is not None:
        _complete_from_code(options, code, is_new=saved is None)
    options.detector = options.detector or ("bcjrnet" if soft or code else "viterbinet")
    _check_combination(options, soft or bool(code))

    source = open_source(options)
    recording, rate = source.baseband, _rate(source, options.detector)
    options.samples_per_symbol = rate
    preamble = _preamble(options, recording, rate)
    framing = options.payload_length, "start" if options.sync else None
    frame = FrameFormat(
        options.constellation, preamble, *framing, differential=options.differential
    )
    detector = _detector(options, recording, frame, is_coded=bool(code))
    tail = min(detector.margin, MAX_TAIL, len(frame.preamble)) if frame.length else 0
    coding = Turbo(frame, code, detector, options.iterations or ITERATIONS) if code else None
    policy = {"retrain": options.retrain, "model_file": saved, "tail": tail}
    receiver = open_receiver(frame, detector, **policy, payloads=coding)
    return Link(options.detector, source, rate, receiver, options.false_alarm_rate)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse to write over an input, or two outputs to one file."""
    given = (file_and_part(path)[0] for path in inputs if path and not is_literal(path))
    taken = {file.resolve(): "an input" for path in given for file in files_of(path)}
    for path in filter(None, outputs):
        target = path.expanduser().resolve()
        if target in taken and not target.is_char_device():
            raise FileError(path, f"is {taken[target]} too: give the output another name")
        taken[target] = "another output"


def _complete_from_model(options: argparse.Namespace, path: Path) -> None:
    arrays, settings = model_file.read(path)
    width = settings["samples_per_item"]
    stored: dict[str, Any] = {"constellation": Constellation(arrays["constellation"])}
    stored["memory"] = settings.get("memory", 1)
    if settings["family"] == "isi":
        antennas = np.size(arrays.get("antennas.offsets", 0))
        rate = settings.get("samples_per_symbol", width // antennas)
        stored |= {} if options.symbol_rate else {"samples_per_symbol": rate}
        stored |= {"antennas": antennas} if antennas > 1 else {}
    else:
        stored |= {"detector": "deepsic", "users": settings["users"]}
        stored |= {} if options.channels else {"antennas": width}
    if options.detector and (options.detector == "deepsic") == (settings["family"] == "isi"):
        raise FileError(path, f"is no model for {options.detector}: leave --detector out")
    for name, value in stored.items():
        if getattr(options, name) is None:
            setattr(options, name, value)


def _complete_from_code(options: argparse.Namespace, code: PacketCode, is_new: bool) -> None:
    from ...core.coding.receiving import usual_detector

    if (options.packet_bytes is None) == (options.payload_length is None):
        raise ValueError("--code needs either --packet-bytes or --payload-length, and not both")
    if options.packet_bytes:
        options.payload_length = code.payload_length(options.constellation, options.packet_bytes)
    if options.detector is None and is_new:
        options.users, antennas = options.users or 1, len(options.channels) or options.antennas or 1
        is_oversampled = bool(options.symbol_rate) or options.samples_per_symbol not in (None, 1)
        options.detector = usual_detector(
            options.users, min(antennas, options.antennas or 1), is_oversampled
        )


def _check_combination(options: argparse.Namespace, soft: bool) -> None:
    is_mimo = options.detector == "deepsic"
    for name in ISI_OPTIONS if is_mimo else MIMO_OPTIONS:
        value = getattr(options, name)
        if value is not None and (name, value) not in (("users", 1), ("samples_per_symbol", 1)):
            flag = "--" + "no-" * (value is False) + name.replace("_", "-")
            remedy = "leave it out" if is_mimo else "give --detector deepsic"
            raise ValueError(f"{flag} is no option of {options.detector}: {remedy}")
    if soft and options.detector == "viterbinet":
        raise ValueError("viterbinet gives no soft outputs: give --detector bcjrnet")
    if options.false_alarm_rate is not None:
        real_number("--false-alarm-rate", options.false_alarm_rate, 1e-30, 1e-3)
        if not options.sync:
            raise ValueError("--false-alarm-rate is an option of --sync: give both, or neither")
    if options.own_points and options.preamble is None:
        raise ValueError("--own-points describes the preamble: give it with --preamble")
    if options.sync and options.preamble is None:
        raise ValueError("--sync searches for the preamble: give it with --preamble")


def _rate(source: Source, detector: str) -> float:
    """The samples per symbol."""
    rate = source.samples_per_symbol or 1
    rate = round(rate) if abs(rate - round(rate)) < _SAME_RATE else rate
    if detector == "deepsic" and rate != 1:
        raise ValueError(f"deepsic takes 1 sample per symbol, not {rate:g}: resample the recording")
    return rate


def usual_memory(constellation: Constellation, most: int = _USUAL_MEMORY) -> int:
    """The default of --memory."""
    from ...core.trellis import longest_memory

    return min(most, longest_memory(constellation.order, _USUAL_BRANCHES))


def _preamble(options: argparse.Namespace, recording: Recording, rate: float) -> Array | None:
    if options.preamble is None:
        return None
    is_mimo, constellation = options.detector == "deepsic", options.constellation
    received = int(recording.length / rate)
    longest = min(received, MAX_PREAMBLE)
    try:
        if options.own_points:
            points = read_points(options.preamble, longest)
            return points if is_mimo or points.shape[1] > 1 else points[:, 0]
        users = options.users if is_mimo else 1
        symbols = open_symbols(options.preamble, constellation, users, options.symbols, longest)
        if users is None and (symbols.shapeless or symbols.channels == 1):
            told = symbols.channels if symbols.channels > 1 else None
            users = None if options.sync else count_users(recording, symbols, constellation.points)
            if not (users := users or told):
                raise FileError(symbols.path, _USERS_UNKNOWN)
            symbols = for_users(symbols, users)
        check_count(symbols.path, symbols.length, longest)
    except TooLong:
        problem = f"has more than the {MAX_PREAMBLE} symbols of a preamble"
        if received < MAX_PREAMBLE:
            problem = (
                f"is longer than the recording: {recording.path} has {received} symbols when read "
                f"as {recording.format}"
            )
        raise FileError(options.preamble, problem) from None
    return symbols.read() if is_mimo else symbols.read()[:, 0]


def _detector(
    options: argparse.Namespace, recording: Recording, frame: FrameFormat, is_coded: bool
) -> Detector[Any]:
    chosen = {
        name: value
        for name in (*ISI_OPTIONS, *MIMO_OPTIONS, *SHARED_OPTIONS)
        if (value := getattr(options, name)) is not None
    }
    chosen["input_type"] = "complex" if recording.is_complex else "float"
    chosen["antennas"] = recording.channels
    if is_coded:
        from ...core.coding.receiving import detector_for

        chosen.pop("users", None)
        return detector_for(frame, detector=options.detector, **chosen)
    if options.detector == "deepsic":
        from ...core.mimo import DeepSIC

        chosen.pop("samples_per_symbol", None)
        chosen.setdefault("users", frame.users)
        return DeepSIC(frame.constellation, **chosen)

    from ...core.isi import BCJRNet, ViterbiNet

    chosen.pop("users", None)
    chosen.setdefault("memory", usual_memory(frame.constellation))
    return (BCJRNet if options.detector == "bcjrnet" else ViterbiNet)(frame.constellation, **chosen)
