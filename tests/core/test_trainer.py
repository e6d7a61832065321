"""The training policy where frames, commands and the training thread meet."""

import threading

import numpy as np
import pytest
from gnuradio.learnrx import frame_format
from gnuradio.learnrx.core.isi import ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from links import link, noise, wrong

LONG_TAPS = [0.2, 0.5, 1, 0.6, 0.1, 0.3, 0.3, 0.25, 0.2]


def push(receiver, samples, gaps=()):
    """The decisions and the statuses that these samples bring."""
    receiver.push(receiver.detector.items(samples), gaps=gaps)
    (symbols,), events = receiver.pull_all()
    return symbols, [event.status for event in events if event.status]


def wait_for_training():
    for thread in threading.enumerate():
        if thread.name == "learnrx-training":
            thread.join(60)


def test_a_kept_model_is_not_aligned_to_a_missing_preamble():
    sent = link(frames=2)
    sent.samples[2256:2512] = noise(np.random.default_rng(1), 256, 1)
    symbols, statuses = push(Receiver(sent.frame, ViterbiNet("bpsk"), retrain="once"), sent.samples)
    assert not len(wrong(symbols, sent.symbols))
    assert "does not explain" in statuses[1]["message"]


def test_a_stale_model_reports_its_present_fit():
    first, second = link(), link(taps=[1, -0.8, 0.3, 0.5])
    receiver = Receiver(first.frame, ViterbiNet("bpsk"), retrain="once")
    _, (fresh, stale) = push(receiver, np.r_[first.samples, second.samples])
    assert stale["snr_db"] < 5 < 15 < fresh["snr_db"]
    assert "unreliable" in stale["message"]


def test_a_short_preamble_does_not_replace_a_loaded_model(tmp_path):
    long, short = (link(preamble=n, frames=5, taps=LONG_TAPS, deviation=0.08) for n in (5000, 128))
    ViterbiNet("bpsk").fit(long.samples, long.frame.preamble).save(tmp_path / "model")
    receiver = Receiver(short.frame, ViterbiNet("bpsk"), model_file=tmp_path / "model")
    _, statuses = push(receiver, short.samples)
    assert {(status["action"], status["filter_taps"] > 16) for status in statuses} == {
        ("refined", True)
    }


def test_a_retrain_command_outlives_a_damaged_frame():
    sent = link()
    receiver = Receiver(sent.frame, ViterbiNet("bpsk"), retrain="once")
    push(receiver, sent.samples)
    receiver.trainer.retrain()
    push(receiver, sent.samples, gaps=[3000])
    assert push(receiver, sent.samples)[1][0]["action"] == "trained"


def test_a_gap_in_the_only_payload_leaves_the_model():
    sent = link(endless=True)
    receiver = Receiver(sent.frame, ViterbiNet("bpsk"))
    _, statuses = push(receiver, sent.samples, gaps=[1000])
    assert (statuses[-1]["damaged"], statuses[-1]["model"]) == (True, "parametric")


def test_interrupted_training_starts_again_and_outlives_later_damage():
    sent = link(preamble=1000)
    receiver = Receiver(
        sent.frame, ViterbiNet("bpsk", model="network"), retrain="once", background=True
    )
    push(receiver, sent.samples[:2000])
    receiver.trainer.close()
    push(receiver, np.r_[sent.samples[2000:], sent.samples[:1500]])
    wait_for_training()
    _, statuses = push(receiver, sent.samples[1500:], gaps=[5000])
    assert [(status["action"], status["model"]) for status in statuses] == [
        ("trained", "network"),
        ("discarded", "network"),
    ]


def test_a_model_that_could_not_be_learned_again_is_not_reset(tmp_path):
    sent = link()
    ViterbiNet("bpsk").fit(sent.samples, sent.frame.preamble).save(tmp_path / "model")
    receiver = Receiver(
        frame_format("bpsk", None), ViterbiNet("bpsk"), model_file=tmp_path / "model"
    )
    with pytest.raises(ValueError, match="no preamble"):
        receiver.reset()


def test_a_model_that_holds_goes_on_while_its_successor_trains():
    sent = link(preamble=2000)
    receiver = Receiver(sent.frame, ViterbiNet("bpsk", model="network"), background=True)
    assert push(receiver, sent.samples[:3000])[1][0]["model"] == "parametric"
    wait_for_training()
    push(receiver, sent.samples[3000:])
    receiver.trainer.retrain()
    during = push(receiver, sent.samples[:3000])[1][0]
    wait_for_training()
    after = push(receiver, sent.samples[3000:])[1][0]
    assert [(one["action"], one["model"]) for one in (during, after)] == [
        ("kept", "network"),
        ("trained", "network"),
    ]
