"""Expectation-maximisation on one window of samples: search, then fit tracks and equaliser."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, power
from ..estimation.iteration import maximise
from ..estimation.selection import SAMPLES_PER_PARAMETER
from ..front_end.band_edges import SEGMENT
from ..front_end.resampling import DERIVATIVE
from ..kernels import jit
from .equaliser import REACH, TAPS, Equaliser, fitted, moments_of
from .link import SEGMENTS, SYMBOLS, Link
from .loops import GAIN, LEVEL, PHASE, TIME, square
from .tracks import aligned, corrected

# Decisions with less variance over a segment are a run of one symbol.
_RUN_VARIANCE = 0.1
_BEST_SHARE = 0.15  # The share of a burst's best segments that sets the usual variance.
# Decisions whose correlation at some lag is above this count for less in the fit of a filter.
_PERIODIC = 0.7
_FORGETTING = 0.8  # The factor per window on the moments of earlier windows.


class State(NamedTuple):
    knots: Array  # (4, segments), as in `tracks`.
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


class Window:
    """An excerpt's tuned samples, of which the symbols in `inside` are learned from."""

    def __init__(self, link: Link, samples: Array, inside: slice) -> None:
        self.link, self._planes = link, np.ascontiguousarray(as_parts(samples[:, None]).T)
        self._inside = np.zeros(SYMBOLS, np.float32)
        self._inside[inside] = 1

    def lagged(self, knots: Array) -> Array:
        link = self.link
        values = np.empty((link.step * SYMBOLS + 2 * REACH, len(self._planes)), np.float32)
        aligned(self._planes, link.bank, knots, link.alphabet.centre, values)
        return _lagged((values.view(np.complex64) if link.is_complex else values)[:, 0], link.step)

    def search(self, state: State, lagged: Array | None = None) -> Estimate:
        """The expectation step: a BCJR search, with less weight on noisier segments."""
        link, (knots, equaliser, variances) = self.link, state
        lagged = self.lagged(knots) if lagged is None else lagged
        outputs = equaliser.taps @ lagged
        rows = link.metrics(link.table(equaliser), outputs, equaliser.error / variances)
        probabilities, target = link.posteriors(rows), equaliser.target.astype(link.points.dtype)
        seen = np.ascontiguousarray(link.seen(outputs))
        *symbols, energies, is_varied = _compare(
            probabilities, link.points, target, seen, self._inside
        )
        variances, usual = _steadied(energies, is_varied, equaliser.error)
        return Estimate._make(
            [state, lagged, outputs, probabilities, *symbols, variances, is_varied, usual]
        )

    def converged(self, estimate: Estimate, tolerance: float) -> Estimate:
        """Iterate while a round lowers the error by more than the share `tolerance`."""
        earlier = _FORGETTING * estimate.state.equaliser.moments
        return maximise(estimate, lambda one: self.improved(one, earlier), self.quality, tolerance)

    def followed(self, estimate: Estimate) -> Estimate:
        """Two rounds, kept whatever they show. On a weak signal the error is too noisy to judge."""
        earlier = _FORGETTING * estimate.state.equaliser.moments
        return self.improved(self.improved(estimate, earlier), earlier)

    def quality(self, estimate: Estimate) -> float:
        """The logarithm of the SNR within the burst. Segments without a signal count as 0."""
        ratios = estimate.state.equaliser.innovation / np.maximum(
            estimate.variances, estimate.usual
        )
        shares = self._inside.reshape(SEGMENTS, -1).sum(axis=1)
        return float(shares @ np.log(np.maximum(ratios, 1)) / (shares.sum() + TINY))

    def improved(
        self, estimate: Estimate, earlier: Array | float = 0.0, knots: Array | None = None
    ) -> Estimate:
        """One round of maximisation and expectation. `earlier` are earlier windows' moments."""
        link, weights, equaliser = self.link, self.weights(estimate), estimate.state.equaliser
        lagged = self.lagged(knots := self._smoothed(estimate, weights) if knots is None else knots)
        weights *= unpredictability(estimate.means[0])
        weights[: len(estimate.means)] = 0
        moments = moments_of(lagged, estimate.means, estimate.spreads, weights) + earlier
        if moments[0, 0].real * estimate.usual > SAMPLES_PER_PARAMETER * len(equaliser.target):
            equaliser = fitted(equaliser, moments, link.matched, link.step, link.dimensions)
        variances = estimate.variances * min(
            equaliser.error / min(estimate.usual, estimate.state.equaliser.error), 1
        )
        return self.search(State(knots, equaliser, np.maximum(variances, equaliser.error)), lagged)

    def weights(self, estimate: Estimate) -> Array:
        """The precision of each symbol, and far less in a segment that fits badly."""
        share = np.minimum(estimate.usual / estimate.variances, 1).astype(np.float32)
        return (share * share * share / np.float32(estimate.usual)).repeat(SEGMENT) * self._inside

    def _smoothed(self, estimate: Estimate, weights: Array) -> Array:
        """Better tracks, from the errors' derivatives by each."""
        link, (knots, equaliser, _), outputs = self.link, estimate.state, estimate.outputs
        errors, taps, new = estimate.errors, equaliser.taps, knots.copy()
        signal = outputs + link.alphabet.centre * taps.sum() if link.alphabet.centre else outputs

        def correct(track: int, derivatives: Array, errors: Array, weights: Array) -> None:
            own = np.ascontiguousarray(link.seen(derivatives), estimate.errors.dtype)
            new[track] = corrected(knots, track, own, errors, weights * np.float32(link.dimensions))

        if link.step == 2:
            slopes = np.convolve(taps, -DERIVATIVE.astype(np.float32), "same") @ estimate.lagged
            correct(TIME, slopes, errors, weights * estimate.is_varied.repeat(SEGMENT))
        if not link.is_complex:
            correct(LEVEL, -taps.sum() * np.exp(knots[GAIN]).repeat(SEGMENT), errors, weights)
            segments = signal.reshape(SEGMENTS, -1)  # The level takes what a run shows.
            signal = (segments - segments.mean(axis=1, keepdims=True)).ravel()
        elif link.dimensions == 2:
            correct(PHASE, -1j * signal, errors, weights)
        else:  # The phase shows across real points, where the noise may be larger.
            wanted = errors + signal.real
            across = signal.imag - np.float32(equaliser.skew) * wanted
            noise = weights @ power(across) / (weights.sum() + TINY)
            correct(
                PHASE,
                wanted,
                across.astype(np.float32),
                weights * np.float32(estimate.usual / max(noise, estimate.usual)),
            )
        correct(GAIN, signal, errors, weights)
        return new


@jit
def unpredictability(means: Array) -> Array:
    """For each symbol: 1 amid random data, and 0 amid data that repeats within a segment.

    A filter that is fitted to such data would learn the data instead of the channel.
    """
    result = np.empty(SYMBOLS, np.float32)
    for segment in range(SEGMENTS):
        first, largest = (
            min(max(segment * SEGMENT - SEGMENT // 2, SEGMENT), SYMBOLS - 2 * SEGMENT),
            0.0,
        )
        own, energy = means[first : first + 2 * SEGMENT], TINY
        for value in own:
            energy += square(value)
        for lag in range(1, SEGMENT + 1):
            other, total = means[first - lag :], own[0] * 0
            for t in range(2 * SEGMENT):
                total += own[t] * other[t].conjugate()
            largest = max(largest, square(total))
        share = max(1 - math.sqrt(largest) / energy, 0) / (1 - _PERIODIC)
        result[segment * SEGMENT : (segment + 1) * SEGMENT] = min(share, 1) ** 2
    return result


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
    probabilities: Array, points: Array, target: Array, outputs: Array, inside: Array
) -> tuple[Array, ...]:
    """The fields of an `Estimate` from means to errors; each segment's energy; which are varied."""
    means, spreads = np.zeros((len(target), SYMBOLS), points.dtype), np.empty(SYMBOLS, np.float32)
    errors, energies = np.empty_like(outputs), np.zeros(SEGMENTS)
    is_varied, gain = np.empty(SEGMENTS, np.bool_), 0.0
    for tap in target:
        gain += square(tap)
    for segment in range(SEGMENTS):
        total, squares, energy = 0j, 0.0, 0.0
        count = inside[segment * SEGMENT : (segment + 1) * SEGMENT].sum()
        for t in range(segment * SEGMENT, (segment + 1) * SEGMENT):
            mean, second = points[0] * np.float32(0), np.float32(0)
            for index in range(len(points)):
                mean += probabilities[t, index] * points[index]
                second += probabilities[t, index] * square(points[index])
            spreads[t], error = max(second - square(mean), 0), -outputs[t]
            for age in range(len(target)):
                means[age, t] = means[0, t - age] if 0 < age <= t else mean * (age == 0)
                error += target[age] * means[age, t]
            errors[t] = error
            energy += (square(error) + gain * spreads[t]) * (inside[t] if count else 1)
            total, squares = total + mean, squares + float(second)
        energies[segment] = energy / (count or SEGMENT)
        spread = squares / SEGMENT - square(total / SEGMENT)
        is_varied[segment] = spread > _RUN_VARIANCE and 2 * count > SEGMENT
    return means, spreads, errors, energies, is_varied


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
        low = min(low, variances[k]) if below > _BEST_SHARE * is_varied.sum() else low
    total = count = 0.0
    for k in range(SEGMENTS if low < np.inf else 0):
        if is_varied[k] and variances[k] < 2.5 * low:
            total, count = total + energies[k], count + 1
    return variances, max(total / count, NOISE_FLOOR) if count else usual
