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

from ..arrays import TINY, Array, as_parts, least_squares, power
from ..buffers import Tape
from .antennas import spatial_whitener
from .carrier import rough_offset
from .cleaning import limited
from .correlation import correlate
from .resampling import Resampler

# All in symbols.
KEPT = 1536  # That can be measured at once: all that a payload teaches.
_SHORTEST, _LONGEST = 48, 256  # In one measurement.
_HOPS = 128, 4096  # Between two of them. A hop is at most half as long as the burst so far.
_DELAYS = 48  # By which the main tap may be early or late...
_LAGS = np.arange(-5, 9)  # ...and the taps around it.
_SYMBOLS_A_TAP = 8
_HARMLESS = 0.01  # A timing error that adds -35 dB, or less.
_FARTHEST = 0.4  # The error up to which a derivative tells it.

_CLOCK_DEVIATION, _MAX_CLOCK_OFFSET = 5e-4, 5e-3
_WALKS = np.diag([1e-7, 1e-14])  # The variances that timing and clock offset gain each symbol.
_SURPRISE = 3.0  # Standard errors from which an innovation counts as a change of the clock.
_DERIVATIVE = np.array([1, -9, 45, 0, -45, 9, -1]) / 30  # At two samples a symbol.
_LIMIT = 2.0  # Of the usual range, at which samples are clipped.


class Labels(NamedTuple):
    """Points that were sent, or decided to have been."""

    stop: int  # The symbol after the last.
    points: Array
    are_decided: bool


class _Response(NamedTuple):
    lags: Array  # In symbols, ascending.
    taps: Array  # (regressors, 2 × antennas), behind...
    whitener: Array  # ...this spatial filter.
    share: float  # Of the samples' power, that it explained.


class Clock(Resampler):
    """A resampler that `steer` keeps at the timing at which a burst's model was learned.

    Attributes:
        due: The symbol at which it wants to be steered next.
    """

    def __init__(self, samples_per_symbol: float, empty: Array, is_steered: bool) -> None:
        super().__init__(samples_per_symbol, empty)
        self._rate, self._is_steered = samples_per_symbol, is_steered
        self._antennas = empty.shape[1]
        self._rows, self._delays = Tape(empty.reshape(0, 2 * self._antennas)), Tape(np.empty(0))
        self._state = np.zeros(2)  # How late the symbol `_at` is, and how that grows.
        self.begin_burst()

    def begin_burst(self) -> None:
        """The next symbol is another burst's, with a timing of its own."""
        self._began = self._measured = self._at = self.done
        self._covariance = np.diag([1.0, _CLOCK_DEVIATION**2])
        self._response: _Response | None = None
        self._learned: list[float] = []  # The errors in what the model has been learned from...
        self._is_learning = True  # ...so far.
        self._hop = _HOPS[0]
        self.due = self.done + 4 * self._hop if self._is_steered else math.inf

    def rows(self, stop: float = math.inf, end: int | None = None) -> Array:
        """As `pull`, with a row for each symbol."""
        first, rows = self.done, self.pull(stop, end).reshape(-1, 2 * self._antennas)
        if self._is_steered:
            symbols, keep_from = np.arange(first, self.done), first - 2 * KEPT
            self._rows.append(rows, keep_from)
            self._delays.append(self.time_of(symbols) / self._rate - symbols, keep_from)
        return rows

    def rest(self, labels: Callable[[], Iterable[Labels]], is_last: bool = True) -> Iterator[Array]:
        """All rows that are ready, steered by the `labels` that the caller has for those so far."""
        while True:
            if self.done >= self.due:
                self.steer(labels())
            yield self.rows(self.due, self.symbol_at(self.received) if is_last else None)
            if self.done < self.due:
                return

    def steer(self, labelled: Iterable[Labels]) -> None:
        """Measure what is new among these, which are in order, and set the next symbols' timing."""
        most, is_surprised = KEPT if self._is_learning else 2 * _LONGEST, False
        for stop, points, are_decided in labelled:
            first = stop - len(points)
            last = min(stop, self.done - _DELAYS - _LAGS[-1])
            start = max(first, self._measured, last - most, self.done - 2 * KEPT + 2 * _DELAYS)
            if last - start >= _SHORTEST:
                new, self._measured = points[start - first : last - first], last
                for sent in np.array_split(new, math.ceil(len(new) / _LONGEST)):
                    is_surprised |= self._take(start, sent - sent.mean())
                    start += len(sent)
                self._is_learning &= not are_decided
        longest = min((self.done - self._began) // 2, _HOPS[1], 2 * self._hop)
        self._hop = _HOPS[0] if is_surprised or self._is_learning else longest
        self.due = self.done + self._hop
        self._correct()

    def _correct(self) -> None:
        """Leave the timing alone until it is clearly off: a stream that is on time stays exact."""
        if self._response is None:
            return
        delay, slope = self._state[0] - np.mean(self._learned), self._state[1]
        lever = np.array([1, self.due - self._at])
        error = delay + slope * lever[1] + self.due - self.time_of(self.due) / self._rate
        doubt = _HARMLESS + 2 * math.sqrt(lever @ self._covariance @ lever)
        if abs(error) > doubt or self._pace != self._rate:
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
            measurement = self._response and self._measure(self._response, start, sent)
            state[0], covariance = used, np.diag([1.0, covariance[1, 1]])
        error, variance = measurement or (0.0, 1.0)
        if self._is_learning or not self._learned:
            self._learned.append(error)
        innovation = used + error - state[0]
        excess = innovation**2 / (covariance[0, 0] + variance) / _SURPRISE**2
        covariance *= max(excess, 1)
        gain = covariance[0] / (covariance[0, 0] + variance)
        self._state, self._at = state + gain * innovation, middle
        self._state[1] = np.clip(self._state[1], -_MAX_CLOCK_OFFSET, _MAX_CLOCK_OFFSET)
        self._covariance = covariance - np.outer(gain, covariance[0])
        return bool(excess > 1)

    def _fit(self, start: int, sent: Array) -> _Response | None:
        around = self._rows.excerpt(start - _DELAYS, start + len(sent) + _DELAYS, self.done)
        readings = np.c_[sent, sent.conj()] if np.iscomplexobj(sent) else sent[:, None]
        if not sent.any():
            return None
        around = around.reshape(-1, self._antennas)
        whitener = spatial_whitener(np.where(np.isfinite(around), around, np.nan))
        shares = correlate(around @ whitener, readings, range(4 * _DELAYS), 2).max(axis=1)
        distances = np.abs(np.arange(len(shares)) / 2 - _DELAYS)  # A run matches at many.
        main = int(np.argmax(shares / (1 + distances / _DELAYS))) // 2 - _DELAYS
        count = len(sent) // _SYMBOLS_A_TAP // readings.shape[1]
        lags = main + np.sort(_LAGS[np.argsort(abs(_LAGS - 0.7))][:count])
        design, samples = self._regression(lags, whitener, start, sent)
        if np.iscomplexobj(samples):
            cycles = rough_offset(samples, readings[lags[-1] - main :][: len(samples)])
            samples = samples * np.exp(-2j * np.pi * cycles * np.arange(len(samples)))[:, None]
        taps = least_squares(design, samples, np.ones(len(design)), rcond=1e-3)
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
        inner = slice(len(_DERIVATIVE) // 2, -(len(_DERIVATIVE) // 2))
        slope = np.concatenate([np.convolve(one, _DERIVATIVE, "valid") for one in expected])
        columns, samples = np.array([expected[:, inner].ravel(), slope]), samples[:, inner].ravel()
        inverse = np.linalg.pinv(columns.conj() @ columns.T, hermitian=True)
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
        values = limited(parts, parts.shape[1], (0, len(parts)), _LIMIT).T
        samples = np.ascontiguousarray(values - values.mean(axis=0)).view(rows.dtype)
        samples = samples.reshape(rows.shape)
        return np.c_[design, design.conj()] if np.iscomplexobj(sent) else design, samples
