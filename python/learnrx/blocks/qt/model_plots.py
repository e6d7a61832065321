"""The plots of `model_sink`. Each `draw` takes the arrays of a `snapshot`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.arrays import Array
from .toolkit import QtCore, pg
from .view import COLOURS, INK, Plot, colour

Arrays = Mapping[str, Any]

_BINS = 96
_DOTS = 1200
_CIRCLES = 64  # More would hide the samples.
_NUMBERED = 8  # The longest side of a matrix whose entries are written out.


class _Reach:
    """An end of an axis that stays put while the data fit and fill most of it."""

    def __init__(self) -> None:
        self._value = 0.0

    def __call__(self, needed: float) -> float:
        if np.isfinite(needed) and needed > 0 and not 0.65 * self._value <= needed <= self._value:
            self._value = 1.12 * needed
        return self._value or 1.0


def _add(plot: Plot, item: Any) -> Any:
    plot.addItem(item)
    return item


def _dots(index: int) -> Any:
    return pg.ScatterPlotItem(size=4, pen=None, brush=colour(index, 130))


def _set_strokes(curve: Any, x: Array, y: Array) -> None:
    """Draw each row as a line of its own."""
    joined = np.ones(y.shape, bool)
    joined[:, -1] = False
    curve.setData(np.broadcast_to(x, y.shape).ravel(), y.ravel(), connect=joined.ravel())


class DensityPlot(Plot):
    """A histogram of real samples under the likelihoods, which are scaled to add up to it."""

    def __init__(self, grid: bool) -> None:
        super().__init__("Equalised sample", "Density", grid)
        bars = pg.PlotCurveItem(pen=pg.mkPen("#b0b0b0"), brush="#d8d8d8", fillLevel=0)
        self.histogram = _add(self, bars)
        self.total = _add(self, pg.PlotCurveItem(pen=pg.mkPen(INK), antialias=True))
        self.likelihoods = [
            _add(self, pg.PlotCurveItem(pen=pg.mkPen(name, width=2))) for name in COLOURS
        ]
        self._width, self._height = _Reach(), _Reach()

    def draw(self, arrays: Arrays, user: int) -> None:
        samples, grid = arrays["samples"][user], arrays["grid"][user]
        shares = arrays["likelihoods"][user] / len(arrays["likelihoods"][user])
        symbols = np.arange(len(shares)) * len(arrays["points"]) // len(shares)
        for index, curve in enumerate(self.likelihoods):
            _set_strokes(curve, grid, shares[symbols % len(COLOURS) == index])
        self.total.setData(grid, total := shares.sum(axis=0))
        counts, edges = np.histogram(samples, _edges(samples, grid[0], grid[-1]))
        heights = counts / max(len(samples), 1) / np.diff(edges)
        self.histogram.setData(edges.repeat(2), np.r_[0, heights.repeat(2), 0])
        tallest = total.max() if not counts.any() else min(total.max(), 2 * heights.max())
        self.setYRange(0, self._height(max(tallest, heights.max())), padding=0)
        half = self._width((grid[-1] - grid[0]) / 2)
        middle = round((grid[0] + grid[-1]) / 2 / half * 10) * half / 10
        self.setXRange(middle - half, middle + half, padding=0)

    def erase(self) -> None:
        self.set_heading("Nothing has been learned")
        for curve in (self.histogram, *self.likelihoods, self.total):
            curve.setData([], [])


def _edges(samples: Array, low: float, high: float) -> Array:
    """Even bins or, for counts and coarse converters, one for each value that occurs."""
    values = np.unique(samples)
    if 1 < len(values) < min(_BINS, len(samples) / 8):
        steps = np.diff(values)
        if steps.min() > (high - low) / (2 * _BINS):
            inner = values[:-1] + steps / 2
            return np.r_[values[0] - steps[0] / 2, inner, values[-1] + steps[-1] / 2]
    return np.linspace(low, high, int(np.clip(len(samples) // 8, 16, _BINS)) + 1)


class ScatterPlot(Plot):
    """Complex samples, under the mean of each likelihood and a circle of two deviations."""

    def __init__(self, grid: bool) -> None:
        super().__init__("In-phase", "Quadrature", grid)
        self.setAspectLocked(True)
        self.dots = [_add(self, _dots(index)) for index in range(len(COLOURS))]
        self.circles = _add(self, pg.PlotCurveItem(pen=pg.mkPen("#00000090"), antialias=True))
        self.means = _add(self, pg.ScatterPlotItem(size=7, symbol="+", pen=None, brush=INK))
        self._reach = _Reach()

    def draw(self, arrays: Arrays, user: int) -> None:
        samples, symbols = arrays["samples"][user][-_DOTS:], arrays["symbols"][user][-_DOTS:]
        means, radii = arrays["means"][user], arrays["radii"][user]
        for index, dots in enumerate(self.dots):
            chosen = samples[symbols % len(COLOURS) == index]
            dots.setData(chosen.real, chosen.imag)
        self.means.setData(means.real, means.imag, size=7 if len(means) <= _CIRCLES else 4)
        rings = means[:, None] + radii[:, None] * np.exp(2j * np.pi * np.linspace(0, 1, 33))
        reach = self._reach(1.1 * max(np.abs(rings.real).max(), np.abs(rings.imag).max()))
        rings = rings if len(means) <= _CIRCLES else rings[:0]
        _set_strokes(self.circles, rings.real, rings.imag)
        self.setRange(xRange=(-reach, reach), yRange=(-reach, reach), padding=0)


class TapsPlot(Plot):
    """Stems for real taps, or for the magnitudes of complex ones, relative to the largest."""

    def __init__(self, heading: str, x_label: str, grid: bool) -> None:
        super().__init__(x_label, "Tap", grid)
        self.set_heading(heading)
        self.addItem(pg.InfiniteLine(0, 0, pg.mkPen("#909090")))
        self.stems = _add(self, pg.PlotCurveItem(pen=pg.mkPen(colour(0), width=2)))
        self.heads = _add(self, pg.ScatterPlotItem(size=7, pen=None, brush=colour(0)))
        self.getAxis("bottom").least_step = 1
        self.getAxis("bottom").lines_a_tick = 2

    def draw(self, times: Array, taps: Array) -> None:
        is_complex = bool(taps.imag.any())
        heights = np.abs(taps) if is_complex else taps.real
        heights = heights / (heights[np.abs(heights).argmax()] or 1)
        self.getAxis("left").setLabel("Magnitude" if is_complex else "Tap")
        self.stems.setData(times.repeat(2), np.outer(heights, [0, 1]).ravel(), connect="pairs")
        self.heads.setData(times, heights)
        self.setXRange(times[0] - 0.6, times[-1] + 0.6, padding=0)
        self.setYRange(min(np.floor(2 * heights.min() + 0.2) / 2, 0), 1, padding=0.12)


class ResponsePlot(Plot):
    """An antenna's samples over the signal that reaches it, under the learned curve and noise."""

    def __init__(self, grid: bool) -> None:
        super().__init__("Weighted sum of users", "Sample", grid)
        self.dots = _add(self, _dots(0))
        self.band = _add(self, pg.PlotCurveItem(pen=pg.mkPen(colour(1)), antialias=True))
        self.middle = _add(self, pg.PlotCurveItem(pen=pg.mkPen(colour(1), width=2)))
        self.setRange(xRange=(-1.1, 1.1), yRange=(-1.2, 1.2), padding=0)

    def draw(self, arrays: Arrays, antenna: int) -> None:
        grid, low, middle, high = arrays["response"][antenna]
        self.set_heading(f"Response of antenna {antenna}")
        self.dots.setData(arrays["sums"][antenna][-_DOTS:], arrays["received"][antenna][-_DOTS:])
        self.middle.setData(grid, middle)
        _set_strokes(self.band, grid, np.array([low, high]))


class MatrixPlot(Plot):
    """The magnitudes of the channel matrix, relative to the largest."""

    def __init__(self) -> None:
        super().__init__("User", "Antenna", grid=False)
        self.set_heading("Channel matrix")
        self.invertY(True)
        self.getAxis("left").setWidth(None)
        self.image = _add(self, pg.ImageItem(axisOrder="row-major"))
        self.image.setLookupTable(np.linspace([255, 255, 255], [0, 114, 178], 256).astype(np.uint8))
        self.numbers: list[Any] = []
        self._shape: tuple[int, ...] = ()

    def draw(self, matrix: Array) -> None:
        self.image.setImage(matrix, levels=(0, 1))
        if matrix.shape != self._shape:
            self._lay_out(*matrix.shape)
        cell = self.getViewBox().width() / matrix.shape[1]
        is_roomy = cell > self.fontMetrics().horizontalAdvance("0.00") + 2
        for number, value in zip(self.numbers, matrix.flat, strict=False):
            number.setText(f"{value:.2f}" if is_roomy else "", "w" if value > 0.65 else INK)

    def _lay_out(self, antennas: int, users: int) -> None:
        self._shape = antennas, users
        self.image.setRect(QtCore.QRectF(-0.5, -0.5, users, antennas))
        self.setRange(xRange=(-0.5, users - 0.5), yRange=(-0.5, antennas - 0.5), padding=0)
        for side, count in (("bottom", users), ("left", antennas)):
            places = range(0, count, -(-count // _NUMBERED))
            self.getAxis(side).setTicks([[(place, str(place)) for place in places]])
        while self.numbers:
            self.removeItem(self.numbers.pop())
        for row, column in np.ndindex(self._shape) if max(self._shape) <= _NUMBERED else ():
            self.numbers.append(_add(self, pg.TextItem(anchor=(0.5, 0.5))))
            self.numbers[-1].setPos(column, row)
