"""MATLAB recordings."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import FileError
from recording_files import (
    COMPLEX,
    ONE_COMPLEX,
    ONE_REAL,
    REAL,
    assert_holds,
    each_array,
    each_mat,
    packed,
    write_mat73,
)


@each_array
@each_mat
def test_mat_finds_the_signal_beside_settings_and_time(tmp_path, array, write):
    time = np.arange(300.0)[None] * 1e-9
    for stored in (array, array.T):
        write(tmp_path / "rx.mat", fs=np.array([[1e9]]), received=stored, t=time)
        assert_holds(tmp_path / "rx.mat", array)


@each_mat
def test_mat_with_two_signals_names_the_choice(tmp_path, write):
    write(tmp_path / "rx.mat", rx=REAL, tx=COMPLEX)
    with pytest.raises(FileError, match=r"rx, tx: choose one, as in .*rx.mat:rx"):
        open_recording(tmp_path / "rx.mat")
    with pytest.raises(FileError, match="holds no 'y'"):
        open_recording(tmp_path / "rx.mat:y")
    assert_holds(tmp_path / "rx.mat:tx", COMPLEX)


def test_mat_with_the_signal_in_a_struct(tmp_path):
    channel = {"Data": ONE_REAL.astype(np.int16), "XInc": 1e-9, "Units": "Volt"}
    scipy.io.savemat(tmp_path / "rx.mat", {"Channel_1": channel, "note": "a long enough text"})
    assert_holds(tmp_path / "rx.mat", ONE_REAL)
    assert_holds(tmp_path / "rx.mat:Channel_1.Data", ONE_REAL)


def element(kind, data):
    """A piece of a big-endian MATLAB file."""
    return struct.pack(">2I", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, name, *content):
    head = element(6, struct.pack(">2I", kind, 0)) + element(5, struct.pack(">2i", *shape))
    return element(14, head + element(1, name) + b"".join(content))


def matlab_object(name, kind):
    """A string, datetime or table as MATLAB saves it: no shape, and a reference to its content."""
    head = element(6, struct.pack(">2I", 17, 0))
    head += b"".join(element(1, text) for text in (name, b"MCOS", kind))
    return element(14, head + matrix(13, (9, 1), b"", element(6, bytes(36))))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["rx", "scope.rx"])
def test_mat_with_objects_beside_the_signal(tmp_path, compressed, name):
    samples = element(9, packed(ONE_REAL, ">f8"))
    signal = matrix(6, (300, 1), b"rx", samples)
    if name != "rx":
        names = element(5, struct.pack(">i", 4)), element(1, b"at\0\0no\0\0rx\0\0")
        fields = (
            matlab_object(b"", b"datetime"),
            element(14, b""),
            matrix(6, (300, 1), b"", samples),
        )
        signal = matrix(2, (1, 1), b"scope", *names, *fields)
    parts = [matlab_object(b"note", b"string"), signal, matlab_object(b"log", b"table")]
    parts.append(matrix(9, (1, 999), b"", element(2, bytes(999))))
    if compressed:
        parts = [struct.pack(">2I", 15, len(data)) + data for data in map(zlib.compress, parts)]
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"
    (tmp_path / "rx.mat").write_bytes(header + b"".join(parts))
    assert_holds(tmp_path / "rx.mat", ONE_REAL)
    assert_holds(tmp_path / f"rx.mat:{name}", ONE_REAL)


def test_mat_with_cells_sparse_arrays_and_struct_arrays(tmp_path):
    others = {
        "cells": np.array([REAL, "text"], object),
        "sparse": scipy.sparse.csc_matrix(REAL),
        "runs": np.array([(REAL,)] * 9, [("samples", object)]),
    }
    scipy.io.savemat(tmp_path / "rx.mat", others | {"outer": others | {"inner": {"rx": COMPLEX}}})
    assert_holds(tmp_path / "rx.mat", COMPLEX)
    scipy.io.savemat(tmp_path / "rx.mat", others)
    with pytest.raises(FileError, match="take the signal out of its cell"):
        open_recording(tmp_path / "rx.mat")


def test_mat_73_with_other_kinds_of_variables(tmp_path):
    write_mat73(tmp_path / "rx.mat", **{"scope/rx": COMPLEX})
    with h5py.File(tmp_path / "rx.mat", "r+") as file:
        references = np.full(
            (1, 20), file.create_dataset("#refs#/a", data=REAL).ref, h5py.ref_dtype
        )
        for name in ("runs/gain", "scope/runs/gain", "cells"):
            file[name] = references
        for name in ("sparse/data", "handle/workspace", "note"):
            file[name] = REAL
        file["elsewhere"] = h5py.SoftLink("/absent")
        for name, kind in {
            "runs": "struct", "cells": "cell", "sparse": "double", "handle": "function_handle",
            "note": "string",
        }.items():  # fmt: skip
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    assert_holds(tmp_path / "rx.mat", COMPLEX)
    assert_holds(tmp_path / "rx.mat:scope.rx", COMPLEX)


def test_big_endian_mat_with_doubles_stored_as_integers(tmp_path):
    body = element(6, struct.pack(">2I", 0x806, 0)) + element(5, struct.pack(">2i", 300, 1))
    body += element(1, b"rx") + element(3, packed(ONE_COMPLEX.real, ">i2"))
    body += element(1, packed(ONE_COMPLEX.imag, "i1"))
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"
    (tmp_path / "rx.mat").write_bytes(header + element(14, body))
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "rx.mat")["rx"], ONE_COMPLEX)
    assert_holds(tmp_path / "rx.mat", ONE_COMPLEX)
