"""SigMF recordings, as a pair of files or in an archive.

The sigmf package interprets the metadata. The samples are read here, since that package maps
a whole dataset, and unpacks a compressed one into memory.
"""

import hashlib
import json
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from sigmf import SigMFFile

from .raw import datatype_of, from_segments, sample_bytes
from .recording import (
    FileError,
    Opener,
    Recording,
    check_count,
    checked_file,
    choose,
    library_errors,
    opener,
    stated_rate,
)
from .sidecars import SIGMF_DATA, SIGMF_META, sigmf_data, sigmf_metadata
from .text import decoded


class _Dataset(NamedTuple):
    metadata: SigMFFile
    source: Opener
    size: int


def open_sigmf(path: Path, variable: str | None, max_values: float) -> Recording:
    """Open either file of a pair, or the recording called `variable` in an archive."""
    with library_errors(path, "SigMF"):
        if metadata := sigmf_metadata(path):
            dataset = _from_pair(path, metadata)
        else:
            dataset = _from_archive(path, variable, max_values)
        field = dataset.metadata.get_global_field
        datatype = datatype_of(str(field("core:datatype")).strip())
        if datatype is None:
            raise FileError(path, f"has the unknown core:datatype {field('core:datatype')!r}")
        channels = _count(path, dataset.metadata.get_global_info(), "core:num_channels", 1)
        segments = _segments(path, dataset, channels * sample_bytes(datatype))
        recording = from_segments(path, "sigmf", dataset.source, datatype, segments, channels)
        check_count(path, recording.length * channels, max_values)
        _verify(path, dataset)
        return replace(
            recording,
            warnings=_overruns(path, dataset.metadata, recording.length),
            sample_rate=stated_rate(field("core:sample_rate")),
        )


def _from_pair(path: Path, beside: Path) -> _Dataset:
    if not beside.is_file():
        raise FileError(
            path, f"has no {SIGMF_META} file beside it: name its sample type with --format"
        )
    metadata = _metadata(beside, checked_file(beside).read_bytes())
    data = checked_file(sigmf_data(beside))
    return _Dataset(metadata, opener(data), data.stat().st_size)


def _from_archive(path: Path, variable: str | None, max_values: float) -> _Dataset:
    sizes = {}
    for name, size in _members(path):  # In a compressed tar file, the next lies behind this one.
        sizes[name] = size
        if name.endswith(SIGMF_DATA) and variable in (None, PurePosixPath(name).stem):
            check_count(path, size / sample_bytes("cf64"), max_values)
    members = [PurePosixPath(name) for name in sizes]
    found = {
        member.stem: name
        for name, member in zip(sizes, members, strict=True)
        if member.suffix == SIGMF_META and not member.name.startswith("._")  # Those are macOS's.
    }
    name = found[choose(path, "SigMF recordings", list(found), variable)]
    with _member(path, name) as file:
        metadata = _metadata(path, file.read())
    named = metadata.get_global_field("core:dataset")
    data = name.removesuffix(SIGMF_META) + SIGMF_DATA
    if data not in sizes and named:
        data = name.removesuffix(PurePosixPath(name).name) + named
    if data not in sizes:
        raise FileError(path, f"is cut short or holds only metadata: {data} is missing in it")
    return _Dataset(metadata, partial(_member, path, data), sizes[data])


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4"


def _members(path: Path) -> Iterator[tuple[str, int]]:
    """The name and size of each file in an archive."""
    if _is_zip(path):
        with zipfile.ZipFile(path) as zipped:
            yield from ((member.filename, member.file_size) for member in zipped.infolist())
    else:
        with tarfile.open(path) as archive:
            yield from ((member.name, member.size) for member in archive if member.isfile())


@contextmanager
def _member(path: Path, name: str) -> Iterator[IO[bytes]]:
    with library_errors(path, "SigMF"):
        if _is_zip(path):
            with zipfile.ZipFile(path) as zipped, zipped.open(name) as file:
                yield file
        else:
            with tarfile.open(path) as archive:
                member = archive.extractfile(next(one for one in archive if one.name == name))
                assert member is not None
                yield member


def _metadata(path: Path, data: bytes) -> SigMFFile:
    try:
        content = json.loads(decoded(data))
    except json.JSONDecodeError as error:
        raise FileError(path, f"is cut short or is not valid JSON: {error}") from None
    if not isinstance(content, dict) or not isinstance(content.get("global"), dict):
        raise FileError(path, 'is not SigMF metadata: it has no "global" object')
    lists = {key: content.get(key) or [] for key in ("captures", "annotations")}
    return SigMFFile(metadata=content | lists)


def _count(path: Path, fields: dict[str, Any], key: str, least: int = 0) -> int:
    """A whole number among `fields`, which is `least` where it is absent."""
    value = fields.get(key)
    if value is None:
        return least
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if not isinstance(value, int | float) or value % 1 or value < least:
        raise FileError(path, f"has the {key} {value!r}: it must be a whole number from {least}")
    return int(value)


def _segments(path: Path, dataset: _Dataset, row_bytes: int) -> list[tuple[int, int]]:
    """The byte offset and the number of rows of each run of samples between headers."""
    fields = dataset.metadata.get_global_info()
    first = _count(path, fields, "core:offset")
    segments, offset, row = [], 0, 0
    for capture in dataset.metadata.get_captures():
        if header := _count(path, capture, "core:header_bytes"):
            rows = max(_count(path, capture, "core:sample_start") - first - row, 0)
            segments.append((offset, rows))
            offset, row = offset + rows * row_bytes + header, row + rows
    end = dataset.size - _count(path, fields, "core:trailing_bytes")
    rows, spare = divmod(end - offset, row_bytes)
    if spare or rows < 0:
        raise FileError(path, f"is cut short: its data ends inside a sample of {row_bytes} bytes")
    return [segment for segment in [*segments, (offset, rows)] if segment[1]]


def _overruns(path: Path, metadata: SigMFFile, length: int) -> tuple[str, ...]:
    """A warning if captures or annotations reach past the samples, as after trimming them."""
    stops = [0]
    for part in [*metadata.get_captures(), *metadata.get_annotations()]:
        with suppress(FileError, AttributeError):  # A faulty annotation harms no sample.
            stops.append(
                _count(path, part, "core:sample_start") + _count(path, part, "core:sample_count")
            )
    described = max(stops) - _count(path, metadata.get_global_info(), "core:offset")
    warning = f"{path} describes {described} samples, but holds {length}: it may be cut short"
    return (warning,) if described > length else ()


def _verify(path: Path, dataset: _Dataset) -> None:
    expected = dataset.metadata.get_global_field("core:sha512")
    if expected:
        digest = hashlib.sha512()
        with dataset.source() as file:
            while block := file.read(1 << 20):
                digest.update(block)
        if digest.hexdigest() != str(expected).strip().lower():
            raise FileError(path, "is cut short or changed: its data does not match core:sha512")
