import numpy as np
import pytest
from gnuradio.learnrx.experiments.rates import confidence_interval
from scipy.stats import binomtest


@pytest.mark.parametrize("errors", [0, 1, 37, 1000])
def test_one_frame_has_the_exact_binomial_interval(errors):
    exact = binomtest(errors, 1000).proportion_ci()
    assert confidence_interval(np.array([[errors]]), 1000) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("shape", [(5, 1), (40, 1), (1, 20), (3, 20)])
def test_it_covers_the_rate_of_bursty_errors_and_uneven_training(shape):
    rng = np.random.default_rng(1)
    bursts = np.linspace(20, 10, shape[1])
    rate = 4 * bursts.mean() / 10_000
    covered, widths = [], []
    for _ in range(600):
        errors = 4 * rng.poisson(bursts * rng.gamma(25, 1 / 25, shape))
        low, high = confidence_interval(errors, 10_000)
        covered.append(low <= rate <= high)
        widths.append((high - low) / rate)
    assert np.mean(covered) > 0.92
    assert np.median(widths) < 2.2 / np.sqrt(np.prod(shape))


def test_frames_that_happen_to_agree_do_not_narrow_it():
    binomial = binomtest(50, 5000).proportion_ci()
    assert confidence_interval(np.full((5, 1), 10), 1000) == pytest.approx(binomial)
