"""Everything that can be said about a preamble from one stretch of samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from ..arrays import TINY, Array, power
from ..differential import steady_parts
from ..estimation.regression import lagged
from ..estimation.selection import chance_limit
from ..frame import FrameFormat, leading_run, run_length
from ..front_end.pilots import PilotFit
from ..link.start_tags import LEAST_LENGTH
from .inspection import LOOK, Pace, Template, Test, inspect
from .regression import Design, design_for, threshold
from .short_words import ShortWord
from .signs import HISTORY, WORD, find_candidates, pack_template, score_for

# The most symbols of a preamble that are used, for real and complex samples. It bounds the cost.
MAX_TEMPLATE = {1: 1024, 2: 512}
# The most symbols after a leading run that are used in oversampled input. A clock that is 2% off
# moves by 5 symbols within these, which the lags of the test still cover.
_MAX_UNTIMED_TEMPLATE = 256
# Symbols before a candidate position in which a tap is looked for: half of `MAX_LAGS`.
MAX_EARLY = 4
# Symbols by which a frame may seem to end late, since its main tap is not its first.
SLACK = MAX_EARLY
_MAX_CYCLES = 0.3  # Cycles that the carrier may turn within a coherent sum. That loses 1.3 dB.
# The carrier offset in cycles per symbol that one word of signs tolerates: about `_MAX_CYCLES` over
# 32 symbols. Beyond it, shifted templates share the search.
_BAND = 0.01
# For a preamble of fewer symbols, a correlation of signs tells too little. Chosen by trial.
SHORT = 64
# The default false-alarm probability per position. A short preamble may get up to 10,000 times
# this.
USUAL_CHANCE = 1e-9
# A short preamble's false-alarm probability is raised until its threshold is below this evidence,
# in nats per real part of a point. That is an SNR of 8 dB.
_USUAL_BAR = 2.0
# Noise makes a position a candidate with a probability of the first value over the template's
# length cubed, and at most the second. Both were chosen by trial.
_CANDIDATE_CHANCE = 1000, 5e-3
# A preamble's autocorrelation is significant from this many squared standard deviations.
# Chosen by trial.
_RECURRING = 30
_ECHO = 64  # Matches within this many symbols are paths of one frame. Chosen by trial.
# The evidence, as a multiple of the threshold, that a noiseless preamble must give.
# Chosen by trial.
_CLEAN = 1.2
# The least `Finder.shadow`, in symbols, where the payload is very short. Chosen by trial.
_MIN_SHADOW = 12
# The probability of taking a payload's last symbols for the beginning of a preamble.
# Chosen by trial.
_PARTIAL_CHANCE = 1e-7


Copies = tuple[Array, Array]  # Rows of the stream, and of its whitened form.


class Layout(NamedTuple):
    """A row holds `step` samples of each antenna, in real parts."""

    step: int
    antennas: int
    parts: int
    phases: int  # `step` if each of those samples is tested alone, and else 1.


class Match(NamedTuple):
    """A position that passed the test, in symbols. `inspection.LOOK` describes the first fields."""

    position: int
    evidence: float
    frequency: float
    variance: float
    loudness: float
    level: float
    has_tones: bool
    powers: Array  # The taps' powers, one sample apart from the lag `Finder.first_lag` on, if any.
    levels: Array  # The DC level of each antenna.


class Finder:
    """Looks for a preamble in real arrays with a row per symbol.

    `chance` is that of a false match at one position, and `max_frequency` is in cycles per symbol.
    It must settle within `budget` symbols.

    It uses `length` symbols, after the first `skip`. A test covers `spread` positions, or half as
    many if it fails. Matches closer than `shadow` belong to one frame. Within a payload, a
    candidate needs `strict_score`. `chance` is the one in force, and `is_imitated` says whether
    random data matches more often than that.
    """

    def __init__(
        self,
        frame: FrameFormat,
        layout: Layout,
        chance: float,
        max_frequency: float,
        budget: float,
    ) -> None:
        step, self._antennas, parts, phases = layout
        columns = step * self._antennas * parts
        self.skip = leading_run(frame.preamble)
        preamble, budget = frame.preamble[self.skip :], budget - self.skip
        most = MAX_TEMPLATE[parts]
        if step > 1:
            most = min(most, run_length(preamble) + _MAX_UNTIMED_TEMPLATE)
        self.length = int(min(len(preamble), most, budget - _MIN_SHADOW))
        if self.length < LEAST_LENGTH:
            raise _too_weak(frame)
        alphabet = frame.constellation.points
        points = steady_parts(alphabet)[frame.preamble] if frame.code else frame.preamble_points
        points = points[self.skip :].reshape(len(preamble), -1)
        sent, points = points[: self.length], points - points[: self.length].mean(axis=0)
        points /= np.abs(points).max() or 1
        head = points[: self.length]
        self.shadow = int(min(_last_recurrence(points, head) + _ECHO, budget - self.length))
        self._users, self._columns, self._parts = points.shape[1], columns // phases, parts
        self._phases = phases
        readings = np.c_[head, head.conj()] if np.iscomplexobj(head) else head  # Mirrored, too.
        self._points = np.ascontiguousarray(readings.T, np.complex64)
        rows = np.vstack([head.T.real, head.T.imag]) if np.iscomplexobj(head) else head.T
        self._rows = np.ascontiguousarray(rows, np.float32)
        self._search = max_frequency and max_frequency + 0.5 / self.length
        self._tests: dict[tuple[int, float], Test] = {}
        wide, design = self._design(self.length, wide=True), self._design(self.length)
        self.spread = design.after + 1
        information = design.rows * frame.users * math.log(frame.constellation.order)
        self.is_imitated, self.chance = information < math.log(16 / chance), chance
        for power_of_ten in range(-8, -4) if chance == USUAL_CHANCE and self.length < SHORT else ():
            if self._test(self.length, self.chance).threshold > _USUAL_BAR * len(
                self._rows
            ) + math.log(parts):
                self.chance = 10.0**power_of_ten

        bands = max(math.ceil(max_frequency / _BAND), 1)
        centres = max_frequency * np.arange(1 - bands, bands, 2) / bands
        coherent = min(_MAX_CYCLES * bands / max(max_frequency, TINY), self.length + WORD)
        rotors = np.exp(2j * np.pi * centres[:, None, None] * np.arange(self.length)[:, None])
        words = max(int(coherent) // WORD, 1)
        self._bands = [pack_template(head * rotor, words) for rotor in rotors]
        signs = self._bands[0]
        # A short template needs a low bar, and can afford it: its test is cheap.
        chances = np.minimum(_CANDIDATE_CHANCE[0] / signs.ends**3, _CANDIDATE_CHANCE[1])
        chances /= columns // parts * bands * (1 + np.iscomplexobj(head))
        self._scores = [score_for(p, signs, count, parts) for count, p in enumerate(chances, 1)]
        self.strict_score = score_for(chances[-1] / 8, signs, len(chances), parts)
        self._short = None
        if self.length < SHORT:
            self._short = ShortWord(self._points, design, columns, parts, max_frequency)
            self.strict_score = self._short.bar

        # All that turns with the carrier: the preamble at each lag, and its mirror image.
        sent = np.c_[sent, sent.conj()] if np.iscomplexobj(sent) else sent
        lags = range(-wide.before, wide.after + 1)
        self._turning = lagged(sent, lags)[wide.first :][: wide.rows]
        basis = np.ascontiguousarray(
            linalg.orth(self._turning).T[: None if self._search else 0], np.complex64
        )
        own = self._rows, self._points, wide, basis, chance_limit(2 * step * self._antennas)
        self._template = Template(parts, step, phases, float(self._search), *own)
        self._pace = Pace(self.spread, (frame.length or 0) - 2 * SLACK, float(self.strict_score))
        self.first_lag, self.taps = -wide.before, len(lags) * step
        self._check(frame, head)

    def find_candidates(
        self, copies: Sequence[Array], words: int | None = None
    ) -> tuple[Array, Array]:
        """Positions worth a test, counted from row `HISTORY`, and their scores in any copy.

        With `words`, only the first `words` words of the template are looked for.
        """
        if self._short is not None and not words:
            found = [self._short.find_candidates(samples) for samples in copies]
        else:
            words = words or len(self._scores)
            found = [
                find_candidates(samples, self._parts, band, words, self._scores[words - 1])
                for band in self._bands
                for samples in copies
            ]
        if len(found) == 1:
            return found[0]
        positions, scores = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.argsort(positions, kind="stable")
        return positions[order], scores[order]

    def test(
        self, copies: Copies, first: int, positions: Array, scores: Array
    ) -> dict[int, Match | None]:
        """Test the candidates that need it. The `copies` begin at the position `first`."""
        count, test = len(positions), self._test(self.length, self.chance)
        looks: Array = np.empty(count, LOOK)
        powers = np.empty((count, self.taps))
        levels = np.empty((count, self._antennas), np.complex64)
        count = inspect(
            self._template,
            test,
            self._pace,
            copies,
            (positions - first, scores),
            (looks, powers, levels),
        )
        looks["position"] += first
        return {
            look[0]: Match._make((*look, powers[index], levels[index])) if look[1] >= 1 else None
            for index, look in enumerate(looks[:count].tolist())
        }

    def ends_in_preamble(self, samples: Array) -> bool:
        """Whether the rows after the first `HISTORY` end with the beginning of a preamble."""
        words = 1
        while words < len(self._scores):
            rows = samples[max(len(samples) - HISTORY - 2 * words * WORD + 1, 0) :]
            tested = 0
            for position in self.find_candidates([rows], words)[0].tolist():
                if position >= tested:
                    if self._evidence(rows[HISTORY + position :], _PARTIAL_CHANCE) >= 1:
                        return True
                    tested = position + self.spread // 2
            words *= 2
        return False

    def dc_levels(self, window: Array, match: Match) -> Array:
        """The DC levels of a match among tones or missing samples, which the kernel cannot fit."""
        wide = self._template.wide
        received = window[wide.first :][: wide.rows].view(np.complex64)
        received = np.where(np.isfinite(received).all(axis=1)[:, None], received, np.nan)
        fit = PilotFit(received.astype(complex), self._turning, [match.frequency])
        levels = (fit.with_tones() if match.has_tones else fit).level
        return levels.reshape(-1, self._antennas).mean(axis=0).astype(np.complex64)

    def _design(self, length: int, wide: bool = False) -> Design:
        return design_for(length, self._users, self._columns, self._search > 0, wide)

    def _test(self, length: int, chance: float) -> Test:
        if (key := (length, chance)) not in self._tests:
            design, shape = self._design(length), (len(self._rows), self._columns)
            trials = self._phases * (1 + 4 * length * self._search)  # Frequencies get their own.
            bar = threshold(chance / trials, design, *shape, self.is_imitated)
            self._tests[key] = Test(length, design, bar)
        return self._tests[key]

    def _evidence(self, window: Array, chance: float) -> float:
        """The evidence in the whole `window`, as a multiple of the threshold."""
        if (test := self._test(len(window), chance)).threshold == math.inf:
            return 0.0
        looks, candidate = np.empty(1, LOOK), (np.zeros(1, int), np.zeros(1))
        outputs = looks, np.empty((0, 0)), np.empty((0, 0), np.complex64)
        inspect(self._template, test, self._pace, (window, window), candidate, outputs)
        return float(looks["evidence"][0])

    def _check(self, frame: FrameFormat, head: Array) -> None:
        """Refuse a preamble that barely passes when clean."""
        antennas = np.arange(self._columns // self._parts)
        clean = head[:, antennas % self._users]
        clean = clean.astype("c8", "C") if self._parts == 2 else clean.real.astype("f4", "C")
        if self._evidence(np.tile(clean.view(np.float32), self._phases), self.chance) < _CLEAN:
            raise _too_weak(frame)


def _too_weak(frame: FrameFormat) -> ValueError:
    return ValueError(
        f"a preamble of these {len(frame.preamble)} symbols is too short or too regular to be told "
        "from noise and data: take a longer one from make_preamble, or raise false_alarm_rate"
    )


def _last_recurrence(points: Array, head: Array) -> int:
    """The largest shift at which a preamble that repeats itself resembles its own head."""
    size = fft.next_fast_len(len(points) + len(head))
    correlation = np.zeros(size, complex)
    for whole, start in zip(points.T, head.T, strict=True):
        correlation += fft.ifft(fft.fft(whole, size) * fft.fft(start, size).conj())
    likeness = power(correlation[: len(points)]) * head.size
    least = min(_RECURRING, head.size) * power(correlation[:1])
    return int(np.flatnonzero(likeness >= least).max(initial=0))
