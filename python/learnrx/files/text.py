"""Text as editors and spreadsheets save it, and numbers as people write them."""

import codecs
import io
import math
import re
import unicodedata
from pathlib import Path
from typing import IO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A comment or a Markdown fence, but not a spreadsheet's #N/A or #VALUE!.
COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|%|//|```).*")
_HEAD = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {"\u221e": "inf"}
)
_MAGNITUDE = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_IMAGINARY = rf"(?:{_MAGNITUDE}\*?[ijIJ]|[ij]\*?{_MAGNITUDE}|[ij])"
_COMPLEX = re.compile(rf"(?:([+-]?{_MAGNITUDE})(?=[+-]))?([+-]{{0,2}})({_IMAGINARY})")


def encoding_of(head: bytes) -> str:
    """The encoding of a text that begins with `head`.

    Numbers are the same in UTF-8 and in every code page, so those need not be told apart.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if 0 not in head[low::2] and head[high::2].count(0) > 0.4 * len(head):
            return encoding
    return "utf-8"


def decoded(data: bytes) -> str:
    """`data` as text whose lines end in LF."""
    return io.TextIOWrapper(io.BytesIO(data), encoding_of(data[:_HEAD]), "replace").read()


def open_text(path: Path) -> IO[str]:
    return path.open(encoding=encoding_of(head_of(path)), errors="replace")


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def is_binary(head: bytes) -> bool:
    """Whether a file that begins with `head` cannot be text."""
    text = decoded(head)
    return text.count("\ufffd") > len(text) / 8 + 4 or bool(_CONTROL.search(text))


def is_text(head: bytes) -> bool:
    """Whether a file that begins with `head` is text with a number in it."""
    return not is_binary(head) and bool(re.search(r"[\dij]", decoded(head)))


def plain(text: str) -> str:
    """`text` with ASCII in place of typographic dashes, spaces, quotes and digits."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def number(word: str) -> complex | None:
    """The value of a word such as "-1", "2.5e-3", "1-2i" or "-j0.5", or None."""
    if "_" in word:  # Python would skip it.
        return None
    try:
        return complex(float(word))
    except ValueError:
        match = _COMPLEX.fullmatch(word)
    if match is None:
        return None
    size = float(match[3].strip("ijIJ*") or 1)
    return complex(float(match[1] or 0), math.copysign(size, (-1) ** match[2].count("-")))


def shown(word: str) -> str:
    """`word` as it is quoted in a message."""
    return repr(word if len(word) <= 24 else word[:24] + "...")
