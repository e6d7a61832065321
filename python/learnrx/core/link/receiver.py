"""The streaming receiver: frames in, one result per item out, for any detector."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..buffers import OutputQueue, Tape
from ..checks import whole_number
from ..decoding.base import Decoder, Request, Statistics
from ..frame import FrameFormat, checked_frame
from ..learning.policy import Report, Taken, Trainer
from ..models.base import Model
from ..observation import Observation
from ..threads import Workers
from .detector import Detector
from .events import Event, Reporter
from .health import next_report
from .opening import Payloads
from .pilots import FramePilots
from .start_tags import SPREAD, StartTag, StartTags

MAX_TAIL = 64  # Symbols. No front end reaches further.
_MAX_ERROR_RATE = 0.3  # A payload with more is mostly guesses, which a network must not learn.
_MAX_BATCH = 512  # Frames. A buffer of GNU Radio's holds about this many short ones.
_CUT = "the next frame began in it"
_NO_TAIL = "the input paused or ended before the last symbols arrived: leave a gap after it"


@dataclass
class _Frame:
    number: int
    start: int
    payload: int
    end: float  # Where it should end: infinite for a payload without a length.
    fed: int  # The position up to which payload items have gone to the decoder.
    dc_frequency: float | None
    taken: tuple[Observation, Report] | None = None  # Its pilots, and what was done about them.
    report: Report | None = None  # None until its payload has been opened.
    lead: Observation | None = None
    model: Any = None  # What its decoder began with.
    decoder: Decoder | None = None
    damage: str = ""
    reported: Statistics = field(default_factory=Statistics)  # Up to the last report.
    remembered: bool = False  # Whether later start tags can be compared with its preamble.


class Receiver:
    """Runs a detector on a stream of frames: `push` items in, `pull` results out.

    Result i belongs to item i. With blocking training, results do not depend on how the stream
    is cut into calls.

    Args:
        frame: The frame format.
        detector: The algorithm.
        retrain: "every_frame", "degraded" or "once". See `Trainer`.
        background: Train in a thread while the stream goes on.
        model_file: A saved model to start from.
        tail: The fewest items after a frame that its last decisions wait for. They wait for more
            where the model needs them, until `flush` says that the input has paused.
        payloads: How payloads are decoded. By default they have no error-correcting code.
    """

    def __init__(
        self,
        frame: FrameFormat,
        detector: Detector[Any],
        *,
        retrain: str = "every_frame",
        background: bool = False,
        model_file: str | Path | None = None,
        tail: int = 0,
        payloads: Payloads | None = None,
    ) -> None:
        self.frame = checked_frame(frame)
        self.detector = detector
        self.trainer = Trainer(detector, retrain, background)
        self.ports = 1  # How many outputs to compute. Set it before the first `push`.
        self.copy_to: OutputQueue | None = None  # Gets each item as the detector does.
        self._tail = whole_number("tail", tail, 0, MAX_TAIL)
        if model_file:
            self.trainer.adopt(detector.read_model(model_file))
        self._pilots = FramePilots(frame, detector)
        if not len(self._pilots) and (self.trainer.model is None or self.trainer.model.is_start):
            raise ValueError(
                "the frame has no preamble: give it one, known symbols or a model_file"
            )
        self.payloads = payloads or Payloads(frame, detector)
        is_usual = self.payloads.are_bare and frame.own_points is None and len(frame.preamble) > 0
        is_short = 0 < (frame.payload_length or 0) <= next_report(0)
        has_margin = detector.margin <= detector.look_ahead
        self._may_batch = detector.decodes_batches and is_usual and is_short and has_margin
        self._workers, self._frames = Workers(), 0
        self.restart()

    def restart(self) -> None:
        """Begin a new stream at position 0. What was learned stays."""
        self._tape = Tape(self.detector.missing(0))
        self._queue = OutputQueue()
        self._starts = StartTags(self.frame, self._tape)
        self._gaps: deque[int] = deque()
        self._reporter = Reporter(self._starts)
        self._flushed = 0  # Frames that end up to this position wait for no tail.
        self._batch = 1  # How many frames to take along with the next one.
        self._known: list[Array] = []
        self._current: _Frame | None = None
        self._previous: _Frame | None = None

    @property
    def look_ahead(self) -> int:
        """How many later items a decision may wait for."""
        return (
            self.detector.look_ahead + max(self._pilots.training_end, self._pilots.end) + self._tail
        )

    @property
    def is_in_frame(self) -> bool:
        return self._current is not None

    @property
    def waits_for_tail(self) -> bool:
        """Whether a whole frame has come, and its last decisions wait for items after it."""
        return self._current is not None and self._current.end <= self.received

    @property
    def received(self) -> int:
        """The number of items that have reached the detector."""
        return self._tape.end

    @property
    def pushed(self) -> int:
        """The number of positions pushed."""
        return self._tape.end

    def sample_of(self, position: int) -> int:
        """Where that result was in what was pushed."""
        return position

    @property
    def waiting(self) -> int:
        """The number of items pushed whose results have not been pulled."""
        return self._tape.end - self._queue.taken

    @property
    def ready(self) -> int:
        """The number of results that can be pulled."""
        return self._queue.added - self._queue.taken

    def push(
        self, items: Array, starts: Iterable[tuple[Any, ...]] = (), gaps: Iterable[int] = ()
    ) -> None:
        """Take the next items, and decide all that they allow.

        Args:
            items: With a row for each symbol.
            starts: Position and strength of each start tag among them, or a `StartTag`.
            gaps: Positions among them before which samples may be missing.
        """
        items = items.reshape(-1, *self.detector.item_shape)
        wanted = [self._queue.added, self._starts.first]
        if self._current is not None and self._current.report is None:
            wanted.append(self._current.start)
        oldest = min(position for position in wanted if position is not None)
        self._tape.append(items, oldest - self.detector.margin)
        if self.copy_to is not None:
            self.copy_to.add([items])
        self._starts.extend(starts)
        self._gaps.extend(gaps)
        if (report := self.trainer.poll()) is not None:
            self._swap_model(report)
        self._run()

    def flush(self, is_last: bool = False) -> None:
        """Decide a frame that `waits_for_tail`. Only the stream's end overrules `tail`."""
        self._flushed = self.received - self._tail * (not is_last)
        self._run()

    def finish(self) -> None:
        """Decide what is still open, as the stream has ended."""
        self.flush(is_last=True)
        if self._current is not None:
            stop = int(min(self.received, self._current.end))
            self._advance(self._current, stop, True, self.received - stop)
            if self._current.report is not None:  # Else it may be no frame at all.
                self._report(self._current, stop - 1, is_final=True)
            self._current = None
        self._emit_unknown(self.received)
        self._workers.close()

    def close(self) -> None:
        """End all threads. A later `push` starts those that it needs."""
        self.trainer.close()
        self._workers.close()

    def pull(self, buffers: Sequence[Array]) -> tuple[int, list[Event]]:
        """Move results to the start of `buffers`; return their number and their events."""
        return self._queue.take(buffers), self._reporter.take(self._queue.taken)

    def pull_all(self) -> tuple[list[Array], list[Event]]:
        """All results that are ready, for each port, and their events."""
        types = self.detector.output_types()[: self.ports]
        buffers = [np.empty(self.ready, item_type) for item_type in types]
        return buffers, self.pull(buffers)[1]

    def reset(self) -> None:
        """Forget the model. The running payload ends with the one that it has."""
        if not len(self._pilots) and self.detector.given is None:
            raise ValueError("the frame has no preamble, so a model could not be learned again")
        self.trainer.adopt(None)
        self.payloads.reset()

    def save(self, path: str | Path) -> None:
        """Store the current model."""
        if self.trainer.model is None:
            raise ValueError("there is no model to save yet")
        self.detector.write_model(self.trainer.model, path)

    def load(self, path: str | Path) -> None:
        """Go on with a stored model, from the next undecided item."""
        model = self.detector.read_model(path)
        if model.is_start:  # It serves from the next preamble on.
            return self.trainer.adopt(model)
        lead = self._current.lead if self._current is not None else None
        if lead is not None:
            model = self.detector.follow(model, lead, refine=False).model
        self.trainer.adopt(model)
        self._swap_model(Report("loaded"))

    def _run(self) -> None:
        has_moved = True
        while has_moved:
            frame = self._current
            has_moved = self._between_frames() if frame is None else self._in_frame(frame)

    def _between_frames(self) -> bool:
        """Move on towards the next frame, and tell whether there may be more to do."""
        if self.frame.start_tag is None:
            if self._queue.added < self.received:
                self._begin(StartTag(self._queue.added))
            return self._current is not None
        first = self._starts.first
        self._emit_idle(self.received if first is None else first)
        if first is None:
            return False
        cuts = first < self._queue.added - SPREAD  # It came too near that frame's end to judge.
        verdict = self._starts.settle(cuts, math.inf)
        if verdict is not None and verdict.genuine:
            if cuts and self._previous is not None:
                self._mark_damaged(self._previous, self._queue.added, _CUT)
            self._begin(verdict.tag)
        return verdict is not None

    def _begin(self, tag: StartTag) -> None:
        self._emit_idle(start := tag.position)
        payload = start + len(self.frame.preamble)
        end = start + (self.frame.length or math.inf)
        self._current = _Frame(self._frames, start, payload, end, payload, tag.dc_frequency)
        self._frames += 1
        self._reporter.note_preamble(self._queue.added)
        self.trainer.begin_frame()

    def _in_frame(self, frame: _Frame) -> bool:
        """Move on through `frame`, and tell whether there may be more to do."""
        if frame.taken is None and (later := self._later_frames(frame)):
            frame = self._take_pilots(frame, later, self.received)
        stop = int(min(self.received, frame.end))
        if self.frame.start_tag is not None and not frame.remembered:
            frame.remembered = self._starts.remember(frame.start)
        first = self._starts.first
        if first is not None and first < stop:
            cuts = frame.end < math.inf
            if not cuts:  # The tag ends the payload, whose model says how long its tail is.
                self._advance(frame, first, ended=False)
            is_due = frame.remembered and (cuts or self._has_tail(frame, first))
            verdict = self._starts.settle(cuts, frame.end) if is_due else None
            if verdict is not None:
                if verdict.genuine:
                    self._cut(frame, verdict.tag)
                return True
            if stop < frame.end:  # Else the frame is whole, and the tag is judged after it.
                stop = first
        if frame.report is None and stop == frame.end:  # Its model says how long its tail is.
            self._emit_preamble(frame, frame.payload)
            self._learn(frame, stop, ended=True)
        ended = stop == frame.end and self._has_tail(frame, stop)
        # The last item waits for the report that it carries.
        self._advance(
            frame, stop if ended else int(min(stop, frame.end - 1)), ended, self._tail_of(frame)
        )
        if ended:
            self._report(frame, stop - 1, is_final=True)
            self._current, self._previous = None, frame
        return ended

    def _tail_for(self, delay: Any, memory: int) -> Any:
        """The items after a frame that hold its last symbols, for one delay or an array."""
        needed = np.minimum(
            (delay + memory - 1) * (delay > 0), min(self.detector.look_ahead, MAX_TAIL)
        )
        return np.maximum(needed, self._tail)

    def _tail_of(self, frame: _Frame) -> int:
        model = frame.model or self.trainer.model
        return (
            self._tail
            if not isinstance(model, Model)
            else int(self._tail_for(model.reach, model.memory))
        )

    def _main_delay(self, frame: _Frame) -> int:
        return frame.model.delay if isinstance(frame.model, Model) else 0

    def _has_tail(self, frame: _Frame, end: int) -> bool:
        return end + self._tail_of(frame) <= self.received or end <= self._flushed

    def _cut(self, frame: _Frame, tag: StartTag) -> None:
        tail = self._tail_of(frame) if frame.end == math.inf else 0
        self._advance(frame, start := tag.position, True, tail)
        if frame.end < math.inf or start < frame.payload:
            self._mark_damaged(frame, start, _CUT)
        self._report(frame, start, is_final=True)
        self._previous = frame
        self._begin(tag)

    def _advance(self, frame: _Frame, stop: int, ended: bool, tail: int = 0) -> None:
        """Use the items of `frame` before `stop`. With `ended`, it has no more."""
        if frame.report is None:
            self._emit_preamble(frame, min(stop, frame.payload))
            if stop <= frame.payload or not self._learn(frame, stop, ended):
                return
        while self._gaps and self._gaps[0] < stop:
            self._mark_damaged(frame, self._gaps.popleft(), "samples are missing in it")
        if frame.decoder is None:
            self._emit_unknown(stop)
        elif stop > frame.fed or ended:
            while (due := frame.payload + next_report(frame.fed - frame.payload)) <= stop - ended:
                self._queue.add(frame.decoder.feed(self._tape.view(frame.fed, due)))
                self._report(frame, self._queue.added, is_final=False)
                frame.fed = due
            after = self._tape.view(stop, min(stop + tail, self.received)) if ended else None
            self._queue.add(frame.decoder.feed(self._tape.view(frame.fed, stop), after))
        frame.fed = stop

    def _report(self, frame: _Frame, position: int, is_final: bool) -> None:
        """Note the health of the whole payload, or else of its part since the last report."""
        trouble = frame.damage or (frame.report.message if frame.report else _CUT)
        packets, learned = (
            self.payloads.conclude(frame.decoder, trouble) if is_final else ([], None)
        )
        if not (packets or frame.report) or (self.payloads.is_coded and not is_final):
            return
        statistics = Statistics() if frame.decoder is None else frame.decoder.statistics()
        covered = statistics if is_final else statistics.since(frame.reported)
        frame.reported = statistics
        warning = trouble or self._warning(frame, is_final)
        self._reporter.note_health(position, frame.number, covered, warning, is_final, packets)
        if learned is not None:
            self.trainer.replace_model(learned)
        is_sound = is_final and not trouble and statistics.error_rate < _MAX_ERROR_RATE
        if is_sound and statistics.equalised is not None and frame.lead and frame.model:
            known = self.frame.payload_priors()
            self.trainer.take_frame(frame.model, frame.lead, statistics.equalised, known)

    def _warning(self, frame: _Frame, is_final: bool) -> str:
        """What may have gone wrong in a payload, although its model seems to fit."""
        lacks_tail = is_final and frame.end <= self.received < frame.end + self._main_delay(frame)
        return _NO_TAIL if lacks_tail else ""

    def _later_frames(self, frame: _Frame) -> list[int]:
        """The starts of the whole and undamaged frames that follow this one."""
        if not self._may_batch or frame.dc_frequency is not None:
            return []
        end, length = int(frame.end), self.frame.length or 0
        starts: Iterable[int] = range(end, end + self._batch * length, length)
        if self.frame.start_tag is not None:
            starts = self._starts.isolated(end, length, self._batch)
        limit = min(self.received, self._gaps[0] if self._gaps else math.inf)
        return [one for one in starts if one + max(length, MAX_TAIL) <= limit]

    def _take_pilots(self, frame: _Frame, later: list[int], stop: int) -> _Frame:
        """Learn from the preamble of this frame, and from those of the `later` ones at once.

        The trainer says how many it has taken. The last of those is returned as the current frame.
        """
        payloads = np.array([frame.start, *later]) + len(self.frame.preamble)
        reach = min(
            self._pilots.end + min(self.detector.margin, self.detector.look_ahead),
            frame.end - frame.payload,
        )
        stop = int(min(stop, payloads[-1] + reach))
        self._pilots.exchange(self._tape, frame.payload, stop)
        preambles = self._pilots.observed(self._tape, payloads, stop)
        taken = self.trainer.take(preambles, len(payloads), bool(frame.damage))
        count = len(taken.reports) - 1
        self._batch = min(max(4 * count + 1, self._batch * (count == len(later))), _MAX_BATCH)
        if count:
            self._decode_whole(frame, payloads[:count], taken)
            self._starts.accept(count * bool(self.frame.start_tag))
            self._begin(StartTag(later[count - 1]))
            frame = self._current or frame
        frame.taken = taken.pilots, taken.reports[-1]
        return frame

    def _decode_whole(self, first: _Frame, payloads: Array, taken: Taken) -> None:
        """Decide whole frames in one call, with the results that each would have alone."""
        assert taken.run is not None
        run, reporter = taken.run.part(slice(len(payloads))), self._reporter
        preamble, length = len(self.frame.preamble), self.frame.payload_length or 0
        origin, places = first.start - self.detector.margin, payloads - first.start
        stops = payloads + length + self._tail_for(run.delays(), run.start.memory)
        spans = np.column_stack(
            np.broadcast_arrays(payloads - origin, stops - origin, places, length)
        )
        request = Request(taken.pilots, self.ports, self._pilots.log_priors, workers=self._workers)
        items = self._tape.excerpt(origin, int(stops.max()), self.received)
        outputs, statistics = self.detector.decode_run(run, request, items, spans)
        for output, values in zip(outputs, self._preamble_outputs(), strict=True):
            output[places[:, None] + np.arange(-preamble, 0)] = values
        self._queue.add([output[self._queue.added - first.start :] for output in outputs])
        end, frames = (
            0,
            zip(payloads.tolist(), taken.reports, run.descriptions(), statistics, strict=False),
        )
        for number, (payload, report, fit, measured) in enumerate(frames, first.number):
            if end:
                if payload - preamble > end:
                    reporter.note_idle(end)
                reporter.note_preamble(payload - preamble)
            reporter.note(Event(payload, "status", reporter.status(fit, report, number)))
            reporter.note_health((end := payload + length) - 1, number, measured)
        self._frames = number + 1

    def _learn(self, frame: _Frame, stop: int, ended: bool) -> bool:
        """Learn from the frame and open its payload, or tell that more items are needed first."""
        margin = min(self.detector.margin, self.detector.look_ahead)
        if frame.taken is None:
            if (wanted := frame.payload + self._pilots.end + margin) > stop and not ended:
                return False
            while self._gaps and self._gaps[0] < frame.payload:
                if self._gaps.popleft() > frame.start:
                    frame.damage = "samples are missing in its preamble"
            self._take_pilots(frame, [], stop)
        assert frame.taken is not None
        pilots, report = frame.taken
        # A code's feedback is better to learn from, once there is a model to start with.
        may_learn = not frame.damage and (not self.payloads.is_coded or report.action == "failed")
        if self._pilots.training_end and may_learn and self.trainer.wants_payload(report):
            if (wanted := frame.payload + self._pilots.training_end + margin) > stop and not ended:
                return False
            if not (self._gaps and self._gaps[0] < min(stop, wanted)):
                whole = self._pilots.with_payload(
                    self._tape, frame.payload, min(stop, wanted), pilots
                )
                report = self.trainer.take_payload(report, pilots, *whole)
        frame.report, frame.lead = report, pilots if len(self.frame.preamble) else None
        if self.trainer.model is not None:
            frame.model = self._model
            frame.decoder = self._open(
                Request(frame.lead, 1, self._pilots.log_priors, frame.dc_frequency)
            )
        self._reporter.note(Event(frame.payload, "status", self._status(frame, report)))
        if frame.damage:
            self._reporter.note(Event(frame.payload, "damaged"))
        return True

    @property
    def _model(self) -> Any:
        """The trainer's, aligned to the start of a payload."""
        return (
            self.trainer.model.later(-self._pilots.end) if self._pilots.end else self.trainer.model
        )

    def _open(self, request: Request) -> Decoder:
        request = request._replace(ports=self.ports, workers=self._workers)
        return self.payloads.open(self._model, request, self.trainer.learns)

    def _mark_damaged(self, frame: _Frame, position: int, cause: str) -> None:
        if frame.damage or position <= frame.start:
            return
        frame.damage = cause
        if self.frame.start_tag or self.frame.length:  # Else no other preamble will ever come.
            self.trainer.forget_frame()
        self._reporter.note(Event(position, "damaged", self._status(frame, Report("discarded"))))

    def _swap_model(self, report: Report) -> None:
        frame = self._current
        if frame is not None and frame.report is not None:
            if frame.decoder is not None:
                frame.decoder.swap(self._model)
            elif not self.payloads.is_coded:
                frame.decoder = self._open(Request())
        status = self._status(frame or self._previous, report)
        self._reporter.note(Event(self._queue.added, "model", status))

    def _status(self, frame: _Frame | None, report: Report) -> dict[str, Any]:
        model = self.trainer.model
        fit = {"model": "none", "snr_db": math.nan} if model is None else model.describe()
        number, damage = (frame.number, frame.damage) if frame else (-1, "")
        return self._reporter.status(fit, report, number, damage)

    def _emit_preamble(self, frame: _Frame, stop: int) -> None:
        if stop > self._queue.added:
            span = slice(self._queue.added - frame.start, stop - frame.start)
            self._queue.add([values[span] for values in self._preamble_outputs()])

    def _preamble_outputs(self) -> list[Array]:
        if not self._known:
            self._known = self.detector.known(self.payloads.preamble, self.ports)
        return self._known

    def _emit_idle(self, stop: int) -> None:
        if stop > self._queue.added:
            self._reporter.note_idle(self._queue.added)
        while self._gaps and self._gaps[0] <= stop:
            self._gaps.popleft()
        self._emit_unknown(stop)

    def _emit_unknown(self, stop: int) -> None:
        if (count := stop - self._queue.added) > 0:
            item = self.detector.unknown(self.ports)
            self._queue.add([np.broadcast_to(one, (count, *one.shape[1:])) for one in item])
