"""DeepSIC on channels that change during the payload."""

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import exponential_matrix
from gnuradio.learnrx.core.mimo import DeepSIC
from mimo_links import COMPLEX_MATRIX, errors, fitted, link, wrong

TIME = np.arange(10_256)[:, None]
WALK = np.random.default_rng(0).normal(0, 0.004, TIME.shape).cumsum(axis=0)


@pytest.mark.parametrize(
    "factor",
    [
        np.exp(2j * np.pi * 2e-5 * TIME),
        np.exp(-2j * np.pi * 1e-3 * TIME),
        np.exp(1j * WALK),
        10 ** (TIME / 1e4),
        10 ** (-TIME / 1e4),
        np.where(TIME < 4096, 1, 5),
        np.where(TIME < 4096, 1, 0.1),
    ],
    ids=["slow carrier", "fast carrier", "phase noise", "rise", "fall", "jump", "drop"],
)
def test_gain_and_phase_are_followed(factor):
    sent = link("16qam", COMPLEX_MATRIX, 15, payload=10_000)
    steady = errors(DeepSIC, sent, tracking=False)
    sent.samples = sent.samples * factor
    assert errors(DeepSIC, sent) < 1.4 * steady + 100
    if np.ptp(abs(factor)) or abs(np.angle(factor[255])) < 0.3:  # Else it cannot even train.
        assert errors(DeepSIC, sent, tracking=False) > 5 * steady


def test_each_users_own_carrier_is_followed():
    sent = link("qpsk", COMPLEX_MATRIX, 15, payload=10_000)
    turned = sent.points * np.exp(2j * np.pi * TIME * [5e-5, -3e-5, 0])
    sent.samples = sent.samples + (turned - sent.points) @ COMPLEX_MATRIX.T
    assert errors(DeepSIC, sent) < 5 < 5000 < errors(DeepSIC, sent, tracking=False)


@pytest.mark.parametrize("options", [{}, {"online": True}])
@pytest.mark.parametrize(
    ("constellation", "matrix", "snr_db", "noise"),
    [
        ("bpsk", exponential_matrix(6, 6), 0, "gaussian"),
        ("16qam", COMPLEX_MATRIX, 10, "gaussian"),
        ("ook", exponential_matrix(4, 4), 10, "poisson"),
    ],
)
def test_doubtful_decisions_do_not_lead_it_astray(constellation, matrix, snr_db, noise, options):
    sent = link(constellation, matrix, snr_db, payload=20_000, noise=noise)
    assert errors(DeepSIC, sent, **options) < 1.06 * errors(DeepSIC, sent, tracking=False)


@pytest.mark.parametrize(
    ("constellation", "matrix", "options"),
    [
        ("bpsk", exponential_matrix(6, 4), {}),
        ("qpsk", COMPLEX_MATRIX, {}),
        ("qpsk", COMPLEX_MATRIX, {"model": "network", "iterations": 1, "architecture": "compact"}),
    ],
)
def test_online_training_follows_a_fading_matrix(constellation, matrix, options):
    sent = link(constellation, matrix, 14, 390, 30_000, fading=0.5, doppler=3e-5)
    fixed = min(errors(DeepSIC, sent, tracking=use, **options) for use in (True, False))
    assert errors(DeepSIC, sent, online=True, **options) < fixed / 4


def test_online_training_falls_back_to_the_preamble_after_it_was_misled():
    sent = link("qpsk", COMPLEX_MATRIX, 18, payload=10_000)
    lure = np.exp(0.5j * np.pi * np.clip((TIME - 1000) / 4000, 0, 1) * (TIME < 5000))
    turned = sent.points * np.hstack([lure**0.6, lure**0, lure**0])
    sent.samples = sent.samples + (turned - sent.points) @ COMPLEX_MATRIX.T
    decided = fitted(DeepSIC, sent, online=True).detect(sent.samples[256:])
    bad = wrong(decided, sent.symbols[256:]) + 256
    assert len(bad) and bad.min() >= 5000 and bad.max() < 5200


def test_a_constant_payload_does_not_upset_online_training():
    sent = link("qpsk", COMPLEX_MATRIX, 18, payload=10_000)
    sent.symbols[256:8000] = 0
    points = sent.frame.constellation.points[sent.symbols]
    sent.samples = sent.samples + (points - sent.points) @ COMPLEX_MATRIX.T
    assert errors(DeepSIC, sent, online=True) == 0
