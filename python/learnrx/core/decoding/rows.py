"""A trellis search on a stream of branch log-likelihoods, wherever those came from."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..buffers import Tape
from ..search.fast_trellis import RULED_OUT, Paths, Schedule, search
from ..search.result import Search, SearchResult
from ..trellis import Trellis
from .base import Decoder, Request, Statistics, ToPorts


class RowDecoder:
    """Its items are rows of log-likelihoods, or samples that its `source` turns into rows.

    `algorithm` is "viterbi", "bcjr", or any `Search`. That gets each block with `traceback_depth`
    rows on either side.
    """

    def __init__(
        self, trellis: Trellis, plan: Schedule, algorithm: Any, request: Request, to_ports: ToPorts
    ) -> None:
        self._trellis, self._schedule, self._algorithm = trellis, plan, algorithm
        self._state = trellis.state_after(request.lead.priors.symbols[:, 0]) if request.lead else -1
        self._paths = Paths.start(trellis, plan, algorithm == "bcjr", self._state)
        self._log_priors, self._to_ports = request.priors_for(1, trellis.order)[:, 0], to_ports
        self._rows = Tape(np.empty((0, trellis.branches), np.float32))
        self._stepped = self._decided = 0
        self.source: Decoder | None = None

    def swap(self, model: Any) -> None:
        if self.source is not None:
            self.source.swap(model)

    def statistics(self) -> Statistics:
        return Statistics() if self.source is None else self.source.statistics()

    def decisions(self) -> tuple[int, Array]:
        return (0, np.empty(0)) if self.source is None else self.source.decisions()

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        rows = samples if self.source is None else self.source.feed(samples, tail)[0]
        with np.errstate(invalid="ignore"):  # A row with NaN, or nothing possible, says nothing.
            rows = np.fmax(rows - rows.max(axis=1, keepdims=True), RULED_OUT)
        (length, depth), first = self._schedule, self._decided
        self._rows.append(rows, first - depth)
        steps = self._rows.end
        count = self._schedule.decidable(first, steps) if tail is None else steps - first
        symbols = np.empty(count, np.uint8)
        soft = np.empty((count, self._trellis.order), np.float32)
        for done in range(0, count, length):
            until, block = min(first + done + length + depth, steps), slice(done, done + length)
            if callable(self._algorithm):
                found = self._search(self._algorithm, start := max(first + done - depth, 0), until)
                wanted = slice(first + done - start, first + done - start + len(symbols[block]))
                symbols[block], soft[block] = found.symbols[wanted], found.probabilities[wanted]
            else:
                span = self._stepped, until
                inputs = self._rows.view(*span), self._log_priors[slice(*span)]
                outputs = symbols[block], soft[block]
                search(self._trellis, self._paths, inputs, span, first + done, outputs)
            self._stepped = until
        self._decided += count
        return self._to_ports(symbols, soft)

    def _search(self, algorithm: Search, start: int, stop: int) -> SearchResult:
        trellis, rows = self._trellis, self._rows.view(start, stop).astype(float)
        if not start and self._state >= 0:
            rows[0, np.arange(trellis.branches) % trellis.states != self._state] = RULED_OUT
        priors = np.full((len(rows), trellis.order), 1 / trellis.order)
        priors[: len(self._log_priors[start:stop])] = np.exp(self._log_priors[start:stop])
        weights = np.asarray(algorithm(rows, trellis, priors), float)
        if weights.shape != rows.shape:
            raise ValueError(f"search must give weights of shape {rows.shape}, not {weights.shape}")
        return SearchResult.of(weights, trellis, priors)
