"""Viterbi and BCJR as streaming detectors of branch log-likelihoods, wherever those came from."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..link.detector import Decoder, Detector, Followed, Pilots
from .search import RULED_OUT, Paths, Schedule, search
from .trellis import Trellis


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

    def open(self, model: _NoModel, lead: Pilots | None, ports: int) -> Decoder:
        state = -1 if lead is None else self._trellis.state_after(lead.symbols.ravel())
        outputs = partial(self.outputs, ports=ports) if self.ports > 1 else None
        return _RowDecoder(self._trellis, self._schedule, state, outputs)

    def check_preamble(self, symbols: Array) -> None:
        """Any preamble will do."""

    def follow(self, model: _NoModel, pilots: Pilots, refine: bool) -> Followed:
        return Followed(model, True, pilots)

    def learn(
        self, pilots: Sequence[Pilots], cancel: threading.Event | None = None, quick: bool = False
    ) -> _NoModel:
        return _NoModel(self._trellis.memory)

    def pack(self, model: _NoModel) -> NoReturn:
        raise ValueError("a trellis search has no model: save that of the likelihood block")

    def unpack(self, arrays: dict[str, Array], settings: dict[str, Any]) -> NoReturn:
        raise ValueError("a trellis search has no model: load that of the likelihood block")


class _RowDecoder:
    def __init__(
        self,
        trellis: Trellis,
        schedule: Schedule,
        state: int,
        soft_outputs: Callable[[Array], list[Array]] | None,
    ) -> None:
        self._trellis, self._schedule, self._soft_outputs = trellis, schedule, soft_outputs
        self._paths = Paths.start(trellis, schedule, soft_outputs is not None, state)
        self._rows = np.empty((0, trellis.branches), np.float32)  # Those not yet stepped through.
        self._stepped = self._decided = 0

    def swap(self, model: Any) -> None:
        """There is no model."""

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        with np.errstate(invalid="ignore"):  # A row with NaN, or nothing possible, says nothing.
            relative = np.fmax(samples - samples.max(axis=1, keepdims=True), RULED_OUT)
        self._rows = np.concatenate([self._rows, relative])
        (hop, depth), steps, first = self._schedule, self._stepped + len(self._rows), self._decided
        count = self._schedule.decidable(first, steps) if tail is None else steps - first
        symbols = np.empty(count, np.uint8)
        soft = np.empty((count, self._trellis.order), np.float32)
        for done in range(0, count, hop):
            until = min(first + done + hop + depth, steps)
            search(
                self._trellis, self._paths, self._rows, (self._stepped, until),
                (first + done, first + min(done + hop, count)),
                symbols[done:], soft[done:] if self._soft_outputs else None,
            )  # fmt: skip
            self._rows, self._stepped = self._rows[until - self._stepped :], until
        self._decided += count
        return self._soft_outputs(soft) if self._soft_outputs else [symbols]
