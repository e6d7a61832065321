"""Measure detectors' error rates over SNRs and preamble lengths."""

import argparse
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..experiments import report
from ..experiments.detectors import ISI_DETECTORS, MIMO_DETECTORS
from ..experiments.journal import Journal
from ..experiments.scenario import CHANNELS
from ..experiments.sweep import Sweep
from ..experiments.workers import open_pool
from .emulation import LISTS, add_isi_arguments, numbers_of, scenario_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = LISTS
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
    add_isi_arguments(add)
    add("--memory", type=int, metavar="N", help="taps that decay so (default: 4)")
    add("--users", type=int, metavar="N", help="of the paper's matrix (default: 4)")
    add("--antennas", type=int, metavar="N", help="of the paper's matrix (default: as --users)")
    add("--matrix", action="append", help="a row for each antenna, such as '1,0.4;0.3,1'")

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
    scenario = scenario_of(arguments)
    usual = ["map,map_ls,deepsic" if scenario.is_mimo else "viterbi,viterbi_ls,viterbinet"]
    sweep = Sweep(
        scenario,
        # A comma ends a detector unless an OPTION=VALUE follows it.
        re.split(r",+(?!\s*\w+\s*=)", ",".join(arguments.detectors or usual).strip(",")),
        numbers_of("--snr-db", arguments.snr_db),
        numbers_of("--preamble", arguments.preamble),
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
