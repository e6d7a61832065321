"""Links for `learnrx detect` to receive, and checks on its output."""

import numpy as np
from gnuradio.learnrx.core.constellation import Constellation

PILOTS, PAYLOAD = 300, 1500
BPSK = "--preamble p.u8 --constellation=-1,1 --output out.u8"
QPSK = "--preamble q.u8 --constellation qpsk --memory 2 --output out.u8"
MIMO = "--preamble u.u8 --constellation qpsk --detector deepsic --output out.u8"
_random = np.random.default_rng(0)
BITS = _random.integers(0, 2, PILOTS + PAYLOAD).astype("u1")
QUADS = _random.integers(0, 4, PILOTS + PAYLOAD).astype("u1")
USERS = _random.integers(0, 4, (PILOTS + PAYLOAD, 2)).astype("u1")


def noisy(signal, deviation, seed=1):
    noise = np.random.default_rng(seed).normal(0, deviation, (2, *signal.shape))
    return signal + noise[0] + 1j * noise[1] if np.iscomplexobj(signal) else signal + noise[0]


def received(points, deviation=0.05, taps=(1, 0.5, 0.2)):
    return noisy(np.convolve(points, taps)[: len(points)], deviation)


REAL = received(2.0 * BITS - 1)
COMPLEX = received(Constellation("qpsk").points[QUADS], taps=(1j, 0.4))
ANTENNAS = noisy(Constellation("qpsk").points[USERS] @ [[1, 0.3j, 0.5], [0.4, 1, -0.6j]], 0.05)


def decisions():
    return np.fromfile("out.u8", "u1")


def assert_decided(sent):
    np.testing.assert_array_equal(decisions(), sent.ravel())


def bursts(gaps, length=400):
    """Frames after these gaps: their payloads, their starts and the points sent."""
    payloads = np.random.default_rng(2).integers(0, 2, (len(gaps), length)).astype("u1")
    frames = [2.0 * np.r_[BITS[:PILOTS], payload] - 1 for payload in payloads]
    points = np.concatenate(
        [np.r_[np.zeros(gap), one] for gap, one in zip(gaps, frames, strict=True)]
    )
    starts = np.cumsum(gaps) + (PILOTS + length) * np.arange(len(gaps))
    return payloads, starts.tolist(), points


def with_preambles(payloads):
    return np.c_[np.tile(BITS[:PILOTS], (len(payloads), 1)), payloads]


def oversampled(points):
    return received(np.c_[points, 0 * points].ravel(), taps=(1, 0.7, 0.3, 0.1)).astype("f4")
