"""Drawing the paper's figures and writing their numbers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from .paper import PREAMBLE, Panel
from .rates import Result
from .report import draw_curve, label_axes, write_csv, write_png

_OPTIMA = ("viterbi", "map")
_ENOUGH_ERRORS = 25  # A ratio to fewer errors of the optimum would be mostly noise.
_LARGEST_RATIO = 10

# Label, colour, marker and line. The colours are ones that colour-blind eyes tell apart.
_STYLES = {
    "viterbi": ("Viterbi", "black", "o", "--"),
    "bcjr": ("BCJR", "#888888", "s", "--"),
    "map": ("MAP", "black", "o", "--"),
    "sic": ("Iterative SIC", "#888888", "s", "--"),
    "viterbinet": ("ViterbiNet", "#D55E00", "^", "-"),
    "bcjrnet": ("BCJRNet", "#E69F00", "v", "-"),
    "deepsic_sequential": ("DeepSIC, sequential", "#D55E00", "^", "-"),
    "deepsic_end_to_end": ("DeepSIC, end to end", "#E69F00", "v", "-"),
    "sbrnn": ("SBRNN", "#CC79A7", "D", "-"),
    "detnet": ("DetNet", "#CC79A7", "D", "-"),
    "least_squares": ("Least squares + classical", "#009E73", "x", ":"),
    "default": ("gr-learnrx default", "#0072B2", "+", "-"),
}

Curves = dict[str, list[Result]]


def write_figure(stem: Path, panels: Sequence[Panel], results: Sequence[list[Result]]) -> None:
    """Write `stem`.csv and `stem`.png from the results of each panel."""
    along = "preamble" if stem.name == "preamble" else "snr_db"
    curves = [_curves(panel, found) for panel, found in zip(panels, results, strict=True)]
    rows = [row for pair in zip(panels, curves, strict=True) for row in _rows(*pair)]
    write_csv(stem.with_suffix(".csv"), rows)

    figure = Figure(figsize=(11, 8), layout="constrained")
    columns = figure.subplots(2, len(panels), squeeze=False, sharex="col", height_ratios=(5, 3)).T
    for (upper, lower), panel, found in zip(columns, panels, curves, strict=True):
        _draw_rates(upper, panel, found, along)
        # Under uncertainty the optimum is that of the first panel, where knowledge is perfect.
        _draw_ratios(lower, found, found if panel.csi == "perfect" else curves[0], along)
        lower.set_xlabel(upper.get_xlabel())
        upper.set_xlabel("")
        if along == "snr_db":
            upper.sharey(columns[0][0])
            columns[0][0].autoscale()
    lines = {
        line.get_label(): line
        for axes, _ in columns
        for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    write_png(stem.with_suffix(".png"), figure)


def _curves(panel: Panel, results: list[Result]) -> Curves:
    return {
        curve: [result._replace(detector=curve) for result in results if result.detector == name]
        for name, curve in panel.curves.items()
    }


def _rows(panel: Panel, curves: Curves) -> list[dict[str, Any]]:
    where = {"channel": panel.sweep.scenario.channel, "csi": panel.csi}
    return [
        where | result._asdict() | {"published": _published_rate(panel, result)}
        for results in curves.values()
        for result in results
    ]


def _published_rate(panel: Panel, result: Result) -> float | None:
    published = panel.published(result.detector) if result.preamble == PREAMBLE else {}
    return published.get(result.snr_db)


def _draw_rates(axes: Axes, panel: Panel, curves: Curves, along: str) -> None:
    for curve, results in curves.items():
        draw_curve(axes, results, along, **_style(curve))
    for curve in curves:
        if along == "snr_db" and (published := panel.published(curve)):
            label, colour, *_ = _STYLES[curve]
            axes.plot(
                list(published),
                list(published.values()),
                "*",
                color=colour,
                markersize=9,
                label=f"{label}, published",
            )
    label_axes(axes, [r for results in curves.values() for r in results], along, panel.title)


def _draw_ratios(axes: Axes, curves: Curves, perfect: Curves, along: str) -> None:
    """Each rate over the classical detector's with the true channel, where curves are too close."""
    optimum = next((curve for curve in _OPTIMA if curve in perfect), None)
    if optimum is None:
        axes.set_visible(False)
        return
    best = {getattr(r, along): r.ser for r in perfect[optimum] if r.errors >= _ENOUGH_ERRORS}
    for curve, results in curves.items():
        pairs = [(x, r.ser / best[x]) for r in results if (x := getattr(r, along)) in best]
        axes.plot(*zip(*pairs, strict=True), linewidth=1.2, fillstyle="none", **_style(curve))
    axes.set(yscale="log", ylabel=f"Multiple of true-channel {_STYLES[optimum][0]}")
    top = min(max(axes.get_ylim()[1], 1.5), _LARGEST_RATIO)
    ticks = [1, 1.1, 1.2, 1.5, 2, 3] if top < 4 else [1, 1.5, 2, 3, 5, 10]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_ylim(0.92, top)
    axes.grid(alpha=0.4)


def _style(curve: str) -> dict[str, Any]:
    return dict(zip(("label", "color", "marker", "linestyle"), _STYLES[curve], strict=True))
