"""NumPy's .npy files."""

import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ..core.arrays import Array
from .recording import FileError, Recording, from_stored_array, library_errors, opener


def open_npy(path: Path) -> Recording:
    with library_errors(path, "a .npy file"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About headers that Python 2 wrote.
        if npy_format.read_magic(file) == (1, 0):
            shape, column_major, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, column_major, dtype = npy_format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.kind not in "biufc":
        raise FileError(path, f"holds values of type {dtype}: save a plain array of numbers")
    missing = offset + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if missing > 0:
        raise FileError(path, f"is cut short: {missing} bytes of its array {shape} are missing")
    return from_stored_array(path, "npy", opener(path), offset, dtype, shape, column_major)


class NpyWriter:
    """Writes a .npy file piece by piece. `close` enters the length in its header."""

    def __init__(self, file: IO[bytes], item_type: np.dtype[Any]) -> None:
        self._file, self._item_type = file, item_type
        self._length = 0
        self._write_header()

    def write(self, items: Array) -> None:
        self._file.write(items.tobytes())
        self._length += len(items)

    def close(self) -> None:
        self._file.seek(0)
        self._write_header()

    def _write_header(self) -> None:
        """NumPy leaves room in the header for any length, so its size does not change."""
        shape = (self._length, *self._item_type.shape)
        header = {"descr": self._item_type.base.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(self._file, header)
