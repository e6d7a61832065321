"""A link for each form that a model file can take, and what a release decided on it.

`python -m release.stored_models COMMIT`, run in tests/, has the installed release write its models,
its decisions and a sweep's journal to the new folder tests/data/VERSION+COMMIT.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import safetensors
from gnuradio.learnrx import frame_format, packet_code
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector, SicDetector
from gnuradio.learnrx.experiments import Scenario, Sweep
from scipy.signal import resample_poly

from release import release_name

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
    model_path: Path | None = None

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
        symbols, samples = self.frame()
        return symbols[self.pilots :], samples[self.pilots * len(samples) // len(symbols) :]

    def trained(self):
        symbols, samples = self.frame()
        if rate := self.training.get("samples_per_symbol"):  # The model serves at other rates too.
            samples = resample_poly(samples.ravel(), rate, self.options["samples_per_symbol"])
        detector = self.kinds[0](self.constellation, **self.options | self.training)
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


def isi_reordered(points, random):
    """The transmitter has swapped two of the points."""
    return isi(np.where(points.real > 0, points.conj(), points), random, COMPLEX_TAPS, 0.35)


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


def isi_two_by_two(points, random):
    """Two antennas, each with two samples per symbol."""
    return np.column_stack([isi_two_samples(gain * points, random).ravel() for gain in (0.8, -0.6)])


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
TWO_SAMPLES, FIVE_SAMPLES = REAL | {"samples_per_symbol": 2}, {"samples_per_symbol": 5}
WITH_MEMORY = COMPLEX_USERS | {"memory": 2}
PARAMETRIC, NETWORK = {"model": "parametric"}, {"model": "network"}
COMPACT, DEEP = (NETWORK | {"architecture": name, "iterations": 2} for name in ("compact", "deep"))

FORMS = [
    Case("isi_gaussian", ISI, "bpsk", isi, 500, REAL, PARAMETRIC),
    Case("isi_shortened", ISI, "bpsk", isi_long, 2000, REAL, PARAMETRIC),
    Case("isi_impulses", ISI, "bpsk", isi_impulses, 2000, REAL, PARAMETRIC),
    Case("isi_poisson", ISI, "ook", isi_poisson, 2000, REAL, PARAMETRIC),
    Case("isi_model", ISI, "bpsk", isi_seven_taps, 2000, REAL, NETWORK),
    Case("isi_two_samples", ISI, "bpsk", isi_two_samples, 1000, TWO_SAMPLES),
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
    Case("isi_echo", ISI, "bpsk", isi_echo, 2000, REAL),
    Case("isi_embedding", ISI, "bpsk", isi_wrapped, 2000, REAL),
    Case("isi_context", ISI, "bpsk", isi_transition_noise, 2000, REAL),
    Case("isi_module", ISI, "bpsk", isi, 2000, REAL, NETWORK | {"recipe": "paper_fast"}),
    Case("isi_antennas", ISI, "qpsk", isi_antennas, 1000, COMPLEX | {"antennas": 3}),
    Case("deepsic_memory", LEARNED, "qpsk", mimo_apart, 500, WITH_MEMORY, PARAMETRIC),
    Case("deepsic_memory_combined", LEARNED, "qpsk", mimo_apart_impulses, 4000, WITH_MEMORY),
    Case("isi_resampled", ISI, "bpsk", isi_two_samples, 1000, TWO_SAMPLES, FIVE_SAMPLES),
    Case("isi_reordered", ISI, "qpsk", isi_reordered, 1000, COMPLEX, PARAMETRIC),
    Case("isi_two_by_two", ISI, "bpsk", isi_two_by_two, 1000, TWO_SAMPLES | {"antennas": 2}),
]
BY_NAME = {form.name: form for form in FORMS}
# These now give the arrays of "isi_embedding", in files that are several times as large.
NO_LONGER_RECORDED = {"isi_model", "isi_complex_table"}

FAMILIES = sorted(DATA.rglob("isi_family_v*.safetensors"))  # From γ = 0.2, 0.4, ... 1.6 at 8 dB.
CASES = [
    replace(BY_NAME[path.stem.rpartition("_v")[0]], model_path=path)
    for path in sorted(DATA.rglob("*.safetensors"))
    if path not in FAMILIES
]

# It has all the settings that version 2 of the journal adds.
SWEEP = Sweep(
    Scenario(
        "mimo_awgn",
        [[[1, 0.5], [0.3, 1]]],
        payload_length=400,
        delays=[0, 1],
        carrier_offsets=[0, 1e-3],
        code=packet_code(puncture="1101"),
    ),
    ["turbo:iterations=1,memory=2"],
    [-1, 1],
    [100],
    symbols=1000,
)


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


def trained_family():
    random, pairs = np.random.RandomState(3), []
    for gamma in 0.2 * np.arange(1, 9):
        symbols = random.randint(2, size=1000)
        pairs.append((isi(2.0 * symbols - 1, random, np.exp(-gamma * np.arange(4)), 0.4), symbols))
    detector = ViterbiNet("bpsk", model="network")
    detector.fit_family(pairs)
    return detector


def saved(detector, folder, name):
    """The path of the detector's model file, which is named after the file's version."""
    detector.save(draft := folder / name)
    with safetensors.safe_open(draft, "numpy") as file:
        version = file.metadata()["version"]
    return draft.rename(folder / f"{name}_v{version}.safetensors")


def record(folder):
    folder.mkdir()
    for form in FORMS:
        if form.name not in NO_LONGER_RECORDED:
            case = replace(form, model_path=saved(form.trained(), folder, form.name))
            found = [decisions_of(case, kind).items() for kind in case.kinds]
            np.savez_compressed(case.decisions_path, **dict(pair for one in found for pair in one))
    saved(trained_family(), folder, "isi_family")
    SWEEP.run(folder / "sweep.jsonl", workers=1)


if __name__ == "__main__":
    record(DATA / release_name())
