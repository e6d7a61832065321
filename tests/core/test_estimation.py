"""The regression, the rule for choosing and the iteration that all fits share."""

import numpy as np
import pytest
from gnuradio.learnrx.core.estimation.iteration import maximise
from gnuradio.learnrx.core.estimation.regression import (
    Regression,
    forward_selection,
    lagged,
    predict,
)
from gnuradio.learnrx.core.estimation.selection import HARMLESS, Candidate, is_worth, select
from links import noise


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_regression_is_weighted_least_squares_without_the_missing_rows(is_complex):
    rng = np.random.default_rng(0)
    design, target = (noise(rng, (50, width), 1, is_complex) for width in (4, 2))
    weights, target[7, 1] = rng.random(50), np.nan
    fit, root = Regression(design, target, weights), np.sqrt(np.delete(weights, 7))[:, None]
    expected = np.linalg.lstsq(*(np.delete(x, 7, 0) * root for x in (design, target)), rcond=None)[
        0
    ]
    np.testing.assert_allclose(fit.coefficients, expected, atol=1e-4)
    assert not fit.residual[7].any()
    moments = (both := np.c_[design, design[:, 0] + 2 * design[:, 3]]).conj().T @ both
    np.testing.assert_allclose(predict(moments, 4, range(4))[0], [1, 0, 0, 2], atol=1e-4)


def test_a_regressor_that_is_not_excited_gets_no_weight():
    ramp = np.linspace(-1, 1, 20)
    fit = Regression(np.c_[ramp, ramp, 0 * ramp], 2 * ramp)
    np.testing.assert_allclose(fit.coefficients, [1, 1, 0], atol=1e-4)


def test_forward_selection_finds_sparse_taps_and_none_in_noise():
    rng = np.random.default_rng(0)
    candidates = lagged(rng.choice([-1.0, 1.0], 400), range(60))
    for taps, expected in (({3: 1, 41: -0.3}, [3, 41]), ({}, [])):
        target = candidates[:, list(taps)] @ list(taps.values()) + noise(rng, 400, 0.5)

        def refit(chosen, target=target):
            return Regression(np.c_[np.ones(400), candidates[:, chosen]], target[:, None])

        assert forward_selection(refit([]), candidates[:, :, None], refit, 10)[1] == expected


def test_a_parameter_must_win_more_than_chance_and_more_than_is_harmless():
    assert not is_worth(7, 1) and is_worth(8, 1)
    assert not is_worth(8, 3) and not is_worth(8, 1, tests=100)
    assert not is_worth(20, 1, samples=21 / HARMLESS)


def test_held_out_scores_choose_the_simplest_within_one_standard_error():
    scatter = np.resize([1.0, -1.0], 100)  # Its sum has a standard error of 10.
    for lead, expected in ((0.09, "simple"), (0.11, "rich")):
        candidates = [Candidate("simple", np.zeros(100)), Candidate("rich", scatter + lead)]
        assert select(candidates) == expected


def test_an_iteration_ends_at_its_tolerance_and_undoes_a_step_that_harms():
    assert maximise(1.0, lambda x: x / 2, lambda x: -x, tolerance=0.1) == 1 / 16
    assert maximise(0, lambda x: x + 1, lambda x: -abs(x - 3)) == 3
