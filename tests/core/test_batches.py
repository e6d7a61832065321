"""Linear models through many preambles, and many frames at once."""

import numpy as np
import pytest
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from links import COMPLEX_TAPS, TAPS, link, noise, wrong


def traffic(name="qpsk", frames=24, deviation=0.3, changing=False, distort=lambda x, frame: x):
    """Frames of 128 + 400 with a gap after each. The taps hold, or get new phases each time."""
    taps = COMPLEX_TAPS if name == "qpsk" else TAPS[:3]
    rng, pieces = np.random.default_rng(0), []
    sent = link(name, 128, 400, frames, [1], 0, start_tag="start")
    for index, points in enumerate(sent.clean.reshape(frames, -1)):
        turns = np.exp(7j * rng.random(3 if changing else 1)) if name == "qpsk" else 1
        clean = distort(np.convolve(np.r_[points, np.zeros(28)], taps * turns), index)
        pieces.append(clean + noise(rng, len(clean), deviation, name == "qpsk"))
    sent.samples, sent.starts = np.concatenate(pieces), np.arange(frames) * len(clean)
    return sent


def received(sent, detector, size=10**6, **options):
    receiver, outputs, events = Receiver(sent.frame, detector, **options), [], []
    receiver.ports, items = detector.ports, detector.items(sent.samples)
    for first in range(0, len(items), size):
        starts = [(start,) for start in sent.starts if first <= start < first + size]
        receiver.push(items[first : first + size], starts)
        output, found = receiver.pull_all()
        outputs.append(output)
        events += found
    receiver.close()
    statuses = [event.status for event in events if event.status]
    assert all(status.pop("training_time") > 0 for status in statuses)
    ports = [np.concatenate(port) for port in zip(*outputs, strict=True)]
    symbols = ports[0].reshape(len(sent.starts), -1)[:, : sent.frame.length].ravel()
    return ports, events, statuses, len(wrong(symbols, sent.symbols))


@pytest.mark.parametrize(
    ("kind", "signal", "options", "policy"),
    [
        (ViterbiNet, {}, {}, {}),
        (ViterbiNet, {"changing": True}, {"tracking": False}, {"tail": 3}),
        (BCJRNet, {"name": "bpsk", "deviation": 0.4}, {}, {"retrain": "degraded"}),
        (BCJRNet, {"changing": True, "frames": 60}, {"threads": 2}, {}),
    ],
)
def test_a_batch_gives_what_its_frames_give_alone(kind, signal, options, policy, monkeypatch):
    sent, batches, run = traffic(**signal), [], kind.decode_run
    monkeypatch.setattr(kind, "decode_run", lambda *given: batches.append(given[1]) or run(*given))
    alone = received(sent, kind(sent.frame.constellation, 3, **options), 200, **policy)
    assert not batches
    together = received(sent, kind(sent.frame.constellation, 3, **options), **policy)
    assert sum(len(batch.channels) for batch in batches) > len(sent.starts) / 2
    np.testing.assert_equal(together, alone)


@pytest.mark.parametrize(
    "signal",
    [
        {"deviation": 0.45},
        {"deviation": 0.45, "changing": True},
        {"name": "bpsk", "deviation": 0.5},
    ],
    ids=str,
)
def test_the_linear_kernel_makes_no_more_errors_than_the_general_fit(signal, monkeypatch):
    sent = traffic(frames=60, **signal)
    detectors = [ViterbiNet(sent.frame.constellation, 3) for _ in range(2)]
    declined = []
    monkeypatch.setattr(detectors[1], "follow_linear", lambda *given: declined.append(given))
    easy, general = (received(sent, detector)[-1] for detector in detectors)
    assert general > 150 and len(declined) == 59
    assert easy < 1.08 * general


@pytest.mark.parametrize(
    ("change", "sign"),
    [
        (lambda x: x + 0.45 * np.roll(x, 6), lambda status: status["filter_taps"] > 1),
        (
            lambda x: x + 0.3 * x.conj(),
            lambda status: status["filter_taps"] > 1 or "wide" in status["detail"],
        ),
        (
            lambda x: x / (1 + abs(x) ** 2) ** 0.5,
            lambda status: not status["detail"].startswith("linear"),
        ),
    ],
    ids=["an echo", "an image", "saturation"],
)
def test_a_residual_that_asks_for_more_gets_it_at_once(change, sign):
    sent = traffic(
        frames=6, deviation=0.03, changing=True, distort=lambda x, n: change(x) if n == 5 else x
    )
    statuses = received(sent, ViterbiNet("qpsk", 3))[2]
    assert [sign(status) for status in statuses[-2:]] == [False, True]


@pytest.mark.parametrize("factor", [0, 1e-25, 1e25, np.nan, np.inf])
def test_a_frame_of_bad_samples_costs_no_other(factor):
    sent = traffic(deviation=0.1)
    sent.samples[sent.starts[9] : sent.starts[10] - 20] *= factor
    with np.errstate(all="ignore"):
        symbols = received(sent, ViterbiNet("qpsk", 3))[0][0].reshape(24, -1)[:, :528]
    assert set(wrong(symbols.ravel(), sent.symbols) // 528) <= {9}


def test_training_in_the_background_does_not_keep_frames_from_the_linear_kernel():
    sent, detector = traffic(changing=True, deviation=0.1), ViterbiNet("qpsk", 3)
    learn, calls = detector.learn, []
    detector.learn = lambda *given, **more: calls.append(1) or learn(*given, **more)
    assert received(sent, detector, background=True)[-1] == 0
    assert len(calls) <= 2  # The first preamble's quick model, and its full one.


def test_what_no_single_preamble_shows_is_found_in_their_sum():
    sent = traffic("bpsk", 20, 0.2, distort=lambda x, _: x - 0.03 * x**3)
    details = [status["detail"] for status in received(sent, ViterbiNet("bpsk", 3))[2]]
    assert details[0].startswith("linear") and not details[-1].startswith("linear")


@pytest.mark.parametrize("name", ["bpsk", "qpsk"])
def test_threads_change_nothing_in_an_endless_payload(name):
    sent, results = link(name, payload=40_000, taps=TAPS[:3], deviation=0.5), []
    for threads in (1, 3):
        detector = BCJRNet(name, 3, threads=threads).fit(sent.samples, sent.frame.preamble)
        results.append(detector.detect_soft(sent.samples[256:]))
    np.testing.assert_equal(*results)
