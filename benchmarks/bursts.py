"""Bursts of unknown length, with and without learning from their payloads."""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from gnuradio import filter, learnrx
from gnuradio.learnrx.cli.demo.links import run_chain
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.frame import FrameFormat
from harness import table
from scipy.signal import fftconvolve

BURSTS, STREAMS, RATE, SNR_DB, CARRIER = 40, 12, 2, 13.5, 0.002
TEXT = np.frombuffer(b"The quick brown fox jumps over the lazy dog. Temperature 21.5 C\r\n", "u1")


class Traffic(NamedTuple):
    """QPSK with 32 pilots and root-raised-cosine pulses. Each burst has a phase of its own."""

    contents: str = "random"  # Or "text", or "zeros" for a header of 16 symbols and then zeros.
    between: float = 0.0  # The power of further noise between the bursts, relative to theirs.

    def __str__(self) -> str:
        noise = f"noise at {10 * np.log10(self.between):.0f} dB" if self.between else "silence"
        return f"{self.contents.capitalize()}, with {noise} between"

    @property
    def frame(self) -> FrameFormat:
        return learnrx.frame_format("qpsk", learnrx.make_preamble("qpsk", 32), None, "start")

    def payload(self, rng: np.random.Generator) -> Array:
        symbols = rng.integers(4, size=rng.integers(60, 900), dtype=np.uint8)
        if self.contents == "text":
            bits = np.unpackbits(np.roll(TEXT, rng.integers(len(TEXT)))).reshape(-1, 2)
            symbols[16:] = np.resize(2 * bits[:, 0] + bits[:, 1], len(symbols) - 16)
        elif self.contents == "zeros":
            symbols[16:] = 0
        return symbols

    def received(self, seed: int, bursts: int = BURSTS) -> tuple[list[Array], Array]:
        """The payloads, and the samples."""
        rng, frame, pieces = np.random.default_rng(seed), self.frame, []

        def noise(count: int, power: float) -> Array:
            return rng.normal(0, (power / 2) ** 0.5, (count, 2)) @ [1, 1j]

        payloads = [self.payload(rng) for _ in range(bursts)]
        for payload in payloads:
            points = frame.constellation.points[np.r_[frame.preamble, payload]]
            gap = noise(rng.integers(200, 1500), self.between)
            pieces += [gap, points * np.exp(2j * np.pi * rng.random())]
        points = np.concatenate([*pieces, noise(3000, self.between)])
        pulse = np.array(filter.firdes.root_raised_cosine(RATE, RATE, 1, 0.35, 16 * RATE + 1))
        samples = fftconvolve(np.kron(points, np.eye(RATE)[0]), pulse, "same")
        samples *= np.exp(2j * np.pi * CARRIER / RATE * np.arange(len(samples)))
        return payloads, samples + noise(len(samples), RATE * 10 ** (-SNR_DB / 10))


def lost_bursts(traffic: Traffic, seed: int, bursts: int = BURSTS) -> list[int]:
    """With the default options, and with `learn_from_payload=False`."""
    (payloads, samples), frame, lost = traffic.received(seed, bursts), traffic.frame, []
    for options in ({}, {"learn_from_payload": False}):
        chain = [
            learnrx.preamble_sync(
                frame, "complex", samples_per_symbol=RATE, max_carrier_offset=0.005
            ),
            learnrx.viterbinet(frame, input_type="complex", samples_per_symbol=RATE, **options),
            learnrx.payload_extractor(frame),
        ]
        output = run_chain(samples.astype(np.complex64), *chain).astype(np.uint8).tobytes()
        lost.append(sum(payload.tobytes() not in output for payload in payloads))
    return lost


def rows(first: int) -> Iterator[Sequence[object]]:
    for traffic in (
        Traffic(),
        Traffic("text"),
        Traffic("zeros"),
        Traffic(between=1),
        Traffic(between=4),
    ):
        lost = np.array([lost_bursts(traffic, seed) for seed in range(first, first + STREAMS)])
        yield traffic, *(f"{one.sum()} ({np.median(one):g}, {one.max()})" for one in lost.T)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first stream's seed")
    title = f"Bursts lost of {STREAMS * BURSTS}, with the median and the worst stream"
    table(title, ["Traffic", "Default", "From the pilots alone"], rows(parser.parse_args().first))
