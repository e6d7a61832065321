"""The streaming receiver for more than one sample a symbol."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from ..arrays import Array, as_rows
from ..frame import FrameFormat
from ..front_end.timing import Labels
from .detector import Detector
from .receiver import Receiver
from .start_tags import StartTag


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
        self._ends: deque[int] = deque()  # Of frames, each with its tail.
        if self.frame.start_tag is None and self.frame.length:
            self._ends.append(self.frame.length + self._tail)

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

    def finish(self) -> None:
        self._resample(is_last=True)
        super().finish()

    def _resample(self, is_last: bool) -> None:
        """Pass on rows in pieces that end wherever the clock may change, so that cuts do not count.

        The last symbols of a frame wait for nothing after it, which a file may not have.
        """
        clock, has_moved = self._clock, True
        while has_moved:
            if clock.done >= clock.due:
                clock.steer(self._labels())
            first, starts = clock.done, []
            while self._early_starts and clock.symbol_at(self._early_starts[0].position) <= first:
                starts.append(self._early_starts.popleft()._replace(position=first))
                clock.begin_burst()
                if self.frame.length:
                    self._ends.append(first + self.frame.length + self._tail)
            while self._ends and self._ends[0] <= first:
                end = self._ends.popleft()
                if not self.frame.start_tag:
                    self._ends.append(end + (self.frame.length or 0))
            ends = [*list(self._ends)[:1], *[clock.symbol_at(clock.received)] * is_last]
            start = (
                clock.symbol_at(self._early_starts[0].position) if self._early_starts else math.inf
            )
            rows = clock.rows(min(clock.due, start), min(ends, default=None))
            gaps = []
            while self._early_gaps and clock.symbol_at(self._early_gaps[0]) < clock.done:
                gaps.append(max(clock.symbol_at(self._early_gaps.popleft()), first))
            while self._early_marks and clock.symbol_at(self._early_marks[0][0]) < clock.done:
                sample, value = self._early_marks.popleft()
                self.marks.append((max(clock.symbol_at(sample), first), value))
            super().push(rows, starts, gaps)
            has_moved = clock.done > first and clock.done in (clock.due, start, *ends)

    def _labels(self) -> Iterator[Labels]:
        for frame in filter(None, (self._previous, self._current)):
            yield Labels(frame.payload, self.frame.preamble_points.ravel(), False)
            if frame.decoder is not None:
                count, points = frame.decoder.decisions()
                yield Labels(frame.payload + count, points, True)
