"""Writing results piece by piece, in the format that the file's extension names."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from ..core.arrays import Array
from ..core.atomic import atomic_write, write_out
from .formats import ARCHIVES, named_container
from .npy import NpyWriter
from .raw import component_of, datatype_of
from .recording import FileError

_SEPARATORS = {".txt": " ", ".csv": ",", ".tsv": "\t"}
_NOT_WRITTEN = (*ARCHIVES, ".json", ".h5", ".hdf5", ".png", ".pdf", ".svg")

Write = Callable[[Array], object]


@contextmanager
def atomic_writes(paths: Sequence[str | Path]) -> Iterator[list[BinaryIO]]:
    """As `atomic_write`, for files of which none is replaced until all are on the disk."""
    with ExitStack() as stack:
        yield (files := [stack.enter_context(atomic_write(path)) for path in paths])
        for file in files:
            write_out(file)


@contextmanager
def writer(file: IO[bytes], path: Path, item_type: np.dtype[Any]) -> Iterator[Write]:
    """A function that appends items to `file`. If `path` names no format, they go as they are."""
    extension = path.suffix.lower()
    if extension == ".npy":
        array = NpyWriter(file, item_type)
        yield array.write
        array.close()
    elif extension in _SEPARATORS:
        yield lambda items: file.write(_as_text(items, _SEPARATORS[extension]))
    else:
        stored = _raw_type(path, item_type.base)
        yield lambda items: file.write(items.astype(stored, copy=False).tobytes())


@contextmanager
def bit_writer(file: IO[bytes], path: Path, bits: Array) -> Iterator[Write]:
    """A function that appends symbols as their `bits`: packed, or as 0 and 1 in a text file.

    The first bit is a byte's most significant. Zeros fill the last byte.
    """
    table, spare = bits.astype(np.uint8), np.empty(0, np.uint8)

    def pack(symbols: Array) -> None:
        nonlocal spare
        run = np.r_[spare, table[symbols].ravel()]
        whole, spare = np.split(run, [len(run) - len(run) % 8])
        write(np.packbits(whole))

    with writer(file, path, table.dtype) as write:
        if path.suffix.lower() in _SEPARATORS:
            yield lambda symbols: write(table[symbols])
        else:
            yield pack
            write(np.packbits(spare))


def _as_text(items: Array, separator: str) -> bytes:
    """A line for each item. Nine digits give a float32 back exactly."""
    cell = "%.9g" if items.dtype.kind == "f" else "%d"
    line = separator.join([cell] * math.prod(items.shape[1:])) + "\n"
    return (line * len(items) % tuple(items.ravel().tolist())).encode()


def _raw_type(path: Path, own: np.dtype[Any]) -> np.dtype[Any]:
    datatype = datatype_of(path.suffix[1:])
    if datatype is None:
        if not (named_container(path) or path.suffix.lower() in _NOT_WRITTEN):
            return own
    elif datatype[0] == "r" and np.can_cast(own, component_of(datatype), "same_kind"):
        return component_of(datatype)
    raw = ".f32" if own.kind == "f" else ".u8"
    raise FileError(
        path, f"names a format that this result is not written in: use {raw}, .npy, .txt or .csv"
    )
