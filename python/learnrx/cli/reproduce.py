"""Redraw the paper's figures, each as a PNG and a CSV file."""

import argparse
from pathlib import Path

from ..core.channels.impairments import UNCERTAINTY_KINDS
from ..core.checks import one_of
from ..experiments.figures import write_figure
from ..experiments.journal import Journal
from ..experiments.paper import FIGURES, Study
from ..experiments.scenario import CHANNELS
from ..experiments.workers import open_pool
from .sweep import add_worker_arguments, resumable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "figures",
        nargs="*",
        metavar="FIGURE",
        help=f"any of {', '.join(FIGURES)} (default: all)",
    )
    parser.add_argument(
        "--output",
        required=True,
        type=Path,
        metavar="DIR",
        help="the folder for the figures; a run that was interrupted there resumes",
    )
    parser.add_argument(
        "--quick", action="store_true", help="fewer SNRs, channels and frames: a few minutes"
    )
    parser.add_argument(
        "--curves", nargs="+", metavar="NAME", help="only these, such as viterbi viterbinet"
    )
    parser.add_argument(
        "--uncertainty-kind",
        choices=UNCERTAINTY_KINDS,
        default=Study.uncertainty_kind,
        help="the error on the channel: h + e as in the paper's text (default), or h(1 + e) as "
        "in its authors' code",
    )
    parser.add_argument(
        "--redraw-every",
        type=int,
        default=Study.redraw_every,
        metavar="N",
        help="training symbols between draws of that error (default: %(default)s; the authors' "
        "code has 500)",
    )
    parser.add_argument(
        "--recipe",
        choices=("fast", "paper"),
        default=Study.recipe,
        help="the training schedule of the paper's networks; the paper's own takes hours",
    )
    add_worker_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    study = Study(
        quick=arguments.quick,
        uncertainty_kind=arguments.uncertainty_kind,
        redraw_every=arguments.redraw_every,
        recipe=arguments.recipe,
        only=None if arguments.curves is None else ",".join(arguments.curves).split(","),
    )
    names = [one_of("FIGURE", name.replace("-", "_"), FIGURES) for name in arguments.figures]
    figures = {name: study.panels(name) for name in names or FIGURES}
    curves = {curve: None for channel in CHANNELS for curve in study.curves(channel)}
    for curve in study.only or ():
        one_of("--curves", curve, curves)
    figures = {name: panels for name, panels in figures.items() if panels}
    if not figures:
        raise ValueError(f"none of these curves is in {' or '.join(names)}")

    folder = arguments.output.expanduser()
    (folder / "frames").mkdir(parents=True, exist_ok=True)
    with open_pool(arguments.workers, arguments.scheduler) as pool, resumable(folder):
        for name, panels in figures.items():
            results = []
            for panel in panels:
                path = folder / "frames" / panel.journal
                journal = Journal(path, panel.sweep.scenario.settings())
                panel.sweep.complete(journal, pool, panel.title)
                results.append(panel.sweep.results(journal))
            write_figure(folder / name, panels, results)
            print(f"Wrote {folder / name}.png and {name}.csv", flush=True)
    return 0
