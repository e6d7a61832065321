"""Known symbols inside the payload, from builder to extractor."""

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx

RUN = learnrx.make_preamble("qpsk", 40)


@pytest.mark.parametrize("max_items", [None, 37])
@pytest.mark.parametrize(
    "preamble", [None, learnrx.make_preamble("qpsk", 64, 1)], ids=["alone", "preamble"]
)
def test_they_go_in_and_come_out(preamble, max_items):
    frame = learnrx.frame_format("qpsk", preamble, 300, known={100: RUN, 0: [1, 2], 299: 3})
    data, tags = np.random.default_rng(0).integers(4, size=3 * 257), [(98, "mark")]
    built = stream(data, learnrx.frame_builder(frame), tags=tags, max_items=max_items)
    payloads = frame.constellation.nearest(built.output).reshape(3, -1)[:, -300:]
    assert (payloads[:, np.r_[0, 1, 100:140, 299]] == np.r_[1, 2, RUN, 3]).all()
    assert (frame.length - 160, "mark", True) in built.tags
    result = stream(
        data,
        learnrx.frame_builder(frame),
        learnrx.isi_awgn_channel([0.8, 0.5j], 20, input_type="complex"),
        learnrx.viterbinet(frame, 2, "complex"),
        learnrx.payload_extractor(frame),
        tags=tags,
        max_items=max_items,
    )
    np.testing.assert_array_equal(result.output, data)
    assert {(98, "mark", True), (257, "packet_len", 257)} <= {
        tag for tag in result.tags if "learnrx" not in tag[1]
    }


def test_a_midamble_serves_several_users():
    frame = learnrx.frame_format(
        "bpsk", None, 200, known={80: learnrx.make_preamble("bpsk", 30, users=2)}
    )
    data = np.random.default_rng(0).integers(2, size=(340, 2))
    chain = (
        learnrx.frame_builder(frame),
        learnrx.mimo_awgn_channel(3, 2, 16),
        learnrx.deepsic(frame, 3),
    )
    np.testing.assert_array_equal(
        stream(data, *chain, learnrx.payload_extractor(frame)).output, data
    )


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ([1, 0], "dictionary"), ({-1: [0]}, "position"), ({0: [4]}, "indices"),
        ({0: [0, 1], 1: [1]}, "overlap"), ({0: [[0, 1]]}, "each user"), ({0: 10 * [0]}, "room"),
        ({9: [0, 1]}, "pass"),
    ],
)  # fmt: skip
def test_wrong_ones_are_refused(known, message):
    with pytest.raises(ValueError, match=message):
        learnrx.frame_format("qpsk", RUN, 10, known=known)
