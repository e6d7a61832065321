"""MATLAB files: versions 4 to 7 through SciPy, and 7.3 through h5py."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import matlab

from ..core.arrays import Array
from . import mat_stream
from .recording import (
    FileError,
    Recording,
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

_Arrays = dict[str, tuple[int, Callable[[], Recording]]]  # The size of each, and how to open it.


def open_mat(path: Path, variable: str | None = None) -> Recording:
    """Open `variable`, or the only array that can be a signal. A field is "struct.field"."""
    with library_errors(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with path.open("rb") as file:
            version = matlab.matfile_version(file)[0]
        arrays = _hdf5_arrays(path) if version == 2 else _classic_arrays(path, version)
        names = list(arrays)
        if variable is None:
            names = [name for name in names if arrays[name][0] >= _MIN_VALUES] or names
            if len(names) > 1:
                names = [name for name in names if not _is_time(arrays[name][1])] or names
        return arrays[choose(path, "numeric arrays", names, variable)][1]()


def _is_time(open_array: Callable[[], Recording]) -> bool:
    try:
        recording = open_array()
    except FileError:
        return False
    head = recording.read(1 << 16)
    return recording.channels == 1 and is_ramp(head[:, 0]) and len(np.unique(head)) > len(head) / 2


def _classic_arrays(path: Path, version: int) -> _Arrays:
    stored = mat_stream.variables(path, version)
    arrays: _Arrays = {}
    for name, shape, kind in matlab.whosmat(str(path), appendmat=False):
        if kind in _NUMERIC and name in stored:
            arrays[name] = math.prod(shape), stored[name]
        elif kind == "struct":
            content = matlab.loadmat(str(path), variable_names=[name], simplify_cells=True)
            for field, array in _fields(name, content[name]):
                arrays[field] = array.size, partial(from_array, path, "mat", array)
    return arrays


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(f"{name}.{key}", inner)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, value


def _hdf5_arrays(path: Path) -> _Arrays:
    import h5py

    arrays: _Arrays = {}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith("#"):
            kind = node.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind in _NUMERIC and not node.attrs.get("MATLAB_empty"):
                arrays[name.replace("/", ".")] = node.size, partial(_from_hdf5, path, name)

    with h5py.File(path, "r") as file:
        file.visititems(note)
    return arrays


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
