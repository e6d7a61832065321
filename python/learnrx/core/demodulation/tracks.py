"""Timing, phase, gain and level through a window, and the samples with those taken out.

Each is a track: a line through one knot for each segment of symbols. Its value or its slope is a
random walk, whose size is the likeliest of several. It is smoothed in both directions, so it is
less noisy than the loops that give its first version.
"""

import cmath
import math

import numpy as np

from ..arrays import TINY, Array
from ..front_end.band_edges import SEGMENT
from ..front_end.resampling import interpolate
from ..kernels import jit, jit_inner, jit_uncounted
from .loops import GAIN, LEVEL, LOOP, PHASE, TIME, correct, dot, predict, square

_LIMIT = 8.0  # Samples are clipped at this many standard deviations of the signal.
_WALKS, _WALK_RATIO = 7, 7.0  # The number of variances that are tried, and the ratio between them.
# The least variances per segment of each track's value and slope. The largest follow a carrier that
# drifts by 150 Hz per second at 1200 baud.
_LEAST_WALKS = np.array([[2e-8, 0], [2e-6, 3e-7], [1e-6, 0], [1e-6, 0]])
# The variance of each track's slope per segment around what it was before.
_SLOPE_VARIANCES = np.array([2e-4 * SEGMENT, 3e-3 * SEGMENT, 0, 0]) ** 2
# The largest correction of each track for which a linear measurement holds.
_LARGEST_STEPS = np.array([0.25, 0.8, 0.5, 1.0])
_WIDE = 1e2  # The prior variance of a first knot: so wide that the measurements decide.


@jit_uncounted
def aligned(planes: Array, bank: Array, knots: Array, centre: complex, out: Array) -> None:
    """Fill `out` (step · symbols + 2 · reach, parts) from `planes` (parts, n).

    Each is (the sample at its time − level) · exp(gain − j · phase) − `centre`. With an empty
    `bank`, nothing is interpolated, and the step is 1.
    """
    step, segments, parts = 2 if len(bank) else 1, knots.shape[1], len(planes)
    size = step * SEGMENT
    reach = (len(out) - size * segments) // 2
    for left in range(segments - 1):
        middle = reach + left * size + step * (SEGMENT - 1) / 2
        first = math.ceil(middle) if left else 0
        stop = math.ceil(middle + size) if left < segments - 2 else len(out)
        share = (first - middle) / size
        time, pace = _line(knots, TIME, left, share, size)
        phase, turning = _line(knots, PHASE, left, share, size)
        gain, growth = _line(knots, GAIN, left, share, size)
        level, change = _line(knots, LEVEL, left, share, size)
        factor, onward = cmath.exp(complex(gain, -phase)), cmath.exp(complex(growth, -turning))
        for i in range(first, stop):
            value = complex(_sample(bank, planes[0], time * step**2) - level, 0)
            if parts == 2:
                value += 1j * _sample(bank, planes[1], time * step**2)
            value = value * factor - centre
            energy = square(value)
            if not energy < _LIMIT**2:
                value = value * (_LIMIT / math.sqrt(energy)) if energy < math.inf else 0j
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
def corrected(knots: Array, track: int, derivatives: Array, errors: Array, weights: Array) -> Array:
    """A track's new knots: regress each segment's errors on their derivative by it, and smooth."""
    count = knots.shape[1]
    measured, precisions = knots[track].copy(), np.empty(count)
    for k in range(count):
        gradient, information = 0.0, TINY
        for t in range(k * SEGMENT, (k + 1) * SEGMENT):
            gradient += weights[t] * dot(derivatives[t], errors[t])
            information += weights[t] * square(derivatives[t])
        measured[k] += min(
            max(gradient / information, -_LARGEST_STEPS[track]), _LARGEST_STEPS[track]
        )
        precisions[k] = information + 1 / _WIDE
    slope = (knots[track, -1] - knots[track, 0]) / (count - 1) * (track <= PHASE)
    return _smoothed(track, measured, precisions, slope)


@jit
def _smoothed(track: int, measured: Array, precisions: Array, slope: float) -> Array:
    """A Kalman filter for each size of the walk, and the fixed-interval smoother for the best."""
    predicted, best = np.zeros(len(measured), LOOP), np.zeros(len(measured), LOOP)
    best_fit, start = -math.inf, np.zeros(1, LOOP)
    for kind in range(1 + (_LEAST_WALKS[track, 1] > 0)):
        for size in range(_WALKS):
            walks = _LEAST_WALKS[track] * (np.arange(2) == kind) * _WALK_RATIO**size
            loop, fit = start.copy()[0], -float(size)  # Each step to a larger walk costs a nat.
            loop.value, loop.slope = measured[0], slope
            loop.variance, loop.slope_variance = _WIDE, _SLOPE_VARIANCES[track] + _WIDE * walks[1]
            for k in range(len(measured)):
                predicted[k], innovation = loop, measured[k] - loop.value
                spread = 1 + loop.variance * precisions[k]
                fit -= (innovation**2 * precisions[k] / spread + math.log(spread)) / 2
                correct(loop, innovation * precisions[k], precisions[k])
                predict(loop, 1, walks, True)
            if fit > best_fit:
                best, predicted, best_fit = predicted, best, fit
    knots, on_value, on_slope = np.empty(len(measured)), 0.0, 0.0  # The pull of later measurements.
    for k in range(len(measured) - 1, -1, -1):
        loop = best[k]
        later = loop.variance * on_value + loop.covariance * on_slope
        on_value += (measured[k] - loop.value - later) / (loop.variance + 1 / precisions[k])
        knots[k] = loop.value + loop.variance * on_value + loop.covariance * on_slope
        on_slope += on_value
    return knots
