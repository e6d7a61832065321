"""Links drawn at random, with all that a radio adds: our receiver beside a tuned stock chain."""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from gnuradio import analog, learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.core.frame import FrameFormat
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC
from gnuradio.learnrx.core.sync import Synchroniser
from harness import table
from stock_chain import fewest_errors, through

FRAMES, LINKS = 4, 400
MEMORIES = {"bpsk": 3, "qpsk": 3, "pam4": 3, "8psk": 3, "16qam": 2}
PREAMBLES = ("random 256", "random 128", "random 64", "two points", "repeated", "0xAA")


class Link(NamedTuple):
    """What is drawn. An impairment of 0 is absent, and levels are relative to the signal."""

    constellation: str
    preamble: str
    payload: int
    gap: int
    snr_db: float
    taps: Array
    phase_noise: float  # Radians per symbol, as a random walk.
    carrier_offset: float  # Cycles per symbol.
    ramp: float  # By how much the carrier offset changes within a frame.
    tone: float
    tone_frequency: float
    imbalance: complex  # The image's amplitude.
    dc: complex
    agc: float  # The rate of `analog.agc_cc`.

    def __str__(self) -> str:
        sizes = [f"{key} {abs(value):.2g}" for key, value in self._asdict().items()
                 if key in self._fields[6:] and key != "tone_frequency" and value]  # fmt: skip
        taps = " ".join(f"{abs(tap):.2f}" for tap in self.taps)
        link = f"{self.constellation}, {self.preamble} + {self.payload}, {self.snr_db:.0f} dB"
        return ", ".join([link, f"taps {taps}", *sizes])


class Received(NamedTuple):
    frame: FrameFormat
    payloads: Array
    samples: Array
    starts: Array
    offsets: Array  # The true carrier offset at each start.


def draw(rng: np.random.Generator) -> Link:
    def sometimes(share: float, low: float, high: float) -> float:
        return float((rng.random() < share) * low * (high / low) ** rng.random())

    def turned(size: float) -> complex:
        return complex(size * np.exp(2j * np.pi * rng.random()))

    taps = np.r_[1, np.zeros(3, complex)]
    for delay in rng.choice([1, 2, 3], rng.choice([0, 0, 1, 2]), replace=False):
        taps[delay] = turned(rng.uniform(0.1, 0.7) / delay**0.5)
    return Link(
        constellation=str(rng.choice(list(MEMORIES))),
        preamble=str(rng.choice(PREAMBLES)),
        payload=int(rng.choice([500, 1000, 4000])),
        gap=int(rng.choice([0, 200, 1500])),
        snr_db=rng.uniform(10, 40),
        taps=np.trim_zeros(taps) / np.linalg.norm(taps),
        phase_noise=sometimes(0.5, 1e-3, 0.02),
        carrier_offset=sometimes(0.7, 1e-4, 0.01) * rng.choice([-1, 1]),
        ramp=sometimes(0.3, 1e-5, 1e-3) * rng.choice([-1, 1]),
        tone=sometimes(0.3, 0.05, 5),
        tone_frequency=rng.uniform(-0.5, 0.5),
        imbalance=turned(sometimes(0.3, 0.01, 0.1)),
        dc=turned(sometimes(0.3, 0.05, 2)),
        agc=sometimes(0.3, 1e-4, 0.01),
    )


def preamble_of(link: Link) -> Array:
    points = Constellation(link.constellation).points
    outer = np.abs(points).argmax()
    pair = np.array([outer, np.abs(points + points[outer]).argmin()])
    if link.preamble == "two points":
        return pair[learnrx.make_preamble("bpsk", 256)]
    if link.preamble == "0xAA":
        return pair[np.unpackbits(np.frombuffer(b"\xaa" * 16 + bytes.fromhex("930B51DE"), "u1"))]
    if link.preamble == "repeated":
        return np.tile(learnrx.make_preamble(link.constellation, 64), 3)
    return learnrx.make_preamble(link.constellation, int(link.preamble.split()[1]))


def transmit(link: Link, rng: np.random.Generator) -> Received:
    frame = learnrx.frame_format(link.constellation, preamble_of(link), link.payload, "start")
    points, length = frame.constellation.points, len(frame.preamble) + link.payload
    payloads = rng.integers(len(points), size=(FRAMES, link.payload))
    bursts = [np.r_[points[frame.preamble], points[one], np.zeros(link.gap)] for one in payloads]
    clean = np.convolve(np.concatenate([np.zeros(300), *bursts, np.zeros(300)]), link.taps)
    time, starts = np.arange(len(clean)), 300 + np.arange(FRAMES) * (length + link.gap)
    offsets = link.carrier_offset + link.ramp * time / length
    phase = rng.uniform(0, 7) + rng.normal(2 * np.pi * offsets, link.phase_noise).cumsum()
    noise = rng.normal(0, 10 ** (-link.snr_db / 20) / 2**0.5, (len(time), 2)) @ [1, 1j]
    tone = link.tone * np.exp(2j * np.pi * link.tone_frequency * time)
    samples = clean * np.exp(1j * phase) + tone + noise
    samples = samples + link.imbalance * samples.conj() + link.dc
    if link.agc:
        samples = through(samples, analog.agc_cc(link.agc, 1, 1))
    return Received(frame, payloads, samples.astype(np.complex64), starts, offsets[starts])


def detector_for(link: Link, seed: int) -> Any:
    """Each of the three in turn, with default options. DeepSIC takes no echoes."""
    kinds = (ViterbiNet, BCJRNet, DeepSIC)[: 2 + (len(link.taps) == 1)]
    kind = kinds[seed % len(kinds)]
    sizes = (1, 1) if kind is DeepSIC else (MEMORIES[link.constellation],)
    return kind(link.constellation, *sizes, "complex")


def receive(received: Received, detector: Any) -> tuple[Array, list[dict[str, Any] | None]]:
    """Each payload's errors, and its health. A frame that was not found has none."""
    frame, wide = received.frame, np.abs(received.offsets).max() > 1e-3
    search = Synchroniser(frame, "complex", **{"max_carrier_offset": 0.02} if wide else {})
    search.push(received.samples)
    search.finish()
    samples, starts = search.pull_all()
    receiver = Receiver(frame, detector)
    receiver.push(detector.items(samples), [start.tag for start in starts])
    receiver.finish()
    (symbols,), events = receiver.pull_all()
    places = received.starts[:, None] + len(frame.preamble) + np.arange(received.payloads.shape[1])
    reports = [event for event in events if event.kind == "health"]
    health = [
        next((event.health for event in reports if abs(event.position - end) < 64), None)
        for end in places[:, -1]
    ]
    return np.count_nonzero(symbols.ravel()[places] != received.payloads, axis=1), health


class Outcome(NamedTuple):
    seed: int
    link: Link
    errors: Array  # Ours, for each payload.
    health: list[dict[str, Any] | None]
    stock: Array

    @property
    def is_worse(self) -> bool:
        return bool(self.errors.sum() > 2 * self.stock.sum() + 10)

    def payloads(self) -> Iterator[tuple[float, bool]]:
        """The error rate of each payload that came out, and whether it warned."""
        for errors, health in zip(self.errors, self.health, strict=True):
            if health is not None:
                yield errors / self.link.payload, bool(health["message"])


def outcome_of(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    received = transmit(link := draw(rng), rng)
    ours = receive(received, detector_for(link, seed))
    return Outcome(seed, link, *ours, fewest_errors(*received))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first link's seed")
    first = parser.parse_args().first
    outcomes = [outcome_of(seed) for seed in range(first, first + LINKS)]
    ours, stock = np.array([(one.errors, one.stock) for one in outcomes]).swapaxes(0, 1)
    header = ["Receiver", "Links without errors", "Errors", f"Packets lost of {LINKS * FRAMES}"]
    table(
        "Random links",
        [*header, "Links with over twice the other's plus 10"],
        [
            (name, np.sum(~errors.any(axis=1)), errors.sum(), np.count_nonzero(errors),
             np.sum(errors.sum(axis=1) > 2 * other.sum(axis=1) + 10))
            for name, errors, other in (("Ours", ours, stock), ("Stock", stock, ours))
        ],
    )  # fmt: skip
    worse = [
        (one.seed, one.link, one.errors.sum(), one.stock.sum()) for one in outcomes if one.is_worse
    ]
    table("Where ours is worse", ["Seed", "Link", "Errors", "Stock chain's"], worse)
    rates, warned = np.array([payload for one in outcomes for payload in one.payloads()]).T
    classes = {"Up to 1%": rates <= 0.01, "Between": (rates > 0.01) & (rates <= 0.1)}
    rows = [(name, kind.sum(), int(warned[kind].sum()))
            for name, kind in (classes | {"Over 10%": rates > 0.1}).items()]  # fmt: skip
    table("Health", ["Wrong symbols", "Payloads", "Warned"], rows)


if __name__ == "__main__":
    main()
