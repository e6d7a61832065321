"""Transmitters that number the points in another order, or code them differentially."""

import numpy as np
import pytest
from flowgraphs import run, stream
from gnuradio import blocks, digital, gr, learnrx
from gnuradio import filter as filters
from gnuradio.learnrx.core.isi import ViterbiNet
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector
from links import COMPLEX_TAPS, link, noise, wrong

OBJECTS = {
    "Companion's default": lambda: digital.constellation_calcdist(
        [-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 1, 3, 2], 4, 1
    ),
    "bpsk": digital.constellation_bpsk,
    "pam4": lambda: digital.constellation_calcdist([-3, -1, 1, 3], [], 2, 1),
    "qpsk": digital.constellation_qpsk,
    "dqpsk": digital.constellation_dqpsk,
    "8psk": digital.constellation_8psk,
    "16qam": digital.constellation_16qam,
}


def modulated(symbols, constellation, differential):
    """Through the Constellation Modulator and a matched filter, at two samples per symbol."""
    top_block, sink = gr.top_block(), blocks.vector_sink_c()
    top_block.connect(
        blocks.vector_source_b(symbols.tolist()),
        blocks.unpacked_to_packed_bb(constellation.bits_per_symbol(), gr.GR_MSB_FIRST),
        digital.generic_mod(constellation, differential),
        filters.fir_filter_ccf(1, filters.firdes.root_raised_cosine(1, 2, 1, 0.35, 45)),
        sink,
    )
    run(top_block)
    return np.array(sink.data())


@pytest.mark.parametrize("differential", [False, True])
@pytest.mark.parametrize("name", OBJECTS)
def test_the_constellation_modulator_is_received(name, differential):
    constellation, rng = OBJECTS[name]().base(), np.random.default_rng(0)
    preamble = learnrx.make_preamble(constellation, 256)
    frame = learnrx.frame_format(constellation, preamble, 400, "start", differential=differential)
    payloads = rng.integers(constellation.arity(), size=(8, 400))
    idle = rng.integers(constellation.arity(), size=200)
    symbols = np.concatenate([idle, *(np.r_[preamble, one] for one in payloads), idle, idle])
    samples = modulated(symbols, constellation, differential) * np.exp(2j)
    result = stream(
        samples + noise(rng, len(samples), 0.03 * samples.std(), True),
        learnrx.preamble_sync(frame, "complex", samples_per_symbol=2),
        learnrx.viterbinet(frame, 2, "complex", samples_per_symbol=2, tail=16),
        learnrx.payload_extractor(frame),
    )
    np.testing.assert_array_equal(result.output, payloads.ravel())
    if name == "Companion's default":
        assert ("another order" in result.statuses[0]["message"]) != differential


def test_differential_frames_pass_builder_and_soft_detector_and_survive_a_slip():
    frame = learnrx.frame_format(
        [1, 1j, -1, -1j], learnrx.make_preamble("qpsk", 128), 500, differential=True
    )
    payload = np.random.default_rng(0).integers(4, size=1000)
    points = stream(payload, learnrx.frame_builder(frame)).output
    points[1000:] *= 1j
    samples = points + noise(np.random.default_rng(1), len(points), 0.1, True)
    symbols, llrs = stream(samples, learnrx.bcjrnet(frame, 2, "complex"), ports=2).outputs
    sent = np.c_[np.tile(frame.data_preamble, (2, 1)), payload.reshape(2, -1)].ravel()
    assert wrong(symbols, sent).tolist() == [1000]
    np.testing.assert_array_equal((llrs > 0) @ [2, 1], symbols)


@pytest.mark.parametrize(
    ("constellation", "order"),
    [
        ("pam4", [0, 1, 3, 2]),
        ("8psk", [0, 1, 3, 2, 6, 7, 5, 4]),
        ("16qam", np.arange(16) ^ np.arange(16) >> 1 & 5),
    ],
)
@pytest.mark.parametrize("kind", [ViterbiNet, DeepSIC, MapDetector])
def test_another_order_is_followed_named_and_stored(constellation, order, kind, tmp_path):
    points = learnrx.frame_format(constellation, None).constellation.points
    taps, sizes = (COMPLEX_TAPS[:2], (2,)) if kind is ViterbiNet else ([1j], (1, 1))
    sent = link(points[order], 500, taps=taps, deviation=0.03)
    detector = kind(constellation, *sizes, "complex").fit(sent.samples, sent.frame.preamble)
    detector.save(tmp_path / "model")
    for one in (detector, kind(constellation, *sizes, "complex").load(tmp_path / "model")):
        assert not len(wrong(one.detect(sent.samples[500:]).ravel()[2:], sent.symbols[502:]))
        assert "another order" in one.fitted.describe()["message"]
