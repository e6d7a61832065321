"""Bursts as others transmit them, through the search for frames and a detector with defaults."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.core.errors import TrainingError
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC
from gnuradio.learnrx.core.sync import Synchroniser
from links import noise

ECHOES = [0.8, 0.5j, -0.3]
every_detector = pytest.mark.parametrize("kind", [ViterbiNet, BCJRNet, DeepSIC])


def bursts(
    constellation="qpsk", preamble=None, payload=1000, gap=200, taps=(1,), snr_db=20, real=False
):
    """Six frames with gaps: `clean` and `noise`, at each `time`."""
    rng = np.random.default_rng(0)
    preamble = learnrx.make_preamble(constellation, 256) if preamble is None else preamble
    frame = learnrx.frame_format(constellation, preamble, payload, "start")
    points, payloads = (
        frame.constellation.points,
        rng.integers(frame.constellation.order, size=(6, payload)),
    )
    sent = [np.r_[np.zeros(gap), points[frame.preamble], points[one]] for one in payloads]
    clean = np.convolve(np.concatenate([*sent, np.zeros(gap)]), taps)
    return SimpleNamespace(
        frame=frame,
        payloads=payloads,
        starts=gap + np.arange(6) * len(sent[0]),
        clean=clean,
        noise=noise(rng, len(clean), 10 ** (-snr_db / 20), not real),
        time=np.arange(len(clean)),
    )


def receive(sent, samples, kind=ViterbiNet, **search):
    """The wrong symbols in each payload, and the receiver's events."""
    input_type = "complex" if np.iscomplexobj(samples) else "float"
    synchroniser = Synchroniser(sent.frame, input_type, **search)
    synchroniser.push(samples)
    synchroniser.finish()
    samples, starts = synchroniser.pull_all()
    assert [start.position for start in starts] == list(sent.starts)
    sizes = (1, 1) if kind is DeepSIC else (3,)
    receiver = Receiver(sent.frame, kind(sent.frame.constellation, *sizes, input_type))
    receiver.push(receiver.detector.items(samples), [(start, 0.0) for start in sent.starts])
    (symbols,), events = receiver.pull_all()
    places = sent.starts[:, None] + np.arange(len(sent.frame.preamble), sent.frame.length)
    return np.count_nonzero(symbols.ravel()[places] != sent.payloads, axis=1), events


def errors(sent, samples, kind=ViterbiNet, **search):
    return receive(sent, samples, kind, **search)[0].sum()


@every_detector
def test_phase_noise_is_followed_at_a_high_snr(kind):
    sent = bursts(payload=4000, snr_db=30)
    phase = np.random.default_rng(1).normal(0, 0.015, len(sent.time)).cumsum()
    assert not errors(sent, sent.clean * np.exp(1j * phase) + sent.noise, kind)


@pytest.mark.parametrize(
    ("kind", "taps"), [(ViterbiNet, [1]), (ViterbiNet, ECHOES), (BCJRNet, ECHOES), (DeepSIC, [1])]
)
def test_a_step_of_the_frequency_is_followed(kind, taps):
    sent = bursts(payload=4000, taps=taps, snr_db=18)
    cycles = 5e-4 * np.maximum(sent.time - sent.starts[2] - 1256, 0)
    assert not errors(sent, sent.clean * np.exp(2j * np.pi * cycles) + sent.noise, kind)


@every_detector
def test_an_agc_may_settle_in_the_preamble(kind):
    sent, gain, samples = bursts(gap=1500), 1.0, []
    for sample in sent.clean + sent.noise:  # As `analog.agc_cc(0.01, 1, 1)`.
        samples.append(sample * gain)
        gain += 0.01 * (1 - abs(samples[-1]))
    assert not errors(sent, np.array(samples), kind)


@pytest.mark.parametrize(
    ("kind", "taps"), [(ViterbiNet, [1]), (ViterbiNet, ECHOES), (BCJRNet, ECHOES), (DeepSIC, [1])]
)
@pytest.mark.parametrize(("constellation", "opposite"), [("qpsk", 3), ("16qam", 10)])
def test_a_preamble_of_two_points_serves_a_payload_of_all(kind, taps, constellation, opposite):
    preamble = opposite * learnrx.make_preamble("bpsk", 256)
    sent = bursts(constellation, preamble, 300, taps=taps, snr_db=28)
    assert not errors(sent, sent.clean + sent.noise, kind)


def test_networks_alone_refuse_a_preamble_that_leaves_points_out():
    preamble = 3 * learnrx.make_preamble("bpsk", 256)
    with pytest.raises(TrainingError, match="only 2 of 4 points"):
        DeepSIC("qpsk", 1, 1, model="network").check_preamble(preamble)


@pytest.mark.parametrize(
    ("run", "snr_db", "taps"),
    [
        (b"\xaa" * 32, 30, [1]),
        (b"\xaa" * 128, 30, [1]),
        (b"\xaa" * 128, 16, [1, 0.5]),
        (b"\xaa" * 400, 16, ECHOES),
        (b"\x7e" * 128, 20, [1]),
    ],
    ids=["32 bytes", "128 bytes", "an echo", "400 bytes", "flags"],
)
def test_a_long_run_may_come_before_the_sync_word(run, snr_db, taps):
    preamble = np.unpackbits(np.frombuffer(run + bytes.fromhex("930B51DE"), np.uint8))
    sent = bursts("bpsk", preamble, taps=taps, snr_db=snr_db, real=np.isrealobj(taps))
    samples = sent.clean + sent.noise
    assert not errors(sent, samples)
    first = samples[sent.starts[0] :][: sent.frame.length]
    detector = ViterbiNet("bpsk", 3, "float" if np.isrealobj(taps) else "complex")
    decided = detector.fit(first, preamble).detect(first[len(preamble) :])
    assert np.array_equal(decided, sent.payloads[0])


@every_detector
@pytest.mark.parametrize("constellation", ["qpsk", "ook"])
@pytest.mark.parametrize("cycles", [0.01, -0.002])
def test_dc_beside_a_carrier_offset_does_not_become_a_tone(kind, constellation, cycles):
    sent = bursts(constellation, snr_db=22)
    samples = sent.clean * np.exp(2j * np.pi * cycles * sent.time) + 1 + sent.noise
    assert not errors(sent, samples, kind, max_carrier_offset=0.02)


@pytest.mark.parametrize(("kind", "taps"), [(ViterbiNet, [1]), (BCJRNet, ECHOES), (DeepSIC, [1])])
def test_swapped_i_and_q_are_received(kind, taps):
    sent = bursts(taps=taps)
    samples = sent.clean * np.exp(2j * np.pi * 8e-4 * sent.time) + sent.noise
    assert not errors(sent, samples.imag + 1j * samples.real, kind)
