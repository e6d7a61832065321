"""SigMF recordings."""

import hashlib

import pytest
import sigmf
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import FileError
from recording_files import (
    COMPLEX,
    ONE_COMPLEX,
    ONE_REAL,
    REAL,
    assert_holds,
    packed,
    write_archive,
    write_sigmf,
)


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
