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
from ..learning.policy import Report, Trainer
from ..observation import Observation
from ..threads import Workers
from .detector import Detector
from .health import next_report
from .pilots import FramePilots
from .start_tags import StartTags

_MOST_FRAMES = 512


class Batch(NamedTuple):
    """Frames that have been decided."""

    outputs: list[Array]  # From the first one's start to the last one's end.
    frames: list[tuple[Report, dict[str, Any], Statistics]]  # With each model's description.
    lead: Observation  # The last preamble.


class Express:
    """The lane for one kind of frame. `is_open` tells whether that can take it at all."""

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
        self.is_open &= detector.margin <= detector.look_ahead
        self._most = 2  # The frames to try next. They grow in number while all are easy.

    def candidates(self, tape: Tape, tags: StartTags, first: int, gap: float) -> list[int]:
        """The starts of several whole frames from the position `first` up to a `gap`, or none."""
        length = self._frame.length or 0
        if self._frame.start_tag is None:
            starts = list(range(first, tape.end - length - self._tail + 1, length)[: self._most])
        else:
            starts = tags.isolated(length, self._tail, self._most)
        starts = [start for start in starts if start + length <= gap]
        return starts if len(starts) > 1 and starts[0] >= max(first, self._detector.margin) else []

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
        self._most = min(max(self._most, 4 * len(starts)), _MOST_FRAMES) if is_whole else 2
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
        reports = (Report(action, seconds) for action in actions)
        return Batch(outputs, list(zip(reports, run.descriptions(), statistics, strict=True)), lead)

    def _easy(self, channels: Array, memory: int) -> int:
        """How many need no payload to learn from, no pool, and no tone for their DC."""
        needs_tone = (abs(channels["carrier_offset"]) >= SLOW) & (channels["level"] != 0)
        is_hard = channels["is_doubted"] | needs_tone
        if self._pilots.teaching:
            is_hard |= are_too_few(channels["pilots"].round(), channels["margin"], memory)
        return int(is_hard.argmax()) if is_hard.any() else len(channels)
