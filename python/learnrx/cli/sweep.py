"""Measure detectors' error rates over SNRs and preamble lengths."""

import argparse
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..core.channels import NAMED_IMPAIRMENTS, Impairments, exponential_matrix, exponential_taps
from ..core.checks import one_of
from ..experiments import report
from ..experiments.choice import value_of
from ..experiments.detectors import ISI_DETECTORS, MIMO_DETECTORS
from ..experiments.journal import Journal
from ..experiments.scenario import CHANNELS, Scenario
from ..experiments.sweep import Sweep
from ..experiments.workers import open_pool

_MAX_VALUES = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A LIST is numbers, or ranges FIRST:LAST:STEP, between spaces or commas."
    add = parser.add_argument
    add("channel", metavar="CHANNEL", help=", ".join(CHANNELS))
    add(
        "--detectors",
        nargs="+",
        metavar="NAME",
        help=f"for ISI {', '.join(ISI_DETECTORS)}; for MIMO {', '.join(MIMO_DETECTORS)}; or your "
        "own MODULE.FUNCTION. Options follow a colon, as in viterbinet:model=network,memory=3 "
        "(default: the classical one, the same with least squares, and the learned one)",
    )
    add("--snr-db", "--snr", nargs="+", required=True, metavar="LIST", help="such as 0:10:2")
    add("--preamble", nargs="+", default=["5000"], metavar="LIST", help="lengths (default: 5000)")
    add(
        "--output",
        required=True,
        type=Path,
        metavar="DIR",
        help="the folder for the results; a sweep that is there already is resumed or extended",
    )

    add = parser.add_argument_group("channel").add_argument
    add("--constellation", help="a name, or points between commas (default: bpsk, or ook)")
    add("--gamma", nargs="+", metavar="LIST", help="average over these tap decays (default: 0.5)")
    add("--memory", type=int, metavar="N", help="taps that decay so (default: 4)")
    add("--taps", action="append", help="such as 1,0.5j,0.2; repeat it to average over several")
    add("--users", type=int, metavar="N", help="of the paper's matrix (default: 4)")
    add("--antennas", type=int, metavar="N", help="of the paper's matrix (default: as --users)")
    add("--matrix", action="append", help="a row for each antenna, such as '1,0.4;0.3,1'")
    add(
        "--impairments",
        nargs="+",
        default=[],
        metavar="WHAT",
        help=f"any of {', '.join(NAMED_IMPAIRMENTS)}, or NAME=VALUE for "
        + ", ".join(field.name for field in fields(Impairments)),
    )

    add = parser.add_argument_group("size").add_argument
    for option, default, text in (
        ("--errors", 200, "stop a point when every detector has made this many"),
        ("--symbols", 10_000_000, "or at this many payload symbols"),
        ("--payload-length", 50_000, "symbols a frame; detectors train anew on each frame"),
    ):
        add(option, type=float, default=default, metavar="N", help=f"{text} (default: {default})")
    add("--seed", type=int, default=0, metavar="N", help="for all that is random (default: 0)")
    add_worker_arguments(parser)


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("workers").add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, as tcp://HOST:PORT")


def run(arguments: argparse.Namespace) -> int:
    sys.path.append(str(Path.cwd()))  # For a user's own MODULE.FUNCTION.
    scenario = _scenario(arguments)
    usual = ["map,map_ls,deepsic" if scenario.is_mimo else "viterbi,viterbi_ls,viterbinet"]
    sweep = Sweep(
        scenario,
        # A comma ends a detector unless an OPTION=VALUE follows it.
        re.split(r",+(?!\s*\w+\s*=)", ",".join(arguments.detectors or usual).strip(",")),
        _numbers("--snr-db", arguments.snr_db),
        _numbers("--preamble", arguments.preamble),
        errors=arguments.errors,
        symbols=arguments.symbols,
    )
    folder = arguments.output.expanduser()
    journal = Journal(folder / "frames.jsonl", scenario.settings())
    folder.mkdir(parents=True, exist_ok=True)
    with open_pool(arguments.workers, arguments.scheduler) as pool, resumable(folder):
        try:
            sweep.complete(journal, pool, scenario.channel)
        except KeyboardInterrupt:
            _write(folder, sweep, journal)
            raise
    _write(folder, sweep, journal)
    print(report.table(sweep.results(journal)))
    print(f"Wrote {folder / 'results.csv'} and results.png")
    return 0


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """Tell a user who interrupts the work that it is kept."""
    try:
        yield
    except KeyboardInterrupt:
        print(f"Finished frames are kept in {folder}: the same command resumes.", file=sys.stderr)
        raise


def _write(folder: Path, sweep: Sweep, journal: Journal) -> None:
    if results := sweep.results(journal):
        report.write_csv(folder / "results.csv", [result._asdict() for result in results])
        report.write_png(folder / "results.png", report.plot(results, sweep.scenario.channel))


def _scenario(arguments: argparse.Namespace) -> Scenario:
    channel = one_of("CHANNEL", arguments.channel.replace("-", "_"), CHANNELS)
    constellation = arguments.constellation
    if constellation is not None and "," in constellation:
        constellation = _row("--constellation", constellation)
    return Scenario(
        channel,
        _matrices(arguments) if channel.startswith("mimo") else _taps(arguments),
        constellation=constellation,
        impairments=_impairments(arguments.impairments),
        payload_length=arguments.payload_length,
        seed=arguments.seed,
    )


def _taps(arguments: argparse.Namespace) -> list[Any]:
    _refuse(arguments, ("users", "antennas", "matrix"), "an ISI channel")
    if arguments.taps:
        _refuse(arguments, ("gamma", "memory"), "--taps")
        return [_row("--taps", text) for text in arguments.taps]
    memory = 4 if arguments.memory is None else arguments.memory
    return [exponential_taps(x, memory) for x in _numbers("--gamma", arguments.gamma or ["0.5"])]


def _matrices(arguments: argparse.Namespace) -> list[Any]:
    _refuse(arguments, ("gamma", "memory", "taps"), "a MIMO channel")
    if arguments.matrix:
        _refuse(arguments, ("users", "antennas"), "--matrix")
        rows = (re.split(r";|\]\s*,?\s*\[", text.strip("; ")) for text in arguments.matrix)
        return [[_row("--matrix", row) for row in matrix] for matrix in rows]
    users = 4 if arguments.users is None else arguments.users
    return [exponential_matrix(users if arguments.antennas is None else arguments.antennas, users)]


def _refuse(arguments: argparse.Namespace, options: Sequence[str], other: str) -> None:
    for option in options:
        if getattr(arguments, option) is not None:
            raise ValueError(f"--{option} does not go with {other}: leave it out")


def _impairments(words: Sequence[str]) -> Impairments:
    """Named impairments added up, and then the values that were given one by one."""
    usual = vars(Impairments())
    named: dict[str, Any] = {}
    given: dict[str, Any] = {}
    for word in _words(words):
        name, equals, value = word.partition("=")
        name = name.replace("-", "_")
        if equals:
            given[one_of("an impairment's NAME", name, usual)] = value_of(value)
        else:
            preset = vars(NAMED_IMPAIRMENTS[one_of("--impairments", name, NAMED_IMPAIRMENTS)])
            named |= {key: value for key, value in preset.items() if value != usual[key]}
    return Impairments(**named | given)


def _numbers(option: str, words: Sequence[str]) -> list[float]:
    numbers: list[float] = []
    for word in _words(words):
        try:
            parts = [float(part) for part in word.split(":")]
        except ValueError:
            parts = []
        if len(parts) not in (1, 3) or not all(map(math.isfinite, parts)):
            raise ValueError(f"{option} takes numbers or FIRST:LAST:STEP, not {word!r}")
        numbers += parts if len(parts) == 1 else _range(f"{option} {word}", *parts)
    return numbers


def _range(name: str, first: float, last: float, step: float) -> list[float]:
    steps = round((last - first) / step, 9) if step else 0
    if not 1 <= steps < _MAX_VALUES:
        raise ValueError(
            f"{name} must be FIRST:LAST:STEP, in that order, and give 2 to {_MAX_VALUES} values"
        )
    return [round(first + n * step, 9) for n in range(int(steps) + 1)]


def _row(option: str, text: str) -> list[complex]:
    """Real or complex numbers between commas or spaces."""
    joined = re.sub(r"\s+([+-])\s+", r"\1", text)
    try:
        return [complex(re.sub("i$", "j", word)) for word in _words([joined])]
    except ValueError:
        raise ValueError(f"{option} takes numbers such as 1,-0.5,0.2+0.1j, not {text!r}") from None


def _words(texts: Sequence[str]) -> list[str]:
    return re.findall(r"[^\s,\[\]()]+", " ".join(texts).replace("−", "-"))
