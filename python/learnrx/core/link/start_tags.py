"""Telling the tags that start a frame from the duplicate and false ones of a correlator."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..frame import FrameFormat
from .tape import Tape

SPREAD = 8  # Tags this close together mark the same frame.
CHECK_LENGTH = 144  # At most this much of a preamble is examined.
_CORRELATOR_KEYS = ("corr_start", "corr_est", "time_est", "phase_est", "amp_est")
_BEYOND_DOUBT = 60.0  # Evidence that a payload does not reach by chance. Noise stays below half.


class Verdict(NamedTuple):
    start: int
    genuine: bool


class StartTags:
    """The start tags of a stream that have not been dealt with yet.

    A tag is taken at its word, unless it comes from `corr_est_cc` or would cut a payload short
    of its length. Such a tag is false if the samples after it resemble the preamble far less than
    those of the last frame did.

    Attributes:
        false_count: How many have been found false.
    """

    def __init__(self, frame: FrameFormat, tape: Tape) -> None:
        self._tape = tape
        self._tags: deque[tuple[int, float]] = deque()
        self._spread = min(SPREAD, len(frame.preamble) // 2)
        self._from_correlator = frame.start_tag in _CORRELATOR_KEYS
        self._points = frame.constellation.points[frame.preamble[:CHECK_LENGTH]]
        self._last_preamble: Array | None = None
        self.false_count = 0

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

    def settle(self, cuts: bool, limit: float) -> Verdict | None:
        """Judge the first tag and its duplicates from the items before the position `limit`.

        `cuts` says whether it would cut a payload short of its length. Returns None while more
        items are needed, or if those before `limit` leave it open.
        """
        first = self._tags[0][0]
        if first + self._spread > min(self._tape.end, limit):
            return None
        group = [tag for tag in self._tags if tag[0] < first + max(self._spread, 1)]
        start = max(group, key=lambda tag: tag[1])[0]
        genuine = True
        if (cuts or self._from_correlator) and self._last_preamble is not None:
            stop = int(min(start + len(self._points), limit))
            if stop > self._tape.end:
                return None
            evidence = self._evidence(self._tape.view(start, stop))
            genuine = evidence >= _BEYOND_DOUBT * (1 if cuts else 0.5)
            if not genuine:
                expected = self._evidence(self._last_preamble[: stop - start])
                genuine = expected < _BEYOND_DOUBT or evidence >= 0.35 * expected
            if stop < start + len(self._points) and not (genuine and stop - start >= 32):
                return None
        for _ in group:
            self._tags.popleft()
        self.false_count += not genuine
        return Verdict(start, genuine)

    def _evidence(self, samples: Array) -> float:
        """Twice the log-likelihood ratio, less its mean under chance, that these are pilots."""
        count = len(samples)
        if count < 16:
            return 0.0
        points = self._points[:count].reshape(count, -1)
        reach = min(count // 16, SPREAD) if points.shape[1] == 1 else 0
        design = np.hstack([np.roll(points, lag, axis=0) for lag in range(-reach, reach + 1)])
        basis = np.linalg.qr(design - design.mean(axis=0))[0]
        received = _tamed(samples.reshape(count, -1))
        is_complex = np.iscomplexobj(received)
        turns = np.arange(-3, 4)[:, None, None] / 2 if is_complex else np.zeros((1, 1, 1))
        turned = received * np.exp(2j * np.pi * turns * np.arange(count)[:, None] / count)
        share = power(basis.conj().T @ turned).sum(axis=(1, 2)).max() / (
            power(received).sum() + 1e-300
        )
        return (1 + is_complex) * (-count * math.log(1 + 1e-9 - share) - basis.shape[1])


def _tamed(samples: Array) -> Array:
    """`samples` centred, with those that are wild or not finite held to an ordinary size."""
    values = np.where(np.isfinite(samples), samples, 0).astype(np.result_type(samples, float))
    values -= np.sort(values, axis=0)[len(values) // 2]
    sizes = np.abs(values)
    limit = 2 * np.quantile(sizes, 0.9) + 1e-300
    values *= limit / np.maximum(sizes, limit)
    return values - values.mean(axis=0)
