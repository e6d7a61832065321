"""`detect` with several antennas into one trellis, with users apart, and with coded packets."""

from pathlib import Path

import numpy as np
import pytest
from detect_links import BITS, MIMO, PILOTS, QUADS, USERS, assert_decided, noisy, received
from gnuradio.learnrx import frame_format, packet_code
from gnuradio.learnrx.core.channels import MimoChannel
from gnuradio.learnrx.core.coding.packets import Layout
from gnuradio.learnrx.core.constellation import Constellation

QPSK = Constellation("qpsk").points
ONE_USER = "--preamble q.u8 --constellation qpsk --memory 3 --output out.u8"
CODED = "coded.f32 --preamble p.u8 --constellation bpsk --packets out.bin"
PACKETS = [np.random.default_rng(seed).bytes(30) for seed in range(4)]


def frames_of(constellation, preamble, code):
    """With `PACKETS` in them, for each user in turn."""
    frame = frame_format(constellation, preamble, code.payload_length(constellation, 30))
    payloads = [Layout(frame, code).encode(one, n % frame.users) for n, one in enumerate(PACKETS)]
    payloads = np.reshape(payloads, (-1, frame.users, frame.payload_length)).swapaxes(1, 2)
    symbols = [np.r_[preamble, one.reshape(-1, *preamble.shape[1:])] for one in payloads]
    return frame.constellation.points[np.concatenate(symbols)]


def test_antennas_go_into_one_trellis_and_into_its_saved_model(learnrx):
    columns = [np.convolve(QPSK[QUADS], taps)[:-1] for taps in ([1, 0.5j], [0.3j, 1], [0.5, -0.5])]
    samples = noisy(np.transpose(columns), 0.05).astype("c8")
    samples.tofile("three.c64")
    np.save("three.npy", samples)
    for given in ("three.c64 --antennas 3", "three.npy --antennas 3 --channels 0,2 --llrs x.f32"):
        learnrx(f"detect {given} {ONE_USER}")
        assert_decided(QUADS[PILOTS:])
    learnrx(f"train three.c64 --antennas 3 {ONE_USER.replace('out.u8', 'model')}")
    learnrx("detect three.c64 --model-file model --preamble q.u8 --output out.u8")
    assert_decided(QUADS[PILOTS:])


def test_deepsic_takes_a_memory_and_reports_each_user(learnrx):
    taps = np.array([[1, 0.3j], [0.4, 1], [0.5j, -0.5]])[..., None] * [1, 0.4j]
    channel = MimoChannel(taps, snr_db=25, delays=[0, 2], carrier_offsets=[1e-3, -1e-3])
    np.save("apart.npy", channel.transmit(QPSK[np.r_[USERS, USERS[:8]]]))
    report = learnrx(f"detect apart.npy {MIMO} --users 2 --memory 2")
    assert report["model"]["user_delays"] == [0, 2]
    np.testing.assert_array_equal(np.fromfile("out.u8", "u1")[:3000], USERS[PILOTS:].ravel())


def test_packets_are_written_and_a_lost_one_is_told(learnrx):
    points = frames_of("bpsk", BITS[:PILOTS], packet_code(3, (7, 5), puncture="1101", crc="crc16"))
    points[-300:] *= -1
    received(points, 0.4).astype("f4").tofile("coded.f32")
    code = "--code k=3 polys=7,5 puncture=1101 crc=crc16"
    report = learnrx(f"detect {CODED} --packet-bytes 30 {code}")
    assert Path("out.bin").read_bytes() == b"".join(PACKETS[:3])
    assert report["packets"]["failures"] == [{"frame": 3, "user": 0}]
    assert any("1 of 4 packets are left out: the CRC" in one for one in report["warnings"])


def test_each_user_gets_a_file(learnrx):
    points = frames_of("qpsk", USERS[:PILOTS], packet_code())
    np.save("two.npy", MimoChannel([[1, 0.5j], [0.4, 1]], snr_db=8).transmit(points))
    link = "two.npy --preamble u.u8 --constellation qpsk --users 2"
    learnrx(f"detect {link} --code --packet-bytes 30 --packets out.bin")
    for user in range(2):
        assert Path(f"out.{user}.bin").read_bytes() == b"".join(PACKETS[user::2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "give --code"),
        ("--code", "--packet-bytes or --payload-length"),
        ("--code K7 --packet-bytes 30", "NAME=VALUE"),
        ("--code rate=2 --packet-bytes 30", "a NAME of --code"),
        ("--code --payload-length 20", "no room for a packet"),
        ("--code --packet-bytes 30 --detector viterbinet", "no soft outputs"),
        ("--code --packet-bytes 30 --packets p.u8", "is an input too"),
    ],
)
def test_refusals(refusal, options, words):
    assert words in refusal(f"detect {CODED.replace('coded', 'rx')} {options}")
