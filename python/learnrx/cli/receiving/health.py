"""The health of a recording's payloads, summed up."""

import math
from typing import Any

from ...core.link.health import WARNING_RATE


class HealthTally:
    """Takes the receiver's reports, in order."""

    def __init__(self) -> None:
        self._symbols = self._errors = self._misfit = 0.0
        self._bad = 0  # Payloads that are bad as a whole, or in a long stretch.
        self._worst: dict[str, Any] = {}
        self._is_bad = False

    def add(self, report: dict[str, Any]) -> None:
        if report["error_rate"] > WARNING_RATE:
            self._is_bad = True
            self._worst = max(self._worst or report, report, key=lambda one: one["error_rate"])
        if report["final"] and report["symbols"]:
            self._symbols += report["symbols"]
            self._errors += report["symbols"] * report["error_rate"]
            if not math.isnan(report["snr_db"]):
                self._misfit += report["symbols"] * 10 ** (-report["snr_db"] / 10)
            self._bad, self._is_bad = self._bad + self._is_bad, False

    def summary(self) -> dict[str, Any]:
        return {
            "snr_db": 10 * math.log10(self._symbols / self._misfit) if self._misfit else math.nan,
            "error_rate": self._errors / self._symbols if self._symbols else math.nan,
            "bad_payloads": self._bad,
        }

    def warnings(self) -> list[str]:
        if not (worst := self._worst):
            return []
        count = f", the worst of {self._bad} such" if self._bad > 1 else ""
        figures = f"expected error rate {worst['error_rate']:.2g}, SNR {worst['snr_db']:.1f} dB"
        return [f"{worst['message']} (frame {worst['frame']}{count}: {figures})"]
