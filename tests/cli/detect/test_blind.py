"""`learnrx detect` with no preamble."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from detect_links import BITS, decisions, noisy
from gnuradio.learnrx.cli import main
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.core.demodulation import Demodulator
from gnuradio.learnrx.core.differential import DifferentialCode
from signals import bursts, shaped

PASS = "detect pass.wav --constellation bpsk --symbol-rate 9600 --output out.u8"
RAW = "detect rx.f32 --constellation bpsk --output out.u8"


def save(sent, rate=48_000):
    """As pass.wav, with its payloads in tx.u8."""
    samples = sent.samples / np.abs(sent.samples).max()
    planes = np.c_[samples.real, samples.imag] if np.iscomplexobj(samples) else samples
    soundfile.write("pass.wav", planes, rate, "FLOAT")
    np.concatenate(sent.payloads).astype("u1").tofile("tx.u8")
    return sent


def test_it_gives_what_the_demodulator_does_and_lists_the_bursts(learnrx):
    sent = save(bursts(clock=0.003, loud=2))
    report = learnrx(f"{PASS} --llrs llrs.npy --bits bits.bin")
    expected = Demodulator("bpsk", 5).demodulate(soundfile.read("pass.wav", dtype="f4")[0]).llrs
    np.testing.assert_array_equal(np.load("llrs.npy"), expected)
    np.testing.assert_array_equal(decisions(), expected[:, 0] > 0)
    assert Path("bits.bin").read_bytes() == np.packbits(decisions()).tobytes()
    assert (report["symbols"], report["burst_count"]) == (len(expected), 2)
    assert report["rates"]["symbol_rate"] == 9600 and report["warnings"] == []
    for burst, start in zip(report["bursts"], sent.starts, strict=True):
        assert [burst["start"] / 5, burst["offset"]] == pytest.approx([start] * 2, abs=90)
        assert burst["end"] / 5 == pytest.approx(start + 1500, abs=90)
        assert burst["clock_offset"] == pytest.approx(0.003, abs=3e-4)
    assert report["health"]["snr_db"] == pytest.approx(20, abs=1.5)
    assert report["health"]["error_rate"] < 1e-6


def test_the_report_has_every_key_of_one_on_frames(learnrx):
    framed = learnrx(f"{RAW} --preamble p.u8 --truth tx.u8")
    blind = learnrx(f"{RAW} --truth tx.u8")
    assert set(framed) <= set(blind) and blind["detector"] == "demodulator"
    assert all(set(framed[key]) == set(blind[key]) for key in ("recording", "health", "errors"))


def test_the_report_for_people(capsys):
    save(bursts(loud=2))
    assert main(f"{PASS} --truth tx.u8".split()) == 0
    printed = capsys.readouterr().out
    assert "bursts     2" in printed and "0 errors in 3,000 symbols" in printed


@pytest.mark.parametrize(
    ("name", "rate", "case"),
    [
        ("bpsk", 44_100, {"lengths": (1500, 400, 2600), "loud": 3}),
        ("qpsk", 24_000, {"lengths": (900,) * 4, "carrier": 0.02}),
        ("pam4", 48_000, {"snr_db": 26}),
    ],
)
def test_each_burst_is_scored_at_its_own_delay_and_rotation(learnrx, name, rate, case):
    save(bursts(name, rate / 9600, **case), rate)
    truth = np.fromfile("tx.u8", "u1")
    truth[[200, 1700, 2900]] ^= 1
    truth.tofile("tx.u8")
    report = learnrx(f"{PASS} --constellation {name} --truth tx.u8")
    errors = report["errors"]
    assert (errors["compared"], errors["symbol_errors"], errors["bit_errors"]) == (len(truth), 3, 3)
    assert report["warnings"] == []


def test_the_expected_error_rate_is_near_the_counted_one(learnrx):
    save(bursts(lengths=(20_000,), snr_db=7))
    report = learnrx(f"{PASS} --truth tx.u8")
    assert report["errors"]["compared"] == 20_000
    assert report["health"]["error_rate"] == pytest.approx(report["errors"]["ser"], rel=0.3)


def test_a_burst_is_found_deep_in_the_truth_and_the_rest_is_owned_up_to(learnrx):
    sent = save(bursts())
    others = np.random.default_rng(9).integers(2, size=100_000)
    np.r_[others, 1 - sent.payloads[1], sent.payloads[0]].astype("u1").tofile("tx.u8")
    report = learnrx(f"{PASS} --truth tx.u8")
    assert 3000 <= report["errors"]["compared"] < 3300
    assert "of the truth were not received" in report["warnings"][0]


def test_a_slip_is_reported(learnrx):
    bits = np.random.default_rng(0).integers(2, size=8000)
    noisy(2.0 * np.delete(bits, 4000) - 1, 0.1).astype("f4").tofile("rx.f32")
    bits.astype("u1").tofile("tx.u8")
    report = learnrx(f"{RAW} --truth tx.u8")
    assert "changes 1 times inside a burst" in report["warnings"][-1]
    assert report["errors"]["symbol_errors"] < 512


def test_a_foreign_truth_gives_no_error_rate(learnrx):
    np.random.default_rng(7).integers(2, size=3000).astype("u1").tofile("tx.u8")
    report = learnrx(f"{RAW} --truth tx.u8")
    assert report["errors"]["ser"] is None and "nothing is scored" in report["warnings"][0]


def test_a_differential_code_takes_the_rotation_out(learnrx):
    points = Constellation([1, 1j, -1, -1j]).points
    data = np.random.default_rng(0).integers(4, size=3000)
    samples = 1j * shaped(points[DifferentialCode(None, 4).encode(data)], 4)
    noisy(samples, 0.1).astype("c8").tofile("rx.c64")
    options = "--constellation 1,1j,-1,-1j --samples-per-symbol 4 --differential"
    assert learnrx(f"detect rx.c64 {options} --output out.u8")["ambiguity"] == 1
    assert data[10:-10].astype("u1").tobytes() in decisions().tobytes()


@pytest.mark.parametrize(("flags", "change"), [("--nrzi", 0), ("--nrzi --invert", 1)])
def test_line_codes_are_undone(learnrx, flags, change):
    bits = np.random.default_rng(0).integers(2, size=1500)
    sent = 2.0 * (np.cumsum(bits == change) % 2) - 1
    noisy(np.c_[sent, -sent].ravel().repeat(4), 0.1).astype("f4").tofile("rx.f32")
    learnrx(f"{RAW} --samples-per-symbol 8 --manchester {flags}")
    assert bits[1:].astype("u1").tobytes() in decisions().tobytes()


def test_the_chips_of_manchester_are_not_taken_for_another_symbol_rate(learnrx):
    bits = np.random.default_rng(0).integers(2, size=4000)
    noisy(shaped(np.c_[bits, 1 - bits].ravel() * 2.0 - 1, 4), 0.1).astype("f4").tofile("rx.f32")
    assert not learnrx(f"{RAW} --samples-per-symbol 8 --manchester")["warnings"]


def test_it_names_another_kind_of_signal(learnrx):
    phases = np.random.default_rng(0).choice([-1, 1], 3000).repeat(8).cumsum() * np.pi / 16
    noisy(np.exp(1j * phases), 0.05).astype("c8").tofile("rx.c64")
    report = learnrx("detect rx.c64 --constellation bpsk --samples-per-symbol 8 --output out.u8")
    assert "looks like FSK" in report["warnings"][0] and not report["bursts"]


@pytest.mark.parametrize("length", [1, 20_000])
@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_it_warns_if_there_is_no_signal(learnrx, capsys, level, length):
    (level * noisy(np.zeros(length), 1)).astype("f4").tofile("rx.f32")
    report = learnrx(f"{RAW} --samples-per-symbol 5")
    assert "no signal is found" in report["warnings"][-1] and report["bursts"] == []
    assert main(f"{RAW} --samples-per-symbol 5 --truth tx.u8".split()) == 0
    assert "nan" not in capsys.readouterr().out


def test_it_warns_of_the_wrong_constellation(learnrx):
    save(bursts("pam4", snr_db=25))
    assert "--constellation" in learnrx(PASS)["warnings"][0]


def test_memory_does_not_grow_with_the_recording(learnrx):
    bits, peaks = np.random.default_rng(0).integers(2, size=200_000).astype("u1"), []
    for length in (2000, 40_000, 200_000):  # The first loads the kernels.
        noisy(2.0 * bits[:length] - 1, 0.2).astype("f4").tofile("rx.f32")
        bits[:length].tofile("tx.u8")
        tracemalloc.start()
        learnrx(f"{RAW} --samples-per-symbol 1 --truth tx.u8 --llrs llrs.f32")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 400_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--sync", "--sync needs --preamble"),
        ("--payload-length 9", "--payload-length needs --preamble"),
        ("--no-tracking", "--no-tracking needs"),
        ("--detector deepsic", "--detector needs"),
        ("--plot plot.png", "--plot needs"),
        ("--nrzi --differential", "give one of the two"),
        ("--manchester --preamble p.u8", "--manchester works only without"),
        ("--memory auto", "--memory auto needs"),
        ("--memory 13", "4096 branches"),
        ("--antennas 2", "choose it with --channels"),
        ("--constellation qpsk", "is real, but the constellation is complex"),
        ("--samples-per-symbol 5000", "more than 1000"),
        ("--truth absent.u8", "absent.u8 does not exist"),
        ("--bits bits.wav", "bits.wav names a format"),
        ("--bits rx.f32", "is an input too"),
    ],
)
def test_a_fault_is_one_line_and_changes_no_file(refusal, options, cause):
    assert cause in refusal(f"{RAW} {options}")


@pytest.mark.parametrize("preamble", ["", "--preamble q.u8 --memory 2"])
def test_bits_are_packed_or_text(learnrx, preamble):
    line = f"detect rx.c64 --constellation qpsk {preamble} --output out.u8"
    learnrx(f"{line} --bits bits.u8")
    learnrx(f"{line} --bits bits.txt")
    bits = Constellation("qpsk").bits[decisions()]
    np.testing.assert_array_equal(np.loadtxt("bits.txt"), bits)
    np.testing.assert_array_equal(np.fromfile("bits.u8", "u1"), np.packbits(bits))


def test_timed_samples_need_no_rate(learnrx):
    assert learnrx(RAW)["warnings"] == []
    np.testing.assert_array_equal(decisions(), BITS)
