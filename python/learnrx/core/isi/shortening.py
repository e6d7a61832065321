"""Learning the front end: the delay and, where it helps, a channel-shortening filter.

A filter is fitted jointly with a target of `memory` taps whose first is 1, which makes what is
left as white as a filter can (MMSE shortening). Candidates are compared by
the information that they pass to the trellis, less a charge for each coefficient.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betainc

from ..arrays import Array, power
from ..errors import TrainingError
from .front_end import FrontEnd
from .pilots import Prepared

_LENGTHS = (1, 3, 5, 7, 11, 15, 21, 31, 45)  # Symbols that a filter may span.
_PILOTS_A_TAP = 8
_FLOOR = 1e-5  # Of the noise, against unit signal: noiseless pilots must not reward a filter.
_CHANCE = 1e-5  # How rarely noise alone may pass for a preamble.


class Candidate(NamedTuple):
    """A front end, with the nats a symbol that it passes, after charges."""

    front: FrontEnd
    rate: float


class Shortener:
    """The covariance of samples and symbols, from which each candidate is a small solve.

    Args:
        pilots: The preambles.
        memory: The longest memory that will be asked for.
        latest: The last sample after a symbol's own that the front end may use; `None` for no
            front end.
    """

    def __init__(self, pilots: Prepared, memory: int, latest: int | None) -> None:
        self._pilots, self._memory, self._latest = pilots, memory, latest
        self._is_complex = np.iscomplexobj(pilots.samples)
        self._real_points = not np.iscomplexobj(pilots.points)
        step, count = pilots.step, len(pilots.points)
        # A filter that spans a repetition in the preamble would count on one in the payload.
        longest = min(count / step / _PILOTS_A_TAP, _period(pilots.points) * 2 / 3)
        self._lengths = [n * step for n in _LENGTHS if n <= longest]
        self._plain = self._covariance(memory * step, step - 1)
        if self._plain is None:
            raise TrainingError("too few samples of the preamble are sound to learn from")
        strengths = {
            delay: power(self._plain.regress(delay, 1)[0][0]) for delay in self._plain.delays
        }
        self._onset = min(d for d in strengths if strengths[d] >= 0.3 * max(strengths.values()))
        self._wide = None
        while latest is not None and self._lengths and self._wide is None:
            longest = self._lengths[-1]
            self._wide = self._covariance(longest * 3 // 4 + memory * step, longest * 3 // 4, 0.6)
            if self._wide is None:
                self._lengths.pop()

    def delay_only(self, memory: int) -> Candidate:
        """The best front end without a filter. Raises `TrainingError` if the pilots are absent."""
        assert self._plain is not None
        moments, step, peak = self._plain, self._pilots.step, self._pilots.peak
        delays = range(peak - (memory - 1) * step - step + 1, peak + step)
        allowed = [delay for delay in delays if delay in moments.delays] or [moments.delays[-1]]

        def merit(delay: int) -> float:
            # In doubt, leave the delay at zero, or else the strongest tap first.
            liking = 2.0 * (delay == 0) + 1.0 * (delay == peak)
            return -math.log(moments.regress(delay, memory)[1]) * moments.count / 2 + liking

        delay = 0 if self._latest is None else max(allowed, key=merit)
        noise = moments.regress(delay, memory)[1]
        self._check_presence(moments, delay, memory, noise)
        rate = self._rate(moments, delay, memory) - self._charge(memory, moments.count)
        one = np.ones(1, np.complex64 if self._is_complex else np.float32)
        return Candidate(
            FrontEnd(one, one[:0].copy(), delay, self._onset - delay, step, noise), rate
        )

    def filtered(self, memory: int, plain: Candidate) -> Candidate | None:
        """The best filter, with its rate on the scale of `plain`."""
        moments = self._wide
        if moments is None or plain.front.first not in moments.delays:
            return None
        best, best_rate = None, -math.inf
        for mirrored in (False, True)[: 1 + self._is_complex]:
            dimensions = 1 if self._real_points and (mirrored or not self._is_complex) else 2
            for first, length in self._spans(moments, memory, mirrored):
                taps, error, novelty = moments.shorten(first, length, memory, mirrored)
                rate = dimensions / 2 * math.log(novelty / error)
                if self._real_points and dimensions == 2:
                    rate = math.log(2 * novelty / error - 1) / 2  # Half the error is across.
                coefficients = length * (1 + (mirrored and dimensions == 2))
                rate -= self._charge(coefficients + memory - 1, moments.count)
                if rate > best_rate:
                    best, best_rate = (taps, first, length, error / novelty), rate
        if best is None:
            return None
        taps, first, length, noise = best
        taps = (taps / moments.point_spread).astype(plain.front.taps.dtype)
        cursor, step = self._onset - first, self._pilots.step
        front = FrontEnd(taps[:length].copy(), taps[length:].copy(), first, cursor, step, noise)
        # Both rates must come from the same rows, or chance would decide.
        unfiltered = self._rate(moments, plain.front.first, memory)
        gain = best_rate - unfiltered + self._charge(memory, moments.count)
        doubt = 0.005 + 0.6 / math.sqrt(moments.count)  # About twice the spread of that gain.
        return Candidate(front, plain.rate + gain - doubt)

    def _spans(self, moments: "_Moments", memory: int, mirrored: bool) -> Iterator[tuple[int, int]]:
        """Where filters may start, and their lengths."""
        peak, step, delays = self._pilots.peak, self._pilots.step, moments.delays
        for length in self._lengths:
            if length * (1 + mirrored) * _PILOTS_A_TAP > 1.5 * moments.count:
                return
            if length == 1 and not mirrored:
                continue
            wished = {peak - length * quarter // 4 for quarter in (1, 2, 3)}
            wished.add(peak - length * 3 // 4 - (memory - 1) * step)
            firsts = {min(first, delays.stop - length) for first in wished}
            yield from ((first, length) for first in sorted(firsts) if first >= delays.start)

    def _charge(self, coefficients: int, count: int) -> float:
        """What fitting gains by chance, and then loses on the payload, with some to spare."""
        return 1.25 * coefficients * (1 + self._is_complex) / count

    def _rate(self, moments: "_Moments", delay: int, memory: int) -> float:
        """The nats a symbol without a filter, if what the taps leave is taken as white noise."""
        response, noise = moments.regress(delay, memory)
        gain = power(np.fft.fft(response, 64)) * moments.symbol_spectrum(memory, 64) / noise
        if not self._real_points:
            return float(np.log1p(gain).mean())
        if self._is_complex:
            gain = gain + np.roll(gain[::-1], 1)
        return float(np.log1p(gain).mean()) / 2

    def _check_presence(self, moments: "_Moments", delay: int, memory: int, noise: float) -> None:
        half, taps = (1 + self._is_complex) / 2, memory
        if not self._real_points:
            noise, taps = moments.regress(delay, memory, mirrored=True)[1], 2 * memory
        left = min(noise / moments.variance(delay), 1.0)
        chance = betainc(half * max(moments.count - taps - 1, 1), half * taps, left)
        if chance > _CHANCE * (100 if abs(self._pilots.peak) < memory else 1):
            raise TrainingError(
                "the received preamble does not resemble the one expected: check the preamble, "
                "the constellation and where the frame starts, or send a longer preamble"
            )

    def _covariance(self, before: int, after: int, share: float = 0.25) -> "_Moments | None":
        """Moments for delays around the strongest tap, if that share of the rows is complete."""
        pilots, memory = self._pilots, self._memory
        last = min(pilots.peak + after, self._latest or 0)
        delays = range(max(min(pilots.peak - before + 1, last), -pilots.origin), last + 1)
        windows = sliding_window_view(pilots.samples, len(delays), axis=1)
        begin = pilots.origin + delays.start + (memory - 1) * pilots.step
        received = windows[:, begin :: pilots.step][:, : len(pilots.points) - memory + 1]
        sent = sliding_window_view(pilots.points, memory)[: received.shape[1], ::-1]
        rows = np.concatenate([received, np.broadcast_to(sent, (len(received), *sent.shape))], 2)
        rows = rows.reshape(-1, rows.shape[2])
        complete = rows[~np.isnan(rows.sum(axis=1))]
        if len(complete) < max(share * len(rows), memory + 3):
            return None
        # Repeats of a preamble bring new noise, but a filter could learn its symbols by heart.
        return _Moments(complete, delays, min(len(complete), received.shape[1]))


def _period(points: Array) -> float:
    """The shortest distance at which the preamble mostly repeats, if a filter could span it."""
    centred = points[:1024] - points.mean()
    for lag in range(2, min(2 * _LENGTHS[-1], len(centred) // 2 + 1)):
        overlap = centred[lag:]
        if abs(np.vdot(centred[:-lag], overlap)) > 0.75 * np.vdot(overlap, overlap).real:
            return lag
    return math.inf


class _Moments:
    """The covariance of samples at some delays, symbols, and the conjugates of both."""

    def __init__(self, rows: Array, delays: range, count: int) -> None:
        self.count, self.delays, self._width = count, delays, rows.shape[1]
        rows = rows - rows.mean(axis=0)
        matrix = rows.conj().T @ rows / len(rows)
        if np.iscomplexobj(rows):
            mirror = rows.T @ rows / len(rows)
            matrix = np.block([[matrix, mirror.conj()], [mirror, matrix.conj()]])
        self._matrix = matrix + _FLOOR * np.diag(np.diag(matrix).real + 1e-12)
        self._newest = len(delays)  # The column of the newest symbol.
        self.point_spread = math.sqrt(self._matrix[self._newest, self._newest].real)

    def variance(self, delay: int) -> float:
        column = delay - self.delays.start
        return float(self._matrix[column, column].real)

    def regress(self, delay: int, memory: int, mirrored: bool = False) -> tuple[Array, float]:
        """The taps from symbols to the sample at `delay`, and the variance left."""
        symbols = self._columns(self._newest, memory, mirrored)
        return self._predict(delay - self.delays.start, symbols)

    def symbol_spectrum(self, memory: int, bins: int) -> Array:
        """The symbols' power spectrum. It is not flat for a line code or a periodic preamble."""
        weights, novelty = self._predict(self._newest, self._columns(self._newest + 1, memory - 1))
        return novelty / power(np.fft.fft(np.r_[1, -weights], bins))

    def shorten(
        self, first: int, length: int, memory: int, mirrored: bool
    ) -> tuple[Array, float, float]:
        """Predict a symbol from samples and the symbols before it.

        Returns the filter, the variance left, and the variance left without the samples.
        """
        samples = self._columns(first - self.delays.start, length, mirrored)
        earlier = self._columns(self._newest + 1, memory - 1)
        weights, error = self._predict(self._newest, samples + earlier)
        novelty = self._predict(self._newest, earlier)[1]
        return weights[: len(samples)], error, novelty

    def _columns(self, first: int, count: int, mirrored: bool = False) -> list[int]:
        starts = (first, first + self._width)[: 1 + mirrored]
        return [start + index for start in starts for index in range(count)]

    def _predict(self, target: int, sources: list[int]) -> tuple[Array, float]:
        rows = self._matrix[sources]
        cross = rows[:, target]
        weights = np.linalg.solve(rows[:, sources], cross)
        return weights, float((self._matrix[target, target] - np.vdot(cross, weights)).real)
