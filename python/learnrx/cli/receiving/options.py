"""The options that `detect` and `train` share."""

import argparse
import math
import re
from pathlib import Path
from typing import Any

from ...core.learning.policy import POLICIES
from ...files.formats import CONTAINERS, RAW_CHOICES
from ...files.symbols import SPELLINGS

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}

DETECTORS = ("viterbinet", "bcjrnet", "deepsic")
ISI_OPTIONS = ("samples_per_symbol", "front_end", "threads")
SHARED_OPTIONS = ("memory", "model", "seed", "tracking", "online")
MIMO_OPTIONS = ("users", "training")


def add_link_arguments(parser: argparse.ArgumentParser, recordings: Any = None) -> None:
    """Add them. `recordings` is the `nargs` of those."""
    add = parser.add_argument
    add(
        "recording",
        type=Path,
        nargs=recordings,
        metavar="RX",
        help="the received samples; FILE.mat:NAME picks an array",
    )
    add(
        "--preamble",
        type=Path,
        metavar="FILE_OR_BITS",
        help="the known symbols that start a frame: .u8 (an index a byte), .npy, .mat or text, "
        "or bits such as 0x1ACFFC1D or 0b0110",
    )
    add(
        "--constellation",
        metavar="POINTS_OR_NAME",
        help="bpsk, ook, pam4, qpsk, 8psk, 16qam, ..., or points such as -1,1 or 1+1i,1-1i,...",
    )

    add = parser.add_argument_group("reading the files").add_argument
    add("--format", help=f"{', '.join(CONTAINERS)}, or raw: {RAW_CHOICES} (default: from the file)")
    add(
        "--antennas",
        type=count,
        metavar="N",
        help="to receive with, or that a raw file interleaves",
    )
    add("--channels", type=_labels, default=(), metavar="A,B", help="by name, or number from 0")
    add("--iq", action="store_true", help="the real channels are pairs of I and Q")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of a text recording")
    add("--symbols", choices=SPELLINGS, help="what the numbers in preamble and truth are")

    add = parser.add_argument_group(
        "rates", "Frequencies may be written as 9600, 9.6k or 2.4MHz."
    ).add_argument
    add("--symbol-rate", type=_rate, metavar="HZ", help="symbols per second")
    add("--sample-rate", type=_rate, metavar="HZ", help="default: from the file")
    add(
        "--samples-per-symbol",
        type=_ratio,
        metavar="X",
        help="in place of both: any number from 1 (default: 1)",
    )
    add("--carrier", type=_frequency, metavar="HZ", help="mix the signal down from audio or IF")

    add = parser.add_argument_group("frames").add_argument
    add("--sync", action="store_true", help="search for each preamble (default: at sample 0)")
    add(
        "--payload-length",
        type=count,
        metavar="N",
        help="symbols after each preamble (default: up to the next one, or to the end)",
    )
    add(
        "--false-alarm-rate",
        type=float,
        metavar="P",
        help="false frames per sample that --sync allows (default: 1e-9, or up to 1e-5)",
    )
    add("--own-points", action="store_true", help="the preamble has its own, as Zadoff-Chu does")
    add("--differential", action="store_true", help="as the Constellation Modulator codes symbols")
    add("--retrain", choices=POLICIES, default="every_frame", help="default: %(default)s")

    add = parser.add_argument_group("detector").add_argument
    add("--detector", choices=DETECTORS, help="default: viterbinet, or bcjrnet for soft outputs")
    add(
        "--model", choices=("auto", "parametric", "network"), help="what is learned (default: auto)"
    )
    add("--online", action="store_true", help="follow a fading channel through the payload")
    add("--seed", type=int, default=0, metavar="N", help="for training (default: 0)")
    add("--no-tracking", dest="tracking", action="store_false", help="keep phase and gain fixed")

    add(
        "--memory",
        type=lambda text: text if text == "auto" else count(text),
        metavar="N",
        help="symbols that a sample depends on, or auto (default: 4, or 3 with no preamble, "
        "or what 256 branches allow; 1 for deepsic; with --code, as for the Turbo Receiver)",
    )

    add = parser.add_argument_group("viterbinet and bcjrnet").add_argument
    add("--no-front-end", dest="front_end", action="store_false", help="learn no delay or filter")
    add("--threads", type=count, metavar="N", help="the most to use (default: one for each core)")
    parser.set_defaults(front_end=None)

    add = parser.add_argument_group("deepsic").add_argument
    add("--users", type=count, metavar="N", help="default: from the preamble and the recording")
    add("--training", choices=("sequential", "end_to_end"), help="default: sequential")


def count(text: str) -> int:
    """A whole number from 1, which may be written as 1e4."""
    value = _number(text)
    if not value.is_integer() or value < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text!r}")
    return int(value)


def _frequency(text: str) -> float:
    """In Hz. A comma is refused, as 9,600 has two readings."""
    found = re.fullmatch(r"\s*([-+\d.eE_]+)\s*([kKMG]?)(?i:hz|bd|baud|sps|s/s)?\s*", text)
    value = _number(found[1]) * _PREFIXES[found[2]] if found else math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"must be in Hz, as 9600, 9.6k or 2.4e6, not {text!r}")
    return value


def _rate(text: str) -> float:
    if (value := _frequency(text)) <= 0:
        raise argparse.ArgumentTypeError(f"must be above 0, not {text!r}")
    return value


def _ratio(text: str) -> float:
    if not 1 <= (value := _number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a number from 1, such as 4.59, not {text!r}")
    return value


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _labels(text: str) -> list[str]:
    return [label.strip() for label in text.split(",")]
