"""Comparing decisions with the symbols that were sent, where delay and rotation are unknown."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...core.arrays import TINY, Array, power
from ...core.constellation import Constellation
from ...files.recording import Cursor
from ...files.symbols import open_symbols

_BLOCK = 1024  # Decisions that are aligned at once.
_EDGE = 80  # Symbols by which a weak burst may begin before its lock.
_SPAN = 1 << 15  # Rows of the truth that are searched at once.
_WIDE_SEARCHES = 8  # That may fail in a row. After them, only the next span is searched.
_SURE = 6.0  # Standard deviations by which a match must exceed chance.
_AS_GOOD = 0.95  # Of the best match. In a truth that repeats, the first such is taken.


class _Alignment(NamedTuple):
    row: int  # Of the truth, for the next decision.
    rotation: int


class BlindScore:
    """Finds each burst in the truth, and counts its errors. The demodulator never sees the truth.

    The noise around a burst can fall on its neighbours in the truth. Where two bursts claim the
    same rows, they are parted at the place that leaves the fewest errors.

    Args:
        may_rotate: False where a differential code has taken the rotation out.
    """

    def __init__(
        self, path: Path, constellation: Constellation, spelling: str | None, may_rotate: bool
    ) -> None:
        self._truth = open_symbols(path, constellation, 1, spelling)
        self._cursor, self._bits = Cursor(self._truth), constellation.bits
        mean, ways = constellation.points.mean(), constellation.symmetry if may_rotate else 1
        self._points = (constellation.points - mean) / constellation.points.std()
        rotors = np.exp(2j * np.pi * np.arange(ways) / ways)[:, None]
        self._rotations = constellation.nearest(mean + (constellation.points - mean) * rotors)
        self._waiting, self._is_locked = np.empty(0, np.uint8), False
        self._alignment: _Alignment | None = None
        self._open = np.empty(0, int)  # The wrong bits in each of the last rows compared.
        self._end = 0  # The row after those.
        self._compared = self._symbol_errors = self._bit_errors = 0
        self._failures = self._slips = self._unmatched = 0
        self._is_in_burst = False  # Whether the last block was a burst's, and inside the truth.

    def add(self, decided: Array, is_locked: bool) -> None:
        """The next decisions, which are all a burst's or all not."""
        if is_locked != self._is_locked:
            done = max(len(self._waiting) - _EDGE * is_locked, 0)
            self._score(self._waiting[:done])
            self._waiting = self._waiting[done:]
            self._is_locked, self._is_in_burst = is_locked, False
        self._waiting = np.concatenate([self._waiting, decided])
        while len(self._waiting) >= _BLOCK + _EDGE * (not is_locked):
            self._score(self._waiting[:_BLOCK])
            self._waiting = self._waiting[_BLOCK:]

    def finish(self) -> None:
        self._score(self._waiting)
        self._settle(len(self._open))

    def summary(self) -> dict[str, Any]:
        compared = self._compared or math.nan
        return {
            "compared": self._compared,
            "symbol_errors": self._symbol_errors,
            "ser": self._symbol_errors / compared,
            "ser_per_user": [self._symbol_errors / compared],
            "bit_errors": self._bit_errors,
            "ber": self._bit_errors / compared / self._bits.shape[1],
        }

    def warnings(self) -> list[str]:
        if not self._compared:
            return [f"{self._truth.path} matches at no delay and rotation: nothing is scored"]
        texts = {
            "{} symbols of the truth were not received, and are not scored": self._truth.length
            - self._compared,
            "{} symbols of bursts are not found in the truth, and are not scored": self._unmatched,
            "the delay or the rotation changes {} times inside a burst": self._slips,
        }
        return [text.format(count) for text, count in texts.items() if count > 0]

    def _score(self, block: Array) -> None:
        if not len(block):
            return
        alignment = self._alignment
        if alignment is None or not self._fits(block, alignment):
            found = self._search(block)
            self._slips += self._is_in_burst and found not in (None, alignment)
            alignment = found or (alignment if self._is_in_burst else None)
        self._alignment, self._is_in_burst = None, False
        if alignment is None:
            self._unmatched += len(block) * (self._is_locked and len(block) == _BLOCK)
            return
        self._record(max(alignment.row, 0), self._wrong_bits(block, alignment))
        if (row := alignment.row + len(block)) < self._truth.length:
            self._alignment, self._is_in_burst = alignment._replace(row=row), self._is_locked

    def _wrong_bits(self, block: Array, alignment: _Alignment) -> Array:
        """For each decision that lies inside the truth."""
        inside = block[max(-alignment.row, 0) :]
        sent = self._cursor.rows(max(alignment.row, 0), len(inside))[:, 0]
        decided = self._rotations[alignment.rotation][inside[: len(sent)]]
        return (self._bits[sent] != self._bits[decided]).sum(axis=1)

    def _fits(self, block: Array, alignment: _Alignment) -> bool:
        """Whether it makes less than half the errors of guessing."""
        wrong = self._wrong_bits(block, alignment)
        return 2 * np.count_nonzero(wrong) < len(wrong) * (1 - 1 / len(self._points))

    def _search(self, block: Array) -> _Alignment | None:
        """The first sure match from the last one on, or else from the start of the truth."""
        here = max(self._end - 2 * _BLOCK, 0)
        is_wide = self._is_locked and self._failures < _WIDE_SEARCHES
        starts = (
            [*range(here, self._truth.length, _SPAN), *range(0, here, _SPAN)] if is_wide else [here]
        )
        probe = self._points[block] - self._points[block].mean()
        for start in starts:
            sent = self._points[self._cursor.rows(start, _SPAN + _BLOCK)[:, 0]]
            size = fft.next_fast_len(len(sent) + len(block))
            matches = np.abs(fft.ifft(fft.fft(sent, size) * fft.fft(probe[::-1].conj(), size)))
            if matches.max() > _SURE * math.sqrt(power(probe).sum() + TINY) + 1:
                row = start + int(np.argmax(matches >= _AS_GOOD * matches.max())) + 1 - len(block)
                choices = [_Alignment(row, turn) for turn in range(len(self._rotations))]
                self._failures = 0
                return min(choices, key=lambda one: self._wrong_bits(block, one).sum())
        self._failures += is_wide
        return None

    def _record(self, row: int, wrong: Array) -> None:
        shared = self._end - row
        if 0 < shared < min(len(self._open), len(wrong)):
            gains = np.r_[0, np.cumsum(self._open[-shared:] - wrong[:shared])]
            kept = int(gains.argmin())
            wrong = np.r_[self._open[-shared:][:kept], wrong[kept:]]
            self._open = self._open[:-shared]
        elif shared:
            self._settle(len(self._open))
        self._open, self._end = np.r_[self._open, wrong], row + len(wrong)
        self._settle(max(len(self._open) - _BLOCK, 0))

    def _settle(self, count: int) -> None:
        done, self._open = self._open[:count], self._open[count:]
        self._compared += count
        self._symbol_errors += int(np.count_nonzero(done))
        self._bit_errors += int(done.sum())
