"""The blind demodulator's stream of windows: how each is fitted, and how much of it is output."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array, as_parts, as_rows, sample_type
from ..buffers import OutputQueue, Tape
from ..checks import one_of, positive_number, real_number, whole_number
from ..constellation import Constellation
from ..front_end.resampling import MAX_CLOCK_OFFSET, MAX_SAMPLES_PER_SYMBOL
from ..learning.trellis_fit import MODELS
from ..link.health import WARNING_RATE
from ..torch_tools import import_torch
from .equaliser import REACH, Equaliser
from .explaining import acquired, followed
from .likelihood import LearnedLikelihood
from .link import AHEAD, CENTRES, PAST, Link
from .lookout import HOP, Lookout
from .tracks import PHASE, SEGMENT, TIME
from .window import Estimate, State, Window

# A segment is `SEGMENT` symbols. All values here were chosen by trial.
_LOCKED_HOP = 32  # Segments that are output per window while a signal is not steady.
_BURST_START_SEGMENTS = 3  # Consecutive segments with a signal that begin a burst.
_BURST_END_SEGMENTS = 2  # Consecutive segments without a signal that end a burst.
_MAX_LEAD_SEGMENTS = 4  # A burst that starts later in a window is left to the next window.
_UNLOCK_SEGMENTS = 12  # Segments without a signal before the status reports the loss of lock.
_END_GUARD_SEGMENTS = 4  # The last segments of a window, where a burst's end cannot be told.
_REFIT_EVERY = 10  # Windows between refits of the equaliser, once as many have been steady.
# The growth of the error variance between windows that prompts a fresh acquisition.
_RESTART_ERROR_RATIO = 6.0
_MAX_COASTING_WINDOWS = 3  # Windows for which a weak signal is tracked without a sign of it.
_REPORT_EVERY = 8192  # Symbols between status reports.


class Demodulated(NamedTuple):
    """A stretch of the output."""

    llrs: Array  # (n, bits), positive for 1, most significant bit first.
    times: Array  # (n,): the sample at which each symbol is, with a fraction.
    statuses: list[dict[str, Any]]  # Each has its symbol, counted from the start, as "offset".


class Demodulator:
    """Turns samples into LLRs, with no preamble and no frame, by learning from its own decisions.

    Call `demodulate` on a whole recording, or `push` and `pull` on a stream. The result does not
    depend on how that is cut. Polarity and rotation are unknown: each burst may come out in any of
    the constellation's symmetries.

    Args:
        constellation: A name or the points.
        samples_per_symbol: Any number from 1 on. With exactly 1 the samples count as timed, and
            output i belongs to input i.
        input_type: "float" or "complex"; by default that of the constellation.
        memory: The number of symbols that one sample depends on after the filter.
        model: The likelihood of a lasting signal: "parametric", "network", or "auto" for a
            parametric one where it clearly beats Gaussian noise.
        llr_scale: A factor on the LLRs.
        seed: For the training of networks.

    Attributes:
        look_ahead: How many later symbols an output may wait for.
        status: The latest that has been pulled.
    """

    def __init__(
        self,
        constellation: Any,
        samples_per_symbol: float,
        input_type: str | None = None,
        memory: int = 3,
        model: str = "auto",
        *,
        llr_scale: float = 1.0,
        seed: int = 0,
    ) -> None:
        self.constellation = points = Constellation(constellation)
        self.input_type = (
            ("float", "complex")[points.is_complex] if input_type is None else input_type
        )
        self.sample_type = sample_type("input_type", self.input_type)
        if points.is_complex and self.input_type != "complex":
            raise ValueError('input_type must be "complex", since the constellation is complex')
        rate = real_number("samples_per_symbol", samples_per_symbol, 1, MAX_SAMPLES_PER_SYMBOL)
        self.samples_per_symbol, self._llr_scale = rate, positive_number("llr_scale", llr_scale)
        self._link = link = Link(points, rate, memory, self.input_type == "complex")
        if one_of("model", model, MODELS) == "network":
            import_torch()
        self._likelihood = LearnedLikelihood(link, model, whole_number("seed", seed))
        self._widest = SEGMENT * rate * (1 + MAX_CLOCK_OFFSET * (rate > 1))  # Samples in a segment.
        self._margin = math.ceil((REACH / link.step + 2) * rate) + link.bank.shape[1] // 2
        self.look_ahead = math.ceil((AHEAD * self._widest + self._margin + 1) / rate)
        self.restart()

    def restart(self) -> None:
        """Begin a new stream."""
        self._tape, self._queue = Tape(np.empty((0, 1), self.sample_type)), OutputQueue()
        self._next = 0.0  # The sample at which the next symbol should be.
        self._state: State | None = None  # The next window's start state, if a signal may continue.
        self._sent = np.zeros(PAST * SEGMENT, self._link.points.dtype)
        self._known: Equaliser | None = None
        self._lookout, self._is_quiet = Lookout(self._link), False  # Whether it has the stream.
        self._steady = 0  # The number of consecutive steady windows.
        self._unseen = _MAX_COASTING_WINDOWS
        self._dark = _UNLOCK_SEGMENTS  # Segments that have gone out since the last with a signal.
        self._statuses: deque[dict[str, Any]] = deque()
        self._reported: tuple[float, bool | None] = -math.inf, None  # Where, and whether locked.
        self._likelihood.forget()
        self.status: dict[str, Any] = {}

    def warm_up(self) -> None:
        """Compile what a live stream could not wait for, and then `restart`."""
        rng, points = np.random.default_rng(0), self._link.points
        times = np.arange(0, self.look_ahead, 1 / self.samples_per_symbol).astype(int)
        self.demodulate(
            rng.choice(points, self.look_ahead)[times] + rng.normal(0, 0.01, len(times))
        )
        self.restart()

    def demodulate(self, samples: Any) -> Demodulated:
        """All of a recording."""
        self.restart()
        self.push(samples)
        self.finish()
        return self.pull()

    @property
    def ready(self) -> int:
        """The number of symbols that can be pulled."""
        return self._queue.added - self._queue.taken

    def push(self, samples: Any) -> None:
        """Take the next samples, and decide all that they allow."""
        rows = as_rows("samples", samples, 1, self.input_type)
        self._tape.append(rows, self._span()[0] - self._margin)
        while (spare := self._tape.end - self._span()[1]) >= 0:
            if self._is_quiet:
                windows = 1 + int(spare / (HOP * self._widest))
                *outputs, self._is_quiet = self._lookout.quiet(self._tape, windows)
                self._queue.add(outputs)
                self._next = self._lookout.next
            else:
                self._advance(math.inf)

    def finish(self) -> None:
        """Decide what is still open, as the stream has ended."""
        while self._next < (end := self._tape.end - 0.5):
            self._advance(end)

    def pull(self, most: float = math.inf) -> Demodulated:
        """Take the symbols that are ready, at most `most` of them."""
        count, statuses = int(min(self.ready, most)), []
        probabilities, times = np.empty((count, self.constellation.order), "f4"), np.empty(count)
        self._queue.take([probabilities, times])
        llrs = self.constellation.llrs(probabilities) * np.float32(self._llr_scale)
        while self._statuses and self._statuses[0]["offset"] < self._queue.taken:
            statuses.append(self._statuses.popleft())
            self.status = statuses[-1]
        return Demodulated(llrs, times, statuses)

    def _span(self) -> tuple[int, int]:
        """The samples of the next window."""
        start, stop = self._next - PAST * self._widest, self._next + AHEAD * self._widest
        return math.floor(start) - self._margin, math.ceil(stop) + self._margin

    def _advance(self, end: float) -> None:
        """Give out the first part of the next window, as far as it lies before the sample `end`."""
        window, rate = self._window(), self.samples_per_symbol
        estimate, is_steady, is_seen = self._explained(window)
        flags = self._holds_signal(window, estimate)
        if self._dark and end - self._next < HOP * self._widest:  # Too few samples to judge.
            flags[:] = False
        count, is_locked = _portion(flags, is_steady)
        tracks, equaliser, _ = estimate.state
        span = slice(PAST * SEGMENT, (PAST + count) * SEGMENT)
        probabilities = estimate.probabilities[span]
        if is_locked and estimate.is_varied.all():
            self._known, probabilities = equaliser, self._likelihood.probabilities(estimate, span)
        places = np.arange(span.start, span.stop + 1.0)
        times = tracks.origin + rate * np.interp(places, CENTRES, tracks.knots[TIME])
        self._dark = 0 if is_locked else self._dark + count
        reported, was_locked = self._reported
        is_due = was_locked != is_locked or self._queue.added >= reported + _REPORT_EVERY
        if is_due and not 0 < self._dark < _UNLOCK_SEGMENTS:
            self._report(estimate, probabilities[flags[:count].repeat(SEGMENT)], is_locked)
        kept = int(times[:-1].searchsorted(end))
        self._queue.add([probabilities[:kept], times[:kept]])
        self._next, self._state = float(times[-1]), None
        self._sent = estimate.means[0, : span.stop][-len(self._sent) :]
        self._unseen = 0 if is_seen or count != HOP or is_locked else self._unseen + 1
        if self._unseen <= _MAX_COASTING_WINDOWS:
            variances = np.concatenate([estimate.variances[count:], np.zeros(count)])
            variances = np.maximum(variances, estimate.usual)
            self._state = State(tracks.after(count, rate), equaliser, variances)
        elif self._link.step == 2 and self._reported[1] is False:
            self._lookout.begin(self._next)
            self._is_quiet = True

    def _window(self) -> Window:
        start, stop = self._span()
        planes = np.ascontiguousarray(as_parts(self._tape.excerpt(start, stop, self._tape.end)).T)
        if start < 0 or stop > self._tape.end:  # NaN would spread into the stream's own samples.
            inside = slice(max(-start, 0), self._tape.end - start)
            level = np.median(np.nan_to_num(planes[:, inside]), axis=1, keepdims=True)
            planes[:, : inside.start] = planes[:, inside.stop :] = level
        return Window(self._link, planes, start)

    def _explained(self, window: Window) -> tuple[Estimate, bool, bool]:
        """The best estimate, whether it is steady, and whether there is any sign of a signal."""
        rival, is_steady = None, False
        if self._state is not None:
            may_rest = self._steady > _REFIT_EVERY and self._steady % _REFIT_EVERY > 0
            rival, is_steady = followed(window, self._state, may_rest)
        self._steady = (self._steady + 1) * is_steady
        if rival is not None and self._goes_on(window, rival):
            return rival, is_steady, True
        origin = self._next - PAST * SEGMENT * self.samples_per_symbol
        estimate, is_seen = acquired(window, origin, rival, self._sent, self._known)
        if estimate is not rival:
            self._likelihood.forget()
        return estimate, is_steady, is_seen

    def _goes_on(self, window: Window, estimate: Estimate) -> bool:
        """Whether the last window's signal explains the start of this one, and about as well."""
        is_as_good = (
            self._state is not None
            and estimate.usual < _RESTART_ERROR_RATIO * self._state.equaliser.error
        )
        # A state that has lost the signal decides one symbol throughout.
        is_as_good &= bool(estimate.is_varied[PAST:].any())
        return is_as_good and bool(
            self._holds_signal(window, estimate)[:_BURST_START_SEGMENTS].all()
        )

    def _holds_signal(self, window: Window, estimate: Estimate) -> Array:
        """Flag the segments with a signal. Gaining lock takes more than keeping it.

        Silence would otherwise pass for a run of one symbol.
        """
        flags = window.holds_signal(estimate)
        if self._dark:
            flags &= estimate.is_varied[PAST:]
            flags &= estimate.state.equaliser.error < self._link.locked_error
        return flags

    def _report(self, estimate: Estimate, probabilities: Array, is_locked: bool) -> None:
        clock = estimate.state.tracks.slopes[TIME] / SEGMENT
        snr_db = error_rate = math.nan
        message = "no signal is found, or it is too weak to be sure of"
        if is_locked:
            snr_db = 10 * math.log10(max(1 / estimate.usual - 1, TINY))
            error_rate = float(1 - probabilities.max(axis=1).mean())
            message = "many symbols are likely to be wrong: the SNR is too low"
            message *= error_rate > WARNING_RATE
        carrier = estimate.state.tracks.slopes[PHASE] / SEGMENT / (2 * np.pi)
        self._reported = self._queue.added, is_locked
        self._statuses.append(
            {
                "offset": self._queue.added,
                "locked": is_locked,
                "snr_db": snr_db,
                "error_rate": error_rate,
                "carrier_offset": float(carrier),
                "clock_offset": float(1 / clock - 1),
                "ambiguity": self.constellation.symmetry,
                "model": self._likelihood.name,
                "detail": self._likelihood.detail,
                "memory": self._link.trellis.memory,
                "message": message,
            }
        )


def _portion(holds_signal: Array, is_steady: bool) -> tuple[int, bool]:
    """How many segments go out, and whether they are a burst's.

    A window stops short of a burst that it sees coming, and at the end of one. So each burst is
    decided by windows that are full of it.
    """
    flags = holds_signal.tobytes()
    if (first := flags.find(b"\1" * _BURST_START_SEGMENTS)) < 0:
        return HOP, False
    if first > _MAX_LEAD_SEGMENTS:
        return min(first - _MAX_LEAD_SEGMENTS + 1, HOP), False
    last = flags.find(b"\0" * _BURST_END_SEGMENTS, first)
    if 0 < last < AHEAD - _END_GUARD_SEGMENTS:
        return last + 1, True
    return AHEAD - _END_GUARD_SEGMENTS if is_steady else _LOCKED_HOP, True
