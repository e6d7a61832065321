"""The picture of the demo: each link's error rates against the SNR."""

from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
from matplotlib.figure import Figure

from .links import PREAMBLE, Errors, Link

_COLUMNS = 4
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "C0", "marker": "o", "linewidth": 2.5},
    {"color": "black", "marker": "+", "linestyle": "--", "linewidth": 1},
    {"color": "C3", "marker": "s"},
)


def save_plot(results: Mapping[Link, Sequence[Errors]], symbols: int, file: IO[bytes]) -> None:
    """Write a PNG with a panel for each link. A point without errors is left out."""
    rows = -(-len(results) // _COLUMNS)
    figure = Figure(figsize=(3.2 * _COLUMNS, 3.1 * rows), dpi=100, layout="constrained")
    for number, (link, errors) in enumerate(results.items(), 1):
        axes, sent = figure.add_subplot(rows, _COLUMNS, number), symbols * (link.users or 1)
        rates = np.array(errors).T / sent
        for name, curve, style in zip(link.receivers, rates, _STYLES, strict=True):
            axes.plot(link.snrs_db, np.where(curve > 0, curve, np.nan), label=name, **style)
        lowest = max(rates.min(), 1 / sent)
        axes.set(ylim=(lowest / 3, max(rates.max(), 10 * lowest) * 2), yscale="log")
        axes.set(title=link.name, xlabel="SNR (dB)", xticks=link.snrs_db)
        axes.set_ylabel("symbol error rate" if number % _COLUMNS == 1 else "")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left", fontsize="small")
    figure.suptitle(
        f"Learned from {PREAMBLE} pilots or none, beside the optimum that is told the channel"
    )
    figure.savefig(file, format="png")
