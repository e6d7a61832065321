"""The block that plots error rates."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ...core.arrays import Array
from ...core.checks import flag, one_of, positive_number, real_number, whole_number
from ..base import Block, guarded, vector
from .history import History

MAX_CURVES = 16


class error_rate_sink(Block, gr.sync_block):
    """Plots the error rates that `error_counter` gives over time, on a logarithmic axis.

    Args:
        inputs: The number of input streams.
        labels: A name for each curve.
        vlen: Rates in an input item. Each gets a curve.
        title: The text above the plot.
        span: The seconds that are shown.
        sample_rate: Input items per second. With 0, an item's time is when it arrives.
        y_min: The lower end of the axis. Lower rates rest there, and 0 has a row below it.
        y_max: Its upper end.
        readout: The newest rates as "scientific" or "percent", or "none" for names alone.
        colours: A Qt colour name or "#rrggbb" for each curve.
        grid: Draw grid lines.
        update_time: The least seconds between two drawings.

    Attributes:
        history: What the plot shows.
    """

    def __init__(
        self,
        inputs: int = 1,
        labels: Sequence[str] | None = None,
        *,
        vlen: int = 1,
        title: str | None = "Error rate",
        span: float = 20.0,
        sample_rate: float = 0.0,
        y_min: float = 1e-5,
        y_max: float = 1.0,
        readout: str = "scientific",
        colours: Sequence[str] | None = None,
        grid: bool = True,
        update_time: float = 0.1,
    ) -> None:
        inputs = whole_number("inputs", inputs, 1, MAX_CURVES)
        vlen = whole_number("vlen", vlen, 1, MAX_CURVES // inputs)
        curves = inputs * vlen
        if real_number("y_min", y_min, 1e-15, 1) >= real_number("y_max", y_max, 1e-15, 1):
            raise ValueError(f"y_min must be below y_max, not {y_min!r} with {y_max!r}")
        numbered = [f"Curve {number + 1}" for number in range(curves)]
        self._look: dict[str, Any] = {
            "labels": _texts("labels", labels, curves) or numbered,
            "colours": _texts("colours", colours, curves),
            "title": title,
            "limits": (y_min, y_max),
            "readout": one_of("readout", readout, ("scientific", "percent", "none")),
            "grid": flag("grid", grid),
            "update_time": real_number("update_time", update_time, 0.01, 3600),
        }
        self.history = History(curves, positive_number("span", span))
        self._sample_rate = real_number("sample_rate", sample_rate, 0)
        self._items, self._arrival = 0, 0.0
        self._widget: Any = None
        gr.sync_block.__init__(
            self, name=type(self).__name__, in_sig=[vector(np.float32, vlen)] * inputs, out_sig=None
        )

    def qwidget(self) -> Any:
        """The QWidget to put in a window. Call it in Qt's thread, once there is a QApplication."""
        if self._widget is None:
            from .error_rate_view import ErrorRateView

            self._widget = ErrorRateView(self.history, **self._look)
        return self._widget

    def on_start(self, is_new_stream: bool) -> None:
        self._arrival = time.monotonic()

    @guarded
    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        readings = np.column_stack(input_items)
        steps = np.arange(1, len(readings) + 1)
        if self._sample_rate:
            times = (self._items + steps) / self._sample_rate
        else:  # Those that come together are spread over the time since the last.
            previous, self._arrival = self._arrival, time.monotonic()
            times = previous + (self._arrival - previous) * steps / len(steps)
        self._items += len(readings)
        self.history.add(times, readings)
        return len(readings)


def _texts(name: str, texts: Any, count: int) -> list[str] | None:
    if texts is None:
        return None
    texts = [texts] if isinstance(texts, str) else texts
    is_list = isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)
    if not is_list or len(texts) != count:
        raise ValueError(f"{name} must be a list with one text a curve ({count}), not {texts!r}")
    return list(texts)
