"""How a text table is written: its separator, its decimal mark, and where its rows begin."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from .recording import FileError
from .text import number, shown

_TYPICAL_LINES = 200
_SEPARATORS = (";", "\t", "|", ",", " ")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_IN_PHASE = re.compile(r"(i|re|real|in-?phase)(?![a-z])", re.IGNORECASE)
_QUADRATURE = re.compile(r"(q|im|imag|imaginary|quadrature)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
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
        if re.fullmatch(r"\([\d.,]+\)", cell):  # An accountant's negative number.
            return None
        cell = re.sub(r"\s*([+-])\s*", r"\1", cell.strip("'()[] "))
        if self.decimal_comma:
            return None if "." in cell else number(cell.replace(",", "."))
        return number(cell)

    def resembles_row(self, line: str) -> bool:
        """Whether a line is meant as samples, be it faulty, rather than as a title."""
        cells = self.cells(line)[self.columns[0] : self.columns[-1] + 1] or [""]
        if number(cells[0].strip("'()[] ").replace(",", ".")) is not None:
            return not _IN_PHASE.fullmatch(cells[0])  # A heading "i" is no imaginary unit.
        spoilt = re.fullmatch(r"#.*[!?]|[-+]?\d.*|.*\s[-+]?\d\S*", cells[0])
        return bool(spoilt) and len(cells) > 1 and self.value(cells[-1]) is not None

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


def find_layout(path: Path, head: Sequence[str], decimal: str | None) -> Layout:
    """The reading under which most cells of the last lines in `head` are numbers."""
    typical = head[max(len(head) // 2, len(head) - _TYPICAL_LINES) :]
    separators = _SEPARATORS[:1] if all(";" in line for line in typical) else _SEPARATORS
    readings = [
        _fitted(Layout(separator, comma), typical)
        for separator in separators
        for comma in (False, True)
        if decimal in (None, "comma" if comma else "point")
    ]
    share, best = max(readings, key=lambda reading: reading[0])
    if not share:
        raise FileError(path, "holds no rows of numbers")
    if best.decimal_comma and any("," in line for line in typical):
        rival_share, rival = _fitted(Layout(","), typical)
        if decimal is None and rival_share == share and _commas_separate(path, head, typical):
            return rival
    return best


def _fitted(layout: Layout, lines: Sequence[str]) -> tuple[float, Layout]:
    """The share of the characters that lie in numbers, and `layout` with their usual columns."""
    numbers: Counter[int] = Counter()
    in_numbers = in_all = 0
    for line in lines:
        cells = layout.cells(line)
        found = [at for at, cell in enumerate(cells) if layout.value(cell) is not None]
        in_numbers += sum(len(cells[at]) for at in found)
        in_all += sum(map(len, cells))
        numbers.update(found)
    if not numbers:
        return 0.0, layout
    least = max(numbers.values()) / 4
    columns = tuple(sorted(at for at, count in numbers.items() if count > least))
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


def first_row(path: Path, layout: Layout, head: Sequence[str]) -> int:
    """Where the samples begin. A faulty first row counts, so that it is reported."""
    first = next((at for at, line in enumerate(head) if layout.is_row(line)), 0)
    while first and layout.resembles_row(head[first - 1]):
        first -= 1
    cells = layout.cells(head[0])
    counting = [str(at) for at in range(len(cells))]  # How pandas heads columns without names.
    if first == 0 and len(cells) > 1 and cells == ["", *counting[:-1]]:
        return 1
    if cells == counting and len(head) > 1 and all("." in line for line in head[1:]):
        if len(cells) == 1:
            raise FileError(path, "begins with 0, a header or a sample: delete it, or write 0.0")
        return 1
    return first


def column_names(layout: Layout, titles: Sequence[str]) -> tuple[str, ...]:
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


def iq_names(names: Sequence[str]) -> list[str]:
    """Those among the names of columns that stand for an I or a Q."""
    return [name for name in names if _IN_PHASE.match(name) or _QUADRATURE.match(name)]


def iq_order(names: Sequence[str]) -> list[int]:
    """The columns in the order I, Q, I, Q, ..., if their names make pairs of them all."""
    i, q = (
        [at for at, name in enumerate(names) if pattern.match(name)]
        for pattern in (_IN_PHASE, _QUADRATURE)
    )
    if not 2 * len(i) == 2 * len(q) == len(names):
        return []
    return [at for pair in zip(i, q, strict=True) for at in pair]


def is_ramp(column: Array) -> bool:
    """Whether values rise all along, as those of a time axis do and those of no signal."""
    column = column[~np.isnan(column)]
    if len(column) < 4 or column.imag.any():
        return False
    return bool(np.all(column.real[1:] >= column.real[:-1]) and column[-1].real > column[0].real)
