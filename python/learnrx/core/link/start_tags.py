"""Telling the tags that start a frame from the duplicate and false ones of a correlator."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..frame import FrameFormat
from .tape import Tape

SPREAD = 8  # Tags this close together mark the same frame.
CHECK_LENGTH = 192  # At most this much of a preamble is examined.
_CORRELATOR_KEYS = ("corr_start", "corr_est", "time_est", "phase_est", "amp_est")
_BEYOND_DOUBT = 60.0  # Evidence that a payload does not reach by chance.


class Verdict(NamedTuple):
    start: int
    genuine: bool


class StartTags:
    """The start tags of a stream that have not been dealt with yet.

    A tag is taken at its word, unless it would cut a frame short or comes from `corr_est_cc`.
    Such a tag is false if the samples after it resemble the preamble far less than those of the
    last frame did.
    """

    def __init__(self, frame: FrameFormat, tape: Tape) -> None:
        self._tape = tape
        self._tags: deque[tuple[int, float]] = deque()
        self._spread = min(SPREAD, len(frame.preamble) // 2)
        self._from_correlator = frame.start_tag in _CORRELATOR_KEYS
        self._points = frame.constellation.points[frame.preamble[:CHECK_LENGTH]]
        self._last_preamble: Array | None = None

    def extend(self, tags: Iterable[tuple[int, float]]) -> None:
        """Add (position, strength) pairs, in order."""
        self._tags.extend(tags)

    @property
    def first(self) -> int | None:
        return self._tags[0][0] if self._tags else None

    def remember(self, start: int) -> bool:
        """Note what the preamble at `start` looks like, if enough of it has come."""
        stop = start + len(self._points)
        if stop > self._tape.end:
            return False
        samples = self._tape.view(start, stop).copy()
        if not self._from_correlator or self._evidence(samples) >= _BEYOND_DOUBT:
            self._last_preamble = samples
        return True

    def settle(self, in_frame: bool, limit: float) -> Verdict | None:
        """Judge the first tag and its duplicates from the items before the position `limit`.

        Returns None while more items are needed, or if those before `limit` leave it open.
        """
        first = self._tags[0][0]
        if first + self._spread > min(self._tape.end, limit):
            return None
        group = [tag for tag in self._tags if tag[0] < first + max(self._spread, 1)]
        start = max(group, key=lambda tag: tag[1])[0]
        genuine = True
        if (in_frame or self._from_correlator) and self._last_preamble is not None:
            stop = int(min(start + len(self._points), limit))
            if stop > self._tape.end:
                return None
            genuine = self._is_genuine(self._tape.view(start, stop), self._last_preamble)
            if stop < start + len(self._points) and not (genuine and stop - start >= 32):
                return None
        for _ in group:
            self._tags.popleft()
        return Verdict(start, genuine)

    def _is_genuine(self, samples: Array, reference: Array) -> bool:
        evidence = self._evidence(samples)
        if evidence >= _BEYOND_DOUBT:
            return True
        expected = self._evidence(reference[: len(samples)])
        return expected < _BEYOND_DOUBT or evidence >= 0.35 * expected

    def _evidence(self, samples: Array) -> float:
        """Twice the log-likelihood ratio, less its mean under chance, that these are pilots."""
        count = len(samples)
        if count < 16:
            return 0.0
        points = self._points[:count].reshape(count, -1)
        lags = range(-3, 5) if points.shape[1] == 1 else range(1)
        design = np.hstack([np.roll(points, lag, axis=0) for lag in lags])
        received = np.nan_to_num(samples.reshape(count, -1), posinf=0, neginf=0)
        received = received.astype(np.result_type(received, np.float64))
        design, received = design - design.mean(axis=0), received - received.mean(axis=0)
        total = power(received).sum()
        if total == 0:
            return 0.0
        left = power(received - design @ np.linalg.lstsq(design, received, rcond=None)[0]).sum()
        dimensions = 2 if np.iscomplexobj(received) else 1
        return dimensions * (count * float(np.log(total / (left + 1e-9 * total))) - design.shape[1])
