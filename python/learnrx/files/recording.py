"""A recording in any format: a table of samples that is read piece by piece."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..core.arrays import Array

CHUNK_VALUES = 1 << 17
MAX_CHANNELS = 256

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class FileError(ValueError):
    """A file is empty, cut, damaged or ambiguous. The message begins with its name."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(f"{path} {problem}")


class TooLong(FileError):
    """A file holds more than its reader can use, as was seen before reading it through."""


def check_count(path: Path, count: float, limit: float) -> None:
    if count > limit:
        raise TooLong(path, f"holds more than {limit:.0f} values")


@dataclass(frozen=True)
class Recording:
    """`length` rows of `channels` values, of which only a chunk is in memory at a time.

    Attributes:
        chunks: Reads from the start, and yields arrays of shape (rows, channels).
        names: The channels' names, where the file has them.
        likely_iq: Whether the file's conventions say that its real channels are pairs of I and Q.
        shapeless: Whether the file is a bare run of values, which may interleave channels.
        warnings: What is odd about the file, although it can be read.
        sample_rate: In Hz, where the file has it.
    """

    path: Path
    format: str
    length: int
    channels: int
    is_complex: bool
    chunks: Callable[[], Iterator[Array]]
    names: tuple[str, ...] = ()
    likely_iq: bool = False
    shapeless: bool = False
    warnings: tuple[str, ...] = ()
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        if self.length < 1 or self.channels < 1:
            raise FileError(self.path, "is empty: it holds no values")
        if self.channels > MAX_CHANNELS:
            raise FileError(self.path, f"has {self.channels} channels; the limit is {MAX_CHANNELS}")

    @property
    def labels(self) -> tuple[str, ...]:
        """What each channel is called: its name, or else its number from 0."""
        return self.names or tuple(map(str, range(self.channels)))

    def read(self, rows: int | None = None) -> Array:
        """The first `rows` rows, or all."""
        return Cursor(self).rows(0, self.length if rows is None else rows)

    def mapped(self, function: Callable[[Array], Array], **changes: Any) -> "Recording":
        """The recording with `function` applied to each chunk, and the attributes it `changes`."""
        return replace(self, chunks=lambda: map(function, self.chunks()), **changes)

    def select(self, wanted: Sequence[str]) -> "Recording":
        """Only the channels with these names or numbers, in that order."""
        known = {str(number): number for number in range(self.channels)}
        known |= {name.casefold(): number for number, name in enumerate(self.names)}
        for label in wanted:
            if label.casefold() not in known:
                raise FileError(
                    self.path, f"has no channel {label!r}: it has {listed(self.labels)}"
                )
        numbers = [known[label.casefold()] for label in wanted]
        return self.mapped(
            lambda chunk: chunk[:, numbers],
            channels=len(numbers),
            names=tuple(self.labels[number] for number in numbers),
            likely_iq=False,
            shapeless=False,
        )

    def paired(self) -> "Recording":
        """Each two real channels as one complex channel."""
        if self.is_complex or self.channels % 2:
            raise FileError(self.path, f"has {self.content()}, which cannot be pairs of I and Q")
        return self.mapped(
            lambda chunk: joined(chunk[:, ::2], chunk[:, 1::2]),
            channels=self.channels // 2,
            is_complex=True,
            names=(),
            likely_iq=False,
        )

    def regrouped(self, channels: int) -> "Recording":
        """The same run of values in rows of `channels`, without an incomplete last row."""
        if channels == self.channels:
            return self

        def chunks() -> Iterator[Array]:
            rest = None
            for chunk in self.chunks():
                run = chunk.ravel() if rest is None else np.concatenate([rest, chunk.ravel()])
                whole = len(run) - len(run) % channels
                rest = run[whole:] if whole < len(run) else None
                if whole:
                    yield run[:whole].reshape(-1, channels)

        length = self.length * self.channels // channels
        return replace(self, chunks=chunks, length=length, channels=channels, names=())

    def content(self) -> str:
        """Such as "2 real channels"."""
        kind = "complex" if self.is_complex else "real"
        return f"{self.channels} {kind} channel{'s' * (self.channels > 1)}"


class Cursor:
    """Reads any rows of a recording. Going forward is cheap; going back starts again."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._chunk: Array
        self._rewind()

    def rows(self, start: int, count: int) -> Array:
        """`count` rows from `start` on, or as many as there are."""
        if start < self._first:
            self._rewind()
        stop = min(start + count, self._recording.length)
        pieces = []
        while True:
            pieces.append(self._chunk[max(start - self._first, 0) : stop - self._first].copy())
            if stop <= self._first + len(self._chunk):
                return np.concatenate(pieces)
            self._first += len(self._chunk)
            self._chunk = next(self._chunks)

    def _rewind(self) -> None:
        self._chunks = self._recording.chunks()
        self._first, self._chunk = 0, next(self._chunks)


def from_table(path: Path, format: str, table: Any, time_axis: int) -> Recording:
    """The recording in a 2-D array, or in anything that is sliced like one."""
    length, channels = table.shape[time_axis], table.shape[1 - time_axis]

    def chunks() -> Iterator[Array]:
        step = chunk_rows(channels)
        for start in range(0, length, step):
            span = slice(start, start + step)
            yield table[:, span].T if time_axis else table[span]

    return Recording(path, format, length, channels, table.dtype.kind == "c", chunks)


def from_array(path: Path, format: str, array: Array) -> Recording:
    """The recording in an array, whose longer axis is time."""
    shape = table_shape(path, array.shape)
    return from_table(path, format, array.reshape(shape), int(shape[1] > shape[0]))


def from_stored_array(
    path: Path,
    format: str,
    source: Opener,
    offset: int,
    dtype: np.dtype[Any],
    shape: Sequence[int],
    column_major: bool,
) -> Recording:
    """The recording in an array that lies at `offset` in a stream. Its longer axis is time."""
    rows, columns = table_shape(path, shape)
    length, channels = max(rows, columns), min(rows, columns)
    step = chunk_rows(channels)

    def interleaved() -> Iterator[Array]:
        return read_rows(path, source, offset, dtype, length, channels, step)

    def channel_after_channel() -> Iterator[Array]:
        starts = (offset + number * length * dtype.itemsize for number in range(channels))
        planes = [read_rows(path, source, start, dtype, length, 1, step) for start in starts]
        return map(np.hstack, zip(*planes, strict=True))

    chunks = channel_after_channel if column_major == (rows >= columns) else interleaved
    return Recording(path, format, length, channels, dtype.kind == "c", chunks)


def read_rows(
    path: Path,
    source: Opener,
    offset: int,
    dtype: np.dtype[Any],
    length: int,
    channels: int,
    step: int,
) -> Iterator[Array]:
    """`length` rows, `step` at a time. They are read, as mapped pages would stay resident."""
    with source() as stream:
        stream.seek(offset)
        for start in range(0, length, step):
            size = min(step, length - start) * channels * dtype.itemsize
            data = stream.read(size)
            if len(data) < size:
                raise FileError(path, f"is cut short: it ends before its {length} samples do")
            yield np.frombuffer(data, dtype).reshape(-1, channels)


def table_shape(path: Path, shape: Sequence[int]) -> tuple[int, int]:
    """`shape` without its axes of length 1, filled up to two axes."""
    axes = [int(size) for size in shape if size != 1]
    if len(axes) > 2:
        raise FileError(path, f"holds an array of shape {tuple(shape)}: save samples × channels")
    rows, columns = [*axes, 1, 1][:2]
    return rows, columns


def opener(path: Path) -> Opener:
    return lambda: path.open("rb")


def chunk_rows(channels: int) -> int:
    return max(CHUNK_VALUES // max(channels, 1), 1)


def joined(real: Array, imaginary: Array) -> Array:
    """real + j·imaginary, without letting a NaN or Inf in one part raise a warning."""
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    with np.errstate(invalid="ignore"):
        values.real, values.imag = real, imaginary
    return values


def checked_file(path: str | Path) -> Path:
    """`path`, which must be a file that is not empty and can be read more than once."""
    path = Path(path).expanduser()
    if not path.exists():
        raise FileError(path, "does not exist")
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "a pipe or a device"
        raise FileError(path, f"is {kind}: give a file")
    if not path.stat().st_size:
        raise FileError(path, "is empty")
    return path


def choose(path: Path, kind: str, found: Sequence[str], wanted: str | None) -> str:
    """The one of several things in a file that is wanted, or the only one."""
    if not found:
        raise FileError(path, f"holds no {kind}")
    if wanted is None and len(found) > 1:
        remedy = f"choose one, as in {path}:{found[0]}"
        raise FileError(path, f"holds several {kind}, {listed(found)}: {remedy}")
    if wanted is not None and wanted not in found:
        raise FileError(path, f"holds no {wanted!r}: its {kind} are {listed(found)}")
    return found[0] if wanted is None else wanted


def stated_rate(value: Any) -> float | None:
    """A file's sample rate, unless it is no positive number, or the 1 that stands for unknown."""
    try:
        rate = float(value)
    except (TypeError, ValueError):
        return None
    return rate if 0 < rate < np.inf and rate != 1 else None


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


@contextmanager
def library_errors(path: Path, format: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into a `FileError`."""
    try:
        yield
    except (FileError, ImportError, PermissionError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise FileError(path, f"is cut short, damaged or not {format}: {cause}") from None
