"""The turbo transmitter and receiver in flowgraphs."""

import gc

import numpy as np
import pmt
import pytest
from flowgraphs import run, sink_for, source_for
from gnuradio import blocks, digital, fec, gr, learnrx, trellis
from gnuradio.learnrx.core.coding.convolutional import MODES
from gnuradio.learnrx.core.coding.packets import Layout
from links import noise

BYTE, REAL = np.dtype(np.uint8), np.dtype(np.float32)
DATA = np.random.default_rng(0).integers(256, size=120, dtype=np.uint8)


def frame_for(code, start_tag=None, spare=0):
    preamble = learnrx.make_preamble("bpsk", 128)
    return learnrx.frame_format(
        "bpsk", preamble, code.payload_length("bpsk", 40) + spare, start_tag
    )


def output_of(values, *chain, tags=(), kind=REAL):
    top_block, sink = gr.top_block(), sink_for(kind)
    top_block.connect(source_for(BYTE, values, tags), *chain, sink)
    del chain
    gc.collect()  # The flowgraph must hold the blocks.
    run(top_block)
    return np.array(sink.data())


def pdus_of(samples, *chain, max_items=None):
    top_block, stores = gr.top_block(), [blocks.message_debug() for _ in range(2)]
    top_block.connect(source_for(chain[0].in_sig().port_types(1)[0], samples), *chain)
    for port, store in zip(("pdus", "failed"), stores, strict=True):
        top_block.msg_connect(chain[-1], port, store, "store")
    run(top_block, max_items=max_items)
    assert chain[-1].fault is None
    return [
        [pmt.to_python(one.get_message(i)) for i in range(one.num_messages())] for one in stores
    ]


def received(points, deviation=0.3):
    return np.convolve(points, [0.6, 1, -0.5]) + noise(
        np.random.default_rng(0), len(points) + 2, deviation
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mode": fec.CC_TAILBITING, "polys": [79, -109], "puncture": "1101"},
        {"mode": "truncated", "k": 9, "polys": [491, 369, 431], "start_state": 77},
        {"k": 3, "polys": [7, 5], "start_state": 1},
        {"padded": True, "puncture": "1101"},
    ],
)
def test_the_encoder_of_the_core_is_that_of_gr_fec(options):
    code = learnrx.packet_code(**options)
    layout = Layout(frame := frame_for(code, spare=3), code)
    frames = [np.r_[frame.preamble, layout.encode(one.tobytes())] for one in np.split(DATA, 3)]
    points = output_of(DATA, learnrx.turbo_transmitter(frame, code))
    np.testing.assert_array_equal(points > 0, np.concatenate(frames))


def test_it_receives_a_transmitter_of_stock_blocks_alone():
    interleaver = trellis.interleaver(704, 5)
    code = learnrx.packet_code(mode="streaming", interleaver=interleaver, scramble=False)
    encoder = fec.cc_encoder_make(352, 7, 2, [109, 79], 0, fec.CC_STREAMING)
    chain = [blocks.stream_to_tagged_stream(1, 1, 40, "n"), digital.crc32_bb(False, "n")]
    chain += [blocks.unpack_k_bits_bb(8), fec.encoder(encoder, 1, 1)]
    chain += [trellis.permutation(704, interleaver.INTER(), 1, 1)]
    payloads, frame = output_of(DATA, *chain, kind=BYTE).reshape(3, -1), frame_for(code)
    samples = received(2.0 * np.c_[np.tile(frame.preamble, (3, 1)), payloads].ravel() - 1)
    pdus, failed = pdus_of(samples, learnrx.turbo_receiver(frame, code))
    np.testing.assert_array_equal(np.concatenate([data for _, data in pdus]), DATA)
    assert not failed


def stock_coded_bits(code, size):
    """Three packets of `size` bytes from the Stream CRC32 and the FEC Extended Encoder."""
    inner = code.convolutional
    encoder = fec.cc_encoder_make(
        8 * (size + 4), inner.k, len(inner.polys), inner.polys, 0, fec.CC_TERMINATED, code.padded
    )
    chain = [blocks.stream_to_tagged_stream(1, 1, size, "n"), digital.crc32_bb(False, "n")]
    chain += [blocks.unpack_k_bits_bb(8), fec.extended_encoder(encoder, None, code.puncture)]
    data = np.resize(DATA, 3 * size)
    return data, output_of(data, *chain, kind=BYTE)


@pytest.mark.parametrize(
    ("options", "size", "is_whole_patterns"),
    [
        ({"padded": True}, 40, True),
        ({"padded": True, "polys": [109, 79, 83], "puncture": "11011110"}, 40, True),
        ({"puncture": "1101"}, 40, True),
        ({"puncture": "110110"}, 41, True),
        ({"puncture": "110110"}, 40, False),
    ],
)
def test_it_receives_a_padded_or_punctured_stock_encoder(options, size, is_whole_patterns):
    code = learnrx.packet_code(**options, interleaver=None, scramble=False)
    preamble, length = learnrx.make_preamble("bpsk", 128), code.payload_length("bpsk", size)
    data, bits = stock_coded_bits(code, size)
    symbols = np.c_[np.tile(preamble, (3, 1)), np.resize(bits, (3, length))].ravel()
    frame = learnrx.frame_format("bpsk", preamble, length)
    pdus, _ = pdus_of(received(2.0 * symbols - 1), learnrx.turbo_receiver(frame, code))
    expected = data if is_whole_patterns else data[:size]  # The stock pattern runs on.
    np.testing.assert_array_equal(np.concatenate([one for _, one in pdus]), expected)


def test_the_modes_are_in_the_order_of_their_numbers_in_gr_fec():
    assert [int(getattr(fec, f"CC_{mode.upper()}")) for mode in MODES] == [0, 1, 2, 3]


def test_crc16_is_that_of_the_stock_block():
    layout = Layout(frame_for(code := learnrx.packet_code(crc="crc16")), code)
    top_block, stock, store = gr.top_block(), digital.crc16_async_bb(False), blocks.message_debug()
    source = source_for(BYTE, DATA[:40], [(0, "n", 40)])
    to_pdus = pytest.importorskip("gnuradio.pdu").tagged_stream_to_pdu(gr.types.byte_t, "n")
    top_block.connect(source, to_pdus)
    top_block.msg_connect(to_pdus, "pdus", stock, "in")
    top_block.msg_connect(stock, "out", store, "store")
    run(top_block)
    sealed = np.packbits(layout.sealed(DATA[:40].tobytes()))
    np.testing.assert_array_equal(pmt.to_python(store.get_message(0))[1], sealed)


@pytest.mark.parametrize("max_items", [None, 61])
def test_bursts_of_any_length_arrive_as_they_were_sent(max_items):
    frame = frame_for(code := learnrx.packet_code(variable_length=True), "start")
    tags = [(0, "packet_len", 1), (1, "packet_len", 95), (96, "packet_len", 24)]
    points = output_of(DATA, learnrx.turbo_transmitter(frame, code, gap=300), tags=tags)
    points[3 * (frame.length + 300) + 128 :][:500] = 0  # The fourth payload is lost.
    receiver = learnrx.turbo_receiver(frame, code)
    pdus, failed = pdus_of(
        received(points), learnrx.preamble_sync(frame), receiver, max_items=max_items
    )
    sent = [part.tolist() for part in np.split(DATA, [1, 41, 81, 96])]
    assert [data.tolist() for _, data in pdus] == [sent[index] for index in (0, 1, 2, 4)]
    assert [(details["frame"], details["user"]) for details, _ in pdus + failed] == [
        (number, 0) for number in (0, 1, 2, 4, 3)
    ]
    assert "CRC fails" in failed[0][0]["message"] and (receiver.valid, receiver.failed) == (4, 1)


def test_an_oversampled_stream_ends_with_its_last_packet():
    frame = frame_for(code := learnrx.packet_code())
    points = output_of(DATA, learnrx.turbo_transmitter(frame, code))
    samples = received(np.repeat(points, 4))[: 4 * len(points)]
    pdus, _ = pdus_of(samples, learnrx.turbo_receiver(frame, code, samples_per_symbol=4))
    np.testing.assert_array_equal(np.concatenate([data for _, data in pdus]), DATA)


def test_one_block_serves_two_users():
    code, preamble = learnrx.packet_code(), learnrx.make_preamble("qpsk", 200, users=2)
    frame = learnrx.frame_format("qpsk", preamble, code.payload_length("qpsk", 20))
    halves, kind = np.split(DATA, 2), np.dtype(np.complex64)
    points = [
        output_of(half, learnrx.turbo_transmitter(frame, code, user=user), kind=kind)
        for user, half in enumerate(halves)
    ]
    apart = {"taps": [[1, 0.5j], [1, -0.4]], "delays": [2, 0], "carrier_offsets": [1e-3, -1e-3]}
    channel = learnrx.mimo_awgn_channel(2, 2, 6, input_type="complex", **apart)
    pdus, _ = pdus_of(
        np.transpose(points), channel, learnrx.turbo_receiver(frame, code, antennas=2)
    )
    for user, half in enumerate(halves):
        own = [data for details, data in pdus if details["user"] == user]
        np.testing.assert_array_equal(np.concatenate(own), half)


@pytest.mark.parametrize(("length", "cause"), [(10, "variable_length=True"), ("ten", "item 80")])
def test_a_bad_packet_ends_the_flowgraph_after_the_good_ones(length, cause):
    frame = frame_for(code := learnrx.packet_code())
    transmitter = learnrx.turbo_transmitter(frame, code)
    tags = [(0, "packet_len", 40), (40, "packet_len", 40), (80, "packet_len", length)]
    points = output_of(DATA, transmitter, tags=tags)
    assert cause in str(transmitter.fault)
    good = output_of(DATA[:80], learnrx.turbo_transmitter(frame, code))
    assert len(good) == 2 * frame.length
    np.testing.assert_array_equal(points, good)
