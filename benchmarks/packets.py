"""Speed on short packets, from samples to payload, beside GNU Radio's own burst receiver."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gnuradio import digital, learnrx
from gnuradio.learnrx.cli.demo.links import run_chain
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.frame import FrameFormat
from harness import Bench, lost_packets, medians, table

TAPS = np.array([1, 0.5j, 0.3])
MATRIX = np.array([[1, 0.4j], [0.3, 1]])
DEVIATION, GAP, BURSTS = 0.1, 100, 400


class Traffic(NamedTuple):
    """QPSK bursts, each with a phase of its own."""

    preamble: int
    payload: int
    is_changing: bool = False  # Whether each tap has one too.
    users: int | None = None

    def __str__(self) -> str:
        kind = "new phases on all taps" if self.is_changing else "the same taps"
        return f"{self.preamble} + {self.payload}, {kind}"

    @property
    def frame(self) -> FrameFormat:
        pilots = learnrx.make_preamble("qpsk", self.preamble, users=self.users)
        return learnrx.frame_format("qpsk", pilots, self.payload, "frame_start")

    def received(
        self, bursts: int = BURSTS, seed: int = 0, deviation: float = DEVIATION
    ) -> tuple[Array, Array]:
        """The samples, and the payloads in them."""
        rng, frame, pieces = np.random.default_rng(seed), self.frame, []
        payloads = rng.integers(4, size=(bursts, self.payload, *frame.preamble.shape[1:]))
        for payload in payloads:
            points = frame.constellation.points[np.r_[frame.preamble, payload]]
            channel = MATRIX if self.users else TAPS
            phases = rng.random(channel.shape if self.is_changing else ())
            channel = channel * np.exp(2j * np.pi * phases)
            points = np.r_[np.zeros((GAP, *points.shape[1:])), points]
            pieces.append(points @ channel if self.users else np.convolve(points, channel))
        clean = np.concatenate(pieces)
        noise = rng.normal(0, deviation, (*clean.shape, 2)) @ [1, 1j]
        return (clean + noise).astype(np.complex64), np.concatenate(payloads)


CASES = Traffic(128, 1000), Traffic(128, 1000, is_changing=True), Traffic(64, 200)


def ours(traffic: Traffic, name: str = "viterbinet") -> list[Any]:
    frame = traffic.frame
    if name == "demodulator":
        return [learnrx.demodulator("qpsk", 1, "complex")]
    return [
        learnrx.preamble_sync(frame, "complex", antennas=frame.users),
        getattr(learnrx, name)(frame, traffic.users or len(TAPS), "complex"),
        learnrx.payload_extractor(frame),
    ]


def stock(traffic: Traffic) -> list[Any]:
    frame = traffic.frame
    slicer = digital.constellation_calcdist(frame.constellation.points.tolist(), [], 4, 1)
    pilots = frame.preamble_points.tolist()
    algorithm = digital.adaptive_algorithm_lms(slicer, 0.01).base()
    return [
        digital.corr_est_cc(pilots, 1, 1, 0.5, digital.THRESHOLD_ABSOLUTE),
        digital.decision_feedback_equalizer(7, 3, 1, algorithm, True, pilots, "corr_est"),
        digital.constellation_decoder_cb(slicer.base()),
    ]


def row(traffic: Traffic, name: str) -> Sequence[object]:
    (samples, sent), alone = traffic.received(), traffic._replace(users=None)
    chain = ours(traffic, name)
    errors = ""
    if name != "demodulator":
        wrong = run_chain(samples, *chain) != sent
        errors = f"{wrong.sum()}, {lost_packets(wrong, traffic.payload)}"
    chain = ours(traffic, name)
    for block in chain:
        block.logger.set_level("error")
    benches = Bench(samples, *chain), Bench(alone.received()[0], *stock(alone))
    rate, peer = medians(*(bench.warmed_up(0.5).rate for bench in benches))
    return f"`{name}`", traffic, rate / 1e6, peer / 1e6, rate / peer, errors


def steadiness(streams: int = 12, bursts: int = 2000, snr_db: float = 17) -> Sequence[object]:
    """The seconds that new blocks take for streams that differ only in their seed."""
    deviation = np.linalg.norm(TAPS) * 10 ** (-snr_db / 20) / 2**0.5
    traffic = CASES[2]
    received = [traffic.received(bursts, seed, deviation)[0] for seed in range(streams)]

    def seconds_for(samples: Array) -> float:
        return len(samples) / Bench(samples, *ours(traffic)).rate()

    seconds = medians(*(partial(seconds_for, samples) for samples in received))
    return traffic, np.median(seconds), max(seconds), max(seconds) / np.median(seconds)


def rows() -> Iterator[Sequence[object]]:
    for traffic in CASES:
        yield row(traffic, "viterbinet")
    for traffic in CASES:
        yield row(traffic._replace(users=2), "deepsic")
    for traffic in CASES[:2]:
        yield row(traffic, "demodulator")


if __name__ == "__main__":
    header = [
        "Receiver",
        "Traffic",
        "Ours",
        "Stock",
        "Ratio",
        f"Errors and lost packets in {BURSTS} bursts",
    ]
    table("Million samples per second, on packets", header, rows())
    table("Seconds for 12 streams", ["Traffic", "Median", "Slowest", "Ratio"], [steadiness()])
