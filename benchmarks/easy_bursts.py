"""The demodulator on strong bursts with ordinary contents, none of which it should lose."""

import argparse
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.demodulation import Demodulator
from harness import table
from traffic import CONTENTS, Burst, Outcome, Stream, bits_of, outcomes

RATES = {"fsk": 5, "bpsk": 8, "qpsk": 8}
STREAMS, BURSTS = 20, 20
Random = np.random.Generator


def _random(rng: Random, count: int = 800) -> Array:
    return bits_of("random", count, rng)


def _fsk(bits: Array) -> Burst:
    return Burst("fsk", bits, between=2)


def _flags(rng: Random) -> Array:
    return np.r_[np.arange(8 * rng.integers(100, 300)) % 8 == 7, _random(rng)]


CASES: dict[str, Callable[[Random], Burst]] = {
    "FSK, 1000 alternating bits and then data": lambda rng: _fsk(
        np.r_[np.arange(1000) % 2, _random(rng)]
    ),
    "FSK, idle flags and then data": lambda rng: _fsk(_flags(rng)),
    "BPSK, idle flags and then data": lambda rng: Burst("bpsk", _flags(rng), carrier=0.01),
    "FSK, 7% ones": lambda rng: _fsk(rng.random(3000) < 0.07),
    "FSK, frames that are mostly zeros": lambda rng: _fsk(bits_of("zeros", 2048, rng)),
    "FSK, 24 alternating bits and 64 more": lambda rng: _fsk(
        np.r_[np.arange(24) % 2, _random(rng, 64)]
    ),
    "BPSK at 15 dB, 150 Hz/s at 1200 baud": lambda rng: Burst(
        "bpsk", _random(rng, 3000), 15, -0.1, 150 / 1200**2
    ),
    "QPSK, a step of 0.005 cycles per symbol": lambda rng: Burst(
        "qpsk", _random(rng, 4000), step=0.005
    ),
    "QPSK, 0.135 cycles per symbol off": lambda rng: Burst(
        "qpsk", _random(rng, 2000), carrier=0.135
    ),
    "BPSK, a whole symbol rate off": lambda rng: Burst(
        "bpsk", _random(rng), carrier=rng.choice([-1, 1])
    ),
    "BPSK, a tone 20 dB above it at 0.9": lambda rng: Burst("bpsk", _random(rng, 1500)),
}


def with_tone(stream: Stream, snr_db: float, frequency: float) -> Stream:
    """A tone of that power, measured as a burst's is, at a frequency in cycles per symbol."""
    time = np.arange(len(stream.samples)) / stream.rate
    tone = 10 ** (snr_db / 20) / stream.rate**0.5 * np.exp(2j * np.pi * frequency * time)
    tone = tone if np.iscomplexobj(stream.samples) else 2 * tone.real
    return stream._replace(samples=(stream.samples + tone).astype(stream.samples.dtype))


def case_stream(name: str, seed: int, count: int = 12) -> Stream:
    rng = np.random.default_rng(seed)
    bursts = [CASES[name](rng)._replace(gap=rng.integers(300, 1500)) for _ in range(count)]
    stream = Stream.of(bursts, RATES[bursts[0].signal], rng)
    return with_tone(stream, bursts[0].snr_db + 20, 0.9) if "tone" in name else stream


def random_stream(seed: int, count: int = BURSTS) -> Stream:
    """One signal. Its bursts differ in all else, and a third of them follow another transmitter."""
    rng, bursts = np.random.default_rng(seed), []
    signal = list(RATES)[seed % len(RATES)]

    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    def draw(contents: str) -> Burst:
        bits = bits_of(contents, round(between(64, 4000)), rng, 1 + (signal == "qpsk"))
        # Without transitions, no receiver can follow a clock that is far off.
        clock = between(1e-6, 1e-4 if contents in ("zeros", "one level") else 5e-3)
        carrier = rng.uniform(0, 0.3) if signal == "fsk" else between(1e-4, 1)
        return Burst(
            signal, bits, rng.uniform(18, 38), carrier * rng.choice([-1, 1]),
            clock=clock * rng.choice([-1, 1]), gap=round(between(16, 3000)),
        )  # fmt: skip

    for _ in range(count):
        if (kind := rng.integers(3)) == 2:
            bursts.append(draw("random")._replace(is_wanted=False))
        burst = draw(str(rng.choice(CONTENTS)))
        louder_than = burst.snr_db - min(one.snr_db for one in [burst, *bursts[-1:]])
        noise = rng.uniform(0.5, 2) * 10 ** (-louder_than / 20)  # Up to twice the weaker neighbour.
        bursts.append(burst._replace(between=noise * (kind == 1)))
    return Stream.of(bursts, RATES[signal], rng)


def received(stream: Stream) -> list[Outcome]:
    return outcomes(stream, *Demodulator(*stream.options).demodulate(stream.samples))


def summary(streams: Sequence[Stream]) -> Sequence[object]:
    results = np.array([received(stream) for stream in streams])
    lost = np.count_nonzero(results[..., 0], axis=1)
    counts = results[..., 0].size, lost.sum(), f"{np.median(lost):g}, {lost.max()}"
    return *counts, results[..., 1].sum(), results[..., 2].sum()


def rows(first: int) -> Iterator[Sequence[object]]:
    for name in CASES:
        yield name, *summary([case_stream(name, seed) for seed in range(first, first + 5)])
    yield "Random bursts", *summary([random_stream(seed) for seed in range(first, first + STREAMS)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first stream's seed")
    header = ["Traffic", "Bursts", "Lost", "Median and worst stream", "Misleading status", "Locked"]
    table("Bursts with any wrong symbol", header, rows(parser.parse_args().first))
