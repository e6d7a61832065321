"""The express lane: many easy frames at once, with the results that each would have alone.

It takes frames that are complete and undamaged, and whose preambles stay on the easy path of
`learning.plain`. Two kernel calls then serve them all.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..buffers import Tape
from ..decoding.base import Request, Statistics
from ..frame import FrameFormat
from ..front_end.tones import SLOW
from ..learning.iteration import are_too_few
from ..learning.policy import Trainer
from ..observation import Observation
from ..threads import Workers
from .detector import Detector
from .health import next_report
from .pilots import FramePilots

_MOST_FRAMES = 512


class Batch(NamedTuple):
    """Frames that have been decided."""

    outputs: list[Array]  # From the first one's start to the last one's end.
    seconds: float  # Of training, for each.
    actions: list[str]
    fits: list[dict[str, Any]]  # Each model's description.
    statistics: list[Statistics]
    lead: Observation  # The last preamble.


class Express:
    """The lane for one kind of frame. `is_open` tells whether that can take it at all.

    Attributes:
        most: The frames to offer it next. They grow in number while all are easy.
    """

    def __init__(
        self,
        frame: FrameFormat,
        detector: Detector[Any],
        trainer: Trainer,
        pilots: FramePilots,
        tail: int,
    ) -> None:
        self._frame, self._detector, self._trainer = frame, detector, trainer
        self._pilots, self._tail, length = pilots, tail, frame.payload_length or 0
        is_usual = frame.code is None and frame.own_points is None and len(frame.preamble) > 0
        self.is_open = detector.has_express and is_usual and 0 < length <= next_report(0)
        self.most = 2
        self.is_open &= detector.margin <= detector.look_ahead

    def run(
        self, tape: Tape, starts: list[int], known: list[Array], workers: Workers
    ) -> Batch | None:
        """Decide the first of the frames at these `starts`, and as many more as are easy.

        `known` has the preamble's outputs, for each port that is wanted.
        """
        began, frame, margin = time.perf_counter(), self._frame, self._detector.margin
        preamble, length = len(frame.preamble), frame.payload_length or 0
        priors, first = self._pilots.priors, starts[0] - margin
        items = tape.view(first, starts[-1] + preamble + length + self._tail)
        payloads = np.array(starts) + preamble - first
        lags = np.arange(-len(priors) - margin, margin)
        samples = items.take(payloads[:, None] + lags, mode="clip")
        samples[:, lags >= length] = np.nan
        run = self._trainer.try_plainly(samples, priors)
        if run is not None:
            count = self._easy(run.channels, run.start.memory)
            if count < len(run.channels):
                run = self._trainer.try_plainly(samples[:count], priors)
        is_whole = run is not None and len(run.channels) == len(starts)
        self.most = min(max(self.most, 4 * len(starts)), _MOST_FRAMES) if is_whole else 2
        if run is None:
            return None
        payloads = payloads[: len(run.channels)]
        lead = self._detector.observe(samples[len(payloads) - 1].copy(), priors)
        actions = self._trainer.take_plainly(run, lead, samples[: len(payloads), :, None])
        seconds = (time.perf_counter() - began) / len(payloads)

        places = payloads - payloads[0] + preamble
        columns = payloads, payloads + length + self._tail, places, length
        spans = np.column_stack(np.broadcast_arrays(*columns))
        request = Request(lead, len(known), self._pilots.log_priors, workers=workers)
        outputs, statistics = self._detector.decode_plainly(run, request, items, spans)
        for output, values in zip(outputs, known, strict=True):
            output[places[:, None] + np.arange(-preamble, 0)] = values
        return Batch(outputs, seconds, actions, run.descriptions(), statistics, lead)

    def _easy(self, channels: Array, memory: int) -> int:
        """How many need no payload to learn from, no pool, and no tone for their DC."""
        needs_tone = (abs(channels["carrier_offset"]) >= SLOW) & (channels["level"] != 0)
        is_hard = channels["is_doubted"] | needs_tone
        if self._pilots.teaching:
            is_hard |= are_too_few(channels["pilots"].round(), channels["margin"], memory)
        return int(is_hard.argmax()) if is_hard.any() else len(channels)
