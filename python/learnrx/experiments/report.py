"""Results as a CSV file, as a table for the terminal and as curves."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..core.atomic import atomic_write
from .rates import Result

_MARKERS = "osD^v<>PX*"


class Names(NamedTuple):
    """What the results' `snr_db` and `ser` stand for."""

    level: str
    rate: str
    unit: str


UNCODED = Names("SNR", "SER", "Symbol")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write `rows`, which share their keys, under a header."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(f"{x:.6g}" if isinstance(x, float) else x for x in row.values())
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def write_png(path: Path, figure: Figure) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110)


def table(results: Sequence[Result], names: Names = UNCODED) -> str:
    """One aligned line for each result."""
    width = max(len("detector"), *(len(result.detector) for result in results))
    level = f"{names.level} dB"
    header = f"{level}  preamble       {names.rate}          95% interval    errors"
    lines = [f"{'detector':{width}}  {header}"]
    for result in results:
        failed = f"  {result.failed_frames} of {result.frames} frames could not train"
        point = f"{result.detector:{width}}  {result.snr_db:{len(level)}g}  {result.preamble:8}"
        rates = f"{result.ser:.2e}  {result.ser_low:.2e} to {result.ser_high:.2e}"
        lines.append(f"{point}  {rates}  {result.errors:8}" + failed * bool(result.failed_frames))
    return "\n".join(lines)


def plot(results: Sequence[Result], title: str, names: Names = UNCODED) -> Figure:
    """Error rate against SNR, or against preamble length where a sweep has more of those."""
    snrs, lengths = {r.snr_db for r in results}, {r.preamble for r in results}
    along = "preamble" if len(lengths) > len(snrs) else "snr_db"
    curves: dict[str, list[Result]] = {}
    for result in results:
        other = f"{result.snr_db:g} dB" if along == "preamble" else f"preamble {result.preamble}"
        curves.setdefault(f"{result.detector}, {other}", []).append(result)
    figure = Figure(figsize=(8, 5 + 0.2 * len(curves)), layout="constrained")
    axes = figure.subplots()
    for index, (label, curve) in enumerate(curves.items()):
        marker = _MARKERS[(index + index // 10) % len(_MARKERS)]
        draw_curve(axes, curve, along, label=label, color=f"C{index}", marker=marker)
    label_axes(axes, results, along, title, names)
    figure.legend(loc="outside lower center", frameon=False)
    return figure


def draw_curve(axes: Axes, curve: Sequence[Result], along: str, **style: Any) -> None:
    """Rates with their intervals. A point without errors is an arrow from its upper bound."""
    x = np.array([getattr(result, along) for result in curve])
    rate, low, high = np.array([(r.ser, r.ser_low, r.ser_high) for r in curve]).T
    seen = rate > 0
    axes.plot(x, np.where(seen, rate, np.nan), linewidth=1.2, fillstyle="none", **style)
    axes.vlines(x[seen], np.maximum(low, rate / 10)[seen], high[seen], style["color"], linewidth=1)
    axes.plot(x[~seen], high[~seen], linestyle="", marker=r"$\downarrow$", color=style["color"])


def label_axes(
    axes: Axes, results: Sequence[Result], along: str, title: str, names: Names = UNCODED
) -> None:
    axes.set(
        title=title, xlabel=f"{names.level}, dB", ylabel=f"{names.unit} error rate", yscale="log"
    )
    if along == "preamble":
        axes.set(xlabel="Preamble, symbols", xscale="log")
        axes.xaxis.set_minor_locator(NullLocator())
    ticks = sorted({getattr(result, along) for result in results})
    if len(ticks) <= 12:
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.grid(which="major", alpha=0.4)
    axes.grid(which="minor", alpha=0.12)
