"""Errors on channels with memory, as multiples of the true-channel optimum on the same samples.

Each figure sums over the paper's 20 values of γ, with a fresh preamble, noise and fit for each.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import exponential_taps
from gnuradio.learnrx.core.isi import (
    BCJRNet,
    Trellis,
    ViterbiNet,
    bcjr,
    known_channel,
    least_squares_channel,
    viterbi,
)
from gnuradio.learnrx.core.likelihoods.gaussian import Gaussian
from gnuradio.learnrx.core.likelihoods.poisson import Poisson
from harness import lost_packets, table
from scipy.special import log_ndtr, ndtr

GAMMAS, PAYLOAD, TRELLIS = np.arange(1, 21) / 10, 50_000, Trellis(2, 4)

# Takes the noiseless samples and branch means; gives the samples and their true log-likelihoods.
Distortion = Callable[[Array, Array, np.random.Generator], tuple[Array, Array]]


def gaussian(samples: Array, means: Array, deviation: float = 1.0) -> Array:
    return Gaussian(means, np.full(len(means), deviation**2)).log_likelihoods(samples)


def curve_then_noise(curve: Callable[[Array], Array]) -> Distortion:
    def distort(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        samples = curve(clean) + rng.standard_normal(len(clean))
        return samples, gaussian(samples, curve(means))

    return distort


def poisson(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    samples = rng.poisson(clean + 1)
    return samples, Poisson(means + 1).log_likelihoods(samples)


def impulsive(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    samples = clean + rng.standard_normal(len(clean)) * np.where(
        rng.random(len(clean)) < 0.05, 10, 1
    )
    return samples, Gaussian(means, np.ones(len(means)), 1, 0.05, 100).log_likelihoods(samples)


def laplace(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    samples = clean + rng.laplace(0, 0.5**0.5, len(clean))
    return samples, -np.abs(samples[:, None] - means) * 2**0.5


def student(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    samples = clean + rng.standard_t(2, len(clean))
    return samples, -1.5 * np.log(2 + (samples[:, None] - means) ** 2)


def interferer(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    samples = clean + rng.standard_normal(len(clean)) + rng.choice([-3, 3], len(clean))
    return samples, np.logaddexp(gaussian(samples, means - 3), gaussian(samples, means + 3))


def clipping(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    samples = np.clip(clean + rng.standard_normal(len(clean)), -3, 3)
    at_rail = log_ndtr(np.sign(samples)[:, None] * means - 3)
    return samples, np.where(np.abs(samples[:, None]) == 3, at_rail, gaussian(samples, means))


def two_bits(clean: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    edges = np.array([-np.inf, -3, 0, 3, np.inf])
    samples = np.searchsorted(edges, clean + rng.standard_normal(len(clean))) - 1
    return samples, np.log(np.diff(ndtr(edges[:, None] - means), axis=0) + 1e-300)[samples]


class Case(NamedTuple):
    name: str
    constellation: str
    snr_db: float
    distort: Distortion
    preambles: Sequence[int]


AWGN = Case("AWGN", "bpsk", 8, curve_then_noise(np.positive), (64, 200, 5000))
POISSON = Case("Poisson", "ook", 26, poisson, (64, 200, 5000))
CASES = [
    AWGN,
    POISSON,
    Case("5% impulses of 10×", "bpsk", 12, impulsive, (500, 5000)),
    Case(
        "Saturation, 5·tanh(x/5)",
        "bpsk",
        16,
        curve_then_noise(lambda x: 5 * np.tanh(x / 5)),
        (500, 5000),
    ),
    Case("Square law, x²/4", "ook", 12, curve_then_noise(lambda x: x**2 / 4), (500, 5000)),
    Case("Laplace noise", "bpsk", 8, laplace, (500, 5000)),
    Case("Student's t noise, 2 degrees", "bpsk", 12, student, (500, 5000)),
    Case("A binary interferer", "bpsk", 14, interferer, (500, 5000)),
    Case("Clipping after the noise", "bpsk", 8, clipping, (500, 5000)),
    Case("A 2-bit quantiser", "bpsk", 8, two_bits, (500, 5000)),
]


def measure(case: Case, length: int, model: str) -> Sequence[object]:
    totals, lost = np.zeros(5), np.zeros(5)
    for seed, gamma in enumerate(np.tile(GAMMAS, 1 if length > 1000 else 3)):
        rng = np.random.default_rng([seed, length, 1])
        preamble = learnrx.make_preamble(case.constellation, length, seed)
        symbols = np.r_[preamble, rng.integers(2, size=PAYLOAD if length > 1000 else PAYLOAD // 3)]
        means = known_channel(
            case.constellation, 10 ** (case.snr_db / 20) * exponential_taps(gamma)
        ).means
        samples, truth = case.distort(
            means[TRELLIS.branches_of(np.r_[0, 0, 0, symbols])], means, rng
        )
        classical = least_squares_channel(case.constellation, 4, samples, preamble)
        decisions = [
            viterbi(truth, TRELLIS)[length:],
            bcjr(truth, TRELLIS).argmax(axis=1)[length:],
            viterbi(classical.log_likelihoods(samples), TRELLIS)[length:],
        ]
        for algorithm in (ViterbiNet, BCJRNet):
            detector = algorithm(case.constellation, model=model).fit(samples, preamble)
            decisions.append(detector.detect(samples[length:]))
        totals += [np.mean(decided != symbols[length:]) for decided in decisions]
        lost += [lost_packets(decided != symbols[length:]) for decided in decisions]
    optimal, optimal_soft, least_squares, learned, learned_soft = totals / (seed + 1)
    ratios = (
        learned / optimal,
        learned_soft / optimal_soft,
        least_squares / optimal,
        lost[3] / lost[0],
    )
    return (
        f"{case.name}, {case.snr_db} dB",
        length,
        f"`{model}`",
        f"{optimal:.1e}",
        *(f"{r:.2f}" for r in ratios),
    )


def rows() -> Iterator[Sequence[object]]:
    for case in CASES:
        yield from (measure(case, length, "auto") for length in case.preambles)
        if case in (AWGN, POISSON):
            yield measure(case, 5000, "network")


def main() -> None:
    header = [
        "Channel",
        "Preamble",
        "Model",
        "Optimal SER",
        "ViterbiNet",
        "BCJRNet",
        "Least squares",
        "Packets that ViterbiNet loses",
    ]
    table("Multiples of the optimum", header, rows())


if __name__ == "__main__":
    main()
