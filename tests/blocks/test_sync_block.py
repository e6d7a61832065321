import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx

MULTIPATH = [0.8, 0.5j, -0.3 + 0.15j]
FRAME = learnrx.frame_format("qpsk", learnrx.make_preamble("qpsk", 256), 1000, "start")
PAYLOADS = np.random.default_rng(0).integers(0, 4, 5000)


def received(gap):
    channel = learnrx.isi_awgn_channel(MULTIPATH, 20, input_type="complex")
    sent = stream(PAYLOADS, learnrx.frame_builder(FRAME, gap=gap), channel)
    samples = sent.output[: len(sent.output) - gap]
    return 1e-3 * samples * np.exp(2j * np.pi * 1e-3 * np.arange(len(samples)))


@pytest.mark.parametrize("gap", [0, 123])
def test_a_file_comes_out_whole_with_one_tag_a_frame_however_it_is_cut(gap):
    samples, others = received(gap), [(40, "start"), (41, "note")]
    block = learnrx.preamble_sync(FRAME, "complex")
    result = stream(samples, block, tags=others)
    np.testing.assert_allclose(np.abs(result.output), np.abs(samples), rtol=1e-5)
    starts = [offset for offset, key, _ in result.tags if key == "start"]
    assert starts == [index * (1256 + gap) for index in range(5)]
    assert (41, "note", True) in result.tags
    assert (block.frames, block.carrier_offset) == (5, pytest.approx(1e-3, abs=3e-5))
    cut = stream(samples, learnrx.preamble_sync(FRAME, "complex"), tags=others, max_items=37)
    np.testing.assert_array_equal(cut.output, result.output)
    assert sorted(cut.tags) == sorted(result.tags)


def test_a_detector_and_the_extractor_recover_every_payload():
    chain = [
        learnrx.preamble_sync(FRAME, "complex"),
        learnrx.viterbinet(FRAME, 3, "complex", "parametric"),
        learnrx.payload_extractor(FRAME),
    ]
    np.testing.assert_array_equal(stream(received(123), *chain).output, PAYLOADS)


def test_an_overflow_tag_keeps_the_next_start_exact():
    samples = np.delete(received(0), range(600, 607))
    result = stream(samples, learnrx.preamble_sync(FRAME, "complex"), tags=[(600, "rx_time")])
    assert [offset for offset, key, _ in result.tags if key == "start"][:2] == [0, 1249]


def test_antenna_vectors_pass_unchanged():
    frame = learnrx.frame_format("bpsk", learnrx.make_preamble("bpsk", 128, users=2), 100, "start")
    sent = stream(PAYLOADS[:600] % 2, learnrx.frame_builder(frame), learnrx.mimo_awgn_channel(3, 2))
    result = stream(sent.output, learnrx.preamble_sync(frame, antennas=3))
    np.testing.assert_array_equal(result.output, sent.output)
    assert [offset for offset, _, _ in result.tags] == [0, 228, 456]


def test_a_look_ahead_beyond_the_usual_buffers_does_not_stall():
    frame = learnrx.frame_format("qpsk", np.tile(FRAME.preamble, 600), 160_000, "start")
    builder, block = learnrx.frame_builder(frame), learnrx.preamble_sync(frame, "complex")
    result = stream(np.random.default_rng(1).integers(0, 4, 160_000), builder, block)
    assert (len(result.output), block.frames) == (frame.length, 1)


def test_a_second_run_starts_afresh():
    block, samples = learnrx.preamble_sync(FRAME, "complex"), received(0)
    stream(samples[:2000], block)
    assert [offset for offset, _, _ in stream(samples, block).tags] == list(range(0, 6280, 1256))


@pytest.mark.parametrize("count", [0, 5, 3000])
def test_a_stream_without_frames_ends(count):
    block = learnrx.preamble_sync(FRAME, "complex")
    result = stream(np.zeros(count), block)
    assert count - block.look_ahead <= len(result.output) <= count
    assert not result.tags


def test_the_frame_needs_a_start_tag():
    with pytest.raises(ValueError, match="start_tag"):
        learnrx.preamble_sync(learnrx.frame_format("qpsk", FRAME.preamble), "complex")
