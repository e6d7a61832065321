"""The seams between the stages: priors, weights, statistics, and the front end's state."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import exponential_matrix
from gnuradio.learnrx.core.decoding.base import Request
from gnuradio.learnrx.core.isi import (
    BCJRNet,
    Trellis,
    ViterbiNet,
    bcjrnet,
    known_channel,
    sum_product,
    viterbinet,
)
from gnuradio.learnrx.core.likelihoods.base import Examples
from gnuradio.learnrx.core.likelihoods.means import fit_means
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector
from links import COMPLEX_TAPS, TAPS, link
from mimo_links import COMPLEX_MATRIX, fitted
from mimo_links import link as mimo_link


def any_link(kind):
    """A fitted detector, a payload with errors in it, and its symbols."""
    if kind in (ViterbiNet, BCJRNet):
        sent = link("qpsk", 256, 2000, taps=COMPLEX_TAPS, deviation=0.6)
        detector = kind("qpsk", 3).fit(sent.samples, sent.frame.preamble)
    else:
        detector = fitted(kind, sent := mimo_link("qpsk", COMPLEX_MATRIX, 5, payload=2000))
    return detector, sent.samples[256:], sent.symbols[256:]


every_detector = pytest.mark.parametrize(
    "kind", [ViterbiNet, BCJRNet, DeepSIC, SicDetector, MapDetector]
)


@every_detector
def test_a_certain_prior_is_a_pilot_and_helps_its_neighbours(kind):
    detector, samples, symbols = any_link(kind)
    known = np.random.default_rng(0).random(symbols.shape) < 0.5
    priors = (60.0 * detector.constellation.bits[symbols] - 30) * known[..., None]
    plain, helped = (detector.detect(samples, priors=x) != symbols for x in (None, priors))
    assert not helped[known].any()
    assert helped[~known].sum() < 0.8 * plain[~known].sum()
    assert np.array_equal(detector.detect(samples, priors=0 * priors[:700]) != symbols, plain)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (np.zeros(10), "shaped like the LLRs"),
        (np.zeros((2001, 2)), "at most 2000 symbols"),
        (np.full((10, 2), np.nan), "must be LLRs"),
        (np.zeros((10, 2), complex), "must be LLRs"),
    ],
)
def test_wrong_priors_are_refused(priors, message):
    detector, samples, _ = any_link(BCJRNet)
    with pytest.raises(ValueError, match=message):
        detector.detect_soft(samples, priors=priors)


def test_extrinsic_information_leaves_out_the_symbols_own_prior():
    samples, trellis = link(payload=100, deviation=0.8).samples, Trellis(2, 4)
    likelihood = known_channel("bpsk", TAPS, noise_variance=0.64)
    priors = np.full((len(samples), 2), 0.5)
    before = bcjrnet(samples, likelihood, trellis, priors)
    priors[300] = 0.99, 0.01
    after = bcjrnet(samples, likelihood, trellis, priors)
    np.testing.assert_allclose(after.extrinsic[300], before.extrinsic[300], atol=1e-9)
    assert after.probabilities[300, 0] > before.probabilities[300, 0]
    assert not np.allclose(after.extrinsic[301], before.extrinsic[301])


def test_viterbis_weights_are_the_branches_of_its_path():
    trellis, likelihood = Trellis(2, 4), known_channel("bpsk", TAPS, noise_variance=0.25)
    found = viterbinet(link(deviation=0.5).samples, likelihood, trellis)
    assert np.array_equal(found.weights, np.eye(16)[found.weights.argmax(axis=1)])
    assert np.array_equal(found.weights.argmax(axis=1)[3:], trellis.branches_of(found.symbols))


def test_a_fit_heeds_its_weights():
    sent, trellis = link(payload=3000, deviation=0.3), Trellis(2, 4)
    samples, right = sent.samples[3:].astype(float), trellis.branches_of(sent.symbols)
    points = np.array([-1.0, 1.0])
    both = np.r_[samples, samples], np.r_[right, 15 - right]
    for share in (1e-9, 0.25):  # Weight on the opposite branch shrinks every mean.
        weights = np.repeat([1 - share, share], len(right))
        examples = Examples(*both, weights, np.tile(np.arange(len(right)), 2))
        means = fit_means(examples, np.ones(len(weights)), points, trellis.symbols).values
        expected = known_channel("bpsk", TAPS).means * (1 - 2 * share)
        np.testing.assert_allclose((means - means[::-1]) / 2, expected, atol=0.04)


@pytest.mark.parametrize(("constellation", "taps"), [("bpsk", TAPS), ("qpsk", COMPLEX_TAPS)])
def test_flat_priors_let_the_payload_teach(constellation, taps):
    counts = np.zeros(3, int)
    for seed in range(6):
        sent = link(constellation, 24, 3000, taps=taps, deviation=0.42, seed=seed)
        detector = ViterbiNet(constellation, len(taps), learn_from_payload=False)
        bits = 1 + (constellation == "qpsk")
        lessons = [(sent.symbols[:24],), (sent.symbols[:24], np.zeros((1000, bits)))]
        for index, lesson in enumerate([*lessons, (sent.symbols[:1024],)]):
            decided = detector.fit(sent.samples, *lesson).detect(sent.samples[len(lesson[0]) :])
            counts[index] += np.count_nonzero(decided[-2000:] != sent.symbols[-2000:])
    pilots_alone, with_payload, with_all_known = counts
    assert with_payload < min(0.85 * pilots_alone, 1.15 * with_all_known + 5)


def test_flat_priors_let_the_payload_teach_deepsic():
    counts = np.zeros(3, int)
    for seed in range(4):
        sent = mimo_link("bpsk", exponential_matrix(6, 6), 10, 24, 4000, seed=seed)
        lessons = (None, np.zeros((1000, 6, 1)))
        detectors = [
            DeepSIC("bpsk", 6, 6, learn_from_payload=False).fit(sent.samples, sent.symbols[:24], x)
            for x in lessons
        ]
        detectors.append(MapDetector("bpsk", 6, 6, **sent.known))
        counts += [np.sum(one.detect(sent.samples[24:]) != sent.symbols[24:]) for one in detectors]
    pilots_alone, with_payload, optimum = counts
    assert with_payload < 1.3 * optimum < pilots_alone


@every_detector
def test_decoding_changes_nothing_so_frames_can_run_side_by_side(kind):
    detector, samples, _ = any_link(kind)
    payloads = [
        samples * np.exp(1e-4j * k * np.arange(2000))[(..., *[None] * (samples.ndim - 1))]
        for k in range(6)
    ]
    stored = pickle.dumps(detector.fitted.pack())
    in_turn = [detector.decode(payload) for payload in payloads]
    with ThreadPoolExecutor(3) as pool:
        at_once = list(pool.map(detector.decode, payloads[::-1]))[::-1]
    for one, other in zip(in_turn, at_once, strict=True):
        assert np.array_equal(one.outputs[-1], other.outputs[-1])
        assert one.statistics.snr_db == other.statistics.snr_db
    assert pickle.dumps(detector.fitted.pack()) == stored


def test_statistics_describe_the_payload():
    sent = link("qpsk", 256, 5000, taps=COMPLEX_TAPS, deviation=0.1)
    detector = ViterbiNet("qpsk", 3).fit(sent.samples, sent.frame.preamble)
    payload = sent.samples[256:] * np.exp(2e-4j * np.arange(5000))
    good = detector.decode(payload).statistics
    assert good.snr_db == pytest.approx(detector.fitted.describe()["snr_db"], abs=1)
    assert good.alignment.carrier_offset == pytest.approx(2e-4, rel=0.2)
    assert good.measured >= 4990 and good.outlier_share < 0.01
    payload[:1000], payload[3000:] = np.nan, np.random.default_rng(0).normal(0, 2, 2000)
    bad = detector.decode(payload).statistics
    assert bad.measured == pytest.approx(4000, abs=10)
    assert bad.snr_db < good.snr_db - 5 and bad.outlier_share > 0.1


def test_what_was_tracked_outlives_a_swap_of_the_model():
    sent, time = link("qpsk", 512, 12_000, taps=COMPLEX_TAPS, deviation=0.1), np.arange(12_000)
    detector = ViterbiNet("qpsk", 3, online=True)
    first, second = (detector.fit(sent.samples, sent.symbols[:n]).fitted for n in (500, 512))
    points = sent.frame.constellation.points[sent.symbols]
    payload = sent.samples[512:] - np.minimum(time / 5000, 1) * 1.2 * points[511:-1]
    items = detector.items(payload * np.exp(3e-4j * time))
    decoder = detector.open(first, Request())
    decided = decoder.feed(items[:8000])
    decoder.swap(second)
    decided += decoder.feed(items[8000:], items[:0])
    assert np.count_nonzero(np.concatenate(decided) != sent.symbols[512:]) <= 3


def test_a_search_of_ones_own_takes_the_place_of_bcjr():
    built_in, samples, _ = any_link(BCJRNet)
    plain, own = (BCJRNet("qpsk", 3, tracking=False, search=x) for x in (None, sum_product))
    plain.fitted = own.fitted = built_in.fitted
    expected, found = (x.detect_soft(samples, False).probabilities for x in (plain, own))
    np.testing.assert_allclose(found, expected, atol=2e-3)
    own = BCJRNet("qpsk", 3, search=lambda rows, trellis, priors: rows[:, :2])
    own.fitted = built_in.fitted
    with pytest.raises(ValueError, match="search must give weights of shape"):
        own.detect(samples)
