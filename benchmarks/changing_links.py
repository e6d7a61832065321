"""A running receiver after its link has changed, beside a new receiver on the same frames."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.frame import FrameFormat
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link.receiver import Receiver
from harness import table

PAIRS = 200
SETTLING, JUDGED = 3, 6  # Frames after the change that are not counted, and those that are.
MEMORIES = {"bpsk": 4, "pam4": 3, "qpsk": 3, "16qam": 2}
LEAST_SNRS_DB = {"bpsk": 8, "pam4": 16, "qpsk": 10, "16qam": 18}
FRAMES = (64, 500), (128, 1000), (256, 2000), (2000, 3000)  # Preamble and payload.


class Link(NamedTuple):
    """An impairment of 0 is absent."""

    taps: Array
    deviation: float  # Of the noise.
    saturation: float = 0.0  # The d of tanh(d·|x|) / d.
    impulses: float = 0.0  # The share of samples with 8 times the noise.
    image: float = 0.0
    dc: float = 0.0

    def __str__(self) -> str:
        sizes = [
            f"{key} {getattr(self, key):.2g}" for key in self._fields[1:] if getattr(self, key)
        ]
        return ", ".join(["taps " + " ".join(f"{abs(tap):.2f}" for tap in self.taps), *sizes])

    def transmit(self, points: Array, rng: np.random.Generator) -> Array:
        clean = np.convolve(points, self.taps)[: len(points)]
        if self.saturation:
            clean = clean * np.tanh(drive := self.saturation * abs(clean) + 1e-9) / drive
        noise = rng.standard_normal(len(clean))
        if np.iscomplexobj(clean):
            noise = (noise + 1j * rng.standard_normal(len(clean))) / 2**0.5
        noise *= self.deviation * np.where(rng.random(len(clean)) < self.impulses, 8, 1)
        return clean + self.image * clean.conj() + self.dc + noise


def draw_pair(rng: np.random.Generator, constellation: str) -> tuple[Link, Link]:
    """In half of the pairs all of the link changes, and in the others only some of it."""
    is_complex, memory = "q" in constellation, MEMORIES[constellation]

    def sometimes(low: float, high: float) -> float:
        return float(rng.uniform(low, high) * (rng.random() < 0.3))

    def draw() -> Link:
        taps = rng.uniform(0.1, 0.95) ** np.arange(memory + 4 * (rng.random() < 0.25))
        if rng.random() < 0.5:
            taps = taps * rng.choice([-1, 1], len(taps))
        if is_complex:
            taps = taps * np.exp(2j * np.pi * rng.random(len(taps)))
        snr_db = LEAST_SNRS_DB[constellation] + rng.uniform(0, 14)
        distortions = sometimes(0.2, 0.6 if constellation == "16qam" else 2)
        others = sometimes(0.01, 0.05), sometimes(0.05, 0.2) * is_complex, sometimes(0.1, 1)
        return Link(taps / np.linalg.norm(taps), 10 ** (-snr_db / 20), distortions, *others)

    first, second = draw(), draw()
    if rng.random() < 0.5:
        second = Link(*(pair[rng.integers(2)] for pair in zip(first, second, strict=True)))
    return first, second


def draw_sliders(rng: np.random.Generator) -> tuple[Link, Link]:
    """Two settings of a lab demo's sliders, behind one amplifier. A model may seem to fit both."""
    saturation = rng.uniform(1, 2.5)
    first, second = (
        Link(rng.uniform(0.3, 1) ** np.arange(4), 0.05 * 6 ** rng.random(), saturation)
        for _ in range(2)
    )
    return first, second


def frames_through(
    link: Link, frame: FrameFormat, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The symbols of that many frames, a row each, and their samples."""
    payloads = rng.integers(frame.constellation.order, size=(count, frame.payload_length))
    symbols = np.hstack([np.tile(frame.preamble, (count, 1)), payloads])
    return symbols, link.transmit(frame.constellation.points[symbols.ravel()], rng)


def errors_after_change(
    frame: FrameFormat, make: Callable[[], Any], links: tuple[Link, Link], before: int, seed: int
) -> Array:
    """The errors in each judged frame: a row for the running receiver, and one for a new one."""
    rng = np.random.default_rng([seed, 1])
    earlier = frames_through(links[0], frame, before, rng)[1]
    symbols, later = frames_through(links[1], frame, SETTLING + JUDGED, rng)
    errors = []
    for samples in (np.r_[earlier, later], later):
        receiver = Receiver(frame, make())
        receiver.push(receiver.detector.items(samples))
        receiver.finish()
        decided = receiver.pull_all()[0][0].reshape(-1, frame.length)
        errors.append(np.count_nonzero(decided[-JUDGED:] != symbols[-JUDGED:], axis=1))
    return np.array(errors)


class Outcome(NamedTuple):
    seed: int
    description: str
    errors: Array  # As `errors_after_change` gives them.

    @property
    def is_worse(self) -> bool:
        running, new = self.errors.sum(axis=1)
        return bool(running > 1.5 * new + 20)


def outcome_of(seed: int, has_sliders: bool) -> Outcome:
    rng = np.random.default_rng(seed)
    name, (preamble, payload) = str(rng.choice(list(MEMORIES))), FRAMES[rng.integers(len(FRAMES))]
    name = "bpsk" if has_sliders else name
    frame = learnrx.frame_format(name, learnrx.make_preamble(name, preamble), payload)
    links = draw_sliders(rng) if has_sliders else draw_pair(rng, name)
    before, kind = rng.integers(1, 25), (ViterbiNet, BCJRNet)[seed % 2]
    errors = errors_after_change(frame, lambda: kind(name, MEMORIES[name]), links, before, seed)
    return Outcome(seed, f"{name}, {frame}. {before} of {links[0]}; then {links[1]}", errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first pair's seed")
    first = parser.parse_args().first
    for title, has_sliders in (("Any two links", False), ("Two settings of the sliders", True)):
        report(title, [outcome_of(seed, has_sliders) for seed in range(first, first + PAIRS)])


def report(title: str, outcomes: list[Outcome]) -> None:
    errors = np.array([one.errors for one in outcomes])
    totals = errors.sum(axis=2)
    rows = [
        (name, totals[:, own].sum(), np.count_nonzero(errors[:, own]),
         np.sum(totals[:, own] > 1.5 * totals[:, 1 - own] + 20))
        for own, name in enumerate(("Running", "New"))
    ]  # fmt: skip
    header = ["Receiver", "Errors", f"Packets lost of {PAIRS * JUDGED}"]
    table(title, [*header, "Pairs with over 1.5 times the other's plus 20"], rows)
    worse = [
        (one.seed, one.description, *one.errors.sum(axis=1)) for one in outcomes if one.is_worse
    ]
    table("Where the running one is worse", ["Seed", "Links", "Running", "New"], worse)


if __name__ == "__main__":
    main()
