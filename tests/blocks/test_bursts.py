"""Whole packets through the blocks: of unknown length, with late echoes, and off their clock."""

from types import SimpleNamespace

import numpy as np
import pytest
from bursts import Traffic, lost_bursts
from flowgraphs import stream
from gnuradio import learnrx
from gnuradio.learnrx.core.isi import ViterbiNet
from links import link, noise, wrong
from signals import shaped


def sampled(sent, rate, snr_db, taps=(1,), lead=60, trail=700, **pulse):
    samples = np.convolve(
        shaped(np.r_[np.zeros(lead), sent.clean, np.zeros(trail)], rate, **pulse), taps
    )
    deviation = np.linalg.norm(taps) * rate**0.5 * 10 ** (-snr_db / 20)
    return samples + noise(
        np.random.default_rng(1), len(samples), deviation, np.iscomplexobj(samples)
    )


def payloads_of(sent, samples, rate, memory=4, **options):
    """What comes out behind the search, what should, and the detector."""
    kind = "complex" if np.iscomplexobj(samples) else "float"
    detector = learnrx.viterbinet(sent.frame, memory, kind, samples_per_symbol=rate, **options)
    search = learnrx.preamble_sync(sent.frame, kind, samples_per_symbol=rate)
    output = stream(samples, search, detector, learnrx.payload_extractor(sent.frame)).output
    rows = sent.symbols.reshape(len(sent.starts), -1)
    return output, rows[:, len(sent.frame.preamble) :].ravel(), detector


@pytest.mark.parametrize("traffic", [Traffic(), Traffic("zeros"), Traffic(between=1)], ids=str)
def test_what_lies_between_bursts_is_not_learned_from(traffic):
    default, pilots_alone = np.sum([lost_bursts(traffic, seed, 12) for seed in range(2)], axis=0)
    is_a_tie = traffic.contents == "zeros"  # They teach nothing, so chance decides one burst.
    assert default - is_a_tie <= pilots_alone < 8


@pytest.mark.parametrize("taps", [[0.5, 0, 0, 1, 0, 0.4j], [0.3, 0, 1, 0, 0, 0.3]], ids=str)
def test_the_last_symbols_of_frames_back_to_back_are_right(taps):
    sent = link("64qam", 256, 600, 4, [1], 0, start_tag="start")
    output, expected, _ = payloads_of(sent, sampled(sent, 2, 33, taps), 2, memory=1)
    assert not len(wrong(output, expected))


def test_the_last_symbols_before_the_next_tag_are_right():
    sent = link(
        preamble=300, payload=600, frames=4, taps=[0.2, 0.3, 1], start_tag="start", endless=True
    )
    tags = [(start, "start") for start in sent.starts]
    output = stream(sent.samples, learnrx.viterbinet(sent.frame, 1), tags=tags).output
    assert not len(wrong(output[:2700], sent.symbols[:2700]))


@pytest.mark.parametrize(
    ("name", "preamble", "rate", "clock", "excess"),
    [
        ("bpsk", 128, 5, 0.01, 0.35), ("bpsk", 128, 5, -0.01, 0.35), ("bpsk", 128, 5, 0.002, 0.35),
        ("qpsk", 64, 2.5, -0.006, 0.35), ("bpsk", 256, 4, 0.007, 0), ("bpsk", 2000, 5, 0.01, 0.35),
    ],
)  # fmt: skip
def test_a_symbol_rate_that_is_up_to_one_percent_off_is_followed(
    name, preamble, rate, clock, excess
):
    sent = link(name, preamble, 3000, 2, [1], 0, start_tag="start")
    samples = sampled(sent, rate, 17, clock=clock, excess=excess)
    output, expected, detector = payloads_of(sent, samples, rate, 3)
    assert not len(wrong(output, expected))
    assert not detector.status["message"] and not detector.health["message"]


@pytest.mark.parametrize("clock", [0.003, -0.007])
def test_padding_that_hides_a_clock_offset_is_warned_of(clock):
    sent = link("bpsk", 128, 6000, 1, [1], 0, start_tag="start")
    sent.clean[128:5500] = 1
    detector = payloads_of(sent, sampled(sent, 5, 17, clock=clock), 5)[2]
    assert "timing may have slipped" in detector.health["message"]


def test_a_symbol_rate_that_is_further_off_is_named():
    sent = link("bpsk", 128, 1000, 1, [1], 0, start_tag="start")
    detector = payloads_of(sent, sampled(sent, 5, 17, clock=0.016), 5)[2]
    assert "samples_per_symbol=4.92" in detector.status["message"]


@pytest.mark.parametrize(("look_ahead", "clock"), [(128, 0.002), (256, 0.005)])
def test_a_short_look_ahead_still_finds_the_symbol_rate(look_ahead, clock):
    sent = link("bpsk", 128, 3000, 2, [1], 0, start_tag="start")
    samples = sampled(sent, 5, 17, clock=clock)
    output, expected, detector = payloads_of(sent, samples, 5, 3, look_ahead=look_ahead)
    assert detector.fault is None and not len(wrong(output, expected))


def test_short_bursts_add_up_their_evidence_of_the_symbol_rate():
    sent = link("bpsk", 32, 100, 20, [1], 0, start_tag="start")
    output, expected, _ = payloads_of(sent, sampled(sent, 4, 17, clock=0.005), 4, 3)
    assert not len(wrong(output[-1500:], expected[-1500:]))


def test_bursts_with_a_timing_of_their_own_keep_the_filter_from_a_payload():
    sent, rng = link("bpsk", 32, 100, 30, [1], 0, start_tag="start"), np.random.default_rng(0)
    bursts = [np.r_[np.zeros(40), one, np.zeros(200)] for one in sent.clean.reshape(30, -1)]
    samples = np.concatenate([shaped(one, 4, delay=rng.random()) for one in bursts])
    search = learnrx.preamble_sync(sent.frame, samples_per_symbol=4)
    detector = learnrx.viterbinet(sent.frame, 3, samples_per_symbol=4)
    statuses = stream(samples + noise(rng, len(samples), 0.45), search, detector).statuses
    assert len(statuses) == 30 and min(status["snr_db"] for status in statuses) > 11


def test_an_oversampled_sync_word_is_found_after_a_long_run():
    preamble = np.r_[np.arange(400) % 2, learnrx.make_preamble("bpsk", 64)]
    frame = learnrx.frame_format("bpsk", preamble, 300, "start")
    symbols = np.r_[preamble, np.random.default_rng(0).integers(2, size=300)]
    search = learnrx.preamble_sync(frame, samples_per_symbol=4)
    stream(sampled(SimpleNamespace(clean=2.0 * symbols - 1), 4, 17, trail=1500), search)
    assert search.frames == 1


def test_a_frame_that_never_gets_the_tail_that_was_set_is_named(capfd):
    sent = link(payload=300)
    assert len(stream(sent.samples, learnrx.viterbinet(sent.frame, tail=16)).output) < 556
    assert "still waits for its tail" in "".join(capfd.readouterr())


def test_a_search_that_finds_nothing_says_so(capfd):
    sent = link("bpsk", 128, 1000, 2, [1], 0, start_tag="start")
    assert not len(payloads_of(sent, sampled(sent, 5, 17, clock=0.06), 5)[0])
    assert "no frame has been found" in "".join(capfd.readouterr())


def test_fit_finds_the_symbol_rate_too():
    sent = link(preamble=128, payload=3000, taps=[1], deviation=0)
    samples = sampled(sent, 5, 15, lead=0, clock=-0.008)
    detector = ViterbiNet("bpsk", samples_per_symbol=5).fit(samples, sent.frame.preamble)
    assert not len(wrong(detector.detect(samples[640:])[:3000], sent.symbols[128:]))


@pytest.mark.parametrize(("rate", "items"), [(10, 32), (2.5, 1), (1.5, 7)])
def test_a_short_first_call_does_no_harm(rate, items):
    sent = link(preamble=200, payload=300, taps=[1, 0.4], deviation=0)
    detector = learnrx.viterbinet(sent.frame, samples_per_symbol=rate)
    output = stream(sampled(sent, rate, 20, lead=0, trail=100), detector, max_items=items).output
    assert detector.fault is None and not len(wrong(output[:500], sent.symbols))


@pytest.mark.parametrize("rate", [1.5, 10])
def test_a_loaded_model_detects_an_oversampled_payload(rate, tmp_path):
    sent = link(preamble=300, payload=1000, taps=[1, 0.4], deviation=0)
    samples = sampled(sent, rate, 20, lead=0, trail=20)
    ViterbiNet("bpsk", samples_per_symbol=rate).fit(samples, sent.frame.preamble).save(
        tmp_path / "m"
    )
    decided = ViterbiNet("bpsk", samples_per_symbol=rate).load(tmp_path / "m").detect(samples)
    assert not len(wrong(decided[:1300], sent.symbols))
