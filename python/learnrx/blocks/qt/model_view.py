"""The widget of `model_sink`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from .model_plots import DensityPlot, MatrixPlot, ResponsePlot, ScatterPlot, TapsPlot
from .status_panel import StatusPanel
from .toolkit import QtWidgets
from .view import View


class ModelView(View):
    """The samples and likelihoods, two plots of the channel, and the status.

    Attributes:
        plots: All plots by name. Those that suit the detector are shown.
        choosers: The boxes that choose a "user" and an "antenna", shown if there are several.
        status: The text below the plots.
    """

    def __init__(
        self,
        newest: Mapping[str, Any],
        *,
        title: str | None,
        show_channel: bool,
        show_status: bool,
        grid: bool,
        update_time: float,
    ) -> None:
        super().__init__(title, update_time)
        self._newest, self._show_channel = newest, show_channel
        self._drawn: dict[str, Any] = {}
        self.plots: dict[str, Any] = {
            "density": DensityPlot(grid),
            "scatter": ScatterPlot(grid),
            "taps": TapsPlot("Channel after the filter", "Delay (symbols)", grid),
            "filter": TapsPlot("Front-end filter", "Sample time (symbols)", grid),
            "response": ResponsePlot(grid),
            "matrix": MatrixPlot(),
        }
        self.choosers = {name: QtWidgets.QComboBox() for name in ("user", "antenna")}
        self.status = StatusPanel()
        self._lay_out()
        self._show_only("density")
        if not show_status:
            self.status.hide()

    def refresh(self) -> None:
        actions = {
            "learned": self._draw,
            "health": self.status.show_health,
            "warning": self.status.show_passing_warning,
        }
        for port, action in actions.items():
            message = self._newest.get(port)
            if message is self._drawn.get(port):
                continue
            self._drawn[port] = message
            try:
                action(_entries(message))
            except Exception as error:  # PyQt would abort the process.
                if port != "warning":
                    advice = f'connect "{port}" to the detector\'s port of that name'
                    self.status.set_warning(port, f"Unreadable message ({error}): {advice}")
        self.status.update_warning()

    def _lay_out(self) -> None:
        self._all, self._small, choices = (QtWidgets.QHBoxLayout() for _ in range(3))
        choices.addStretch()
        for chooser in self.choosers.values():
            chooser.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToContents)
            chooser.activated.connect(self._choose)
            choices.addWidget(chooser)
            chooser.hide()
        for name in ("density", "scatter"):
            self._all.addWidget(self.plots[name], 5)
        for name, share in (("taps", 1), ("filter", 1), ("response", 4), ("matrix", 3)):
            self._small.addWidget(self.plots[name], share)
        self._all.addLayout(self._small)
        self.column.addLayout(self._all, 1)
        self.column.addLayout(choices)
        self.column.addWidget(self.status)

    def _choose(self, index: int) -> None:
        self._drawn.pop("learned", None)
        self.refresh()

    def _draw(self, entries: dict[str, Any]) -> None:
        self.status.show_status(entries)
        if "samples" not in entries:  # There is no model.
            self._show_only("density")
            self.plots["density"].erase()
            return
        plots, users = self.plots, len(entries["samples"])
        shown, user = ["density" if "grid" in entries else "scatter"], self._chosen("user", users)
        subject = f"User {user} after linear MMSE" if "matrix" in entries else "Equalised pilots"
        suffix = ", with the learned likelihoods" if "grid" in entries else ""
        plots[shown[0]].set_heading(subject + suffix)
        plots[shown[0]].draw(entries, user)
        if self._show_channel and "matrix" in entries:
            shown += ["response", "matrix"]
            plots["response"].draw(entries, self._chosen("antenna", len(entries["response"])))
            plots["matrix"].draw(entries["matrix"])
        elif self._show_channel:
            shown += ["taps", "filter"]
            plots["taps"].draw(np.arange(len(entries["taps"])), entries["taps"])
            plots["filter"].draw(entries["filter_times"], entries["filter"])
        self._show_only(*shown)

    def _chosen(self, name: str, count: int) -> int:
        chooser = self.choosers[name]
        if chooser.count() != count:
            chooser.clear()
            chooser.addItems([f"{name.capitalize()} {index}" for index in range(count)])
            chooser.setVisible(count > 1)
        return int(chooser.currentIndex())

    def _show_only(self, *names: str) -> None:
        for name, plot in self.plots.items():
            plot.setVisible(name in names)
        direction = QtWidgets.QBoxLayout.Direction
        across, down = direction.LeftToRight, direction.TopToBottom
        is_square = "scatter" in names  # It gets the full height, and a histogram the full width.
        self._all.setDirection(across if is_square else down)
        self._small.setDirection(down if is_square else across)
        self._all.setStretchFactor(self._small, 4 if len(names) > 1 else 0)


def _entries(message: Any) -> dict[str, Any]:
    """A PMT dictionary's entries, with vectors of rows as arrays."""
    try:
        entries = pmt.to_python(message)
    except (TypeError, ValueError, RuntimeError):
        entries = None
    if not isinstance(entries, dict):
        raise ValueError("it is no dictionary")
    return {key: _array(x) if isinstance(x, list | np.ndarray) else x for key, x in entries.items()}


def _array(rows: Any) -> Any:
    """In double precision: under NumPy 2, pyqtgraph's limits overflow beside a float32."""
    array = np.array(rows)
    return array.astype(np.result_type(array, float)) if array.dtype.kind in "fc" else array
