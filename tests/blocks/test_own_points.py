"""Preambles whose points are not the constellation's."""

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx
from gnuradio.learnrx.core.isi import ViterbiNet
from links import noise, wrong


def zadoff_chu(length, root):
    time = np.arange(length)
    return np.exp(-1j * np.pi * root * time * (time + length % 2) / length)


@pytest.mark.parametrize(("name", "length", "root"), [("qpsk", 63, 25), ("bpsk", 139, 1)])
def test_from_builder_to_extractor(name, length, root):
    frame = learnrx.frame_format(name, zadoff_chu(length, root), 500, "start")
    data = np.random.default_rng(0).integers(frame.constellation.order, size=2000)
    sent = stream(data, learnrx.frame_builder(frame, gap=90)).output
    np.testing.assert_allclose(sent[:length], zadoff_chu(length, root), atol=1e-6)
    samples = np.convolve(sent, [1j, 0.6, 0.3j]) + noise(
        np.random.default_rng(1), len(sent) + 2, 0.15, True
    )
    chain = [
        learnrx.preamble_sync(frame, "complex"),
        learnrx.viterbinet(frame, 3, "complex"),
        learnrx.payload_extractor(frame),
    ]
    turned = samples * np.exp(2e-3j * np.arange(len(samples)))
    assert not len(wrong(stream(turned, *chain).output, data))


def test_the_echo_of_the_last_pilots_costs_no_symbol():
    rng, preamble = np.random.default_rng(2), zadoff_chu(64, 1)
    detector = ViterbiNet("16qam", 2)
    for _ in range(5):
        data = rng.integers(16, size=300)
        samples = np.convolve(np.r_[preamble, detector.constellation.points[data]], [1, 0.8j])[:-1]
        samples += noise(rng, len(samples), 0.04, True)
        assert not len(wrong(detector.fit(samples[:64], preamble).detect(samples[64:]), data))


def test_each_user_has_its_own():
    rng, preamble = np.random.default_rng(3), np.c_[zadoff_chu(63, 25), zadoff_chu(63, 29)]
    frame, data = learnrx.frame_format("qpsk", preamble, 400), rng.integers(4, size=(400, 2))
    samples = np.r_[preamble, frame.constellation.points[data]] @ [[1, 0.4j, 0.5], [0.3, 1, -0.6j]]
    samples += noise(rng, samples.shape, 0.1, True)
    output = stream(samples, learnrx.deepsic(frame, 3, "complex")).output
    np.testing.assert_array_equal(output[63:], data)


def test_points_of_the_constellation_are_its_symbols():
    frame = learnrx.frame_format("bpsk", [1.0, -1.0, -1.0])
    assert (frame.preamble.tolist(), frame.own_points) == ([1, 0, 0], None)


def test_complex_points_need_complex_samples():
    frame = learnrx.frame_format("bpsk", zadoff_chu(63, 25), 100, "start")
    for block in (learnrx.viterbinet, learnrx.preamble_sync):
        with pytest.raises(ValueError, match="since the preamble is complex"):
            block(frame)
