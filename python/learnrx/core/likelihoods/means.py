"""The mean sample on each branch, with as few parameters as explain the examples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, grouped_sums, power
from ..estimation.iteration import maximise
from ..estimation.regression import Regression
from ..estimation.selection import HARMLESS, SAMPLES_PER_PARAMETER, Candidate, is_worth, select
from .base import Examples, Form

# The most coefficients for distorted points. More would be slow, and not be chosen.
_MAX_COEFFICIENTS = 128
_MAX_DEGREE = 3  # The highest degree of a distortion: odd powers up to 7, or a spline of 2³ pieces.


class Means(NamedTuple):
    """Branch means, the number of coefficients behind them, and their kind in words."""

    values: Array
    coefficients: float
    kind: str
    form: Form = Form.OTHER


class _Totals(NamedTuple):
    """All that least squares needs of the examples: weight and mean by branch, and what is left."""

    weights: Array
    means: Array
    scatter: float

    def solve(self, features: Array) -> Array:
        return Regression(features, self.means, self.weights).coefficients

    def fit(self, features: Array, kind: str, form: Form = Form.OTHER) -> Means:
        return Means(features @ self.solve(features), features.shape[1], kind, form)

    def misfit(self, values: Array) -> float:
        return self.scatter + float(self.weights @ power(self.means - values))


def fit_means(
    examples: Examples, precisions: Array, points: Array, symbols: Array, is_linear: bool = False
) -> Means:
    """Means tied to taps or, where the examples ask for it, to a distortion, or not tied at all.

    The examples' `precisions` are about 1 on average. `symbols` is (branches, memory).
    """
    averaged, weights = examples.averaged(precisions)
    (samples, branches, *_), sent = averaged, points[symbols]
    count, size, dimensions = averaged.total, len(sent), 1 + np.iscomplexobj(samples)
    totals = np.bincount(branches, weights, size)
    averages = grouped_sums(branches, weights, samples, size) / (totals + TINY)
    scatter = float(weights @ (power(samples - averages[branches]) + NOISE_FLOOR))
    sums = _Totals(totals, averages, scatter)
    centred = (sent - sent.mean()) / sent.std()
    linear = sums.fit(np.c_[centred, np.ones(size)], "linear", Form.LINEAR_MEANS)
    if is_linear:
        return _shrunk(sums, linear, centred, count)
    linear_misfit = sums.misfit(linear.values)

    def candidate(means: Means) -> Candidate[Means]:
        gain = (
            (count - means.coefficients) / 2 * math.log(linear_misfit / sums.misfit(means.values))
        )
        return Candidate(means, dimensions * gain, dimensions * means.coefficients)

    # Averaging repeats hides noise. What is harmless is judged against the noise of one sample.
    unaveraged = power(examples.samples - linear.values[examples.branches]) + NOISE_FLOOR
    effective = count * float((examples.weights * precisions) @ unaveraged) / linear_misfit
    rivals = _nonlinear(sums, linear.values, centred, symbols, int(count / SAMPLES_PER_PARAMETER))
    best = select(map(candidate, [linear, *rivals]), effective)
    if best is linear:
        best = _shrunk(sums, linear, centred, count)
    return _untied(sums, best, count, dimensions, effective)


def _nonlinear(
    sums: _Totals, linear: Array, sent: Array, symbols: Array, most: int
) -> Iterator[Means]:
    """Means for the usual kinds of distortion, each with at most `most` coefficients."""
    size, memory = sent.shape
    taps, most = np.c_[sent, np.ones(size)], min(most, size)
    if np.iscomplexobj(sent) and 2 * memory + 1 <= most:
        yield sums.fit(np.c_[taps, sent.conj()], "widely linear", Form.WIDELY_LINEAR_MEANS)
    order = int(symbols.max()) + 1
    if not np.bincount(symbols[:, 0], sums.weights).all():
        return  # A curve through some of the points says nothing about the others.
    if np.iscomplexobj(linear):
        for degree in range(1, _MAX_DEGREE + 1):
            if memory + 1 + degree <= most:
                yield _compressed(sums, linear, taps, degree, by_axis=False)
                yield _compressed(sums, linear, taps, degree, by_axis=True)
    else:
        for bends in 2 ** np.arange(_MAX_DEGREE + 1):
            if memory + 1 + bends <= most:
                yield _bent(sums, taps, bends)
    if order > 2 and memory * (order - 1) + 1 <= min(most, _MAX_COEFFICIENTS):
        levels = (symbols[:, :, None] == np.arange(1, order)).reshape(size, -1)
        yield sums.fit(np.c_[np.ones(size), levels], "distorted points")
    left, right = np.triu_indices(memory, k=int(order == 2))
    if 0 < len(left) <= most - memory - 1:
        yield sums.fit(np.c_[taps, sent[:, left] * sent[:, right].conj()], "second-order")


def _bent(sums: _Totals, taps: Array, bends: int) -> Means:
    """Taps followed by a smooth curve: a Wiener model, by Gauss-Newton steps."""

    def basis(level: Array) -> Array:
        if bends <= 2:
            return level[:, None] ** np.arange(bends + 2)
        knots = np.linspace(-1, 1, bends + 1)[1:-1]
        return np.c_[level[:, None] ** np.arange(3), np.maximum(level[:, None] - knots, 0) ** 2]

    def with_curve(response: Array) -> tuple[Array, Array, Array]:
        """The response with a peak output of 1, its output, and the best curve of that."""
        response = response / (np.abs(sent @ response).max() + TINY)
        return response, (level := sent @ response), sums.solve(basis(level))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        response, level, shape = state
        slope = (basis(level + NOISE_FLOOR) - (curve := basis(level))) @ shape / NOISE_FLOOR
        free = np.arange(len(response)) != np.abs(response).argmax()  # The curve has the scale.
        change = np.zeros(len(response))
        change[free] = sums.solve(np.c_[curve, slope[:, None] * sent[:, free]])[len(shape) :]
        return with_curve(response + change)

    def quality(state: tuple[Array, Array, Array]) -> float:
        return -math.log(sums.misfit(basis(state[1]) @ state[2]))

    sent = taps[:, :-1]
    _, level, shape = maximise(with_curve(sums.solve(taps)[:-1]), step, quality, HARMLESS)
    return Means(basis(level) @ shape, taps.shape[1] + bends, "distorted")


def _compressed(sums: _Totals, level: Array, taps: Array, degree: int, by_axis: bool) -> Means:
    """Complex taps followed by an amplifier that compresses the envelope, or each axis."""
    powers = 2 * np.arange(1, degree + 1)
    for _ in range(3):
        x = (level / (np.abs(level).max() + TINY))[:, None]
        odd = x * abs(x) ** powers
        if by_axis:
            odd = x.real ** (powers + 1) + 1j * x.imag ** (powers + 1)
        features = np.c_[taps, odd]
        weights = sums.solve(features)
        level = taps @ weights[: taps.shape[1]]
    return Means(features @ weights, features.shape[1], "distorted")


def _shrunk(sums: _Totals, linear: Means, sent: Array, count: float) -> Means:
    """Shrink each tap by its share of estimation noise: the non-negative garrotte of Breiman."""
    response = sums.solve(np.c_[sent, np.ones(len(sent))])[:-1]
    variance = sums.misfit(linear.values) / sums.weights.sum() / max(count - len(response), 1)
    kept = np.maximum(1 - variance / (power(response) + TINY), 0)
    if not kept.any():
        return linear
    values = sent @ (kept * response)
    level = np.average(sums.means - values, weights=sums.weights)
    # Complex samples from a radio mostly have no DC level, so an insignificant one is taken as 0.
    has_level = not np.iscomplexobj(level) or is_worth(abs(level) ** 2 / variance, 2)
    return linear._replace(values=values + level * has_level, coefficients=kept.sum() + has_level)


def _untied(sums: _Totals, tied: Means, count: float, dimensions: int, samples: float) -> Means:
    """A mean for each branch, by empirical Bayes, if the tied ones miss by more than chance."""
    seen = np.count_nonzero(sums.weights)
    freedom = seen - tied.coefficients
    if freedom < 1 or 2 * (count - seen) < seen:
        return tied
    noise = sums.scatter / (count - seen)
    excess = (sums.misfit(tied.values) - sums.scatter) / noise - freedom
    gain = (count - seen + freedom / 2 - 1) / 2 * math.log(sums.misfit(tied.values) / sums.scatter)
    if not is_worth(dimensions * gain, dimensions * freedom, samples):
        return tied
    spread = excess * noise / sums.weights.sum() * seen / freedom
    share = spread * sums.weights / (spread * sums.weights + noise)
    values = tied.values + share * (sums.means - tied.values)
    return Means(values, tied.coefficients + share.mean() * freedom, "per-branch")
