"""Telling the tags that start a frame from the duplicate and false ones of a correlator."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, Array
from ..buffers import Tape
from ..frame import FrameFormat
from ..front_end.correlation import correlate

SPREAD = 8  # Tags this close together mark the same frame.
CHECK_LENGTH = 144  # At most this much of a preamble is examined.
_CORRELATOR_KEYS = ("corr_start", "corr_est", "time_est", "phase_est", "amp_est")
_CONCLUSIVE = 60.0  # Evidence that noise does not reach, nor the best match in a payload twice.
_LIKE_THE_LAST = 0.35  # Of the last preamble's evidence: what a tag needs, if not conclusive.
LEAST_LENGTH = 16  # Symbols for each lag that is fitted. Fewer in all are no evidence.


class StartTag(NamedTuple):
    position: int
    strength: float = 0.0  # Of tags close together, the strongest counts.
    dc_frequency: float | None = None  # Where the search for frames left what it took off as DC.


class Verdict(NamedTuple):
    tag: StartTag
    genuine: bool


class StartTags:
    """The start tags of a stream that have not been dealt with yet.

    A tag is taken at its word, unless it comes from `corr_est_cc` or would cut a payload short
    of its length. Such a tag is false if the samples after it resemble the preamble far less than
    those of the last frame did.
    """

    def __init__(self, frame: FrameFormat, tape: Tape) -> None:
        self._tape = tape
        self._tags: deque[StartTag] = deque()
        self._spread = min(SPREAD, len(frame.preamble) // 2)
        self._from_correlator = frame.start_tag in _CORRELATOR_KEYS
        self._points = frame.preamble_points[:CHECK_LENGTH]
        self._last_preamble: Array | None = None
        self.false_count = 0  # How many have been found false.

    def extend(self, tags: Iterable[tuple[Any, ...]]) -> None:
        """Add the fields of each `StartTag`, in order."""
        self._tags.extend(StartTag(*tag) for tag in tags)

    @property
    def first(self) -> int | None:
        return self._tags[0].position if self._tags else None

    def isolated(self, after: int, length: int, most: int) -> list[int]:
        """The next tags, as long as each begins a frame of that length that no other tag is in.

        The frame before them ends at the position `after`.
        """
        starts: list[int] = []
        tags = list(islice(self._tags, 0 if self._from_correlator else most + 1))
        for tag, later in zip_longest(tags[:most], tags[1 : most + 1]):
            is_alone = later is None or later.position >= tag.position + length
            if tag.position < after or tag.dc_frequency is not None or not is_alone:
                break
            starts.append(tag.position)
        return starts

    def accept(self, count: int) -> None:
        """Take the first tags for genuine."""
        for _ in range(count):
            self._tags.popleft()

    def remember(self, start: int) -> bool:
        """Note what the preamble at `start` looks like, if enough of it has come."""
        stop = start + len(self._points)
        if stop > self._tape.end:
            return False
        samples = self._tape.view(start, stop).copy()
        if not self._from_correlator or self._evidence(samples) >= _CONCLUSIVE:
            self._last_preamble = samples
        return True

    def settle(self, cuts: bool, limit: float) -> Verdict | None:
        """Judge the first tag and its duplicates from the items before the position `limit`.

        `cuts` says whether it would cut a payload short of its length. Returns None while more
        items are needed, or if those before `limit` leave it open.
        """
        first = self._tags[0].position
        if first + self._spread > min(self._tape.end, limit):
            return None
        group = [tag for tag in self._tags if tag.position < first + max(self._spread, 1)]
        strongest = max(group, key=lambda tag: tag.strength)
        start, genuine = strongest.position, True
        if (cuts or self._from_correlator) and self._last_preamble is not None:
            stop = int(min(start + len(self._points), limit))
            if stop > self._tape.end:
                return None
            evidence = self._evidence(self._tape.view(start, stop))
            genuine = evidence >= _CONCLUSIVE * (2 if cuts else 1)
            if not genuine:
                expected = self._evidence(self._last_preamble[: stop - start])
                genuine = expected < _CONCLUSIVE or evidence >= _LIKE_THE_LAST * expected
            is_clear = genuine and stop - start >= 2 * LEAST_LENGTH
            if stop < start + len(self._points) and not is_clear:
                return None
        for _ in group:
            self._tags.popleft()
        self.false_count += not genuine
        return Verdict(strongest, genuine)

    def _evidence(self, samples: Array) -> float:
        """Twice the log-likelihood ratio, less its mean under chance, that these are pilots."""
        count = len(samples)
        if count < LEAST_LENGTH:
            return 0.0
        points = self._points[:count].reshape(count, -1)
        reach = min(count // LEAST_LENGTH, SPREAD) if points.shape[1] == 1 else 0
        design = np.hstack([np.roll(points, lag, axis=0) for lag in range(-reach, reach + 1)])
        share = min(correlate(samples.reshape(count, -1), design, range(1)).max(), 1 - NOISE_FLOOR)
        return (1 + np.iscomplexobj(samples)) * (-count * math.log1p(-share) - design.shape[1])
