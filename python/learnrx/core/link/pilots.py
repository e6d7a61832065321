"""Where a frame's known symbols are, and the stretches of a stream that a model learns from."""

from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..buffers import Tape
from ..differential import likeliest_constant
from ..frame import FrameFormat, leading_run
from ..observation import Observation, Priors
from .detector import Detector

MAX_MIDAMBLE_END = 1024  # Symbols into a payload, within which pilots can stand for a preamble.


class FramePilots:
    """The preamble or, where there is none, the known symbols early in the payload.

    Positions count symbols from the start of the payload.

    Attributes:
        priors: Those pilots.
        end: Where those pilots end.
        training_end: The end of the payload symbols to learn from, or 0 if there are none.
        log_priors: Those of the payload, if it has known symbols.
    """

    def __init__(self, frame: FrameFormat, detector: Detector[Any]) -> None:
        self._frame, self._detector, self._known = frame, detector, frame.payload_priors()
        self.log_priors = np.log(self._known + TINY) if len(self._known) else None
        preamble = frame.preamble[leading_run(frame.preamble) :]
        self._preamble = self.priors = Priors.known(preamble, frame.constellation.order)
        early = frame.known_positions[frame.known_positions < MAX_MIDAMBLE_END]
        self.end, symbols = 0, frame.preamble
        if len(early) and not len(preamble):
            self.priors = Priors(self._known[early[0] : early[-1] + 1])
            self.end = int(early[-1]) + 1
            symbols = max(
                np.split(frame.known_symbols[: len(early)], np.flatnonzero(np.diff(early) > 1) + 1),
                key=len,
            )
        if len(symbols) and detector.given is None:
            frame.check_type("input_type", detector.input_type)
            detector.check_preamble(symbols)
        is_short = (
            0
            < min(self.priors.is_certain.sum(), len(self) and self.priors.distinct)
            < detector.enough_pilots
        )
        self.training_end = max(
            min(detector.training_length, frame.payload_length or detector.training_length),
            self.end,
        ) * bool(is_short)
        self._shifted = {0: self.priors}

    def __len__(self) -> int:
        return len(self.priors)

    def exchange(self, tape: Tape, payload: int, stop: int) -> None:
        """Put the stand-in on the tape, in place of a preamble's own points."""
        if (own := self._frame.own_points) is not None and self._detector.given is None:
            pilots = self._excerpt(tape, payload, stop, self.priors)
            change, first = self._detector.exchange(pilots, own), payload - len(own) - pilots.margin
            items = tape.view(max(first, 0), min(stop, first + len(change)))
            items += change[max(-first, 0) :][: len(items)]

    def observed(self, tape: Tape, payloads: Array, stop: int) -> Observation:
        """The pilots of the payloads that begin at these positions, one after the other.

        Each has the items that the last has before `stop`.
        """
        margin = self._detector.margin
        lags = np.arange(self.end - len(self) - margin, self.end + margin)
        items = (
            tape.excerpt(payloads[0] + lags[0], payloads[-1] + lags[-1] + 1, stop)
            if len(lags)
            else tape.view(0, 0)
        )
        stack = items[payloads[:, None] - payloads[0] + np.arange(len(lags))]
        stack[:, lags >= stop - payloads[-1]] = np.nan
        pilots = self._detector.observe(stack, self.priors)
        if self._frame.code is None or self._detector.given is not None or not len(self):
            return pilots
        points, symbols = self._frame.constellation.points, self.priors.symbols
        constant = likeliest_constant(
            points, symbols, pilots.samples, pilots.span.start, pilots.step
        )
        if constant not in self._shifted:
            self._shifted[constant] = Priors(np.roll(self.priors.probabilities, constant, axis=-1))
        return pilots._replace(priors=self._shifted[constant])

    def with_payload(
        self, tape: Tape, payload: int, stop: int, pilots: Observation
    ) -> tuple[Observation, int]:
        """The `pilots` with the start of their payload, and by how much that ends after them."""
        count = min(self.training_end, stop - payload)
        priors = (self._preamble if self.end else pilots.priors).extended(count, self._known)
        return self._excerpt(tape, payload + count, stop, priors), count - self.end

    def _excerpt(self, tape: Tape, end: int, stop: int, priors: Priors) -> Observation:
        margin = self._detector.margin
        samples: Array = tape.excerpt(end - len(priors) - margin, end + margin, stop)
        return self._detector.observe(samples, priors)
