"""Small recordings, and writers for their containers."""

import json
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
from gnuradio.learnrx.files.formats import open_recording

_PARTS = np.random.default_rng(0).integers(-100, 100, (2, 300, 3)).astype(float)
REAL, COMPLEX = _PARTS[0], _PARTS[0] + 1j * _PARTS[1]
ONE_REAL, ONE_COMPLEX = REAL[:, :1], COMPLEX[:, :1]
ARRAYS = {"real": ONE_REAL, "complex": ONE_COMPLEX, "3 real": REAL, "3 complex": COMPLEX}
each_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)


def assert_holds(path, expected, *arguments):
    opened = open_recording(path, *arguments)
    assert (opened.length, opened.channels) == expected.shape
    assert opened.is_complex == np.iscomplexobj(expected)
    np.testing.assert_array_equal(opened.read(), expected)


def packed(array, dtype):
    values = np.ascontiguousarray(array).view(float)
    return (
        (values + 2 ** (8 * int(dtype[-1]) - 1) if "u" in dtype else values).astype(dtype).tobytes()
    )


def write_sigmf(folder, array, datatype="cf32_le", dtype="<f4", data=None, **changes):
    (folder / "rx.sigmf-data").write_bytes(data or packed(array, dtype))
    fields = {"core:datatype": datatype, "core:version": "1.0.0"}
    fields |= {"core:num_channels": array.shape[1], **changes.pop("fields", {})}
    meta = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
    (folder / "rx.sigmf-meta").write_text(json.dumps(meta | changes))
    return folder / "rx.sigmf-meta"


def write_archive(folder, array, name="rx.sigmf"):
    write_sigmf(folder, array)
    members = [folder / "rx.sigmf-data", folder / "rx.sigmf-meta"]
    if name.endswith("zip"):
        archive = zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED)
        add = archive.write
    else:
        archive = tarfile.open(folder / name, "w:" + name.partition("sigmf.")[2])  # noqa: SIM115
        add = archive.add
    with archive:
        for member in members:
            add(member, f"rx/{member.name}")
            member.unlink()
    return folder / name


def write_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            if np.iscomplexobj(array):
                stored = stored.view([("real", "f8"), ("imag", "f8")])
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


MAT_WRITERS = {
    "4": lambda path, **arrays: scipy.io.savemat(path, arrays, format="4"),
    "5": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "7": lambda path, **arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "7.3": write_mat73,
}
each_mat = pytest.mark.parametrize("write", MAT_WRITERS.values(), ids=MAT_WRITERS)
