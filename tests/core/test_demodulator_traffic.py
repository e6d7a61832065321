"""The demodulator on real traffic: it loses no easy burst, and its status tells the truth."""

import numpy as np
import pytest
from easy_bursts import CASES, case_stream, random_stream, received, with_tone
from gnuradio.learnrx.cli.demo.links import SAMPLES_PER_SYMBOL, Unframed
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.core.demodulation import Demodulator
from gnuradio.learnrx.core.demodulation.status import NO_SIGNAL
from links import noise
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from traffic import CONTENTS, Burst, Stream, bits_of, outcomes


def stream_of(signal, contents=CONTENTS, symbols=600, rate=8, **options):
    rng, width = np.random.default_rng(0), 1 + (signal == "qpsk")
    bursts = [Burst(signal, bits_of(one, symbols, rng, width), **options) for one in contents]
    return Stream.of(bursts, rate, rng)


def lost(stream):
    return [index for index, outcome in enumerate(received(stream)) if outcome.errors]


def statuses_of(samples, *options):
    return Demodulator(*options).demodulate(samples).statuses


def locked_symbols(statuses):
    return sum(
        np.diff([one["offset"] for one in statuses]) * [one["locked"] for one in statuses[:-1]]
    )


@pytest.mark.parametrize("name", CASES)
def test_no_strong_burst_is_lost(name):
    results = received(case_stream(name, seed=100, count=4))
    assert [(one.errors, one.is_locked) for one in results] == [(0, True)] * 4


def test_random_bursts_are_received_and_no_status_misleads():
    results = [one for seed in range(100, 106) for one in received(random_stream(seed))]
    assert not any(one.errors or one.is_misleading for one in results)


@pytest.mark.parametrize(
    ("signal", "options"),
    [
        ("fsk", {"snr_db": 14, "between": 2, "clock": 0.01, "rate": 5}),
        ("bpsk", {"snr_db": 12, "carrier": -0.9, "clock": -0.01}),
        ("qpsk", {"snr_db": 15, "carrier": 0.6, "gap": 8}),
    ],
)
def test_bursts_of_64_symbols_are_received(signal, options):
    assert not lost(stream_of(signal, ["random"] * 8, 64, **options))


@pytest.mark.parametrize("signal", ["bpsk", "qpsk"])
@pytest.mark.parametrize("carrier", [0.003, 0.2, -1])
def test_a_dc_offset_costs_nothing(signal, carrier):
    stream = stream_of(signal, carrier=carrier)
    assert not lost(stream._replace(samples=stream.samples + np.complex64(6 - 8j)))


@pytest.mark.parametrize(
    ("signal", "carrier", "frequency"),
    [("qpsk", 0, 0.72), ("bpsk", 0, -0.8), ("bpsk", 0.9, 1.7), ("fsk", 0, 0.9)],
)
def test_a_strong_tone_beside_the_band_costs_nothing(signal, carrier, frequency):
    assert not lost(with_tone(stream_of(signal, carrier=carrier), 38, frequency))


@pytest.mark.parametrize(("signal", "step"), [("bpsk", 0.05), ("qpsk", -0.02)])
def test_a_step_of_the_carrier_costs_nothing(signal, step):
    assert not lost(stream_of(signal, step=step))


@pytest.mark.parametrize("signal", ["fsk", "bpsk"])
def test_a_burst_may_begin_with_a_long_run(signal):
    rng = np.random.default_rng(0)
    bits = np.r_[np.zeros(1500, int), rng.integers(2, size=300)]
    assert not lost(Stream.of([Burst(signal, bits, carrier=0.03, between=1)] * 3, 5, rng))


def test_a_closed_eye_is_opened_from_its_first_symbol_wherever_it_begins():
    stream = stream_of("fsk", ["random"] * 12, 900, rate=5, snr_db=20, between=2, gap=463)
    echoed = lfilter([1, 0, 0, 0, 0, 0.5], 1, stream.samples)
    results = received(stream._replace(samples=echoed))
    assert max(one.errors for one in results) <= 2


@pytest.mark.parametrize("seed", [1, 2])
def test_a_weak_signal_with_echoes_is_followed_without_a_slip(seed):
    signal = Unframed(6, 20_000, seed)
    llrs = Demodulator("bpsk", SAMPLES_PER_SYMBOL).demodulate(signal.samples).llrs
    assert signal.errors(llrs[:, 0]) < 1.4 * signal.errors(signal.optimal())


def test_audio_without_its_dc_is_followed():
    stream = stream_of("fsk", ["random", "flags", "text"], rate=5, snr_db=22, carrier=0.4)
    assert not lost(stream._replace(samples=lfilter([1, -1], [1, -0.996], stream.samples)))


@pytest.mark.parametrize(("signal", "carrier"), [("bpsk", 1.5), ("qpsk", -1.35), ("qpsk", 3)])
def test_a_carrier_beyond_the_limit_is_named(signal, carrier):
    stream = stream_of(signal, ["random"], 2000, carrier=carrier)
    statuses = statuses_of(stream.samples, *stream.options)
    named = [one["message"].split()[3] for one in statuses if "beyond the limit" in one["message"]]
    assert float(named[0]) == pytest.approx(carrier, abs=0.1) and not locked_symbols(statuses)


def test_a_symbol_rate_beyond_the_limit_is_named():
    stream = stream_of("fsk", ["random"], 3000, rate=5, clock=0.03)
    statuses = statuses_of(stream.samples, *stream.options)
    assert any("symbol rate is more than 1% off" in one["message"] for one in statuses)
    assert locked_symbols(statuses) < 300


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
@pytest.mark.parametrize("index", [0.5, 0.7, 1, 2])
def test_fsk_as_iq_is_named(name, index):
    rng = np.random.default_rng(0)
    frequencies = gaussian_filter1d(rng.choice([-1.0, 1.0], 3000).repeat(8), 1)
    samples = np.pad(np.exp(1j * np.pi * index * frequencies.cumsum() / 8), 8000)
    statuses = statuses_of(samples + noise(rng, len(samples), 0.1, True), name, 8, "complex")
    assert any("looks like FSK" in one["message"] for one in statuses)
    assert locked_symbols(statuses) < 100


@pytest.mark.parametrize("de_emphasis", [0, 0.9])
def test_afsk_audio_is_named(de_emphasis):
    rng = np.random.default_rng(0)
    tones = np.sin(2 * np.pi * rng.choice([1200, 2200], 1500).repeat(40).cumsum() / 48_000)
    samples = lfilter([1], [1, -de_emphasis], tones)
    statuses = statuses_of(samples / samples.std() + noise(rng, len(samples), 0.1), "bpsk", 40)
    assert any("AFSK" in one["message"] for one in statuses) and not locked_symbols(statuses)


@pytest.mark.parametrize("deviation", [0.001, 0.2])
def test_psk_with_rectangular_pulses_is_not_taken_for_fsk(deviation):
    rng = np.random.default_rng(0)
    gaps = rng.integers(100, 900, 10)
    points = [np.pad(1j ** rng.integers(4, size=800), (gap, 20)) for gap in gaps]
    samples = np.concatenate([*points, np.zeros(100)]).repeat(8)
    statuses = statuses_of(samples + noise(rng, len(samples), deviation, True), "qpsk", 8)
    assert locked_symbols(statuses) == pytest.approx(8000, abs=20)
    assert not any("FSK" in one["message"] for one in statuses)


@pytest.mark.parametrize("frequency", [1.9, 2.1, 3.5])
def test_a_lone_tone_is_not_named_as_a_signal(frequency):
    samples = 10 * np.exp(2j * np.pi * frequency / 8 * np.arange(30_000))
    samples += noise(np.random.default_rng(0), len(samples), 0.1, True)
    assert {one["message"] for one in statuses_of(samples, "bpsk", 8, "complex")} == {NO_SIGNAL}


@pytest.mark.parametrize("hum", [50, 100, 150, 300])
def test_hum_under_an_audio_carrier_costs_nothing(hum):
    stream = stream_of("bpsk", rate=40, carrier=1.3)
    time = np.arange(len(stream.samples)) / 48_000
    audio = stream.samples.real + 10 * abs(stream.samples).max() * np.cos(2 * np.pi * hum * time)
    output = Demodulator("bpsk", 40, carrier=1500).demodulate(audio)
    assert not any(one.errors for one in outcomes(stream, *output))
    assert not any("FSK" in one["message"] for one in output.statuses)


@pytest.mark.parametrize("pole", [0.7, 0.99])
def test_a_filters_tail_may_decay_to_nothing(pole):
    bits = np.random.default_rng(0).integers(2, size=1000)
    line = np.tile(np.r_[2.0 * bits - 1, np.zeros(4000)], 2).repeat(5)
    llrs = Demodulator("bpsk", 5).demodulate(line + lfilter([0.001], [1, -pole], line)).llrs
    assert np.isfinite(llrs).all() and (llrs > 0).tobytes().count((bits > 0).tobytes()) == 2


@pytest.mark.parametrize("name", ["bpsk", "ook"])
@pytest.mark.parametrize("rate", [1, 4])
@pytest.mark.parametrize("levels", [(1e12, 1e-12), (1e-9, 1e9), (1e-40, 1)])
def test_any_step_of_the_level_leaves_finite_llrs(name, rate, levels):
    points = Constellation(name).points[np.random.default_rng(0).integers(2, size=1500)]
    samples = np.outer(levels, points.repeat(rate)).ravel()
    for kind in ("float", "complex"):
        assert np.isfinite(Demodulator(name, rate, kind).demodulate(samples).llrs).all()


def test_manchester_is_paired_from_a_bursts_start_and_locks_once_the_data_confirm_that():
    rng = np.random.default_rng(0)
    bits = np.r_[np.zeros(1000, int), rng.integers(2, size=300)]
    chips = np.c_[bits, 1 - bits].ravel() * 2.0 - 1
    line = np.concatenate([np.r_[np.zeros(gap), chips] for gap in (300, 301, 302, 900, 555)])
    samples = np.pad(line, (0, 900)).repeat(4)
    demodulator = Demodulator("bpsk", 8, manchester=True)
    llrs, _, statuses = demodulator.demodulate(samples + noise(rng, len(samples), 0.1))
    assert (llrs > 0).tobytes().count((bits > 0).tobytes()) == 5
    assert 5 * 250 < locked_symbols(statuses) < 5 * 700


@pytest.mark.parametrize(("points", "ambiguity"), [("bpsk", 1), ([1, 1j, -1, -1j], 1), ("qpsk", 4)])
def test_only_points_numbered_round_the_circle_lose_their_ambiguity(points, ambiguity):
    assert Demodulator(points, 4, differential=True).ambiguity == ambiguity


def test_the_symbol_before_a_burst_does_not_spoil_a_differential_error_rate():
    stream = stream_of("bpsk", ["random"] * 4, 200, snr_db=25)
    statuses = Demodulator(*stream.options, differential=True).demodulate(stream.samples).statuses
    assert max(one["error_rate"] for one in statuses if one["locked"]) < 1e-6


@pytest.mark.parametrize("kind", ["float", "complex"])
def test_a_constant_is_no_signal_on_a_carrier(kind):
    statuses = Demodulator("bpsk", 10, kind, carrier=6000).demodulate(np.full(25_000, 0.1)).statuses
    assert not any(one["locked"] for one in statuses)


def test_lock_ends_where_a_run_has_hidden_the_timing():
    stream = stream_of("bpsk", ["one level"], 3000)
    assert not lost(stream)
    assert 48 < locked_symbols(statuses_of(stream.samples, *stream.options)) < 1000
