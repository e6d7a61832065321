"""Exhaustive MAP and soft interference cancellation, against the formulas that define them."""

import csv
import itertools

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import exponential_matrix
from gnuradio.learnrx.core.mimo import MapDetector, SicDetector
from mimo_links import COMPLEX_MATRIX, errors, fitted, link
from scipy.special import softmax
from scipy.stats import poisson

detectors = pytest.mark.parametrize("kind", [MapDetector, SicDetector])


def paper_sic(y, matrix, noise_variance, alphabet, iterations):
    """The paper's algorithm for one vector. `alphabet` has a row of real parts for each point."""
    columns = np.split(matrix, matrix.shape[1] // alphabet.shape[1], axis=1)
    p = np.full((len(columns), len(alphabet)), 1 / len(alphabet))
    for _ in range(iterations):
        e = p @ alphabet
        v = [(alphabet - mean).T * row @ (alphabet - mean) for row, mean in zip(p, e, strict=True)]
        for k, h in enumerate(columns):
            others = [user for user in range(len(columns)) if user != k]
            z = y - sum(columns[user] @ e[user] for user in others)
            covariance = noise_variance * np.eye(len(y))
            covariance += sum(columns[user] @ v[user] @ columns[user].T for user in others)
            misses = z - alphabet @ h.T
            p[k] = softmax([-miss @ np.linalg.solve(covariance, miss) / 2 for miss in misses])
    return p


@pytest.mark.parametrize("iterations", [1, 2, 5])
@pytest.mark.parametrize(
    ("constellation", "matrix"),
    [
        ("bpsk", exponential_matrix(6, 6)),
        ("pam4", exponential_matrix(2, 3)),
        ("ook", exponential_matrix(4, 3)),
        ("8psk", COMPLEX_MATRIX),
    ],
)
def test_sic_follows_the_papers_equations(constellation, matrix, iterations):
    sent = link(constellation, matrix, 6, 16, 10)
    found = fitted(SicDetector, sent, iterations=iterations, **sent.known).detect_soft(sent.samples)
    samples, variance = sent.samples.view(np.float32), sent.known["noise_variance"]
    alphabet = sent.frame.constellation.points[:, None].view(float)
    if sent.input_type == "complex":
        matrix = np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
        variance /= 2
    expected = np.array([paper_sic(y, matrix, variance, alphabet, iterations) for y in samples])
    assert np.allclose(found.probabilities, expected, atol=1e-5)
    assert np.array_equal(found.symbols, expected.argmax(axis=-1))


@pytest.mark.parametrize(
    ("constellation", "matrix", "noise"),
    [
        ("pam4", exponential_matrix(2, 3), "gaussian"),
        ("qpsk", COMPLEX_MATRIX, "gaussian"),
        ("bpsk", COMPLEX_MATRIX, "gaussian"),
        ("ook", exponential_matrix(4, 4), "poisson"),
    ],
)
def test_map_is_bayes_rule_over_all_combinations(constellation, matrix, noise):
    sent = link(constellation, matrix, 4, 16, 100, noise=noise)
    points, variance = sent.frame.constellation.points, sent.known["noise_variance"]
    every = np.array(list(itertools.product(range(len(points)), repeat=matrix.shape[1])))
    means, samples = points[every] @ matrix.T, sent.samples[:, None].astype(complex)
    if noise == "poisson":
        scores = poisson.logpmf(samples.real, means / np.sqrt(variance) + 1)
    else:
        scores = -(abs(samples - means) ** 2) / variance / (2 if sent.input_type == "float" else 1)
    joint = softmax(scores.sum(axis=-1), axis=1)
    found = fitted(MapDetector, sent, **sent.known).detect_soft(sent.samples)
    marginals = np.einsum("nh,hus->nus", joint, np.eye(len(points))[every])
    assert np.allclose(found.probabilities, marginals, atol=1e-5)
    chosen = np.ravel_multi_index(found.symbols.T, [len(points)] * matrix.shape[1])
    assert np.allclose(joint[np.arange(len(joint)), chosen], joint.max(axis=1))


def test_map_agrees_with_an_independent_simulation(reference):
    with (reference / "optimal_ser.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["detector"] == "map"]
    assert len(rows) > 10
    for row in rows:
        name, size, noise = (
            ("ook", 4, "poisson") if "poisson" in row["channel"] else ("bpsk", 6, "gaussian")
        )
        matrix = exponential_matrix(size, size)
        sent = link(name, matrix, float(row["snr_db"]), 16, 50_000, noise=noise)
        expected = float(row["ser"]) * 50_000 * size
        assert abs(errors(MapDetector, sent, **sent.known) - expected) < 6 * expected**0.5 + 2, row


@detectors
@pytest.mark.parametrize(
    ("constellation", "matrix", "snr_db", "noise"),
    [
        ("bpsk", exponential_matrix(6, 6), 8, "gaussian"),
        ("qpsk", COMPLEX_MATRIX, 6, "gaussian"),
        ("ook", exponential_matrix(4, 4), 26, "poisson"),
    ],
)
def test_an_estimated_channel_is_nearly_as_good(kind, constellation, matrix, snr_db, noise):
    sent = link(constellation, matrix, snr_db, 2000, 10_000, noise=noise)
    known = errors(kind, sent, **sent.known)
    assert known > 200
    assert errors(kind, sent, noise=noise) < 1.12 * known


@detectors
def test_no_noise_gives_no_errors(kind):
    assert errors(kind, link("16qam", COMPLEX_MATRIX, 90, 32, 200)) == 0


@detectors
def test_a_bad_sample_costs_its_own_vector(kind):
    sent = link("qpsk", COMPLEX_MATRIX, 25, 64, 10)
    detector = fitted(kind, sent)
    sent.samples[[3, 5], 1] = np.nan, np.inf
    found = detector.detect_soft(sent.samples)
    assert np.array_equal(np.delete(found.symbols, [3, 5], 0), np.delete(sent.symbols, [3, 5], 0))
    assert not found.llrs[[3, 5]].any()


def test_too_many_hypotheses_are_refused():
    MapDetector("bpsk", 16, 16)
    with pytest.raises(ValueError, match=r"4\^64 hypotheses.*at most 65536"):
        MapDetector("qpsk", 64, 64)


@detectors
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"matrix": np.eye(2)}, "noise_variance"),
        ({"noise_variance": 1}, "matrix"),
        ({"matrix": np.eye(3), "noise_variance": 1}, r"shape \(antennas, users\)"),
        ({"matrix": [[1, np.nan], [0, 1]], "noise_variance": 1}, "finite"),
        ({"matrix": [[1], [0, 1]], "noise_variance": 1}, "finite"),
        ({"matrix": np.eye(2), "noise_variance": 0}, "noise_variance"),
        ({"matrix": 1j * np.eye(2), "noise_variance": 1, "input_type": "float"}, "input_type"),
        ({"noise": "poisson", "input_type": "complex"}, "real"),
        ({"noise": "pink"}, "noise"),
    ],
)
def test_a_wrong_channel_is_explained(kind, options, cause):
    with pytest.raises(ValueError, match=cause):
        kind("bpsk", 2, 2, **options)
