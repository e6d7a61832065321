"""The demodulator's status reports: what they say, and when one is due."""

import math
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation.selection import FALSE_ALARM
from ..link.health import REPORT_SPAN, WARNING_RATE

NO_SIGNAL = "no signal is found, or it is too weak to be sure of"

_WEAK = "many symbols are likely to be wrong: the SNR is too low"
_WORSE = 4  # A report is due once the error rate exceeds the reported one by this factor.


def kind_of(message: str) -> str:
    """The message without its figures."""
    return "".join(filter(str.isalpha, message))


class Reports:
    """Takes the output in order, and keeps the statuses until they are pulled."""

    def __init__(self) -> None:
        self.waiting: deque[dict[str, Any]] = deque()
        self._last: dict[str, Any] = {"offset": -math.inf, "locked": False, "message": ""}

    @property
    def is_locked(self) -> bool:
        return bool(self._last["locked"])

    def add(
        self, offset: int, probabilities: Array, is_locked: Array, is_new: bool, own: dict[str, Any]
    ) -> None:
        """Symbols from `offset` on, of a burst that may be new. `own` has the other entries."""
        edges = [0, *(np.flatnonzero(is_locked[1:] != is_locked[:-1]) + 1).tolist(), len(is_locked)]
        for start, stop in pairwise(edges if len(is_locked) else []):
            status, last = (
                {"offset": offset + start, "locked": bool(is_locked[start]), **own},
                self._last,
            )
            if status["locked"]:
                rate = float(1 - probabilities[start:stop].max(axis=1).mean())
                status |= {"error_rate": rate, "message": _WEAK * (rate > WARNING_RATE)}
            else:
                status |= {
                    "snr_db": math.nan,
                    "error_rate": math.nan,
                    "message": own["message"] or NO_SIGNAL,
                }
            if (
                kind_of(status["message"]) != kind_of(last["message"])
                or status["offset"] >= last["offset"] + REPORT_SPAN
                or (status["locked"] and is_new)
                or status["error_rate"] > _WORSE * last["error_rate"] + FALSE_ALARM
            ):
                self.waiting.append(status)
                self._last = status
