"""A detector's status, health and warnings, as text."""

import math
import time
from collections.abc import Mapping
from typing import Any

from .toolkit import QtCore, QtWidgets
from .view import text_label
from .wording import ABSENT, decibel_text, model_text, rate_text

WARNING_SECONDS = 4.0  # How long a warning stays after its cause has gone, so that it can be read.
_OF_HEALTH = ("Payload SNR", "Expected error rate")
_ALERT = "background: #ffe9b3; color: #222222; padding: 0 4px"


class StatusPanel(QtWidgets.QWidget):
    """It keeps its height whatever it shows. The fields of health appear with its first report.

    Attributes:
        values: The label with each field's value, by its caption.
        warning: The label with the warning.
    """

    def __init__(self) -> None:
        super().__init__()
        column, row = QtWidgets.QVBoxLayout(self), QtWidgets.QHBoxLayout()
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        self.values = {"Model": text_label("Waiting for a preamble")}
        self._fields = {}
        for caption in ("Frame", "Action", "Preamble SNR", *_OF_HEALTH):
            self._fields[caption] = field = QtWidgets.QWidget()
            self.values[caption] = text_label(ABSENT, 1.15, bold=True)
            cell = QtWidgets.QVBoxLayout(field)
            cell.setContentsMargins(0, 0, 0, 0)
            cell.setSpacing(0)
            cell.addWidget(text_label(caption))
            cell.addWidget(self.values[caption])
            row.addWidget(field, max(len(caption), 10))
            if caption in _OF_HEALTH:
                field.hide()
        self.warning = text_label()
        self.warning.setWordWrap(True)
        self.warning.setAlignment(QtCore.Qt.AlignmentFlag.AlignVCenter)
        self.warning.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 4)
        column.addWidget(self.values["Model"])
        column.addLayout(row)
        column.addWidget(self.warning)
        self._standing: dict[str, str] = {}  # The warning in each port's newest message.
        self._passing, self._expiry = "", 0.0

    def hasHeightForWidth(self) -> bool:
        """Else the wrapped warning makes Companion's window scroll, and not shrink the plots."""
        return False

    def show_status(self, status: Mapping[str, Any]) -> None:
        frame = status.get("frame", -1)
        self.values["Model"].setText(f"Model: {model_text(status)}")
        self.values["Model"].setToolTip(model_text(status))
        self.values["Frame"].setText(str(frame) if frame >= 0 else ABSENT)
        self.values["Action"].setText(str(status.get("action", ABSENT)))
        self.values["Preamble SNR"].setText(decibel_text(status.get("snr_db", math.nan)))
        self.set_warning("learned", _warning_in(status))

    def show_health(self, health: Mapping[str, Any]) -> None:
        self.values["Payload SNR"].setText(decibel_text(health.get("snr_db", math.nan)))
        self.values["Expected error rate"].setText(rate_text(health.get("error_rate", math.nan)))
        for caption in _OF_HEALTH:
            self._fields[caption].show()
        self.set_warning("health", _warning_in(health))

    def show_passing_warning(self, report: Mapping[str, Any]) -> None:
        """Keep the warning of a message for a while, although newer ones may have none."""
        self._passing, self._expiry = _warning_in(report), time.monotonic() + WARNING_SECONDS

    def set_warning(self, port: str, text: str) -> None:
        self._standing[port] = text

    def update_warning(self) -> None:
        text = "\n".join(dict.fromkeys(filter(None, self._standing.values())))
        text = text or (self._passing if time.monotonic() < self._expiry else "")
        if text != self.warning.text():
            self.warning.setText(text)
            self.warning.setToolTip(text)
            self.warning.setStyleSheet(_ALERT if text else "")


def _warning_in(report: Mapping[str, Any]) -> str:
    text, frame = str(report.get("message") or ""), report.get("frame")
    return f"Frame {frame}: {text}" if text and isinstance(frame, int) and frame >= 0 else text
