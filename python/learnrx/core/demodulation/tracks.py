"""Timing, phase, gain and level through a window, and the samples with those taken out.

Each is a track: a line through one knot for each segment of symbols. It is a random walk with a
constant slope, smoothed in both directions (Rauch, Tung and Striebel, 1965), so that the first
symbol of a burst profits from those after it. The walk's size is the likeliest of several.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..front_end.band_edges import SEGMENT
from ..front_end.cleaning import WILD
from ..front_end.resampling import interpolate
from ..kernels import jit, jit_inner, jit_uncounted

TIME, PHASE, GAIN, LEVEL, QUADRATURE = range(5)  # In symbols, radians, nepers and deviations.

_LIMIT = 8.0  # Samples are clipped at this many standard deviations of the signal. Chosen by trial.
_WALKS = 6  # The number of random-walk variances that are tried. Chosen by trial.
_WALK_RATIO = 6.0  # The ratio between successive random-walk variances. Chosen by trial.
# The smallest random-walk variance per segment, for each track. Chosen by trial.
_LEAST_WALK = np.array([2e-8, 2e-6, 1e-6, 1e-6, 1e-6])
_WALK_CHARGE = 1.0  # The penalty in nats for each step to a larger variance. Chosen by trial.
# The prior variance of each track's slope per segment. Chosen by trial.
_SLOPE_VARIANCES = np.array([(2e-4 * SEGMENT) ** 2, (3e-3 * SEGMENT) ** 2, TINY, TINY, TINY])
# The largest correction of each track that one segment may ask for. Chosen by trial.
_LARGEST_STEPS = np.array([0.25, 0.8, 0.5, 1.0, 1.0])
_WIDE = 1e2  # The prior variance of a first knot: so wide that the measurement decides.


class Tracks(NamedTuple):
    """Symbol t is (samples at its time − dc) · exp(gain − j · phase) − level."""

    knots: Array  # (5, segments). Times count from `origin`.
    slopes: Array  # (5,): the change of each track per segment.
    origin: float  # In samples of the stream.
    dc: complex = 0j

    def turned(self, angles: Array, slope: float) -> "Tracks":
        """The tracks with `angles` added to the phase knots, and `slope` to the phase's slope."""
        knots, slopes = self.knots.copy(), self.slopes.copy()
        level = (knots[LEVEL] + 1j * knots[QUADRATURE]) * np.exp(-1j * angles)
        knots[PHASE] = knots[PHASE] + angles
        knots[LEVEL] = level.real
        knots[QUADRATURE] = level.imag
        slopes[PHASE] += slope
        return Tracks(knots, slopes, self.origin, self.dc)

    def after(self, segments: int, samples_per_symbol: float) -> "Tracks":
        """The tracks for a window that starts `segments` later. New knots are extrapolated."""
        knots = _onward(self.knots, self.slopes, segments)
        return Tracks(
            knots, self.slopes, self.origin + segments * SEGMENT * samples_per_symbol, self.dc
        )


@jit
def _onward(knots: Array, slopes: Array, segments: int) -> Array:
    later, last = np.empty(knots.shape), knots.shape[1] - 1
    turns = 2 * math.pi * round(knots[PHASE, segments] / (2 * math.pi))
    for track in range(len(knots)):
        passed = segments * SEGMENT * (track == TIME) + turns * (track == PHASE)
        for k in range(segments, segments + last + 1):
            later[track, k - segments] = (
                knots[track, min(k, last)] + slopes[track] * max(k - last, 0) - passed
            )
    return later


@jit_uncounted
def aligned(
    planes: Array, bank: Array, knots: Array, scale: tuple[float, float], dc: complex, out: Array
) -> None:
    """Fill `out` (step · symbols + 2 · reach, parts) from `planes` (parts, n).

    Missing samples become 0. `scale` is the index of time 0 and the samples per symbol. With an
    empty `bank`, nothing is interpolated, and the step is 1.
    """
    step, segments, parts = 2 if len(bank) else 1, knots.shape[1], len(planes)
    size = step * SEGMENT
    reach = (len(out) - size * segments) // 2
    for left in range(segments - 1):
        centre = reach + left * size + step * (SEGMENT - 1) / 2
        first = math.ceil(centre) if left else 0
        stop = math.ceil(centre + size) if left < segments - 2 else len(out)
        share = (first - centre) / size
        time, pace = _line(knots, TIME, left, share, size)
        phase, turning = _line(knots, PHASE, left, share, size)
        gain, growth = _line(knots, GAIN, left, share, size)
        real, real_step = _line(knots, LEVEL, left, share, size)
        imaginary, imaginary_step = _line(knots, QUADRATURE, left, share, size)
        factor, onward = cmath.exp(complex(gain, -phase)), cmath.exp(complex(growth, -turning))
        level, change = complex(real, imaginary), complex(real_step, imaginary_step)
        for i in range(first, stop):
            instant = scale[0] + scale[1] * time
            value = complex(_sample(bank, planes[0], instant), 0)
            if parts == 2:
                value += 1j * _sample(bank, planes[1], instant)
            value = (value - dc) * factor - level
            energy = value.real**2 + value.imag**2
            if not energy < _LIMIT**2:
                value = value * (_LIMIT / math.sqrt(energy)) if energy < WILD**2 else 0j
            out[i, parts - 1] = value.imag
            out[i, 0] = value.real
            time, factor, level = time + pace, factor * onward, level + change


@jit_inner
def _line(knots: Array, track: int, left: int, share: float, size: int) -> tuple[float, float]:
    rise = knots[track, left + 1] - knots[track, left]
    return knots[track, left] + share * rise, rise / size


@jit_inner
def _sample(bank: Array, samples: Array, instant: float) -> float:
    if len(bank):
        return interpolate(bank, samples, instant)
    index = math.floor(instant + 0.5)
    return samples[index] if 0 <= index < len(samples) else np.nan


@jit
def corrected(
    tracks: tuple[Array, Array], tracked: Array, derivatives: Array, errors: Array, weights: Array
) -> float:
    """Regress each segment's errors on the derivative by each track, and smooth the results.

    Knots and slopes change in place. Returns twice the log-likelihood that this should win.
    """
    (knots, slopes), gain = tracks, 0.0
    measured, precisions = np.empty(len(weights)), np.empty(len(weights))
    for track in tracked:
        for k in range(len(weights)):
            pull, sensitivity = 0.0, TINY
            for t in range(k * SEGMENT, (k + 1) * SEGMENT):
                derivative, error = derivatives[track, t], errors[track, t]
                pull += derivative.real * error.real + derivative.imag * error.imag
                sensitivity += derivative.real**2 + derivative.imag**2
            step = min(max(pull / sensitivity, -_LARGEST_STEPS[track]), _LARGEST_STEPS[track])
            measured[k], precisions[k] = knots[track, k] + step, sensitivity * weights[k]
        smoothed, slopes[track] = smooth(track, measured, precisions, slopes[track])
        for k in range(len(weights)):
            change, knots[track, k] = smoothed[k] - knots[track, k], smoothed[k]
            gain += change**2 * precisions[k]
            if track in (GAIN, PHASE):  # They act on the level too.
                level = complex(knots[LEVEL, k], knots[QUADRATURE, k])
                level *= cmath.exp(complex(change * (track == GAIN), -change * (track == PHASE)))
                knots[LEVEL, k], knots[QUADRATURE, k] = level.real, level.imag
    return gain


@jit
def smooth(track: int, measured: Array, precisions: Array, slope: float) -> tuple[Array, float]:
    """The knots and the slope, from a measurement at each knot and the slope so far."""
    count, best, best_fit = len(measured), 0.0, -math.inf
    states = np.empty((3, count))
    for size in range(_WALKS + 1):  # The last pass repeats the best.
        walk = _LEAST_WALK[track] * _WALK_RATIO**size if size < _WALKS else best
        value, lag, variance = measured[0], 0.0, _WIDE  # `lag` is the filter's on a unit slope.
        fit, product, information, pull = 0.0, 1.0, 1 / _SLOPE_VARIANCES[track], 0.0
        for k in range(count):
            ratio = 1 / (1 + variance * precisions[k])
            innovation, precision = measured[k] - value, precisions[k] * ratio
            fit, product = fit - innovation**2 * precision, product * ratio
            information = information + lag**2 * precision
            pull = pull + lag * innovation * precision
            value, lag = value + (1 - ratio) * innovation, lag * ratio
            variance *= ratio
            states[0, k], states[1, k], states[2, k] = value, lag, variance
            value, lag, variance = value + slope, lag + 1, variance + walk
            if k % 8 == 7:
                fit, product = fit + math.log(product), 1.0
        fit = (
            fit + math.log(product / information) + pull**2 / information
        ) / 2 - _WALK_CHARGE * size
        if fit > best_fit and size < _WALKS:
            best, best_fit = walk, fit
    knots, change = np.empty(count), pull / information
    for k in range(count - 1, -1, -1):
        knots[k] = states[0, k] + change * states[1, k]
        if k < count - 1:
            share = states[2, k] / (states[2, k] + best)
            knots[k] += share * (knots[k + 1] - knots[k] - slope - change)
    return knots, slope + change
