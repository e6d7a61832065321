"""What holds for recordings of every format."""

import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import scipy.sparse
from gnuradio.learnrx.files import recording
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import Cursor, FileError
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_files import COMPLEX, MAT_WRITERS, REAL, packed, write_archive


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
