"""Streaming the numeric arrays of MATLAB files up to version 7, which SciPy only loads whole."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from .recording import (
    FileError,
    Opener,
    Recording,
    from_stored_array,
    joined,
    library_errors,
    opener,
)

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V5_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_V5_HEADER = 128
_COMPRESSED = 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_BLOCK = 1 << 16

_Variables = dict[str, Callable[[], Recording]]


def variables(path: Path, version: int) -> _Variables:
    """A function that opens each numeric variable, by name. `version` is 0 for version 4."""
    size = path.stat().st_size
    found: _Variables = {}
    with path.open("rb") as file:
        order = "<" if file.read(_V5_HEADER).endswith(b"IM") else ">"
        position = _V5_HEADER if version else 0
        while position < size:
            file.seek(position)
            if version:
                position = _note_v5(path, file, order, found)
            else:
                position = _note_v4(path, file, found)
    if position > size:
        raise FileError(path, f"is cut short: {position - size} bytes are missing")
    return found


def _note_v4(path: Path, file: IO[bytes], found: _Variables) -> int:
    """Note the variable at the file's position, and return where the next begins."""
    header = file.read(20)
    order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
    code, rows, columns, is_complex, name_size = struct.unpack(order + "5I", header)
    name = file.read(min(name_size, _BLOCK)).rstrip(b"\0").decode("latin-1")
    dtype = np.dtype(order + _V4_TYPES[code // 10 % 10])
    start, size = file.tell(), rows * columns * dtype.itemsize
    parts = [(start, dtype), (start + size, dtype)][: 2 if is_complex else 1]
    found[name] = partial(_recording, path, opener(path), parts, (rows, columns))
    return start + size * len(parts)


def _note_v5(path: Path, file: IO[bytes], order: str, found: _Variables) -> int:
    """As `_note_v4`, for versions 5 to 7."""
    kind, size = struct.unpack(order + "2I", file.read(8))
    start = file.tell()
    source = opener(path)
    if kind == _COMPRESSED:
        source = partial(_inflated, path, start)
    with source() as stream:
        stream.seek(8 if kind == _COMPRESSED else start)
        (flags,) = struct.unpack(order + "I", _small_element(stream, order)[:4])
        if flags & 0xFF in _NUMERIC_CLASSES:
            shape = np.frombuffer(_small_element(stream, order), order + "u4").tolist()
            name = _small_element(stream, order).decode("latin-1")
            count = 2 if flags & _COMPLEX_FLAG else 1
            found[name] = partial(_open_v5, path, source, stream.tell(), order, shape, count)
    return start + size


def _open_v5(
    path: Path, source: Opener, position: int, order: str, shape: Sequence[int], count: int
) -> Recording:
    """Open the array whose `count` parts, real and imaginary, begin at `position`."""
    parts = []
    with source() as stream:
        for _ in range(count):
            stream.seek(position)
            kind, size, position = _tag(stream, order)
            dtype = np.dtype(order + _V5_TYPES[kind])
            if size != math.prod(shape) * dtype.itemsize:
                raise FileError(path, f"is damaged: {size} bytes are no array of shape {shape}")
            parts.append((stream.tell(), dtype))
    return _recording(path, source, parts, shape)


def _tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """The type and size of the element whose data comes next, and where that element ends."""
    (word,) = struct.unpack(order + "I", stream.read(4))
    if word >> 16:  # Up to 4 bytes share 8 with their tag.
        return word & 0xFFFF, word >> 16, stream.tell() + 4
    (size,) = struct.unpack(order + "I", stream.read(4))
    return word, size, stream.tell() + size + -size % 8


def _small_element(stream: IO[bytes], order: str) -> bytes:
    _, size, end = _tag(stream, order)
    data = stream.read(min(size, _BLOCK))
    stream.seek(end)
    return data


def _recording(
    path: Path, source: Opener, parts: Sequence[tuple[int, np.dtype[Any]]], shape: Sequence[int]
) -> Recording:
    real, *imaginary = (
        from_stored_array(path, "mat", source, offset, dtype, shape, column_major=True)
        for offset, dtype in parts
    )
    if not imaginary:
        return real
    return replace(
        real, is_complex=True, chunks=lambda: map(joined, real.chunks(), imaginary[0].chunks())
    )


@contextmanager
def _inflated(path: Path, start: int) -> Iterator[Any]:
    with library_errors(path, "a MATLAB file"), path.open("rb") as file:
        file.seek(start)
        yield _Inflater(file)


class _Inflater:
    """The content of a zlib stream, as a file that seeks forward only."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._zlib = zlib.decompressobj()
        self._ahead = b""
        self._position = 0

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        while self._position < position and self.read(min(position - self._position, _BLOCK)):
            pass

    def read(self, size: int) -> bytes:
        """Reads past the padding that may follow, so that the last read meets the checksum."""
        content = io.BytesIO()
        content.write(self._ahead)
        while content.tell() < size + 16 and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(_BLOCK)
            if not content.write(self._zlib.decompress(packed, _BLOCK)) and not packed:
                break
        data, self._ahead = content.getvalue()[:size], content.getvalue()[size:]
        self._position += len(data)
        return data
