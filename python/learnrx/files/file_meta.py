"""Recordings of GNU Radio's File Meta Sink, with headers among the samples or in a .hdr file.

A header is a serialised PMT dictionary of a fixed size. Its few numbers are picked out here, so
that reading files needs no GNU Radio.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .raw import from_segments, other_kind, sample_bytes
from .recording import FileError, Recording, check_count, checked_file, opener, stated_rate
from .sidecars import META_SIGNATURE, detached_header

_HEADER_BYTES = 149
_COMPONENTS = ("i8", "i16", "i32", "i32", "i64", "f32", "f64")  # By `blocks.gr_file_types`.
# Each entry's value: PMT's code for its type, and then a big-endian number.
_ENTRIES = {
    "strt": rb"\x0b(.{8})",
    "bytes": rb"\x0b(.{8})",
    "size": rb"\x03(.{4})",
    "type": rb"\x03(\0\0\0[\0-\6])",
    "cplx": rb"([\0\1])",
}


class _Header(NamedTuple):
    length: int  # In bytes, with the tags that follow it.
    data_bytes: int
    item_bytes: int
    datatype: str
    sample_rate: float | None


def open_file_meta(path: Path, datatype: str | None, max_values: float) -> Recording:
    """Open the samples or their detached header. `datatype` overrides what the headers say."""
    detached = detached_header(path)
    data = checked_file(path.with_suffix("")) if detached == path else path
    headers, spans, values = [], [], 0
    for header, (offset, size) in _segments(detached or data, data, inline=not detached):
        headers.append(header)
        spans.append((offset, size))
        values += size // sample_bytes(datatype or header.datatype)
        check_count(path, values, max_values)
    if len({(header.item_bytes, header.datatype) for header in headers}) > 1:
        raise FileError(path, "changes its sample type from one segment to another")
    item, datatype = headers[0].item_bytes, datatype or headers[0].datatype
    if datatype[0] == "c" and item % sample_bytes(datatype):
        if datatype != headers[0].datatype:
            raise FileError(path, f"has items of {item} bytes: leave --format out, and give --iq")
        datatype = other_kind(datatype)  # Unless told, the sink calls all samples complex.
    channels, spare = divmod(item, sample_bytes(datatype))
    if spare:
        remedy = "name their type with --format"
        raise FileError(path, f"has items of {item} bytes, which cannot be {datatype}: {remedy}")
    segments = [(offset, size // item) for offset, size in spans if size >= item]
    recording = from_segments(data, "meta", opener(data), datatype, segments, channels)
    rates = {header.sample_rate for header, (_, size) in zip(headers, spans, strict=True) if size}
    return replace(recording, sample_rate=rates.pop() if len(rates) == 1 else None)


def _segments(path: Path, data: Path, inline: bool) -> Iterator[tuple[_Header, tuple[int, int]]]:
    """Each header in `path`, with the offset and the size of its samples in `data`.

    The sink enters a segment's size when it ends. In a file that was never closed the last header
    says 0, and its samples run to the end.
    """
    size, position, offset = data.stat().st_size, 0, 0
    with path.open("rb") as file:
        following = file.read(_HEADER_BYTES)
        while True:
            header = _parsed(path, following, position)
            offset += header.length * inline
            position += header.length + header.data_bytes * inline
            if (missing := offset + header.data_bytes - size) > 0:
                raise FileError(data, f"is cut short: a header promises {missing} more bytes")
            file.seek(position)
            following = file.read(_HEADER_BYTES)
            is_open = not header.data_bytes and not re.match(META_SIGNATURE, following)
            is_last = is_open or len(following) < _HEADER_BYTES
            runs_on = is_open or (is_last and not inline)
            yield header, (offset, size - offset if runs_on else header.data_bytes)
            if is_last:
                return
            offset += header.data_bytes


def _parsed(path: Path, header: bytes, position: int) -> _Header:
    values = {}
    for key, value in _ENTRIES.items():
        if found := re.search(rb"\x02\0.%b%b" % (key.encode(), value), header, re.DOTALL):
            values[key] = int.from_bytes(found[1], "big")
    is_whole = re.match(META_SIGNATURE, header) and len(values) == len(_ENTRIES)
    if not is_whole or values["strt"] < _HEADER_BYTES or not values["size"]:
        raise FileError(
            path, f"is cut short or damaged: byte {position} begins no header of a File Meta Sink"
        )
    kind = "r" if values["cplx"] else "c"  # PMT writes true as 0.
    component = _COMPONENTS[values["type"]]
    datatype = kind + component + "_le" * (component != "i8")
    found = re.search(rb"rx_rate\x04(.{8})", header, re.DOTALL)
    rate = stated_rate(struct.unpack(">d", found[1])[0]) if found else None
    return _Header(values["strt"], values["bytes"], values["size"], datatype, rate)
