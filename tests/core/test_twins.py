"""Each fast kernel against the plain algorithm that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.learnrx.core.arrays import as_parts
from gnuradio.learnrx.core.channels import exponential_matrix
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet, bcjrnet, viterbinet
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector
from gnuradio.learnrx.core.search.fast_deepsic import Networks
from gnuradio.learnrx.core.search.soft_cancellation import soft_cancellation
from links import COMPLEX_TAPS, TAPS, link
from mimo_links import COMPLEX_MATRIX, fitted
from mimo_links import link as mimo_link
from scipy.special import log_softmax, logsumexp, softmax

with_priors = pytest.mark.parametrize("strength", [0, 2], ids=["flat", "priors"])


def random_priors(constellation, shape, strength):
    """LLRs, and the log-probabilities that they stand for."""
    bits = Constellation(constellation).bits
    llrs = strength * np.random.default_rng(1).standard_normal((*shape, bits.shape[1]))
    return llrs, log_softmax(llrs @ bits.T, axis=-1)


def whitened(model, samples):
    return as_parts(samples - model.alignment.offset) @ model.front_end().T


def marginals(log_joint, combinations, order):
    """Shape (n, users, order), from a log-probability for each combination of symbols."""
    return np.einsum("nh,huj->nuj", softmax(log_joint, axis=1), np.eye(order)[combinations])


@with_priors
@pytest.mark.parametrize(("constellation", "taps"), [("bpsk", TAPS), ("qpsk", COMPLEX_TAPS)])
def test_the_fused_decoder_is_viterbinet_and_bcjrnet(constellation, taps, strength):
    sent = link(constellation, 500, 3000, taps=taps, deviation=0.55)
    payload, (llrs, log_priors) = sent.samples[500:], random_priors(constellation, [3000], strength)
    hard, soft = (
        kind(constellation, len(taps), tracking=False).fit(sent.samples, sent.frame.preamble)
        for kind in (ViterbiNet, BCJRNet)
    )
    model = hard.fitted
    arguments = model.equalise(payload), model, model.trellis, np.exp(log_priors)
    decided = hard.detect(payload, follows_preamble=False, priors=llrs)
    assert np.count_nonzero(decided != sent.symbols[500:]) > 20
    assert np.array_equal(decided, viterbinet(*arguments).symbols)
    found = soft.detect_soft(payload, follows_preamble=False, priors=llrs).probabilities
    np.testing.assert_allclose(found, bcjrnet(*arguments).probabilities, atol=1e-3)


@with_priors
@pytest.mark.parametrize(
    ("constellation", "matrix"),
    [("pam4", exponential_matrix(4, 4)), ("bpsk", COMPLEX_MATRIX), ("16qam", COMPLEX_MATRIX)],
)
def test_fast_cancellation_is_algorithm_2(constellation, matrix, strength):
    sent = mimo_link(constellation, matrix, 8, payload=200)
    detector, samples = fitted(SicDetector, sent), sent.samples[256:]
    llrs, log_priors = random_priors(constellation, sent.symbols[256:].shape, strength)
    model, points = detector.fitted, as_parts(detector.constellation.points[:, None])
    plain = soft_cancellation(whitened(model, samples), model.matrix, points, 5, log_priors)
    fast = detector.detect_soft(samples, priors=llrs).probabilities
    np.testing.assert_allclose(fast, plain, atol=2e-3)


@with_priors
def test_with_few_users_the_neighbours_give_the_map_rule(strength):
    sent = mimo_link("qpsk", COMPLEX_MATRIX, 4, payload=500)
    llrs, log_priors = random_priors("qpsk", (500, 3), strength)
    exhaustive, local = fitted(MapDetector, sent), fitted(DeepSIC, sent, tracking=False)
    model, combinations = exhaustive.fitted, np.indices([4] * 3).reshape(3, -1).T
    distances = whitened(model, sent.samples[256:])[:, None] - model.expected(combinations)
    log_joint = log_priors[:, range(3), combinations].sum(axis=2) - (distances**2).sum(axis=2) / 2
    for detector in (exhaustive, local):
        found = detector.detect_soft(sent.samples[256:], priors=llrs).probabilities
        np.testing.assert_allclose(found, marginals(log_joint, combinations, 4), atol=1e-3)


def curves_likelihood(model, samples, sent):
    (means, variances), (share, ratio) = model.curves.moments(sent, 1), model.curves.impulses
    widths = np.array([1, ratio])[:, None, None, None] * variances
    densities = -((samples[:, None] - means) ** 2) / widths / 2 - np.log(widths) / 2
    return logsumexp(densities, 0, np.array([1 - share, share])[:, None, None, None]).sum(axis=2)


def probit_likelihood(model, samples, sent):
    histograms = (model.probit.histogram(part, sent, x) for part, x in enumerate(samples.T))
    return sum(one.log_likelihoods(x) for one, x in zip(histograms, samples.T, strict=True))


@pytest.mark.parametrize(
    ("spoil", "detail", "plain", "tolerance"),
    [
        (lambda y, u: y + (u < 0.05) * 60 * (u - 0.025) * 3, "curves", curves_likelihood, 2e-3),
        (lambda y, u: y.clip(-0.8, 0.8), "levels", probit_likelihood, 0.04),
    ],
    ids=["impulses", "clipping"],
)
def test_distorted_antennas_score_as_their_plain_models(spoil, detail, plain, tolerance):
    sent = mimo_link("bpsk", exponential_matrix(3, 3), 8, 3000, 500)
    sent.samples = spoil(sent.samples, np.random.default_rng(0).random(sent.samples.shape))
    detector = fitted(DeepSIC, sent, model="parametric", tracking=False)
    model = detector.fitted = replace(detector.fitted, sharpness=1.0)
    assert model.describe()["detail"] == detail
    combinations, samples = np.indices([2] * 3).reshape(3, -1).T, sent.samples[3000:]
    log_joint = plain(model, whitened(model, samples), 2.0 * combinations - 1)
    found = detector.detect_soft(samples).probabilities
    np.testing.assert_allclose(found, marginals(log_joint, combinations, 2), atol=tolerance)


@pytest.mark.parametrize("architecture", ["compact", "deep"])
def test_the_networks_kernel_is_the_torch_module(architecture):
    torch = pytest.importorskip("torch")
    from gnuradio.learnrx.core.search.deepsic import DeepSicNetwork, Iteration

    sent, rng = mimo_link("qpsk", COMPLEX_MATRIX, 6, payload=100), np.random.default_rng(0)
    shapes = Networks.shapes(architecture, 2, 3, 4, 8)
    *layers, skip = (rng.normal(0, 0.3, shape).astype(np.float32) for shape in shapes)
    iterations = [
        Iteration([torch.tensor(x[q]) for x in layers if x.size], torch.tensor(skip[q]))
        for q in range(2)
    ]
    layers[0] *= iterations[0].mask.numpy()
    detector = fitted(DeepSIC, sent, model="parametric", tracking=False)
    detector.fitted = replace(detector.fitted, name="network", networks=Networks(*layers, skip))
    samples = torch.tensor(whitened(detector.fitted, sent.samples[256:]).T).float()
    plain = DeepSicNetwork(iterations)(samples, torch.full((3, 4, 100), np.log(1 / 4)))
    fast = detector.detect_soft(sent.samples[256:]).probabilities
    assert fast.std() > 0.1
    np.testing.assert_allclose(fast, plain.detach().exp().permute(2, 0, 1), atol=1e-3)
