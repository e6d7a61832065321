"""Comparing decisions with the symbols that were sent."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.error_rates import ErrorTally
from ...files.recording import Cursor, FileError
from ...files.symbols import open_symbols
from ..receiving.link import Link
from ..receiving.session import Piece

READINGS = 100  # Of the error rate, over the length of the recording.


class Score:
    """Counts errors in the payload. The detector never sees the truth.

    The truth may hold a symbol for each in the recording, or the frames one after another, or
    their payloads alone, or one frame or payload that is sent again and again.

    Attributes:
        readings: The symbol error rate in each `interval` symbols compared.
    """

    def __init__(self, path: Path, link: Link, spelling: str | None) -> None:
        frame = link.frame
        self._users = link.receiver.detector.output_types()[0].itemsize
        self._truth = open_symbols(path, frame.constellation, self._users, spelling)
        self._cursor = Cursor(self._truth)
        self._preamble = frame.preamble.reshape(-1, self._users)
        self._payload_length = frame.payload_length

        length, layout = self._truth.length, link.layout
        has_preamble = self._preamble_is_at(0) and not (layout and length == layout[1])
        self._skipped = len(self._preamble) if has_preamble else 0
        self._period = self._skipped + (frame.payload_length or 0)
        self._repeats = length == self._period and frame.payload_length is not None
        self._by_position = length == link.length
        if layout and not (self._by_position or self._repeats):
            self._check_length(link, *layout)
        if length == self._skipped:
            raise FileError(path, "holds the preamble alone, and no payload to compare with")
        if self._by_position and layout and not self._preamble_is_at(0):
            raise FileError(
                path, "is as long as the recording, but does not begin with the preamble"
            )

        self.interval = max(min(length, link.length) // READINGS, 1)
        if self._repeats:
            self.interval = max(link.length // READINGS, 1)
        self.readings: list[float] = []
        self._tally = ErrorTally(self._users, self.interval, 1)
        self._next = 0  # The row after the last one compared.

    def add(self, piece: Piece) -> None:
        decided = piece.outputs[0].reshape(-1, self._users)
        first = self._row_of(piece)
        sent = self._cursor.rows(first, len(decided))
        self._next = first + len(decided)
        readings = self._tally.add(sent, decided[: len(sent)])
        self.readings += readings[:, 0].mean(axis=1).tolist()

    def summary(self, bits_per_symbol: int) -> dict[str, Any]:
        (symbols, bits), items = self._tally.errors, max(self._tally.items, 1)
        return {
            "compared": self._tally.items * self._users,
            "symbol_errors": int(symbols.sum()),
            "ser": float(symbols.mean() / items),
            "ser_per_user": (symbols / items).tolist(),
            "bit_errors": int(bits.sum()),
            "ber": float(bits.mean() / items / bits_per_symbol),
        }

    def warnings(self) -> list[str]:
        spare = self._truth.length - self._next
        if self._by_position or self._repeats or 0 <= spare <= self._skipped:
            return []
        if spare < 0:
            return ["the truth ends before the payload does: the rest is not scored"]
        return [
            f"{spare} symbols of the truth were not received: "
            "if a frame was missed, those after it are compared with the wrong symbols"
        ]

    def _row_of(self, piece: Piece) -> int:
        """The row of the truth that belongs to the first symbol of `piece`."""
        if self._by_position:
            return piece.position
        if self._payload_length is not None:
            start = 0 if self._repeats else piece.frame * self._period
            return start + self._skipped + piece.offset
        if piece.offset or not self._skipped:
            return self._next
        if self._next < self._truth.length and not self._preamble_is_at(self._next):
            raise FileError(
                self._truth.path,
                f"has no preamble where frame {piece.frame} begins: if there are gaps between the "
                "frames, give --payload-length",
            )
        return self._next + self._skipped

    def _preamble_is_at(self, row: int) -> bool:
        return np.array_equal(self._cursor.rows(row, len(self._preamble)), self._preamble)

    def _check_length(self, link: Link, frames: int, payload: int) -> None:
        if self._truth.length != payload + frames * self._skipped:
            raise FileError(
                self._truth.path,
                f"has {self._truth.length} symbols, but {link.recording.path} has {link.length}, "
                f"of which {payload} are payload, when read as {link.recording.format}: "
                "one of them is cut short, or they do not belong together",
            )
