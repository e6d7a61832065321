"""`learnrx detect` and `learnrx train`, as a user runs them."""

import fcntl
import json
import os
import pty
import re
import struct
import subprocess
import sys
import termios
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from gnuradio.learnrx.cli import main
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.files import recording
from matplotlib.image import imread

PILOTS, PAYLOAD = 300, 1500
BPSK = "--preamble p.u8 --constellation=-1,1 --output out.u8"
QPSK = "--preamble q.u8 --constellation qpsk --memory 2 --output out.u8"
MIMO = "--preamble u.u8 --constellation qpsk --detector deepsic --output out.u8"

_random = np.random.default_rng(0)
BITS = _random.integers(0, 2, PILOTS + PAYLOAD).astype("u1")
QUADS = _random.integers(0, 4, PILOTS + PAYLOAD).astype("u1")
USERS = _random.integers(0, 4, (PILOTS + PAYLOAD, 2)).astype("u1")


def noisy(signal, deviation, seed=1):
    noise = np.random.default_rng(seed).normal(0, deviation, (2, *signal.shape))
    return signal + noise[0] + 1j * noise[1] if np.iscomplexobj(signal) else signal + noise[0]


def received(points, deviation=0.05, taps=(1, 0.5, 0.2)):
    return noisy(np.convolve(points, taps)[: len(points)], deviation)


REAL = received(2.0 * BITS - 1)
COMPLEX = received(Constellation("qpsk").points[QUADS], taps=(1j, 0.4))
ANTENNAS = noisy(Constellation("qpsk").points[USERS] @ [[1, 0.3j, 0.5], [0.4, 1, -0.6j]], 0.05)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A folder with a link of each kind. Files are read in many chunks of an awkward size."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recording, "CHUNK_VALUES", 1001)
    for name, sent in {"p": BITS, "q": QUADS, "u": USERS}.items():
        sent[:PILOTS].tofile(f"{name}.u8")
    BITS.tofile("tx.u8")
    REAL.astype("f4").tofile("rx.f32")
    COMPLEX.astype("c8").tofile("rx.c64")
    ANTENNAS.astype("c8").tofile("mimo.c64")


@pytest.fixture
def learnrx(capsys):
    """Runs a command that must succeed, and returns its report."""

    def run(line):
        status = main([*line.split(), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        report = json.loads(printed.out, parse_constant=pytest.fail)
        assert len(printed.err.splitlines()) == len(report["warnings"])
        return report

    return run


@pytest.fixture
def refusal(capsys):
    """Runs a command that must fail in one line and change no file, and returns that line."""

    def run(line):
        Path("out.u8").write_bytes(b"earlier")
        before = {path: path.read_bytes() for path in Path().iterdir()}
        assert main(line.split()) != 0
        printed = capsys.readouterr()
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
        assert (printed.out, len(printed.err.splitlines())) == ("", 1)
        return printed.err

    return run


def decisions():
    return np.fromfile("out.u8", "u1")


def assert_decided(sent):
    np.testing.assert_array_equal(decisions(), sent.ravel())


def bursts(gaps, length=400):
    """Frames after these gaps: their payloads, their starts and the points sent."""
    payloads = np.random.default_rng(2).integers(0, 2, (len(gaps), length)).astype("u1")
    frames = [2.0 * np.r_[BITS[:PILOTS], payload] - 1 for payload in payloads]
    points = np.concatenate(
        [np.r_[np.zeros(gap), one] for gap, one in zip(gaps, frames, strict=True)]
    )
    starts = np.cumsum(gaps) + (PILOTS + length) * np.arange(len(gaps))
    return payloads, starts.tolist(), points


def with_preambles(payloads):
    return np.c_[np.tile(BITS[:PILOTS], (len(payloads), 1)), payloads]


@pytest.mark.parametrize(
    ("line", "sent"),
    [
        (f"rx.f32 {BPSK}", BITS),
        (f"rx.f32 {BPSK} --constellation -1,1 --detector bcjrnet --memory auto", BITS),
        (f"rx.c64 {QPSK} --constellation=-1-1i,-1+i,1-1j,1+j", QUADS),
        (f"mimo.c64 {MIMO} --antennas 3", USERS),
        (f"mimo.c64 {MIMO} --antennas 3 --channels 2,0 --users 2 --sync", USERS),
    ],
)
def test_the_output_is_the_whole_payload(learnrx, line, sent):
    assert learnrx(f"detect {line}")["symbols"] == sent[PILOTS:].size
    assert_decided(sent[PILOTS:])


def test_every_spelling_of_a_real_link_gives_the_same_decisions(learnrx):
    counts = np.round(received(2.0 * BITS - 1, 0.7) * 2000)
    counts.astype("f4").tofile("a.f32")
    counts.astype(">f8").tofile("a.bin")
    np.save("a.npy", counts[None])
    scipy.io.savemat("a.mat", {"rx": counts, "tx": BITS})
    scipy.io.wavfile.write("a.wav", 8000, counts.astype("i2"))
    rows = [f"{n * 1e-9:.4e};{value:.1f};0".replace(".", ",") for n, value in enumerate(counts)]
    Path("a.csv").write_text("\r\n".join(["Scope 3", "Zeit;CH1;CH2", *rows]), "utf-16")
    Path("p.txt").write_text(str((2 * BITS[:PILOTS].astype(int) - 1).tolist()), "utf-8-sig")

    learnrx(f"detect a.f32 {BPSK}")
    first = decisions()
    assert 0.01 < np.mean(first != BITS[PILOTS:]) < 0.2
    for words in (
        "a.bin --format rf64_be",
        "a.npy",
        "a.mat:rx --truth a.mat:tx",
        "a.wav",
        "a.csv --channels CH1",
    ):
        learnrx(f"detect {words} {BPSK} --preamble p.txt")
        assert_decided(first)


def test_every_spelling_of_i_and_q_gives_the_same_decisions(learnrx):
    pairs = np.round(noisy(COMPLEX, 0.4, seed=3).view(float).reshape(-1, 2) * 30)
    pairs.astype("f4").tofile("a.cfile")
    pairs.astype("i2").tofile("a.cs16")
    pairs.astype("i1").tofile("a.ci8")
    (pairs + 128).astype("u1").tofile("a.cu8")
    pairs.astype(">i2").tofile("a.sigmf-data")
    Path("a.sigmf-meta").write_text('{"global": {"core:datatype": "ci16_be"}}')
    scipy.io.wavfile.write("a.wav", 8000, pairs.astype("i2"))
    np.save("a.npy", pairs)
    np.savetxt("a.csv", pairs, "%d", ",", header="I,Q", comments="")

    learnrx(f"detect a.cfile {QPSK}")
    first = decisions()
    assert 0.01 < np.mean(first != QUADS[PILOTS:]) < 0.2
    for extension in ("cs16", "ci8", "cu8", "sigmf-meta", "wav", "npy", "csv"):
        learnrx(f"detect a.{extension} {QPSK}")
        assert_decided(first)


def test_sigmf_warnings_are_reported_and_its_dataset_is_never_written_over(learnrx, refusal):
    fields = {"core:datatype": "rf32_le", "core:dataset": "rx.f32"}
    annotations = [{"core:sample_start": 0, "core:sample_count": 9999}]
    Path("a.sigmf-meta").write_text(json.dumps({"global": fields, "annotations": annotations}))
    assert "describes 9999 samples" in learnrx(f"detect a.sigmf-meta {BPSK}")["warnings"][0]
    assert "is an input too" in refusal(f"detect a.sigmf-meta {BPSK} --llrs rx.f32")


def test_files_with_a_shape_tell_antennas_and_users(learnrx):
    np.save("mimo.npy", ANTENNAS.T)
    np.savetxt("mimo.csv", ANTENNAS.view(float), delimiter=",")
    np.savetxt("u.txt", USERS[:PILOTS], "%d")
    wrong = USERS.copy()
    wrong[-3:, 1] ^= 1
    wrong.tofile("tx.u8")
    for name in ("mimo.npy", "mimo.csv"):
        report = learnrx(f"detect {name} {MIMO} --preamble u.txt --truth tx.u8")
        assert_decided(USERS[PILOTS:])
        assert report["errors"]["ser_per_user"] == [0, 3 / PAYLOAD]


@pytest.mark.parametrize("first", [0, PILOTS])
def test_truth_with_or_without_the_preamble(learnrx, first):
    wrong = QUADS.copy()
    wrong[[PILOTS, -1]] ^= np.array([1, 3], "u1")
    np.save("tx.npy", wrong[first:])
    errors = learnrx(f"detect rx.c64 {QPSK} --truth tx.npy")["errors"]
    assert (errors["compared"], errors["symbol_errors"], errors["bit_errors"]) == (PAYLOAD, 2, 3)
    assert (errors["ser"], errors["ber"]) == (2 / PAYLOAD, 3 / (2 * PAYLOAD))
    assert_decided(QUADS[PILOTS:])


@pytest.mark.parametrize("options", ["", "--sync"])
@pytest.mark.parametrize(
    ("truth", "lacking", "warning"),
    [
        (BITS[:-30], 30, "ends 30 symbols before"),
        (BITS[PILOTS:-30], 30, "ends 30 symbols before"),
        (np.r_[BITS, BITS[-30:]], 0, "last 30 symbols of the truth were not received"),
        (np.r_[BITS[PILOTS:], BITS[-30:]], 0, "last 30 symbols"),
        (np.r_[BITS[-30:], BITS[:-1]], 1, "ends 1 symbols before"),
        (BITS[30:-1], 1, "ends 1 symbols before"),
    ],
    ids=["short", "short payload", "long", "long payload", "early", "late"],
)
def test_a_truth_of_another_length_scores_the_overlap(learnrx, truth, lacking, warning, options):
    truth.tofile("tx.u8")
    report = learnrx(f"detect rx.f32 {BPSK} {options} --truth tx.u8")
    assert (report["errors"]["compared"], report["errors"]["ser"]) == (PAYLOAD - lacking, 0)
    (said,) = report["warnings"]
    assert warning in said and "only the overlap is scored" in said
    assert_decided(BITS[PILOTS:])


def test_the_truth_of_several_users_is_aligned_by_its_preamble(learnrx):
    np.r_[USERS[-30:], USERS].tofile("tx.u8")
    report = learnrx(f"detect mimo.c64 {MIMO} --antennas 3 --truth tx.u8")
    assert (report["errors"]["compared"], report["errors"]["ser"]) == (2 * PAYLOAD, 0)
    assert "begins 30 symbols before the recording" in report["warnings"][0]


@pytest.mark.parametrize(
    ("gaps", "options"),
    [
        ([0, 0, 0], "--payload-length 400"),
        ([777, 0, 0], "--sync"),
        ([777, 0, 1234], "--sync --payload-length 400"),
    ],
)
def test_many_frames(learnrx, gaps, options):
    payloads, starts, points = bursts(gaps)
    received(points).astype("f4").tofile("rx.f32")
    for truth in (payloads, with_preambles(payloads), (points > 0).astype("u1")):
        truth.tofile("tx.u8")
        report = learnrx(f"detect rx.f32 {BPSK} {options} --truth tx.u8")
        assert_decided(payloads)
        assert [frame["start"] for frame in report["frames"]] == starts
        assert (report["errors"]["compared"], report["errors"]["ser"]) == (payloads.size, 0)
        assert not report["warnings"]
        for change in (-30, 30, -500):
            np.r_[truth.ravel(), BITS[-30:]][: truth.size + change].tofile("tx.u8")
            report = learnrx(f"detect rx.f32 {BPSK} {options} --truth tx.u8")
            lacking = max(-change if truth is payloads else min(-change, 400), 0)
            assert report["errors"]["compared"] == payloads.size - lacking
            assert (report["errors"]["ser"], len(report["warnings"])) == (0, 1)


def test_one_frame_sent_again_and_again_and_cut_at_both_ends(learnrx):
    received(np.tile(2.0 * BITS - 1, 4))[500:-100].astype("f4").tofile("rx.f32")
    report = learnrx(f"detect rx.f32 {BPSK} --sync --payload-length {PAYLOAD} --truth tx.u8")
    assert_decided(np.tile(BITS[PILOTS:], 3)[:-100])
    assert (report["errors"]["compared"], report["errors"]["ser"]) == (3 * PAYLOAD - 100, 0)
    assert report["warnings"] == ["the recording ends 100 symbols before its last payload does"]


def test_data_that_resembles_the_preamble_starts_no_frame(learnrx):
    sent = BITS.copy()
    sent[1000 : 1000 + PILOTS] = BITS[:PILOTS] ^ (np.arange(PILOTS) % 7 == 0)
    received(2.0 * sent - 1).astype("f4").tofile("rx.f32")
    assert learnrx(f"detect rx.f32 {BPSK} --sync")["frame_count"] == 1
    assert_decided(sent[PILOTS:])


def test_a_payload_without_a_length_is_never_too_short(learnrx):
    received(2.0 * np.r_[BITS[: PILOTS - 20], BITS] - 1).astype("f4").tofile("rx.f32")
    assert learnrx(f"detect rx.f32 {BPSK} --sync")["warnings"] == []
    assert_decided(BITS[PILOTS:])
    received(bursts([0, 0])[2]).astype("f4").tofile("rx.f32")
    warnings = learnrx(f"detect rx.f32 {BPSK} --sync --payload-length 500")["warnings"]
    assert "1 frames are shorter than --payload-length" in warnings[0]


def test_a_burst_with_a_carrier_offset(learnrx):
    samples = np.r_[noisy(np.zeros(2500, complex), 0.05), COMPLEX]
    (samples * np.exp(4e-3j * np.arange(len(samples)))).astype("c8").tofile("rx.c64")
    assert learnrx(f"detect rx.c64 {QPSK} --sync")["frames"][0]["start"] == 2500
    assert_decided(QUADS[PILOTS:])


def oversampled(points):
    return received(np.c_[points, 0 * points].ravel(), taps=(1, 0.7, 0.3, 0.1)).astype("f4")


@pytest.mark.parametrize("lead", [0, 600, 601])
def test_two_samples_a_symbol(learnrx, lead):
    payloads, _, points = bursts([0, 0])
    np.r_[noisy(np.zeros(lead), 0.05), oversampled(points)].astype("f4").tofile("rx.f32")
    learnrx(
        f"detect rx.f32 {BPSK} --samples-per-symbol 2 --payload-length 400" + " --sync" * bool(lead)
    )
    assert_decided(payloads)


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


def test_bad_samples_cost_only_their_neighbours(learnrx):
    samples = REAL.copy()
    samples[1000:1003] = np.nan, np.inf, 1e300
    np.save("rx.npy", samples)
    assert "3 samples are NaN or infinite" in learnrx(f"detect rx.npy {BPSK}")["warnings"][0]
    assert set(PILOTS + np.flatnonzero(decisions() != BITS[PILOTS:])) <= set(range(980, 1020))


def test_the_report_keeps_all_that_version_1_had(learnrx):
    def outline(value):
        if isinstance(value, dict):
            return {f"{key}.{rest}" for key, inner in value.items() for rest in outline(inner)}
        return outline(value[0]) if isinstance(value, list) and value else {type(value).__name__}

    stored = json.loads((Path(__file__).parents[1] / "data" / "report_v1.json").read_text())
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


@pytest.mark.parametrize("options", ["", "--sync"])
def test_memory_does_not_grow_with_the_recording(learnrx, monkeypatch, options):
    monkeypatch.setattr(recording, "CHUNK_VALUES", 1 << 14)
    monkeypatch.setattr("gnuradio.learnrx.files.symbols._EXAMINED_ROWS", 1 << 14)
    peaks = []
    for length in (100, 100_000, 1_000_000):  # The first run imports and compiles.
        sent = np.r_[BITS, np.random.default_rng(4).integers(0, 2, length)].astype("u1")
        sent.tofile("tx.u8")
        received(2.0 * sent - 1).astype("f4").tofile("rx.f32")
        if length > 100:
            tracemalloc.start()
        report = learnrx(f"detect rx.f32 {BPSK} --truth tx.u8 --llrs llrs.npy {options}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert report["errors"]["ser"] == 0
    assert peaks[2] < peaks[1] + 500_000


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
        (f"rx.f32 {BPSK} --antennas 2", "give --detector deepsic"),
        (f"mimo.c64 {MIMO}", "give --antennas"),
        (f"mimo.c64 {MIMO} --antennas 7", "has not 7 channels"),
        (f"mimo.c64 {MIMO} --antennas 3 --sync", "give --users"),
        (f"mimo.c64 {MIMO} --antennas 2", "--antennas"),
        (f"mimo.c64 {MIMO} --antennas 3 --users 3", "not found"),
        (f"mimo.c64 {MIMO} --antennas 3 --memory 2", "--memory is no option of deepsic"),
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
