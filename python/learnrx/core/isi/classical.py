"""Viterbi and BCJR as streaming detectors of branch log-likelihoods, wherever those came from."""

from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..checks import whole_number
from ..decoding.base import Decoder, Request
from ..decoding.rows import RowDecoder
from ..link.detector import Detector
from ..search.fast_trellis import Schedule
from ..trellis import Trellis


class _NoModel(NamedTuple):
    memory: int

    def describe(self) -> dict[str, Any]:
        return {"model": "given", "snr_db": float("nan"), "memory": self.memory}

    def pack(self) -> NoReturn:
        raise ValueError("a trellis search has no model: save that of the likelihood block")


class TrellisSearch(Detector[_NoModel]):
    """A detector whose items are vectors of branch log-likelihoods. It learns nothing.

    It is BCJR if `soft`, and else Viterbi. The other arguments are as for `Trellis` and `BCJRNet`.
    """

    family = "trellis"

    def __init__(
        self, order: int, memory: int, soft: bool, look_ahead: int, llr_scale: float = 1.0
    ) -> None:
        super().__init__(np.arange(order), "float", llr_scale=llr_scale)
        self._trellis = Trellis(order, memory)
        self._schedule = Schedule.within(whole_number("look_ahead", look_ahead, memory - 1), memory)
        self.item_shape = (self._trellis.branches,)
        self.look_ahead = self._schedule.look_ahead
        self.ports = 3 if soft else 1
        self.given = _NoModel(self._trellis.memory)

    def open(self, model: _NoModel, request: Request) -> Decoder:
        algorithm = "bcjr" if self.ports > 1 else "viterbi"
        to_ports = partial(self.outputs, request.ports)
        return RowDecoder(self._trellis, self._schedule, algorithm, request, to_ports)

    def unpack(self, stored: Any) -> NoReturn:
        raise ValueError("a trellis search has no model: load that of the likelihood block")
