"""Frames at any number of samples per symbol, from a sender with a clock of its own."""

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.timed import open_receiver
from links import link, noise, wrong
from recordings import RECORDINGS, errors_resampled
from signals import shaped


def received(sent, rate, clock, excess=0.35, lead=0):
    samples = shaped(np.r_[np.zeros(lead), sent.clean, np.zeros(4)], rate, excess, clock, 0.2)
    return samples + noise(np.random.default_rng(1), len(samples), 0.1, np.iscomplexobj(samples))


@pytest.mark.parametrize(
    ("rate", "clock", "excess"), [(2, 2e-4, 0.35), (1.3, -2e-4, 0.2), (7.3, 5e-4, 0)]
)
def test_the_clock_is_followed_and_tags_land_on_their_symbols(rate, clock, excess):
    sent = link(preamble=300, payload=20_000, taps=[1, 0.5], endless=True)
    marked = [10, 5000, 19_000]
    tags = [(round((symbol + 0.2) * rate / (1 + clock)), "mark") for symbol in marked]
    block = learnrx.viterbinet(sent.frame, samples_per_symbol=rate)
    result = stream(received(sent, rate, clock, excess), block, tags=tags)
    assert len(result.output) >= len(sent.symbols) - 512
    assert not len(wrong(result.output, sent.symbols[: len(result.output)]))
    assert [offset for offset, key, _ in result.tags if key == "mark"] == marked


@pytest.mark.parametrize("rate", [2.5, 5])
def test_every_burst_comes_out_whole_behind_the_search(rate):
    sent = link("qpsk", 128, 3000, 3, [1, 0.4j], start_tag="start")
    chain = [
        learnrx.preamble_sync(sent.frame, "complex", samples_per_symbol=rate),
        learnrx.viterbinet(sent.frame, 3, "complex", samples_per_symbol=rate),
        learnrx.payload_extractor(sent.frame),
    ]
    output = stream(received(sent, rate, 2e-4, lead=77), *chain).output
    assert not len(wrong(output, sent.symbols.reshape(3, -1)[:, 128:].ravel()))


def test_nothing_depends_on_how_the_stream_is_cut():
    sent, results = link(preamble=64, payload=2500, frames=2, taps=[1, 0.5]), []
    samples = received(sent, 2.5, 4e-4)
    for size in (61, 10**6):
        receiver = open_receiver(sent.frame, BCJRNet("bpsk", samples_per_symbol=2.5))
        receiver.ports = 2
        for start in range(0, len(samples), size):
            receiver.push(samples[start : start + size])
        receiver.flush()
        results.append(receiver.pull_all()[0])
    np.testing.assert_equal(*results)
    assert not len(wrong(results[0][0][: len(sent.symbols)], sent.symbols))


def test_fit_and_detect_share_one_clock():
    sent = link(preamble=400, payload=10_000, taps=[1, 0.5])
    samples, detector = received(sent, 3.7, -3e-4), ViterbiNet("bpsk", samples_per_symbol=3.7)
    decided = detector.fit(samples[:1480], sent.frame.preamble).detect(samples[1480:])
    assert not len(wrong(decided[:10_000], sent.symbols[400:]))


def test_a_measured_signal_with_no_excess_bandwidth(recordings):
    errors, count = errors_resampled(recordings, RECORDINGS[0], 2.5, 2e-4)
    assert errors <= 1e-4 * count
