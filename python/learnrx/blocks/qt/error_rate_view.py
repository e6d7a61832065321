"""The widget of `error_rate_sink`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from .history import History
from .toolkit import QtCore, QtGui, QtWidgets, pg
from .view import COLOURS, Plot, View, text_label
from .wording import ABSENT, power_of_ten, rate_text

_ZERO_GAP = 0.09  # Of the axis, from its lower end down to the row for a rate of 0.
_WIDEST, _THINNEST = 4.5, 2.0  # Each curve is thinner than the last, so that none hides another.
_COLUMNS = 4


class ErrorRateView(View):
    """Curves on a logarithmic axis, above their names and newest values.

    Attributes:
        curves: The plot's items. Their heights are the rates' common logarithms.
        readouts: The label with each one's newest value.
    """

    def __init__(
        self,
        history: History,
        *,
        labels: Sequence[str],
        colours: Sequence[str] | None,
        title: str | None,
        limits: tuple[float, float],
        readout: str,
        grid: bool,
        update_time: float,
    ) -> None:
        super().__init__(title, update_time)
        self._history, self._limits, self._percent = history, limits, readout == "percent"
        self._drawn: Array | None = None
        low, high = np.log10(limits)
        self._zero = low - _ZERO_GAP * (high - low)
        self.plot = Plot("Time (s)", "Error rate", grid)
        self.plot.setXRange(-history.span, 0, padding=0.03)
        self.plot.setYRange(self._zero, high, padding=0.04)
        self._mark_axis(low, high)
        self.column.addWidget(self.plot, 1)
        self.column.addLayout(legend := QtWidgets.QGridLayout())
        self.curves, self.readouts = [], []
        widths = np.linspace(_WIDEST, _THINNEST, max(len(labels), 2))
        for index, label in enumerate(labels):
            name = colours[index] if colours else COLOURS[index % len(COLOURS)]
            if not (colour := QtGui.QColor(name)).isValid():
                raise ValueError(f'colours must be Qt colour names or "#rrggbb", not {name!r}')
            pen = pg.mkPen(colour, width=widths[index])
            if not colours and index >= len(COLOURS):
                pen.setStyle(QtCore.Qt.PenStyle.DashLine)
            self.curves.append(pg.PlotCurveItem(pen=pen, antialias=True))
            self.plot.addItem(self.curves[-1])
            self.readouts.append(text_label(ABSENT, 1.6, bold=True))
            row, column = divmod(index, _COLUMNS)
            legend.addLayout(_entry(label, pen, self.readouts[-1]), row, column)
            legend.setColumnStretch(column, 1)
            if readout == "none":
                self.readouts[-1].hide()

    def refresh(self) -> None:
        if (latest := self._history.latest) is self._drawn:
            return
        self._drawn, (times, rates) = latest, self._history.curves()
        heights = np.where(rates == 0, self._zero, np.log10(rates.clip(*self._limits)))
        heights[rates < 0] = np.nan
        for index, curve in enumerate(self.curves):
            curve.setData(times, heights[:, index], connect="finite")
            self.readouts[index].setText(rate_text(latest[index], self._percent))

    def _mark_axis(self, low: float, high: float) -> None:
        """Label each decade, or 1, 2 and 5 on a short axis. The other digits get bare ticks."""
        labelled = (1,) if high - low > 2 else (1, 2, 5) if high - low > 1 else range(1, 10)
        major, minor = [(self._zero, "0")], []
        for exponent in range(math.floor(low), math.ceil(high) + 1):
            for digit in range(1, 10):
                if not low - 1e-9 <= (place := exponent + math.log10(digit)) <= high + 1e-9:
                    continue
                if digit in labelled:
                    major.append((place, f"{digit}×" * (digit > 1) + power_of_ten(exponent)))
                elif high - low <= 8:
                    minor.append((place, ""))
        axis = self.plot.getAxis("left")
        axis.setTicks([major, minor])
        axis.setWidth(None)


def _entry(name: str, pen: Any, readout: Any) -> Any:
    """A sample of a curve's line and its name, above its readout."""
    sample = QtGui.QPixmap(22, 12)
    sample.fill(QtCore.Qt.GlobalColor.transparent)
    painter = QtGui.QPainter(sample)
    painter.setPen(pg.mkPen(pen.color(), width=4, style=pen.style()))
    painter.drawLine(0, 6, 22, 6)
    painter.end()
    swatch, entry = QtWidgets.QLabel(), QtWidgets.QGridLayout()
    swatch.setPixmap(sample)
    entry.addWidget(swatch, 0, 0)
    entry.addWidget(text_label(name), 0, 1)
    entry.addWidget(readout, 1, 1)
    entry.setColumnStretch(1, 1)
    entry.setVerticalSpacing(0)
    return entry
