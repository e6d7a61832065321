"""Preambles and truth: symbol indices, or the constellation points that they stand for."""

import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, power
from ..core.constellation import Constellation
from ..core.frame import MAX_USERS
from .formats import container_of, file_and_part, open_recording
from .literals import is_literal, literal_symbols
from .raw import datatype_of
from .recording import FileError, Recording, TooLong, check_count, checked_file, from_table
from .table_layout import iq_names, iq_order
from .text import decoded, head_of, is_binary, is_text, open_text
from .typed import Typed, fewest_numbers, parse_numbers, spread_digits

SPELLINGS = ("indices", "points")
_TOLERANCE = 0.02  # Of the least distance between points: enough for two written decimals.
_EXAMINED_ROWS = 1 << 18
_MAX_TEXT_BYTES = 1 << 27  # Of a file of limited length: a million complex points in UTF-16.
_MAX_BYTES_A_NUMBER = 64
_NUMBERS_IN_TITLES = 10_000

_Reading = Callable[[Array], Array]  # Values to indices, with -1 where a value is no symbol.


class _Limit(NamedTuple):
    length: float
    users: int

    @property
    def symbols(self) -> float:
        return self.length * self.users

    def check(self, symbols: Recording) -> None:
        if symbols.channels > 1 and not symbols.shapeless:
            check_count(symbols.path, symbols.length, self.length)
        else:
            check_count(symbols.path, symbols.length * symbols.channels, self.symbols)


def open_symbols(
    name: str | Path,
    constellation: Constellation,
    users: int | None,
    spelling: str | None = None,
    max_length: float = math.inf,
) -> Recording:
    """Open and check a file of symbols. Its chunks are uint8 indices, with a column a user.

    Args:
        name: Raw bytes, text, or an array in any format that a recording may have. In place of a
            file's name, the bits themselves: 0x1ACF or 0b0110.
        constellation: What the symbols belong to.
        users: With None, the file's shape tells. A bare run of symbols then has one column.
        spelling: "indices" or "points", for a file whose values could be either.
        max_length: More symbols per user than these raise `TooLong`, before they are read through.
    """
    limit = _Limit(max_length, users or MAX_USERS)
    if is_literal(name):
        limit.check(symbols := literal_symbols(str(name), constellation))
        return symbols if users is None else for_users(symbols, users)
    if re.fullmatch(r"[\da-fA-F ]{4,}", str(name)) and not os.path.lexists(name):
        raise FileError(Path(name), "does not exist: to type the bits, begin with 0x or 0b")
    path = checked_file(file_and_part(name)[0])
    format = container_of(path) or datatype_of(path.suffix[1:])
    if format == "csv" or (format in (None, "ru8") and _is_typed(path, constellation, format)):
        symbols = _from_text(path, constellation, users, spelling, limit)
    else:
        values = open_recording(name, format or "ru8", max_values=2 * limit.symbols)  # I and Q.
        if values.format == "ru8":
            if spelling != "indices":
                _refuse_wide_integers(path)
            spelling = "indices"
        symbols = _as_indices(values, constellation, spelling, limit)
    return symbols if users is None else for_users(symbols, users)


def read_points(name: str | Path, max_length: int) -> Array:
    """A preamble's own points, complex and with a column a user. Two real columns are I and Q."""
    values = open_recording(name, max_values=2 * MAX_USERS * max_length)
    check_count(values.path, values.length, max_length)
    if not values.is_complex and values.channels == 2:
        values = values.paired()
    points = values.read().astype(complex)
    if not np.isfinite(points).all():
        raise FileError(values.path, "holds values that are NaN or infinite, which are no points")
    return points


def for_users(symbols: Recording, users: int) -> Recording:
    if symbols.channels not in (1, users) and not symbols.shapeless:
        remedy = "give --detector deepsic" if users == 1 else "check --users"
        raise FileError(
            symbols.path, f"holds the symbols of {symbols.channels} users, not {users}: {remedy}"
        )
    count = symbols.length * symbols.channels
    if count % users:
        raise FileError(symbols.path, f"holds {count} symbols, which {users} users cannot share")
    return symbols.regrouped(users)


def _is_typed(path: Path, constellation: Constellation, format: str | None) -> bool:
    """Whether a file is text. A .u8 file is only if its bytes cannot be indices."""
    head = head_of(path)
    return is_text(head) and (format is None or max(head) >= constellation.order)


def _refuse_wide_integers(path: Path) -> None:
    """NumPy's `tofile` writes 8 bytes an index unless told. Their zeros would pass for symbols."""
    head = np.frombuffer(head_of(path), np.uint8)
    for width in (8, 4):
        if len(head) >= 32 * width and len(head) % width == 0:
            rows = head.reshape(-1, width)
            if np.ptp(rows[:, 0]) and not rows[:, 1:].any():
                raise FileError(
                    path,
                    f"seems to hold {8 * width}-bit integers, not a byte per symbol: save them as "
                    "uint8 or in .npy. If those zeros are symbols, give --symbols indices",
                )


def _from_text(
    path: Path, constellation: Constellation, users: int | None, spelling: str | None, limit: _Limit
) -> Recording:
    if is_binary(head_of(path)):
        raise FileError(path, "is not text: if it holds a byte per symbol, name it .u8")
    may_be_packed = bool(constellation.order <= 10 and np.abs(constellation.points).max() < 1000)
    if limit.symbols < math.inf:
        _check_text_length(path, limit.symbols * (1 + constellation.is_complex), may_be_packed)
    text = decoded(path.read_bytes())
    if may_be_packed:
        text = spread_digits(text)

    def read(decimal_comma: bool) -> Recording:
        try:
            typed = parse_numbers(text, decimal_comma)
        except ValueError as error:
            raise FileError(path, str(error)) from None
        table, lines = _arranged(typed, constellation, users)
        recording = replace(from_table(path, "text", table, 0), shapeless=True)
        return _as_indices(recording, constellation, spelling, limit, lines)

    commas_are_decimal = "," in text and not re.search(r",(?!0+\"?[ \t]*$)", text, re.MULTILINE)
    try:
        return read(commas_are_decimal)
    except FileError as error:
        if "," not in text:
            raise
        try:
            return read(not commas_are_decimal)
        except TooLong:
            raise
        except FileError:
            raise error from None


def _check_text_length(path: Path, max_numbers: float, may_be_packed: bool) -> None:
    """Count numbers from below, which is far quicker than parsing them, and stop at the limit."""
    if path.stat().st_size > _MAX_TEXT_BYTES:
        check_count(path, path.stat().st_size / _MAX_BYTES_A_NUMBER, max_numbers)
        raise FileError(path, "is too large for a preamble in text: save it as .u8 or .npy")
    count = 0
    with open_text(path) as file:
        while block := file.read(1 << 18):
            count += fewest_numbers(block, may_be_packed)
            check_count(path, count - _NUMBERS_IN_TITLES, max_numbers)


def _arranged(typed: Typed, constellation: Constellation, users: int | None) -> tuple[Array, Array]:
    """The values and their lines, with time running down and without a column of row numbers."""
    both = np.stack([typed.values, typed.lines]).reshape(2, -1, typed.width or 1)
    _, rows, columns = both.shape
    if rows > max(constellation.order, 3) and columns > 1:
        both = both[:, :, ~(np.diff(both[0], axis=0) == 1).all(axis=0)]
    if rows < columns and rows == (users or min(rows, MAX_USERS)):  # A line for each user.
        both = both.transpose(0, 2, 1)
    elif columns > min(rows, 2 * MAX_USERS):
        both = both.reshape(2, -1, 1)
    if len(order := iq_order(iq_names(typed.header))) == both.shape[2]:
        both = both[:, :, order]
    return both[0], both[1].real.astype(int)


def _as_indices(
    values: Recording,
    constellation: Constellation,
    spelling: str | None,
    limit: _Limit,
    lines: Array | None = None,
) -> Recording:
    head = values.read(_EXAMINED_ROWS)
    reading = _choose_reading(values.path, head, constellation, spelling)
    may_be_iq = constellation.is_complex and not values.is_complex and values.channels % 2 == 0
    if may_be_iq and spelling != "indices" and (reading(head) < 0).any():
        pairs = values.paired().read(_EXAMINED_ROWS)
        as_points = _point_reading(pairs, constellation)
        if (as_points(pairs) >= 0).all():
            values, reading, lines = values.paired(), as_points, None
    limit.check(values)

    def chunks() -> Iterator[Array]:
        done = 0
        for chunk in values.chunks():
            indices = reading(chunk)
            if indices.min() < 0:
                at = int(np.argmax(indices < 0))
                place = f"symbol {done + at + 1}"
                place += "" if lines is None else f", line {lines.flat[done + at]}"
                raise _outside(values.path, chunk.flat[at], place, head, constellation)
            done += chunk.size
            yield indices.astype(np.uint8)

    for _ in chunks():  # A fault is reported now, not after the work that comes before it.
        pass
    return replace(values, chunks=chunks, is_complex=False)


def _choose_reading(
    path: Path, values: Array, constellation: Constellation, spelling: str | None
) -> _Reading:
    """The reading that `spelling` names, or the one under which more values are symbols."""

    def as_indices(chunk: Array) -> Array:
        valid = (chunk.real >= 0) & (chunk.real <= constellation.order - 1)
        if chunk.dtype.kind in "fc":
            valid &= chunk == np.floor(chunk.real)
        return np.where(valid, np.where(valid, chunk.real, 0).astype(np.int16), np.int16(-1))

    if spelling == "indices":
        return as_indices
    as_points = _point_reading(values, constellation)
    if spelling == "points":
        return as_points
    indices, points = as_indices(values), as_points(values)
    if indices.min() >= 0 and points.min() >= 0 and (indices != points).any():
        raise FileError(
            path,
            "is ambiguous, as its values are both indices and points of the constellation: "
            "give --symbols indices or --symbols points",
        )
    return as_points if np.sum(points >= 0) > np.sum(indices >= 0) else as_indices


def _point_reading(values: Array, constellation: Constellation) -> _Reading:
    """Read points. They may have another scale, such as ±1, ±3 for "pam4", if all occur."""
    points = constellation.points
    distances = np.abs(points[:, None] - points)
    tolerance = _TOLERANCE * distances[distances > 0].min()

    def at_scale(scale: float) -> _Reading:
        def reading(chunk: Array) -> Array:
            distinct, where = np.unique(chunk, return_inverse=True)
            found = np.full(len(distinct), -1, np.int16)
            with np.errstate(all="ignore"):
                for index, point in enumerate(points):
                    found[power(distinct * scale - point) <= tolerance**2] = index
            return found[where].reshape(chunk.shape)

        return reading

    with np.errstate(all="ignore"):
        scaled = at_scale(np.abs(points).max() / np.abs(values.astype(complex)).max())
    could_be_indices = not values.imag.any() and values.real.min() >= 0
    if not could_be_indices and np.array_equal(np.unique(scaled(values)), range(len(points))):
        return scaled
    return at_scale(1.0)


def _outside(
    path: Path, value: complex, place: str, head: Array, constellation: Constellation
) -> FileError:
    order = constellation.order
    points = ", ".join(map(_written, constellation.points[:4])) + ", ..." * (order > 4)
    from_one = np.array_equal(np.unique(head), np.arange(1, order + 1))
    return FileError(
        path,
        f"holds {_written(value)} ({place}), which is outside the constellation: symbols are "
        f"indices from 0 to {order - 1}, or the points {points}"
        + "; these count from 1, so subtract 1" * from_one
        + "; for a preamble with points of its own, give --own-points" * bool(value.imag),
    )


def _written(value: complex) -> str:
    value = complex(value)
    return f"{value:.4g}" if value.imag else f"{value.real:.6g}"
