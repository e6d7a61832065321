"""Streaming the numeric arrays of MATLAB files up to version 7, which SciPy only loads whole."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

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
_STRUCT_CLASS = 2
_COMPLEX_FLAG = 0x800
_BLOCK = 1 << 16
_LONGEST_NAMES = 1 << 22  # Bytes for those of a struct's fields.


class Variable(NamedTuple):
    """A numeric array of `size` values. A field of a struct is called "struct.field"."""

    name: str
    size: int
    open: Callable[[], Recording]


def variables(path: Path, version: int) -> Iterator[Variable]:
    """The numeric arrays. All else is stepped over unread. `version` is 0 for version 4."""
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_V5_HEADER).endswith(b"IM") else ">"
        position = _V5_HEADER if version else 0
        while position < size:
            file.seek(position)
            position, found = _next_v5(path, file, order) if version else _next_v4(path, file)
            if position > size:
                raise FileError(path, f"is cut short: {position - size} bytes are missing")
            yield from found


def _next_v4(path: Path, file: IO[bytes]) -> tuple[int, Iterable[Variable]]:
    """Where the variable at the file's position ends, and the numeric arrays in it."""
    header = file.read(20)
    order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
    code, rows, columns, is_complex, name_size = struct.unpack(order + "5I", header)
    name = file.read(min(name_size, _BLOCK)).rstrip(b"\0").decode("latin-1")
    dtype = np.dtype(order + _V4_TYPES[code // 10 % 10])
    start, size = file.tell(), rows * columns * dtype.itemsize
    parts = [(start, dtype), (start + size, dtype)][: 2 if is_complex else 1]
    open_array = partial(_recording, path, opener(path), parts, (rows, columns))
    is_numeric = code % 10 == 0  # Neither text nor sparse.
    return start + size * len(parts), [Variable(name, rows * columns, open_array)] * is_numeric


def _next_v5(path: Path, file: IO[bytes], order: str) -> tuple[int, Iterable[Variable]]:
    """As `_next_v4`, for versions 5 to 7."""
    kind, size = struct.unpack(order + "2I", file.read(8))
    start = file.tell()
    source = partial(_inflated, path, start) if kind == _COMPRESSED else opener(path)

    def found() -> Iterator[Variable]:
        with source() as stream:
            stream.seek(8 if kind == _COMPRESSED else start)
            yield from _arrays_v5(path, source, stream, order)

    return start + size, found()


def _arrays_v5(
    path: Path, source: Opener, stream: IO[bytes], order: str, field: str = ""
) -> Iterator[Variable]:
    """The array at the stream's position if it is numeric, or those in it if it is one struct."""
    (flags,) = struct.unpack(order + "I", _small_element(stream, order)[:4])
    kind = flags & 0xFF
    if kind not in (*_NUMERIC_CLASSES, _STRUCT_CLASS):
        return
    shape = np.frombuffer(_small_element(stream, order), order + "u4").tolist()
    name = field + _small_element(stream, order).decode("latin-1")
    if not name:  # MATLAB keeps the content of its strings, tables and other objects here.
        return
    if kind != _STRUCT_CLASS:
        count = 2 if flags & _COMPLEX_FLAG else 1
        open_array = partial(_open_v5, path, source, stream.tell(), order, shape, count)
        yield Variable(name, math.prod(shape), open_array)
    elif math.prod(shape) == 1:
        (width,) = struct.unpack(order + "I", _small_element(stream, order))
        names, end = _small_element(stream, order), stream.tell()
        for at in range(0, len(names), width or 1):
            stream.seek(end)
            _, size, end = _tag(stream, order)
            inner = names[at : at + width].partition(b"\0")[0].decode("latin-1")
            if size:
                yield from _arrays_v5(path, source, stream, order, f"{name}.{inner}")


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
    data = stream.read(min(size, _LONGEST_NAMES))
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
