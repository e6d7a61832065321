"""Short sync words and Zadoff-Chu sequences: how often they are found, and how often noise is."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import learnrx
from gnuradio.filter import firdes
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.sync import Synchroniser
from harness import table
from scipy.signal import upfirdn

SNRS_DB = 5, 8, 11, 15, 30
PAYLOAD, GAP = 200, 100
FINE = 40  # Samples per symbol, of which the nearest is taken.


def bits(word: int, length: int, run: int = 0) -> list[int]:
    return [1, 0] * (run // 2) + [word >> shift & 1 for shift in reversed(range(length))]


ZADOFF_CHU = np.exp(-1j * np.pi * 25 * np.arange(63) * np.arange(1, 64) / 63)
WORDS: dict[str, Any] = {
    "0x2DD4": bits(0x2DD4, 16),
    "0x2DD4 after 32 alternating bits": bits(0x2DD4, 16, 32),
    "0x2DD4 after 64": bits(0x2DD4, 16, 64),
    "0x1ACFFC1D": bits(0x1ACFFC1D, 32),
    "0x1ACFFC1D after 64": bits(0x1ACFFC1D, 32, 64),
    "Zadoff-Chu, 63": ZADOFF_CHU,
}


class Case(NamedTuple):
    word: str
    input_type: str
    rate: float

    def search(self) -> Synchroniser:
        frame = learnrx.frame_format("bpsk", WORDS[self.word], PAYLOAD, "start")
        return Synchroniser(frame, self.input_type, samples_per_symbol=self.rate)

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        values = rng.normal(size=(count, 2))
        return values[:, 0] if self.input_type == "float" else values @ [1, 1j] / 2**0.5

    def starts_in(self, samples: Array) -> Array:
        search = self.search()
        search.push(samples)
        search.finish()
        return np.array([start.position for start in search.pull_all()[1]]) / self.rate

    def found(self, snr_db: float, frames: int) -> float:
        """The share of frames with a tag on the nearest sample, give or take 0.3 symbols."""
        rng, frame = np.random.default_rng(0), self.search().frame
        pulse = np.array(firdes.root_raised_cosine(1, FINE, 1, 0.35, 16 * FINE + 1))
        period = GAP + len(frame.preamble) + PAYLOAD
        starts = GAP + period * np.arange(frames) + rng.random(frames) * (self.rate > 1)
        times = np.arange(0, period * frames + GAP, 1 / self.rate)
        samples = self.noise(rng, len(times)) * self.rate**0.5 * 10 ** (-snr_db / 20)
        for start in starts:
            points = np.r_[frame.preamble_points, rng.choice([-1.0, 1.0], PAYLOAD)]
            points = points * (np.exp(7j * rng.random()) if self.input_type == "complex" else 1)
            first = np.searchsorted(times, start - 8)
            places = np.rint(
                (times[first:][: int((len(points) + 15) * self.rate)] - start + 8) * FINE
            )
            shaped = (
                upfirdn(pulse / pulse.std() / 4, points, FINE)
                if self.rate > 1
                else np.pad(points, 8).repeat(FINE)
            )
            samples[first:][: len(places)] += shaped[places.astype(int)]
        tags = np.r_[self.starts_in(samples), np.inf]
        return float(np.mean(np.abs(tags[:, None] - starts).min(axis=0) < 0.3 + 0.5 / self.rate))

    def false_frames(self, count: int) -> int:
        return len(self.starts_in(self.noise(np.random.default_rng(1), count)))


CASES = [
    Case(word, input_type, rate)
    for word in WORDS
    for input_type, rate in (
        ("float", 1),
        ("float", 1.3),
        ("float", 5),
        ("complex", 1),
        ("complex", 2.5),
    )
    if input_type == "complex" or WORDS[word] is not ZADOFF_CHU
]


def rows(
    cases: list[Case], frames: int = 200, noise: int = 5_000_000
) -> Iterator[Sequence[object]]:
    for case in cases:
        shares = (f"{100 * case.found(snr_db, frames):.0f}" for snr_db in SNRS_DB)
        stated = f"{case.search().false_alarm_rate:.0e}"
        yield *case, *shares, stated, f"{case.false_frames(noise) / noise:.0e}"


if __name__ == "__main__":
    header = ["Word", "Samples", "A symbol", *(f"{snr} dB" for snr in SNRS_DB)]
    table("Frames found, in %", [*header, "False alarms stated", "Measured"], rows(CASES))
