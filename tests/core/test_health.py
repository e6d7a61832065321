"""What a receiver says of each payload, without its true symbols."""

import numpy as np
import pytest
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector
from links import COMPLEX_TAPS, link, noise, wrong

PROAKIS_C = [0.227, 0.46, 0.688, 0.46, 0.227]


def reports(sent, detector, size=10**9):
    """The true error rate, and the reports on health with their positions."""
    receiver, items = Receiver(sent.frame, detector), detector.items(sent.samples)
    for start in range(0, len(items), size):
        receiver.push(items[start : start + size])
    receiver.finish()
    (symbols,), events = receiver.pull_all()
    rate = len(wrong(symbols.ravel(), sent.symbols)) / (len(symbols) - len(sent.frame.preamble))
    return rate, [event.health | {"at": event.position} for event in events if event.health]


@pytest.mark.parametrize(
    ("detector", "constellation", "taps", "deviation"),
    [
        (ViterbiNet("bpsk"), "bpsk", [1, 0.6, 0.4, 0.2], 0.55),
        (ViterbiNet("bpsk", 5), "bpsk", PROAKIS_C, 0.25),
        (BCJRNet("qpsk", 3), "qpsk", COMPLEX_TAPS, 0.5),
        (DeepSIC("qpsk", 1, 1), "qpsk", [1], 0.42),
        (MapDetector("qpsk", 1, 1), "qpsk", [1], 0.42),
        (SicDetector("qpsk", 1, 1), "qpsk", [1], 0.42),
    ],
)
def test_the_expected_error_rate_is_the_true_one(detector, constellation, taps, deviation):
    sent = link(constellation, 2000, 30_000, taps=taps, deviation=deviation)
    rate, (*_, last) = reports(sent, detector)
    assert rate > 0.003
    assert last["error_rate"] == pytest.approx(rate, rel=0.35)


@pytest.mark.parametrize("kind", [ViterbiNet, BCJRNet, DeepSIC])
@pytest.mark.parametrize("constellation", ["qpsk", "16qam"])
@pytest.mark.parametrize("fault", ["noise", "silence", "nan", "jump", None])
def test_a_payload_warns_if_and_only_if_it_is_spoilt(kind, constellation, fault):
    sent, rng = link(constellation, taps=[1], deviation=0.05), np.random.default_rng(1)
    late = sent.samples[1900:]
    spoilt = {"noise": noise(rng, len(late), 1, True), "silence": 0, "nan": np.nan}
    late[:] = (spoilt | {"jump": late * np.exp(1j), None: late})[fault]
    rate, (report,) = reports(sent, kind(constellation, *((1, 1) if kind is DeepSIC else (2,))))
    assert rate > 0.1 if fault else rate == 0
    assert bool(report["message"]) == bool(fault)
    assert (report["at"], report["symbols"], report["final"]) == (2255, 2000, True)


def test_a_lost_signal_does_not_pass_for_zeros_of_on_off_keying():
    sent = link("ook", deviation=0.05)
    sent.samples[1000:] = noise(np.random.default_rng(1), 1256, 0.05)
    assert reports(sent, ViterbiNet("ook"))[1][0]["message"]


def test_the_snr_is_that_of_the_payload():
    sent = link("qpsk", taps=[1], deviation=0.03)
    sent.samples[256:] += noise(np.random.default_rng(1), 2000, 0.2, True)
    (report,) = reports(sent, ViterbiNet("qpsk", 2))[1]
    assert report["snr_db"] == pytest.approx(13.9, abs=0.5) and not report["message"]


def test_an_endless_payload_reports_on_each_stretch_however_it_is_cut():
    sent = link(payload=40_000, endless=True)
    sent.samples[20_000:23_000] = noise(np.random.default_rng(1), 3000, 1)
    whole, cut = (reports(sent, ViterbiNet("bpsk"), size)[1] for size in (10**9, 999))
    assert whole == cut
    assert [bool(one["message"]) for one in whole if not one["final"]] == [False, False, True]
