"""DeepSIC with memory, and the emulator of its channels."""

import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.core.arrays import as_parts
from gnuradio.learnrx.core.channels import Impairments, MimoChannel
from gnuradio.learnrx.core.errors import ModelFileError, TrainingError
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC
from gnuradio.learnrx.core.search.propagation import expectation_propagation
from gnuradio.learnrx.experiments import Scenario, Sweep
from links import noise


def random_taps(*shape, seed=0):
    taps = noise(np.random.default_rng(seed), shape, 1.0, True)
    return taps / np.linalg.norm(taps, axis=(0, 2), keepdims=True)


TAPS = random_taps(3, 2, 2)
APART = {"delays": [3, 0], "carrier_offsets": [2e-3, -1e-3]}


def sent(snr_db, taps=TAPS, constellation="qpsk", pilots=300, payload=3000, frames=1, **options):
    """The frame format, its symbols, and samples that go on for a little after them."""
    preamble = learnrx.make_preamble(constellation, pilots, users=taps.shape[1])
    frame, rng = learnrx.frame_format(constellation, preamble, payload), np.random.default_rng(1)
    payloads = rng.integers(frame.constellation.order, size=(frames, payload, frame.users))
    symbols = np.concatenate([part for one in payloads for part in (preamble, one)])
    points = frame.constellation.points[np.r_[symbols, preamble[:16]]]
    return frame, symbols, MimoChannel(taps, snr_db=snr_db, **options).transmit(points)


def fitted(frame, samples, memory=2, **options):
    kind = "complex" if np.iscomplexobj(samples) else "float"
    sizes = frame.users, samples.shape[1], kind
    return DeepSIC(frame.constellation, *sizes, memory=memory, **options).fit(
        samples, frame.preamble
    )


def errors(frame, symbols, samples, **options):
    pilots = len(frame.preamble)
    decided = fitted(frame, samples, **options).detect(samples[pilots:])
    return np.count_nonzero(decided[: frame.payload_length] != symbols[pilots:])


def streamed(frame, samples, cuts=1, **options):
    receiver = Receiver(frame, DeepSIC("qpsk", 2, 3, memory=2), tail=8, **options)
    receiver.ports = 2
    for piece in np.array_split(samples, cuts):
        receiver.push(piece)
    receiver.finish()
    outputs, events = receiver.pull_all()
    return outputs, [event.status for event in events if event.kind == "status"]


@pytest.mark.parametrize(
    ("shape", "snr_db", "peer", "most"),
    [((3, 2, 2), 8, "viterbi", 1.5), ((8, 4, 4), 9, "mmse", 0.8)],
)
def test_beside_receivers_that_are_told_the_channel(shape, snr_db, peer, most):
    responses = [random_taps(*shape, seed=seed) for seed in range(3)]
    scenario = Scenario("mimo_awgn", responses, constellation="qpsk", payload_length=2000)
    sweep = Sweep(scenario, [peer, "deepsic:model=parametric"], [snr_db], [500], symbols=24_000)
    told, learned = sweep.run(workers=1)
    assert 0.005 < told.ser < 0.06 and learned.errors < most * told.errors


@pytest.mark.parametrize("constellation", ["bpsk", "16qam"])
def test_a_short_payload_is_the_plain_algorithm(constellation):
    frame, _, samples = sent(8, constellation=constellation, payload=40)
    detector = fitted(frame, samples, tracking=False, model="parametric", learn_from_payload=False)
    model, points = detector.fitted, as_parts(frame.constellation.points[:, None])
    (order, parts), scale = points.shape, model.misfit**-0.5
    assert (model.filter.first, *model.delays) == (0, 0, 0)
    matrix = np.zeros((40, 6, 41, 2, parts))
    for t in range(40):
        matrix[t, :, t : t + 2] = model.taps[:, :, ::-1, :parts].swapaxes(1, 2)
    values = as_parts(samples[300:340] - model.alignment.offset) @ model.front_end().T
    llrs = np.random.default_rng(0).normal(size=(40, 2, frame.constellation.bits_per_symbol))
    log_priors = np.r_[np.zeros((1, 2, order)), frame.constellation.log_priors(llrs)]
    block = scale * values.ravel(), scale * matrix.reshape(240, -1)
    plain = expectation_propagation(*block, points, 5, log_priors.reshape(-1, order))
    fast = detector.detect_soft(samples[300:340], False, llrs).probabilities
    np.testing.assert_allclose(fast.reshape(-1, order), plain[2:], atol=2e-3)


@pytest.mark.parametrize(("taps", "memory"), [(TAPS, 2), (TAPS, 4), (TAPS[..., :1], 1)])
def test_delays_and_offsets_of_their_own_cost_little(taps, memory):
    link = sent(9, taps, **APART)
    together = errors(*sent(9, taps), memory=taps.shape[2])
    assert together > 20 and errors(*link, memory=memory) < 1.4 * together
    status = fitted(link[0], link[2], memory).fitted.describe()
    assert status["user_delays"][0] - status["user_delays"][1] in (2, 3, 4)
    np.testing.assert_allclose(status["user_carrier_offsets"], [2e-3, -1e-3], atol=2e-4)


@pytest.mark.parametrize(
    ("link", "options"),
    [
        ({"delays": [0, 1.5]}, {"memory": 6}),
        ({"constellation": "16qam", **APART}, {}),
        ({"constellation": "bpsk", **APART}, {}),
        ({"constellation": "ook", "taps": TAPS.real, "delays": [0, 2]}, {}),
        ({"taps": TAPS * [[1], [0.1]], **APART}, {}),
        ({"taps": TAPS[:, :1]}, {}),
        ({"pilots": 24}, {}),
        ({"impairments": Impairments(fading=0.5, doppler=1e-4)}, {"online": True}),
    ],
    ids=["fraction", "16qam", "bpsk", "real", "weak user", "one user", "few pilots", "fading"],
)
def test_a_clean_link_has_no_errors(link, options):
    assert errors(*sent(35, **link), **options) == 0


def test_missing_samples_cost_only_the_symbols_near_them():
    frame, symbols, samples = sent(25, **APART)
    samples[100:110] = samples[1000:1020] = np.nan
    decided = fitted(frame, samples).detect(samples[300:])[:3000]
    wrong = 300 + np.flatnonzero((decided != symbols[300:]).any(axis=1))
    assert len(wrong) and wrong.min() >= 995 and wrong.max() < 1022


def test_networks_decide_alone_or_correct_impulses():
    pytest.importorskip("torch")
    link = sent(
        18, pilots=4000, payload=20_000, impairments=Impairments(impulse_rate=0.03), **APART
    )
    frame, _, samples = link
    assert fitted(frame, samples).fitted.name == "combined"
    assert errors(*link, model="network", iterations=2) < 1.15 * errors(*link, model="parametric")


def test_networks_serve_in_later_frames_too():
    pytest.importorskip("torch")
    frame, symbols, samples = sent(18, pilots=600, payload=500, frames=3, **APART)
    detector = DeepSIC("qpsk", 2, 3, memory=2, model="network", iterations=1)
    receiver = Receiver(frame, detector, retrain="once", tail=8)
    receiver.push(samples * np.repeat([1, 0.5j, -3, -3], 1100)[: len(samples), None])
    assert np.count_nonzero(receiver.pull_all()[0][0][:3300] != symbols) < 12


def test_a_preamble_with_points_of_its_own():
    own = np.exp(2j * np.pi * np.random.default_rng(0).random((200, 2)))
    frame, payload = (
        learnrx.frame_format("qpsk", own),
        np.random.default_rng(1).integers(4, size=(900, 2)),
    )
    points = np.r_[own, frame.constellation.points[payload], own]
    samples = MimoChannel(TAPS, snr_db=20, **APART).transmit(points)
    detector = DeepSIC("qpsk", 2, 3, memory=3).fit(samples, own)
    np.testing.assert_array_equal(detector.detect(samples[200:])[:900], payload)


def test_a_stream_is_followed_however_it_is_cut():
    frame, symbols, samples = sent(12, payload=500, frames=4, **APART)
    (decided, llrs), statuses = streamed(frame, samples)
    assert 0 < np.count_nonzero(decided[: len(symbols)] != symbols) < 40
    assert [status["action"] for status in statuses] == ["trained", *["refined"] * 3]
    np.testing.assert_array_equal(streamed(frame, samples, cuts=97)[0][1], llrs)


@pytest.mark.parametrize(("retrain", "last"), [("degraded", "trained"), ("once", "kept")])
def test_bursts_may_move_and_turn_but_other_taps_are_noticed(retrain, last):
    moved = {"taps": TAPS * [[1j], [-0.7]], "delays": [0, 4], "carrier_offsets": [0, 3e-3]}
    links = [sent(25, payload=300, **one) for one in (APART, moved, {"taps": TAPS[::-1]})]
    samples = np.concatenate([one[2][:600] for one in links])
    (decided, _), statuses = streamed(links[0][0], samples, retrain=retrain)
    assert [status["action"] for status in statuses] == ["trained", "kept", last]
    np.testing.assert_array_equal(decided[600:1194], links[1][1][:594])
    assert ("does not explain" in statuses[2]["message"]) == (retrain == "once")


def test_bad_input_names_its_cause(tmp_path):
    frame, _, samples = sent(10, TAPS * [[1], [0]])
    assert "no trace of user 1" in fitted(frame, samples).fitted.warning
    detector = DeepSIC("qpsk", 2, 3, memory=2)
    with pytest.raises(TrainingError, match="no trace of the preamble"):
        detector.fit(samples[1000:], frame.preamble)
    with pytest.raises(TrainingError, match="too short for 2 users with memory 2"):
        detector.fit(samples, frame.preamble[:12])
    with pytest.raises(TrainingError, match="delayed"):
        detector.fit(samples, np.c_[frame.preamble[1:, 0], frame.preamble[:-1, 0]])
    with pytest.raises(ValueError, match="at most 128"):
        DeepSIC("qpsk", 16, 16, memory=9)
    fitted(frame, samples).save(tmp_path / "model")
    with pytest.raises(ModelFileError, match="memory=2"):
        DeepSIC("qpsk", 2, 3).load(tmp_path / "model")


def test_the_emulator_delays_and_turns_each_user():
    points = noise(np.random.default_rng(0), (200, 2), 1.0, True)
    channel = MimoChannel(TAPS, snr_db=200, **APART)
    samples = np.concatenate([channel.transmit(part) for part in np.array_split(points, 7)])
    late = np.c_[np.r_[0, 0, 0, points[:-3, 0]], points[:, 1]]
    turned = late * np.exp(2j * np.pi * np.outer(np.arange(200), APART["carrier_offsets"]))
    expected = turned @ TAPS[..., 0].T + np.r_[np.zeros((1, 2)), turned[:-1]] @ TAPS[..., 1].T
    np.testing.assert_allclose(samples, expected, atol=1e-5)


def test_half_a_symbol_samples_the_raised_cosine():
    channel = MimoChannel(np.eye(2), snr_db=200, delays=[0, 1.5])
    samples, times = channel.transmit(np.eye(12, 1) * [1, 1]), np.arange(2, 10) - 5.5
    np.testing.assert_allclose(samples[:, 0], np.eye(12)[4], atol=1e-6)
    pulse = np.sinc(times) * np.cos(0.35 * np.pi * times) / (1 - (0.7 * times) ** 2)
    np.testing.assert_allclose(samples[2:10, 1], pulse, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delays": [1]}, "each of 2 users"),
        ({"delays": [0, -1]}, "from 0 to 256"),
        ({"carrier_offsets": [0, 1e-3]}, "complex"),
        ({"taps": np.ones((3, 2))}, "taps must have shape"),
        ({"taps": [1, 0.5], "matrix": np.eye(3)}, "matrix must have"),
    ],
)
def test_the_emulator_refuses(options, words):
    with pytest.raises(ValueError, match=words):
        learnrx.mimo_awgn_channel(2, 2, **options)
