"""A receiver's past never harms it: soon after a change it is as good and as fast as a new one."""

import numpy as np
import pytest
from changing_links import Link, errors_after_change, frames_through, outcome_of
from gnuradio import learnrx
from gnuradio.learnrx.core.isi import ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from links import link as frames_on
from packets import Traffic

TAPS = 0.6 ** np.arange(4)


def frame_of(preamble, payload):
    return learnrx.frame_format("bpsk", learnrx.make_preamble("bpsk", preamble), payload)


def statuses_of(frame, *stretches, **options):
    """Each stretch is a link and a number of frames."""
    rng, receiver = np.random.default_rng(0), Receiver(frame, ViterbiNet("bpsk"), **options)
    for link, count in stretches:
        receiver.push(receiver.detector.items(frames_through(link, frame, count, rng)[1]))
    return [event.status for event in receiver.pull_all()[1] if event.status]


@pytest.mark.parametrize("retrain", ["every_frame", "degraded"])
def test_a_model_that_fits_as_well_as_ever_is_replaced_by_a_better_one(retrain):
    links = tuple(Link(r ** np.arange(4), size, 1.9) for r, size in ((0.6, 0.25), (0.95, 0.067)))
    frame = frame_of(2000, 3000)
    assert (
        statuses_of(frame, (links[0], 15), (links[1], 1), retrain=retrain)[-1]["action"]
        == "trained"
    )
    running, new = errors_after_change(frame, lambda: ViterbiNet("bpsk"), links, 15, 0).sum(axis=1)
    assert 200 < running <= 1.1 * new


@pytest.mark.parametrize("has_sliders", [False, True])
def test_random_changes_leave_it_no_worse_than_a_new_one(has_sliders):
    assert [seed for seed in range(4) if outcome_of(seed, has_sliders).is_worse] == []


def test_a_change_that_keeps_the_noise_power_is_noticed_after_a_long_steady_time():
    steady, impulsive = Link(TAPS, 0.3), Link(TAPS, 0.15, impulses=0.05)
    statuses = statuses_of(frame_of(256, 50), (steady, 100), (impulsive, 3))
    assert statuses[99]["detail"] == "linear means, Gaussian noise" != statuses[-1]["detail"]


@pytest.mark.parametrize("first", [Link(TAPS, 0.2, impulses=0.03), Link(TAPS, 0.2, saturation=0.5)])
def test_it_returns_to_the_linear_model_when_no_more_is_needed(first):
    statuses = statuses_of(frame_of(256, 50), (first, 20), (Link(TAPS, 0.2), 12))
    assert statuses[19]["detail"] != "linear means, Gaussian noise" == statuses[-1]["detail"]


@pytest.mark.parametrize("link", [Link(TAPS, 0.3), Link(TAPS, 0.1, saturation=1.5)], ids=str)
def test_a_steady_link_is_learned_once(link):
    actions = [status["action"] for status in statuses_of(frame_of(256, 50), (link, 80))]
    assert actions == ["trained", *["refined"] * 79]


def test_no_stream_of_a_linear_channel_settles_on_a_slow_model():
    traffic, general = Traffic(64, 200), []
    for seed in range(12):
        samples, detector = traffic.received(300, seed, 0.116)[0], ViterbiNet("qpsk", 3)
        follow, calls = detector.follow, []
        detector.follow = lambda *given, f=follow, c=calls, **more: c.append(1) or f(*given, **more)
        Receiver(traffic.frame, detector).push(samples, [(100 + 366 * n,) for n in range(300)])
        general.append(len(calls))
    assert 0 < max(general) < 10


@pytest.mark.parametrize("tail", [0, 16])
def test_a_pause_ends_the_wait_for_a_late_tap_but_not_for_the_tail_that_was_set(tail):
    sent = frames_on(payload=300, taps=[0, 0, 0, 0, 1, 0.4])
    receiver = Receiver(sent.frame, ViterbiNet("bpsk"), tail=tail)
    receiver.push(sent.samples)
    receiver.flush()
    reports = [event.health for event in receiver.pull_all()[1] if event.kind == "health"]
    assert receiver.waits_for_tail == bool(tail)
    assert ["paused" in report["message"] for report in reports] == ([] if tail else [True])
