"""Raw, NumPy and WAV recordings."""

import numpy as np
import pytest
import soundfile
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import FileError
from recording_files import ONE_COMPLEX, ONE_REAL, REAL, assert_holds, each_array, packed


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
