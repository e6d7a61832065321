"""Viterbi and BCJR against brute force, and their streaming forms against the exact ones."""

from itertools import product

import numpy as np
import pytest
from gnuradio.learnrx.core.isi import Trellis, bcjr, known_channel, least_squares_channel, viterbi
from gnuradio.learnrx.core.isi.classical import TrellisSearch
from gnuradio.learnrx.core.search.fast_trellis import Paths, Schedule, search
from links import TAPS, link
from scipy.special import softmax
from scipy.stats import norm, poisson

SMALL = [(2, 1), (2, 4), (3, 2), (4, 2)]


def brute_force(rows, order, memory):
    """Every sequence, with the unknown symbols before it dropped, and its log-likelihood."""
    sequences = np.array(list(product(range(order), repeat=len(rows) + memory - 1)))
    scores = np.zeros(len(sequences))
    for t, row in enumerate(rows):
        scores += row[sum(sequences[:, t + place] * order**place for place in range(memory))]
    return sequences[:, memory - 1 :], scores


def random_rows(order, memory, count, seed=0):
    return 2 * np.random.default_rng(seed).standard_normal((count, order**memory))


@pytest.mark.parametrize(("order", "memory"), SMALL)
@pytest.mark.parametrize("seed", range(4))
def test_viterbi_and_bcjr_agree_with_brute_force(order, memory, seed):
    rows, trellis = random_rows(order, memory, 6, seed), Trellis(order, memory)
    sequences, scores = brute_force(rows, order, memory)
    assert np.array_equal(viterbi(rows, trellis), sequences[scores.argmax()])
    posteriors = np.einsum("s,stm->tm", softmax(scores), sequences[:, :, None] == np.arange(order))
    assert np.allclose(bcjr(rows, trellis), posteriors, atol=1e-12)


@pytest.mark.parametrize("delay", [0, 2, 3])
def test_a_delayed_decision_is_the_best_path_so_far(delay):
    rows = random_rows(2, 4, 9)
    decided = viterbi(rows, Trellis(2, 4), delay)
    for t in range(len(rows)):
        sequences, scores = brute_force(rows[: t + delay + 1], 2, 4)
        assert decided[t] == sequences[scores.argmax(), t]


@pytest.mark.parametrize(("order", "memory"), [(2, 4), (3, 2), (4, 1), (4, 3), (2, 8), (16, 2)])
def test_the_vector_kernels_agree_with_the_exact_ones(order, memory):
    trellis, rows = Trellis(order, memory), random_rows(order, memory, 150).astype(np.float32)
    symbols, probabilities = np.empty(150, np.uint8), np.empty((150, order), np.float32)
    for soft in (True, False):
        paths, flat = Paths.start(trellis, Schedule(128, 48), soft, -1), probabilities[:0]
        search(trellis, paths, (rows, flat), (0, 150), 0, (symbols, probabilities))
    assert np.array_equal(symbols, viterbi(rows, trellis))
    assert np.allclose(probabilities, bcjr(rows, trellis), atol=1e-4)


def test_a_bounded_look_ahead_costs_nothing_and_the_papers_is_the_papers():
    sent, trellis = link(payload=50_000, deviation=0.5), Trellis(2, 4)
    rows = known_channel("bpsk", TAPS, noise_variance=0.25).log_likelihoods(sent.samples)
    assert np.array_equal(TrellisSearch(2, 4, False, 512).detect(rows), viterbi(rows, trellis))
    assert np.array_equal(TrellisSearch(2, 4, False, 3).detect(rows), viterbi(rows, trellis, 3))
    streamed = TrellisSearch(2, 4, True, 512).detect_soft(rows)
    assert np.allclose(streamed.probabilities, bcjr(rows, trellis), atol=1e-3)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_row_that_says_nothing_costs_only_its_neighbours(bad):
    sent, trellis = link(), Trellis(2, 4)
    rows = known_channel("bpsk", TAPS, noise_variance=0.02).log_likelihoods(sent.samples)
    rows[500] = bad
    streamed = TrellisSearch(2, 4, False, 512).detect(rows)
    for decided in (viterbi(rows, trellis), bcjr(rows, trellis).argmax(axis=1), streamed):
        assert set(np.flatnonzero(decided != sent.symbols)) <= {0, 1, 2, 499, 500, 501}


def test_known_channels_give_the_textbook_densities():
    means = np.array([0, 0.5, 2, 2.5])  # The newest symbol is the most significant.
    gaussian = known_channel("ook", [2, 0.5], noise_variance=4).log_likelihoods(np.array([0.7]))
    counting = known_channel("ook", [2, 0.5], "poisson").log_likelihoods(np.array([3.0]))
    assert np.allclose(gaussian, norm.logpdf(0.7, means, 2))
    assert np.allclose(counting, poisson.logpmf(3, means + 1))
    assert np.isfinite(known_channel("ook", [-5], "poisson").log_likelihoods(np.ones(1))).all()


def test_least_squares_finds_the_channel():
    sent = link(preamble=5000)
    fitted = least_squares_channel("bpsk", 4, sent.samples, sent.frame.preamble)
    assert np.allclose(fitted.means, known_channel("bpsk", TAPS).means, atol=0.03)
    assert np.allclose(fitted.variances, 0.15**2, rtol=0.1)


def test_limits_and_shapes_are_checked():
    assert Trellis(2, 12).branches == Trellis(64, 2).branches == 4096
    with pytest.raises(ValueError, match="at most 3"):
        Trellis(16, 4)
    with pytest.raises(ValueError, match=r"shape \(n, 16\)"):
        viterbi(np.zeros((5, 8)), Trellis(2, 4))
    with pytest.raises(ValueError, match="taps"):
        known_channel("bpsk", [0, np.nan])
    assert bcjr(np.zeros((0, 16)), Trellis(2, 4)).shape == (0, 2)
