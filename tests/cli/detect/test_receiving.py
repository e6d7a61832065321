"""`learnrx detect`: inputs, frames and scoring."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from detect_links import (
    ANTENNAS,
    BITS,
    BPSK,
    COMPLEX,
    MIMO,
    PAYLOAD,
    PILOTS,
    QPSK,
    QUADS,
    REAL,
    USERS,
    assert_decided,
    bursts,
    decisions,
    noisy,
    oversampled,
    received,
    with_preambles,
)
from gnuradio.learnrx.files import recording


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


@pytest.mark.parametrize("lead", [0, 600, 601])
def test_two_samples_a_symbol(learnrx, lead):
    payloads, _, points = bursts([0, 0])
    np.r_[noisy(np.zeros(lead), 0.05), oversampled(points)].astype("f4").tofile("rx.f32")
    learnrx(
        f"detect rx.f32 {BPSK} --samples-per-symbol 2 --payload-length 400" + " --sync" * bool(lead)
    )
    assert_decided(payloads)


def test_bad_samples_cost_only_their_neighbours(learnrx):
    samples = REAL.copy()
    samples[1000:1003] = np.nan, np.inf, 1e300
    np.save("rx.npy", samples)
    assert "3 samples are NaN or infinite" in learnrx(f"detect rx.npy {BPSK}")["warnings"][0]
    assert set(PILOTS + np.flatnonzero(decisions() != BITS[PILOTS:])) <= set(range(980, 1020))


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
