"""Learning the filter for a trellis: the delay and, where it helps, a channel shortener.

A filter is fitted jointly with a target of `memory` taps whose first is 1, which makes what is
left as white as a filter can: the MMSE shortening of Falconer and Magee (1973). Filters are
ranked by the information that they can be expected to pass on held-out symbols.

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

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..constellation import AMPLE_MARGIN
from ..errors import TrainingError
from ..estimation.regression import predict, solve
from ..estimation.selection import HARMLESS, SAMPLES_PER_PARAMETER, optimism
from ..kernels import jit_uncounted
from .acquisition import DELAYS, Acquired
from .cleaning import LEAST_VALID
from .filter import SPECTRUM_BINS, Filter

_MAX_LENGTH = 45  # Symbols that a filter may span. It then stays within the front end's reach.
# The filter lengths that are tried, in symbols.
_LENGTHS = np.unique(np.geomspace(1, _MAX_LENGTH, 10).astype(int) | 1).tolist()
# The most taps over all antennas and sampling phases. More would take seconds to compare.
_MAX_TAPS = 96
# The probability that noise passes for pilots at a position that a start tag or the user gave.
# Chosen by trial.
_CHANCE = 1e-3
# That probability for a first guess of the timing, which its payload must then confirm.
# Chosen by trial.
_CHANCE_ON_TIME = 0.03
# Divided by √pilots, this is twice the measured spread of a filter's gain, in nats per symbol.
_FILTER_ERROR = 0.6
# The correlation from which pilots count as periodic, or as lying on one line. Random ones reach it
# only if there are fewer than 20.
_DEGENERATE = 0.75

# The cursor is the first tap with this share of the strongest tap's power. Chosen by trial.
ONSET = 0.3


class Design(NamedTuple):
    """A filter, with the nats per symbol that it should pass on held-out symbols."""

    filter: Filter
    rate: float


class Shortener:
    """The covariance of samples and symbols, from which each design is a small solve.

    `memory` is the longest that will be asked for. `latest` is the last sample after a symbol's own
    that the front end may use, or `None` for no front end.
    """

    def __init__(self, acquired: Acquired, points: Array, memory: int, latest: int | None) -> None:
        self._acquired, self._points, self._memory, self._latest = acquired, points, memory, latest
        self._is_complex = np.iscomplexobj(acquired.samples)
        self._real_points = not np.iscomplexobj(points)
        priors, step = acquired.observation.priors, acquired.observation.step
        self._step, self._known = step, priors.known_branches(memory)
        count = len(self._known[0]) + memory - 1
        # A filter that spans a repetition in the preamble would count on one in the payload.
        period = _period(pilots := points[priors.symbols[priors.is_certain, 0]])
        # Likewise, it would remove a quadrature that only the payload uses.
        spread = pilots - pilots.mean()
        is_planar = abs(spread @ spread) < _DEGENERATE * power(spread).sum()
        self._conjugates = bool(self._is_complex and (self._real_points or is_planar))
        self._antennas = acquired.samples.shape[2]
        affordable = min(count / SAMPLES_PER_PARAMETER, _MAX_TAPS) / (step * self._antennas)
        longest = min(affordable, period * 2 / 3)
        self._lengths = [n * step for n in _LENGTHS if n <= longest]
        self._narrow = self._covariance(memory * step, step - 1, LEAST_VALID)
        if self._narrow is None:
            raise TrainingError("too few samples of the preamble are valid to learn from")
        strengths = {d: power(self._narrow.regress(d, memory)[0][0]) for d in self._narrow.delays}
        self._onset = min(d for d in strengths if strengths[d] >= ONSET * max(strengths.values()))
        self._wide = None
        while latest is not None and self._lengths and self._wide is None:
            reach = self._lengths[-1] * 3 // 4
            self._wide = self._covariance(reach + memory * step, reach, 0.5)
            if self._wide is None:
                self._lengths.pop()

    def delay_only(self, memory: int) -> Design | None:
        """The best front end without a filter, or None if the pilots are absent."""
        assert self._narrow is not None
        moments, step, peak = self._narrow, self._step, self._acquired.peak
        delays = range(peak - (memory - 1) * step - step + 1, peak + step)
        earliest = 0 if self._acquired.observation.is_on_time else delays.start
        allowed = [d for d in delays if d >= earliest and d in moments.delays] or [
            moments.delays[-1]
        ]

        def score(delay: int) -> float:
            return delay_score(moments.regress(delay, memory)[1], float(moments.count), delay, peak)

        delay = 0 if self._latest is None else max(allowed, key=score)
        noise = moments.regress(delay, memory)[1]
        if not self._is_present(moments, delay, memory, noise):
            return None
        rate = self._rate(moments, delay, memory) - self._unfiltered_charge(memory, moments.count)
        weights = (moments.combiner(delay, memory) * self._acquired.is_live)[None, None]
        weights = weights.astype(np.complex64 if self._is_complex else np.float32)
        return Design(Filter(weights, None, delay, self._onset - delay, step, noise), rate)

    def filtered(self, memory: int, unfiltered: Design) -> Design | None:
        """The best filter, if it promises clearly more than the `unfiltered` design."""
        moments = self._wide
        if moments is None or unfiltered.filter.first not in moments.delays:
            return None
        best, best_rate = None, -math.inf
        for widely_linear in (False, True)[: 1 + self._conjugates]:
            ample = math.log(len(self._points)) + math.log(AMPLE_MARGIN) * (2 - self._real_points)
            if best_rate > ample:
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
        taps = (taps / moments.point_spread).astype(unfiltered.filter.taps.dtype)
        taps = taps.reshape(1, -1, self._antennas)
        conjugate_taps = taps[:, length:] if taps.shape[1] > length else None
        cursor = self._onset - first
        front = Filter(taps[:, :length], conjugate_taps, first, cursor, self._step, noise)
        # Both rates must come from the same rows, or chance would decide.
        gain = best_rate - self._rate(moments, unfiltered.filter.first, memory)
        gain += self._unfiltered_charge(memory, moments.count) - _FILTER_ERROR / moments.count**0.5
        return Design(front, unfiltered.rate + gain) if gain > HARMLESS else None

    def _spans(
        self, moments: "_Moments", memory: int, widely_linear: bool
    ) -> Iterator[tuple[int, int]]:
        """Where filters may start, and their lengths."""
        peak, step, delays = self._acquired.peak, self._step, moments.delays
        for length in self._lengths:
            taps = length * self._antennas * (1 + widely_linear / 3)
            if taps * SAMPLES_PER_PARAMETER > moments.count + memory:
                return
            if length == 1 and not widely_linear:
                continue
            wished = {peak - length * quarter // 4 for quarter in (1, 2, 3)}
            wished.add(peak - length * 3 // 4 - (memory - 1) * step)
            firsts = {min(first, delays.stop - length) for first in wished}
            yield from ((first, length) for first in sorted(firsts) if first >= delays.start)

    def _charge(self, coefficients: int, count: float) -> float:
        """The nats per symbol by which a fit does worse on held-out symbols."""
        return (1 + self._is_complex) / 2 * math.log(optimism(coefficients, count))

    def _unfiltered_charge(self, memory: int, count: float) -> float:
        return self._charge(memory + self._antennas - 1, count)

    def _rate(self, moments: "_Moments", delay: int, memory: int) -> float:
        """The nats per symbol without a filter, if what the taps leave is taken as white noise."""
        response, noise = moments.regress(delay, memory)
        gain = (
            power(np.fft.fft(response, SPECTRUM_BINS))
            * moments.symbol_spectrum(memory, SPECTRUM_BINS)
            / noise
        )
        if not self._real_points:
            return float(np.log1p(gain).mean())
        if self._is_complex:
            gain = gain + np.roll(gain[::-1], 1)
        return float(np.log1p(gain).mean()) / 2

    def _is_present(self, moments: "_Moments", delay: int, memory: int, noise: float) -> bool:
        half, taps = (1 + self._is_complex) / 2, memory
        if not self._real_points:
            noise, taps = moments.regress(delay, memory, widely_linear=True)[1], 2 * memory
        left = min(noise / moments.variance(delay, memory), 1.0)
        taps *= self._antennas  # The combiner explains no more than all antennas together.
        chance = betainc(half * max(moments.count - taps - 1, 1), half * taps, left)
        # A peak near the start is more often right, and a far one is the best of many delays.
        allowed = _CHANCE / (1 if abs(self._acquired.peak) < memory else DELAYS)
        allowed = _CHANCE_ON_TIME if self._acquired.observation.is_on_time else allowed
        return bool(chance <= allowed or self._acquired.observation.is_trusted)

    def _covariance(self, before: int, after: int, share: float) -> "_Moments | None":
        """Moments around the strongest tap, or None if less than `share` of the rows is valid."""
        samples, observation, _, peak = self._acquired
        positions, symbols = self._known
        origin, last = observation.span.start, min(peak + after, self._latest or 0)
        delays = range(max(min(peak - before + 1, last), -origin), last + 1)
        windows = sliding_window_view(samples, len(delays), axis=1).swapaxes(2, 3)
        starts = origin + delays.start + positions * self._step
        sent = np.broadcast_to(self._points[symbols], (len(samples), *symbols.shape))
        received = windows[:, starts].reshape(
            len(samples), len(starts), len(delays) * self._antennas
        )
        rows = np.vstack(np.concatenate([received, sent], 2))
        complete = rows[~np.isnan(rows.sum(axis=1))]
        if len(complete) < max(share * len(rows), self._memory + 3):
            return None
        # Repeats of a preamble bring new noise but no new symbols, so they count only once.
        return _Moments(complete, delays, min(len(complete), len(positions)), self._antennas)


@jit_uncounted
def delay_score(noise: float, pilots: float, delay: int, usual: int) -> float:
    """The log-posterior of a delay that leaves this noise. A tie goes to 0, or else to `usual`."""
    return 2.0 * (delay == 0) + (delay == usual) - math.log(noise + TINY) * pilots / 2


def _period(points: Array) -> float:
    """The shortest distance at which the preamble mostly repeats, if a filter could span it."""
    centred = points - points.sum() / max(len(points), 1)
    for lag in range(2, min(2 * _LENGTHS[-1], len(centred) // 2 + 1)):
        overlap = centred[lag:]
        if abs(np.vdot(centred[:-lag], overlap)) > _DEGENERATE * np.vdot(overlap, overlap).real:
            return lag
    return math.inf


class _Moments:
    """The covariance of samples at some delays, symbols, and the conjugates of both."""

    def __init__(self, rows: Array, delays: range, count: float, antennas: int) -> None:
        self.count, self.delays, self._width = count, delays, rows.shape[1]
        self._antennas = antennas
        rows = (rows - rows.mean(axis=0)) / math.sqrt(len(rows))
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
        taps = solve(rows[:, symbols], cross)
        return taps, self.variance(delay, memory) - float(np.vdot(cross, taps).real)

    def variance(self, delay: int, memory: int) -> float:
        """The variance of the `combiner`'s output."""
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
        explained = cross.conj().T @ solve(self._matrix[symbols][:, symbols], cross)
        return eigh(explained, self._matrix[own][:, own])[1][:, -1]

    def symbol_spectrum(self, memory: int, bins: int) -> Array:
        """The symbols' power spectrum. It is not flat for a line code or a periodic preamble."""
        earlier = self._columns(self._newest + 1, memory - 1)
        weights, innovation = predict(self._matrix, self._newest, earlier)
        return innovation / power(np.fft.fft(np.r_[1, -weights], bins))

    def shorten(
        self, first: int, length: int, memory: int, widely_linear: bool
    ) -> tuple[Array, float, float]:
        """Predict a symbol from samples and the symbols before it.

        Returns the filter, the variance left, and the variance left without the samples.
        """
        samples = self._samples_at(first, length, widely_linear)
        earlier = self._columns(self._newest + 1, memory - 1)
        weights, error = predict(self._matrix, self._newest, samples + earlier)
        innovation = predict(self._matrix, self._newest, earlier)[1]
        return weights[: len(samples)], error, innovation

    def _samples_at(self, first: int, length: int, widely_linear: bool = False) -> list[int]:
        column = (first - self.delays.start) * self._antennas
        return self._columns(column, length * self._antennas, widely_linear)

    def _columns(self, first: int, count: int, widely_linear: bool = False) -> list[int]:
        starts = (first, first + self._width)[: 1 + widely_linear]
        return [start + index for start in starts for index in range(count)]
