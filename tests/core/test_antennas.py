"""Several antennas into one trellis."""

import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.core.errors import ModelFileError, TrainingError
from gnuradio.learnrx.core.isi import BCJRNet, LearnedLikelihood, Trellis, ViterbiNet, viterbi
from gnuradio.learnrx.core.link.timed import open_receiver
from links import noise

TAPS = np.array([[0.5, 0.2 + 0.3j, -0.3j], [0.1 - 0.4j, 0.45, 0.3 + 0.2j]])  # (lags, antennas).
INTERFERER = np.array([0.3j, -0.6, 0.5 + 0.5j])
PILOTS = learnrx.make_preamble("qpsk", 500)
POINTS = learnrx.frame_format("qpsk", None).constellation.points


def received(deviation, interference=0.0, frames=1, payload=10_000):
    rng = np.random.default_rng(3)
    symbols = np.c_[np.tile(PILOTS, (frames, 1)), rng.integers(4, size=(frames, payload))].ravel()
    clean = np.column_stack([np.convolve(POINTS[symbols], taps)[:-1] for taps in TAPS.T])
    samples = clean + noise(rng, clean.shape, deviation, True)
    return symbols, samples + noise(rng, (len(clean), 1), interference, True) * INTERFERER


def errors(detector, symbols, samples):
    return np.count_nonzero(detector.fit(samples, PILOTS).detect(samples[500:]) != symbols[500:])


def told_errors(symbols, samples, covariance):
    trellis, whitener = Trellis(4, 2), np.linalg.inv(np.linalg.cholesky(covariance)).T
    misses = (samples[:, None] - POINTS[trellis.symbols] @ TAPS) @ whitener
    return np.count_nonzero((viterbi(-(abs(misses) ** 2).sum(axis=2), trellis) != symbols)[500:])


@pytest.mark.parametrize("kind", [ViterbiNet, BCJRNet])
@pytest.mark.parametrize(("deviation", "interference"), [(0.45, 0), (0.35, 30)])
def test_it_is_near_viterbi_that_is_told_channel_and_interferer(kind, deviation, interference):
    symbols, samples = received(deviation, interference)
    covariance = deviation**2 * np.eye(3) + interference**2 * np.outer(
        INTERFERER, INTERFERER.conj()
    )
    best = told_errors(symbols, samples, covariance)
    turned = samples * np.exp(5e-3j * np.arange(len(samples)))[:, None] + [1, 2j, -1]
    assert best > 100 and errors(kind("qpsk", 3, antennas=3), symbols, turned) < 1.2 * best


def test_the_likelihood_serves_an_outside_search():
    symbols, samples = received(0.15, 10, payload=2000)
    rows = LearnedLikelihood("qpsk", 3, antennas=3).fit(samples, PILOTS).detect(samples[500:])
    assert np.count_nonzero(viterbi(rows, Trellis(4, 3)) != symbols[500:]) <= 1


@pytest.mark.parametrize("dead", [0, np.nan, 3.0])
def test_a_dead_antenna_costs_only_its_share(dead):
    symbols, samples = received(0.3)
    without = errors(ViterbiNet("qpsk", 3, antennas=2), symbols, samples[:, :2])
    samples[:, 2] = dead
    assert 0 < errors(ViterbiNet("qpsk", 3, antennas=3), symbols, samples) < 1.3 * without + 5


@pytest.mark.parametrize("rate", [1, 2.5])
def test_a_stream_is_refined_beside_an_interferer_at_any_rate(rate):
    symbols, samples = received(0.12, 5, frames=5, payload=1500)
    if rate > 1:  # Interpolated, with a clock that is 100 ppm off.
        times = np.arange(int(len(samples) * rate) + 40) / rate * (1 + 1e-4)
        near = times.astype(int)[:, None] + np.arange(-7, 9)
        weights = np.sinc(times[:, None] - near) * np.cos((times[:, None] - near) * np.pi / 16) ** 2
        samples = np.einsum("nk,nka->na", weights, samples.take(near, axis=0, mode="wrap"))
        samples += noise(np.random.default_rng(0), samples.shape, 0.05, True)
    detector = ViterbiNet("qpsk", 3, antennas=3, samples_per_symbol=rate)
    receiver = open_receiver(learnrx.frame_format("qpsk", PILOTS, 1500), detector)
    receiver.push(samples.astype(np.complex64))
    receiver.finish()
    (decided,), events = receiver.pull_all()
    assert np.count_nonzero(decided[: len(symbols)] != symbols) < 10
    actions = [event.status["action"] for event in events if event.kind == "status"]
    assert actions == ["trained", *["refined"] * 4]


def test_bad_input_names_its_cause(tmp_path):
    _, samples = received(0.3, payload=100)
    with pytest.raises(ValueError, match="antennas"):
        ViterbiNet("qpsk", antennas=33)
    with pytest.raises(ValueError, match="hold 2 for each symbol"):
        ViterbiNet("qpsk", 3, antennas=2).fit(samples, PILOTS)
    with pytest.raises(TrainingError, match="3 antennas"):
        ViterbiNet("qpsk", 3, antennas=3).fit(samples, PILOTS[:16])
    with pytest.raises(TrainingError, match="does not resemble"):
        ViterbiNet("qpsk", 3, antennas=3).fit(samples, np.roll(PILOTS, 200))
    ViterbiNet("qpsk", 3, antennas=2).fit(samples[:, :2], PILOTS).save(tmp_path / "model")
    with pytest.raises(ModelFileError, match="antennas=2"):
        ViterbiNet("qpsk", 3, samples_per_symbol=2).load(tmp_path / "model")
