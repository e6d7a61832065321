"""The stream tags that the blocks write and read."""

from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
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

_VARYING = {
    "frame", "offset", "snr_db", "error_rate", "outlier_share", "carrier_offset", "evidence",
}  # fmt: skip


def from_integer(value: int) -> Any:
    """A PMT integer, or a uint64 if it outgrows a C long. On Windows that has only 32 bits."""
    try:
        return pmt.from_long(value)
    except TypeError:
        return pmt.from_uint64(value)


_CONVERTERS = {str: pmt.intern, bool: pmt.from_bool, int: from_integer, float: pmt.from_double}


def to_dictionary(entries: Mapping[str, Any]) -> Any:
    """Text and numbers as a PMT dictionary, at a fraction of the cost of `pmt.to_pmt`.

    A dictionary is a linked list. What seldom changes is at its end, which many can share.
    """
    varying: list[tuple[str, Any]] = []
    fixed: list[tuple[str, Any]] = []
    for entry in entries.items():
        (varying if entry[0] in _VARYING and entry[1] else fixed).append(entry)
    return _extended(_shared(*fixed), varying)


@lru_cache(256)
def _shared(*entries: tuple[str, Any]) -> Any:
    return _extended(pmt.make_dict(), entries)


def _extended(dictionary: Any, entries: Iterable[tuple[str, Any]]) -> Any:
    for key, value in entries:
        converted = _CONVERTERS.get(type(value), pmt.to_pmt)(value)
        dictionary = pmt.acons(symbol(key), converted, dictionary)
    return dictionary


def find(block: Any, key: str, start: int, stop: int) -> list[Any]:
    """The tags `key` on the items from `start` to `stop` of a block's first input, in order."""
    return sorted(block.get_tags_in_range(0, start, stop, symbol(key)), key=offset)


def frame_starts(block: Any, key: str, start: int, stop: int, origin: int) -> list[StartTag]:
    """Each frame start among those items, counted from the offset `origin`.

    `corr_est_cc` puts "corr_start" one item before the preamble, and its peak in the value.
    """
    early, found = int(key == "corr_start"), find(block, key, start, stop)
    return [_start_tag(tag.offset + early - origin, tag.value) for tag in found]


def _start_tag(offset: int, value: Any) -> StartTag:
    """A dictionary of `preamble_sync` gives what `Start.tag` does."""
    if not pmt.is_dict(value):
        return StartTag(offset, _number(value))
    if not _number(pmt.dict_ref(value, symbol("dc_level"), pmt.PMT_NIL)):
        return StartTag(offset)
    return StartTag(
        offset, 0.0, -_number(pmt.dict_ref(value, symbol("carrier_offset"), pmt.PMT_NIL))
    )


def _number(value: Any) -> float:
    return pmt.to_double(value) if pmt.is_real(value) else 0.0
