"""The streaming search for frames: samples in, the same samples and their starts out."""

import math
from collections import deque
from collections.abc import Iterable
from heapq import merge
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_rows, sample_type
from ..buffers import Tape
from ..checks import real_number, whole_number
from ..frame import FrameFormat, checked_frame
from ..front_end.carrier import MAX_CARRIER_OFFSET
from ..front_end.dependence import RANKED
from ..front_end.resampling import MAX_SAMPLES_PER_SYMBOL, Resampler, reach_of
from ..link.start_tags import StartTag
from ..observation import Priors
from .any_form import AnyForm
from .finder import MAX_EARLY, SHORT, SLACK, USUAL_CHANCE, Copies, Finder, Layout, Match
from .main_tap import main_tap, peak_near
from .oscillator import FrequencyFilter, Oscillator
from .signs import HISTORY
from .whitening import Whitener

MAX_ANTENNAS = 64  # A design limit.
# Sampling phases per symbol, and bandwidth in symbol rates, for a sync word that is too short for a
# joint test of several phases. Each phase is tested alone, and that bandwidth leaves its noise
# white. It also serves below 2 samples per symbol.
_SLICED = 4, 1.0
# A match within a payload is taken for coded data if its evidence is below this share of the last
# preamble's. Chosen by trial.
_CODED_DATA_EVIDENCE_RATIO = 0.2
# The ratio that replaces it where the preamble is so short that random data can imitate it.
# Chosen by trial.
_IMITATION_EVIDENCE_RATIO = 1.6
# A score or evidence of this many times its threshold is ample: the next frame will pass too.
# Chosen by trial.
_AMPLE_RATIO = 2.0
# Symbols after a clear linear match for which the costly `AnyForm` search is off. Chosen by trial.
_LINEAR_ONLY_SYMBOLS = 1 << 22
# The factor on the evidence by which a later match must win to replace an earlier one.
# Chosen by trial.
_CLEARLY_BETTER = 1.2
_NONE = np.empty(0)


class Start(NamedTuple):
    """The beginning of a frame."""

    position: int  # The index of its first sample.
    carrier_offset: float  # What is removed from there on, in cycles per symbol.
    evidence: float  # How well the preamble matched, as a multiple of the threshold.
    late: int  # By how many samples `position` is after the true start, which had already gone out.
    dc_level: float  # The size of what is taken off from there on, before the carrier offset.

    @property
    def tag(self) -> StartTag:
        """The start as a `Receiver` takes it."""
        dc_frequency = -self.carrier_offset if self.dc_level else None
        return StartTag(self.position, self.evidence, dc_frequency)


class Synchroniser:
    """Finds frames in a stream: `push` samples in, `pull` them out with their starts.

    Nothing depends on how the stream is cut into calls. A sample is ready `look_ahead` symbols
    after it came, or once the frame that holds it is complete.

    Args:
        frame: The frame format.
        input_type: "float" or "complex".
        antennas: Values in a sample.
        false_alarm_rate: The most false frames to expect for each sample of noise.
        samples_per_symbol: Any number from 1.
        max_carrier_offset: The largest offset to look for in complex samples, in cycles per symbol.
            With 0 the samples pass unchanged.

    Attributes:
        false_alarm_rate: The one in force. For a short sync word, it may be above the default.
        warnings: What the user should know about that.
    """

    def __init__(
        self,
        frame: FrameFormat,
        input_type: str = "float",
        *,
        antennas: int = 1,
        false_alarm_rate: float = USUAL_CHANCE,
        samples_per_symbol: float = 1,
        max_carrier_offset: float = 1e-3,
    ) -> None:
        self.frame = checked_frame(frame)
        self.sample_type, self._input_type = sample_type("input_type", input_type), input_type
        frame.check_type("input_type", input_type)
        self._length = frame.length
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        self._rate = real_number(
            "samples_per_symbol", samples_per_symbol, 1, MAX_SAMPLES_PER_SYMBOL
        )
        is_sliced = self._rate > 1 and (self._rate < 2 or _is_short(frame))
        self._step, self._bandwidth = _SLICED if is_sliced else (2, 2.0)
        is_resampled = is_sliced or self._rate not in (1, 2)
        self._step = self._step if is_resampled else int(self._rate)
        self._lag = reach_of(self._rate) * is_resampled
        rate = real_number("false_alarm_rate", false_alarm_rate, 1e-30, 1e-3)
        offset = real_number("max_carrier_offset", max_carrier_offset, 0, MAX_CARRIER_OFFSET)
        parts = 2 if input_type == "complex" else 1
        self._has_carrier = parts == 2 and offset > 0
        self._parts, self._columns = parts, self._step * self.antennas * parts
        budget = (frame.length or math.inf) - SLACK - MAX_EARLY - self._lag
        layout = Layout(self._step, self.antennas, parts, self._step if is_sliced else 1)
        self._finder = Finder(frame, layout, rate, offset * self._has_carrier, budget)
        span = slice(self._finder.skip, self._finder.skip + self._finder.length)
        self._any_form = AnyForm.for_frame(frame, span, parts, rate)
        self._lead = self._finder.skip + MAX_EARLY  # How far before a match its frame may start.
        self.look_ahead = self._lead + self._finder.skip + self._finder.length + self._finder.shadow
        self.look_ahead += self._lag
        self.false_alarm_rate, self.warnings = self._finder.chance, []
        if self.false_alarm_rate > rate:
            self.warnings.append(
                f"a preamble of {len(frame.preamble)} symbols is short: up to "
                f"{self.false_alarm_rate:g} false frames per sample of noise are allowed"
            )
        if self._finder.is_imitated and frame.length is None:
            self.warnings.append(
                "a payload may imitate so short a preamble, which then begins a false frame: give "
                "the payload's length"
            )
        self.restart()

    def restart(self) -> None:
        """Begin a new stream at position 0."""
        # Positions count from the beginning of some silence, which precedes the stream.
        self._origin, empty = self._sample(HISTORY), np.empty((0, self.antennas), self.sample_type)
        self._tape = self._grid = Tape(empty)  # The stream, and what is searched.
        self._tape.append(np.zeros((self._origin, self.antennas), self.sample_type), 0)
        self._resampler = (
            Resampler(self._rate, empty, self._step, self._bandwidth) if self._lag else None
        )
        if self._resampler is not None:
            self._grid = Tape(empty)
            self._grid.append(np.zeros((self._step * HISTORY, self.antennas), self.sample_type), 0)
        self._taken = self._floor = self._origin  # No start may go before `_floor`.
        self._starts: deque[Start] = deque()
        self._gaps: deque[int] = deque()
        self._whitener = Whitener(self._columns, self._parts)
        self._frequencies, self._oscillator = FrequencyFilter(), Oscillator(self.antennas)
        self._profile = np.zeros(2 * self._finder.taps - 1)
        self._last: Match | None = None  # The match of the last frame.
        self._best_score = 0.0  # The best score among the candidates of the latest match.
        # The positions below count symbols.
        self._candidates: deque[tuple[int, float]] = deque()
        # The candidates' test results, computed ahead.
        self._verdicts: dict[int, Match | None] = {}
        self._linear_until = 0  # The `AnyForm` search is off before this position.
        self._searched = HISTORY  # Earlier positions have been searched for candidates.
        self._tested = HISTORY  # Earlier positions are covered by a test.
        # The pending match, unless a better one follows within `Finder.shadow`.
        self._match: Match | None = None
        self._matched = 0  # Where that shadow starts.
        self._begun = self._end = 0  # Where the last frame began, and the next should match.
        # The symbol of the last frame's final check, and that frame's end in samples.
        self._closing: tuple[int, int] | None = None
        self._unsure: tuple[int, int] | None = None  # `_closing`, while that check is put off.

    def warm_up(self) -> None:
        """Compile what a live stream could not wait for, and then `restart`."""
        self.push(
            np.zeros((self._sample(self._finder.length + self._lag + 2 * RANKED), self.antennas))
        )
        main_tap(np.ones(self._finder.taps), self._profile)
        self.finish()
        self.pull_all()
        self.restart()

    @property
    def received(self) -> int:
        """The number of samples pushed."""
        return self._tape.end - self._origin

    @property
    def waiting(self) -> int:
        """The number of samples pushed and not yet pulled."""
        return self._tape.end - self._taken

    @property
    def ready(self) -> int:
        """The number of samples that can be pulled."""
        return min(self._settled, self._tape.end) - self._taken

    @property
    def _settled(self) -> int:
        """No start can come before this sample any more."""
        undecided = self._searched if self._match is None else self._match.position
        return max(self._sample(undecided - self._lead), self._floor)

    def push(self, samples: Any, gaps: Iterable[int] = ()) -> None:
        """Take the next samples, shaped (n,) or (n, antennas).

        `gaps` are positions among them before which samples may be missing.
        """
        undecided = self._searched if self._match is None else self._match.position
        rows = as_rows("samples", samples, self.antennas, self._input_type)
        oldest = max(undecided - max(HISTORY, RANKED), 0)
        self._tape.append(rows, min(self._taken, self._sample(oldest)))
        if self._resampler is not None:
            self._resampler.push(rows)
            self._grid.append(self._resampler.pull(), self._step * oldest)
        self._gaps.extend(HISTORY + int(gap / self._rate) for gap in gaps)
        symbols = self._grid.end // self._step
        self._whitener.push(self._rows(self._whitener.tape.end, symbols), undecided - HISTORY)
        if symbols >= self._searched + self._finder.length:
            copies = self._both(self._searched - HISTORY, symbols)
            is_whitened = self._searched - HISTORY < self._whitener.active
            positions, scores = self._finder.find_candidates(copies[: 1 + is_whitened])
            positions += self._searched
            first, scores = self._searched, scores.astype(float)
            self._verdicts = self._finder.test(self._both(first, symbols), first, positions, scores)
            self._searched = symbols - self._finder.length + 1
            candidates = zip(positions.tolist(), scores.tolist(), strict=True)
            self._candidates.extend(
                merge(candidates, self._in_any_form(first, symbols), key=itemgetter(0))
            )
        self._advance(symbols)
        if self._unsure is not None and self._settled < self._unsure[1]:
            self._close(*self._unsure)
        self._unsure = None
        while len(self._gaps) > 1 and self._gaps[1] <= self._searched:  # The latest one will do.
            self._gaps.popleft()

    def finish(self) -> None:
        """Make all samples ready, as the stream has ended."""
        if self._match is not None:
            self._accept(self._match)
        self._floor = self._tape.end

    def pull(self, buffer: Array) -> tuple[int, list[Start]]:
        """Move samples to the start of `buffer`; return their number and the starts among them."""
        count = min(self.ready, len(buffer))
        first, starts = self._taken, []
        self._taken += count
        while self._starts and self._origin + self._starts[0].position < self._taken:
            starts.append(self._starts.popleft())
        samples = self._tape.view(first, self._taken)
        output = buffer.reshape(len(buffer), self.antennas)
        if self._has_carrier:
            self._oscillator.derotate(samples, first, output)
        else:
            output[:count] = samples
        return count, starts

    def pull_all(self) -> tuple[Array, list[Start]]:
        """All samples that are ready, shaped (n,) for one antenna, and the starts among them."""
        buffer = np.empty((self.ready, self.antennas), self.sample_type)
        return buffer[:, 0] if self.antennas == 1 else buffer, self.pull(buffer)[1]

    def _advance(self, symbols: int) -> None:
        """Do all that is due, in the order of the stream."""
        finder, candidates = self._finder, self._candidates
        while True:
            position, score = candidates[0] if candidates else (self._searched, 0.0)
            # Frames often come back to back, and the next may be too faint to be a candidate.
            is_expected = (
                self._tested <= self._end < position
                and self._best_score < _AMPLE_RATIO * finder.strict_score
            )
            position = self._end if is_expected else position
            if self._match is not None and position >= self._matched + finder.shadow:
                self._accept(self._match)
            elif self._closing and self._closing[0] <= min(position + finder.length - 1, symbols):
                is_cut = self._match is not None or any(
                    self._begun < gap < self._closing[0] for gap in self._gaps
                )
                self._unsure, self._closing = None if is_cut else self._closing, None
            elif position == self._searched:
                return
            elif is_expected:
                self._test(position, in_payload=False)
            elif score < 0:
                candidates.popleft()
                self._take_any_form(position, -score)
            else:
                candidates.popleft()
                is_early = position < self._end - 2 * SLACK
                is_inside = is_early or bool(self._match and self._length)
                if position >= self._tested and (not is_inside or score > finder.strict_score):
                    self._test(position, in_payload=is_early or not self._length)
                if self._match is not None and score > self._best_score:
                    self._best_score = score

    def _in_any_form(self, first: int, symbols: int) -> list[tuple[int, float]]:
        """`AnyForm` candidates from `first` on. They need no test, and score minus the evidence."""
        if self._any_form is None or (first := max(first, self._linear_until)) >= self._searched:
            return []
        rows = self._rows(max(first - RANKED, 0), symbols)
        positions, evidence = self._any_form.matches(
            np.pad(rows, ((max(RANKED - first, 0), 0), (0, 0)))
        )
        pairs = zip((positions + first).tolist(), (-evidence).tolist(), strict=True)
        return [pair for pair in pairs if pair[0] < self._searched]

    def _take_any_form(self, position: int, evidence: float) -> None:
        """Take an `AnyForm` match, unless a linear one is held. Among ties, the latest wins."""
        held, is_inside = self._match, position < self._end - 2 * SLACK
        if position < self._linear_until or (held is not None and len(held.powers)):
            return
        if (
            is_inside
            and self._last is not None
            and evidence < _AMPLE_RATIO
            and len(self._last.powers)
        ):
            return
        if held is None or _CLEARLY_BETTER * evidence > held.evidence:
            evidence = max(evidence, held.evidence if held else 0.0)
            self._match = Match(position, evidence, 0.0, math.inf, 0.0, 0.0, False, _NONE, _NONE)
            self._matched, self._best_score = position, 0.0

    def _test(self, position: int, in_payload: bool) -> None:
        if position not in self._verdicts:
            copies = self._both(position, position + self._finder.length)
            candidate = np.array([position])
            self._verdicts |= self._finder.test(copies, position, candidate, np.zeros(1))
        match = self._verdicts[position]
        self._tested = position + max(self._finder.spread // (1 if match else 2), 1)
        if match is None or (in_payload and self._is_coded_data(match)):
            return
        if self._match is None or not len(self._match.powers):
            self._match, self._best_score = None, 0.0
        if self._match is None or match.evidence > _CLEARLY_BETTER * self._match.evidence:
            self._match = match
        if _CLEARLY_BETTER * match.evidence > self._match.evidence:  # A run matches all along.
            self._matched = min(position, self._match.position + self._finder.skip)

    def _is_coded_data(self, match: Match) -> bool:
        """Whether data may match so well, in a signal as loud as the last preamble."""
        bar, last = (
            _IMITATION_EVIDENCE_RATIO
            if self._finder.is_imitated and self.frame.length
            else _CODED_DATA_EVIDENCE_RATIO,
            self._last,
        )
        if last is None or match.evidence >= bar * last.evidence:
            return False
        return last.loudness / 2 < match.loudness < 2 * last.loudness

    def _accept(self, match: Match) -> None:
        finder, is_linear = self._finder, len(match.powers) > 0
        tap = main_tap(match.powers, self._profile) if is_linear else 0
        first = match.position - finder.skip + finder.first_lag * is_linear
        peak = peak_near(match.powers, tap) if self._lag and is_linear else tap
        start = self._sample(first + peak / self._step)
        if is_linear and match.evidence > _AMPLE_RATIO and self._best_score > finder.strict_score:
            self._linear_until = match.position + _LINEAR_ONLY_SYMBOLS
        if self._unsure is not None and start < self._unsure[1]:
            self._close(*self._unsure)
        position, frequency, level, levels = max(start, self._floor), 0.0, 0.0, match.levels
        if self._has_carrier and not is_linear:
            self._oscillator.retune(position, 0.0, None)
        elif self._has_carrier:  # DC must go first, or derotating would make a tone of it.
            frequency = self._frequencies.update(match.frequency, match.variance)
            level = match.level
            if match.has_tones or math.isnan(level):
                levels = finder.dc_levels(
                    self._rows(match.position, match.position + finder.length), match
                )
                level = float(np.abs(levels).max())
            self._oscillator.retune(position, frequency / self._rate, levels if level else None)
        self._starts.append(
            Start(position - self._origin, frequency, match.evidence, position - start, level)
        )
        self._match, self._last, self._unsure = None, match, None
        self._floor, self._begun = position + 1, first + tap // self._step
        if length := self._length:
            self._end = self._begun + length + finder.skip
            check = self._begun + length - SLACK - self._lag
            self._closing = check, start + math.ceil(length * self._rate)

    def _close(self, check: int, end: int) -> None:
        """Let a complete frame go without look-ahead, unless the next seems to begin inside it.

        A block cannot see the end of a file, so this is what brings out the last frame.
        """
        rows = self._rows(check - self._finder.length + 1 - HISTORY, check)
        if not self._finder.ends_in_preamble(rows):
            self._floor = max(self._floor, end)

    def _sample(self, symbol: float) -> int:
        """The position on the tape, in samples, of `symbol`."""
        return round(HISTORY * self._rate) + round((symbol - HISTORY) * self._rate)

    def _both(self, start: int, stop: int) -> Copies:
        return self._rows(start, stop), self._whitener.tape.view(start, stop)

    def _rows(self, start: int, stop: int) -> Array:
        samples = self._grid.view(start * self._step, stop * self._step)
        return samples.view(np.float32).reshape(-1, self._columns)


def _is_short(frame: FrameFormat) -> bool:
    """Whether the preamble is short, if repeats within it count once."""
    return (
        len(frame.preamble) < SHORT
        or Priors.known(frame.preamble, frame.constellation.order).distinct < SHORT
    )
