"""One pass of a receiver over a recording, in memory that does not grow with its length."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ...core.arrays import Array
from ...core.buffers import OutputQueue
from ...core.link.events import Event
from ...core.link.start_tags import StartTag
from ...files.recording import FileError
from .diagnosis import not_found
from .health import HealthTally
from .link import Link
from .search import open_search

LISTED_FRAMES = 1000

_Batch = tuple[Array, list[StartTag]]  # Samples, and the starts of frames among them.


class Piece(NamedTuple):
    """A stretch of one payload.

    Attributes:
        frame: The number of its frame, from 0.
        offset: Where it begins in that payload.
        position: Where it begins in the recording, in symbols.
        samples: The items that the detector was given.
        outputs: Its symbols, and further ports if the receiver computes them.
    """

    frame: int
    offset: int
    position: int
    samples: Array
    outputs: list[Array]


class Session:
    """Runs a link, with a progress bar on a terminal, and notes what became of each frame.

    Attributes:
        frames: The status of the first `LISTED_FRAMES` frames, with the sample where each starts.
        take_packet: Is given each packet of a coded link, after the number of its frame.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.frames: list[dict[str, Any]] = []
        self.frame_count = 0
        self.training_time = 0.0
        self.health = HealthTally()
        self.take_packet: Callable[[int, Any], object] = lambda frame, packet: None
        self._troubles: Counter[str] = Counter()
        self._search_warnings: list[str] = []
        self._failure = ""  # Why learning failed, on the latest preamble where it did.
        self._samples = link.receiver.copy_to = OutputQueue()  # They wait for their decisions.
        self._position = 0  # Of the next decision.
        self._payload: int | None = None  # Where the running payload began.

    def payload(self) -> Generator[Piece, None, None]:
        """Detect the recording. Raises `FileError` if the preamble is not found in it."""
        yield from self._run(padding=0)
        length = self.link.frame.payload_length
        if length and self._payload is not None:
            self._troubles["unfinished"] = max(self._payload + length - self._position, 0)

    def train(self) -> None:
        """Learn from every preamble in the recording."""
        has_one_frame = not self.link.searches and self.link.frame.length is None
        with closing(self._run(padding=1)) as pieces:  # Training waits for a payload to begin.
            for _ in pieces:
                if has_one_frame:
                    break
        self.health = HealthTally()  # No payload is asked for.

    def warnings(self) -> list[str]:
        texts = {
            "not finite": "{} samples are NaN or infinite: the symbols near them are guesses",
            "skipped": "{} frames are left out, as nothing was learned from them: {cause}",
            "failed": "{} preambles gave no model, and an earlier model was used: {cause}",
            "cut": "{} frames are shorter than --payload-length, as the next began in them",
            "unfinished": "the recording ends {} symbols before its last payload does",
        }
        remark = self.link.receiver.trainer.model.describe().get("message")
        return (
            ([remark] if remark else [])
            + self._search_warnings
            + self.health.warnings()
            + [
                text.format(self._troubles[kind], cause=self._failure)
                for kind, text in texts.items()
                if self._troubles[kind]
            ]
        )

    def _run(self, padding: int) -> Generator[Piece, None, None]:
        link, receiver = self.link, self.link.receiver
        with tqdm(
            total=link.recording.length, unit=" samples", unit_scale=True, leave=False, disable=None
        ) as progress:
            for items, starts in self._batches(progress):
                yield from self._push(items, starts)
        yield from self._push(receiver.detector.missing(math.ceil(padding * link.rate)), [])
        receiver.finish()
        yield from self._pull()
        if not self.frame_count:
            raise not_found(link, self._failure)
        self._check_rhythm(least=1)

    def _check_rhythm(self, least: int) -> None:
        """Give up on frames at fixed places if half of the preambles, and `least`, are absent."""
        failed = self._troubles["failed"]
        if failed >= max(least, self.frame_count / 2) and not self.link.searches:
            raise FileError(
                self.link.recording.path,
                f"has no preamble at {failed} of the first {self.frame_count} places where a frame "
                "should start: check --payload-length, or give --sync",
            )

    def _batches(self, progress: tqdm) -> Iterator[_Batch]:
        """The recording, after the search for frames if there is one."""
        link, search = self.link, None
        if link.searches:
            search = open_search(link)
            self._search_warnings = search.warnings

        def found() -> _Batch:
            assert search is not None
            samples, starts = search.pull_all()
            return samples, [start.tag for start in starts]

        for chunk in link.recording.chunks():
            with np.errstate(all="ignore"):
                samples = np.ascontiguousarray(chunk, link.receiver.detector.sample_type)
            self._troubles["not finite"] += samples.size - np.count_nonzero(np.isfinite(samples))
            if search is None:
                yield samples, []
            else:
                search.push(samples)
                yield found()
            progress.update(len(chunk))
        if search is not None:
            search.finish()
            yield found()

    def _push(self, items: Array, starts: list[StartTag]) -> Iterator[Piece]:
        self.link.receiver.push(items, starts)
        return self._pull()

    def _pull(self) -> Iterator[Piece]:
        """Cut the decisions that are ready at their events, and keep those of payloads."""
        detector = self.link.receiver.detector
        outputs, events = self.link.receiver.pull_all()
        samples = detector.missing(len(outputs[0]))
        self._samples.take([samples])
        first = self._position
        for event in [*events, Event(first + len(samples), "")]:
            if self._payload is not None:
                length = self.link.frame.payload_length or event.position
                stop = min(event.position, self._payload + length)
                if stop > self._position:
                    span = slice(self._position - first, stop - first)
                    yield Piece(
                        self.frame_count - 1,
                        self._position - self._payload,
                        self._position,
                        samples[span],
                        [values[span] for values in outputs],
                    )
            self._position = max(event.position, self._position)
            self._note(event)

    def _note(self, event: Event) -> None:
        for packet in event.packets:
            self.take_packet(self.frame_count - 1, packet)
        if event.kind in ("preamble", "idle"):
            self._payload = None
        elif event.kind == "damaged" and self.link.frame.payload_length:  # Else none is too short.
            self._troubles["cut"] += 1
        elif event.kind == "status" and event.status is not None:
            self._begin_payload(event.position, event.status)
        elif event.health is not None and self._payload is not None:
            self.health.add(event.health | {"frame": self.frame_count - 1})
            if event.health["final"] and self.frame_count <= LISTED_FRAMES:
                figures = {"payload_snr_db": "snr_db", "error_rate": "error_rate"}
                self.frames[-1] |= {name: event.health[key] for name, key in figures.items()}

    def _begin_payload(self, position: int, status: dict[str, Any]) -> None:
        link = self.link
        self.training_time += status["training_time"]
        if status["action"] == "failed":
            self._failure = status["message"]
            if not self.frame_count and not link.searches:
                raise not_found(link, self._failure)
            if status["model"] == "none":
                self._troubles["skipped"] += 1
                return
            self._troubles["failed"] += 1
        if self.frame_count < LISTED_FRAMES:
            start = link.receiver.sample_of(position - len(link.frame.preamble))
            kept = {key: status[key] for key in ("action", "model", "snr_db", "message")}
            self.frames.append({"start": start, **kept})
        self.frame_count += 1
        self._payload = position
        self._check_rhythm(least=8)
