"""Channels that no formula describes: networks, far echoes, and preambles with no linear trace."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.learnrx import frame_format, make_preamble
from gnuradio.learnrx.core.channels import (
    NAMED_IMPAIRMENTS,
    Impairments,
    IsiChannel,
    MimoChannel,
    exponential_matrix,
)
from gnuradio.learnrx.core.errors import ModelFileError, TrainingError
from gnuradio.learnrx.core.isi import BCJRNet, Trellis, ViterbiNet, viterbi
from gnuradio.learnrx.core.likelihoods.context import ContextNetwork, windows_of
from gnuradio.learnrx.core.link import model_file
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector
from gnuradio.learnrx.core.sync import Synchroniser
from links import errors, link
from release.stored_models import CASES, DATA, isi_transition_noise
from scipy.signal import max_len_seq

torch = pytest.importorskip("torch")

# The constellation, the taps and the SNR.
CHANNELS = {
    "incoherent": ("ook", [1, 0.05, 0, 0], 20),
    "overflow": ("bpsk", [1, 0.6, 0.35, 0.2], 13),
    "transition_noise": ("bpsk", [1, 0.8, 0.2, 0], 9),
    "far_echo": ("bpsk", [1, 0.6, 0.3, 0.1], 7),
}


def through(kind, pilots, payload, frames=1, **changes):
    """A link, and where the optimum errs on it. That gets no far echo."""
    name, taps, snr_db = CHANNELS[kind]
    sent = link(name, pilots, payload, frames)
    impairments = replace(NAMED_IMPAIRMENTS[kind], **changes)
    points = sent.frame.constellation.points[sent.symbols]
    channel, plain = (
        IsiChannel(taps, snr_db=snr_db, impairments=one)
        for one in (impairments, replace(impairments, echo=0))
    )
    sent.samples = channel.transmit(points)
    rows = plain.log_likelihoods(plain.transmit(points), name)
    return sent, viterbi(rows, Trellis(2, 4)) != sent.symbols


def received(sent, samples, detector, **options):
    receiver = Receiver(sent.frame, detector, **options)
    receiver.push(samples.astype(detector.sample_type))
    receiver.finish()
    (symbols,), events = receiver.pull_all()
    return symbols, [event.status for event in events if event.kind == "status"], receiver


@pytest.mark.parametrize(
    ("kind", "changes", "most"),
    [
        ("incoherent", {}, 1.1),
        ("overflow", {}, 1.5),
        ("transition_noise", {}, 1.3),
        ("far_echo", {}, 1.5),
        ("far_echo", {"echo": -0.5, "echo_delay": 256}, 1.5),
        ("far_echo", {"echo_delay": 11}, 1.5),
    ],
)
def test_the_default_comes_near_the_optimum_at_any_level_and_delay(kind, changes, most):
    sent, wrong = through(kind, 5000, 60_000, **changes)
    samples, detector = 3 - 0.02 * np.roll(sent.samples, 9), ViterbiNet(sent.frame.constellation)
    assert errors(detector, samples, sent.symbols, 5000) < most * wrong[5000:].sum() + 9
    assert detector.fitted.describe()["delay"] == 9


@pytest.mark.parametrize("kind", ["overflow", "transition_noise"])
def test_short_frames_add_up_to_a_network_though_each_has_its_own_gain(kind):
    sent, wrong = through(kind, 256, 2000, frames=12)
    gains = np.random.default_rng(0).uniform(1, 2, (12, 1)) * np.resize([1, -1], (12, 1))
    samples = (sent.samples.reshape(12, -1) * gains + gains).ravel()
    symbols, statuses, receiver = received(sent, samples, ViterbiNet("bpsk"))
    late = (symbols != sent.symbols)[7 * 2256 :].sum()
    assert late < 2 * wrong.reshape(12, -1)[7:, 256:].sum()
    assert [status["action"] for status in statuses[1:]] == ["refined"] * 11
    assert receiver.trainer.model.pilots > 12 * 256  # So the payloads have taught it too.


@pytest.mark.parametrize("name", ["isi_echo", "isi_context", "isi_embedding"])
def test_results_do_not_depend_on_how_the_stream_is_cut(name):
    case = next(case for case in CASES if case.name == name)
    samples, outputs = case.payload()[1].astype("f4"), []
    for pieces in (1, 37):
        receiver = Receiver(frame_format("bpsk", None), BCJRNet("bpsk"), model_file=case.model_path)
        receiver.ports = 2
        for piece in np.array_split(samples, pieces):
            receiver.push(piece)
        receiver.finish()
        outputs.append(receiver.pull_all()[0][1])
    np.testing.assert_array_equal(*outputs)


def test_a_loaded_network_goes_on_training_unless_told_not_to():
    sent, _ = through("transition_noise", 256, 2000, frames=3)
    first = ViterbiNet("bpsk").load(path := DATA / "isi_context_v2.safetensors").fitted
    samples = isi_transition_noise(2.0 * sent.symbols - 1, np.random.RandomState(5))
    for retrain, learns in (("every_frame", True), ("degraded", False)):
        _, statuses, receiver = received(
            sent, samples, ViterbiNet("bpsk"), model_file=path, retrain=retrain
        )
        model = receiver.trainer.model
        assert "trained" not in [status["action"] for status in statuses]
        assert np.array_equal(model.network.centres, first.network.centres)
        assert np.array_equal(model.network.last, first.network.last) != learns


@pytest.mark.parametrize(("parts", "name", "memory"), [(1, "bpsk", 4), (2, "qpsk", 3)])
def test_the_kernel_for_context_is_the_twin_of_its_network(parts, name, memory):
    rng, sent = np.random.default_rng(0), link(name, 200, 10, taps=[1, 0.5])
    model = ViterbiNet(name, memory).fit(sent.samples, sent.frame.preamble).fitted
    shapes = ContextNetwork.shapes(parts, 3, 8, model.trellis.branches)
    network = ContextNetwork(*(rng.normal(0, 0.3, shape).astype("f4") for shape in shapes))
    network = network._replace(scales=np.full(shapes[1], 1.5, "f4"))
    values, trust = rng.normal(size=(parts, 50)).astype("f4"), np.ones(50, "f4")
    trust[20] = 0
    rows = replace(model, network=network).rows(values, trust)
    windows = windows_of(np.where(trust, values, np.nan).T, 3)
    for branch in (0, 5, model.trellis.branches - 1):
        plain = network.log_densities(windows[trust > 0], np.full(49, branch))
        np.testing.assert_allclose(rows[trust > 0, branch], plain, atol=2e-3)
    assert not rows[20].any()


@pytest.mark.parametrize("kind", ["incoherent", "overflow"])
def test_sync_finds_a_preamble_in_any_form(kind):
    sent, _ = through(kind, 256, 500, frames=10)
    frame, found = frame_format(CHANNELS[kind][0], sent.frame.preamble, 500, "start"), []
    samples = np.r_[np.random.default_rng(0).normal(size=100_000), sent.samples]
    for pieces in (1, 301):
        search = Synchroniser(frame)
        for piece in np.array_split(samples, pieces):
            search.push(piece)
        search.finish()
        found.append([start.position for start in search.pull_all()[1]])
    assert found[0] == found[1]
    np.testing.assert_allclose(found[0], 100_000 + sent.starts, atol=1)


def test_an_m_sequence_is_not_found_in_its_own_products():
    word, rng = max_len_seq(8)[0], np.random.default_rng(0)
    bits = np.r_[rng.integers(2, size=600), word, rng.integers(2, size=600)]
    search = Synchroniser(frame_format("bpsk", word, 600, "start"))
    search.push(np.convolve(2.0 * bits - 1, [1, 0.6]) + rng.normal(0, 0.05, len(bits) + 1))
    search.finish()
    assert [start.position for start in search.pull_all()[1]] == [600]


def test_formulas_alone_say_that_they_cannot_learn_a_variance():
    sent, _ = through("incoherent", 1000, 10)
    with pytest.raises(TrainingError, match="only a network"):
        ViterbiNet("ook", model="parametric").fit(sent.samples, sent.frame.preamble)


class Small(torch.nn.Sequential):
    def __init__(self, inputs, outputs):
        super().__init__(torch.nn.Linear(inputs, 24), torch.nn.GELU(), torch.nn.Linear(24, outputs))


def test_a_module_of_ones_own_is_what_learns(tmp_path):
    sent, wrong = through("overflow", 4000, 20_000)
    state = torch.get_rng_state()
    detector = ViterbiNet("bpsk", model=Small)
    assert errors(detector, sent.samples, sent.symbols, 4000) < 3 * wrong[4000:].sum()
    assert torch.equal(state, torch.get_rng_state()) and "Small" in detector.fitted.detail
    detector.save(tmp_path / "model")
    assert ViterbiNet("bpsk").load(tmp_path / "model").fitted.network["2.weight"].shape == (16, 24)
    linear = torch.nn.Linear(1, 16)
    weights = linear.weight.clone()
    assert (
        errors(ViterbiNet("bpsk", model=linear), sent.samples, sent.symbols, 4000)
        > 5 * wrong[4000:].sum()
    )
    assert torch.equal(weights, linear.weight)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ViterbiNet("bpsk", model=Small(1, 8)), r"\(n, 1\) into logits \(n, 16\).*gives"),
        (lambda: ViterbiNet("qpsk", 2, model=Small(1, 16)), r"\(n, 2\).*raises RuntimeError"),
        (lambda: ViterbiNet("bpsk", "auto", model=Small), "memory"),
        (lambda: DeepSIC("qpsk", 2, 3, model=Small(3, 4)), r"\(n, 9\) into logits \(n, 4\)"),
        (lambda: ViterbiNet("bpsk").fit_family([]), "two channels"),
        (
            lambda: ViterbiNet("bpsk").load(DATA / "isi_family_v2.safetensors").detect([0.0]),
            "call fit",
        ),
        (lambda: IsiChannel([1], "poisson", impairments=Impairments(overflow=1)), "Gaussian noise"),
    ],
)
def test_what_cannot_work_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("isi_echo", "echoes.lags", np.array([5000])),
        ("isi_context", "context.slopes", np.zeros((32, 9))),
        ("isi_context", "context.last", np.zeros((3, 33))),
        ("isi_embedding", "embedding.places", np.zeros(3)),
    ],
)
def test_weights_of_the_wrong_shape_are_refused(name, key, value, tmp_path):
    arrays, settings = model_file.read(DATA / f"{name}_v2.safetensors")
    model_file.write(tmp_path / "model", arrays | {key: value}, settings)
    with pytest.raises(ModelFileError, match="does not suit"):
        ViterbiNet("bpsk").load(tmp_path / "model")


@pytest.mark.parametrize(("model", "iterations", "most"), [("network", 3, 1.5), (Small, 1, 2)])
def test_deepsics_networks_come_near_map_from_few_pilots(model, iterations, most):
    users = 2 + iterations // 2 * 2
    preamble = make_preamble("bpsk", 300, users=users)
    channel = MimoChannel(exponential_matrix(users, users), snr_db=9)
    symbols = np.r_[preamble, np.random.default_rng(0).integers(2, size=(30_000, users))]
    samples = channel.transmit(2.0 * symbols - 1)
    told = {"matrix": channel.effective_matrix, "noise_variance": channel.noise_variance}
    optimal = np.sum(
        MapDetector("bpsk", users, users, **told).detect(samples[300:]) != symbols[300:]
    )
    detector = DeepSIC("bpsk", users, users, model=model, iterations=iterations).fit(
        samples, preamble
    )
    assert np.sum(detector.detect(samples[300:]) != symbols[300:]) < most * optimal
