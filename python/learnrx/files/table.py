"""Samples in a text table, as oscilloscopes and spreadsheets export them."""

import csv
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from .recording import FileError, Recording, from_array, from_table
from .text import head_of, is_binary, number, open_text, plain, shown

_HEAD_LINES = 2000  # Titles, settings and headers end well within these.
_TYPICAL_LINES = 200
_BATCH_LINES = 20_000
_SEPARATORS = (";", "\t", "|", ",", " ")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_TIME = re.compile(r"(time|times|zeit|temps|tiempo|seconds?|timestamp|index|x-axis|t|in s)\b")
_IN_PHASE = re.compile(r"(i|re|real|in-?phase)(?![a-z])")
_QUADRATURE = re.compile(r"(q|im|imag|imaginary|quadrature)(?![a-z])")

_Line = tuple[int, str]  # Its number in the file, and its text.


@dataclass(frozen=True)
class _Layout:
    """How the rows of samples are written: `columns` of their `width` cells hold numbers."""

    separator: str
    decimal_comma: bool = False
    columns: tuple[int, ...] = ()
    width: int = 0

    def cells(self, line: str) -> list[str]:
        if '"' in line:
            cells = next(
                csv.reader([line.strip()], delimiter=self.separator, skipinitialspace=True)
            )
        else:
            cells = line.split(None if self.separator == " " else self.separator)
        return [cell.strip() for cell in cells]

    def value(self, cell: str) -> complex | None:
        cell = re.sub(r"\s*([+-])\s*", r"\1", cell.strip("'()[] "))
        if self.decimal_comma:
            return None if "." in cell else number(cell.replace(",", "."))
        return number(cell)

    def begins_with_number(self, line: str) -> bool:
        cells = self.cells(line)[self.columns[0] :]
        return bool(cells) and number(cells[0].strip("'()[] ").replace(",", ".")) is not None

    def row(self, line: str) -> list[complex]:
        """The values in a row of samples. `ValueError` says why it is not one."""
        cells = self.cells(line)
        if len(cells) <= self.columns[-1]:
            raise ValueError(f"is cut short, with {len(cells)} of {self.columns[-1] + 1} cells")
        if any(cells[self.width :]):
            raise ValueError(f"has more than the {self.width} cells of the other rows")
        values = []
        for cell in (cells[column] for column in self.columns):
            value = math.nan if cell.lower() in _MISSING else self.value(cell)
            if value is None:
                mark = "comma" if self.decimal_comma else "point"
                raise ValueError(f"holds {shown(cell)}, which is no number with a decimal {mark}")
            values.append(value)
        return values

    def is_row(self, line: str) -> bool:
        try:
            return not all(map(np.isnan, self.row(line))) or "nan" in line.lower()
        except ValueError:
            return False


def open_table(path: Path, decimal: str | None = None) -> Recording:
    """Read a table into memory, without its titles and its columns of time or sample numbers.

    Args:
        decimal: "point" or "comma", where the rows leave that open.
    """
    if is_binary(head_of(path)):
        raise FileError(path, "is not text: name its format with --format")
    try:
        with open_text(path) as file:
            lines = _filled(enumerate(map(plain, file), 1))
            head = list(islice(lines, _HEAD_LINES))
            layout = _layout(path, [text for _, text in head], decimal)
            first = _first_row(layout, [text for _, text in head])
            table = _values(path, layout, chain(head[first:], lines))
            names = _names(layout, [text for _, text in head[:first]])
    except csv.Error as error:
        raise FileError(path, f"is not a table: {error}") from None
    if table.shape[1] > len(table):  # A row for each channel.
        table, names = table.T, ()
    return _signals(path, table, names)


def is_ramp(column: Array) -> bool:
    """Whether values rise all along, as those of a time axis do and those of no signal."""
    if len(column) < 4 or column.imag.any():
        return False
    return bool(np.all(column.real[1:] >= column.real[:-1]) and column[-1].real > column[0].real)


def _filled(lines: Iterator[_Line]) -> Iterator[_Line]:
    """The lines that are neither blank nor comments."""
    for line in lines:
        text = line[1].lstrip(' \t\n,;"|')
        if text and (text[0] not in "#%" or text.startswith("#N/A")):
            yield line


def _layout(path: Path, head: Sequence[str], decimal: str | None) -> _Layout:
    """The reading under which most cells of the last lines in `head` are numbers."""
    typical = head[max(len(head) // 2, len(head) - _TYPICAL_LINES) :]
    readings = [
        _fitted(_Layout(separator, comma), typical)
        for separator in _SEPARATORS
        for comma in (False, True)
        if decimal in (None, "comma" if comma else "point")
    ]
    share, best = max(readings, key=lambda reading: reading[0])
    if not share:
        raise FileError(path, "holds no rows of numbers")
    if best.decimal_comma and any("," in line for line in typical):
        rival_share, rival = _fitted(_Layout(","), typical)
        if decimal is None and rival_share == share and _commas_separate(path, head, typical):
            return rival
    return best


def _fitted(layout: _Layout, lines: Sequence[str]) -> tuple[float, _Layout]:
    """The share of the characters that lie in numbers, and `layout` with their usual columns."""
    patterns: Counter[tuple[int, ...]] = Counter()
    in_numbers = in_all = width = 0
    for line in lines:
        cells = layout.cells(line)
        columns = tuple(at for at, cell in enumerate(cells) if layout.value(cell) is not None)
        in_numbers += sum(len(cells[column]) for column in columns)
        in_all += sum(map(len, cells))
        if columns:
            patterns[columns] += 1
    if not patterns:
        return 0.0, layout
    columns = patterns.most_common(1)[0][0]
    widths = sorted(len(layout.cells(line)) for line in lines)
    width = max(widths[len(widths) // 2], columns[-1] + 1)
    return in_numbers / in_all, replace(layout, columns=columns, width=width)


def _commas_separate(path: Path, head: Sequence[str], typical: Sequence[str]) -> bool:
    """Whether rows such as "12,5" hold two numbers rather than one."""
    rows = [line.strip().split(",") for line in typical]
    if any(len(row) != 2 or row[0] == "-0" or re.match(r"0\d|\d+[eE]", row[1]) for row in rows):
        return False
    headers = [line for line in head if not re.match(r"\s*[-+\d]", line)]
    if is_ramp(np.array([number(row[0]) or 0 for row in rows])) or "," in "".join(headers[-1:]):
        return True
    raise FileError(
        path,
        f"is ambiguous, as {shown(typical[0].strip())} can be one number or two: "
        "give --decimal comma for one, or --decimal point for two",
    )


def _first_row(layout: _Layout, head: Sequence[str]) -> int:
    """Where the samples begin. A faulty first row counts, so that it is reported."""
    first = next((at for at, line in enumerate(head) if layout.is_row(line)), 0)
    while first and layout.begins_with_number(head[first - 1]):
        first -= 1
    return first


def _names(layout: _Layout, titles: Sequence[str]) -> tuple[str, ...]:
    """The columns' names: from the last line that names them all, or the one above its units."""
    names: tuple[str, ...] = ()
    for line in reversed(titles[-2:]):
        cells = layout.cells(line) + [""] * layout.width
        found = tuple(cells[column] for column in layout.columns)
        are_units = len(set(names)) < len(names) or any(
            re.fullmatch(r"[(\[].*[)\]]|[mu]?(v|volts?)", name.lower()) for name in names
        )
        if all(found[1:]) and (are_units or not names):
            names = found
    return names


def _values(path: Path, layout: _Layout, lines: Iterator[_Line]) -> Array:
    batches = []
    footer: FileError | None = None  # Text after the samples is fine, until samples follow it.
    while batch := list(islice(lines, _BATCH_LINES)):
        if footer is None and (values := _plain_batch(layout, batch)) is not None:
            batches.append(values)
            continue
        rows = []
        for line_number, line in batch:
            try:
                rows.append(layout.row(line))
            except ValueError as error:
                footer = footer or FileError(path, f"line {line_number} {error}")
                if re.match(r'[\s",;]*[^\W\d]{2}', line) and not layout.begins_with_number(line):
                    continue
            if footer is not None:
                raise footer
        batches.append(np.array(rows, complex).reshape(-1, len(layout.columns)))
    table = np.concatenate(batches)
    return table if np.nan_to_num(table.imag).any() else table.real


def _plain_batch(layout: _Layout, batch: Sequence[_Line]) -> Array | None:
    """The values of rows that hold real numbers and nothing else, at the speed of NumPy."""
    text = "".join(line for _, line in batch)
    if layout.decimal_comma:
        if "." in text or layout.separator == ",":
            return None
        text = text.replace(",", ".")
    lines = text.replace(layout.separator + "\n", "\n").splitlines()
    separator = None if layout.separator == " " else layout.separator
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2)
    except (ValueError, Warning):
        return None
    whole = values.shape == (len(batch), len(layout.columns))
    return values if whole and layout.columns[-1] == values.shape[1] - 1 else None


def _signals(path: Path, table: Array, names: tuple[str, ...]) -> Recording:
    """The columns of `table` that are not time."""
    if table.shape[1] == 1:
        return replace(from_array(path, "csv", table), names=names)
    signals = []
    for at, column in enumerate(table.T):
        if is_ramp(column[::-1]):
            raise FileError(path, "has its rows in falling order of time: sort them")
        if not is_ramp(column) and not (names and _TIME.match(names[at].lower())):
            signals.append(at)
    if not signals:
        raise FileError(path, "holds times but no signal")
    names = tuple(names[at] for at in signals) if names else ()
    if len(names) == 2 and _is_iq(names[::-1]):
        signals, names = signals[::-1], names[::-1]
    return replace(
        from_table(path, "csv", table[:, signals], 0),
        names=names if all(names) and len(set(names)) == len(names) else (),
        likely_iq=_is_iq(names),
    )


def _is_iq(names: Sequence[str]) -> bool:
    if not names or len(names) % 2:
        return False
    patterns = [_IN_PHASE, _QUADRATURE] * (len(names) // 2)
    return all(pattern.match(name.lower()) for pattern, name in zip(patterns, names, strict=True))
