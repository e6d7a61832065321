"""Signals of which no symbol is known."""

import numpy as np
import pytest
from gnuradio.learnrx.core.demodulation import Demodulator
from scipy.stats import norm
from signals import burst_errors, bursts

CASES = {
    "louder noise between": {"loud": 10, "clock": 0.005},
    "a wandering level": {"clock": -0.005, "wander": 0.7, "loud": 3},
    "no excess bandwidth": {"rate": 2.5, "excess": 0, "clock": 2e-4},
    "few samples": {"rate": 1.5},
    "many samples": {"rate": 40, "lengths": (900,), "loud": 5},
    "echoes": {"taps": (1, 0.7, 0.3), "loud": 3},
    "short bursts": {"lengths": (300, 300, 300), "gap": 200, "loud": 3},
    "short gaps": {"lengths": (700, 700, 700), "gap": 60},
    "a carrier": {"carrier": 0.1, "clock": 0.005, "loud": 3},
    "phase noise": {"carrier": 0.01, "phase_noise": 0.03},
    "ook": {"constellation": "ook", "loud": 2},
    "pam4": {"constellation": "pam4", "snr_db": 24, "loud": 3, "clock": 0.005},
    "qpsk": {"constellation": "qpsk", "carrier": 0.05, "loud": 3, "clock": -0.005},
    "qpsk with echoes": {"constellation": "qpsk", "taps": (0.8, 0.5j, -0.3), "carrier": 0.002},
}


def demodulator_for(sent, rate=5, **options):
    input_type = "complex" if np.iscomplexobj(sent.samples) else "float"
    return Demodulator(sent.constellation, rate, input_type, **options)


def errors(sent, rate=5, **options):
    llrs = demodulator_for(sent, rate, **options).demodulate(sent.samples).llrs
    return np.concatenate(burst_errors(sent, llrs))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_no_symbol_of_a_burst_is_lost(case):
    assert not len(errors(bursts(**case), case.get("rate", 5)))


@pytest.mark.parametrize(("snr_db", "carrier"), [(8, None), (4, None), (5, 0.02)])
def test_it_is_near_the_matched_filter_and_its_llrs_are_true(snr_db, carrier):
    sent = bursts(lengths=(30_000,), gap=10, snr_db=snr_db, carrier=carrier, clock=1e-3)
    llrs = demodulator_for(sent).demodulate(sent.samples).llrs
    wrong = len(burst_errors(sent, llrs)[0])
    assert wrong < 1.35 * 30_000 * norm.sf(np.sqrt(10 ** (snr_db / 10) * (1 + bool(carrier))))
    assert np.sum(1 / (1 + np.exp(np.abs(llrs[20:-20])))) == pytest.approx(wrong, rel=0.3)


def test_a_carrier_that_is_retuned_costs_no_symbol():
    sent = bursts(lengths=(6000,), snr_db=12, carrier=0.01)
    steps = np.random.default_rng(0).uniform(-2e-3, 2e-3, 10).repeat(5000)[: len(sent.samples)]
    sent.samples = sent.samples * np.exp(2j * np.pi * steps.cumsum() / 5)
    assert not len(errors(sent))


@pytest.mark.parametrize("limit", [np.inf, 1.0])
def test_noise_gives_no_lock_and_little_confidence(limit):
    noise = np.convolve(np.random.default_rng(0).normal(size=100_000), np.hanning(9))
    llrs, _, statuses = Demodulator("bpsk", 5).demodulate(np.clip(noise / 2, -limit, limit))
    assert not any(status["locked"] for status in statuses)
    assert np.median(np.abs(llrs)) < 3


def test_timed_samples_keep_step_and_polarity():
    bits = np.random.default_rng(0).integers(2, size=5000)
    samples = np.convolve(bits, [0.3, 1, 0.5, 0.2])[1:5001] + np.random.default_rng(1).normal(
        0, 0.05, 5000
    )
    result = Demodulator("ook", 1).demodulate(900 + 40 * samples)
    np.testing.assert_array_equal(result.llrs[:, 0] > 0, bits)
    np.testing.assert_allclose(result.times, np.arange(5000), atol=1e-6)


def test_a_long_run_of_one_symbol_keeps_the_lock():
    bits = np.random.default_rng(0).integers(2, size=9000)
    bits[3000:6000] = 0
    samples = np.repeat(2.0 * bits - 1, 4) + np.random.default_rng(1).normal(0, 0.2, 36_000)
    np.testing.assert_array_equal(Demodulator("bpsk", 4).demodulate(samples).llrs[:, 0] > 0, bits)


def test_the_result_does_not_depend_on_how_the_stream_is_cut():
    sent = bursts(loud=2, snr_db=10, clock=0.003)
    demodulator, pieces = demodulator_for(sent), []
    whole = demodulator.demodulate(sent.samples)
    demodulator.restart()
    for start in range(0, len(sent.samples), 333):
        demodulator.push(sent.samples[start : start + 333])
        pieces.append(demodulator.pull().llrs)
        assert sum(map(len, pieces)) > start / 5 * 0.99 - demodulator.look_ahead
    demodulator.finish()
    np.testing.assert_array_equal(np.concatenate([*pieces, demodulator.pull().llrs]), whole.llrs)


@pytest.mark.parametrize("carrier", [None, 0.01])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e37, 0])
def test_bad_samples_cost_only_the_symbols_near_them(value, carrier):
    sent = bursts(lengths=(3000, 1500), carrier=carrier)
    sent.samples[:2000] = sent.samples[10_000:10_100] = sent.samples[21_000:24_000] = value
    llrs = demodulator_for(sent).demodulate(sent.samples).llrs
    first, second = burst_errors(sent, llrs)
    assert np.isfinite(llrs).all() and not len(second)
    assert np.all(abs(first - 1010) < 30)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_level_does_not_matter(scale):
    sent = bursts()
    sent.samples = (sent.samples + 3) * scale
    assert not len(errors(sent))


def test_the_status_tells_of_each_burst():
    sent = bursts(snr_db=15, carrier=0.02, clock=0.003, loud=2)
    statuses = demodulator_for(sent).demodulate(sent.samples).statuses
    assert [status["locked"] for status in statuses] == [False, True, False, True, False]
    found = statuses[1]
    assert abs(found["offset"] - 1000) < 80 and found["ambiguity"] == 2
    assert (found["carrier_offset"], found["clock_offset"]) == pytest.approx(
        (0.02, 0.003), abs=2e-4
    )
    assert found["snr_db"] == pytest.approx(18, abs=1)


@pytest.mark.parametrize("model", ["auto", "network"])
def test_a_lasting_signal_teaches_its_likelihood(model):
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=30_000)
    samples = bits + rng.normal(size=len(bits)) * np.where(bits, 0.25, 0.04)
    demodulator = Demodulator("ook", 1, model=model)
    llrs, _, statuses = demodulator.demodulate(samples)
    wrong = (llrs[:, 0] > 0) != bits
    assert statuses[2]["detail"] != "linear means, Gaussian noise"
    assert wrong[-8000:].mean() < 0.6 * wrong[:4000].mean()


@pytest.mark.parametrize(("name", "limit"), [("pon_ook/rx_0", 1e-4), ("molecular_ook/rx", 6e-3)])
def test_a_recording_needs_no_preamble(recordings, name, limit):
    samples = np.fromfile(recordings / f"{name}.f32", "f4")
    sent = np.fromfile(recordings / f"{name.replace('rx', 'tx')}.u8", "u1")
    llrs = Demodulator("ook", 1, memory=4).demodulate(samples).llrs
    assert np.mean((llrs[:, 0] > 0) != sent) <= limit


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("samples_per_symbol", 0.5),
        ("input_type", "float"),
        ("memory", 9),
        ("model", "x"),
        ("llr_scale", 0),
    ],
)
def test_a_wrong_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Demodulator(**{"constellation": "qpsk", "samples_per_symbol": 2, name: value})
