"""The model file: safetensors, with a format name, a version and a checksum in its metadata."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from ..arrays import Array
from ..atomic import atomic_write
from ..errors import ModelFileError

FORMAT = "gr-learnrx model"
VERSION = 3
# The arrays that each version adds. A file gets the lowest that holds it, for older releases.
_SINCE = {
    2: ("echoes.", "embedding.", "context.", "module.", "family."),
    3: ("antennas.", "users."),
}
_COMPLEX = ":complex"  # Marks an array whose last axis holds real and imaginary parts.


def write(path: str | Path, arrays: dict[str, Array], settings: dict[str, Any]) -> None:
    """Store `arrays` and `settings`. A failure leaves an existing file as it was."""
    tensors = {}
    for name, array in arrays.items():
        if np.iscomplexobj(array):
            name, array = name + _COMPLEX, np.stack([array.real, array.imag], axis=-1)
        tensors[name] = np.array(array, order="C")
    text = json.dumps(settings, sort_keys=True)
    version = max((n for n in _SINCE for name in arrays if name.startswith(_SINCE[n])), default=1)
    metadata = {"format": FORMAT, "version": str(version), "settings": text}
    metadata["sha256"] = _checksum(tensors, text)
    with atomic_write(path) as file:
        file.write(safetensors.numpy.save(tensors, metadata))


def read(path: str | Path) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arrays and settings in a model file. `ModelFileError` says why one cannot be read."""
    path = Path(path).expanduser()
    with path.open("rb") as stream:
        head = stream.read(1 << 16)
    foreign = ModelFileError(f"{path} is not a gr-learnrx model")
    try:
        with safetensors.safe_open(str(path), "numpy") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != FORMAT:
                raise foreign
            if not (version := metadata.get("version", "")).isdecimal():
                raise ModelFileError(f"{path} is damaged: it has no format version")
            if int(version) > VERSION:
                raise ModelFileError(
                    f"{path} has format version {version}, newer than the version {VERSION} that "
                    "this release reads: update gr-learnrx"
                )
            names = file.keys()
            tensors = {name: file.get_tensor(name) for name in names}
    except safetensors.SafetensorError:
        if head and head[8:9] != b"{" and FORMAT.encode() not in head:
            raise foreign from None
        raise ModelFileError(f"{path} is damaged: it is cut short or overwritten") from None
    text = metadata.get("settings", "")
    if metadata.get("sha256") != _checksum(tensors, text):
        raise ModelFileError(f"{path} is damaged: its content does not match its checksum")
    arrays = {}
    for name, array in tensors.items():
        joined = array[..., 0] + 1j * array[..., 1] if name.endswith(_COMPLEX) else array
        arrays[name.removesuffix(_COMPLEX)] = joined
    return arrays, json.loads(text)


def _checksum(tensors: dict[str, Array], settings: str) -> str:
    digest = hashlib.sha256(settings.encode())
    for name, array in sorted(tensors.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode())
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
