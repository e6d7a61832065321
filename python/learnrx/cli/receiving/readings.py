"""The other ways to read a recording: its usual mistakes undone."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...files.raw import component_of, datatype_of, open_raw, other_kind
from ...files.recording import FileError, Recording
from ...files.sample_types import likely_float, likely_integers
from .link import Link


class Reading(NamedTuple):
    """What would be true, with the option that says so, and the recording and rate that follow."""

    claim: str
    recording: Recording
    rate: float


def as_detected(recording: Recording) -> Recording:
    """In the range that a detector can use. Misread floats lie far outside it, on both sides."""

    def narrowed(chunk: Array) -> Array:
        with np.errstate(all="ignore"):
            values = chunk.astype(np.complex64 if recording.is_complex else np.float32)
            return np.where(np.abs(values) < np.finfo(np.float32).tiny, 0, values)

    return recording.mapped(narrowed)


def other_readings(link: Link) -> Iterator[list[Reading]]:
    """Groups of readings, the likeliest first."""
    floats, integers = other_types(link)
    yield floats
    yield [*_same_type(link), *integers]


def other_types(link: Link) -> tuple[list[Reading], list[Reading]]:
    """The readings as other floats and as other integers that the file's bytes allow.

    Floats that look right are not doubted: as integers they would pass a limiter, and so show the
    preamble better under impulsive noise.
    """
    if not _is_raw(link.recording):
        return [], []
    path, own = link.recording.path, "r" + link.recording.format[1:]
    likely = likely_float(path)
    if likely == own:
        return [], []
    integers = [datatype for datatype in likely_integers(path) if datatype != own]
    return list(_as_types(link, [likely] if likely else [])), list(_as_types(link, integers))


def _same_type(link: Link) -> Iterator[Reading]:
    if _is_raw(link.recording):
        datatype = other_kind(link.recording.format)
        yield from _as_raw(link, datatype, _kind(datatype))
    for rate, words in ((1, "1 sample"), (2, "2 samples")):
        if link.name != "deepsic" and rate != link.rate and link.recording.length >= rate:
            claim = f"a symbol has {words} (--samples-per-symbol {rate})"
            yield Reading(claim, as_detected(link.recording), rate)


def _as_types(link: Link, real_types: list[str]) -> Iterator[Reading]:
    for real in real_types:
        name = "big-endian " * real.endswith("_be") + component_of(real).name
        for datatype in (real, other_kind(real)):
            yield from _as_raw(link, datatype, f"{_kind(datatype)} {name}")


def _as_raw(link: Link, datatype: str, words: str) -> Iterator[Reading]:
    """The reading as `datatype`, if the constellation and the file's size allow it."""
    if datatype[0] == "c" or not link.frame.constellation.is_complex:
        with suppress(FileError):
            recording = open_raw(link.recording.path, datatype).regrouped(link.recording.channels)
            yield Reading(
                f"the samples are {words} (--format {datatype})", as_detected(recording), link.rate
            )


def _is_raw(recording: Recording) -> bool:
    return recording.shapeless and datatype_of(recording.format) is not None


def _kind(datatype: str) -> str:
    return "complex" if datatype[0] == "c" else "real"
