"""What a receiver tells beside its outputs."""

from bisect import insort
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..decoding.base import Statistics
from ..learning.policy import Report
from .health import health_of
from .start_tags import StartTags


class Event(NamedTuple):
    """Something that happened at an output item.

    The kinds "preamble", "status" and "idle" open a preamble, a payload and the space between
    frames. "damaged" marks a gap or a cut, and "model" the first item of a new model. "health"
    reports on a payload at its last item, or just after it if the next frame ended it. For a
    coded frame, it comes with the packets.
    """

    position: int
    kind: str
    status: dict[str, Any] | None = None
    health: dict[str, Any] | None = None
    packets: Sequence[Any] = ()


class Reporter:
    """Writes a stream's events, and keeps them in order until their items go out."""

    def __init__(self, starts: StartTags) -> None:
        self._starts = starts
        self._events: deque[Event] = deque()
        self._is_idle = False

    def note(self, event: Event) -> None:
        """A gap is known before the items ahead of it are decided, so events may come early."""
        if self._events and event.position < self._events[-1].position:
            insort(self._events, event, key=lambda one: one.position)
        else:
            self._events.append(event)

    def take(self, stop: int) -> list[Event]:
        """Those before that position."""
        events = []
        while self._events and self._events[0].position < stop:
            events.append(self._events.popleft())
        return events

    def note_idle(self, position: int) -> None:
        if not self._is_idle:
            self.note(Event(position, "idle"))
        self._is_idle = True

    def note_preamble(self, position: int) -> None:
        self.note(Event(position, "preamble"))
        self._is_idle = False

    def note_health(
        self,
        position: int,
        frame: int,
        statistics: Statistics,
        trouble: str = "",
        final: bool = True,
        packets: Sequence[Any] = (),
    ) -> None:
        health = {"frame": frame, "final": final} | health_of(statistics, trouble)
        self.note(Event(position, "health", None, health, packets))

    def status(
        self, fit: dict[str, Any], report: Report, frame: int, damage: str = ""
    ) -> dict[str, Any]:
        """That of a frame. `fit` is its model's description."""
        message = report.message or damage or fit.get("message", "")
        return fit | {
            "snr_db": fit["snr_db"] if report.snr_db is None else report.snr_db,
            "frame": frame,
            "action": report.action,
            "training_time": report.seconds,
            "false_tags": self._starts.false_count,
            "damaged": bool(damage),
            "message": message,
        }
