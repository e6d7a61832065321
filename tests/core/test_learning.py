"""What ViterbiNet and BCJRNet learn, against receivers that are told the channel."""

import mimo_links
import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.core.channels import Impairments, IsiChannel
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.core.errors import TrainingError
from gnuradio.learnrx.core.isi import (
    BCJRNet,
    LearnedLikelihood,
    Trellis,
    ViterbiNet,
    known_channel,
    least_squares_channel,
    viterbi,
)
from gnuradio.learnrx.core.learning.network_fit import NetworkFit
from gnuradio.learnrx.core.likelihoods.base import Examples
from gnuradio.learnrx.core.likelihoods.gaussian import Gaussian
from gnuradio.learnrx.core.likelihoods.parametric import Choice
from gnuradio.learnrx.core.likelihoods.table import Table
from gnuradio.learnrx.core.mimo import DeepSIC
from gnuradio.learnrx.core.models.trellis import regressors_of
from links import COMPLEX_TAPS, TAPS, errors, link, noise, wrong
from scipy.special import expit
from scipy.stats import norm

TRELLIS = Trellis(2, 4)


def pilots_of(samples, branches):
    return Examples(samples, branches, np.ones(len(samples)), np.arange(len(samples)))


def optimum(rows, symbols, pilots, trellis=TRELLIS):
    return len(wrong(viterbi(rows, trellis)[pilots:], symbols[pilots:]))


def received(kind, pilots, seed):
    """Constellation, samples, symbols and true log-likelihoods on a channel of that kind."""
    constellation = "ook" if kind in ("poisson", "square law") else "bpsk"
    sent, rng = link(constellation, pilots, 20_000, seed=seed), np.random.default_rng(seed + 1000)
    clean, means = sent.clean, known_channel(constellation, TAPS).means
    white = rng.standard_normal(len(clean))
    if kind == "poisson":
        samples = rng.poisson(15 * clean + 1)
        rows = known_channel("ook", 15 * TAPS, "poisson").log_likelihoods(samples)
    elif kind == "impulsive":
        samples = clean + 0.4 * white * np.where(rng.random(len(clean)) < 0.05, 10, 1)
        rows = Gaussian(means, np.full(16, 0.16), 1, 0.05, 100).log_likelihoods(samples)
    elif kind == "two-level":
        samples = clean + 0.25 * white + rng.choice([-0.6, 0.6], len(clean))
        rows = np.logaddexp(
            *(norm.logpdf(samples[:, None] - means, at, 0.25) for at in (-0.6, 0.6))
        )
    elif kind == "limiter":
        samples = np.tanh(clean + 0.5 * white)
        rows = norm.logpdf((clean + 0.5 * white)[:, None], means, 0.5)
    else:
        curve, deviation = {
            "awgn": (np.positive, 0.5),
            "saturation": (lambda x: np.tanh(2 * x), 0.2),
            "square law": (np.square, 0.3),
        }[kind]
        samples = curve(clean) + deviation * white
        rows = norm.logpdf(samples[:, None], curve(means), deviation)
    return constellation, samples, sent.symbols, rows


@pytest.mark.parametrize(
    ("kind", "pilots", "model", "limit"),
    [
        ("awgn", 5000, "auto", 1.05), ("poisson", 5000, "auto", 1.05),
        ("awgn", 5000, "network", 1.15), ("poisson", 5000, "network", 1.15),
        ("awgn", 200, "auto", 1.2), ("poisson", 200, "auto", 1.2),
        ("awgn", 64, "auto", 1.6), ("poisson", 64, "auto", 1.6),
        ("impulsive", 500, "auto", 1.3), ("saturation", 500, "auto", 1.3),
        ("square law", 500, "auto", 1.3), ("two-level", 500, "auto", 1.5),
        ("limiter", 500, "auto", 1.5),
    ],
)  # fmt: skip
def test_it_is_near_the_optimum(kind, pilots, model, limit):
    learned = best = 0
    for seed in range(3 if pilots > 500 else 6):
        constellation, samples, symbols, rows = received(kind, pilots, seed)
        detector = (ViterbiNet, BCJRNet)[seed % 2](constellation, model=model)
        learned += errors(detector, samples, symbols, pilots)
        best += optimum(rows, symbols, pilots)
    assert best > 200
    assert learned <= limit * best


@pytest.mark.parametrize("kind", ["impulsive", "saturation", "square law"])
def test_it_halves_the_errors_of_least_squares(kind):
    constellation, samples, symbols, _ = received(kind, 5000, 0)
    rows = least_squares_channel(constellation, 4, samples, symbols[:5000]).log_likelihoods(samples)
    learned = errors(ViterbiNet(constellation), samples, symbols, 5000)
    assert learned <= 0.5 * optimum(rows, symbols, 5000)


@pytest.mark.parametrize("slope", [abs, lambda mean: 2 - abs(mean)], ids=["outwards", "inwards"])
def test_noise_that_grows_with_the_size_of_the_signal_is_near_the_optimum(slope):
    taps, learned, best = [1, -0.6, 0.45], 0, 0
    means = known_channel("bpsk", taps).means
    for seed in range(3):
        sent = link("bpsk", 5000, 50_000, taps=taps, deviation=0, seed=seed)
        white = np.random.default_rng(seed + 99).standard_normal(len(sent.clean))
        samples = sent.clean + (0.15 + 0.3 * slope(sent.clean)) * white
        rows = norm.logpdf(samples[:, None], means, 0.15 + 0.3 * slope(means))
        best += optimum(rows, sent.symbols, 5000, Trellis(2, 3))
        learned += errors(ViterbiNet("bpsk"), samples, sent.symbols, 5000)
    assert best > 100 and learned < 1.15 * best


def test_auto_adds_a_network_where_no_parametric_form_fits():
    pytest.importorskip("torch")
    sent, rng = link(preamble=5000, payload=20_000), np.random.default_rng(1)
    flips = sent.symbols != np.roll(sent.symbols, 1)  # Each edge rings, up or down.
    samples = (
        sent.samples + flips * rng.choice([-1.5, 1.5], len(flips)) + rng.normal(0, 0.2, len(flips))
    )
    auto, parametric = ViterbiNet("bpsk"), ViterbiNet("bpsk", model="parametric")
    assert errors(auto, samples, sent.symbols, 5000) < 0.8 * errors(
        parametric, samples, sent.symbols, 5000
    )
    assert (auto.fitted.name, parametric.fitted.name) == ("network", "parametric")


def test_the_papers_recipe_learns():
    constellation, samples, symbols, rows = received("awgn", 500, 0)
    detector = ViterbiNet(constellation, model="network", recipe="paper", front_end=False)
    assert errors(detector, samples, symbols, 500) < 3 * optimum(rows, symbols, 500)


def classifier(examples, gaussian, name, memory):
    constellation = Constellation(name)
    trellis = Trellis(constellation.order, memory)
    fit = NetworkFit(
        "network", "fast", 0, False, trellis, regressors_of(constellation, trellis), None
    )
    return fit.embedded(Choice(gaussian, gaussian, "", ""), examples).choice.likelihood


def test_an_unbalanced_preamble_does_not_bias_the_network():
    rng = np.random.default_rng(0)
    branches = (rng.random(5000) < 0.1).astype(int)
    truth = Gaussian(np.array([-1.0, 1.0]), np.ones(2))
    examples = pilots_of(truth.means[branches] + rng.standard_normal(5000), branches)
    network = classifier(examples, truth, "bpsk", 1)
    assert np.diff(network.log_likelihoods(np.zeros(1))) == pytest.approx(0, abs=0.6)  # Not log 9.


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_table_stays_close_to_its_network_and_copes_outside(is_complex):
    name, taps = ("qpsk", COMPLEX_TAPS) if is_complex else ("bpsk", TAPS)
    sent = link(name, 5000, 1000, taps=taps, deviation=0.4)
    trellis = Trellis(2 + 2 * is_complex, len(taps))
    samples = sent.samples[len(taps) - 1 :]
    gaussian = known_channel(name, taps, noise_variance=0.16)
    examples = pilots_of(samples, trellis.branches_of(sent.symbols))
    network = classifier(examples, gaussian, name, len(taps))
    probes = np.r_[samples[:2000], 50, -50].astype(np.complex64 if is_complex else np.float32)
    rows = Table.tabulate(network, gaussian, samples).log_likelihoods(trellis, probes)
    exact = network.log_likelihoods(probes[:2000])
    assert np.abs(rows[:2000] - exact)[exact > -10].max() < 0.2
    assert np.isfinite(rows).all() and rows[-2:].max() < -100


@pytest.mark.parametrize("model", ["parametric", "network"])
@pytest.mark.parametrize("gain", [1, 1000])
def test_the_learned_likelihood_is_a_density_in_the_units_of_the_input(model, gain):
    sent = link(preamble=5000, deviation=0.5)
    rows = (
        LearnedLikelihood("bpsk", model=model)
        .fit(gain * sent.samples, sent.frame.preamble)
        .detect(gain * sent.samples[5000:])
    )
    truth = known_channel("bpsk", gain * TAPS, noise_variance=gain**2 / 4).log_likelihoods(
        gain * sent.samples[5000:]
    )
    on_path = np.arange(2000), TRELLIS.branches_of(sent.symbols[4997:])
    assert np.abs(rows - truth)[on_path].mean() < 0.12


@pytest.mark.parametrize("kind", ["awgn", "poisson", "impulsive"])
def test_llrs_predict_the_error_rate(kind):
    predicted = observed = 0
    for seed in range(3):
        constellation, samples, symbols, _ = received(kind, 1000, seed)
        soft = BCJRNet(constellation).fit(samples, symbols[:1000]).detect_soft(samples[1000:])
        predicted += expit(-np.abs(soft.llrs)).sum()
        observed += len(wrong(soft.symbols, symbols[1000:]))
    assert predicted == pytest.approx(observed, rel=0.2)


@pytest.mark.parametrize(
    "mixed", [np.conj, lambda x: x.real + 0.6j * np.roll(x.imag, 1) + 0.3 * x.imag]
)
def test_the_front_end_is_widely_linear(mixed):
    sent = link("qpsk", 1000, 5000, taps=COMPLEX_TAPS, deviation=0.05)
    detector = ViterbiNet("qpsk", 3)
    assert errors(detector, mixed(sent.samples), sent.symbols, 1000) <= 1
    assert detector.fitted.filter.conjugate_taps is not None or "widely" in detector.fitted.detail


def test_a_real_constellation_on_a_complex_channel():
    sent = link("bpsk", 500, 30_000, taps=COMPLEX_TAPS, deviation=0.7)
    rows = known_channel("bpsk", COMPLEX_TAPS, noise_variance=0.49).log_likelihoods(sent.samples)
    learned = errors(ViterbiNet("bpsk", 3, "complex"), sent.samples, sent.symbols, 500)
    assert learned < 1.2 * optimum(rows, sent.symbols, 500, Trellis(2, 3))


@pytest.mark.parametrize("offset", [0.0, 0.25, 0.5, 0.75])
def test_two_samples_a_symbol_need_no_timing(offset):
    sent, rng = link("qpsk", 1000, 5000, taps=[1.0 + 0j]), np.random.default_rng(0)
    time = np.arange(-12, 13) / 2 + offset
    pulse = np.sinc(time) * np.exp(-(time**2) / 8)
    samples = np.convolve(np.kron(sent.clean, [1, 0]), pulse, "same") + noise(
        rng, 12_000, 0.2, True
    )
    assert (
        errors(
            ViterbiNet("qpsk", 1, samples_per_symbol=2), samples.reshape(-1, 2), sent.symbols, 1000
        )
        <= 3
    )


@pytest.mark.parametrize(("taps", "memory"), [([1], 1), ([1, 1], 2), ([1, 1, 1, 1], 4)])
def test_auto_memory_finds_the_length_of_the_channel(taps, memory):
    sent = link(preamble=1000, taps=taps, deviation=0.3)
    detector = ViterbiNet("bpsk", "auto", max_branches=32)
    assert errors(detector, sent.samples, sent.symbols, 1000) <= 8
    assert detector.fitted.trellis.memory == memory


def test_auto_memory_keeps_to_its_budget():
    sent = link(preamble=1000, taps=np.ones(7))
    detector = ViterbiNet("bpsk", "auto", max_branches=16).fit(sent.samples, sent.frame.preamble)
    assert detector.fitted.trellis.branches == 16


def test_a_periodic_preamble_does_not_mislead_the_filter():
    rng = np.random.default_rng(0)
    symbols = np.r_[np.tile(learnrx.make_preamble("bpsk", 20), 50), rng.integers(2, size=5000)]
    samples = np.convolve(2.0 * symbols - 1, TAPS)[:6000] + noise(rng, 6000, 0.3)
    assert errors(ViterbiNet("bpsk"), samples, symbols, 1000) <= 5


@pytest.mark.parametrize("model", ["auto", "network"])
@pytest.mark.parametrize("constellation", ["bpsk", "qpsk"])
def test_a_channel_without_noise(model, constellation):
    sent = link(constellation, 1000, taps=TAPS[:3], deviation=0)
    assert not errors(BCJRNet(constellation, 3, model=model), sent.samples, sent.symbols, 1000)


@pytest.mark.parametrize(
    ("preamble", "model", "cause"),
    [
        ([0, 1] * 4, "auto", "too short"),
        ([1] * 200, "auto", "repetitive"),
        ([0, 1] * 100, "auto", "repetitive"),
        (np.zeros((100, 2)), "auto", "deepsic"),
        ([0, 0, 0, 1, 0, 1, 1] * 9, "network", "visits only 7 of 16"),
    ],
)
def test_a_preamble_that_cannot_teach_is_refused(preamble, model, cause):
    with pytest.raises(TrainingError, match=cause):
        ViterbiNet("bpsk", model=model, recipe="paper").fit(np.ones(300), preamble)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(300), "silent"),
        (np.full(300, np.nan), "silent"),
        (np.random.default_rng(0).standard_normal(300), "does not resemble"),
        (np.ones(100), "only 100 were received"),
    ],
)
def test_samples_without_the_preamble_are_refused(samples, cause):
    with pytest.raises(TrainingError, match=cause):
        ViterbiNet("bpsk").fit(samples, learnrx.make_preamble("bpsk", 256))


def test_misuse_is_explained():
    with pytest.raises(ValueError, match="call fit or load"):
        ViterbiNet("bpsk").detect(np.ones(10))
    with pytest.raises(ValueError, match="input_type"):
        ViterbiNet("bpsk").fit(np.ones(100, complex), learnrx.make_preamble("bpsk", 64))
    with pytest.raises(ValueError, match="input_type"):
        ViterbiNet("qpsk", input_type="float")


def errors_through(channel, constellation, memory, preamble, seeds, **options):
    """Over frames of 20,000 symbols, each through the channel that `channel(seed)` makes."""
    count = 0
    for seed in range(seeds):
        sent = link(constellation, preamble, 20_000, seed=seed)
        samples = channel(seed).transmit(sent.frame.constellation.points[sent.symbols])
        detector = ViterbiNet(constellation, memory, model="parametric", **options)
        count += errors(detector, samples, sent.symbols, preamble)
    return count


def test_an_amplifier_that_compresses_qam_is_learned_from_few_pilots():
    def channel(seed):
        amplifier = Impairments(saturation=0.7)
        return IsiChannel(COMPLEX_TAPS[:2], snr_db=20, seed=seed, impairments=amplifier)

    few, many = (errors_through(channel, "16qam", 2, pilots, 6) for pilots in (256, 2000))
    assert few < 1.5 * many


def test_a_filter_is_kept_where_saturation_only_seems_to_explain_a_long_channel():
    def channel(seed):
        taps, amplifier = [0.3, 1, 0.6, 0.1, 0.3, 0.3, 0.2], Impairments(saturation=1.0)
        return IsiChannel(taps, snr_db=16, seed=seed, impairments=amplifier)

    without_filter = errors_through(channel, "bpsk", 4, 100, 10, front_end=False)
    assert errors_through(channel, "bpsk", 4, 100, 10) < without_filter / 2


def test_taps_that_are_not_there_cost_little():
    def channel(seed):
        return IsiChannel([1, 0.5], snr_db=8, seed=seed)

    needed, ample = (errors_through(channel, "bpsk", memory, 100, 10) for memory in (2, 6))
    assert ample < 1.15 * needed


def test_networks_train_inside_inference_mode():
    torch = pytest.importorskip("torch")
    sent, users = link(preamble=1000), mimo_links.link("bpsk", np.eye(2), 14, 500)
    with torch.inference_mode():
        detector = ViterbiNet("bpsk", model="network")
        detector.warm_up()
        assert errors(detector, sent.samples, sent.symbols, 1000) < 10
        assert mimo_links.errors(DeepSIC, users, model="network", iterations=1) < 10
        assert torch.is_inference_mode_enabled()
