"""The sample rate that a table's column of times gives."""

import re
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from .recording import stated_rate
from .table_layout import Layout, is_ramp

_TIME = re.compile(r"\b(times?|zeit|temps|tiempo|t)(?![a-z])")
_UNIT = re.compile(r"(?<![^\W\d_])(m|milli|[uµμ]|micro|n|nano|p|pico|)(?:s|secs?|seconds?)\b")
_SECONDS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12}
_MICROSECOND = 1e-6


def rate_of(table: Array, layout: Layout, titles: Sequence[str]) -> float | None:
    """In Hz, from evenly spaced times whose heading names them or their unit.

    Without a unit they are seconds, unless they are whole numbers, which may just count.
    """
    rows = [layout.cells(line) + [""] * layout.width for line in titles[-2:]]
    for column, values in zip(layout.columns, table.T, strict=True):
        heading, times = " ".join(row[column] for row in rows).lower(), values.real
        unit = _UNIT.search(heading)
        if is_ramp(values) and (unit or (_TIME.search(heading) and np.any(times % 1))):
            step = (times[-1] - times[0]) / (len(times) - 1)
            if np.abs(times - times[0] - step * np.arange(len(times))).max() < step / 2:
                seconds = _SECONDS.get(unit[1], _MICROSECOND) if unit else 1.0
                return stated_rate(f"{1 / (step * seconds):.7g}")
    return None
