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
from random_links import outcome_of

ECHOES = [0.8, 0.5j, -0.3]
every_detector = pytest.mark.parametrize("kind", [ViterbiNet, BCJRNet, DeepSIC])
with_and_without_echoes = pytest.mark.parametrize(
    ("kind", "taps"), [(ViterbiNet, [1]), (ViterbiNet, ECHOES), (BCJRNet, ECHOES), (DeepSIC, [1])]
)


def bursts(
    constellation="qpsk", preamble=None, payload=1000, gap=200, taps=(1,), snr_db=20, real=False
):
    """Six frames with gaps: `clean` and `noise`, at each `time`."""
    rng = np.random.default_rng(0)
    preamble = learnrx.make_preamble(constellation, 256) if preamble is None else preamble
    frame = learnrx.frame_format(constellation, preamble, payload, "start")
    points = frame.constellation.points
    payloads = rng.integers(frame.constellation.order, size=(6, payload))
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
    receiver.push(receiver.detector.items(samples), [start.tag for start in starts])
    (symbols,), events = receiver.pull_all()
    places = sent.starts[:, None] + np.arange(len(sent.frame.preamble), sent.frame.length)
    return np.count_nonzero(symbols.ravel()[places] != sent.payloads, axis=1), events


def errors(sent, samples, kind=ViterbiNet, **search):
    return receive(sent, samples, kind, **search)[0].sum()


@with_and_without_echoes
def test_phase_noise_is_followed_at_a_high_snr(kind, taps):
    sent = bursts(payload=4000, snr_db=30, taps=taps)
    phase = np.random.default_rng(1).normal(0, 0.015, len(sent.time)).cumsum()
    assert not errors(sent, sent.clean * np.exp(1j * phase) + sent.noise, kind)


@with_and_without_echoes
def test_a_step_of_the_frequency_is_followed(kind, taps):
    sent = bursts(payload=4000, taps=taps, snr_db=18)
    cycles = 5e-4 * np.maximum(sent.time - sent.starts[2] - 1256, 0)
    assert not errors(sent, sent.clean * np.exp(2j * np.pi * cycles) + sent.noise, kind)


@with_and_without_echoes
def test_a_ramp_of_the_frequency_is_followed(kind, taps):
    sent = bursts(payload=4000, taps=taps, snr_db=18)
    cycles = 2e-7 * (sent.time - len(sent.time) / 2) ** 2
    assert not errors(
        sent, sent.clean * np.exp(2j * np.pi * cycles) + sent.noise, kind, max_carrier_offset=0.01
    )


@with_and_without_echoes
def test_an_agc_may_settle_in_the_preamble(kind, taps):
    sent, gain, samples = bursts(gap=1500, taps=taps), 1.0, []
    for sample in sent.clean + sent.noise:  # As `analog.agc_cc(0.01, 1, 1)`.
        samples.append(sample * gain)
        gain += 0.01 * (1 - abs(samples[-1]))
    assert not errors(sent, np.array(samples), kind)


@with_and_without_echoes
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


@with_and_without_echoes
@pytest.mark.parametrize("tones", [{0.11: 3}, {-0.3: 10}, {0.2: 2, -0.41: 1.5}], ids=str)
def test_tones_stronger_than_the_signal_cost_nothing(kind, taps, tones):
    sent = bursts(taps=taps)
    added = sum(size * np.exp(2j * np.pi * cycles * sent.time) for cycles, size in tones.items())
    turned = sent.clean * np.exp(2j * np.pi * 7e-4 * sent.time)
    assert not errors(sent, turned + added + sent.noise, kind)


def test_hum_on_real_samples_is_cancelled():
    sent = bursts("bpsk", taps=[1, 0.5], real=True)
    assert not errors(sent, sent.clean + 4 * np.cos(0.3 * sent.time) + sent.noise)


def test_a_payload_of_one_symbol_is_no_tone():
    sent = bursts()
    points = sent.frame.constellation.points
    for start in sent.starts + 256:
        sent.clean[start : start + 1000], sent.payloads[:] = points[0], 0
    assert not errors(sent, sent.clean * np.exp(2j * np.pi * 9e-4 * sent.time) + sent.noise)


def test_the_search_under_a_tone_does_not_depend_on_how_the_stream_is_cut():
    sent = bursts()
    samples, found = sent.clean + 5 * np.exp(1j * sent.time) + sent.noise, []
    for size in (77, len(samples)):
        search = Synchroniser(sent.frame, "complex")
        for start in range(0, len(samples), size):
            search.push(samples[start : start + size])
        found.append([start.tag for start in search.pull_all()[1]])
    assert found[0] == found[1] and len(found[0]) == 6


def test_a_far_echo_is_learned_from_a_sync_word():
    preamble = 10 * np.unpackbits(np.frombuffer(b"\xaa" * 16 + bytes.fromhex("930B51DE"), np.uint8))
    sent = bursts("16qam", preamble, 300, taps=[1, 0, 0, 0.35j], snr_db=30)
    assert not errors(sent, sent.clean + sent.noise)


def test_a_receivers_image_is_followed_as_the_phase_wanders():
    sent = bursts("16qam", payload=2000, snr_db=32)
    turned = sent.clean * np.exp(
        1j * np.random.default_rng(1).normal(0, 0.01, len(sent.time)).cumsum()
    )
    assert not errors(sent, turned + 0.12j * turned.conj() + sent.noise, DeepSIC)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_link_is_no_worse_than_on_the_stock_chain(seed):
    outcome = outcome_of(seed)
    assert not outcome.is_worse, str(outcome.link)
    assert all(warned for rate, warned in outcome.payloads() if rate > 0.1)
