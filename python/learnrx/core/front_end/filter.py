"""The front end's filter, which gives one vector per symbol: a delay, a shortener or a whitener."""

import cmath
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_parts, power, real_matrix
from ..kernels import by_reference, jit_inner, jit_uncounted
from ..kernels.vectors import WIDTH, Vector, load, maximum, store, total, where
from ..observation import Observation
from .cleaning import WILD
from .state import Alignment, State
from .tones import subtract_tones

# FFT bins for the spectrum of a filter or channel: over twice its longest length.
SPECTRUM_BINS = 256

_LANES = np.arange(WIDTH, dtype=np.float32)
_LANE_BITS = (np.arange(WIDTH) >> np.arange(WIDTH.bit_length() - 1)[:, None] & 1).astype(np.float32)


@dataclass(frozen=True)
class Filter:
    """Symbol t gets Σ taps[:, k] @ x[j + k] + conjugate_taps[:, k] @ conj(x[j + k]).

    Here j = t·step + first, and x are the samples after `Alignment`.
    """

    taps: Array  # (outputs, length, antennas), real or complex like the samples.
    conjugate_taps: Array | None = None  # The widely linear part, or `None` where it does not help.
    first: int = 0  # Where the filter starts, in samples after the symbol's own.
    cursor: int = 0  # The channel's first strong tap, in samples after `first`.
    step: int = 1  # Samples per symbol.
    noise: float = 1.0  # The variance in the output, against which a missing sample is weighed.
    level: float = 1.0  # The usual size of x.

    @property
    def length(self) -> int:
        return self.taps.shape[1]

    @property
    def antennas(self) -> int:
        return self.taps.shape[2]

    @property
    def last(self) -> int:
        return self.first + self.length - 1

    @cached_property
    def kernel(self) -> "FilterKernel":
        taps = self.taps.reshape(len(self.taps), -1)
        weights, energies = real_matrix(taps), power(taps).sum(axis=0)
        if self.conjugate_taps is not None:
            conjugate = self.conjugate_taps.reshape(taps.shape)
            weights = weights + real_matrix(conjugate) * np.tile([1, -1], taps.shape[1])
            energies = energies + power(conjugate).sum(axis=0)
        weights = np.array(weights.reshape(len(weights), self.length, -1), np.float32, order="C")
        energies, limit = energies.reshape(self.length, -1).astype(float), float(WILD * self.level)
        return FilterKernel(weights, energies, self.first, self.step, float(self.noise), limit)

    def apply(self, alignment: Alignment, samples: Array, origin: int, count: int) -> "Equalised":
        """`count` symbols, the first of which is at `samples[origin]` and at t = 0."""
        out = Equalised.empty(self.kernel, count)
        equalise(self.kernel, State.of(alignment), single_parts(samples), origin, count, out)
        return out

    def apply_to(self, observation: Observation, alignment: Alignment) -> "Equalised":
        """The symbols that the priors cover. Time counts from their end."""
        count, origin = len(observation.priors), observation.span.start
        return self.apply(alignment.after(-count), observation.samples, origin, count)


@by_reference
class FilterKernel(NamedTuple):
    """A `Filter` in real parts."""

    weights: Array  # (output parts, length, antenna parts).
    energies: Array  # (length, antennas): each sample's share in the output's power.
    first: int
    step: int
    noise: float
    limit: float  # A larger x counts as missing.


ERRORS = np.dtype(
    [
        ("valid", "f8"),  # The number of symbols that have all their samples.
        ("received", "f8"),  # The mean power of the valid symbols.
        ("energy", "f8"),  # Their mean residual energy, each capped near the signal's power.
        ("misfit", "f8"),  # Their mean residual energy, each capped at the outlier limit.
        ("rotation", "f8"),  # The phase lead of the valid symbols, in radians.
        ("inliers", "f8"),  # The valid symbols that are no outliers. The fields below cover these.
        ("spread", "f8"),  # The energy of the expected samples around their mean.
        ("gain", "f8"),  # The relative error of the gain, positive if the samples are too large.
        ("phase", "f8"),  # The phase lead, in radians.
        ("information", "f8"),  # The signal energy that the phase was measured on.
        ("phase_variance", "f8"),  # The variance of `phase`, from the scatter of its readings.
        ("explained", "f8"),  # The energy that errors of gain, offset and phase account for.
        ("noise", "f8"),  # The mean residual power that is left without those errors.
        ("unexplained", "f8"),  # The same as `noise`, but with the outliers included.
    ],
)


@by_reference
class Equalised(NamedTuple):
    """The front end's output, with a row for each real part and a column for each symbol.

    A caller that fills in what is `expected` gets the fields after it from `errors.measure`.
    One that has decided those symbols also says how surely, in `odds` and `error_weights`.
    """

    values: Array
    # The derivative of `values` by the input's phase. It has no rows for real samples.
    quadrature: Array
    trust: Array  # 1 for a valid symbol, down to 0 as samples are missing. 0 past the end.
    aligned: Array  # Workspace for the aligned samples x, by sampling phase.
    missing: Array  # Workspace that is 1 where a sample of x is missing.
    odds: Array  # (users, symbols): the log-odds of each decision against its nearest rival.
    error_weights: Array  # (users, symbols): the number of symbol errors if that rival is right.
    expected: Array  # The mean sample for each symbol.
    residual: Array  # Zero but for the inliers.
    inliers: Array
    means: Array  # (2, parts): the means of the expected samples and of the residual.
    errors: Array  # One `ERRORS`.

    @classmethod
    def empty(cls, kernel: FilterKernel, count: int, users: int = 0) -> "Equalised":
        (parts, length, inputs), antennas = kernel.weights.shape, kernel.energies.shape[1]
        width, span = count + -count % WIDTH, (kernel.step, count + length + 2 * WIDTH)
        shapes = [(parts, width), (parts * (inputs > antennas), width), (width,), (inputs, *span)]
        shapes += [(antennas, *span), (users, width), (users, width)]
        shapes += [(parts, width), (parts, width), (width,), (2, parts)]
        return cls._make([*[np.zeros(shape, np.float32) for shape in shapes], np.zeros(1, ERRORS)])

    def numbers(self, rows: Array, columns: Any) -> Array:
        """Some `columns` of the values or the quadrature, as numbers of shape (n, outputs)."""
        parts = np.ascontiguousarray(rows[:, columns].T, float)
        return parts.view(complex) if len(self.quadrature) else parts


def single_parts(samples: Array) -> Array:
    """Samples (n, antennas) as kernels take them."""
    return as_parts(samples).astype(np.float32, copy=not samples.flags.writeable)


@jit_uncounted
def equalise(
    kernel: FilterKernel, state: State, samples: Array, origin: int, count: int, out: Equalised
) -> None:
    """As `Filter.apply`, into the start of `out`. Whatever lies outside `samples` is missing."""
    weights, step, x = kernel.weights, kernel.step, out.aligned
    is_whole = _align(kernel, state, samples, origin, count, out)
    whole = 0.0
    for k in range(0 if is_whole else kernel.energies.size):
        whole += kernel.energies.flat[k]
    for t in range(0, count, WIDTH):
        for output in range(len(weights)):
            value, quadrature, phase, place = state.bias[0, output], 0.0, 0, t
            for k in range(weights.shape[1]):
                for row in range(0, len(x), 2 if len(out.quadrature) else 1):
                    real = load(x, row, phase, place)
                    value += real * weights[output, k, row]
                    if len(out.quadrature):
                        imaginary = load(x, row + 1, phase, place)
                        value += imaginary * weights[output, k, row + 1]
                        quadrature += real * weights[output, k, row + 1]
                        quadrature -= imaginary * weights[output, k, row]
                phase, place = (phase + 1, place) if phase + 1 < step else (0, place + 1)
            store(value, out.values, output, t)
            if len(out.quadrature):
                store(quadrature, out.quadrature, output, t)
        trust = load(_LANES, 0) < count - t
        if not is_whole:  # A missing sample was taken as the mean, which adds its variance.
            lost = 0.0
            for k in range(weights.shape[1]):
                for antenna in range(len(out.missing)):
                    missing = load(out.missing, antenna, k % step, t + k // step)
                    lost += missing * kernel.energies[k, antenna]
            trust *= maximum(1 - lost / whole, 0.0) * kernel.noise / (kernel.noise + lost)
        store(trust, out.trust, t)


@jit_inner
def _align(
    kernel: FilterKernel, state: State, samples: Array, origin: int, count: int, out: Equalised
) -> bool:
    """Fill `out.aligned` and `out.missing`, and tell whether no sample is missing."""
    x, step, parts, missed = out.aligned, kernel.step, 2 if len(out.quadrature) else 1, 0.0
    span = count + (kernel.weights.shape[1] - 1) // step
    cosines, sines, onward = _powers(cmath.exp(-state.rate[0]))
    for phase in range(step):
        start = origin + kernel.first + phase
        low, high = max(-(start // step), 0), min(-((start - len(samples)) // step), span)
        for row in range(len(x)):
            for j in range(span if low or high < span else 0):
                x[row, phase, j] = np.nan
            source = np.uint64((start + low * step) * len(x) + row)
            target, offset = x[row, phase, low:], state.offset[row]
            for j in range(np.uint64(max(high - low, 0))):
                target[j] = samples.flat[source + j * np.uint64(step * len(x))] - offset
        subtract_tones(state, kernel.first + phase, x, phase, span)
        gain = state.gain[0] * cmath.exp(-state.rate[0] * (kernel.first + phase) / step)
        for j in range(0, span, WIDTH):
            along, across = _product(cosines, sines, gain.real, gain.imag)
            for antenna in range(len(out.missing)):
                row = antenna * parts
                real = load(x, row, phase, j)
                imaginary = load(x, row + 1, phase, j) if parts == 2 else 0.0
                real, imaginary = _product(real, imaginary, along, across)
                valid = real * real + imaginary * imaginary < kernel.limit**2
                store(where(valid, imaginary, 0.0), x, row + parts - 1, phase, j)
                store(where(valid, real, 0.0), x, row, phase, j)
                store(1 - valid, out.missing, antenna, phase, j)
                missed += (1 - valid) * (load(_LANES, 0) < span - j)
            gain *= onward
    return total(missed) == 0


@jit_inner
def _powers(factor: complex) -> tuple[Vector, Vector, complex]:
    """Real and imaginary part of `factor` to the power of each lane, and its `WIDTH`th power."""
    real, imaginary = 1.0, 0.0
    for bit in range(len(_LANE_BITS)):
        is_set = load(_LANE_BITS, bit)
        along, across = where(is_set, factor.real, 1.0), is_set * factor.imag
        real, imaginary = _product(real, imaginary, along, across)
        factor *= factor
    return real, imaginary, factor


@jit_inner
def _product(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector]:
    return a * c - b * d, a * d + b * c
