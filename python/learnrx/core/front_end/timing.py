"""Following the symbol clock, from pilots and decisions, so that no excess bandwidth is needed.

The first symbols of a burst give the channel's response. For later ones, the samples are regressed
on what that response predicts and on its derivative, which is the data-aided maximum-likelihood
estimate of their delay (Mengali and D'Andrea, 1997, chapter 7). A Kalman filter makes timing and
clock offset of these. Decisions come late, but the instants that they were sampled at are known.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from ..arrays import TINY, Array, as_parts, power
from ..buffers import Tape
from ..estimation.regression import Regression, lags_around_peak, solve
from ..estimation.selection import FALSE_ALARM, SAMPLES_PER_PARAMETER, chance_limit
from .acquisition import MAX_DELAY, MAX_LAGS
from .antennas import spatial_whitener
from .carrier import rough_offset
from .cleaning import limited
from .clock_search import OFFSETS, clock_likelihoods
from .correlation import correlate
from .resampling import DERIVATIVE, Resampler, resampled

KEPT = 1536  # Symbols that can be measured at once: all that a model learns from a payload.

_SHORTEST = MAX_DELAY  # Symbols in a measurement. They afford the six taps of a short channel.
_HOP = 128  # The fewest symbols between two corrections. A measurement takes at most twice as many.
_LONGEST_HOP = 4096  # Symbols. A clock that wanders by 2 ppm moves 0.01 symbols in this many.
_HARMLESS_ERROR = 0.01  # Symbols. Such a timing error adds -35 dB, or less.
_FARTHEST = 0.4  # Symbols. Beyond this timing error, the first-order measurement fails.
CLOCK_DEVIATION = 5e-4  # The prior on a clock offset: ten times a crystal's tolerance.
_WALKS = np.diag([1e-7, 1e-14])  # The variances that timing and clock offset gain each symbol.


class Labels(NamedTuple):
    """Points that were sent, or decided to have been."""

    stop: int  # The symbol after the last.
    points: Array
    are_decided: bool


class _Response(NamedTuple):
    lags: Array  # In symbols, ascending.
    taps: Array  # (regressors, 2 × antennas).
    whitener: Array  # The spatial filter that the taps come after.
    share: float  # Of the samples' power, that it explained.


def _near(offset: float) -> Array:
    """A prior on `OFFSETS`: most likely near this one, but possibly any."""
    return np.exp(-(((OFFSETS - offset) / CLOCK_DEVIATION) ** 2) / 2) + FALSE_ALARM


class Clock(Resampler):
    """A resampler that `steer` keeps at the timing at which a burst's model was learned.

    Attributes:
        due: The symbol at which it wants to be steered next.
        unsure_at: The latest symbol at which a clock that is off may have gained or lost a symbol.
    """

    def __init__(self, samples_per_symbol: float, empty: Array, is_steered: bool) -> None:
        super().__init__(samples_per_symbol, empty)
        self._rate, self.is_steered = samples_per_symbol, is_steered
        self._antennas = empty.shape[1]
        self._rows, self._delays = Tape(empty.reshape(0, 2 * self._antennas)), Tape(np.empty(0))
        self._state = np.zeros(2)  # How late the symbol `_at` is, and how that grows.
        self._covariance = np.zeros((2, 2))
        self._belief = _near(0.0)  # The prior on each of `OFFSETS`, up to a factor.
        self._searched = 0.0  # The variance of the offset that the last search found.
        self.unsure_at = -1
        self.begin_burst()

    def begin_burst(self) -> None:
        """The next symbol is another burst's, with a timing of its own."""
        self._began = self._measured = self._at = self.done
        if self._covariance[1, 1] < self._searched / 2:  # Decisions have told more than the search.
            self._belief = _near(self._state[1])
        self._searched = 0.0
        self._covariance = np.diag([1.0, CLOCK_DEVIATION**2])
        self._response: _Response | None = None
        self._learned: list[float] = []  # The errors in what the model has been learned from.
        self._is_learning = True  # Whether more of those may follow.
        self._hop = _HOP
        self.due = self.done + 2 * self._hop if self.is_steered else math.inf

    @property
    def offset(self) -> float:
        """The share by which the sender's symbols are longer than stated."""
        return self._pace / self._rate - 1

    def has_samples_for(self, symbols: int) -> bool:
        """Whether `acquire` can look at the given number of symbols from the next one on."""
        return self.time_of(self.done) + symbols * self._rate + self._reach < self.received

    def acquire(self, pilots: Array, symbols: int, ahead: "Clock | None" = None) -> None:
        """Set the rate from the first symbols of a burst that begins with these points.

        `ahead` is a copy of this clock that has had more of the samples.
        """
        source, now = ahead or self, self.time_of(self.done)
        symbols = min(symbols, int((source.received - self._reach - now) / self._rate))
        if not self.is_steered or symbols < _SHORTEST // 2:
            return
        low = math.floor(now) - self._reach
        samples = source._tape.excerpt(
            low, math.ceil(now + symbols * self._rate) + self._reach + 1, source.received
        )
        samples = resampled(self._bank, samples, low, (now, self._rate / 2, 0), 2 * symbols)
        scores = clock_likelihoods(samples, pilots) + np.log(self._belief)
        best, posterior = OFFSETS[np.argmax(scores)], softmax(scores)
        variance = posterior @ (OFFSETS - best) ** 2 + (OFFSETS[1] - OFFSETS[0]) ** 2
        self._state[1], self._covariance[1, 1], self._searched = best, variance, variance
        # The next burst most likely has a clock near this one, so weak evidence adds up.
        spread = gaussian_filter1d(posterior, CLOCK_DEVIATION / (OFFSETS[1] - OFFSETS[0]))
        self._belief = spread / spread.max() + FALSE_ALARM
        if best**2 > 4 * variance or self._pace != self._rate:
            self.retime(now, (1 + best) * self._rate)

    def rows(self, stop: float = math.inf, end: int | None = None) -> Array:
        """As `pull`, with a row for each symbol."""
        first, rows = self.done, self.pull(stop, end).reshape(-1, 2 * self._antennas)
        if self.is_steered:
            symbols, keep_from = np.arange(first, self.done), first - 2 * KEPT
            self._rows.append(rows, keep_from)
            self._delays.append(self.time_of(symbols) / self._rate - symbols, keep_from)
        return rows

    def rest(
        self, labels: Callable[[], Iterable[Labels]], stop: float = math.inf
    ) -> Iterator[Array]:
        """All rows that are ready, steered by the `labels` that the caller has for those so far.

        With a `stop`, they end before that symbol at the latest, and more samples are to come.
        """
        while True:
            if self.done >= self.due:
                self.steer(labels())
            yield self.rows(
                min(self.due, stop), self.symbol_at(self.received) if stop == math.inf else None
            )
            if self.done < self.due:
                return

    def steer(self, labelled: Iterable[Labels]) -> None:
        """Measure what is new among these, which are in order, and set the next symbols' timing."""
        most, is_surprised = KEPT if self._is_learning else 4 * _HOP, False
        for stop, points, are_decided in labelled:
            first = stop - len(points)
            last = min(stop, self.done - MAX_DELAY - MAX_LAGS)
            start = max(first, self._measured, last - most, self.done - 2 * KEPT + 2 * MAX_DELAY)
            if last - start >= _SHORTEST:
                new, self._measured = points[start - first : last - first], last
                for sent in np.array_split(new, math.ceil(len(new) / (2 * _HOP))):
                    if np.any(sent != sent[0]):  # A run of one symbol shows no timing.
                        is_surprised |= self._take(start, sent - sent.mean())
                    start += len(sent)
                self._is_learning &= not are_decided
        longest = min((self.done - self._began) // 2, _LONGEST_HOP, 2 * self._hop)
        self._hop = _HOP if is_surprised or self._is_learning else longest
        self.due = self.done + self._hop
        self._correct()

    def _correct(self) -> None:
        """Leave the timing alone until it is clearly off: a stream that is on time stays exact."""
        if self._response is None:
            return
        delay, slope = self._state[0] - np.mean(self._learned), self._state[1]
        ahead = np.array([1, self.due - self._at])  # Predicts the timing there from the state.
        error = delay + slope * ahead[1] + self.due - self.time_of(self.due) / self._rate
        deviation = math.sqrt(ahead @ self._covariance @ ahead)
        if 2 * deviation > _FARTHEST and self._pace != self._rate:
            self.unsure_at = self.done
        if abs(error) > _HARMLESS_ERROR + 2 * deviation or self._pace != self._rate:
            now = self.time_of(self.done)
            jump = (self.done + delay + slope * (self.done - self._at)) * self._rate - now
            self.retime(now + np.clip(jump, -self._rate, self._rate), (1 + slope) * self._rate)

    def _take(self, start: int, sent: Array) -> bool:
        """Measure the symbols from `start` on, and tell whether their timing was a surprise."""
        measurement = self._response and self._measure(self._response, start, sent)
        middle = start + len(sent) // 2
        onward = np.array([[1, middle - self._at], [0, 1]])
        state, used = onward @ self._state, self._delays.view(middle, middle + 1)[0]
        covariance = onward @ self._covariance @ onward.T + _WALKS * (middle - self._at)
        if measurement is None:  # The channel is another, and so is the meaning of its delay.
            self._response, self._learned = self._fit(start, sent), []
            measurement = self._measure(self._response, start, sent)
            state[0], covariance = used, np.diag([1.0, covariance[1, 1]])
        error, variance = measurement or (0.0, 1.0)
        if self._is_learning or not self._learned:
            self._learned.append(error)
        innovation = used + error - state[0]
        excess = innovation**2 / (covariance[0, 0] + variance) / chance_limit(1) * 2
        # After a surprise, the timing's variance grows to at most one symbol squared.
        covariance *= np.clip(excess, 1, max(1 / covariance[0, 0], 1))
        gain = covariance[0] / (covariance[0, 0] + variance)
        self._state, self._at = state + gain * innovation, middle
        self._state[1] = np.clip(self._state[1], OFFSETS[0], OFFSETS[-1])
        self._covariance = covariance - np.outer(gain, covariance[0])
        self._covariance[1, 0] = self._covariance[0, 1]  # Rounding errors would grow with `excess`.
        return bool(excess > 1)

    def _fit(self, start: int, sent: Array) -> _Response:
        around = self._rows.excerpt(start - MAX_DELAY, start + len(sent) + MAX_DELAY, self.done)
        readings = np.c_[sent, sent.conj()] if np.iscomplexobj(sent) else sent[:, None]
        around = around.reshape(-1, self._antennas)
        whitener = spatial_whitener(np.where(np.isfinite(around), around, np.nan))
        shares = correlate(around @ whitener, readings, range(4 * MAX_DELAY), 2).max(axis=1)
        distances = np.abs(np.arange(len(shares)) / 2 - MAX_DELAY)  # A run matches at many.
        main = int(np.argmax(shares / (1 + distances / MAX_DELAY))) // 2 - MAX_DELAY
        lags = main + lags_around_peak(
            min(len(sent) / SAMPLES_PER_PARAMETER / readings.shape[1], 2 * MAX_LAGS - 2)
        )
        design, samples = self._regression(lags, whitener, start, sent)
        if np.iscomplexobj(samples):
            cycles = rough_offset(samples, readings[lags[-1] - main :][: len(samples)])
            samples = samples * np.exp(-2j * np.pi * cycles * np.arange(len(samples)))[:, None]
        taps = Regression(design, samples).coefficients
        share = power(design @ taps).sum() / (power(samples).sum() + TINY)
        return _Response(lags, taps, whitener, share)

    def _measure(self, response: _Response, start: int, sent: Array) -> tuple[float, float] | None:
        """By how much the symbols came later than they were sampled, and the variance of that."""
        design, samples = self._regression(response.lags, response.whitener, start, sent)
        expected, samples = (
            x.reshape(-1, self._antennas).T for x in (design @ response.taps, samples)
        )
        if np.iscomplexobj(samples):
            size = fft.next_fast_len(8 * samples.shape[1])
            cycles = power(fft.fft((samples * expected.conj()).sum(axis=0), size)).argmax() / size
            samples = samples * np.exp(-2j * np.pi * cycles * np.arange(samples.shape[1]))
        inner = slice(len(DERIVATIVE) // 2, -(len(DERIVATIVE) // 2))
        slope = np.concatenate([np.convolve(one, DERIVATIVE, "valid") for one in expected])
        columns, samples = np.array([expected[:, inner].ravel(), slope]), samples[:, inner].ravel()
        inverse = solve(columns.conj() @ columns.T, np.eye(2))
        gain, lead = weights = inverse @ (columns.conj() @ samples)
        left = power(samples - weights @ columns).mean()
        if not left < (1 - response.share / 2) * power(samples).mean():
            return None
        variance = (
            2 * left * inverse[1, 1].real / abs(gain) ** 2
        )  # Half the band may hold no noise.
        return float(np.clip(-(lead / gain).real, -_FARTHEST, _FARTHEST)), float(variance + TINY)

    def _regression(
        self, lags: Array, whitener: Array, start: int, sent: Array
    ) -> tuple[Array, Array]:
        """The points at these lags, and the rows of samples that depend on no others."""
        design = sliding_window_view(sent, len(lags))[:, ::-1]
        first = start + int(lags[-1])
        rows = self._rows.excerpt(first, first + len(design), self.done)
        parts = as_parts((rows.reshape(-1, self._antennas) @ whitener).astype(rows.dtype))
        values = limited(parts, parts.shape[1], (0, len(parts)), 2.0).T
        samples = np.ascontiguousarray(values - values.mean(axis=0)).view(rows.dtype)
        samples = samples.reshape(rows.shape)
        return np.c_[design, design.conj()] if np.iscomplexobj(sent) else design, samples
