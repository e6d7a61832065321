"""Which symbols of a file of truth belong to which payload."""

import math
from collections.abc import Iterator
from pathlib import Path

from ...core.arrays import Array
from ...files.recording import Cursor, FileError, Recording
from ...files.symbols import open_symbols
from ..receiving.link import Link
from ..receiving.session import Piece

_SURE_BITS = 16  # A match of symbols that chance gives once in 2**16 files is taken as meant.


class Truth:
    """The symbols that were sent.

    The file may hold a symbol for each in the recording, or the frames one after another, or
    their payloads alone, or one frame or payload that is sent again and again. If it is longer or
    shorter than that, its preambles align it with the recording, or else its first symbol does.

    Attributes:
        length: About how many symbols of each user it gives to compare.
    """

    def __init__(self, path: Path, link: Link, spelling: str | None) -> None:
        frame, layout = link.frame, link.layout
        self.users = link.receiver.detector.output_types()[0].itemsize
        self._link = link
        self._symbols = open_symbols(path, frame.constellation, self.users, spelling)
        self._cursor = Cursor(self._symbols)
        self._preamble = frame.data_preamble.reshape(-1, self.users)
        self._preamble_ends = _ends_of(self._preamble, self._symbols)

        rows = self._symbols.length
        self._first = 0 if layout and rows == layout[1] else self._first_payload()
        if rows == self._first:
            raise FileError(path, "holds the preamble alone, and no payload to compare with")
        if rows == link.length and layout and len(self._preamble) and not self._first:
            raise FileError(
                path, "is as long as the recording, but does not begin with the preamble"
            )
        is_whole = self._first in (0, len(self._preamble))
        self._repeats = is_whole and rows - self._first == frame.payload_length
        self._by_position = rows == link.length and link.searches
        self.length = link.length if self._repeats else min(rows, link.length)

        self._start = self._first  # The row at which the running payload begins.
        self._next = 0  # The row after the last one asked for.
        self._lacking = 0

    def sent(self, piece: Piece) -> Array:
        """The rows that belong to `piece`: fewer than its own where the truth ends."""
        if not piece.offset:
            self._start = self._payload_start(piece)
        first, count = self._start + piece.offset, len(piece.samples)
        rows = self._cursor.rows(first, count)
        self._next = first + count
        self._lacking += count - len(rows)
        return rows

    def warnings(self) -> list[str]:
        rows, preamble = self._symbols.length, len(self._preamble)
        if self._repeats or self._by_position:
            return []
        texts = []
        if self._first > preamble and not self._link.searches:
            texts.append(f"the truth begins {self._first - preamble} symbols before the recording")
        if self._lacking:
            texts.append(f"the truth ends {self._lacking} symbols before the payload does")
        elif rows > self._next and not self._ends_in_a_preamble():
            texts.append(f"the last {rows - self._next} symbols of the truth were not received")
        if not texts:
            return []
        caution = ""
        if self._link.searches and not self._lacking:
            caution = ". If a frame was missed, those after it are compared with the wrong symbols"
        elif not self._first:
            caution = ", on the assumption that both begin with the same symbol"
        return [f"{', and '.join(texts)}: only the overlap is scored{caution}"]

    def _first_payload(self) -> int:
        """The row after the first preamble, or after what is left of it. 0 if there is none."""
        preamble = self._preamble.tobytes()
        head = self._cursor.rows(0, len(self._preamble)).tobytes()
        if head == preamble:
            return len(self._preamble)
        bits = math.log2(self._link.frame.constellation.order)
        sure = math.ceil((_SURE_BITS + math.log2(self._symbols.length)) / bits)
        if len(preamble) < sure:
            return 0
        cut = preamble.find(head[:sure])
        while cut >= 0:
            if cut % self.users == 0 and head.startswith(preamble[cut:]):
                return (len(preamble) - cut) // self.users
            cut = preamble.find(head[:sure], cut + 1)
        return next(self._preamble_ends, 0)

    def _payload_start(self, piece: Piece) -> int:
        preamble, length = len(self._preamble), self._link.frame.payload_length
        if self._by_position:
            return piece.position
        if self._repeats or not piece.frame:
            return self._first
        if not self._first:
            return self._next if length is None else piece.frame * length
        if not self._link.searches:
            return piece.position - preamble + self._first
        least = (self._next if length is None else self._start + length) + preamble
        if least > self._symbols.length:
            return self._symbols.length
        row = next((end for end in self._preamble_ends if end >= least), self._symbols.length)
        if length is None and row != least:
            raise FileError(
                self._symbols.path,
                f"has no preamble where frame {piece.frame} begins: if there are gaps between the "
                "frames, give --payload-length",
            )
        return row

    def _ends_in_a_preamble(self) -> bool:
        """Whether the rest begins a frame that has no payload, and so nothing to score."""
        rest = self._cursor.rows(self._next, len(self._preamble) + 1)
        return bool(self._first) and self._preamble.tobytes().startswith(rest.tobytes())


def _ends_of(preamble: Array, symbols: Recording) -> Iterator[int]:
    """The row after each place where `symbols` hold the preamble."""
    pattern, users = preamble.tobytes(), symbols.channels
    window, dropped = b"", 0
    for chunk in symbols.chunks():
        window += chunk.tobytes()
        at = -1
        while (at := window.find(pattern, at + 1)) >= 0:
            if (dropped + at) % users == 0:
                yield (dropped + at + len(pattern)) // users
        done = max(len(window) - len(pattern) + 1, 0)
        window, dropped = window[done:], dropped + done
