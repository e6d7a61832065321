"""Following phase, gain and fading taps through a payload."""

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import Impairments, IsiChannel
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from links import COMPLEX_TAPS, TAPS, errors, link, wrong

detectors = pytest.mark.parametrize("algorithm", [ViterbiNet, BCJRNet])


def after_preamble(sent):
    return np.maximum(np.arange(len(sent.samples)) - len(sent.frame.preamble), 0)


@detectors
@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("motion", ["offset", "chirp", "wander"])
def test_the_carrier_is_followed(algorithm, constellation, motion):
    sent = link(constellation, 256, 20_000, taps=COMPLEX_TAPS, deviation=0.25)
    time, steps = np.arange(len(sent.samples)), np.random.default_rng(1).normal(0, 0.004, 20_256)
    phase = {"offset": 6e-3 * time, "chirp": 3e-8 * time**2, "wander": steps.cumsum()}[motion]
    samples = sent.samples * np.exp(1j * phase)
    tracked, fixed = (algorithm(constellation, 3, "complex", tracking=on) for on in (True, False))
    assert errors(tracked, samples, sent.symbols, 256) <= 5
    if motion == "chirp":
        assert errors(fixed, samples, sent.symbols, 256) > 1000


@detectors
def test_gain_and_offset_are_followed(algorithm):
    sent = link("pam4", 500, 30_000, taps=TAPS[:3], deviation=0.1)
    samples = sent.samples * (1 + after_preamble(sent) / 30_000) + after_preamble(sent) / 40_000
    assert errors(algorithm("pam4", 3), samples, sent.symbols, 500) <= 10
    assert errors(algorithm("pam4", 3, tracking=False), samples, sent.symbols, 500) > 1000


@pytest.mark.parametrize("deviation", [0.3, 0.6, 1.0, 2.0])
@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
def test_tracking_does_no_harm_on_a_steady_channel(constellation, deviation):
    sent = link(constellation, 2000, 50_000, taps=TAPS[:3], deviation=deviation)
    tracked, fixed = (
        errors(ViterbiNet(constellation, 3, tracking=on), sent.samples, sent.symbols, 2000)
        for on in (True, False)
    )
    assert tracked <= 1.05 * fixed + 3


def test_a_payload_of_one_symbol_does_not_mislead_the_tracker():
    sent, rng = link("pam4", 500, 9000, taps=TAPS[:3]), np.random.default_rng(0)
    sent.symbols[1000:7000] = 0
    samples = np.convolve(sent.frame.constellation.points[sent.symbols], TAPS[:3])[:9500]
    assert errors(ViterbiNet("pam4", 3), samples + rng.normal(0, 0.1, 9500), sent.symbols, 500) <= 2


@pytest.mark.parametrize(
    ("algorithm", "constellation", "taps", "model"),
    [
        (ViterbiNet, "bpsk", TAPS, "auto"),
        (BCJRNet, "qpsk", COMPLEX_TAPS, "auto"),
        (ViterbiNet, "bpsk", TAPS, "network"),
    ],
)
def test_online_training_halves_the_errors_of_fading(algorithm, constellation, taps, model):
    counts = {True: 0, False: 0}
    for seed in range(4):
        sent = link(constellation, 1000, 30_000, seed=seed)
        fading = Impairments(fading=0.5, doppler=3e-5)
        channel = IsiChannel(taps, snr_db=13, seed=seed, impairments=fading)
        samples = channel.transmit(sent.frame.constellation.points[sent.symbols])
        for online in counts:
            detector = algorithm(constellation, len(taps), model=model, online=online)
            counts[online] += errors(detector, samples, sent.symbols, 1000)
    assert counts[True] <= 0.5 * counts[False]


def test_online_training_falls_back_to_the_preamble():
    sent, rng = link(preamble=500, payload=20_000), np.random.default_rng(0)
    points = sent.frame.constellation.points[sent.symbols]
    drift = np.clip(after_preamble(sent) / 10_000, 0, 1) * (after_preamble(sent) < 12_000)
    samples = sent.samples - 1.6 * drift * np.roll(points, 1)  # Then the first channel is back.
    samples[12_500:13_500] = rng.normal(0, 3, 1000)
    decided = (
        ViterbiNet("bpsk", online=True).fit(samples, sent.frame.preamble).detect(samples[500:])
    )
    bad = wrong(decided, sent.symbols[500:]) + 500
    assert not len(bad[(bad < 12_480) | (bad > 13_520)])


@detectors
def test_a_model_from_a_noiseless_preamble_bears_a_small_drift(algorithm):
    sent = link("qpsk", taps=COMPLEX_TAPS, deviation=0)
    samples = sent.samples + after_preamble(sent) / 15_000 * np.roll(sent.samples, -1)
    assert not errors(algorithm("qpsk", 3), samples, sent.symbols, 256)


def test_a_level_that_stands_still_under_a_turning_carrier_is_removed():
    counts = np.zeros(2, int)
    for seed in range(6):
        sent = link("qpsk", 256, 10_000, taps=COMPLEX_TAPS, deviation=0.35, seed=seed)
        samples = sent.samples * np.exp(2e-3j * np.pi * np.arange(10_256)) + 0.2
        counts += [
            errors(ViterbiNet("qpsk", 3), y, sent.symbols, 256) for y in (sent.samples, samples)
        ]
    plain, spoilt = counts
    assert spoilt <= 1.5 * plain


def test_a_poor_fit_does_not_keep_the_gain_from_coming_back():
    sent, rng = link("pam4", 500, 20_000, taps=[1.0], deviation=0), np.random.default_rng(0)
    time = after_preamble(sent)
    gain = np.where(time < 10_000, 1 - time / 60_000, 1)
    samples = sent.clean * gain + rng.normal(0, np.where(time < 10_000, 0.06, 0.12))
    decided = ViterbiNet("pam4", 1).fit(samples, sent.frame.preamble).detect(samples[500:])
    assert len(wrong(decided[12_000:], sent.symbols[12_500:])) <= 5
