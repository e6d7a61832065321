"""Learn the channel from a recording's preambles, and save the model."""

import argparse
from pathlib import Path

from .receiving.diagnosis import check_reading
from .receiving.opening import check_outputs, open_link
from .receiving.options import add_link_arguments
from .receiving.report import report_of, show
from .receiving.session import Session


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_link_arguments(parser, required=True)
    add = parser.add_argument_group("results").add_argument
    add("--output", type=Path, required=True, metavar="FILE", help="the model, a .safetensors file")
    add("--json", action="store_true", help="print the report as JSON")


def run(arguments: argparse.Namespace) -> int:
    check_outputs([arguments.output], [arguments.recording, arguments.preamble])
    link = open_link(arguments)
    check_reading(link)
    session = Session(link)
    session.train()
    link.receiver.save(arguments.output)
    show(report_of(session) | {"outputs": {"output": str(arguments.output)}}, arguments.json)
    return 0
