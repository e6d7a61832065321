"""The frame builder and the payload extractor."""

import time

import numpy as np
import pmt
import pytest
from flowgraphs import run, source_for, stream
from gnuradio import blocks, gr, learnrx, pdu
from gnuradio.learnrx.blocks import extractor, tags
from gnuradio.learnrx.blocks.base import items_to_see

PREAMBLE = learnrx.make_preamble("pam4", 20)
CUTS = [None, 1, 7]


def pam4(payload_length=30, start_tag="start"):
    return learnrx.frame_format("pam4", PREAMBLE, payload_length, start_tag)


def symbols(*shape):
    return np.random.default_rng(1).integers(0, 4, shape).astype(np.uint8)


def tagged(result, key):
    return [(offset, value) for offset, found, value in result.tags if found == key]


def published(block, values, input_tags=()):
    """The metadata and the data of each PDU, with the stream output left open."""
    top_block, store = gr.top_block(), blocks.message_debug()
    top_block.connect(source_for(block.in_sig().port_types(1)[0], values, input_tags), block)
    top_block.msg_connect(block, "pdus", store, "store")
    run(top_block)
    messages = [store.get_message(i) for i in range(store.num_messages())]
    return [(pmt.to_python(pmt.car(one)), pmt.to_python(pmt.cdr(one)).tolist()) for one in messages]


@pytest.mark.parametrize("max_items", CUTS)
def test_builder_ends_with_a_whole_frame_and_keeps_tags_on_their_items(max_items):
    frame, payloads = pam4(), symbols(3, 30)
    notes = [(0, "note", 1), (29, "note", 2), (61, "note", 3)]
    result = stream(payloads, learnrx.frame_builder(frame, gap=5), tags=notes, max_items=max_items)
    frames = result.output.reshape(3, 55)
    sent = np.hstack([np.tile(PREAMBLE, (3, 1)), payloads])
    np.testing.assert_allclose(frames[:, :50], frame.constellation.points[sent], rtol=1e-6)
    assert not frames[:, 50:].any()
    assert tagged(result, "start") == [(0, 0), (55, 1), (110, 2)]
    assert tagged(result, "note") == [(20, 1), (49, 2), (131, 3)]


def test_builder_takes_user_vectors_and_has_a_default_tag():
    frame = learnrx.frame_format("qpsk", learnrx.make_preamble("qpsk", 8, users=3), 4)
    payload = symbols(8, 3)
    result = stream(payload, learnrx.frame_builder(frame))
    assert result.output.dtype == np.complex64
    decided = frame.constellation.nearest(result.output)
    np.testing.assert_array_equal(decided[12:], np.vstack([frame.preamble, payload[4:]]))
    assert tagged(result, "frame_start") == [(0, 0), (12, 1)]


def test_a_frame_may_be_larger_than_every_buffer():
    frame = learnrx.frame_format("pam4", symbols(300_000), 2, "start")
    result = stream(symbols(2), learnrx.frame_builder(frame, gap=400_000))
    assert len(result.output) == 700_002


def test_an_endless_payload_gets_one_preamble():
    result = stream(symbols(100_000), learnrx.frame_builder(pam4(None, None)))
    assert (len(result.output), len(result.tags)) == (100_020, 1)


@pytest.mark.parametrize("max_items", CUTS)
def test_bursts_come_back_with_their_lengths(max_items):
    frame, payload = pam4(None), symbols(50)
    lengths = [(0, "packet_len", 11), (11, "packet_len", 1), (12, "packet_len", 38)]
    builder = learnrx.frame_builder(frame, gap=3, burst_tag="burst")
    sent = stream(payload, builder, tags=lengths, max_items=max_items)
    assert tagged(sent, "burst") == [(0, 34), (34, 24), (58, 61)]
    block = learnrx.payload_extractor(frame, "float")
    back = stream(sent.output, block, tags=sent.tags, max_items=max_items)
    np.testing.assert_array_equal(frame.constellation.nearest(back.output), payload)
    assert back.tags == lengths


def test_a_byte_that_is_no_symbol_ends_the_stream_after_the_good_ones():
    builder = learnrx.frame_builder(pam4())
    assert len(stream([0, 1, 2, 200, 3], builder).output) == 23
    assert "item 3 is 200" in str(builder.fault)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: learnrx.frame_builder("bpsk"), "frame_format"),
        (lambda: learnrx.frame_builder(pam4(start_tag=None), gap=3), "start_tag"),
        (lambda: learnrx.frame_builder(pam4(), gap=-1), "gap"),
        (lambda: learnrx.frame_builder(learnrx.frame_format("qpsk", [0]), "float"), "complex"),
        (lambda: learnrx.payload_extractor(pam4(), "int"), "input_type"),
        (lambda: learnrx.payload_extractor(pam4(), vlen=0), "vlen"),
        (lambda: learnrx.payload_extractor(pam4(), length_tag=3), "length_tag"),
    ],
)
def test_wrong_parameters_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("max_items", CUTS)
def test_extractor_counts_frames_without_a_start_tag(max_items):
    frames = symbols(3, 50)
    notes = [(5, "note", 0), (72, "note", 1)]
    block = learnrx.payload_extractor(pam4(start_tag=None))
    result = stream(frames, block, tags=notes, max_items=max_items)
    np.testing.assert_array_equal(result.output, frames[:, 20:].ravel())
    assert tagged(result, "packet_len") == [(0, 30), (30, 30), (60, 30)]
    assert tagged(result, "note") == [(32, 1)]


@pytest.mark.parametrize("max_items", CUTS)
def test_extractor_takes_the_strongest_of_close_tags_and_fills_a_cut_payload(max_items):
    values = np.arange(1, 161)
    starts = [(10, "start", 9.0), (58, "start", 1.0), (60, "start", 9.0), (61, "start", 2.0)]
    starts.append((90, "start", 9.0))
    result = stream(values, learnrx.payload_extractor(pam4()), tags=starts, max_items=max_items)
    expected = [values[30:60], values[80:90], np.zeros(20), values[110:140]]
    np.testing.assert_array_equal(result.output, np.concatenate(expected))
    assert tagged(result, tags.DAMAGED) == [(40, True)]


DETECTOR_TAGS = [
    (0, tags.IDLE),
    (2, "start"),
    (10, tags.PREAMBLE),
    (30, tags.STATUS, {"frame": 0, "damaged": False, "model": "network"}),
    (45, "start"),
    (60, tags.PREAMBLE),
    (80, tags.STATUS, {"frame": 1, "damaged": False, "model": "parametric"}),
    (90, tags.PREAMBLE),
    (110, tags.STATUS, {"frame": 2, "damaged": False, "model": "network"}),
    (140, tags.IDLE),
]


@pytest.mark.parametrize("max_items", CUTS)
def test_after_a_detector_only_its_tags_count(max_items):
    values, block = np.arange(1, 161), learnrx.payload_extractor(pam4())
    result = stream(values, block, tags=DETECTOR_TAGS, max_items=max_items)
    expected = [values[30:60], values[80:90], np.zeros(20), values[110:140]]
    np.testing.assert_array_equal(result.output, np.concatenate(expected))
    assert [offset for offset, _ in tagged(result, tags.STATUS)] == [0, 30, 60]


def test_pdus_carry_the_status_and_tell_of_damage():
    values = np.arange(1, 161)
    pdus = published(learnrx.payload_extractor(pam4(), pdus=True), values, DETECTOR_TAGS)
    assert [(status["model"], status["damaged"]) for status, _ in pdus] == [
        ("network", False),
        ("parametric", True),
        ("network", False),
    ]
    assert pdus[1][1] == [*range(81, 91), *[0] * 20]


def test_an_endless_payload_is_published_in_pieces(monkeypatch):
    monkeypatch.setattr(extractor, "MAX_PDU_ITEMS", 40)
    block = learnrx.payload_extractor(pam4(None, None), "complex", pdus=True)
    pdus = published(block, 1j * np.arange(145))
    assert [data for _, data in pdus] == (1j * np.arange(20, 140)).reshape(3, 40).tolist()


def test_flattened_llrs_have_a_length_tag_that_counts_values():
    llrs = np.arange(200.0).reshape(2, 50, 2)
    block = learnrx.payload_extractor(pam4(start_tag=None), "float", vlen=2, flatten=True)
    result = stream(llrs, block)
    np.testing.assert_array_equal(result.output, llrs[:, 20:].ravel())
    assert tagged(result, "packet_len") == [(0, 60), (60, 60)]


def test_blocks_start_afresh_when_a_flowgraph_runs_again():
    frame = pam4(start_tag=None)
    source, sink = blocks.vector_source_b(symbols(45).tolist()), blocks.vector_sink_f()
    top_block = gr.top_block()
    top_block.connect(
        source, learnrx.frame_builder(frame), learnrx.payload_extractor(frame, "float"), sink
    )
    for _ in range(2):
        source.rewind()
        run(top_block)
    decided = frame.constellation.nearest(np.array(sink.data()))
    np.testing.assert_array_equal(decided, np.tile(symbols(45), 2))


def test_frames_go_on_across_lock_and_unlock():
    """The stream rests meanwhile, since GNU Radio empties its buffers on `unlock`."""
    frame, payload = pam4(), symbols(90)
    source, sink = pdu.pdu_to_tagged_stream(gr.types.byte_t), blocks.vector_sink_f()
    top_block = gr.top_block()
    top_block.connect(
        source, learnrx.frame_builder(frame), learnrx.payload_extractor(frame, "float"), sink
    )
    top_block.start()
    deadline = time.monotonic() + 60
    for stop in (45, 90):
        top_block.lock()
        top_block.unlock()
        message = pmt.cons(pmt.PMT_NIL, pmt.to_pmt(payload[stop - 45 : stop]))
        source.to_basic_block()._post(pmt.intern("pdus"), message)
        while len(sink.data()) < stop and time.monotonic() < deadline:
            time.sleep(0.01)
    top_block.stop()
    top_block.wait()
    np.testing.assert_array_equal(frame.constellation.nearest(np.array(sink.data())), payload)


def test_a_block_whose_output_is_nearly_full_takes_all_the_room_at_once():
    assert [items_to_see(room, waiting=131) for room in (1, 100, 132)] == [132, 231, 132]


@pytest.mark.parametrize("max_items", [None, 7])
@pytest.mark.parametrize(
    ("last_tags", "cause"), [([(20, "packet_len", 0)], "item 20"), ([], "burst_tag needs")]
)
def test_the_builder_sends_the_bursts_before_a_bad_one(last_tags, cause, max_items):
    frame = learnrx.frame_format("bpsk", [0, 1, 1], None, "start")
    builder = learnrx.frame_builder(frame, gap=2, burst_tag="burst")
    tags = [(0, "packet_len", 10), (10, "packet_len", 10), *last_tags]
    result = stream(np.ones(30), builder, tags=tags, max_items=max_items)
    assert result.output.tolist() == 2 * [-1, *[1] * 12, 0, 0]
    assert [offset for offset, key, _ in result.tags if key == "start"] == [0, 15]
    assert cause in str(builder.fault)
