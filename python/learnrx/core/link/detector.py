"""The NumPy interface of every detector: `fit` it on a preamble, then `detect`."""

import math
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_rows
from ..checks import flag, whole_number
from ..decoding.base import Request
from ..errors import TrainingError
from ..frame import FrameFormat, leading_run
from ..learning.payload import fit_to_payload, fit_to_priors, wants_payload
from ..observation import Observation, Priors
from ..threads import Workers
from . import storage
from .algorithm import Algorithm, Decoded, M
from .payloads import Lead, Payload, TimedPayload, timed_preamble, with_start


class Detection(NamedTuple):
    """Decisions (n,), bit LLRs (n, bits) and symbol probabilities (n, order).

    A multiuser detector adds an axis of users after the first.
    """

    symbols: Array
    llrs: Array
    probabilities: Array


class Detector(Algorithm[M]):
    """An algorithm that keeps the model of one preamble."""

    _lead: Lead | None = None

    def fit(self, samples: Any, preamble: Any, priors: Any = None) -> "Detector[M]":
        """Learn the channel from `samples`, which begin with the received `preamble`.

        With `priors`, LLRs for the symbols that follow it, those are learned from too. Zeros say
        that nothing is known of them. After a short preamble, that is done unasked.
        """
        lead, items = self._receive(samples, preamble)
        known = lead.pilots.priors
        further = known.probabilities[:0]
        margin = self.missing(self.margin)
        if priors is not None:
            further = np.exp(self._log_priors(priors, len(items) - len(known)))
        padded = np.concatenate([margin, items[: len(known) + len(further) + self.margin], margin])
        whole = Priors(np.concatenate([known.probabilities, further])) if len(further) else known
        pilots = self.observe(padded, known)
        payload = items[len(known) :] if priors is None else items[:0]
        try:
            model = fit_to_priors(self, self.observe(padded, whole)).later(-len(further))
        except TrainingError:
            if (model := self._fit_to_payload(None, pilots, payload)) is None:
                raise
        self.fitted = self._fit_to_payload(model, pilots, payload) or model
        self._lead = lead._replace(pilots=pilots)
        return self

    def pilots_in(self, samples: Any, preamble: Any) -> Observation:
        """What `fit` learns from."""
        return self._receive(samples, preamble)[0].pilots

    def _receive(self, samples: Any, preamble: Any) -> tuple[Lead, Array]:
        """With the items from the start of the pilots on."""
        frame, clock, echo = FrameFormat(self.constellation, preamble), None, self.missing(0)
        frame.check_type("input_type", self.input_type)
        self.check_preamble(symbols := frame.preamble)
        if self.step > 1:
            clock, cut = self.clock(), round(len(symbols) * self.samples_per_symbol)
            samples = timed_preamble(self._stream(samples), clock, frame.preamble_points, cut)
        items = self.items(samples)
        if len(items) < len(symbols):
            raise TrainingError(
                f"the preamble has {len(symbols)} symbols, but only {len(items)} were received"
            )
        skip = leading_run(symbols)
        items, known = items[skip:], Priors.known(symbols[skip:], self.constellation.order)
        margin = self.missing(self.margin)

        def pilots() -> Observation:
            return self.observe(
                np.concatenate([margin, items[: len(known) + self.margin], margin]), known
            )

        if frame.own_points is not None:
            change = self.exchange(pilots(), frame.own_points)[self.margin :]
            items, echo = with_start(items, change), change[len(known) :][: self.margin]
        return Lead(pilots(), clock, len(symbols), echo), items

    def detect(self, samples: Any, follows_preamble: bool = True, priors: Any = None) -> Array:
        """The symbol index for each item of a payload.

        Args:
            samples: The received payload.
            follows_preamble: Whether it begins right after the preamble given to `fit`, whose
                last symbols then reach into it.
            priors: What is known of its bits beforehand, as LLRs like those of `detect_soft`.
        """
        return self.decode(samples, follows_preamble, priors, ports=1).outputs[0]

    def detect_soft(
        self, samples: Any, follows_preamble: bool = True, priors: Any = None
    ) -> Detection:
        """As `detect`, with posterior LLRs and probabilities."""
        if self.ports < 3:
            raise ValueError(f"{type(self).__name__} gives hard decisions only")
        return Detection(*self.decode(samples, follows_preamble, priors).outputs)

    def decode(
        self, samples: Any, follows_preamble: bool = True, priors: Any = None, ports: int = 3
    ) -> Decoded:
        """As `detect`, with at most `ports` outputs, and the statistics.

        It changes nothing, so several threads may decode payloads at once.
        """
        lead = self._lead if flag("follows_preamble", follows_preamble) else None
        payload, pilots = self._payload(samples, lead), None if lead is None else lead.pilots
        if lead is not None and len(lead.echo):
            payload.first = with_start(payload.first, lead.echo)
        ports = min(whole_number("ports", ports, 1), self.ports)
        log_priors = None if priors is None else self._log_priors(priors, payload.length)
        if getattr(self.fitted, "is_start", False):
            raise ValueError(
                "this model is a family's start: call fit on the channel's preamble first"
            )
        model = (
            pilots and self._fit_to_payload(self._model(), pilots, payload.first)
        ) or self._model()
        with closing(Workers()) as workers:
            decoder = self.open(model, Request(pilots, ports, log_priors, workers=workers))
            return Decoded(payload.fed_to(decoder), decoder.statistics())

    def save(self, path: str | Path) -> None:
        """Store the fitted model."""
        self.write_model(self._model(), path)

    def load(self, path: str | Path) -> "Detector[M]":
        """Take a stored model in place of `fit`, or a family's as the start for `fit`."""
        self.fitted, self._lead = self.read_model(path), None
        self.start_from(self.fitted)
        return self

    def write_model(self, model: M, path: str | Path) -> None:
        storage.write_model(self, model, path)

    def read_model(self, path: str | Path) -> M:
        return storage.read_model(self, path)

    def _stream(self, samples: Any) -> Array:
        """Oversampled input, which may come with a row for each symbol."""
        array = np.asarray(samples)
        has_rows = array.shape[1:] == (self.samples_per_symbol * self.antennas,)
        stream = array.ravel() if has_rows else array
        return as_rows("samples", stream, self.antennas, self.input_type)

    def _payload(self, samples: Any, lead: Lead | None) -> Payload:
        if self.step == 1:
            return Payload(self.items(samples))
        if lead is None or lead.clock is None:
            return TimedPayload(self._stream(samples), self.clock(), 0, 0)
        model: Any = self.fitted
        may_learn = len(lead.pilots.priors) < self.enough_pilots and wants_payload(model)
        ahead = self.training_length + self.margin if may_learn else len(lead.echo)
        return TimedPayload(self._stream(samples), lead.clock, lead.length, ahead)

    def _fit_to_payload(self, model: Any, lead: Observation, payload: Array) -> Any:
        """A better model, if the preamble was too short and its `payload` gives one."""
        if len(lead.priors) >= self.enough_pilots or not wants_payload(model):
            return None
        count = min(len(payload), self.training_length)
        return fit_to_payload(self, model, lead, self.with_payload(lead, payload, count), count)

    def _log_priors(self, llrs: Any, most: int) -> Array:
        """Shape (n, users, order), for at most `most` symbols."""
        shape = *self.symbol_shape, self.constellation.bits_per_symbol
        values = np.asarray(llrs)
        if values.dtype.kind not in "iuf" or np.isnan(values).any():
            raise ValueError("priors must be LLRs: real numbers, with 0 for an unknown bit")
        if values.shape[1:] != shape or len(values) > max(most, 0):
            raise ValueError(
                f"priors must be shaped like the LLRs of at most {max(most, 0)} symbols, "
                f"{max(most, 0), *shape}, not {values.shape}"
            )
        users = math.prod(self.symbol_shape)
        return self.constellation.log_priors(values.reshape(-1, users, shape[-1]) / self.llr_scale)
