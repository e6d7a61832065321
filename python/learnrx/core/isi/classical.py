"""Viterbi and BCJR as streaming detectors of branch log-likelihoods, wherever those came from."""

import threading
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..decoding.base import Decoder, Request
from ..decoding.rows import RowDecoder
from ..learning.following import Followed
from ..link.detector import Detector
from ..observation import Observation, Priors
from ..search.fast_trellis import Schedule
from ..search.trellis import Trellis


class _NoModel(NamedTuple):
    memory: int

    def describe(self) -> dict[str, Any]:
        return {"model": "given", "snr_db": float("nan"), "memory": self.memory}


class TrellisSearch(Detector[_NoModel]):
    """A detector whose items are vectors of branch log-likelihoods. It learns nothing.

    Args:
        order: The number of constellation points.
        memory: The number of symbols that one sample depends on.
        soft: BCJR, with LLRs and probabilities, in place of Viterbi.
        look_ahead: The most later items that a decision may wait for, `memory - 1` or more.
        llr_scale: A factor on the LLRs.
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
        algorithm, to_ports = (
            "bcjr" if self.ports > 1 else "viterbi",
            partial(self.outputs, request.ports),
        )
        return RowDecoder(self._trellis, self._schedule, algorithm, request, to_ports)

    def check_preamble(self, symbols: Array) -> None:
        """Any preamble will do."""

    def follow(self, model: _NoModel, observation: Observation, refine: bool) -> Followed:
        return Followed(model, True)

    def learn(
        self,
        observations: Sequence[Observation],
        cancel: threading.Event | None = None,
        quick: bool = False,
    ) -> _NoModel:
        return _NoModel(self._trellis.memory)

    def posteriors(self, model: _NoModel, observation: Observation) -> Priors:
        return observation.priors

    def pack(self, model: _NoModel) -> NoReturn:
        raise ValueError("a trellis search has no model: save that of the likelihood block")

    def unpack(self, arrays: dict[str, Array], settings: dict[str, Any]) -> NoReturn:
        raise ValueError("a trellis search has no model: load that of the likelihood block")
