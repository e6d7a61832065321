"""`learnrx detect` on recordings that do not hold what the options say."""

import numpy as np
import pytest
from detect_links import BITS, BPSK, PILOTS, QUADS, REAL, assert_decided, noisy, received
from gnuradio.learnrx.core.constellation import Constellation


def warns(report):
    return any("likely to be wrong" in warning for warning in report["warnings"])


def test_a_good_payload_has_its_own_snr_and_no_warning(learnrx):
    report = learnrx(f"detect rx.f32 {BPSK}")
    assert not report["warnings"] and report["health"]["error_rate"] < 1e-3
    assert report["health"]["snr_db"] == pytest.approx(27.1, abs=0.7)
    assert report["frames"][0]["payload_snr_db"] == pytest.approx(report["health"]["snr_db"])


def test_noise_after_a_good_preamble_warns(learnrx):
    np.r_[REAL[:PILOTS], noisy(np.zeros(1500), 1)].astype("f4").tofile("lost.f32")
    report = learnrx(f"detect lost.f32 {BPSK}")
    assert warns(report) and report["health"]["snr_db"] < 10 < 25 < report["model"]["snr_db"]


def test_the_wrong_constellation_warns(learnrx):
    sent = np.random.default_rng(0).integers(16, size=3000).astype("u1")
    sent[:500].tofile("wide.u8")
    received(Constellation("16qam").points[sent]).astype("c8").tofile("qam.c64")
    assert warns(learnrx("detect qam.c64 --preamble wide.u8 --constellation 64qam --output out.u8"))


def test_a_model_of_another_recording_warns(learnrx):
    learnrx("train rx.f32 --preamble p.u8 --constellation bpsk --output link.safetensors")
    received(2.0 * BITS - 1, taps=(0.3, -0.9, 0.2, 0.6)).astype("f4").tofile("other.f32")
    assert warns(learnrx("detect other.f32 --model-file link.safetensors --output out.u8"))


def test_differential_coding_is_undone(learnrx):
    received(1j ** QUADS.cumsum()).astype("c8").tofile("coded.c64")
    options = "--constellation 1,1j,-1,-1j --differential --memory 3 --output out.u8"
    learnrx(f"detect coded.c64 --preamble q.u8 {options}")
    assert_decided(QUADS[PILOTS:])
