import numpy as np
import pytest
from gnuradio.learnrx.core.channels import exponential_matrix, exponential_taps
from gnuradio.learnrx.core.errors import TrainingError
from gnuradio.learnrx.experiments import DetNet, Sbrnn, Scenario, Sweep

torch = pytest.importorskip("torch")


def errors_of(scenario, detectors, snr_db, preamble):
    sweep = Sweep(scenario, detectors, [snr_db], [preamble], symbols=scenario.symbols_per_frame)
    return [result.errors for result in sweep.run(workers=1)]


def test_sbrnn_nears_the_optimum_with_ample_data():
    scenario = Scenario("isi_awgn", [exponential_taps(1)], payload_length=40_000)
    optimum, sbrnn = errors_of(scenario, ["bcjr", "sbrnn:steps=400"], 5, 50_000)
    assert optimum > 500
    assert sbrnn < 1.1 * optimum


def test_sbrnn_learns_a_complex_constellation():
    scenario = Scenario("isi_awgn", [[1j, 0.4]], constellation="qpsk", payload_length=10_000)
    optimum, sbrnn = errors_of(scenario, ["bcjr", "sbrnn:steps=300"], 5, 30_000)
    assert optimum > 300
    assert sbrnn < 1.25 * optimum


def test_sbrnn_averages_every_window_that_covers_a_symbol():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal(600)
    network = Sbrnn("bpsk", window=4, steps=3).fit(samples, rng.integers(2, size=600))
    together = network.posteriors(samples)
    for position in (0, 2, 513, 599):
        starts = range(max(position - 3, 0), min(position, 596) + 1)
        alone = [network.posteriors(samples[s : s + 4])[position - s] for s in starts]
        np.testing.assert_allclose(together[position], np.mean(alone, axis=0), atol=1e-5)


def test_sbrnn_refuses_a_preamble_shorter_than_its_window():
    with pytest.raises(TrainingError, match="at least 16"):
        Sbrnn("bpsk").fit(np.arange(8.0), np.arange(8) % 2)


@pytest.mark.parametrize(
    ("constellation", "matrix"),
    [("bpsk", exponential_matrix(4, 4)), ("qpsk", [[1, 0.6j], [0.5, -1j], [0.2j, 0.3]])],
)
def test_detnet_nears_the_optimum_with_ample_data(constellation, matrix):
    scenario = Scenario("mimo_awgn", [matrix], constellation=constellation, payload_length=20_000)
    optimum, detnet = errors_of(scenario, ["map", "detnet:layers=5"], 6, 2000)
    assert optimum > 500
    assert detnet < 1.15 * optimum


def test_training_leaves_the_global_generator_alone():
    before = torch.get_rng_state()
    Sbrnn("bpsk", steps=1).fit(np.arange(20.0), np.arange(20) % 2)
    DetNet("bpsk", layers=1).fit(np.eye(2)[None], 0.1, 10)
    assert torch.equal(torch.get_rng_state(), before)
