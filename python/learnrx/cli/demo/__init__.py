"""Compare learned, optimal and stock receivers on emulated links."""

import argparse
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from tqdm import tqdm

from ...core.atomic import atomic_write
from ...core.checks import whole_number
from .links import LINKS, PREAMBLE, Errors, Link, measure
from .plot import save_plot
from .stock import SETTINGS
from .unframed import BLIND_SETTINGS, CLOCK_OFFSET, SAMPLES_PER_SYMBOL

_SYMBOLS = 100, 1_000_000
_NOTES = f"""\
ViterbiNet and DeepSIC have their default options, and know only the preamble.
Optimal: Viterbi, or a search of all combinations, told the true channel.
Stock DFE: GNU Radio's decision_feedback_equalizer with LMS, on normalised
  samples. The best of {len(SETTINGS)} settings on each payload counts.
Least-squares SIC: soft interference cancellation with an estimated matrix.
  It stands in because stock GNU Radio has no MIMO receiver.
No preamble: pulses at {SAMPLES_PER_SYMBOL} samples a symbol, with echoes and a clock that is
  {CLOCK_OFFSET:.1%} fast. No symbol is known, and the optimum is told the timing too.
Stock blind chain: matched filter, Symbol Sync and a CMA equaliser, at the best
  of {len(BLIND_SETTINGS)} settings."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("learnrx-demo.png"),
        metavar="PNG",
        help="where the plot goes (default: %(default)s)",
    )
    parser.add_argument(
        "--symbols",
        type=int,
        default=50_000,
        metavar="N",
        help="payload symbols for each link, SNR and user, {} to {} (default: %(default)s)".format(
            *_SYMBOLS
        ),
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="picks preambles, payloads and noise"
    )


def run(arguments: argparse.Namespace) -> int:
    symbols = whole_number("--symbols", arguments.symbols, *_SYMBOLS)
    seed = whole_number("--seed", arguments.seed)
    output = arguments.output.expanduser()
    if output.suffix.lower() != ".png":
        raise ValueError(f"--output must name a file that ends in .png, not {output}")
    with atomic_write(output) as file:  # A path that cannot be written fails before the work.
        results = _measure_all(symbols, seed)
        print(*_table(results, symbols), "", _NOTES, sep="\n")
        save_plot(results, symbols, file)
    print(f"\nThe plot against the SNR is in {output.resolve()}")
    print("Next, with sliders: learnrx companion lab_demo --run")
    return 0


def _measure_all(symbols: int, seed: int) -> dict[Link, list[Errors]]:
    """The work goes to a thread, so that the clock ticks while kernels compile."""
    print(
        f"Running {len(LINKS)} emulated links through GNU Radio flowgraphs.\n"
        "The first run also compiles the kernels, which takes about a minute more.\n",
        file=sys.stderr,
    )
    results: dict[Link, list[Errors]] = {link: [] for link in LINKS}
    points = [(link, snr_db) for link in LINKS for snr_db in link.snrs_db]
    layout = "{desc:32} {bar:20} {n}/{total} {elapsed}"
    with (
        ThreadPoolExecutor(1) as worker,
        tqdm(total=len(points), bar_format=layout, leave=False, disable=None) as progress,
    ):
        for link, snr_db in points:
            progress.set_description_str(f"{link.name}, {snr_db} dB")
            if progress.disable and not results[link]:
                print(f"{link.name} ...", file=sys.stderr)
            errors = worker.submit(measure, link, snr_db, symbols, seed)
            while not wait([errors], timeout=0.5).done:
                progress.refresh()
            results[link].append(errors.result())
            progress.update()
    return results


def _table(results: Mapping[Link, Sequence[Errors]], symbols: int) -> Iterator[str]:
    row = "{:25}{:>6}{:>12}{:>10}{:>19}".format
    yield f"Symbol error rates in {symbols} symbols a user, after {PREAMBLE} pilots or none"
    receivers = None
    for link, errors in results.items():
        if link.receivers != receivers:
            receivers = link.receivers
            yield "\n" + row("Link", "SNR", *receivers)
        rates = (f"{count / symbols / (link.users or 1):.2e}" for count in errors[-2])
        yield row(link.name, f"{link.snrs_db[-2]} dB", *rates)
