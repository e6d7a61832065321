"""The streaming receiver for more than one sample per symbol."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from ..arrays import Array, as_rows
from ..frame import FrameFormat
from ..front_end.clock_search import OFFSETS, SEARCHED_PILOTS
from ..front_end.resampling import MAX_CLOCK_OFFSET, reach_of
from ..front_end.timing import CLOCK_DEVIATION, Labels
from ..learning.policy import Report
from .detector import Detector
from .receiver import Receiver
from .start_tags import StartTag

_SLIPPED = (
    "the symbol timing may have slipped where the data showed none: scramble long runs of one "
    "symbol, or correct samples_per_symbol"
)


def open_receiver(frame: FrameFormat, detector: Detector[Any], **options: Any) -> Receiver:
    """The receiver that takes samples at the detector's rate."""
    return (Receiver if detector.step == 1 else TimedReceiver)(frame, detector, **options)


class TimedReceiver(Receiver):
    """Takes samples at any rate, and gives one result for each symbol of the sender's clock.

    Positions that are pushed count samples, and all others symbols.

    Attributes:
        marks: The symbol of each mark that has been resampled, and what was given with it.
    """

    def restart(self) -> None:
        super().restart()
        self._clock = self.detector.clock()
        self._early_starts: deque[StartTag] = deque()
        self._early_gaps: deque[int] = deque()
        self._early_marks: deque[tuple[int, Any]] = deque()
        self.marks: deque[tuple[int, Any]] = deque()
        self._is_acquired = self.frame.start_tag is not None  # Else a burst begins at once.

    @property
    def look_ahead(self) -> int:
        return super().look_ahead + self._clock_span

    @property
    def waits_for_tail(self) -> bool:
        """The resampler needs samples after a frame too."""
        end = math.inf if self._current is None else self._current.end
        return end <= self._clock.symbol_at(self._clock.received)

    @property
    def _clock_span(self) -> int:
        """The symbols of a burst from which its clock is found, before any is resampled.

        A payload that is learned from gives no decisions to steer by, so the search takes it in.
        """
        span, length = self.detector.clock_span, self.frame.length
        if length is not None and span:
            span += self._pilots.training_end // 2
        if self._clock.is_steered:  # The preamble is searched even with a short look-ahead.
            span = max(span, min(len(self.frame.preamble), SEARCHED_PILOTS))
        if length is None:
            return span
        return min(
            span, int(length * (1 + OFFSETS[0])) - reach_of(self.detector.samples_per_symbol) - 1
        )

    @property
    def pushed(self) -> int:
        return self._clock.received

    def sample_of(self, position: int) -> int:
        return round(self._clock.time_of(position))

    def mark(self, marks: Iterable[tuple[int, Any]]) -> None:
        """Find the symbols of these samples, which have not been pushed yet."""
        self._early_marks.extend(marks)

    def push(
        self, items: Array, starts: Iterable[tuple[Any, ...]] = (), gaps: Iterable[int] = ()
    ) -> None:
        self._clock.push(
            as_rows("samples", items.ravel(), self.detector.antennas, self.detector.input_type)
        )
        self._early_starts.extend(StartTag(*tag) for tag in starts)
        self._early_gaps.extend(gaps)
        self._resample(is_last=False)

    def flush(self, is_last: bool = False) -> None:
        end = self._current.end if self._current is not None else 0
        if is_last or end + self._tail <= self._clock.symbol_at(self._clock.received):
            self._resample(is_last=True)
        super().flush(is_last)

    def _resample(self, is_last: bool) -> None:
        """Pass on rows in pieces that end wherever the clock may change, so that cuts do not count.

        With `is_last`, the rows wait for no further samples.
        """
        clock, has_moved = self._clock, True
        while has_moved:
            if clock.done >= clock.due:
                clock.steer(self._labels())
            first, starts = clock.done, []
            if self._next_start() <= first or not self._is_acquired:
                if not (is_last or clock.has_samples_for(self._clock_span)):
                    return
                while self._next_start() <= first:
                    starts.append(self._early_starts.popleft()._replace(position=first))
                clock.begin_burst()
                span = int(min(self._clock_span, self._next_start() - first))
                clock.acquire(self.frame.preamble_points.ravel(), span)
                self._is_acquired = True
            start = self._next_start()
            rows = clock.rows(
                min(clock.due, start), clock.symbol_at(clock.received) if is_last else None
            )
            gaps = []
            while self._early_gaps and clock.symbol_at(self._early_gaps[0]) < clock.done:
                gaps.append(max(clock.symbol_at(self._early_gaps.popleft()), first))
            while self._early_marks and clock.symbol_at(self._early_marks[0][0]) < clock.done:
                sample, value = self._early_marks.popleft()
                self.marks.append((max(clock.symbol_at(sample), first), value))
            super().push(rows, starts, gaps)
            has_moved = clock.done > first and clock.done in (clock.due, start)

    def _next_start(self) -> float:
        """The symbol of the first start tag that has not been passed on."""
        return (
            self._clock.symbol_at(self._early_starts[0].position)
            if self._early_starts
            else math.inf
        )

    def _status(self, frame: Any, report: Report) -> dict[str, Any]:
        status, offset = super()._status(frame, report), self._clock.offset
        if abs(offset) > MAX_CLOCK_OFFSET + 2 * CLOCK_DEVIATION and not status["message"]:
            rate = self.detector.samples_per_symbol * (1 + offset)
            status["message"] = (
                f"the symbol rate is over {MAX_CLOCK_OFFSET:.0%} off: "
                f"try samples_per_symbol={rate:.3g}"
            )
        return status

    def _warning(self, frame: Any, is_final: bool) -> str:
        may_have_slipped = frame.payload < self._clock.unsure_at < frame.end
        return _SLIPPED if may_have_slipped else super()._warning(frame, is_final)

    def _labels(self) -> Iterator[Labels]:
        for frame in filter(None, (self._previous, self._current)):
            yield Labels(frame.payload, self.frame.preamble_points.ravel(), False)
            if frame.decoder is not None:
                count, points = frame.decoder.decisions()
                yield Labels(frame.payload + count, points, True)
