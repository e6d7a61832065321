"""The stream tags that the blocks write and read."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import pmt

PREAMBLE = "learnrx_preamble"  # The first item of a frame that a detector accepted.
STATUS = "learnrx_status"  # The first item of its payload; the value is the status dictionary.
IDLE = "learnrx_idle"  # The first item that belongs to no frame.
DAMAGED = "learnrx_damaged"  # Where a frame has a gap or was cut short.
MODEL = "learnrx_model"  # The first item decided with a model that was swapped in.

symbol = cache(pmt.intern)

_CONVERTERS = {str: pmt.intern, bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double}


def to_dictionary(entries: Mapping[str, Any]) -> Any:
    """Text and numbers as a PMT dictionary, at a fraction of the cost of `pmt.to_pmt`."""
    dictionary = pmt.make_dict()
    for key, value in entries.items():
        converted = _CONVERTERS.get(type(value), pmt.to_pmt)(value)
        dictionary = pmt.dict_add(dictionary, symbol(key), converted)
    return dictionary


def find(block: Any, key: str, start: int, stop: int) -> list[Any]:
    """The tags `key` on the items from `start` to `stop` of a block's first input, in order."""
    return sorted(block.get_tags_in_range(0, start, stop, symbol(key)), key=lambda tag: tag.offset)


def frame_starts(block: Any, key: str, start: int, stop: int) -> list[tuple[int, float]]:
    """Offset and strength of each frame start among those items.

    `corr_est_cc` puts "corr_start" one item before the preamble, and its peak in the value.
    """
    early = int(key == "corr_start")
    return [
        (tag.offset + early, pmt.to_double(tag.value) if pmt.is_real(tag.value) else 0.0)
        for tag in find(block, key, start, stop)
    ]
