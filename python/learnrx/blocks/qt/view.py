"""What the sinks' widgets share: their look, and drawing at a pace that the machine can keep."""

import math
import time
from typing import Any

from .toolkit import QtCore, QtGui, QtWidgets, pg

# After Okabe and Ito, whose colours differ for the colour-blind too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")
INK = "#222222"
_PAUSE_A_COST = 5  # Drawing holds the GIL, so it must leave most of the time to the stream.
_MOST_PAUSE = 1.0  # Seconds, however slow drawing is.


def colour(index: int, alpha: int = 255) -> Any:
    chosen = QtGui.QColor(COLOURS[index % len(COLOURS)])
    chosen.setAlpha(alpha)
    return chosen


def text_label(text: str = "", scale: float = 1.0, bold: bool = False) -> Any:
    """Plain text that never resizes its window as it changes."""
    label = QtWidgets.QLabel(text)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    font = label.font()
    font.setPointSizeF(QtGui.QFontInfo(font).pointSizeF() * scale)
    font.setBold(bold)
    label.setFont(font)
    label.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
    return label


class _Axis(pg.AxisItem):
    """Ticks at every 1, 2 or 5 times a power of ten, as close as their labels allow."""

    least_step = 0.0
    lines_a_tick = 2.0  # The least room for a label, in heights of a line of text.

    def tickSpacing(self, low: float, high: float, pixels: float) -> list[tuple[float, float]]:
        room = QtGui.QFontMetrics(self.font()).height() * self.lines_a_tick
        least = max(abs(high - low) * room / max(pixels, 2.5 * room), self.least_step, 1e-12)
        decade = 10.0 ** math.floor(math.log10(least))
        return [(next(step * decade for step in (1, 2, 5, 10) if step * decade >= least), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{round(value / spacing) * spacing:g}".replace("-", "−") for value in values]


class Plot(pg.PlotWidget):
    """Labelled axes that the mouse does not move.

    Attributes:
        cost: The seconds that it last took to paint.
    """

    def __init__(self, x_label: str, y_label: str, grid: bool) -> None:
        axes = {side: _Axis(side) for side in ("bottom", "left")}
        super().__init__(background="w", enableMenu=False, axisItems=axes)
        self.cost = 0.0
        item = self.getPlotItem()
        item.setMouseEnabled(False, False)
        item.hideButtons()
        item.titleLabel.updateMin = lambda: None  # Else a long heading pushes the axes out of view.
        item.titleLabel.setMinimumWidth(1)
        item.disableAutoRange()
        item.showGrid(grid, grid, 0.15)
        item.layout.setContentsMargins(4, 8, 14, 4)
        for side, text in (("bottom", x_label), ("left", y_label)):
            axis = item.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(INK)
            axis.setTextPen(INK)
            axis.setLabel(text)
        axes["bottom"].lines_a_tick = 3.5
        item.getAxis("left").setWidth(int(3.5 * self.fontMetrics().height()))
        self.setMinimumSize(180, 130)

    def set_heading(self, text: str) -> None:
        if text != self.getPlotItem().titleLabel.text:
            self.getPlotItem().setTitle(
                text, color=INK, size=f"{self.fontInfo().pointSize()}pt", bold=True
            )

    def sizeHint(self) -> Any:
        return QtCore.QSize(360, 240)

    def paintEvent(self, event: Any) -> None:
        began = time.monotonic()
        super().paintEvent(event)
        self.cost = time.monotonic() - began


class View(QtWidgets.QWidget):
    """A titled column that calls `refresh` while it is visible.

    The next call is timed from the end of the last, so calls never queue up.
    """

    def __init__(self, title: str | None, update_time: float) -> None:
        if not isinstance(QtWidgets.QApplication.instance(), QtWidgets.QApplication):
            raise RuntimeError(  # Qt would abort the process.
                "a Qt sink needs a QApplication: make one first or, in Companion, set Generate "
                "Options to QT GUI"
            )
        super().__init__()
        self._update_time = update_time
        self.column = QtWidgets.QVBoxLayout(self)
        self.column.setContentsMargins(2, 2, 2, 2)
        if title:
            heading = text_label(str(title), 1.35, bold=True)
            heading.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
            self.column.addWidget(heading)
        self._timer = QtCore.QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._tick)

    def refresh(self) -> None:
        """Draw the newest data, if they are new."""
        raise NotImplementedError

    def sizeHint(self) -> Any:
        return QtCore.QSize(600, 520)

    def showEvent(self, event: Any) -> None:
        self._timer.start(0)

    def hideEvent(self, event: Any) -> None:
        self._timer.stop()

    def _tick(self) -> None:
        began = time.monotonic()
        self.refresh()
        plots: list[Any] = self.findChildren(Plot)
        cost = time.monotonic() - began + sum(plot.cost for plot in plots if plot.isVisible())
        pause = max(self._update_time, min(_PAUSE_A_COST * cost, _MOST_PAUSE))
        self._timer.start(round(1000 * pause))
