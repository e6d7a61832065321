"""Learning from the payload, where the known symbols are too few."""

import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.core.channels import IsiChannel, exponential_taps
from gnuradio.learnrx.core.errors import TrainingError
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from links import link, noise, wrong
from short_preambles import decided, isi_errors, midamble_errors, multiuser_errors


@pytest.mark.parametrize(
    "errors",
    [lambda: isi_errors(16, 1000, 40), lambda: midamble_errors(200), lambda: multiuser_errors(6)],
    ids=["16 pilots", "a midamble", "six users"],
)
def test_few_pilots_come_near_the_optimum(errors):
    optimal, default, alone = errors().sum(axis=0)
    assert optimal > 30
    assert default <= 1.35 * optimal < alone


@pytest.mark.parametrize("kind", [ViterbiNet, BCJRNet])
def test_fit_and_detect_both_learn_from_it(kind):
    sent = link(preamble=20, payload=3000, deviation=0.4)
    pilots, payload = sent.frame.preamble, sent.samples[20:]
    detectors = [
        kind("bpsk").fit(sent.samples, pilots),
        kind("bpsk").fit(sent.samples[:20], pilots),
        kind("bpsk", learn_from_payload=False).fit(sent.samples, pilots),
    ]
    early, late, never = (len(wrong(one.detect(payload), sent.symbols[20:])) for one in detectors)
    assert max(early, late) < never / 1.5
    assert [one.fitted.pilots > 900 for one in detectors] == [True, False, False]


def test_noise_after_the_preamble_teaches_nothing():
    sent = link(preamble=40, deviation=0.3)
    samples = np.r_[sent.samples[:40], noise(np.random.default_rng(1), 2000, 1)]
    assert ViterbiNet("bpsk").fit(samples, sent.frame.preamble).fitted.pilots < 40


def test_a_payload_does_not_make_up_for_the_wrong_preamble():
    sent = link(preamble=40, deviation=0.3)
    with pytest.raises(TrainingError, match="does not resemble"):
        ViterbiNet("bpsk").fit(sent.samples[100:], sent.frame.preamble)


def test_only_a_short_preamble_makes_the_output_wait_and_only_as_long_as_allowed():
    short, long = (link(preamble=length).frame for length in (32, 256))
    assert Receiver(long, ViterbiNet("bpsk")).look_ahead <= 512
    assert 1024 < Receiver(short, ViterbiNet("bpsk")).look_ahead <= 2048
    assert Receiver(short, ViterbiNet("bpsk", look_ahead=400)).look_ahead <= 400


def test_it_learns_once_for_a_steady_channel_however_the_stream_is_cut():
    sent, results = link(preamble=24, payload=1500, frames=4, deviation=0.45), []
    for size in (97, 10**6):
        receiver = Receiver(sent.frame, ViterbiNet("bpsk"))
        for start in range(0, len(sent.samples), size):
            receiver.push(receiver.detector.items(sent.samples[start : start + size]))
            assert receiver.waiting - receiver.ready <= receiver.look_ahead
        (symbols,), events = receiver.pull_all()
        results.append(symbols)
        assert [event.status["action"] for event in events if event.status] == [
            "trained",
            *3 * ["refined"],
        ]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    ("pilots", "gamma", "seed"),
    [
        ("0011111100111111", 0.1, 1160),
        ("0110001010010100", 0.1, 1380),
        ("1110010111111011", 2, 1419),
    ],
)
def test_pilots_that_mislead_do_not_leave_it_with_a_model_of_its_own_mistakes(pilots, gamma, seed):
    symbols = np.random.default_rng(seed).integers(2, size=1016)
    assert "".join(map(str, symbols[:16])) == pilots
    samples = IsiChannel(exponential_taps(gamma), snr_db=8, seed=seed).transmit(2.0 * symbols - 1)
    frame = learnrx.frame_format("bpsk", symbols[:16], 1000)
    assert len(wrong(decided(frame, ViterbiNet("bpsk"), samples), symbols)) < 12


@pytest.mark.parametrize("after", [0.05, 3])
def test_a_burst_ends_where_the_power_changes(after):
    sent = link(preamble=32, payload=400, deviation=0.3)
    samples = np.r_[sent.samples, noise(np.random.default_rng(1), 2000, after)]
    assert 350 < ViterbiNet("bpsk").fit(samples, sent.frame.preamble).fitted.pilots < 450


@pytest.mark.parametrize("after", ["noise", "level"])
def test_a_burst_ends_where_something_as_loud_follows(after):
    sent, rng = (
        link(preamble=32, payload=400, taps=[1, 0.4], deviation=0.2),
        np.random.default_rng(1),
    )
    rest = noise(rng, 2000, 1.1) if after == "noise" else 1 + noise(rng, 2000, 0.2)
    fitted = ViterbiNet("bpsk").fit(np.r_[sent.samples, rest], sent.frame.preamble).fitted
    assert 350 < fitted.pilots < 450
