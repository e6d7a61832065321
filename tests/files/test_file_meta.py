"""What GNU Radio's File Meta Sink wrote is read back."""

import numpy as np
import pmt
import pytest
from flowgraphs import make_tag, run
from gnuradio import blocks, gr
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import FileError, TooLong
from gnuradio.learnrx.files.sidecars import files_of

VALUES = np.random.default_rng(0).integers(-100, 100, 600)
each_placing = pytest.mark.parametrize("detached", [False, True], ids=["inline", "detached"])


def record(path, samples, detached, segment=70, described=None):
    kinds = {"b": "BYTE", "h": "SHORT", "i": "INT", "f": "FLOAT", "d": "DOUBLE"}
    kind = getattr(blocks, f"GR_FILE_{kinds[samples.real.dtype.char]}")
    item = samples[0].nbytes
    tags = [make_tag(0, "rx_freq", 1e9), make_tag(33, "size_note", "strt"), make_tag(70, "burst")]
    source = blocks.vector_source_b(list(samples.tobytes()), False, item, tags)
    sink = blocks.file_meta_sink(
        item, str(path), 1e6, 1, *(described or (kind, np.iscomplexobj(samples))), segment,
        pmt.make_dict(), detached,
    )  # fmt: skip
    top_block = gr.top_block()
    top_block.connect(source, sink)
    run(top_block, 60)
    sink.close()
    return path


def read(path, *format):
    return open_recording(path, *format).read()


@each_placing
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("dtype", ["c8", "f4", "f8", "i4", "i2", "i1"])
def test_every_type_and_vector_length(tmp_path, dtype, channels, detached):
    values = VALUES + 1j * VALUES[::-1] if dtype == "c8" else VALUES
    samples = values.astype(dtype).reshape(-1, channels)
    for name, segment in (("rx.dat", 70), ("rx.c64", 100), ("rx.f32", 10**6)):
        np.testing.assert_array_equal(
            read(record(tmp_path / name, samples, detached, segment)), samples
        )


def test_a_detached_header_stands_for_its_samples(tmp_path):
    path = record(tmp_path / "rx.dat", VALUES.astype("f4"), True)
    header = tmp_path / "rx.dat.hdr"
    np.testing.assert_array_equal(read(header)[:, 0], VALUES)
    assert set(files_of(path)) == set(files_of(header)) == {path, header}
    path.unlink()
    with pytest.raises(FileError, match=r"rx\.dat does not exist"):
        read(header)


def test_headers_are_no_samples_whatever_the_format(tmp_path):
    pairs = VALUES.astype("i2").reshape(-1, 2)
    path = record(tmp_path / "rx.dat", pairs, False)
    np.testing.assert_array_equal(read(path, "ci16")[:, 0], pairs @ [1, 1j])
    with pytest.raises(FileError, match="items of 4 bytes"):
        read(path, "f64")


def test_floats_that_the_sinks_default_calls_complex(tmp_path):
    path = record(
        tmp_path / "rx", VALUES.astype("f4"), False, described=(blocks.GR_FILE_FLOAT, True)
    )
    np.testing.assert_array_equal(read(path)[:, 0], VALUES)


@each_placing
def test_a_file_that_was_never_closed(tmp_path, detached):
    path = record(tmp_path / "rx", VALUES.astype("f4"), detached)
    headers = files_of(path)[0]
    before, key, after = headers.read_bytes().rpartition(b"bytes\x0b")
    assert any(after[:8])
    headers.write_bytes(before + key + bytes(8) + after[8:])
    path.write_bytes(path.read_bytes()[:-1])
    np.testing.assert_array_equal(read(path)[:, 0], VALUES[:-1])


@each_placing
def test_a_cut_or_damaged_file_is_refused(tmp_path, detached):
    path = record(tmp_path / "rx", VALUES.astype("f4"), detached)
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(FileError, match="promises 8 more bytes"):
        read(path)
    headers = files_of(path)[0]
    headers.write_bytes(b"typo".join(headers.read_bytes().rsplit(b"type", 1)))
    with pytest.raises(FileError, match="begins no header"):
        read(path)
    with pytest.raises(TooLong):  # Before it comes to the damage.
        open_recording(path, max_values=100)
