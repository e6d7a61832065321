"""The stream tags that the blocks write and read."""

from collections.abc import Mapping
from functools import cache
from operator import attrgetter
from typing import Any

import pmt

from ..core.link.start_tags import StartTag

PREAMBLE = "learnrx_preamble"  # The first item of a frame that a detector accepted.
STATUS = "learnrx_status"  # The first item of its payload; the value is the status dictionary.
IDLE = "learnrx_idle"  # The first item that belongs to no frame.
DAMAGED = "learnrx_damaged"  # Where a frame has a gap or was cut short.
MODEL = "learnrx_model"  # The first item decided with a model that was swapped in.
HEALTH = "learnrx_health"  # Where a payload ends, and now and then in a long one: a dictionary.

symbol = cache(pmt.intern)
offset = attrgetter("offset")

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
    return sorted(block.get_tags_in_range(0, start, stop, symbol(key)), key=offset)


def frame_starts(block: Any, key: str, start: int, stop: int) -> list[StartTag]:
    """Each frame start among those items, at its offset.

    `corr_est_cc` puts "corr_start" one item before the preamble, and its peak in the value.
    """
    early, found = int(key == "corr_start"), find(block, key, start, stop)
    return [
        StartTag(tag.offset + early, _number(tag.value), _dc_frequency(tag.value)) for tag in found
    ]


def _number(value: Any) -> float:
    return pmt.to_double(value) if pmt.is_real(value) else 0.0


def _dc_frequency(value: Any) -> float | None:
    """As `Start.tag` has it, from the dictionary of `preamble_sync`."""
    if not (pmt.is_dict(value) and _number(pmt.dict_ref(value, symbol("dc_level"), pmt.PMT_NIL))):
        return None
    return -_number(pmt.dict_ref(value, symbol("carrier_offset"), pmt.PMT_NIL))
