"""Symbol rate, sample rate and carrier, and preambles that are typed."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from detect_links import (
    BITS,
    BPSK,
    COMPLEX,
    PILOTS,
    QPSK,
    QUADS,
    assert_decided,
    noisy,
    oversampled,
)
from flowgraphs import run
from gnuradio import blocks, gr
from gnuradio.learnrx.cli.receiving.mixing import mixed_down
from gnuradio.learnrx.cli.receiving.spectral_lines import lines_in
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.symbols import open_symbols
from signals import bursts, shaped
from sync_words import ZADOFF_CHU

BLIND = "--constellation bpsk --output out.u8"
NOISE = noisy(np.zeros(50_000), 1)


def on_carrier(samples, cycles):
    return samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


def write_audio(constellation="bpsk", carrier=0, **case):
    sent = bursts(constellation, **case)
    samples = on_carrier(sent.samples, carrier / 48_000).real
    soundfile.write("pass.wav", samples / np.abs(samples).max(), 48_000)
    np.concatenate(sent.payloads).astype("u1").tofile("tx.u8")


@pytest.mark.parametrize(
    ("stated", "rate"), [(2.4e6, 2.4e6), ("48000", 48_000), (None, None), (0, None), ("x", None)]
)
def test_the_rate_of_sigmf(stated, rate):
    Path("rx.f32").rename("a.sigmf-data")
    fields = {"core:datatype": "rf32_le", "core:sample_rate": stated}
    Path("a.sigmf-meta").write_text(json.dumps({"global": fields}))
    assert open_recording("a.sigmf-meta").sample_rate == rate


@pytest.mark.parametrize(("stated", "rate"), [(250e3, 250e3), (1, None)])
def test_the_rate_of_a_file_meta_sink(stated, rate):
    graph = gr.top_block()
    sink = blocks.file_meta_sink(4, "a.dat", stated, 1, blocks.GR_FILE_FLOAT, False, 400)
    graph.connect(blocks.vector_source_f(NOISE[:1000].tolist()), sink)
    run(graph)
    sink.close()
    assert open_recording("a.dat").sample_rate == rate


@pytest.mark.parametrize(
    ("header", "step", "rate"),
    [
        ("Time,CH1", 1e-4, 1e4),
        ("Time (ms),CH1 (mV)", 0.1, 1e4),
        ("time_us,volts", 100, 1e4),
        ("Time,Channel A\n(µs),(V)", 100, 1e4),
        ("x-axis,1\nsecond,Volt", 1 / 44_100, 44_100),
        ("Time,CH1", 1, None),
        ("samples,CH1", 0.5, None),
        ("", 1e-4, None),
    ],
)
def test_the_rate_of_a_table(header, step, rate):
    table = np.c_[step * np.arange(-100, 900), NOISE[:1000]]
    np.savetxt("a.csv", table, "%.9g", ",", header=header, comments="", encoding="utf-8")
    assert open_recording("a.csv").sample_rate == rate
    np.savetxt(
        "a.csv", np.delete(table, range(300, 400), 0), "%.9g", ",", header="t,y", comments=""
    )
    assert open_recording("a.csv").sample_rate is None


@pytest.mark.parametrize("carrier", [0.25, 0.01, -0.4])
def test_mixing_down_has_no_delay_and_no_image(carrier):
    tone = on_carrier(np.ones(9000), 0.002)
    on_carrier(tone, carrier).real.astype("f4").tofile("rx.f32")
    samples = mixed_down(open_recording("rx.f32"), carrier).read()[:, 0]
    assert len(samples) == len(tone)
    np.testing.assert_allclose(samples[900:-900], tone[900:-900], atol=5e-3)


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_a_signal_on_an_audio_carrier(learnrx, name):
    write_audio(name, 12_150)
    rates = "--symbol-rate 9.6k --carrier 12kHz"
    report = learnrx(f"detect pass.wav --constellation {name} {rates} --truth tx.u8")
    assert (report["errors"]["compared"], report["errors"]["ser"]) == (3000, 0)
    assert report["bursts"][0]["carrier_offset"] == pytest.approx(150 / 9600, abs=1e-3)
    assert report["warnings"] == [] and not report["recording"]["complex"]


@pytest.mark.parametrize("options", ["", "--sync"])
def test_a_carrier_with_a_preamble(learnrx, options):
    on_carrier(COMPLEX, -0.2).astype("c8").tofile("rx.c64")
    learnrx(f"detect rx.c64 {QPSK} --sample-rate 1M --carrier -200k {options}")
    assert_decided(QUADS[PILOTS:])


def test_rates_in_hz_with_a_preamble_and_with_its_model(learnrx, refusal):
    soundfile.write("two.wav", oversampled(2.0 * BITS - 1) / 4, 8000)
    learnrx(f"train two.wav {BPSK} --symbol-rate 4000 --output model")
    learnrx(f"detect two.wav {BPSK} --symbol-rate 4000 --model-file model")
    assert_decided(BITS[PILOTS:])
    assert "sample" in refusal(f"detect two.wav {BPSK} --symbol-rate 8000 --model-file model")


def test_a_given_sample_rate_wins_with_a_warning(learnrx):
    write_audio(loud=2)
    report = learnrx(f"detect pass.wav {BLIND} --sample-rate 96000 --symbol-rate 19200")
    assert report["burst_count"] == 2 and "states a sample rate of 48000" in report["warnings"][0]


@pytest.mark.parametrize(
    ("carrier", "mend"), [(0, "give --symbol-rate 9600"), (11_000, "9600 --carrier 11000")]
)
def test_a_missing_rate_is_named(refusal, carrier, mend):
    write_audio(carrier=carrier)
    assert mend in refusal(f"detect pass.wav {BLIND}")


@pytest.mark.parametrize("given", [1200, 9000, 19_200])
def test_a_wrong_rate_is_named(learnrx, given):
    write_audio()
    warnings = learnrx(f"detect pass.wav {BLIND} --symbol-rate {given}")["warnings"]
    assert "give --symbol-rate 9600" in warnings[-1]


def test_without_a_sample_rate_the_samples_a_symbol_are_named(learnrx, refusal):
    bursts(rate=7.5).samples.astype("f4").tofile("rx.f32")
    assert "give --samples-per-symbol 7.5" in learnrx(f"detect rx.f32 {BLIND}")["warnings"][-1]
    assert "give --samples-per-symbol 7.5" in refusal(f"detect rx.f32 {BPSK} --sync")


@pytest.mark.parametrize("rate", [1.5, 2, 4.59, 40])
@pytest.mark.parametrize("case", [{}, {"constellation": "qpsk", "carrier": 0.05}])
def test_the_strongest_line_is_the_symbol_rate(rate, case):
    line = lines_in(bursts(rate=rate, **case).samples)[0]
    assert line.frequency * rate == pytest.approx(1, abs=2e-3) and not line.is_carrier


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "samples",
    [NOISE, NOISE.cumsum(), NOISE + 9 * np.sin(np.arange(50_000)), np.sign(NOISE), 0 * NOISE],
    ids=["noise", "a walk", "a tone", "timed symbols", "silence"],
)
def test_other_things_have_no_line(samples):
    assert lines_in(samples) == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--symbol-rate 9600", "give --sample-rate"),
        ("--carrier 1500", "which --carrier needs"),
        ("--symbol-rate 9,600", "must be in Hz"),
        ("--symbol-rate 0", "above 0"),
        ("--sample-rate 1e999", "must be in Hz"),
        ("--samples-per-symbol 0.5", "a number from 1"),
        ("--samples-per-symbol nan", "a number from 1"),
        ("--sample-rate 48 --symbol-rate 9600", "less than one sample per symbol"),
        (
            "--sample-rate 48k --symbol-rate 9600 --samples-per-symbol 4",
            "makes 5 samples per symbol",
        ),
        ("--sample-rate 48k --carrier 435M", "not that on the air"),
        ("--sample-rate 48k --symbol-rate 9600 --carrier 1500", "leaves no room"),
        ("--own-points", "--own-points"),
        ("--preamble 0xAAAAAAAA --sync --memory 1", "too short or too regular for --sync"),
        ("--preamble p.u8 --false-alarm-rate 1e-6", "an option of --sync"),
        ("--preamble p.u8 --sync --false-alarm-rate 0", "from 1e-30 to 0.001"),
        ("--preamble 0x1G", "'g' is no hexadecimal digit"),
        ("--preamble 0b012", "'2' is no binary digit"),
        ("--preamble 0x", "has 0 bits"),
        ("--preamble 0x1,0xA", "two digits"),
        ("--preamble 1ACFFC1D", "begin with 0x or 0b"),
        ("--preamble 0b101 --constellation pam4", "no whole symbols of 2"),
        ("--preamble 0xAB --constellation 0,1,2", "do not spell 3 points"),
    ],
)
def test_a_fault_is_one_line_and_changes_no_file(refusal, options, cause):
    assert cause in refusal(f"detect rx.f32 {BLIND} {options}")


@pytest.mark.parametrize("text", ["0x0B1D", "0X0b_1d", "0x0B, 0x1D", "0b0000 1011 0001 1101"])
def test_typed_bits_spell_symbols(text):
    assert open_symbols(text, Constellation("qpsk"), 1).read().ravel().tolist() == [
        0,
        0,
        2,
        3,
        0,
        1,
        3,
        1,
    ]


def test_a_typed_preamble_serves_as_its_file_does(learnrx):
    text = "".join(map(str, BITS[:PILOTS]))
    for typed in (f"0b{text}", f"0x{int(text, 2):075X}"):
        assert learnrx(f"detect rx.f32 {BLIND} --preamble {typed}")["preamble_length"] == PILOTS
        assert_decided(BITS[PILOTS:])


def test_a_sync_word_of_32_bits_is_found(learnrx):
    word = [int(bit) for bit in f"{0x1ACFFC1D:032b}"]
    payloads = np.random.default_rng(0).integers(2, size=(3, 500))
    frames = np.pad(2.0 * np.c_[[word] * 3, payloads] - 1, ((0, 0), (300, 20)))
    noisy(np.convolve(frames.ravel(), [1, 0.3]), 0.1).astype("f4").tofile("rx.f32")
    line = f"detect rx.f32 {BLIND} --preamble 0x1ACFFC1D --sync --payload-length 500"
    assert learnrx(line)["warnings"] == []
    assert_decided(payloads)
    assert "1e-05 false frames" in learnrx(line.replace("0x1ACF", "0x"))["warnings"][0]


@pytest.mark.parametrize("sync", ["", "--sync"])
def test_frames_at_any_rate_and_a_model_that_remembers_it(learnrx, sync):
    noisy(shaped(np.r_[2.0 * BITS - 1, np.zeros(9)], 4.59, clock=3e-4), 0.1).astype("f4").tofile(
        "rx.f32"
    )
    line = f"rx.f32 --preamble p.u8 --payload-length {len(BITS) - PILOTS} {sync}"
    learnrx(f"train {line} --constellation bpsk --samples-per-symbol 4.59 --output m.safetensors")
    report = learnrx(f"detect {line} --model-file m.safetensors --output out.u8 --truth tx.u8")
    assert (report["rates"]["samples_per_symbol"], report["errors"]["ser"]) == (4.59, 0)
    assert_decided(BITS[PILOTS:])


@pytest.mark.parametrize("name", ["zc.c64", "zc.npy", "zc.csv"])
def test_a_preamble_with_points_of_its_own(learnrx, refusal, name):
    ZADOFF_CHU.astype("c8").tofile("zc.c64")
    np.save("zc.npy", ZADOFF_CHU)
    np.savetxt("zc.csv", np.c_[ZADOFF_CHU.real, ZADOFF_CHU.imag], delimiter=",")
    points = np.r_[np.zeros(70), ZADOFF_CHU, 2.0 * BITS - 1]
    noisy(np.convolve(points, [1j, 0.5])[:-1], 0.1).astype("c8").tofile("rx.c64")
    line = f"detect rx.c64 {BLIND} --preamble {name} --sync"
    assert "outside the constellation" in refusal(line)
    learnrx(f"{line} --own-points")
    assert_decided(BITS)


def test_a_file_comes_before_typed_bits(learnrx):
    Path("p.u8").rename("0x1A")
    assert learnrx(f"detect rx.f32 {BLIND} --preamble 0x1A")["preamble_length"] == PILOTS
