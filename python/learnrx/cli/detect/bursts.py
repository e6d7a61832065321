"""The bursts of a recording and their health, from the demodulator's statuses."""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.special import expit

from ...core.arrays import Array
from ...core.demodulation.status import NO_SIGNAL, kind_of
from ...core.link.health import WARNING_RATE

LISTED_BURSTS = 1000

_MEANS = ("snr_db", "carrier_offset", "clock_offset")


class BurstTally:
    """Takes statuses and LLRs in order. A status stands for the symbols up to the next.

    Attributes:
        bursts: The first `LISTED_BURSTS`.
        count: The number of all.
        model: The latest status that had a signal, or else the latest.
    """

    def __init__(self) -> None:
        self.bursts: list[dict[str, Any]] = []
        self.count = self._bad = 0
        self.model: dict[str, Any] = {}
        self._status: dict[str, Any] = {"locked": False}
        self._start = 0, 0  # The sample and the symbol at which the running burst began.
        self._sums: Counter[str] = Counter()  # Over the symbols of that burst.
        self._totals: Counter[str] = Counter()  # Over the symbols of all bursts.
        self._faults: dict[str, str] = {}  # The first message of each kind that names a cause.
        self._worst: dict[str, Any] = {"error_rate": WARNING_RATE}

    def add_llrs(self, llrs: Array) -> None:
        """Those of the symbols since the last call, which all follow the latest status."""
        if self._status["locked"]:
            errors = len(llrs) - expit(np.abs(llrs, dtype=float)).prod(axis=1).sum()
            self._sums.update({"errors": float(errors), "counted": len(llrs)})

    def add(self, status: dict[str, Any], sample: float) -> None:
        """`sample` is where in the recording the status is."""
        last, self._status = self._status, status
        if last["locked"]:
            symbols = status["offset"] - last["offset"]
            self._sums.update({key: symbols * last[key] for key in _MEANS}, symbols=symbols)
            if not status["locked"]:
                self._end_burst(round(sample))
        elif status["locked"]:
            self._start = max(round(sample), 0), status["offset"]
        if not status["locked"] and (message := status["message"]) != NO_SIGNAL:
            self._faults.setdefault(
                kind_of(message), f"from sample {max(round(sample), 0)} on, {message}"
            )
        if status["locked"] or not self.model:
            self.model = status

    def finish(self, symbols: int, samples: int) -> None:
        self.add({"locked": False, "offset": symbols, "message": NO_SIGNAL}, samples)

    def health(self) -> dict[str, Any]:
        means = _means(self._totals)
        return {key: means[key] for key in ("snr_db", "error_rate")} | {"bad_payloads": self._bad}

    def warnings(self) -> list[str]:
        if not self._bad:
            return [*self._faults.values()]
        text = (
            "many symbols are likely to be wrong in {bad} of {count} bursts: the SNR is too low, "
            "or --constellation is wrong (the worst is at sample {start}: expected error rate "
            "{error_rate:.2g}, SNR {snr_db:.1f} dB)"
        )
        return [*self._faults.values(), text.format(bad=self._bad, count=self.count, **self._worst)]

    def _end_burst(self, sample: int) -> None:
        place = {"start": self._start[0], "end": sample, "offset": self._start[1]}
        burst = place | {"symbols": self._sums["symbols"]} | _means(self._sums)
        self._totals.update(self._sums)
        self._sums.clear()
        self.count += 1
        self._bad += burst["error_rate"] > WARNING_RATE
        self._worst = max(self._worst, burst, key=lambda one: one["error_rate"])
        if self.count <= LISTED_BURSTS:
            self.bursts.append(burst)


def _means(sums: Counter[str]) -> dict[str, Any]:
    means = {key: sums[key] / (sums["symbols"] or math.nan) for key in _MEANS}
    return means | {"error_rate": sums["errors"] / (sums["counted"] or math.nan)}
