"""MATLAB files: which array is the signal, and version 7.3, which is HDF5."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import matlab

from ..core.arrays import Array
from . import mat_stream
from .mat_stream import Variable
from .recording import (
    FileError,
    Recording,
    check_count,
    choose,
    from_array,
    from_table,
    joined,
    library_errors,
    table_shape,
)
from .table_layout import is_ramp

_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MIN_VALUES = 8  # A smaller array is a setting, such as the sample rate.


def open_mat(path: Path, variable: str | None, max_values: float) -> Recording:
    """Open `variable`, or the only array that can be a signal. A field is "struct.field"."""
    with library_errors(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with path.open("rb") as file:
            version = matlab.matfile_version(file)[0]
        arrays = {}
        for array in _hdf5_variables(path) if version == 2 else mat_stream.variables(path, version):
            arrays[array.name] = array
            if array.name == variable:
                break
        names = list(arrays)
        if not names:
            remedy = "take the signal out of its cell, table, object or struct array, and save that"
            raise FileError(path, f"holds no numeric arrays: {remedy}")
        if variable is None:
            names = [name for name in names if arrays[name].size >= _MIN_VALUES] or names
            if len(names) > 1:
                names = [name for name in names if not _is_time(arrays[name], max_values)] or names
        chosen = arrays[choose(path, "numeric arrays", names, variable)]
        check_count(path, chosen.size, max_values)
        return chosen.open()


def _is_time(array: Variable, max_values: float) -> bool:
    if array.size > max_values:
        return False
    try:
        recording = array.open()
    except FileError:
        return False
    head = recording.read(1 << 16)
    return recording.channels == 1 and is_ramp(head[:, 0]) and len(np.unique(head)) > len(head) / 2


def _hdf5_variables(path: Path) -> list[Variable]:
    import h5py

    def within(group: Any) -> Iterator[Variable]:
        for key in group:
            if key.startswith("#") or (node := group.get(key)) is None:
                continue
            is_group = isinstance(node, h5py.Group)
            kind = node.attrs.get("MATLAB_class", "struct" if is_group else "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if is_group and kind == "struct":  # Sparse arrays and objects are groups too.
                yield from within(node)
            elif not is_group and kind in _NUMERIC and _holds_numbers(node):
                name = node.name[1:].replace("/", ".")
                yield Variable(name, node.size, partial(_from_hdf5, path, node.name))

    with h5py.File(path, "r") as file:
        return list(within(file))


def _holds_numbers(dataset: Any) -> bool:
    """The fields of a struct array have no class, and hold references."""
    is_numeric = dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")
    return bool(is_numeric and dataset.size and not dataset.attrs.get("MATLAB_empty"))


def _from_hdf5(path: Path, name: str) -> Recording:
    import h5py

    def chunks() -> Iterator[Array]:
        with library_errors(path, "a MATLAB file"), h5py.File(path, "r") as file:
            for chunk in opened(file).chunks():
                yield joined(chunk["real"], chunk["imag"]) if chunk.dtype.names else chunk

    def opened(file: Any) -> Recording:
        dataset = file[name]
        if dataset.ndim != 2:
            return from_array(path, "mat", dataset[()].reshape(table_shape(path, dataset.shape)))
        return from_table(path, "mat", dataset, int(dataset.shape[1] >= dataset.shape[0]))

    with h5py.File(path, "r") as file:
        is_complex = bool(file[name].dtype.names) or file[name].dtype.kind == "c"
        return replace(opened(file), chunks=chunks, is_complex=is_complex)
