"""Detect a recording's symbols, learning from its preamble or from the signal alone."""

import argparse
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from ...core.coding.turbo import ITERATIONS
from ...files.recording import FileError
from ...files.writers import atomic_writes, bit_writer, writer
from ..coding import add_code_argument
from ..receiving.diagnosis import check_reading
from ..receiving.opening import check_outputs, open_link
from ..receiving.options import add_link_arguments, count
from ..receiving.report import report_of, show
from ..receiving.session import Session
from .blind import demodulate
from .packets import PacketLog, packet_paths
from .scoring import Score

_PORTS = ("output", "llrs", "probabilities")
_BLIND_FLAGS = {
    "nrzi": "differential decoding in which a change is 0, as for AX.25 and satellites' DBPSK",
    "manchester": "each symbol is two opposite chips, and a 1 is high and then low",
    "invert": "exchange 0 and 1",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser)
    parser.add_argument(
        "--model-file", type=Path, metavar="FILE", help="start from a model of `learnrx train`"
    )
    add = parser.add_argument_group("with no preamble").add_argument
    for name, text in _BLIND_FLAGS.items():
        add(f"--{name}", action="store_true", help=text)
    add = parser.add_argument_group("coded packets").add_argument
    add_code_argument(add)
    add("--packet-bytes", type=count, metavar="N", help="in place of --payload-length")
    add(
        "--iterations",
        type=count,
        metavar="N",
        help=f"the most for a frame (default: {ITERATIONS})",
    )
    results = parser.add_argument_group("results")
    for name, text in {
        "output": "the payload's symbol indices: a byte each, or .npy, .txt or .csv",
        "bits": "their bits, packed with the most significant first, or as 0 and 1 in .txt or .csv",
        "llrs": "bit LLRs, positive for 1: raw float32, .npy, .txt or .csv",
        "probabilities": "each symbol's probabilities: raw float32, .npy, .txt or .csv",
        "packets": "the bytes of the valid packets; FILE.0.bin, FILE.1.bin, ... for several users",
        "truth": "the symbols sent, with or without the preamble, for the error rate",
        "plot": "a picture of the learned likelihoods and the errors: .png, .pdf or .svg",
    }.items():
        results.add_argument(f"--{name}", type=Path, metavar="FILE", help=text)
    results.add_argument("--json", action="store_true", help="print the report as JSON")


def run(arguments: argparse.Namespace) -> int:
    outputs = {
        name: path for name in (*_PORTS, "bits", "plot") if (path := getattr(arguments, name))
    }
    for name in ("packets", "packet_bytes", "iterations") if arguments.code is None else ():
        if getattr(arguments, name):
            raise ValueError(f"--{name.replace('_', '-')} is for coded payloads: give --code")
    if not (outputs or arguments.packets or arguments.truth or arguments.json):
        raise ValueError("give --output FILE for the decisions, or --truth FILE for the error rate")
    _check_outputs(arguments, outputs)
    is_blind = arguments.preamble is None and arguments.model_file is None
    for name in () if is_blind else _BLIND_FLAGS:
        if getattr(arguments, name):
            raise ValueError(f"--{name} works only without --preamble and --model-file")
    report = (demodulate if is_blind else _detect)(arguments, outputs)
    report["outputs"] = {name: str(path) for name, path in outputs.items()}
    show(report, arguments.json)
    return 0


def _check_outputs(arguments: argparse.Namespace, outputs: dict[str, Path]) -> None:
    inputs = [arguments.recording, arguments.preamble, arguments.truth, arguments.model_file]
    check_outputs(outputs.values(), inputs)


def _detect(arguments: argparse.Namespace, outputs: dict[str, Path]) -> dict[str, Any]:
    """Write the payloads of frames to `outputs`, and return the report."""
    soft = bool(arguments.llrs or arguments.probabilities)
    link = open_link(arguments, arguments.model_file, soft)
    if arguments.packets:
        outputs |= packet_paths(arguments.packets, link.frame.users)
        _check_outputs(arguments, outputs)
    check_reading(link)
    if link.layout and not link.layout[1]:
        raise FileError(link.recording.path, "has no payload: it ends with the preamble")
    score = Score(arguments.truth, link, arguments.symbols) if arguments.truth else None
    receiver, session, figure = link.receiver, Session(link), None
    if arguments.plot:
        from .plot import DetectionPlot

        figure = DetectionPlot(arguments.plot, link, score)
    receiver.ports = receiver.detector.ports if soft or figure else 1

    symbols = 0
    with atomic_writes(list(outputs.values())) as opened, ExitStack() as stack:
        files = dict(zip(outputs, opened, strict=True))
        writers = [
            (port, stack.enter_context(writer(files[name], outputs[name], item_type)))
            for port, (name, item_type) in enumerate(
                zip(_PORTS, receiver.detector.output_types(), strict=False)
            )
            if name in outputs
        ]
        if "bits" in outputs:
            bits = bit_writer(files["bits"], outputs["bits"], link.frame.constellation.bits)
            writers.append((0, stack.enter_context(bits)))
        packets = PacketLog([file for name, file in files.items() if name.startswith("packets")])
        session.take_packet = packets.add
        for piece in stack.enter_context(closing(session.payload())):
            symbols += piece.outputs[0].size
            for port, write in writers:
                write(piece.outputs[port])
            if score:
                score.add(piece)
            if figure:
                figure.add(piece)
        if figure:
            figure.save(files["plot"])

    report: dict[str, Any] = report_of(session) | {"symbols": symbols, "errors": None}
    report["health"] = session.health.summary()
    if receiver.payloads.is_coded:
        report["packets"] = packets.summary()
        report["warnings"] += packets.warnings()
    if score:
        report["errors"] = score.summary(link.frame.constellation.bits_per_symbol)
        report["warnings"] += score.warnings()
    return report
