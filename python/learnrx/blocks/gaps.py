"""Where a source's tags say that samples are missing."""

from itertools import groupby
from typing import Any

import pmt

from . import tags

_TIME, _RATE = "rx_time", "rx_rate"


class GapFinder:
    """A radio repeats its tags after an overflow: the time and the rate, or with no clock the rate.

    A File Meta Source repeats them too, at every segment. So a time that is just what the last
    one and the rate predict is no gap.
    """

    def __init__(self) -> None:
        self._rate = 0.0
        self._stamp: tuple[int, int, float] | None = None  # Offset, seconds and their fraction.

    def find(self, block: Any, start: int, stop: int) -> list[int]:
        """The offsets from `start` to `stop` of a block's first input before which a gap may be."""
        found = tags.find(block, _TIME, start, stop) + tags.find(block, _RATE, start, stop)
        found.sort(key=lambda tag: tag.offset)
        by_offset = groupby(found, lambda tag: tag.offset)
        return [at for at, group in by_offset if not self._goes_on(at, group)]

    def _goes_on(self, offset: int, group: Any) -> bool:
        values = {str(tag.key): tag.value for tag in group}
        before, rate = self._stamp, self._rate
        self._stamp = _stamp(offset, values.get(_TIME, pmt.PMT_NIL))
        if pmt.is_real(new_rate := values.get(_RATE, pmt.PMT_NIL)):
            self._rate = pmt.to_double(new_rate)
        if before is None or self._stamp is None or not rate:
            return False
        items, seconds, fraction = (new - old for new, old in zip(self._stamp, before, strict=True))
        return abs((seconds + fraction) * rate - items) < 0.5


def _stamp(offset: int, time: Any) -> tuple[int, int, float] | None:
    """The seconds stay apart from their fraction, since a sum would round away whole samples."""
    if not (pmt.is_tuple(time) and pmt.length(time) == 2):
        return None
    seconds, fraction = pmt.to_python(time)
    is_time = isinstance(seconds, int) and isinstance(fraction, float)
    return (offset, seconds, fraction) if is_time else None
