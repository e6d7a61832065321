"""`learnrx train`, and detecting with its models."""

import numpy as np
import pytest
from detect_links import (
    ANTENNAS,
    BITS,
    BPSK,
    COMPLEX,
    MIMO,
    PILOTS,
    QPSK,
    QUADS,
    REAL,
    USERS,
    assert_decided,
    bursts,
    decisions,
    oversampled,
    received,
)
from gnuradio.learnrx.cli import main


@pytest.mark.parametrize(
    ("name", "options", "samples", "sent"),
    [
        ("a.f32", BPSK, REAL.astype("f4"), BITS),
        (
            "a.f32",
            f"{BPSK} --samples-per-symbol 2",
            oversampled(2.0 * BITS - 1).reshape(-1, 2),
            BITS,
        ),
        ("a.c64", QPSK, COMPLEX.astype("c8"), QUADS),
        ("a.c64", f"{MIMO} --antennas 3", ANTENNAS.astype("c8"), USERS),
    ],
    ids=["real", "two samples", "complex", "multiuser"],
)
def test_a_saved_model_needs_no_preamble_and_no_options(learnrx, name, options, samples, sent):
    samples[:PILOTS].tofile(name)
    assert learnrx(f"train {name} {options} --output model.safetensors")["frame_count"] == 1
    samples[PILOTS:].tofile(name)
    learnrx(f"detect {name} --model-file model.safetensors --output out.u8")
    assert_decided(sent[PILOTS:])


def test_a_model_from_many_frames_follows_a_later_preamble(learnrx):
    received(bursts([500, 20, 900])[2]).astype("f4").tofile("many.f32")
    report = learnrx(f"train many.f32 {BPSK} --sync --payload-length 400 --output model")
    assert report["frame_count"] == 3
    (-3 * REAL + 1).astype("f4").tofile("rx.f32")
    report = learnrx(f"detect rx.f32 {BPSK} --model-file model --retrain once")
    assert report["frames"][0]["action"] == "kept"
    assert_decided(BITS[PILOTS:])


def test_a_model_that_does_not_suit(learnrx, refusal):
    learnrx(f"train rx.f32 {BPSK} --output model")
    detect = "detect rx.f32 --output out.u8 --model-file"
    assert "another constellation" in refusal(f"{detect} model --constellation ook")
    assert "no model for deepsic" in refusal(f"{detect} model --detector deepsic")
    assert "--sync searches for the preamble" in refusal(f"{detect} model --sync")
    assert "not a gr-learnrx model" in refusal(f"{detect} rx.c64")


def test_several_recordings_give_a_start_for_a_like_channel(learnrx, capsys):
    pytest.importorskip("torch")
    for name, echo in (("a", 0.2), ("b", 0.5), ("c", 0.8), ("new", 0.6)):
        noise = np.random.default_rng(ord(name[0])).normal(0, 0.25, len(BITS))
        samples = np.convolve(2.0 * BITS - 1, [1, echo])[: len(BITS)] + noise
        (samples * (-3 if name in ("b", "new") else 1)).astype("f4").tofile(f"{name}.f32")
    assert main(f"train a.f32 b.f32 c.f32 {BPSK} --output start.safetensors".split()) == 0
    assert "3 channels" in capsys.readouterr().out
    report = learnrx(f"detect new.f32 {BPSK} --model-file start.safetensors --model network")
    assert report["model"]["detail"] == "classifier, adapted from a family"
    assert np.mean(decisions() != BITS[PILOTS:]) < 0.005


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "recordings, or else --emulate"),
        ("rx.f32 --constellation bpsk", "needs --preamble"),
        (f"rx.f32 {BPSK} --gamma 1", "does not go with --gamma"),
        ("--emulate isi_awgn", "needs --snr-db"),
        ("--emulate isi_awgn --snr-db 8", "two channels"),
        ("--emulate isi_awgn --snr-db 0:20:1 --gamma 0.1:2:0.1", "limit of 200"),
        (f"rx.f32 rx.c64 {BPSK}", "rx.c64"),
        (f"rx.f32 rx.f32 {BPSK} --memory auto", "one memory"),
    ],
)
def test_a_start_that_cannot_be_learned_is_refused(refusal, words, cause):
    assert cause in refusal(f"train {words} --output out.u8")
