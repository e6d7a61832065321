"""A burst within one window: following it in both directions, and handing it to the next window."""

import cmath
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Array, power
from ..estimation.selection import FALSE_ALARM
from ..front_end.band_edges import SEGMENT, filtered
from .acquisition import LEAST_LINE
from .equaliser import Equaliser
from .excerpt import Excerpt, Tuning
from .link import CENTRES, MARGIN, NOW, SEGMENTS, SHORT_RUN, SYMBOLS, Link
from .loops import (
    CLOCK_VARIANCE,
    GAIN,
    LEVEL,
    LOOP,
    PHASE,
    SIGNIFICANT,
    SYMBOL,
    TIME,
    Slicer,
    run_loops,
)
from .stretches import STRETCH

_DEVIATION = 0.1  # Of a stretch's timing, phase, gain and level, each in its own unit.
_OPEN_EYE = 0.35  # The score per symbol and dimension at which one symbol in 400 is wrong.


class Start(NamedTuple):
    """The state of a receiver at one symbol."""

    tuning: Tuning
    equaliser: Equaliser
    loops: Array  # Four of `LOOP`.
    symbol: Array  # One `SYMBOL`.
    is_data: bool = False  # Whether it has shown modulation. If not, it may be a tone or silence.
    has_ended: bool = False  # Whether the loops are to coast.
    reach: int = 0  # For a new burst: the symbols to either side that are known to be part of it.

    @classmethod
    def of(cls, link: Link, cleaning: Tuning, stretch: np.void) -> "Start":
        """At the middle of a `STRETCH`."""
        length, time, pace, line, carrier, turn, gain, level, noise, *_, is_data = stretch.item()
        carrier += turn / pace
        gain *= cmath.exp(1j * carrier * time)
        loops, symbol = np.zeros(4, LOOP), np.zeros(1, SYMBOL)
        loops["value"][TIME], loops["slope"][TIME], loops["variance"] = time, pace, _DEVIATION**2
        loops["slope_variance"][TIME] = CLOCK_VARIANCE if line < LEAST_LINE else length**-2.0
        loops["slope_variance"][PHASE] = (3 * _DEVIATION / length) ** 2
        symbol["noise"], symbol["quadrature_noise"], symbol["power"] = noise, noise, 1 + noise
        tuning = Tuning(cleaning.dc + level, gain, carrier, cleaning.tones)
        return cls(tuning, link.textbook(noise), loops, symbol, is_data, False, length // 2)

    @classmethod
    def blank(cls, link: Link) -> "Start":
        """A slicer at the nominal timing, for the time before any signal."""
        stretch = np.zeros(1, STRETCH)[0]
        stretch["time"] = NOW
        stretch["length"] = stretch["pace"] = stretch["gain"] = stretch["noise"] = 1
        return cls.of(link, Tuning(), stretch)._replace(has_ended=True)


class Burst:
    """The textbook receiver's pass over a window, with a learned filter if the start has one.

    Outside the burst the loops coast, so that every symbol has an output.

    Attributes:
        samples: The excerpt at the start's tuning.
        loops: Four of `LOOP` for each symbol.
        symbols: A `SYMBOL` for each.
        knots: Its smoothed tracks, if it has been learned from.
        first: The burst's first symbol.
        stop: The symbol after its last.
    """

    def __init__(self, excerpt: Excerpt, start: Start) -> None:
        self.link, self.tuning, self.equaliser = excerpt.link, start.tuning, start.equaliser
        self.is_data, self.samples = start.is_data, excerpt.tuned(start.tuning)
        self.loops: Array = np.zeros((SYMBOLS, 4), LOOP)
        self.symbols: Array = np.zeros(SYMBOLS, SYMBOL)
        self.first = self.stop = at = min(
            max(round(start.loops["value"][TIME]) - MARGIN, 0), SYMBOLS - 1
        )
        self.loops[at], self.symbols[at] = start.loops, start.symbol[0]
        slicer, stream = self._slicer(), self._filtered()

        def run(source: int, first: int, stop: int, way: int = 1, adapts: bool = True) -> int:
            return run_loops(
                stream, slicer, (self.loops, self.symbols), source, (first, stop, way), adapts
            )

        if start.reach:  # Out and back, so that the loops have settled when they set out.
            turn = at + max(run(at, at, min(at + start.reach, SYMBOLS)) - 1, 0)
            run(self._turn(turn), turn, at - 1, -1)
            self.first -= run(at, at - 1, -1, -1)
        run(self.first, 0, self.first, adapts=False)
        if self.is_weak and not start.has_ended:
            run(at, at, SYMBOLS, adapts=False)
            self.stop = SYMBOLS
        elif not start.has_ended:
            self.stop += run(self._turn(at) if start.reach else at, at, SYMBOLS)
            # Decision feedback cannot run backward, but the burst may begin before its start.
            self.first -= int(
                np.append(0, self.symbols["score"][: self.first][::-1]).cumsum().argmax()
            ) * (not start.reach)
        run(max(self.stop - 1, self.first), self.stop, SYMBOLS, adapts=False)
        self.knots: Array | None = None
        self.times = self.symbols["time"].copy()

    @property
    def begin(self) -> float:
        return self._time_before(self.first)

    @property
    def end(self) -> float:
        """Infinite if it goes on beyond the window."""
        return self._time_before(self.stop) if self.stop < SYMBOLS else math.inf

    @property
    def is_weak(self) -> bool:
        """Whether decision feedback is wrong too often to steer the loops, so that they coast.

        The smoothed tracks then follow the signal, and it ends when no learned filter is usable.
        """
        _, _, error, is_learned, *_ = self.equaliser
        return is_learned and self.link.locked_error < error < self.link.usable_error

    @cached_property
    def _doubt(self) -> float:
        """The number of wrong decisions to expect within it."""
        return float(self.symbols["doubt"][self.first : self.stop].sum())

    @property
    def is_sure(self) -> bool:
        """Whether no decision within it is in doubt, so that learning would save nothing."""
        return self._doubt < FALSE_ALARM

    @cached_property
    def is_open(self) -> bool:
        """Whether it has an open eye in the part of the window that has not been output."""
        scores = self.symbols["score"][max(self.first, self.index(NOW)) : self.stop]
        least = _OPEN_EYE * self.link.dimensions * max(len(scores), 2 * SEGMENT)
        return self.is_data and bool(scores.sum() > least)

    @property
    def may_hide_another(self) -> bool:
        """Whether it is likely to have errors, or a run that may be a gap with a weak burst."""
        return (
            self._doubt > 0.5 or b"\0" * SEGMENT in self._counts[self.first : self.stop].tobytes()
        )

    @cached_property
    def _counts(self) -> Array:
        """Whether each symbol counts as evidence: it is inside, and not in what may be a gap."""
        counts, alphabet = np.zeros(SYMBOLS, bool), self.link.alphabet
        counts[self.first : self.stop] = True
        if alphabet.longest_run < SYMBOLS or self.tuning.dc:  # Silence may look like a point.
            means = self.symbols["mean"]
            counts[1:] &= maximum_filter1d(power(np.diff(means)) > alphabet.least_noise, SHORT_RUN)
        return counts

    @cached_property
    def _totals(self) -> Array:
        return (self.symbols["score"] * self._counts).cumsum()

    def score_until(self, times: Array | float) -> Array:
        """The sum of its scores up to each time."""
        return np.interp(times, self.times + 0.5, self._totals)

    def index(self, time: float) -> int:
        """The first symbol at or after that time, or the last one."""
        return min(int(self.times.searchsorted(time)), SYMBOLS - 1)

    def offsets(self, stop: int) -> tuple[float, float]:
        """Its carrier in cycles per symbol and its clock offset, as known before that symbol."""
        slopes = self.loops["slope"][max(min(max(stop, self.first + 1), self.stop) - 1, 0)]
        carrier = self.tuning.carrier + slopes[PHASE] / slopes[TIME]
        return float(carrier / (2 * math.pi)), float(1 / slopes[TIME] - 1)

    def follow_on(self, other: "Burst", time: float) -> bool:
        """Take over from the other at that time, and tell whether no gap lies between the two.

        It may be the same signal, received afresh, so the rotation is kept.
        """
        angle = 2 * math.pi / self.link.alphabet.order
        rotor = cmath.exp(1j * angle * round((other._angle(time) - self._angle(time)) / angle))
        if self.link.is_complex:
            self.tuning = self.tuning._replace(gain=self.tuning.gain * rotor)
            self.samples = self.samples * np.complex64(rotor)
            self.symbols["output"] *= rotor
            self.symbols["mean"] *= rotor
        is_joined = (
            other.is_data and other.first < other.stop and self.begin < other.end + SHORT_RUN
        )
        if is_joined:
            self.first, other.stop = (
                min(self.first, self.index(time)),
                max(other.stop, other.index(time)),
            )
        return is_joined

    def handed_on(self, shift: float) -> Start:
        """The start for the window that begins `shift` symbols later."""
        has_ended = self.end <= NOW + shift
        at = (
            self.index(NOW + shift - 0.5)
            if has_ended
            else max(self.index(MARGIN + shift), self.first)
        )
        at = min(at, SYMBOLS - 1)
        loops, symbol = self.loops[at].copy(), self.symbols[at : at + 1].copy()
        dc, gain, carrier, tones = self.tuning
        values, time = loops["value"], self.times[at]
        if self.knots is not None and not has_ended:  # A learned filter is fitted to these.
            left = min(max(at - SEGMENT // 2, 0) // SEGMENT, SEGMENTS - 2)
            before, after = self.knots[:, left], self.knots[:, left + 1]
            values[1:], values[TIME] = 0, values[TIME] - time
            values += before + (after - before) * (at - CENTRES[left]) / SEGMENT
            if self.is_weak:
                slopes = (self.knots[:GAIN, -1] - self.knots[:GAIN, 0]) / (SYMBOLS - SEGMENT)
                loops["slope"][:GAIN] = slopes
        if has_ended or not self.is_data:  # Nothing will correct a rough clock.
            clock = loops[TIME]
            if (
                not self.is_data
                or (clock["slope"] - 1) ** 2 < SIGNIFICANT * clock["slope_variance"]
            ):
                clock["slope"] = 1
            clock["value"], symbol["run"] = time, 0
        new_carrier = carrier + loops["slope"][PHASE] / loops["slope"][TIME]
        angle = new_carrier * (time - shift) - carrier * time - values[PHASE]
        tuning = Tuning(
            dc + values[LEVEL] / gain,
            gain * cmath.exp(complex(values[GAIN], angle)),
            float(new_carrier),
            tones,
        )
        values[TIME] -= shift
        values[PHASE:], loops["slope"][PHASE] = 0, 0
        return Start(tuning, self.equaliser, loops, symbol, self.is_data, has_ended)

    def _turn(self, symbol: int) -> int:
        """Make the loops at that symbol less certain, as they will see the same samples again."""
        for key in ("variance", "covariance", "slope_variance"):
            self.loops[key][symbol] *= 4
        self.loops["gradient"][symbol] = 0
        return symbol

    def _time_before(self, symbol: int) -> float:
        return float(self.times[min(symbol, SYMBOLS - 1)]) - 0.5

    def _angle(self, time: float) -> float:
        """By how much the samples are turned at that time."""
        phase = np.interp(time, self.times, self.loops["value"][:, PHASE])
        return float(cmath.phase(self.tuning.gain) - self.tuning.carrier * time - phase)

    def _slicer(self) -> Slicer:
        taps, target, error, is_learned, *_ = self.equaliser
        feedback = target[1:][: len(target) * is_learned].astype(complex) / (1 - error)
        response, skew = complex(taps.sum()) / (1 - error), float(self.equaliser.skew)
        return Slicer(
            self.link.alphabet, feedback, response, 1 - error, skew, self.link.rate, not is_learned
        )

    def _filtered(self) -> Array:
        """The samples behind the equaliser's filter, without its bias."""
        link, taps = self.link, self.equaliser.taps / np.float32(1 - self.equaliser.error)
        if link.rate > 1:
            spaced = np.zeros(2 * len(taps) - 1, taps.dtype)
            spaced[::2] = taps
            taps = np.convolve(spaced, link.bank[0, :-1])
        padded = np.zeros(len(self.samples) + len(taps) - 1, self.samples.dtype)
        padded[len(taps) // 2 :][: len(self.samples)] = self.samples
        stream = filtered(padded, taps.real.copy()).astype(np.complex64)
        return stream + 1j * filtered(padded, taps.imag.copy()) if taps.imag.any() else stream
