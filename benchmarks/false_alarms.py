"""Count the frames that preamble_sync finds in streams that hold none.

    .venv/bin/python benchmarks/false_alarms.py [--samples 1e8] [--rate 1e-9] [--preamble 256]

It exits with 1 if a count is more than its stated rate can explain.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import Impairments, IsiChannel, MimoChannel, exponential_taps
from gnuradio.learnrx.core.sync import Synchroniser
from scipy import stats

BATCH = 1 << 16
MULTIPATH = [0.8, 0.5j, -0.3 + 0.15j]

Source = Callable[[], Array]


class Case(NamedTuple):
    name: str
    constellation: str
    source: Source


def cases() -> list[Case]:
    rng = np.random.default_rng(0)

    def noise(input_type: str, kind: str = "gaussian", impulse_rate: float = 0.0) -> Source:
        impairments = Impairments(impulse_rate=impulse_rate)
        channel = IsiChannel([1], kind, input_type=input_type, impairments=impairments)
        return lambda: channel.transmit(np.zeros(BATCH, np.float32))

    def data(constellation: str) -> Source:
        points = learnrx.frame_format(constellation, None).constellation.points
        return lambda: points[rng.integers(0, len(points), BATCH)]

    def through(channel: IsiChannel | MimoChannel, source: Source) -> Source:
        return lambda: channel.transmit(source())

    def low_pass(input_type: str) -> Source:
        channel = IsiChannel(exponential_taps(0.1, 32), snr_db=40, seed=1, input_type=input_type)
        return through(channel, noise(input_type))

    tone = np.exp(2j * np.pi * np.arange(BATCH) * 1234 / BATCH)
    isi = exponential_taps(0.3)
    spread = MimoChannel([[1], [1j], [-0.5], [0.7]], snr_db=20, seed=1)
    return [
        Case("white noise, real", "bpsk", noise("float")),
        Case("white noise, complex", "qpsk", noise("complex")),
        Case("low-pass noise, real", "bpsk", low_pass("float")),
        Case("low-pass noise, complex", "qpsk", low_pass("complex")),
        Case(
            "a tone 20 dB above noise", "qpsk", through(IsiChannel([1j], snr_db=20), lambda: tone)
        ),
        Case("impulsive noise", "bpsk", noise("float", impulse_rate=0.05)),
        Case("dark counts", "ook", noise("float", "poisson")),
        Case("BPSK data, ISI", "bpsk", through(IsiChannel(isi, snr_db=20), data("bpsk"))),
        Case("BPSK data, complex", "bpsk", through(IsiChannel([1j], snr_db=20), data("bpsk"))),
        Case("QPSK data, ISI", "qpsk", through(IsiChannel(MULTIPATH, snr_db=20), data("qpsk"))),
        Case("OOK data, Poisson", "ook", through(IsiChannel(isi, "poisson", 26), data("ook"))),
        Case("QPSK data, 4 antennas", "qpsk", through(spread, data("qpsk"))),
    ]


def count(case: Case, preamble: int, batches: int, rate: float) -> tuple[int, float]:
    """False frames, and the CPU seconds that the search took."""
    symbols = learnrx.make_preamble(case.constellation, preamble)
    example = case.source().reshape(BATCH, -1)
    synchroniser = Synchroniser(
        learnrx.frame_format(case.constellation, symbols, start_tag="frame_start"),
        "complex" if np.iscomplexobj(example) else "float",
        antennas=example.shape[1],
        false_alarm_rate=rate,
    )
    synchroniser.warm_up()
    found, seconds = 0, 0.0
    for _ in range(batches):
        samples = case.source()
        began = time.process_time()
        synchroniser.push(samples)
        found += len(synchroniser.pull_all()[1])
        seconds += time.process_time() - began
    return found, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=float, default=1e8, help="for each case")
    parser.add_argument("--rate", type=float, default=1e-9, help="the stated false-alarm rate")
    parser.add_argument("--preamble", type=int, default=256, help="its length")
    options = parser.parse_args()
    batches = int(np.ceil(options.samples / BATCH))
    samples = batches * BATCH
    print(f"{samples:,} samples a case; the stated rate allows {samples * options.rate:.3g} frames")
    print(f"{'Case':28}{'False frames':>14}{'M samples/s':>14}")
    worst = 0
    for case in cases():
        found, seconds = count(case, options.preamble, batches, options.rate)
        print(f"{case.name:28}{found:14}{samples / seconds / 1e6:14.0f}", flush=True)
        worst = max(worst, found)
    return int(worst > stats.poisson.ppf(0.999, samples * options.rate))


if __name__ == "__main__":
    sys.exit(main())
