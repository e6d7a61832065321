"""`learnrx detect`: its files, plot and report."""

import fcntl
import json
import os
import pty
import struct
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pytest
from detect_links import (
    BITS,
    BPSK,
    MIMO,
    PAYLOAD,
    PILOTS,
    QPSK,
    QUADS,
    USERS,
    assert_decided,
)
from matplotlib.image import imread


def test_soft_outputs_agree_with_the_decisions(learnrx):
    report = learnrx(f"detect rx.c64 {QPSK} --llrs llrs.f32 --probabilities p.npy")
    assert report["detector"] == "bcjrnet"
    probabilities, llrs = np.load("p.npy"), np.fromfile("llrs.f32", "f4").reshape(-1, 2)
    assert probabilities.shape == (PAYLOAD, 4)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-3)
    assert_decided(probabilities.argmax(axis=1))
    assert_decided((llrs > 0) @ [2, 1])
    learnrx(f"detect mimo.c64 {MIMO} --antennas 3 --llrs llrs.npy")
    np.testing.assert_array_equal((np.load("llrs.npy") > 0) @ [2, 1], USERS[PILOTS:])


@pytest.mark.parametrize(("extension", "separator"), [("txt", " "), ("CSV", ","), ("tsv", "\t")])
@pytest.mark.parametrize(
    ("line", "sent"), [(f"rx.c64 {QPSK}", QUADS), (f"mimo.c64 {MIMO} --antennas 3", USERS)]
)
def test_results_as_text(learnrx, line, sent, extension, separator):
    learnrx(f"detect {line} --llrs llrs.npy")
    learnrx(f"detect {line} --output out.{extension} --llrs llrs.{extension}")
    symbols = np.loadtxt(f"out.{extension}", int, delimiter=separator)
    np.testing.assert_array_equal(symbols, sent[PILOTS:])
    llrs = np.loadtxt(f"llrs.{extension}", "f4", delimiter=separator)
    np.testing.assert_array_equal(llrs, np.load("llrs.npy").reshape(PAYLOAD, -1))
    assert learnrx(f"detect {line} --truth out.{extension}")["errors"]["ser"] == 0


def test_raw_results_have_the_type_that_their_name_says(learnrx):
    learnrx(f"detect rx.f32 {BPSK} --output out.f32 --llrs llrs.f64 --probabilities p.bin")
    for decided in (
        np.fromfile("out.f32", "f4"),
        np.fromfile("llrs.f64", "f8") > 0,
        np.fromfile("p.bin", "f4")[1::2] > 0.5,
    ):
        np.testing.assert_array_equal(decided, BITS[PILOTS:])


@pytest.mark.parametrize(
    ("line", "panels"),
    [
        (f"rx.f32 {BPSK} --truth tx.u8", 2),
        (f"rx.c64 {QPSK}", 1),
        (f"mimo.c64 {MIMO} --antennas 3", 2),
    ],
)
def test_plot(learnrx, line, panels):
    learnrx(f"detect {line} --plot plot.png")
    picture = imread("plot.png")
    assert picture.shape[1] == 720 * panels
    assert np.mean(np.ptp(picture[:, :720, :3], axis=-1) > 0.2) > 0.003  # Drawn in colour.


def test_the_report_keeps_all_that_version_1_had(learnrx):
    def outline(value):
        if isinstance(value, dict):
            return {f"{key}.{rest}" for key, inner in value.items() for rest in outline(inner)}
        return outline(value[0]) if isinstance(value, list) and value else {type(value).__name__}

    stored = json.loads((Path(__file__).parents[2] / "data" / "report_v1.json").read_text())
    report = learnrx(f"detect rx.f32 {BPSK} --truth tx.u8")
    assert (report["format"], report["version"]) == (stored["format"], stored["version"])
    assert outline(stored) <= outline(report)


def test_a_terminal_shows_progress_and_the_report():
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = [sys.executable, "-m", "gnuradio.learnrx.cli", "detect", "rx.f32", *BPSK.split()]
    done = subprocess.run([*command, "--truth", "tx.u8"], stdout=subprocess.PIPE, stderr=theirs)
    os.close(theirs)
    with os.fdopen(ours, "rb", 0) as terminal:
        assert b"samples/s" in terminal.read(4096)
    assert b"(0 errors in 1,500 symbols)" in done.stdout
