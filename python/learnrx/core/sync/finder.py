"""Everything that can be said about a preamble from one stretch of samples."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..arrays import TINY, Array, power
from ..differential import steady_parts
from ..frame import FrameFormat, dull_start
from ..front_end.carrier import peak_offset, residual_offset
from ..front_end.cleaning import limited
from ..front_end.correlation import ambiguity
from ..front_end.pilots import PilotFit
from ..kernels import jit
from .regression import Design, design_for, evidence_in, fit_taps, sequences_for, threshold
from .short_words import ShortWord
from .signs import HISTORY, WORD, nominate, pack_template, score_for

MAX_TEMPLATE = {1: 1024, 2: 512}  # Symbols of a preamble that are used, for real and for complex.
MAX_EARLY = 4  # How far before the nominated position a tap is looked for.
_MAX_CYCLES = 0.3  # Cycles that the carrier may turn within a coherent sum.
_BAND = 0.01  # The offset that one word bears. Beyond it, shifted templates share the search.
_LIMIT = 2.0  # Of the usual range: Gaussian noise is not touched, so its statistics hold.
_CARRIER_LAGS = 3  # Later taps add more noise than signal to a first estimate of the offset.
_NEWTON_STEPS = 4  # They end sooner, once a step is within 4 standard errors.
_LEAST_LENGTH = 16  # Fewer symbols leave the regression no degrees of freedom.
SHORT = 64  # Below so many, signs tell too little.
USUAL_CHANCE = (
    1e-9  # Of a false match. A short preamble may get one of the next four powers of 10...
)
_USUAL_BAR = 2.0  # ...so that it needs no more evidence for each real part of a point: 8 dB.
_NOMINATIONS = 1000, 5e-3  # A position's chance: this over the length cubed, and at most this.
_RECURRING = 30  # Squared standard deviations from which a correlation is no chance.
_ECHO = 64  # Matches this close together are paths of one frame.
_CLEAN = 1.2  # The evidence that a preamble must give with no noise at all.
_MIN_SHADOW = 12  # The least that is left of that where the payload is very short.
_PARTIAL_CHANCE = 1e-7  # That of taking a payload's last symbols for the beginning of a preamble.


class Match(NamedTuple):
    """A position that passed the test, in symbols; its evidence, as a multiple of the threshold;
    and a first estimate of the carrier offset, in cycles a symbol."""

    position: int
    evidence: float
    frequency: float


class Finder:
    """Looks for a preamble in real arrays with a row a symbol.

    A row has `columns` values, `parts` to a sample. `chance` is that of a false match at one
    position, and `max_frequency` is in cycles a symbol. It must settle within `budget` symbols.
    The columns are so many `phases` side by side, of which any one may match.

    It uses `length` symbols, after the first `skip`. A test covers `spread` positions, or half as
    many if it fails. Matches closer than `shadow` belong to one frame. Within a payload, a nominee
    needs `strict_score`. `chance` is the one in force, and `is_imitated` says whether random data
    matches more often than that.
    """

    def __init__(
        self,
        frame: FrameFormat,
        columns: int,
        parts: int,
        chance: float,
        max_frequency: float,
        budget: float,
        phases: int = 1,
    ) -> None:
        self.skip = dull_start(frame.preamble)
        preamble, budget = frame.preamble[self.skip :], budget - self.skip
        self.length = int(min(len(preamble), MAX_TEMPLATE[parts], budget - _MIN_SHADOW))
        if self.length < _LEAST_LENGTH:
            raise _too_weak(frame)
        alphabet = frame.constellation.points
        points = steady_parts(alphabet)[frame.preamble] if frame.code else frame.preamble_points
        points = points[self.skip :].reshape(len(preamble), -1)
        self._sent, points = points[: self.length], points - points[: self.length].mean(axis=0)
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
        self._tests: dict[tuple[int, float], tuple[Design, float]] = {}
        self._wide, design = self._design(self.length, wide=True), self._design(self.length)
        self.spread = design.after + 1
        information = design.rows * frame.users * math.log(frame.constellation.order)
        self.is_imitated, self.chance = information < math.log(16 / chance), chance
        for power_of_ten in range(-8, -4) if chance == USUAL_CHANCE and self.length < SHORT else ():
            if self._bar(self.length, self.chance)[1] > _USUAL_BAR * len(self._rows) + math.log(
                parts
            ):
                self.chance = 10.0**power_of_ten

        bands = max(math.ceil(max_frequency / _BAND), 1)
        centres = max_frequency * np.arange(1 - bands, bands, 2) / bands
        coherent = min(_MAX_CYCLES * bands / max(max_frequency, TINY), self.length + WORD)
        rotors = np.exp(2j * np.pi * centres[:, None, None] * np.arange(self.length)[:, None])
        words = max(int(coherent) // WORD, 1)
        self._bands = [pack_template(head * rotor, words) for rotor in rotors]
        layout = self._bands[0]
        # A short template needs a low bar, and can afford it: its test is cheap.
        chances = np.minimum(_NOMINATIONS[0] / layout.ends**3, _NOMINATIONS[1])
        chances /= columns // parts * bands * (1 + np.iscomplexobj(head))
        self._scores = [score_for(p, layout, count, parts) for count, p in enumerate(chances, 1)]
        self.strict_score = score_for(chances[-1] / 8, layout, len(chances), parts)
        self._short = None
        if self.length < SHORT:
            self._short = ShortWord(self._points, design, columns, parts, max_frequency)
            self.strict_score = self._short.bar
        self._check(frame, head)

    def nominate(self, copies: list[Array], words: int | None = None) -> tuple[Array, Array]:
        """Positions worth a test, counted from row `HISTORY`, and their scores in any copy.

        With `words`, only that many words of the template are looked for.
        """
        if self._short is not None and not words:
            found = [self._short.nominate(samples) for samples in copies]
        else:
            words = words or len(self._scores)
            found = [
                nominate(samples, self._parts, band, words, self._scores[words - 1])
                for band in self._bands
                for samples in copies
            ]
        if len(found) == 1:
            return found[0]
        positions, scores = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.argsort(positions, kind="stable")
        return positions[order], scores[order]

    def test(self, copies: list[Array], position: int) -> Match | None:
        """Whether a window of `length` rows is the preamble, at the carrier that any copy shows."""
        phases = (np.hsplit(one, self._phases) for one in copies)
        evidence, frequency = max(
            self._evidence(phase[0], self.chance, one)
            for phase in (
                [np.ascontiguousarray(one) for one in same] for same in zip(*phases, strict=True)
            )
            for one in phase
        )
        return Match(position, evidence, frequency) if evidence >= 1 else None

    def ends_in_preamble(self, samples: Array) -> bool:
        """Whether the rows after the first `HISTORY` end with the beginning of a preamble."""
        words = 1
        while words < len(self._scores):
            rows = samples[max(len(samples) - HISTORY - 2 * words * WORD + 1, 0) :]
            positions, _ = self.nominate([rows], words)
            tested = 0
            for position in positions.tolist():
                if position >= tested:
                    if self._evidence(rows[HISTORY + position :], _PARTIAL_CHANCE)[0] >= 1:
                        return True
                    tested = position + self.spread // 2
            words *= 2
        return False

    def measure(
        self, copies: list[Array], frequency: float, step: int
    ) -> tuple[Array, int, float, float]:
        """Tap powers (lags, columns), their first lag, the carrier offset and its variance.

        They come from the copy of a window in which the preamble has the best SNR. The `step`
        samples of a symbol keep one scale.
        """
        count, streams = len(copies[0]), (one.reshape(len(one) * step, -1) for one in copies)
        scaled = (limited(stream, self._parts, (0, len(stream)), _LIMIT) for stream in streams)
        values = [np.ascontiguousarray(one.T.reshape(count, -1).T) for one in scaled]
        fits = [_measure(one, self._rows, self._wide, frequency, self._search) for one in values]
        _, powers, frequency, variance = max(fits, key=lambda fit: fit[0])
        return powers.T, -self._wide.before, frequency, variance

    def dc_level(self, copies: list[Array], frequency: float) -> Array:
        """That of each complex column, where the preamble shows one beside its turning carrier."""
        received = copies[0][self._wide.first :][: self._wide.rows].view(np.complex64)
        received = np.where(np.isfinite(received).all(axis=1)[:, None], received, np.nan)
        fit = PilotFit(received.astype(complex), self._turning, [frequency])
        return (fit.with_tones() if len(copies) > 1 else fit).level

    @cached_property
    def _turning(self) -> Array:
        """All that turns with the carrier: the preamble at each lag, and its mirror image."""
        lags = range(-self._wide.before, self._wide.after + 1)
        sent = np.c_[self._sent, self._sent.conj()] if np.iscomplexobj(self._sent) else self._sent
        return np.hstack([np.roll(sent, lag, axis=0) for lag in lags])[self._wide.first :][
            : self._wide.rows
        ]

    def _design(self, length: int, wide: bool = False) -> Design:
        return design_for(length, self._users, self._columns, self._search > 0, wide)

    def _bar(self, length: int, chance: float) -> tuple[Design, float]:
        if (key := (length, chance)) not in self._tests:
            design, shape = self._design(length), (len(self._rows), self._columns)
            trials = self._phases * (
                1 + 4 * length * self._search
            )  # Frequencies get their own too.
            self._tests[key] = design, threshold(chance / trials, design, *shape, self.is_imitated)
        return self._tests[key]

    def _evidence(
        self, window: Array, chance: float, copy: Array | None = None
    ) -> tuple[float, float]:
        design, bar = self._bar(len(window), chance)
        if bar == math.inf:
            return 0.0, 0.0
        values = limited(window, self._parts, (0, len(window)), _LIMIT)
        steering = values
        if copy is not None and copy is not window:
            steering = limited(copy, self._parts, (0, len(window)), _LIMIT)
        evidence, frequency = _examine(
            (values, steering), self._rows, self._points, design, self._search
        )
        return evidence / bar, frequency

    def _check(self, frame: FrameFormat, head: Array) -> None:
        """Refuse a preamble that barely passes when clean."""
        antennas = np.arange(self._columns // self._parts)
        clean = head[:, antennas % self._users]
        clean = clean.astype("c8", "C") if self._parts == 2 else clean.real.astype("f4", "C")
        if self._evidence(clean.view(np.float32), self.chance)[0] < _CLEAN:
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


@jit
def _examine(
    copies: tuple[Array, Array], rows: Array, points: Array, design: Design, search: float
) -> tuple[float, float]:
    (values, steering), frequency = copies, 0.0
    if search:
        lags = design.before + min(design.after, _CARRIER_LAGS)
        template = points[:, design.before : values.shape[1] - lags + design.before].copy()
        frequency = peak_offset(ambiguity(steering, template, 1, lags + 1, search), search)
    return evidence_in(sequences_for(values, rows, frequency), len(rows), design), frequency


@jit
def _measure(
    values: Array, rows: Array, design: Design, frequency: float, search: float
) -> tuple[float, Array, float, float]:
    variance = 0.0
    for _ in range(_NEWTON_STEPS):
        sequences = sequences_for(values, rows, frequency)
        powers, response, residual = fit_taps(sequences, len(rows), design)
        if not search:
            break
        step, variance = residual_offset(response, residual)
        frequency += step
        if step * step < 16 * variance:
            break
    signal = noise = TINY
    for i in range(response.size):
        signal, noise = signal + response.flat[i] ** 2, noise + residual.flat[i] ** 2
    return signal / noise, powers, frequency, variance
