"""Learning the filter for a trellis: the delay and, where it helps, a channel shortener.

A filter is fitted jointly with a target of `memory` taps whose first is 1, which makes what is
left as white as a filter can: the MMSE shortening of Falconer and Magee (1973). Candidates are
compared by the information that they pass to the trellis, less a charge for each coefficient.

With several antennas it is a space-time filter with one output (Al-Dhahir, 2001), which also nulls
an interferer. In place of the delay alone there is a combiner with one weight for each antenna.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh
from scipy.special import betainc

from ..arrays import NOISE_FLOOR, TINY, Array, average, power
from ..errors import TrainingError
from .acquisition import Acquired
from .cleaning import LEAST_VALID
from .filter import Filter

_LENGTHS = (1, 3, 5, 7, 11, 15, 21, 31, 45)  # Symbols that a filter may span.
_PILOTS_A_TAP = 8
_MOST_TAPS = 96  # Over all antennas and sampling phases. More would take seconds to compare.
_CHANCE = 1e-5  # How rarely noise alone may pass for a preamble, over a hundred delays.
_CHANCE_ON_TIME = 0.03  # The same for a first guess, which its payload must then bear out.
_ONSET = 0.3  # Of the strongest tap's power: the first tap that has so much is the cursor.
_MOSTLY_VALID = 0.6  # The share of pilots that missing samples must leave to a filter.
_CHARGE = 1.25  # On Akaike's charge: a fit gains by chance, and loses as much on the payload.
_LEAST_GAIN = 0.005, 0.6  # Nats a symbol, and over √pilots: twice the spread of a filter's gain.
_AMPLE = 1.7  # Nats a dimension beyond what the points carry: 15 dB.
_BINS = 64  # Of a spectrum of at most 12 taps.
_COLLINEAR = 0.8  # Pilots' improperness from which a tenth of their power or less is off one line.
_REPEATING = 0.75  # The correlation from which a preamble counts as periodic.


class Candidate(NamedTuple):
    """A filter, with the nats a symbol that it passes, after charges."""

    filter: Filter
    rate: float


class Shortener:
    """The covariance of samples and symbols, from which each candidate is a small solve.

    `memory` is the longest that will be asked for. `latest` is the last sample after a symbol's own
    that the front end may use, or `None` for no front end.
    """

    def __init__(self, acquired: Acquired, points: Array, memory: int, latest: int | None) -> None:
        self._acquired, self._points, self._memory, self._latest = acquired, points, memory, latest
        self._is_complex = np.iscomplexobj(acquired.samples)
        self._real_points = not np.iscomplexobj(points)
        priors, step = acquired.observation.priors, acquired.observation.step
        self._step, self._weights = step, priors.branch_weights(memory)
        count = self._weights.weights.sum() + memory - 1
        # A filter that spans a repetition in the preamble would count on one in the payload.
        period = _period(pilots := points[priors.symbols[priors.is_certain, 0]])
        # Likewise, it would remove a quadrature that only the payload uses.
        spread = pilots - pilots.mean()
        is_planar = abs(spread @ spread) < _COLLINEAR * power(spread).sum()
        self._conjugates = bool(self._is_complex and (self._real_points or is_planar))
        self._antennas = acquired.samples.shape[2]
        affordable = min(count / _PILOTS_A_TAP, _MOST_TAPS) / (step * self._antennas)
        longest = min(affordable, period * 2 / 3)
        self._lengths = [n * step for n in _LENGTHS if n <= longest]
        self._plain = self._covariance(memory * step, step - 1, LEAST_VALID)
        if self._plain is None:
            raise TrainingError("too few samples of the preamble are valid to learn from")
        strengths = {d: power(self._plain.regress(d, memory)[0][0]) for d in self._plain.delays}
        self._onset = min(d for d in strengths if strengths[d] >= _ONSET * max(strengths.values()))
        self._wide = None
        while latest is not None and self._lengths and self._wide is None:
            reach = self._lengths[-1] * 3 // 4
            self._wide = self._covariance(reach + memory * step, reach, _MOSTLY_VALID)
            if self._wide is None:
                self._lengths.pop()

    def delay_only(self, memory: int) -> Candidate:
        """The best front end without a filter. Raises `TrainingError` if the pilots are absent."""
        assert self._plain is not None
        moments, step, peak = self._plain, self._step, self._acquired.peak
        delays = range(peak - (memory - 1) * step - step + 1, peak + step)
        earliest = 0 if self._acquired.observation.is_on_time else delays.start
        allowed = [d for d in delays if d >= earliest and d in moments.delays] or [
            moments.delays[-1]
        ]

        def score(delay: int) -> float:
            # A log-prior: in a tie, leave the delay at zero, or else the strongest tap first.
            prior = 2.0 * (delay == 0) + 1.0 * (delay == peak)
            return -math.log(moments.regress(delay, memory)[1]) * moments.count / 2 + prior

        delay = 0 if self._latest is None else max(allowed, key=score)
        noise = moments.regress(delay, memory)[1]
        self._check_presence(moments, delay, memory, noise)
        rate = self._rate(moments, delay, memory) - self._plain_charge(memory, moments.count)
        weights = (moments.combiner(delay, memory) * self._acquired.is_live)[None, None]
        weights = weights.astype(np.complex64 if self._is_complex else np.float32)
        return Candidate(Filter(weights, None, delay, self._onset - delay, step, noise), rate)

    def filtered(self, memory: int, plain: Candidate) -> Candidate | None:
        """The best filter, with its rate on the scale of `plain`."""
        moments = self._wide
        if moments is None or plain.filter.first not in moments.delays:
            return None
        best, best_rate = None, -math.inf
        for widely_linear in (False, True)[: 1 + self._conjugates]:
            if best_rate > math.log(len(self._points)) + _AMPLE * (2 - self._real_points):
                break  # Conjugate taps would gain nothing, and need the phase to be just right.
            dimensions = 1 if self._real_points and (widely_linear or not self._is_complex) else 2
            for first, length in self._spans(moments, memory, widely_linear):
                taps, error, innovation = moments.shorten(first, length, memory, widely_linear)
                rate = dimensions / 2 * math.log(innovation / error)
                if self._real_points and dimensions == 2:
                    rate = math.log(2 * innovation / error - 1) / 2  # Half the error is across.
                coefficients = length * self._antennas * (1 + (widely_linear and dimensions == 2))
                rate -= self._charge(coefficients + memory - 1, moments.count)
                if rate > best_rate:
                    best, best_rate = (taps, first, length, error / innovation), rate
        if best is None:
            return None
        taps, first, length, noise = best
        taps = (taps / moments.point_spread).astype(plain.filter.taps.dtype)
        taps = taps.reshape(1, -1, self._antennas)
        conjugate_taps = taps[:, length:] if taps.shape[1] > length else None
        cursor = self._onset - first
        front = Filter(taps[:, :length], conjugate_taps, first, cursor, self._step, noise)
        # Both rates must come from the same rows, or chance would decide.
        unfiltered = self._rate(moments, plain.filter.first, memory)
        gain = best_rate - unfiltered + self._plain_charge(memory, moments.count)
        least = _LEAST_GAIN[0] + _LEAST_GAIN[1] / math.sqrt(moments.count)
        return Candidate(front, plain.rate + gain - least)

    def _spans(
        self, moments: "_Moments", memory: int, widely_linear: bool
    ) -> Iterator[tuple[int, int]]:
        """Where filters may start, and their lengths."""
        peak, step, delays = self._acquired.peak, self._step, moments.delays
        for length in self._lengths:
            taps = length * self._antennas * (1 + widely_linear / 3)
            if taps * _PILOTS_A_TAP > moments.count + memory:
                return
            if length == 1 and not widely_linear:
                continue
            wished = {peak - length * quarter // 4 for quarter in (1, 2, 3)}
            wished.add(peak - length * 3 // 4 - (memory - 1) * step)
            firsts = {min(first, delays.stop - length) for first in wished}
            yield from ((first, length) for first in sorted(firsts) if first >= delays.start)

    def _charge(self, coefficients: int, count: float) -> float:
        return _CHARGE * coefficients * (1 + self._is_complex) / count

    def _plain_charge(self, memory: int, count: float) -> float:
        return self._charge(memory + self._antennas - 1, count)

    def _rate(self, moments: "_Moments", delay: int, memory: int) -> float:
        """The nats a symbol without a filter, if what the taps leave is taken as white noise."""
        response, noise = moments.regress(delay, memory)
        gain = power(np.fft.fft(response, _BINS)) * moments.symbol_spectrum(memory, _BINS) / noise
        if not self._real_points:
            return float(np.log1p(gain).mean())
        if self._is_complex:
            gain = gain + np.roll(gain[::-1], 1)
        return float(np.log1p(gain).mean()) / 2

    def _check_presence(self, moments: "_Moments", delay: int, memory: int, noise: float) -> None:
        half, taps = (1 + self._is_complex) / 2, memory
        if not self._real_points:
            noise, taps = moments.regress(delay, memory, widely_linear=True)[1], 2 * memory
        left = min(noise / moments.variance(delay, memory), 1.0)
        taps *= self._antennas  # The combiner explains no more than all antennas together.
        chance = betainc(half * max(moments.count - taps - 1, 1), half * taps, left)
        allowed = _CHANCE * (100 if abs(self._acquired.peak) < memory else 1)
        allowed = _CHANCE_ON_TIME if self._acquired.observation.is_on_time else allowed
        if chance > allowed and not self._acquired.observation.is_trusted:
            raise TrainingError(
                "the received preamble does not resemble the one expected: check the preamble, the "
                "constellation, differential coding and where the frame starts, or send a longer "
                "preamble"
            )

    def _covariance(self, before: int, after: int, share: float) -> "_Moments | None":
        """Moments for delays around the strongest tap, if that share of the rows is complete."""
        samples, observation, _, peak = self._acquired
        positions, symbols, weights = self._weights
        origin, last = observation.span.start, min(peak + after, self._latest or 0)
        delays = range(max(min(peak - before + 1, last), -origin), last + 1)
        windows = sliding_window_view(samples, len(delays), axis=1).swapaxes(2, 3)
        starts = origin + delays.start + positions * self._step
        sent = np.broadcast_to(self._points[symbols], (len(samples), *symbols.shape))
        received = windows[:, starts].reshape(
            len(samples), len(starts), len(delays) * self._antennas
        )
        rows = np.vstack(np.concatenate([received, sent], 2))
        complete, repeated = ~np.isnan(rows.sum(axis=1)), np.tile(weights, len(samples))
        if (total := repeated[complete].sum()) < max(share * repeated.sum(), self._memory + 3):
            return None
        # Repeats of a preamble bring new noise, but a filter could learn its symbols by heart.
        count = min(total, weights.sum())
        return _Moments(rows[complete], repeated[complete], delays, count, self._antennas)


def _period(points: Array) -> float:
    """The shortest distance at which the preamble mostly repeats, if a filter could span it."""
    centred = points - points.sum() / max(len(points), 1)
    for lag in range(2, min(2 * _LENGTHS[-1], len(centred) // 2 + 1)):
        overlap = centred[lag:]
        if abs(np.vdot(centred[:-lag], overlap)) > _REPEATING * np.vdot(overlap, overlap).real:
            return lag
    return math.inf


class _Moments:
    """The covariance of samples at some delays, symbols, and the conjugates of both."""

    def __init__(
        self, rows: Array, weights: Array, delays: range, count: float, antennas: int
    ) -> None:
        self.count, self.delays, self._width = count, delays, rows.shape[1]
        self._antennas = antennas
        rows -= average(rows, weights)
        rows *= np.sqrt(weights / weights.sum())[:, None]
        matrix = rows.conj().T @ rows
        if np.iscomplexobj(rows):
            pseudo = rows.T @ rows
            matrix = np.block([[matrix, pseudo.conj()], [pseudo, matrix.conj()]])
        # Noiseless pilots must not reward a filter.
        self._matrix = matrix + NOISE_FLOOR * np.diag(np.diag(matrix).real + TINY)
        self._newest = len(delays) * antennas  # The column of the newest symbol.
        self.point_spread = math.sqrt(self._matrix[self._newest, self._newest].real)

    def regress(self, delay: int, memory: int, widely_linear: bool = False) -> tuple[Array, float]:
        """The taps from symbols to the `combiner`'s output at `delay`, and the variance left."""
        symbols = self._columns(self._newest, memory, widely_linear)
        rows = self._matrix[symbols]
        cross = rows[:, self._samples_at(delay, 1)] @ self.combiner(delay, memory)
        taps = np.linalg.solve(rows[:, symbols], cross)
        return taps, self.variance(delay, memory) - float(np.vdot(cross, taps).real)

    def variance(self, delay: int, memory: int) -> float:
        """That of the `combiner`'s output."""
        own, weights = self._samples_at(delay, 1), self.combiner(delay, memory)
        return float(np.vdot(weights, self._matrix[own][:, own] @ weights).real)

    def combiner(self, delay: int, memory: int) -> Array:
        """The antennas' weights whose sum, of unit variance, the symbols explain best.

        That is the first canonical correlation (Hotelling, 1936). One antenna has a weight of 1.
        """
        if self._antennas == 1:
            return np.ones(1)
        own, symbols = self._samples_at(delay, 1), self._columns(self._newest, memory)
        cross = self._matrix[symbols][:, own]
        explained = cross.conj().T @ np.linalg.solve(self._matrix[symbols][:, symbols], cross)
        return eigh(explained, self._matrix[own][:, own])[1][:, -1]

    def symbol_spectrum(self, memory: int, bins: int) -> Array:
        """The symbols' power spectrum. It is not flat for a line code or a periodic preamble."""
        earlier = self._columns(self._newest + 1, memory - 1)
        weights, innovation = self._predict(self._newest, earlier)
        return innovation / power(np.fft.fft(np.r_[1, -weights], bins))

    def shorten(
        self, first: int, length: int, memory: int, widely_linear: bool
    ) -> tuple[Array, float, float]:
        """Predict a symbol from samples and the symbols before it.

        Returns the filter, the variance left, and the variance left without the samples.
        """
        samples = self._samples_at(first, length, widely_linear)
        earlier = self._columns(self._newest + 1, memory - 1)
        weights, error = self._predict(self._newest, samples + earlier)
        innovation = self._predict(self._newest, earlier)[1]
        return weights[: len(samples)], error, innovation

    def _samples_at(self, first: int, length: int, widely_linear: bool = False) -> list[int]:
        column = (first - self.delays.start) * self._antennas
        return self._columns(column, length * self._antennas, widely_linear)

    def _columns(self, first: int, count: int, widely_linear: bool = False) -> list[int]:
        starts = (first, first + self._width)[: 1 + widely_linear]
        return [start + index for start in starts for index in range(count)]

    def _predict(self, target: int, sources: list[int]) -> tuple[Array, float]:
        rows = self._matrix[sources]
        cross = rows[:, target]
        weights = np.linalg.solve(rows[:, sources], cross)
        return weights, float((self._matrix[target, target] - np.vdot(cross, weights)).real)
