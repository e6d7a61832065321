"""What the bytes of a raw file suggest about their own type."""

from pathlib import Path

import numpy as np

from ..core.arrays import Array
from .raw import component_of

_EXAMINED_BYTES = 1 << 18
_FLOATS = ("rf32_le", "rf32_be", "rf64_le", "rf64_be")
_INTEGERS = (
    ("ri8", "ru8"),
    ("ri16_le", "ri16_be", "ru16_le", "ru16_be"),
    ("ri32_le", "ri32_be", "ru32_le", "ru32_be"),
)
# Other bytes, read as floats, have random or extreme exponents. No measurement goes beyond these.
_MAX_DECADES = 20  # From 1, either way.
_MAX_SPREAD = 12  # Decades, from the smallest tenth of the values to the largest.


def likely_float(path: Path) -> str | None:
    """The real float datatype under which the values have the sizes of a measurement, if any."""
    head, half_empty = _head(path), None
    for datatype in _FLOATS:
        values = np.frombuffer(head, component_of(datatype))
        halves = [half[np.isfinite(half) & (half != 0)] for half in (values[::2], values[1::2])]
        filled = [half for half in halves if len(half)]
        if filled and all(map(_has_sane_sizes, filled)):
            if len(filled) == 2:
                return datatype
            half_empty = half_empty or datatype  # As float64 of whole numbers looks in float32.
    return half_empty


def likely_integers(path: Path) -> list[str]:
    """A real datatype for each width, with the sign and byte order that spread the values least."""
    head = _head(path)
    return [
        min(rivals, key=lambda datatype: np.frombuffer(head, component_of(datatype)).std())
        for rivals in _INTEGERS
        if head
    ]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(_EXAMINED_BYTES)
    return head[: len(head) // 8 * 8]


def _has_sane_sizes(values: Array) -> bool:
    low, high = np.quantile(np.log10(np.abs(values)), [0.1, 0.9])
    return bool(max(-low, high) < _MAX_DECADES and high - low < _MAX_SPREAD)
