"""Packet codes, and the turbo equaliser."""

import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.core.channels import MimoChannel
from gnuradio.learnrx.core.coding.packets import Layout
from gnuradio.learnrx.core.coding.receiving import detector_for, receive_packets
from gnuradio.learnrx.core.coding.turbo import Turbo
from gnuradio.learnrx.core.isi import sum_product
from gnuradio.learnrx.core.link.receiver import Receiver
from links import noise

PROAKIS_C = [0.227, 0.46, 0.688, 0.46, 0.227]


def coded_receiver(frame, code):
    detector = detector_for(frame)
    return Receiver(frame, detector, payloads=Turbo(frame, code, detector))


def coded(frames=1, size=250, constellation="bpsk", pilots=256, users=None, known=None, **options):
    """The frame format, the code, the packets and their points."""
    code, rng = learnrx.packet_code(**options), np.random.default_rng(7)
    preamble = learnrx.make_preamble(constellation, pilots, users=users)
    length = code.payload_length(constellation, size) + sum(map(len, (known or {}).values()))
    frame = learnrx.frame_format(constellation, preamble, length, known=known)
    layout, packets = Layout(frame, code), [rng.bytes(size) for _ in range(frames * frame.users)]
    payloads = np.zeros((len(packets), length), int)
    payloads[:, frame.known_positions] = frame.known_symbols.ravel()
    for number, packet in enumerate(packets):
        payloads[number, layout.data_positions] = layout.encode(packet, number % frame.users)
    payloads = (
        payloads.reshape(frames, -1, length).swapaxes(1, 2).reshape(frames, -1, *preamble.shape[1:])
    )
    symbols = np.concatenate([part for payload in payloads for part in (preamble, payload)])
    return frame, code, packets, frame.constellation.points[symbols]


def through(points, snr_db, taps=PROAKIS_C):
    clean = np.convolve(points, taps)[: len(points)]
    deviation = 10 ** (-snr_db / 20)
    return clean + noise(np.random.default_rng(0), len(clean), deviation, np.iscomplexobj(clean))


def valid(packets):
    return [packet.data for packet in packets if packet.is_valid]


@pytest.mark.parametrize("polys", [(7, -5), (109, 79, 87)])
def test_the_decoder_is_the_sum_product_algorithm(polys):
    code = learnrx.packet_code(max(polys).bit_length(), polys, "streaming").convolutional
    llrs = np.random.default_rng(0).normal(0, 2, (60, len(polys))).astype(np.float32)
    weights = sum_product(llrs @ code.labels[:, :-1].T, code.trellis)
    plain = np.log(weights @ code.labels) - np.log(weights @ (1 - code.labels))
    data, extrinsic = code.decode(llrs.ravel())
    np.testing.assert_allclose(np.c_[extrinsic.reshape(60, -1) + llrs, data], plain, atol=2e-3)


@pytest.mark.parametrize("mode", ["terminated", "tailbiting", "truncated"])
def test_the_ends_of_a_block_are_used(mode):
    code = learnrx.packet_code(mode=mode, start_state=37).convolutional
    bits = np.random.default_rng(0).integers(2, size=80)
    llrs = 4 * (2.0 * code.encode(bits) - 1)
    llrs[:8] = 0
    if mode == "terminated":
        llrs[-8:] = 0
    assert np.all(code.decode(llrs)[0] * (2 * bits - 1) > (3 if mode == "truncated" else 6))


def test_a_seed_and_the_scrambler_never_change():
    frame, code, *_ = coded(size=1, crc=None)
    layout = Layout(frame, code)
    assert np.packbits(layout.flips[:24]).tobytes().hex() == "ff480e"
    assert layout.sources[0][:6].tolist() == [9, 3, 16, 26, 15, 17]


def test_iterations_receive_at_6_db_what_one_pass_loses():
    frame, code, packets, points = coded(frames=4)
    samples = through(points, 5.9)
    found = receive_packets(frame, code, samples)
    assert valid(found) == packets and max(packet.iterations for packet in found) <= 6
    once = receive_packets(frame, code, samples, iterations=1)
    assert not valid(once) and all("CRC fails" in packet.message for packet in once)


def test_the_payload_makes_up_for_a_short_preamble():
    frame, code, packets, points = coded(frames=4, pilots=32)
    frames = np.split(through(points, 6.5), 4)
    learned, unlearned = (
        [receive_packets(frame, code, one, learn_from_payload=learns)[0] for one in frames]
        for learns in (True, False)
    )
    assert valid(learned) == packets and len(valid(unlearned)) <= 2


def test_a_shortening_filter_does_not_stop_the_iterations():
    frame, code, packets, points = coded(pilots=1000)
    samples = through(np.kron(points, [1, 0]), 6, np.kron(PROAKIS_C, [0.5**0.5] * 2))
    assert valid(receive_packets(frame, code, samples, samples_per_symbol=2)) == packets


def test_without_a_crc_it_stops_when_nothing_changes_and_says_what_to_expect():
    frame, code, packets, points = coded(crc=None)
    (good,), (bad,) = (receive_packets(frame, code, through(points, snr)) for snr in (12, 2))
    assert (good.data, good.iterations, good.is_valid) == (packets[0], 2, True)
    assert good.bit_errors < 1e-3 and bad.bit_errors > 100 and not bad.is_valid


@pytest.mark.parametrize(
    "options",
    [
        {"constellation": "qpsk", "puncture": "110110", "crc": "crc16"},
        {"mode": "tailbiting", "variable_length": True, "interleaver": None, "scramble": False},
        {"known": {100: [0, 1, 1, 0] * 5}, "k": 3, "polys": (7, 5)},
    ],
)
def test_options_in_combination(options):
    frame, code, packets, points = coded(frames=2, size=41, **options)
    assert valid(receive_packets(frame, code, through(points, 12, [1, -0.6, 0.3]))) == packets


def test_two_users_on_one_antenna_are_separated_by_their_codes():
    frame, code, packets, points = coded(frames=2, size=100, constellation="qpsk", users=2)
    taps, apart = [[[0.9, 0.4j], [0.5, -0.8]]], {"delays": [0, 2], "carrier_offsets": [1e-3, 0]}
    samples = MimoChannel(taps, snr_db=10, **apart).transmit(points)
    assert valid(receive_packets(frame, code, samples, memory=2)) == packets
    assert len(valid(receive_packets(frame, code, samples, iterations=1, memory=2))) <= 1


def test_every_frame_gives_a_packet_even_if_it_is_noise_or_cut():
    frame, code, packets, points = coded(frames=3, size=40)
    samples = through(points * (np.arange(len(points)) >= frame.length), 15)[:-60]
    samples[frame.length + 400 : frame.length + 440] = np.nan
    lost, *found = receive_packets(frame, code, samples)
    assert not lost.is_valid and "does not resemble" in lost.message
    assert valid(found) == packets[1:]


@pytest.mark.parametrize(("snr_db", "steers"), [(6, False), (20, True)])
def test_a_poor_first_pass_does_not_steer_the_clock(snr_db, steers):
    frame, code, _, points = coded()
    receiver = coded_receiver(frame, code)
    receiver.push(through(points, snr_db)[:2000])
    count, decided = receiver._current.decoder.decisions()
    assert count > 1000 and bool(len(decided)) == steers


@pytest.mark.parametrize("kept", [150, 300])
def test_a_frame_that_the_next_one_cuts_says_so(kept):
    frame, code, packets, points = coded(frames=2, size=40)
    frame = learnrx.frame_format("bpsk", frame.preamble, frame.payload_length, "start")
    receiver = coded_receiver(frame, code)
    samples = through(np.r_[points[:kept], points[frame.length :], np.zeros(50)], 20)
    receiver.push(samples, [(0, 0.0), (kept, 0.0)])
    cut, whole = (packet for event in receiver.pull_all()[1] for packet in event.packets)
    assert "the next frame began in it" in cut.message and valid([cut, whole]) == packets[1:]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 10}, "k must"),
        ({"polys": (171, 133)}, "decimal"),
        ({"polys": (109,)}, "polys must be 2"),
        ({"mode": "zero"}, "mode"),
        ({"puncture": "10"}, "no redundancy"),
        ({"puncture": 1101}, "pattern"),
        ({"crc": "md5"}, "crc"),
        ({"interleaver": [0, 0, 1]}, "just once"),
        ({"interleaver": [1, 0]}, "2 entries"),
    ],
)
def test_a_bad_code_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        coded(**options)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (("bpsk", [0, 1], None), "payload_length"),
        (("bpsk", [0, 1], 60), "needs 92"),
        (("qpsk", [0, 1], 10**9), "at most"),
        (([-1, 0, 1], [0, 1], 500), "2, 4, 8"),
    ],
)
def test_a_frame_that_cannot_be_coded_is_refused(frame, words):
    with pytest.raises(ValueError, match=words):
        learnrx.packet_code().packet_bytes(learnrx.frame_format(*frame))
