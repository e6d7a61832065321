"""Lists of numbers as people type them, or paste them from Python and MATLAB."""

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.constellation import Constellation
from .text import COMMENT, number, plain, shown

_CODE = re.compile(
    r"^[ \t]*[A-Za-z_][\w \t\[\]]*[=:]"  # An assignment or a label.
    r"|\b(?:np\.|numpy\.)?(?:array|u?int\d+|float\d+|complex\d+)(?=\()"
    r"|,?[ \t]*\b(?:dtype=[\w.'\"]+|shape=\([\d, ]*\))"
    r"|(?<=[\d,ij])[ \t]*(?:\.\.\.|\\)[ \t]*$"  # A line that goes on.
    r"|(?<=\])\.?'"  # MATLAB's transpose.
    r"|\A,0(?:,\d+)*$",  # The header that pandas gives to columns without names.
    re.MULTILINE,
)
_SPACED_SIGN = re.compile(r"(?<=[\d.])[ \t]+([+-])[ \t]+|(?<=[\d.][+-])[ \t]+")
_ROW_END = re.compile(r"\][\s,;]*\[|\}[\s,;]*\{")
_WRAPPING = str.maketrans(dict.fromkeys("[](){}\"'", " "))
_GAP = re.compile(r"[^\s,;][ \t]*[,;][ \t]*[,;][ \t,;]*[^\s,;]")
_INDENTED = re.compile(r"^[ \t]*[,;][ \t,;]*[-+\d]", re.MULTILINE)  # By an empty cell.
# Such as (1), (0.5) or (1,00), but not x(1), (0) or the pair (1,1).
_DEBIT = re.compile(r"(?<!\w)\([ \t]*(?=[\d.,]*[1-9])(\d+,(?:0|\d\d+)|[\d.]+)[ \t]*\)")
_NUMBER = re.compile(r"\d[\w.]*(?:(?<=[eE])[+-]\d+)?")
_ENCLOSED = re.compile(r"\([^()\n]*\)")


class Typed(NamedTuple):
    """The numbers in a text, the line of each, their rows' width if it is one, and the header."""

    values: Array
    lines: Array
    width: int | None
    header: list[str]


def parse_numbers(text: str, decimal_comma: bool = False) -> Typed:
    """Read numbers that commas, semicolons, spaces or lines part. `ValueError` names a fault."""
    written = COMMENT.sub("", plain(text))
    text = _CODE.sub(" ", written)
    if text.count("[") != text.count("]"):
        raise ValueError("is cut short: its brackets are not closed")
    text = _SPACED_SIGN.sub(lambda match: match[1] or "", text)
    if decimal_comma:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    rows = _rows(text)
    header: list[str] = []
    while rows and _is_title(rows[0]):
        header = [word.text for word in rows.pop(0)]
    rows = _with_parts_joined(_without_remarks(rows, header))
    words = [word for row in rows for word in row]
    if not words:
        raise ValueError("is empty of numbers")
    _refuse_debits(written, words[0].line)
    values = {text: _value(text) for text in {word.text for word in words}}
    for word in words:
        if values[word.text] is None:
            hint = ": NumPy left values out when it printed them" if word.text == "..." else ""
            raise ValueError(f"line {word.line} holds {shown(word.text)}, which is no number{hint}")
    array = np.array([values[word.text] for word in words])
    widths = {len(row) for row in rows}
    return Typed(
        array if array.imag.any() else array.real,
        np.array([word.line for word in words]),
        widths.pop() if len(widths) == 1 else None,
        header,
    )


def spread_digits(text: str) -> str:
    """`text` with a space after each digit, if it is made of runs such as "01101001"."""
    return re.sub(r"\d", r"\g<0> ", text) if _is_packed(text) else text


def fewest_numbers(text: str, may_be_packed: bool) -> int:
    """A quick lower bound on the numbers in a piece of text, less those that count its rows."""
    if may_be_packed and _is_packed(text):
        return len("".join(text.split()))
    text = COMMENT.sub("", text)
    if not re.search(r",\d+,", text):  # Commas may be decimal.
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    numbers, lines = len(_NUMBER.findall(text)), len(re.findall(r"\d.*", text))
    return max(numbers - lines, lines)


def _is_packed(text: str) -> bool:
    runs = plain(text).split()
    return bool(runs) and all(run.isdecimal() for run in runs) and len(runs[0]) >= 4


def parse_constellation(text: str) -> Constellation:
    """A constellation from its name, or from points such as "-1,1" or "1+1i, 1-1i, ..."."""
    text = text.strip().strip("\"'")
    if re.fullmatch(r"[\w\s-]*[a-zA-Z]{3}[\w\s-]*", text):
        return Constellation(text)
    try:
        points = parse_numbers(text, decimal_comma=";" in text).values
    except ValueError as error:
        raise ValueError(f"--constellation {str(error).removeprefix('line 1 ')}") from None
    return Constellation(points)


class _Word(NamedTuple):
    text: str
    line: int
    after_space: bool  # Whether nothing but space parts it from the word before.


def _rows(text: str) -> list[list[_Word]]:
    """The words of each row: a line, or else what inner brackets or MATLAB's semicolons enclose."""
    nested = bool(re.search(r"\[\s*\[|\{\s*\{", text))
    if nested:
        text = _ROW_END.sub(lambda match: "\0" + "\n" * match[0].count("\n"), text)
    elif text.count("[") == 1:
        text = text.replace(";", "\0")
    all_indented = 2 * len(_INDENTED.findall(text)) > len(re.findall(r"\d.*", text))
    rows: list[list[_Word]] = [[]]
    for line_number, line in enumerate(text.translate(_WRAPPING).split("\n"), 1):
        if _GAP.search(line) or (_INDENTED.match(line) and not all_indented):
            raise ValueError(f"line {line_number} has an empty place where a number belongs")
        for count, part in enumerate(line.split("\0")):
            if count or not nested:
                rows.append([])
            for field in re.split("[,;|]", part):
                rows[-1] += [
                    _Word(word, line_number, at > 0) for at, word in enumerate(field.split())
                ]
    return [row for row in rows if row]


def _refuse_debits(text: str, first_line: int) -> None:
    """Spreadsheets write -1 as (1). It means +1 only if zeros or signed numbers look so too."""
    body = text.split("\n", first_line - 1)[-1]
    if debit := _DEBIT.search(body):
        others = _CODE.sub(" ", _DEBIT.sub(" ", body))
        if re.search(r"\d", _ENCLOSED.sub(" ", others)) or not re.search(r"\d", others):
            line = first_line + body.count("\n", 0, debit.start())
            raise ValueError(
                f"line {line} holds {shown(debit[0])}, which may mean -{debit[1]}, as in a "
                "spreadsheet: write it with a sign and without parentheses"
            )


def _is_title(row: list[_Word]) -> bool:
    """Whether a row is words rather than numbers with a slip of the finger among them."""
    texts = [word.text for word in row]
    if all(_value(text) is not None for text in texts):
        return False
    if not any(character.isdigit() for text in texts for character in text):
        return True
    ends_in_numbers = all(_value(text) is not None for text in texts[-2:])
    return bool(re.match(r"[^\W\d]{2}", texts[0])) and not ends_in_numbers


def _without_remarks(rows: list[list[_Word]], header: list[str]) -> list[list[_Word]]:
    """Drop the words that follow the numbers, if a header gives them a column of their own."""
    if len(header) < 2 or not rows:
        return rows
    width = len(list(takewhile(lambda word: _value(word.text) is not None, rows[0])))

    def has_that_width(row: list[_Word]) -> bool:
        if len(row) <= width:
            return len(row) == width
        first = row[width]
        return first.text.isalpha() and len(first.text) > 1 and _value(first.text) is None

    if 0 < width < len(header) and all(map(has_that_width, rows)):
        return [row[:width] for row in rows]
    return rows


def _with_parts_joined(rows: list[list[_Word]]) -> list[list[_Word]]:
    """Join the parts of "1. -2.j", as NumPy prints it, unless some real number stands alone."""
    joined: list[list[_Word]] = []
    for row in rows:
        joined.append([])
        words = iter(row)
        for word in words:
            if not re.search("[ijIJ]", word.text):
                part = next(words, None)
                if not (part and part.after_space and re.fullmatch(r"[+-].*[ijIJ]", part.text)):
                    return rows
                word = word._replace(text=word.text + part.text)
            joined[-1].append(word)
    return joined


def _value(word: str) -> complex | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,2}", word):
        return complex(int(word, 16))
    return number({"true": "1", "false": "0"}.get(word.lower(), word))
