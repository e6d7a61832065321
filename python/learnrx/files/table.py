"""Samples in a text table, as oscilloscopes and spreadsheets export them."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from .recording import FileError, Recording, from_table
from .table_layout import Layout, column_names, find_layout, first_row, iq_order, is_ramp
from .table_time import rate_of
from .text import COMMENT, head_of, is_binary, open_text, plain

_HEAD_LINES = 2000  # Titles, settings and headers end well within these.
_BATCH_LINES = 20_000
_TIME = re.compile(r"(time|times|zeit|temps|tiempo|seconds?|timestamp|index|x-axis|t|in s)\b")

_Line = tuple[int, str]  # Its number in the file, and its text.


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
            layout = find_layout(path, [text for _, text in head], decimal)
            first = first_row(path, layout, [text for _, text in head])
            table = _values(path, layout, chain(head[first:], lines))
            titles = [text for _, text in head[:first]]
            names = column_names(layout, titles)
    except csv.Error as error:
        raise FileError(path, f"is not a table: {error}") from None
    if table.shape[1] > len(table):  # A row for each channel.
        return _signals(path, table.T, ())
    return replace(_signals(path, table, names), sample_rate=rate_of(table, layout, titles))


def _filled(lines: Iterator[_Line]) -> Iterator[_Line]:
    """The lines that are neither blank nor comments."""
    for line in lines:
        text = line[1].lstrip(' \t\n,;"|')
        if text and not COMMENT.match(text):
            yield line


def _values(path: Path, layout: Layout, lines: Iterator[_Line]) -> Array:
    batches = [np.empty((0, len(layout.columns)))]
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
                if re.match(r'[\s",;]*[^\W\d]{2}', line) and not layout.resembles_row(line):
                    continue
            if footer is not None:
                raise footer
        batches.append(np.array(rows, complex).reshape(-1, len(layout.columns)))
    table = np.concatenate(batches)
    return table if np.nan_to_num(table.imag).any() else table.real


def _plain_batch(layout: Layout, batch: Sequence[_Line]) -> Array | None:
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
    signals = []
    for at, column in enumerate(table.T):
        if is_ramp(column[::-1]):
            raise FileError(path, "has its rows in falling order of time: sort them")
        named_time = len(names) > 1 and _TIME.match(names[at].lower())
        if not is_ramp(column) and not named_time:
            signals.append(at)
        if _groups_thousands(column):
            raise FileError(path, "mixes values like 987 and 1,234: save it without digit grouping")
    if not signals:
        raise FileError(path, "has a column of times, but no column of plain numbers beside it")
    names = tuple(names[at] for at in signals) if names else ()
    if order := iq_order(names):
        signals, names = [signals[at] for at in order], tuple(names[at] for at in order)
    return replace(
        from_table(path, "csv", table[:, signals], 0),
        names=names if all(names) and len(set(names)) == len(names) else (),
        likely_iq=bool(order),
    )


def _groups_thousands(column: Array) -> bool:
    """Whether counts such as 1,234 have been read as fractions, far below their neighbours."""
    sizes = np.abs(column[np.isfinite(column)])
    fractions, hundreds = sizes[sizes % 1 != 0], sizes[(sizes >= 500) & (sizes < 1000)]
    if not len(fractions) or not len(hundreds) or column.imag.any():
        return False
    return bool(fractions.min() > 1 and fractions.max() < 100 and np.all(hundreds % 1 == 0))
