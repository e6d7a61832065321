"""Every binary format gives back the samples that its usual writer stored."""

import hashlib
import json
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
import sigmf
import soundfile
from gnuradio.learnrx.files import recording
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import Cursor, FileError
from hypothesis import given, settings
from hypothesis import strategies as st

_PARTS = np.random.default_rng(0).integers(-100, 100, (2, 300, 3)).astype(float)
REAL, COMPLEX = _PARTS[0], _PARTS[0] + 1j * _PARTS[1]
ONE_REAL, ONE_COMPLEX = REAL[:, :1], COMPLEX[:, :1]
ARRAYS = {"real": ONE_REAL, "complex": ONE_COMPLEX, "3 real": REAL, "3 complex": COMPLEX}
each_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(recording, "CHUNK_VALUES", 128)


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


@pytest.mark.parametrize(
    ("extensions", "array", "dtype"),
    [
        ("f32 F32 float rf32_le", ONE_REAL, "<f4"),
        ("c64 cf32 fc32 cfile complex", ONE_COMPLEX, "<f4"),
        ("cf64 c128", ONE_COMPLEX, "<f8"),
        ("ci16 cs16 sc16", ONE_COMPLEX, "<i2"),
        ("ci16_be", ONE_COMPLEX, ">i2"),
        ("ci8 cs8 sc8", ONE_COMPLEX, "i1"),
        ("cu8", ONE_COMPLEX, "u1"),
        ("s16", ONE_REAL, "<i2"),
    ],
)
def test_raw_by_extension_or_by_format(tmp_path, extensions, array, dtype):
    for extension in extensions.split():
        for name, format in ((f"rx.{extension}", None), ("rx.wav", extension)):
            (tmp_path / name).write_bytes(packed(array, dtype))
            assert_holds(tmp_path / name, array, format)


@pytest.mark.parametrize("name", ["rx.bin", "rx.dat", "rx.iq", "rx.raw", "rx"])
def test_raw_of_unknown_type_names_the_choice(tmp_path, name):
    (tmp_path / name).write_bytes(packed(REAL, "<f4"))
    with pytest.raises(FileError, match=r"--format f32 .*c64"):
        open_recording(tmp_path / name)


def test_an_odd_number_of_floats_is_not_complex(tmp_path):
    (tmp_path / "rx.c64").write_bytes(packed(ONE_REAL[1:], "<f4"))
    with pytest.raises(FileError, match="if they are real, give --format rf32_le"):
        open_recording(tmp_path / "rx.c64")


@each_array
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_npy_in_any_layout(tmp_path, array, layout):
    for stored in (array, array.T, array[None], array.astype(array.dtype.newbyteorder(">"))):
        np.save(tmp_path / "rx.npy", layout(stored))
        assert_holds(tmp_path / "rx.npy", array)


@pytest.mark.parametrize(
    ("array", "cause"),
    [(np.array([{}]), "type object"), (np.zeros((3, 3, 3)), "shape"), (np.zeros(0), "empty")],
)
def test_npy_that_is_no_recording(tmp_path, array, cause):
    np.save(tmp_path / "rx.npy", array)
    with pytest.raises(FileError, match=cause):
        open_recording(tmp_path / "rx.npy")


def test_a_signature_outweighs_the_extension(tmp_path):
    np.save(tmp_path / "rx.npy", REAL)
    assert_holds((tmp_path / "rx.npy").rename(tmp_path / "rx.f32"), REAL)


@pytest.mark.parametrize("format", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_wav(tmp_path, format, subtype):
    written = REAL / 128 if subtype == "FLOAT" else (REAL * 256).astype(np.int16)
    soundfile.write(tmp_path / "rx.wav", written, 8000, subtype, format=format)
    assert_holds(tmp_path / "rx.wav", REAL / 128)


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


@pytest.mark.parametrize(
    ("datatype", "dtype", "array"),
    [
        ("cf32_le", "<f4", ONE_COMPLEX),
        ("cf64_be", ">f8", COMPLEX),
        ("ci16_be", ">i2", COMPLEX),
        ("cu16_le", "<u2", COMPLEX),
        ("cu8", "u1", ONE_COMPLEX),
        ("rf32_be", ">f4", REAL),
        ("ri32_le", "<i4", ONE_REAL),
    ],
)
def test_sigmf_pair_by_any_of_its_names(tmp_path, datatype, dtype, array):
    write_sigmf(tmp_path, array, datatype, dtype)
    for name in ("rx.sigmf-meta", "rx.sigmf-data", "rx"):
        assert_holds(tmp_path / name, array)


@pytest.mark.parametrize("name", ["rx.sigmf", "rx.sigmf.gz", "rx.sigmf.xz", "rx.sigmf.zip"])
def test_sigmf_archive(tmp_path, name):
    assert_holds(write_archive(tmp_path, COMPLEX, name), COMPLEX)


def test_sigmf_archive_of_the_sigmf_package(tmp_path):
    sigmf.sigmffile.fromfile(str(write_sigmf(tmp_path, COMPLEX))).archive(str(tmp_path / "all"))
    assert_holds(tmp_path / "all.sigmf", COMPLEX)


def test_sigmf_dataset_with_headers_and_a_trailer(tmp_path):
    data = b"head" + packed(COMPLEX[:100], "<f4") + b"ahead" + packed(COMPLEX[100:], "<f4") + b"end"
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 100, "core:header_bytes": 5},
    ]
    fields = {"core:trailing_bytes": 3, "core:dataset": "rx.dat"}
    meta = write_sigmf(tmp_path, COMPLEX, data=data, captures=captures, fields=fields)
    (tmp_path / "rx.sigmf-data").rename(tmp_path / "rx.dat")
    assert_holds(meta, COMPLEX)
    assert_holds(tmp_path / "rx.dat", COMPLEX)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fields": {"core:sha512": hashlib.sha512().hexdigest()}}, "core:sha512"),
        ({"fields": {"core:num_channels": 0}}, "core:num_channels"),
        ({"datatype": "cf24_le"}, "unknown core:datatype"),
    ],
)
def test_sigmf_that_contradicts_its_data(tmp_path, changes, cause):
    with pytest.raises(FileError, match=cause):
        open_recording(write_sigmf(tmp_path, COMPLEX, **changes))


@pytest.mark.parametrize("stem", ["rec.sigmf", "rec.sigmf.v2", "2.4GHz.c64", "a.sigmf-data", "a b"])
def test_sigmf_pair_with_dots_in_its_name(tmp_path, stem):
    write_sigmf(tmp_path, COMPLEX)
    for end in (".sigmf-meta", ".sigmf-data"):
        (tmp_path / f"rx{end}").rename(tmp_path / f"{stem}{end}")
    for end in (".sigmf-meta", ".sigmf-data", ""):
        assert_holds(tmp_path / f"{stem}{end}", COMPLEX)


def test_sigmf_archive_and_pair_by_each_others_names(tmp_path):
    archive = write_archive(tmp_path, COMPLEX)
    assert_holds(tmp_path / "rx", COMPLEX)
    write_sigmf(tmp_path, ONE_COMPLEX)
    assert_holds(archive, COMPLEX)
    archive.unlink()
    assert_holds(archive, ONE_COMPLEX)


@pytest.mark.parametrize(
    ("changes", "described"),
    [
        ({"annotations": [{"core:sample_start": 1, "core:sample_count": 300}]}, 301),
        ({"annotations": [{"core:sample_start": 999}]}, 999),
        ({"captures": [{"core:sample_start": 0}, {"core:sample_start": 400}]}, 400),
        ({"annotations": [{"core:sample_start": 0, "core:sample_count": 300}]}, None),
        ({"annotations": [{"core:sample_start": -1.5}, {"core:label": "burst"}]}, None),
    ],
)
def test_sigmf_that_describes_other_samples_is_read(tmp_path, changes, described):
    path = write_sigmf(tmp_path, COMPLEX, **changes)
    assert_holds(path, COMPLEX)
    warning = f"{path} describes {described} samples, but holds 300: it may be cut short"
    assert open_recording(path).warnings == ((warning,) if described else ())


def one_file_of_each_format(folder, array):
    np.save(folder / "rx.npy", array.T.copy())
    scipy.io.wavfile.write(folder / "rx.wav", 8000, array.real.astype(np.int16))
    (folder / "rx.c64").write_bytes(packed(array, "<f4"))
    for version, write in MAT_WRITERS.items():
        write(folder / f"rx{version}.mat", rx=array)
    write_archive(folder, array, "rx.sigmf.zip")
    write_archive(folder, array)
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    return one_file_of_each_format(tmp_path_factory.mktemp("formats"), COMPLEX)


@pytest.mark.parametrize("kept", [0, 0.01, 0.3])
def test_an_empty_or_cut_file_is_refused_on_opening(tmp_path, small_files, kept):
    for path in small_files:
        data = path.read_bytes()
        (tmp_path / path.name).write_bytes(data[: int(len(data) * kept) | bool(kept)])
        with pytest.raises(FileError, match="cut short" if kept else "empty"):
            open_recording(tmp_path / path.name)


@settings(max_examples=300)
@given(data=st.data())
def test_a_damaged_header_gives_samples_or_one_line(small_files, data):
    path = data.draw(st.sampled_from([path for path in small_files if "7.3" not in path.name]))
    content = bytearray(path.read_bytes())
    for at, byte in data.draw(st.dictionaries(st.integers(0, 200), st.integers(0, 255))).items():
        content[at] = byte
    damaged = path.with_name(f"damaged-{path.name}")
    damaged.write_bytes(content)
    try:
        opened = open_recording(damaged)
        assert opened.read().shape == (opened.length, opened.channels)
    except FileError as error:
        assert "\n" not in str(error)


def test_memory_does_not_hold_the_recording(tmp_path, small_files, monkeypatch):
    monkeypatch.setattr(recording, "CHUNK_VALUES", 4096)
    for path in small_files:  # Imports are not counted.
        open_recording(path)
    noise = np.random.default_rng(3).normal(0, 1000, (210_000, 6)).view(complex)
    for path in one_file_of_each_format(tmp_path, noise):
        tracemalloc.start()
        values = sum(chunk.size for chunk in open_recording(path).chunks())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert values == 630_000
        assert peak < 2_000_000, path.name


@given(spans=st.lists(st.tuples(st.integers(0, 500), st.integers(0, 500)), max_size=5))
def test_a_cursor_reads_any_rows_of_regrouped_values(spans):
    table = recording.from_table("rx", "npy", REAL, 0).regrouped(2)
    cursor = Cursor(table)
    for start, count in spans:
        np.testing.assert_array_equal(
            cursor.rows(start, count), REAL.reshape(-1, 2)[start:][:count]
        )
