"""Measure detectors' error rates over SNRs and preamble lengths."""

import argparse
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..experiments import report
from ..experiments.detectors import CODED_DETECTORS, ISI_DETECTORS, MIMO_DETECTORS
from ..experiments.journal import Journal
from ..experiments.scenario import CHANNELS, Scenario
from ..experiments.sweep import Sweep
from ..experiments.workers import open_pool
from .coding import add_code_argument
from .emulation import LISTS, add_isi_arguments, numbers_of, scenario_of

_CODED = {"ser": "ber", "ser_low": "ber_low", "ser_high": "ber_high", "symbols": "bits"}  # Columns.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = LISTS
    add = parser.add_argument
    add("channel", metavar="CHANNEL", help=", ".join(CHANNELS))
    add(
        "--detectors",
        nargs="+",
        metavar="NAME",
        help=f"for ISI {', '.join(ISI_DETECTORS)}; for MIMO {', '.join(MIMO_DETECTORS)}; with "
        f"--code {', '.join(CODED_DETECTORS)}; or your "
        "own MODULE.FUNCTION. Options follow a colon, as in viterbinet:model=network,memory=3 "
        "(default: the classical one, the same with least squares, and the learned one)",
    )
    add_level = parser.add_mutually_exclusive_group(required=True).add_argument
    add_level("--snr-db", "--snr", nargs="+", metavar="LIST", help="such as 0:10:2")
    add_level("--ebn0-db", "--ebn0", nargs="+", metavar="LIST", help="Eb/N0 in its place")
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
    add(
        "--memory",
        type=int,
        metavar="N",
        help="taps that decay so (default: 4); random ones for MIMO",
    )
    add("--users", type=int, metavar="N", help="of the paper's matrix (default: 4)")
    add("--antennas", type=int, metavar="N", help="of the paper's matrix (default: as --users)")
    add("--matrix", action="append", help="a row for each antenna, such as '1,0.4;0.3,1'")
    add("--delays", nargs="+", metavar="LIST", help="in symbols, for each user")
    add("--carrier-offsets", nargs="+", metavar="LIST", help="in cycles per symbol, for each user")

    add = parser.add_argument_group("coded packets").add_argument
    add_code_argument(add)
    add("--packet-bytes", type=int, metavar="N", help="in place of --payload-length (default: 250)")

    add = parser.add_argument_group("size").add_argument
    for option, default, text in (
        ("--errors", 200, "stop a point when every detector has made this many"),
        ("--symbols", 10_000_000, "or at this many payload symbols"),
        ("--payload-length", 50_000, "symbols per frame; detectors train anew on each frame"),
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
    if arguments.ebn0_db:
        snrs = [x - scenario.ebn0_db(0) for x in numbers_of("--ebn0-db", arguments.ebn0_db)]
    else:
        snrs = numbers_of("--snr-db", arguments.snr_db)
    sweep = Sweep(
        scenario,
        # A comma ends a detector unless an OPTION=VALUE follows it.
        re.split(
            r",+(?!\s*\w+\s*=)", ",".join(arguments.detectors or [_usual(scenario)]).strip(",")
        ),
        snrs,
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
            _write(folder, sweep, journal, bool(arguments.ebn0_db))
            raise
    print(_write(folder, sweep, journal, bool(arguments.ebn0_db)))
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


def _usual(scenario: Scenario) -> str:
    if scenario.code:
        return "turbo:iterations=1,turbo"
    if not scenario.is_mimo:
        return "viterbi,viterbi_ls,viterbinet"
    if scenario.is_memoryless:
        return "map,map_ls,deepsic"
    is_told = scenario.noise == "gaussian" and "carrier_offsets" not in scenario.settings()
    return "mmse," * is_told + "deepsic"


def _write(folder: Path, sweep: Sweep, journal: Journal, by_ebn0: bool) -> str:
    """Write the results so far, and return their table."""
    if not (results := sweep.results(journal)):
        return ""
    scenario, rows = sweep.scenario, [result._asdict() for result in results]
    names = report.UNCODED
    if scenario.code:
        names = names._replace(rate="BER", unit="Bit")
        rows = [{_CODED.get(key, key): value for key, value in row.items()} for row in rows]
    if by_ebn0:
        names = names._replace(level="Eb/N0")
        results = [
            one._replace(snr_db=round(scenario.ebn0_db(one.snr_db), 6) + 0.0) for one in results
        ]
        rows = [row | {"ebn0_db": one.snr_db} for row, one in zip(rows, results, strict=True)]
    report.write_csv(folder / "results.csv", rows)
    report.write_png(folder / "results.png", report.plot(results, scenario.channel, names))
    return report.table(results, names)
