"""What `learnrx detect` and `train` say of bad input."""

import re
from pathlib import Path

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
    noisy,
    oversampled,
    received,
)
from gnuradio.learnrx.cli import main


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", ["", "--sync"])
@pytest.mark.parametrize(
    ("name", "samples", "datatype"),
    [
        ("a.f32", REAL, "rf64_le"),
        ("a.f32", REAL.astype("f4").astype("f8"), "rf64_le"),
        ("a.f32", np.round(2000 * REAL), "rf64_le"),
        ("a.f32", REAL.astype(">f4"), "rf32_be"),
        ("a.f32", REAL.astype(">f8"), "rf64_be"),
        ("a.f32", (2000 * REAL).astype("i2"), "ri16_le"),
        ("a.f32", (1e6 * (REAL + 2)).astype("i4"), "ri32_le"),
        ("a.f64", REAL.astype("f4"), "rf32_le"),
        ("a.s16", (2000 * REAL).astype(">i2"), "ri16_be"),
        ("a.c64", REAL, "rf64_le"),
        ("q.c64", COMPLEX, "cf64_le"),
        ("q.c64", (2000 * COMPLEX.view(float)).astype("i2"), "ci16_le"),
        ("q.ci16", COMPLEX.astype("c8"), "cf32_le"),
        ("a.s8", (128 + 40 * received(2.0 * BITS - 1, taps=(1, 0.8, 0.5))).astype("u1"), "ru8"),
        ("u.c64", ANTENNAS, "cf64_le"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_sample_type_is_named(learnrx, capsys, name, samples, datatype, options):
    link, sent = {
        "a": (BPSK, BITS), "q": (QPSK, QUADS), "u": (f"{MIMO} --antennas 3 --users 2", USERS),
    }[name[0]]  # fmt: skip
    samples.tofile(name)
    main(f"detect {name} {link} {options}".split())
    assert re.findall(r"--format (\w+)", capsys.readouterr().err) == [datatype]
    assert learnrx(f"detect {name} {link} {options} --format {datatype}")["warnings"] == []
    assert_decided(sent[PILOTS:])


def test_float64_is_named_with_a_short_preamble_or_none(learnrx, capsys):
    learnrx(f"train rx.f32 {BPSK} --output model")
    BITS[:24].tofile("p.u8")
    REAL.tofile("rx.f32")
    for options in (BPSK, "--model-file model --output out.u8"):
        main(f"detect rx.f32 {options}".split())
        assert "real float64 (--format rf64_le)" in capsys.readouterr().err


def test_floats_with_impulses_are_not_taken_for_integers(learnrx):
    impulses = np.random.default_rng(5).random(len(REAL)) < 0.04
    (REAL + impulses * noisy(0 * REAL, 30, seed=6)).astype("f4").tofile("rx.f32")
    assert "misread" not in str(learnrx(f"detect rx.f32 {BPSK} --model parametric")["warnings"])


@pytest.fixture
def faulty_files():
    Path("empty.f32").touch()
    Path("cut.f32").write_bytes(Path("rx.f32").read_bytes()[:-1])
    REAL[: PILOTS - 1].astype("f4").tofile("short.f32")
    noisy(np.zeros(4000), 1).astype("f4").tofile("noise.f32")
    np.zeros(4000, "f4").tofile("silence.f32")
    np.r_[noisy(np.zeros(900), 0.05), REAL].astype("f4").tofile("late.f32")
    oversampled(2.0 * BITS - 1).tofile("two.f32")
    REAL.astype("f4").tofile("real.c64")
    REAL.astype("f4").tofile("rx.bin")
    np.save("both.npy", np.c_[REAL, REAL])


@pytest.mark.parametrize("command", ["detect", "train"])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"absent.f32 {BPSK}", "absent.f32 does not exist"),
        (f"empty.f32 {BPSK}", "empty.f32 is empty"),
        (f"cut.f32 {BPSK}", "cut.f32 is cut short"),
        (f"rx.bin {BPSK}", "give --format"),
        (f"rx.bin {BPSK} --format f31", "--format must be"),
        (f"both.npy {BPSK}", "choose one with --channels, give --iq"),
        (f"rx.f32 {BPSK} --preamble q.u8", "outside the constellation"),
        (f"short.f32 {BPSK}", "longer than the recording"),
        (f"noise.f32 {BPSK}", "preamble is not found at its start"),
        (f"noise.f32 {BPSK} --sync", "preamble is not found in it"),
        (f"silence.f32 {BPSK}", "silent"),
        (f"late.f32 {BPSK}", "at sample 900, not at the start: give --sync"),
        (f"two.f32 {BPSK}", "--samples-per-symbol 2"),
        (f"real.c64 {BPSK}", "samples are real (--format rf32_le)"),
        (f"real.c64 {BPSK} --sync", "samples are real (--format rf32_le)"),
        (f"rx.f32 {QPSK}", "is real, but the constellation is complex"),
        (f"rx.f32 {BPSK} --memory 13", "limit of 4096 branches"),
        (f"rx.f32 {BPSK} --payload-length 200", "check --payload-length"),
        (f"rx.f32 {BPSK} --payload-length 0", "whole number from 1"),
        (f"rx.f32 {BPSK} --output rx.f32", "is an input too"),
        (f"rx.f32 {BPSK} --output absent/out.u8", "absent/out.u8: No such file"),
        (f"rx.f32 {BPSK} --antennas 7", "has not 7 channels"),
        (f"mimo.c64 {MIMO}", "give --antennas"),
        (f"mimo.c64 {MIMO} --antennas 7", "has not 7 channels"),
        (f"mimo.c64 {MIMO} --antennas 3 --sync", "give --users"),
        (f"mimo.c64 {MIMO} --antennas 2", "--antennas"),
        (f"mimo.c64 {MIMO} --antennas 3 --users 3", "not found"),
        (f"mimo.c64 {MIMO} --antennas 3 --threads 2", "--threads is no option of deepsic"),
    ],
)
def test_a_fault_is_one_line_and_changes_no_file(faulty_files, refusal, command, line, cause):
    assert cause in refusal(f"{command} {line}")


@pytest.mark.parametrize("line", [f"rx.f32 {BPSK}", f"mimo.c64 {MIMO} --antennas 3"])
def test_a_huge_preamble_is_refused_for_its_length_and_not_read(refusal, monkeypatch, line):
    Path("huge.u8").write_bytes(bytes(1_000_000) + b"\xff")
    assert "huge.u8 is longer than the recording" in refusal(f"detect {line} --preamble huge.u8")
    monkeypatch.setattr("gnuradio.learnrx.cli.receiving.opening.MAX_PREAMBLE", PILOTS - 1)
    assert "more than the 299 symbols" in refusal(f"detect {line}")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rx.f32 --output out.u8", "--model-file"),
        ("rx.f32 --preamble p.u8 --constellation bpsk", "give --output"),
        (f"rx.f32 {BPSK} --preamble tx.u8", "has no payload"),
        (f"rx.f32 {BPSK} --truth p.u8", "holds the preamble alone"),
        (f"rx.f32 {BPSK} --detector viterbinet --llrs l.npy", "give --detector bcjrnet"),
        (f"rx.f32 {BPSK} --llrs out.u8", "another output"),
        (f"rx.f32 {BPSK} --output out.mat", "use .u8, .npy, .txt or .csv"),
        (f"rx.f32 {BPSK} --output out.json", "out.json names a format"),
        (f"rx.f32 {BPSK} --llrs llrs.u8", "use .f32"),
        (f"rx.f32 {BPSK} --plot plot.doc", "no picture format"),
        (f"rx.f32 {BPSK} --plot absent/plot.png", "No such file"),
    ],
)
def test_results_that_cannot_be_given(refusal, line, cause):
    assert cause in refusal(f"detect {line}")
