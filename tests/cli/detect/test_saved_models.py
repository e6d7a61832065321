"""`learnrx train`, and detecting with its models."""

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
    oversampled,
    received,
)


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
