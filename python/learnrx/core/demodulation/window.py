"""Expectation-maximisation on one window of samples: search, then fit tracks and equaliser."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, Array, power
from ..front_end.resampling import DERIVATIVE, MAX_CLOCK_OFFSET
from ..kernels import jit
from .equaliser import REACH, TAPS, Equaliser, fitted, moments_of
from .link import PAST, SEGMENTS, SYMBOLS, Link
from .tracks import GAIN, LEVEL, PHASE, QUADRATURE, SEGMENT, TIME, Tracks, aligned, corrected

# Decisions with less variance over a segment are a run of one symbol. Chosen by trial.
_RUN_VARIANCE = 0.1
# The relative weight of such a run in a fit. It is low, as silence fits a run too. Chosen by trial.
_RUN_WEIGHT = 0.01
# A segment with this many times the usual error variance may belong to another burst.
# Chosen by trial.
_MAX_VARIANCE_RATIO = 10.0
# The share of a window's best segments that sets the usual variance. Chosen by trial.
_BEST_SHARE = 0.15


class State(NamedTuple):
    tracks: Tracks
    equaliser: Equaliser
    variances: Array  # The error variance in each segment, as far as it is known.


class Estimate(NamedTuple):
    """What a search of the window found."""

    state: State
    lagged: Array  # (taps, symbols): the aligned samples under the filter.
    outputs: Array  # The filter's outputs, before any real part is taken.
    probabilities: Array  # (symbols, order).
    means: Array  # (memory, symbols): each expected symbol, and those before it.
    spreads: Array  # The variance of each symbol.
    errors: Array  # The target's output less the filter's.
    variances: Array  # The error variance in each segment.
    is_varied: Array  # Whether each segment is more than a run of one symbol.
    usual: float  # The error variance in the best of the varied segments.

    @property
    def weights(self) -> Array:
        """The precision of each segment, and far less for one that holds no signal."""
        share = np.minimum(self.usual / self.variances, 1)
        return share * share * share * (self.is_varied + _RUN_WEIGHT) / self.usual


class Window:
    """Samples, of shape (parts, n), of which the first is the stream's sample `first`."""

    def __init__(self, link: Link, planes: Array, first: int) -> None:
        self.link, self.planes, self._first = link, planes, first

    def samples(self, tracks: Tracks) -> Array:
        """The aligned samples, from the filter's reach before the first symbol."""
        link, scale = self.link, (tracks.origin - self._first, self.link.samples_per_symbol)
        values = np.empty((link.step * SYMBOLS + 2 * REACH, len(self.planes)), np.float32)
        aligned(self.planes, link.bank, tracks.knots, scale, tracks.dc, values)
        return (values.view(np.complex64) if link.is_complex else values)[:, 0]

    def lagged(self, tracks: Tracks) -> Array:
        return _lagged(self.samples(tracks), self.link.step)

    def search(self, state: State, lagged: Array | None = None) -> Estimate:
        """The expectation step: a BCJR search, with less weight on noisier segments."""
        link, (tracks, equaliser, variances) = self.link, state
        lagged = self.lagged(tracks) if lagged is None else lagged
        outputs = equaliser.taps @ lagged
        rows = link.metrics(link.table(equaliser), outputs, equaliser.error / variances)
        probabilities, target = link.posteriors(rows), equaliser.target.astype(link.points.dtype)
        seen = np.ascontiguousarray(link.seen(outputs))
        *symbols, energies, is_varied = _compare(probabilities, link.points, target, seen)
        variances, usual = _steadied(energies, is_varied, equaliser.error)
        return Estimate._make(
            [state, lagged, outputs, probabilities, *symbols, variances, is_varied, usual]
        )

    def followed(self, estimate: Estimate) -> tuple[Tracks, float]:
        """Better tracks, and the share of the errors' energy that they should take away."""
        link, (tracks, equaliser, _), outputs = self.link, estimate.state, estimate.outputs
        derivatives, taps = np.empty((5, SYMBOLS), outputs.dtype), equaliser.taps
        derivatives[GAIN], derivatives[LEVEL] = outputs, -taps.sum()
        if link.step == 2:
            derivatives[TIME] = (
                np.convolve(taps, -DERIVATIVE.astype(np.float32), "same") @ estimate.lagged
            )
        if link.is_complex:
            derivatives[PHASE], derivatives[QUADRATURE] = -1j * outputs, -1j * taps.sum()
        seen, weights = np.ascontiguousarray(link.seen(derivatives)), estimate.weights
        errors = np.array([estimate.errors] * len(seen))
        if link.is_complex and link.dimensions == 1:  # Then two tracks show across the points.
            wanted = estimate.errors + outputs.real
            across = outputs.imag - equaliser.skew * wanted
            noise = weights @ power(across).reshape(SEGMENTS, -1).mean(axis=1) / weights.sum()
            share = math.sqrt(estimate.usual / max(noise, estimate.usual))
            seen[PHASE], seen[QUADRATURE] = share * wanted, share * taps.sum().real
            errors[PHASE] = errors[QUADRATURE] = share * across
        knots, slopes = tracks.knots.copy(), tracks.slopes.copy()
        gain = corrected((knots, slopes), link.tracked, seen, errors, weights * link.dimensions)
        clock = min(max(slopes[TIME] / SEGMENT - 1, -MAX_CLOCK_OFFSET), MAX_CLOCK_OFFSET)
        slopes[TIME] = SEGMENT * (1 + clock)
        return Tracks(knots, slopes, *tracks[2:]), gain / link.dimensions / SYMBOLS

    def refitted(
        self, estimate: Estimate, lagged: Array, earlier: Array | float = 0.0
    ) -> Equaliser:
        """`earlier` are the moments of the windows before this one."""
        weights = estimate.weights.astype(np.float32).repeat(SEGMENT)
        weights[: len(estimate.means)] = 0
        moments = moments_of(lagged, estimate.means, estimate.spreads, weights) + earlier
        return fitted(estimate.state.equaliser, moments, self.link.step)

    def improved(
        self, estimate: Estimate, earlier: Array | float = 0.0, tracks: Tracks | None = None
    ) -> Estimate:
        """One round of maximisation and expectation."""
        tracks = self.followed(estimate)[0] if tracks is None else tracks
        equaliser = self.refitted(estimate, lagged := self.lagged(tracks), earlier)
        variances = estimate.variances * min(
            equaliser.error / min(estimate.usual, estimate.state.equaliser.error), 1
        )
        return self.search(State(tracks, equaliser, np.maximum(variances, equaliser.error)), lagged)

    def holds_signal(self, estimate: Estimate) -> Array:
        """For each segment that is not yet output, whether it clearly holds symbols.

        One that is far worse than the others may be another burst's, which is decided badly.
        """
        limit = self.link.locked_error * estimate.state.equaliser.credit
        return estimate.variances[PAST:] < min(
            max(_MAX_VARIANCE_RATIO * estimate.usual, limit / 3), limit
        )


@jit
def _lagged(samples: Array, step: int) -> Array:
    rows = np.empty((TAPS, SYMBOLS), samples.dtype)
    for tap in range(TAPS):
        row = rows[tap]
        source = rows[tap - step] if tap >= step else samples
        stride = np.uint64(step)
        if tap >= step:  # This row is an earlier one, shifted by one symbol.
            for t in range(np.uint64(SYMBOLS - 1)):
                row[t] = source[t + np.uint64(1)]
        for t in range(np.uint64((SYMBOLS - 1) * (tap >= step)), np.uint64(SYMBOLS)):
            row[t] = samples[np.uint64(tap) + t * stride]
    return rows


@jit
def _compare(
    probabilities: Array, points: Array, target: Array, outputs: Array
) -> tuple[Array, ...]:
    """The fields of an `Estimate` from means to errors; each segment's energy; which are varied."""
    means, spreads = np.zeros((len(target), SYMBOLS), points.dtype), np.empty(SYMBOLS, np.float32)
    errors, energies = np.empty_like(outputs), np.zeros(SEGMENTS)
    is_varied, gain = np.empty(SEGMENTS, np.bool_), 0.0
    for tap in target:
        gain += _squared(tap)
    for segment in range(SEGMENTS):
        total, squares, energy = 0j, 0.0, np.float32(0)
        for t in range(segment * SEGMENT, (segment + 1) * SEGMENT):
            mean, square = points[0] * np.float32(0), np.float32(0)
            for index in range(len(points)):
                mean += probabilities[t, index] * points[index]
                square += probabilities[t, index] * _squared(points[index])
            spreads[t], error = max(square - _squared(mean), 0), -outputs[t]
            for age in range(len(target)):
                means[age, t] = means[0, t - age] if 0 < age <= t else mean * (age == 0)
                error += target[age] * means[age, t]
            errors[t], energy = error, energy + _squared(error) + gain * spreads[t]
            total, squares = total + mean, squares + float(square)
        energies[segment] = energy / SEGMENT
        is_varied[segment] = squares / SEGMENT - _squared(total / SEGMENT) > _RUN_VARIANCE
    return means, spreads, errors, energies, is_varied


@jit
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@jit
def _steadied(energies: Array, is_varied: Array, usual: float) -> tuple[Array, float]:
    """Each segment's variance, with its neighbours' help; and a new `usual`, if any is varied."""
    variances, low = np.empty(SEGMENTS), np.inf
    for k in range(SEGMENTS):
        total = 0.0
        for other in range(k - 2, k + 3):  # A far louder neighbour is noise beside a burst.
            total += min(energies[min(max(other, 0), SEGMENTS - 1)], 3 * energies[k])
        variances[k] = max(total / 5, energies[k] / 2, NOISE_FLOOR)
    for k in range(SEGMENTS):
        below = 0
        for other in range(SEGMENTS):
            below += is_varied[other] & (variances[other] <= variances[k])
        low = min(low, variances[k]) if below >= _BEST_SHARE * SEGMENTS else low
    total = count = 0.0
    for k in range(SEGMENTS if low < np.inf else 0):
        if is_varied[k] and variances[k] < 2.5 * low:
            total, count = total + energies[k], count + 1
    return variances, max(total / count, NOISE_FLOOR) if count else usual
