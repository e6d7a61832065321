"""Compare learned, optimal and stock receivers on emulated links."""

import argparse
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from importlib import import_module
from pathlib import Path

from tqdm import tqdm

from ...core.atomic import atomic_write
from ...core.checks import whole_number
from ...core.kernels.compilation import NOTICE
from ...core.torch_tools import has_torch
from ...experiments.workers import open_pool
from .links import LINKS, PREAMBLE, Errors, Link, measure
from .stock import SETTINGS
from .unframed import BLIND_SETTINGS, CLOCK_OFFSET, SAMPLES_PER_SYMBOL

_SYMBOLS = 100, 1_000_000
_NETWORK_NOTE = """\
Overflow: a converter wraps around. No parametric model describes that, so ViterbiNet
  trains a network. Its rival is the same detector with model="parametric"."""
_NO_NETWORK_NOTE = """\
PyTorch is not installed, so no network was trained, and the link that needs one
  is left out. `learnrx doctor` shows how to get it."""
_NOTES = f"""\
ViterbiNet and DeepSIC have their default options, and know only the preamble.
Optimal: Viterbi, or a search of all combinations, told the true channel.
Stock DFE: GNU Radio's decision_feedback_equalizer with LMS, on normalised
  samples. The best of {len(SETTINGS)} settings on each payload counts.
Least-squares SIC: soft interference cancellation with an estimated matrix.
  It stands in because stock GNU Radio has no MIMO receiver.
No preamble: pulses at {SAMPLES_PER_SYMBOL} samples per symbol, with echoes and a clock that is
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
    links = [link for link in LINKS if has_torch() or not link.needs_network]
    with atomic_write(output) as file:  # A path that cannot be written fails before the work.
        with ThreadPoolExecutor(1) as importer:  # Matplotlib loads while the links run.
            plot = importer.submit(import_module, ".plot", __name__)
            results = _measure_all(links, symbols, seed)
        print(*_table(results, symbols), "", _NOTES, sep="\n")
        print(_NETWORK_NOTE if has_torch() else _NO_NETWORK_NOTE)
        plot.result().save_plot(results, symbols, file)
    print(f"\nThe plot against the SNR is in {output.resolve()}")
    print("Next, with sliders: learnrx companion lab_demo --run")
    return 0


def _measure_all(links: Sequence[Link], symbols: int, seed: int) -> dict[Link, list[Errors]]:
    """Each link in a process of its own, while a thread keeps the clock ticking."""
    print(
        f"Running {len(links)} emulated links through GNU Radio flowgraphs, on all cores.\n"
        "A first run may also compile the kernels, which takes up to a minute more.\n",
        file=sys.stderr,
    )
    results: dict[Link, list[Errors]] = {}
    # Unlike links side by side need different kernels, so that none is compiled twice.
    order = sorted(
        links,
        key=lambda link: [one.receivers for one in links[: links.index(link)]].count(
            link.receivers
        ),
    )
    layout = "{bar:20} {n}/{total} {elapsed}"
    with (
        open_pool() as pool,
        ThreadPoolExecutor(1) as waiter,
        tqdm(total=len(links), bar_format=layout, leave=False, disable=None) as progress,
    ):
        curves = pool(partial(_curve, symbols=symbols, seed=seed), order)
        for _ in links:
            curve = waiter.submit(next, curves)
            while not wait([curve], timeout=0.5).done:
                progress.refresh()
            link, results[link] = curve.result()
            progress.write(f"{link.name}: done", sys.stderr)
            progress.update()
    return {link: results[link] for link in links}


def _curve(link: Link, symbols: int, seed: int) -> tuple[Link, list[Errors]]:
    NOTICE.silence()
    return link, [measure(link, snr_db, symbols, seed) for snr_db in link.snrs_db]


def _table(results: Mapping[Link, Sequence[Errors]], symbols: int) -> Iterator[str]:
    row = "{:25}{:>6}{:>12}{:>10}{:>19}".format
    yield f"Symbol error rates in {symbols} symbols per user, after {PREAMBLE} pilots or none"
    receivers = None
    for link, errors in results.items():
        if link.receivers != receivers:
            receivers = link.receivers
            yield "\n" + row("Link", "SNR", *receivers)
        rates = (f"{count / symbols / (link.users or 1):.2e}" for count in errors[-2])
        yield row(link.name, f"{link.snrs_db[-2]} dB", *rates)
