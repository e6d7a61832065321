"""Measure DeepSIC's error rates beside those of its classical peers, on the same samples.

    .venv/bin/python benchmarks/accuracy_mimo.py [--frames 5] [--paper-recipe]

Every frame has its own seed, and each detector trains on that frame's preamble alone, with default
options. It exits with 1 if a target is missed.
"""

import argparse
import itertools
import multiprocessing
import resource
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import Impairments, MimoChannel, exponential_matrix
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.core.frame import make_preamble
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector
from harness import lost_packets
from scipy.spatial import KDTree

RECORDING = Path(__file__).resolve().parents[2] / "shared/recordings/mimo_2x8"
METHODS = ("sequential", "end_to_end")

Maker = Callable[..., Any]
Verdicts = Iterator[bool]


class Link(NamedTuple):
    """The paper's square channel. `after` is what the receiver does to the noisy samples."""

    constellation: str
    size: int
    snr_db: float
    preamble: int
    payload: int
    noise: str = "gaussian"
    impairments: Impairments = Impairments()
    after: Callable[[Array], Array] = np.asarray

    def known(self, kind: Maker) -> Maker:
        matrix, variance = exponential_matrix(self.size, self.size), 10 ** (-self.snr_db / 10)
        return partial(kind, matrix=matrix, noise=self.noise, noise_variance=variance)

    def frame(self, seed: int) -> tuple[Array, Array]:
        points = Constellation(self.constellation).points
        preamble = make_preamble(self.constellation, self.preamble, seed, self.size)
        payload = np.random.default_rng(seed).integers(len(points), size=(self.payload, self.size))
        symbols = np.vstack([preamble, payload])
        channel = MimoChannel(
            exponential_matrix(self.size, self.size), self.noise, self.snr_db, seed,
            input_type="complex" if np.iscomplexobj(points) else "float",
            impairments=self.impairments,
        )  # fmt: skip
        return symbols, self.after(channel.transmit(points[symbols]))


class Optimum:
    """The nearest of all distorted outputs of the true channel, for real Gaussian noise."""

    def __init__(self, impairments: Impairments, constellation: str, users: int, antennas: int):
        points = Constellation(constellation).points
        self._symbols = np.array(list(itertools.product(range(len(points)), repeat=users)))
        means = points[self._symbols] @ exponential_matrix(antennas, users).T
        self._means = KDTree(impairments.distort(means))

    def warm_up(self) -> None:
        pass

    def fit(self, samples: Array, preamble: Array) -> None:
        pass

    def detect(self, samples: Array) -> Array:
        return self._symbols[self._means.query(samples)[1]]


def measure(title: str, link: Link, frames: int, makers: dict[str, Maker]) -> Counter[str]:
    """Print and return each detector's errors."""
    errors: Counter[str] = Counter()
    lost: Counter[str] = Counter()
    seconds = dict.fromkeys(makers, 0.0)
    for seed in range(frames):
        symbols, samples = link.frame(seed)
        for name, make in makers.items():
            detector = make(link.constellation, link.size, link.size)
            detector.warm_up()
            began = time.process_time()
            detector.fit(samples, symbols[: link.preamble])
            seconds[name] += (time.process_time() - began) / frames
            decided = detector.detect(samples[link.preamble :])
            errors[name] += np.count_nonzero(decided != symbols[link.preamble :])
            lost[name] += lost_packets(decided != symbols[link.preamble :])
    print(f"\n{title}, {link.snr_db:g} dB, preamble {link.preamble}")
    for name in makers:
        rate = errors[name] / (frames * link.payload * link.size)
        counts = f"{errors[name]:7} errors {lost[name]:6} packets lost"
        print(f"  {name:28} SER {rate:.2e} {counts} {seconds[name]:8.3f} s to train")
    return errors


def target(name: str, value: float, limit: float) -> bool:
    print(f"  {name}: {value:.3g}, at most {limit:g}: {'met' if value <= limit else 'MISSED'}")
    return value <= limit


def gaussian(frames: int) -> Verdicts:
    for preamble, count, limit in ((5000, frames, 1.6), (200, 4 * frames, 2.0)):
        link = Link("bpsk", 6, 10, preamble, 200_000 * frames // count)
        peers = {"MAP": link.known(MapDetector), "SIC": link.known(SicDetector)}
        learned = {f"DeepSIC, {name}": partial(DeepSIC, training=name) for name in METHODS}
        errors = measure("6x6 Gaussian", link, count, peers | learned)
        for name in learned:
            yield target(f"{name} / MAP", errors[name] / errors["MAP"], limit)


def poisson(frames: int) -> Verdicts:
    link = Link("ook", 4, 26, 5000, 50_000, "poisson")
    makers = {"MAP": link.known(MapDetector), "SIC": link.known(SicDetector), "DeepSIC": DeepSIC}
    errors = measure("4x4 Poisson", link, frames, makers)
    yield target("DeepSIC / MAP", errors["DeepSIC"] / errors["MAP"], 1.25)
    yield target("DeepSIC / SIC", errors["DeepSIC"] / errors["SIC"], 1.0)


def distorted(frames: int) -> Verdicts:
    """Saturation has a target, except where the optimum itself is not that far ahead of SIC."""
    base, saturation = Link("bpsk", 6, 10, 5000, 50_000), Impairments(saturation=1.0)
    saturating = {
        "6x6, tanh, then noise": base._replace(snr_db=14, impairments=saturation),
        "4x4 PAM4, tanh, then noise": Link("pam4", 4, 26, 5000, 20_000, impairments=saturation),
        "6x6, noise, then tanh": base._replace(after=np.tanh),
        "6x6, noise, then clipping": base._replace(after=lambda y: np.clip(y, -0.7, 0.7)),
    }
    others = {
        "6x6, 2-bit quantiser": base._replace(snr_db=14, impairments=Impairments(quantiser_bits=2)),
        "6x6, 5% impulses": base._replace(impairments=Impairments(impulse_rate=0.05)),
        "6x6, 30% square law": base._replace(snr_db=14, impairments=Impairments(square_law=0.3)),
    }
    for (name, link), preamble in itertools.product((saturating | others).items(), (5000, 500)):
        makers: dict[str, Maker] = {"SIC, least squares": SicDetector, "DeepSIC": DeepSIC}
        if link.impairments.saturation or link.impairments.square_law:
            makers["optimum"] = partial(Optimum, link.impairments)
        errors = measure(name, link._replace(preamble=preamble), frames, makers)
        if name in saturating and preamble == 5000:
            ratios = {key: errors[key] / errors["SIC, least squares"] for key in errors}
            met = target("DeepSIC / SIC", ratios["DeepSIC"], 0.5)
            if ratios.get("optimum", 0) > 0.5:
                print(f"  no detector can meet it here: the optimum is at {ratios['optimum']:.3g}")
            else:
                yield met


def fading(frames: int) -> Verdicts:
    link = Link("qpsk", 4, 14, 256, 30_000, impairments=Impairments(fading=0.5, doppler=2e-5))
    makers = {"DeepSIC": DeepSIC, "DeepSIC, online": partial(DeepSIC, online=True)}
    errors = measure("4x4 QPSK, fading", link, frames, makers)
    yield target("online / preamble only", errors["DeepSIC, online"] / errors["DeepSIC"], 0.5)


def calibration() -> Verdicts:
    link = Link("qpsk", 6, 10, 5000, 200_000)
    symbols, samples = link.frame(0)
    detector = DeepSIC("qpsk", 6, 6).fit(samples, symbols[:5000])
    llrs = detector.detect_soft(samples[5000:]).llrs
    observed = np.count_nonzero((llrs > 0) != detector.constellation.bits[symbols[5000:]])
    predicted = np.sum(1 / (1 + np.exp(np.abs(llrs))))
    print(f"\n6x6 QPSK, 10 dB: {observed} bit errors, and the LLRs predict {predicted:.0f}")
    yield target("relative difference", abs(predicted / observed - 1), 0.2)


def large() -> bool:
    """Run it in a process of its own, so that the peak of memory is this case's."""
    link = Link("qpsk", 16, 10, 5000, 20_000)
    measure("16x16 QPSK", link, 1, {"SIC": link.known(SicDetector), "DeepSIC": DeepSIC})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return target("peak memory in GB", peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), 1)


def over_the_air() -> Verdicts:
    if not RECORDING.is_dir():
        print("\nmimo_2x8: skipped, since the recording is not in ../shared/recordings")
        return
    samples = np.fromfile(RECORDING / "rx.c64", np.complex64).reshape(-1, 8)
    symbols = np.fromfile(RECORDING / "tx.u8", np.uint8).reshape(-1, 2)
    print("\nmimo_2x8, preamble 480, mean of the 28 antenna pairs")
    for kind in (SicDetector, MapDetector, DeepSIC):
        rates = []
        for pair in itertools.combinations(range(8), 2):
            detector = kind([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j], 2, 2)
            detector.fit(samples[:, pair], symbols[:480])
            rates.append(np.mean(detector.detect(samples[480:, pair]) != symbols[480:]))
        print(f"  {kind.__name__:28} SER {np.mean(rates):.2e}")
    yield target("DeepSIC", float(np.mean(rates)), 4e-3)


def recipes() -> Verdicts:
    link = Link("bpsk", 6, 10, 5000, 200_000)
    for method in METHODS:
        default = partial(DeepSIC, training=method)
        makers: dict[str, Maker] = {
            "MAP": link.known(MapDetector),
            "networks, paper's recipe": partial(default, model="network", recipe="paper"),
            "networks, fast recipe": partial(default, model="network"),
            "default": default,
        }
        errors = measure(f"6x6 Gaussian, {method}", link, 1, makers)
        yield target("default / paper's", errors["default"] / errors["networks, paper's recipe"], 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=5, help="frames for each emulated case")
    parser.add_argument("--paper-recipe", action="store_true", help="add the slow training recipe")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        verdicts = [pool.submit(large).result()]
    for case in (gaussian, poisson, distorted, fading):
        verdicts += case(arguments.frames)
    verdicts += [*calibration(), *over_the_air(), *(recipes() if arguments.paper_recipe else ())]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
