"""Samples without a header, and the names that their types go by."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from .recording import FileError, Opener, Recording, chunk_rows, opener, read_rows

# SigMF's name for each type, and what GNU Radio, UHD, SoapySDR, inspectrum and URH call it.
_ALIASES = {
    "rf32": "f32 float float32 real32 32f",
    "rf64": "f64 double float64",
    "ri32": "i32 s32 int32",
    "ri16": "i16 s16 int16 short",
    "ri8": "i8 s8 int8",
    "ru32": "u32 uint32",
    "ru16": "u16 uint16",
    "ru8": "u8 uint8",
    "cf32": "c64 fc32 cfile complex complex64 32fc",
    "cf64": "c128 fc64 complex128",
    "ci32": "cs32 sc32",
    "ci16": "cs16 sc16 c16 iq16 complex32s 16sc",
    "ci8": "cs8 sc8 c8 iq8 complex16s",
    "cu32": "",
    "cu16": "complex32u",
    "cu8": "uc8 complex16u",
}
_TYPE_OF = {alias: name for name, more in _ALIASES.items() for alias in [name, *more.split()]}


def datatype_of(name: str) -> str | None:
    """The SigMF datatype, such as "ci16_le", for any name of a sample type."""
    stem = re.sub(r"[_-]?[lb]e$", "", name.lower())
    if name.lower() in _TYPE_OF:
        stem = name.lower()
    if stem not in _TYPE_OF:
        return None
    order = "_be" if name.lower()[len(stem) :].endswith("be") else "_le"
    return _TYPE_OF[stem] + ("" if _TYPE_OF[stem].endswith("8") else order)


def other_kind(datatype: str) -> str:
    """The complex datatype for a real one, and the reverse."""
    return {"r": "c", "c": "r"}[datatype[0]] + datatype[1:]


def sample_bytes(datatype: str) -> int:
    return component_of(datatype).itemsize * (2 if datatype[0] == "c" else 1)


def open_raw(path: Path, datatype: str) -> Recording:
    size, each = path.stat().st_size, sample_bytes(datatype)
    if size % each:
        real = datatype[0] == "c" and size % (each // 2) == 0
        remedy = "if they are of another type, give --format"
        if real:
            remedy = f"if they are real, give --format {other_kind(datatype)}"
        raise FileError(
            path,
            f"is cut short: its {size} bytes are no whole number of {each}-byte {datatype} "
            f"samples; {remedy}",
        )
    return from_segments(path, datatype, opener(path), datatype, [(0, size // each)], None)


def from_segments(
    path: Path,
    format: str,
    source: Opener,
    datatype: str,
    segments: Sequence[tuple[int, int]],
    channels: int | None,
) -> Recording:
    """The recording whose rows lie in `segments`, each a byte offset and a number of rows.

    Integers keep their values, so that counts stay counts. Only unsigned I and Q are centred.
    """
    component, is_complex = component_of(datatype), datatype[0] == "c"
    width = (channels or 1) * (2 if is_complex else 1)

    def chunks() -> Iterator[Array]:
        for offset, rows in segments:
            step = chunk_rows(channels or 1)
            for chunk in read_rows(path, source, offset, component, rows, width, step):
                yield _as_complex(chunk) if is_complex else chunk

    length = sum(rows for _, rows in segments)
    return Recording(
        path, format, length, channels or 1, is_complex, chunks, shapeless=channels is None
    )


def component_of(datatype: str) -> np.dtype[np.generic]:
    """The type of a real sample, or of the I and the Q of a complex one."""
    size = int(datatype[2:].partition("_")[0]) // 8
    return np.dtype(f"{'>' if datatype.endswith('_be') else '<'}{datatype[1]}{size}")


def _as_complex(pairs: Array) -> Array:
    values = pairs.astype(np.result_type(pairs.dtype, np.float32), copy=False)
    if pairs.dtype.kind == "u":
        values -= 2.0 ** (8 * pairs.dtype.itemsize - 1)
    return values.view(np.result_type(values.dtype, np.complex64))
