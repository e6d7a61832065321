"""A link for each form that a model file can take, and what a release decided on it.

`python -m release.stored_models`, run in tests/, has the installed release train and record the
cases that have no files in tests/data yet. It never replaces a file.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from gnuradio.learnrx import frame_format
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector

DATA = Path(__file__).resolve().parents[1] / "data"
PAYLOAD = 2000
ROUNDING = 1e-6  # Some ten steps of float32, relative to the samples' level.

TAPS = np.exp(-0.5 * np.arange(4))
COMPLEX_TAPS = [1, 0.5 + 0.4j, -0.2 + 0.25j]
OFFSET = 0.3 - 0.2j
MATRIX = np.exp(-np.abs(np.arange(4)[:, None] - np.arange(4)))
COMPLEX_MATRIX = np.array([[1, 0.4j], [0.3 - 0.3j, -0.9j], [0.2j, 0.5]])


@dataclass(frozen=True)
class Case:
    """`channel(points, random)` gives the samples, and `kinds` are the detectors that read it."""

    name: str
    kinds: tuple
    constellation: str
    channel: Callable
    pilots: int
    options: dict
    training: dict = field(default_factory=dict)
    version: int = 1

    @property
    def model_path(self):
        return DATA / f"{self.name}_v{self.version}.safetensors"

    @property
    def decisions_path(self):
        return self.model_path.with_suffix(".npz")

    def frame(self):
        """The symbols and the samples of preamble and payload."""
        random = np.random.RandomState(1)  # Unlike a Generator's, its stream never changes.
        points = frame_format(self.constellation, None).constellation.points
        users = [self.options["users"]] if "users" in self.options else []
        symbols = random.randint(len(points), size=(self.pilots + PAYLOAD, *users))
        return symbols, self.channel(points[symbols], random)

    def payload(self):
        return tuple(values[self.pilots :] for values in self.frame())

    def trained(self):
        symbols, samples = self.frame()
        detector = self.kinds[0](self.constellation, **self.options, **self.training)
        return detector.fit(samples, symbols[: self.pilots])

    def loaded(self, kind, tracking=False):
        options = self.options | ({"tracking": False} if tracks(kind) and not tracking else {})
        return kind(self.constellation, **options).load(self.model_path)


def tracks(kind):
    return kind not in (MapDetector, SicDetector)


def is_soft(kind):
    return kind is not ViterbiNet


def noisy(clean, random, deviation):
    noise = random.standard_normal(clean.shape)
    if np.iscomplexobj(clean):
        noise = (noise + 1j * random.standard_normal(clean.shape)) / np.sqrt(2)
    return clean + deviation * noise


def impulsive(clean, random, deviation):
    return noisy(clean, random, np.where(random.rand(*clean.shape) < 0.05, 10, 1) * deviation)


def filtered(points, taps):
    return np.convolve(points, taps)[: len(points)]


def with_carrier(samples, radians_a_symbol):
    return (samples.T * np.exp(1j * (0.7 + radians_a_symbol * np.arange(len(samples))))).T


def isi(points, random, taps=TAPS, deviation=0.5):
    return noisy(filtered(points, taps), random, deviation)


def isi_seven_taps(points, random):
    return isi(points, random, [0.3, 1, 0.6, 0.1, 0.3, 0.3, 0.2], 0.4)


def isi_long(points, random):
    """Late, inverted, with an offset, and longer than the trellis."""
    return 5 - 3 * isi(points, random, [0, 0, 0, 0.3, 1, 0.6, 0.1, 0.3, 0.3, 0.2, -0.4], 0.45)


def isi_impulses(points, random):
    return impulsive(filtered(points, TAPS), random, 0.3)


def isi_poisson(points, random):
    return random.poisson(12 * filtered(points, TAPS) + 1).astype(float)


def isi_carrier(points, random):
    return 0.2 - 0.1j + with_carrier(isi(points, random, COMPLEX_TAPS), 2e-3)


def isi_iq_imbalance(points, random):
    samples = isi(points, random, COMPLEX_TAPS)
    return samples + 0.4j * samples.conj()


def isi_complex_bpsk(points, random):
    return with_carrier(isi(points, random, COMPLEX_TAPS, 0.8), -1e-3)


def isi_two_samples(points, random):
    pulse = [0.3, 0.8, 1, 0.7, 0.5, 0.3, 0.2, 0.1]
    return isi(np.kron(points, [1, 0]), random, pulse, 0.7).reshape(-1, 2)


def isi_flat_impulses(points, random):
    return impulsive(points * (0.6 + 0.8j), random, 0.5)


def mimo(points, random, deviation=0.45):
    return noisy(points @ MATRIX.T, random, deviation)


def mimo_complex(points, random):
    return OFFSET + noisy(points @ COMPLEX_MATRIX.T, random, 0.45)


def mimo_late(points, random):
    return np.roll(mimo_complex(points, random), 3, axis=0)


def isi_echo(points, random):
    return isi(points, random) + 0.4 * np.roll(points, 70)


def isi_wrapped(points, random):
    return (isi(points, random, deviation=0.3) + 1.5) % 3 - 1.5


def isi_transition_noise(points, random):
    noise, edges = 0.45 * random.standard_normal(len(points)), np.diff(points, prepend=0) != 0
    for t in range(1, len(noise)):
        noise[t] += (0.8 if edges[t] else -0.5) * noise[t - 1]
    return filtered(points, [1, 0.8, 0.2]) + noise


def mimo_carrier(points, random):
    return OFFSET + with_carrier(mimo_late(points, random) - OFFSET, 2e-3)


def mimo_saturated(points, random):
    return impulsive(np.tanh(points @ MATRIX.T), random, 0.2)


def mimo_clipped(points, random):
    return np.clip(mimo(points, random, 0.35), -0.6, 0.6)


def mimo_intermodulated(points, random):
    clean = points @ MATRIX.T
    return mimo(points, random, 0.35) + 0.6 * np.roll(clean, 1, axis=1) * np.roll(clean, 2, axis=1)


def isi_antennas(points, random):
    clean = np.column_stack([filtered(points, taps) for taps in COMPLEX_MATRIX])
    return OFFSET + noisy(clean, random, 0.6) + noisy(0 * clean[:, :1], random, 3) * [1, 1j, -1]


def mimo_apart(points, random):
    late = np.c_[points[:, 0], with_carrier(np.roll(points[:, 1], 2), 5e-3)]
    return mimo_complex(late + 0.5j * np.roll(late, 1, axis=0), random)


def mimo_apart_impulses(points, random):
    return impulsive(mimo_apart(points, random), random, 0.2)


def mimo_two_users(points, random):
    return noisy(points @ MATRIX[:2, :2].T, random, 0.5)


ISI, LEARNED, CLASSICAL = (BCJRNet, ViterbiNet), (DeepSIC,), (SicDetector, MapDetector)
REAL, COMPLEX = {"memory": 4}, {"memory": 3, "input_type": "complex"}
FLAT = {"memory": 1, "input_type": "complex", "front_end": False}
FOUR_USERS, TWO_USERS = {"users": 4, "antennas": 4}, {"users": 2, "antennas": 2}
COMPLEX_USERS = {"users": 2, "antennas": 3, "input_type": "complex"}
WITH_MEMORY = COMPLEX_USERS | {"memory": 2}
PARAMETRIC, NETWORK = {"model": "parametric"}, {"model": "network"}
COMPACT, DEEP = (NETWORK | {"architecture": name, "iterations": 2} for name in ("compact", "deep"))

CASES = [
    Case("isi_gaussian", ISI, "bpsk", isi, 500, REAL, PARAMETRIC),
    Case("isi_shortened", ISI, "bpsk", isi_long, 2000, REAL, PARAMETRIC),
    Case("isi_impulses", ISI, "bpsk", isi_impulses, 2000, REAL, PARAMETRIC),
    Case("isi_poisson", ISI, "ook", isi_poisson, 2000, REAL, PARAMETRIC),
    Case("isi_model", ISI, "bpsk", isi_seven_taps, 2000, REAL, NETWORK),
    Case("isi_two_samples", ISI, "bpsk", isi_two_samples, 1000, REAL | {"samples_per_symbol": 2}),
    Case("isi_carrier", ISI, "qpsk", isi_carrier, 2000, COMPLEX, PARAMETRIC),
    Case("isi_widely_linear", ISI, "qpsk", isi_iq_imbalance, 2000, COMPLEX, PARAMETRIC),
    Case("isi_complex_bpsk", ISI, "bpsk", isi_complex_bpsk, 2000, COMPLEX | REAL, PARAMETRIC),
    Case("isi_complex_table", ISI, "bpsk", isi_flat_impulses, 2000, FLAT, NETWORK),
    Case("deepsic_linear", LEARNED, "bpsk", mimo, 500, FOUR_USERS, PARAMETRIC),
    Case("deepsic_late", LEARNED, "qpsk", mimo_late, 500, COMPLEX_USERS, PARAMETRIC),
    Case("deepsic_carrier", LEARNED, "qpsk", mimo_carrier, 2000, COMPLEX_USERS, PARAMETRIC),
    Case("deepsic_curves", LEARNED, "bpsk", mimo_saturated, 2000, FOUR_USERS, PARAMETRIC),
    Case("deepsic_levels", LEARNED, "bpsk", mimo_clipped, 1000, FOUR_USERS),
    Case("deepsic_combined", LEARNED, "bpsk", mimo_intermodulated, 3000, FOUR_USERS),
    Case("deepsic_compact", LEARNED, "bpsk", mimo_two_users, 2000, TWO_USERS, COMPACT),
    Case("deepsic_deep", LEARNED, "bpsk", mimo_two_users, 2000, TWO_USERS, DEEP),
    Case("mimo_linear", CLASSICAL, "bpsk", mimo, 256, FOUR_USERS),
    Case("mimo_linear_complex", CLASSICAL, "qpsk", mimo_complex, 256, COMPLEX_USERS),
    Case("isi_echo", ISI, "bpsk", isi_echo, 2000, REAL, version=2),
    Case("isi_embedding", ISI, "bpsk", isi_wrapped, 2000, REAL, version=2),
    Case("isi_context", ISI, "bpsk", isi_transition_noise, 2000, REAL, version=2),
    Case("isi_module", ISI, "bpsk", isi, 2000, REAL, NETWORK | {"recipe": "paper_fast"}, version=2),
    Case("isi_antennas", ISI, "qpsk", isi_antennas, 1000, COMPLEX | {"antennas": 3}, version=3),
    Case("deepsic_memory", LEARNED, "qpsk", mimo_apart, 500, WITH_MEMORY, PARAMETRIC, version=3),
    Case(
        "deepsic_memory_combined",
        LEARNED,
        "qpsk",
        mimo_apart_impulses,
        4000,
        WITH_MEMORY,
        version=3,
    ),
]


def decisions_of(case, kind):
    """What the tests hold a later release to."""
    sent, samples = case.payload()
    detector, random = case.loaded(kind), np.random.RandomState(2)
    symbols = detector.detect(samples)
    rounded = (noisy(samples, random, ROUNDING * samples.std()) for _ in range(16))
    found = {
        "symbols": symbols,
        "ties": np.any([detector.detect(values) != symbols for values in rounded], axis=0),
    }
    if is_soft(kind):
        found["llrs"] = detector.detect_soft(samples).llrs.astype(np.float16)
    if tracks(kind):
        found["tracked_errors"] = np.sum(case.loaded(kind, tracking=True).detect(samples) != sent)
    return {f"{kind.__name__}.{name}": values for name, values in found.items()}


def record(case):
    if not case.model_path.exists():
        case.trained().save(case.model_path)
    if not case.decisions_path.exists():
        found = [decisions_of(case, kind).items() for kind in case.kinds]
        np.savez_compressed(case.decisions_path, **dict(pair for one in found for pair in one))
        print(f"wrote {case.decisions_path}")


if __name__ == "__main__":
    for each in CASES:
        record(each)
