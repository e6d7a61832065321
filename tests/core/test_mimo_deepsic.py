"""What DeepSIC learns from a preamble, and what it refuses to learn from."""

import itertools
import threading
from pathlib import Path

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import exponential_matrix
from gnuradio.learnrx.core.errors import Cancelled, ModelFileError, TrainingError
from gnuradio.learnrx.core.link import model_file
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector
from gnuradio.learnrx.core.observation import Observation, Priors
from mimo_links import COMPLEX_MATRIX, errors, fitted, link

DATA = Path(__file__).resolve().parents[1] / "data"
SMALL, LARGE = exponential_matrix(4, 4), exponential_matrix(6, 6)

methods = pytest.mark.parametrize("training", ["sequential", "end_to_end"])


def crossed(seed=0):
    """Neighbouring antennas intermodulate, which no curve of one antenna's own sum describes."""
    sent = link("bpsk", SMALL, 12, 3000, 5000, seed=seed)
    clean = sent.points @ SMALL.T
    sent.samples += 0.6 * np.roll(clean, 1, axis=1) * np.roll(clean, 2, axis=1)
    return sent


def clipped(seed=0):
    sent = link("bpsk", SMALL, 9, 1000, 20_000, seed=seed)
    sent.samples = np.clip(sent.samples, -0.6, 0.6)
    return sent


@pytest.mark.parametrize(("preamble", "ratio"), [(5000, 1.15), (200, 1.6)])
def test_it_is_near_the_optimum_on_the_gaussian_channel(preamble, ratio):
    sent = link("bpsk", LARGE, 10, preamble, 40_000)
    assert errors(DeepSIC, sent) < ratio * errors(MapDetector, sent, **sent.known)


def test_it_is_near_the_optimum_on_the_poisson_channel():
    sent = link("ook", SMALL, 26, 5000, 20_000, noise="poisson")
    learned = errors(DeepSIC, sent)
    assert learned < 1.1 * errors(MapDetector, sent, **sent.known)
    assert learned < 0.9 * errors(SicDetector, sent, **sent.known)


@pytest.mark.parametrize(
    ("constellation", "matrix", "snr_db"),
    [
        ("qpsk", COMPLEX_MATRIX, 6),
        ("8psk", COMPLEX_MATRIX, 12),
        ("16qam", COMPLEX_MATRIX[:2, :2], 15),
        ("bpsk", COMPLEX_MATRIX, 2),
        ([0, 1, 3], exponential_matrix(3, 2), 10),
        ("pam4", exponential_matrix(2, 1), 10),
    ],
)
def test_it_takes_any_constellation(constellation, matrix, snr_db):
    sent = link(constellation, matrix, snr_db, 390, 6000)
    best = errors(MapDetector, sent, **sent.known)
    assert best > 100
    assert errors(DeepSIC, sent) < 1.2 * best


def test_sixteen_users_do_better_than_with_the_classical_canceller():
    sent = link("qpsk", exponential_matrix(16, 16), 11, 2000, 1500)
    assert errors(DeepSIC, sent, model="parametric") < 0.8 * errors(SicDetector, sent)


@pytest.mark.parametrize(
    ("sent", "detail"),
    [
        (clipped, "levels"),
        (lambda: link("qpsk", COMPLEX_MATRIX, 17, 500, 20_000, saturation=2), "curves"),
        (lambda: link("qpsk", COMPLEX_MATRIX, 12, 500, 5000, impulse_rate=0.05), "curves"),
        (lambda: link("pam4", SMALL[:3, :2], 22, 500, 5000, square_law=0.25), "curves"),
    ],
    ids=["clipping", "saturation", "impulses", "square law"],
)
def test_distortion_is_learned_where_least_squares_fails(sent, detail):
    sent, options = sent(), {"model": "parametric"}
    assert fitted(DeepSIC, sent, **options).fitted.describe()["detail"] == detail
    assert errors(DeepSIC, sent, **options) < 0.5 * errors(SicDetector, sent)


def test_an_interferer_and_an_imbalance_of_i_and_q_are_learned():
    sent = link("qpsk", COMPLEX_MATRIX[:, :2], 20)
    jammer = np.random.default_rng(0).normal(size=(len(sent.samples), 2)).view(complex)
    sent.samples = sent.samples + 0.6 * sent.samples.conj() + 3 * jammer * [1, 1j, -1, 0.5]
    assert errors(DeepSIC, sent) <= 2


@methods
def test_networks_correct_what_no_parametric_model_describes(training):
    pytest.importorskip("torch")
    sent = crossed()
    detector = fitted(DeepSIC, sent, training=training, iterations=2)
    assert detector.fitted.name == "combined"
    learned = np.count_nonzero(detector.detect(sent.samples[3000:]) != sent.symbols[3000:])
    assert learned < 0.7 * errors(DeepSIC, sent, model="parametric")


def test_networks_are_left_out_where_held_out_pilots_do_not_favour_them():
    assert fitted(DeepSIC, link("bpsk", SMALL, 4, 2000, 1)).fitted.name == "parametric"


@pytest.mark.parametrize(
    ("training", "architecture", "recipe", "widths"),
    [
        ("sequential", "auto", "paper_fast", (100, 50)),
        ("end_to_end", "auto", "paper_fast", (60, 0)),
        ("sequential", "compact", "paper", (60, 0)),
    ],
)
def test_the_papers_networks_learn_alone(training, architecture, recipe, widths):
    sent = link("bpsk", exponential_matrix(3, 3), 6, 1500, 10_000)
    options = {"training": training, "architecture": architecture, "recipe": recipe}
    detector = fitted(DeepSIC, sent, model="network", iterations=2, **options)
    networks = detector.fitted.networks
    assert (networks.first.shape[:3], networks.middle.shape[2]) == ((2, 3, widths[0]), widths[1])
    assert not networks.skip.any()
    assert not any(networks.first[:, user, :, 3 + user].any() for user in range(3))
    learned = np.count_nonzero(detector.detect(sent.samples[1500:]) != sent.symbols[1500:])
    assert learned < 1.4 * errors(MapDetector, sent, **sent.known)


@pytest.mark.parametrize(
    "sent",
    [
        lambda: link("bpsk", LARGE, 8, 1000, 10_000),
        lambda: link("qpsk", LARGE, 9, 1000, 10_000),
        lambda: link("16qam", COMPLEX_MATRIX, 13, 1000, 10_000),
        lambda: link("ook", SMALL, 24, 1000, 10_000, noise="poisson"),
    ],
    ids=["bpsk", "qpsk", "16qam", "poisson"],
)
def test_llrs_predict_the_bit_error_rate(sent):
    sent = sent()
    llrs = fitted(DeepSIC, sent, model="parametric").detect_soft(sent.samples[1000:]).llrs
    observed = np.count_nonzero((llrs > 0) != sent.frame.constellation.bits[sent.symbols[1000:]])
    assert observed > 400
    assert np.sum(1 / (1 + np.exp(np.abs(llrs)))) == pytest.approx(observed, rel=0.15)


def test_it_detects_two_users_over_the_air(recordings):
    samples = np.fromfile(recordings / "mimo_2x8/rx.c64", np.complex64).reshape(-1, 8)
    symbols = np.fromfile(recordings / "mimo_2x8/tx.u8", np.uint8).reshape(-1, 2)
    rates = []
    for pair in itertools.combinations(range(8), 2):
        detector = DeepSIC([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j], 2, 2)
        detector.fit(samples[:, pair], symbols[:480])
        rates.append(np.mean(detector.detect(samples[480:, pair]) != symbols[480:]))
    assert np.mean(rates) <= 4e-3  # With a least-squares channel, MAP has 6.9e-3 and SIC 8.9e-3.


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_dead_antenna_costs_only_its_own_signal(value):
    sent = link("qpsk", COMPLEX_MATRIX, 25)
    sent.samples[:, 3] = value
    assert errors(DeepSIC, sent) == errors(SicDetector, sent) == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: p[:4], "4 symbols cannot tell 3 users apart"),
        (lambda p: p[:, [0, 1, 0]], "cannot tell users 0 and 2 apart"),
        (lambda p: np.c_[p[:, :2], 3 - p[:, 1]], "cannot tell users 1 and 2 apart"),
        (lambda p: p * [1, 0, 1], "cannot tell user 1 apart from an offset"),
        (lambda p: p[:, :2], "a column for each of 3 users"),
    ],
)
@pytest.mark.parametrize("kind", [DeepSIC, SicDetector])
def test_a_preamble_that_cannot_tell_users_apart_is_refused(kind, change, cause):
    sent = link("qpsk", COMPLEX_MATRIX, 20)
    with pytest.raises(ValueError, match=cause):
        kind("qpsk", 3, 4).fit(sent.samples, change(sent.frame.preamble))


@pytest.mark.parametrize("turn", [1, -1, 1j])
def test_users_that_arrive_alike_are_named(turn):
    matrix = np.c_[COMPLEX_MATRIX[:, :2], turn * COMPLEX_MATRIX[:, 0]]
    with pytest.raises(TrainingError, match="received preamble cannot tell users 0 and 2 apart"):
        fitted(DeepSIC, link("qpsk", matrix, 15))


def test_a_silent_user_is_named_and_the_others_are_detected():
    sent = link("qpsk", COMPLEX_MATRIX * [1, 0, 1], 20)
    detector = fitted(DeepSIC, sent)
    found = detector.detect_soft(sent.samples)
    assert "no trace of user 1" in detector.fitted.describe()["message"]
    assert np.array_equal(found.symbols[:, ::2], sent.symbols[:, ::2])
    assert np.abs(found.llrs[:, 1]).mean() < 0.5


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y: y[1000:], "no trace of the preamble"),
        (lambda y: 0 * y, "silent"),
        (lambda y: np.nan * y, "not finite"),
    ],
)
def test_a_preamble_that_did_not_arrive_is_refused(spoil, cause):
    sent = link("qpsk", COMPLEX_MATRIX, 20)
    sent.samples = spoil(sent.samples)
    with pytest.raises(TrainingError, match=cause):
        fitted(DeepSIC, sent)


def test_networks_past_the_limit_are_refused():
    with pytest.raises(ValueError, match="the limit is"):
        DeepSIC("256qam", 64, 64, model="network")


def test_training_can_be_cancelled():
    sent, cancel = link("bpsk", SMALL, 10), threading.Event()
    cancel.set()
    pilots = Observation(sent.samples[:256], Priors.known(sent.frame.preamble, 2))
    with pytest.raises(Cancelled):
        DeepSIC("bpsk", 4, 4, model="network").learn([pilots], cancel)


@pytest.mark.parametrize(
    ("kind", "name", "sent", "limit"),
    [
        (DeepSIC, "deepsic_combined", crossed, 0.005),
        (DeepSIC, "deepsic_levels", clipped, 0.02),
        (SicDetector, "mimo_linear", lambda seed: link("bpsk", SMALL, 12, seed=seed), 0.002),
    ],
)
def test_the_first_format_still_opens_and_survives_a_round_trip(tmp_path, kind, name, sent, limit):
    sent, detector = sent(seed=9), kind("bpsk", 4, 4).load(DATA / f"{name}_v1.safetensors")
    found = detector.detect_soft(sent.samples)
    assert np.mean(found.symbols != sent.symbols) < limit
    detector.save(tmp_path / "model")
    again = kind("bpsk", 4, 4).load(tmp_path / "model").detect_soft(sent.samples)
    assert np.array_equal(again.llrs, found.llrs)


@pytest.mark.parametrize("name", ["matrix", "response.curve", "networks.last"])
def test_a_model_with_a_wrong_array_is_refused(tmp_path, name):
    arrays, settings = model_file.read(DATA / "deepsic_combined_v1.safetensors")
    model_file.write(tmp_path / "model", arrays | {name: arrays[name][..., 1:]}, settings)
    with pytest.raises(ModelFileError, match=name):
        DeepSIC("bpsk", 4, 4).load(tmp_path / "model")
