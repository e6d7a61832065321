"""The mean sample on each branch, with as few parameters as explain the examples."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, chance_limit, grouped_sums, power
from .base import Examples

_EXAMPLES_A_COEFFICIENT = 8  # With fewer, a non-linear form could learn the noise.
_MOST_COEFFICIENTS = 128  # For distorted points. More would take long, and not be chosen.
_RIDGE = 1e-9  # Keeps the normal equations solvable where a preamble leaves a term unexcited.
_BENDS = 1, 2, 4, 7  # A quadratic, a cubic, and quadratic splines of that many pieces.
_NEWTON_STEPS = 5
_PROGRESS = 0.999  # The share of the misfit that a step must get below for another to follow.
_NO_LEVEL = 4.0  # Variances of a complex level. Radios mostly have none, so less is taken as 0.
_REPEATS = 1.5  # Examples for each branch seen, from which their scatter tells the noise.


class Means(NamedTuple):
    """Branch means, the number of coefficients behind them, and their kind in words."""

    values: Array
    coefficients: float
    kind: str


class _Totals(NamedTuple):
    """All that least squares needs of the examples: weight and mean by branch, and what is left."""

    weights: Array
    means: Array
    scatter: float

    def solve(self, features: Array) -> Array:
        weighted = features.conj().T * self.weights
        gram = weighted @ features
        gram[np.diag_indices_from(gram)] += _RIDGE * (gram.diagonal().real + gram[0, 0].real) + TINY
        return np.linalg.solve(gram, weighted @ self.means)

    def fit(self, features: Array, kind: str) -> Means:
        return Means(features @ self.solve(features), features.shape[1], kind)

    def misfit(self, values: Array) -> float:
        return self.scatter + float(self.weights @ power(self.means - values))


def fit_means(examples: Examples, precisions: Array, points: Array, symbols: Array) -> Means:
    """Means tied to taps or, where the examples ask for it, to a distortion, or not tied at all.

    The examples' `precisions` are about 1 on average. `symbols` is (branches, memory).
    """
    examples, weights = examples.averaged(precisions)
    (samples, branches, *_), sent = examples, points[symbols]
    count, size, dimensions = examples.total, len(sent), 1 + np.iscomplexobj(samples)
    totals = np.bincount(branches, weights, size)
    averages = grouped_sums(branches, weights, samples, size) / (totals + TINY)
    scatter = float(weights @ (power(samples - averages[branches]) + NOISE_FLOOR))
    sums = _Totals(totals, averages, scatter)

    def cost(means: Means) -> float:
        """The Bayesian information criterion, for coefficients of the size of the misfit."""
        freedom = count - means.coefficients
        charge = math.log(sums.misfit(linear.values)) + math.log(count) / dimensions + 1
        return freedom * math.log(sums.misfit(means.values)) + means.coefficients * charge

    centred = (sent - sent.mean()) / sent.std()
    linear = sums.fit(np.c_[centred, np.ones(size)], "linear")
    rivals = _nonlinear(sums, linear.values, centred, symbols, int(count / _EXAMPLES_A_COEFFICIENT))
    best = min([linear, *rivals], key=cost)
    if best is linear:
        best = _shrunk(sums, linear, centred, count)
    return _untied(sums, best, count, dimensions)


def _nonlinear(
    sums: _Totals, linear: Array, sent: Array, symbols: Array, most: int
) -> Iterator[Means]:
    """Means for the usual kinds of distortion, with at most that many coefficients."""
    size, memory = sent.shape
    taps, most = np.c_[sent, np.ones(size)], min(most, size)
    if np.iscomplexobj(sent) and 2 * memory + 1 <= most:
        yield sums.fit(np.c_[taps, sent.conj()], "widely linear")
    order = int(symbols.max()) + 1
    if not np.bincount(symbols[:, 0], sums.weights).all():
        return  # A curve through some of the points says nothing about the others.
    if np.iscomplexobj(linear):
        for degree in (1, 2, 3):
            if memory + 1 + degree <= most:
                yield _compressed(sums, linear, taps, degree, by_axis=False)
                yield _compressed(sums, linear, taps, degree, by_axis=True)
    else:
        for bends in _BENDS:
            if memory + 1 + bends <= most:
                yield _bent(sums, taps, bends)
    if order > 2 and memory * (order - 1) + 1 <= min(most, _MOST_COEFFICIENTS):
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

    sent = taps[:, :-1]
    response, best = sums.solve(taps)[:-1], None
    for _ in range(_NEWTON_STEPS):
        response = response / (np.abs(sent @ response).max() + TINY)
        level = sent @ response
        curve = basis(level)
        shape = sums.solve(curve)
        if best is not None and sums.misfit(curve @ shape) > _PROGRESS * sums.misfit(best):
            break
        best = curve @ shape
        nudge = 1e-5
        slope: Array = (basis(level + nudge) - curve) @ shape / nudge
        free = np.arange(len(response)) != np.abs(response).argmax()  # The curve has the scale.
        response[free] += sums.solve(np.c_[curve, slope[:, None] * sent[:, free]])[bends + 2 :]
    assert best is not None
    return Means(best, taps.shape[1] + bends, "distorted")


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
    if np.iscomplexobj(level) and abs(level) ** 2 < _NO_LEVEL * variance:
        return Means(values, kept.sum(), "linear")
    return Means(values + level, 1 + kept.sum(), "linear")


def _untied(sums: _Totals, tied: Means, count: float, dimensions: int) -> Means:
    """A mean for each branch, by empirical Bayes, if the tied ones miss by more than chance."""
    seen = np.count_nonzero(sums.weights)
    freedom = seen - tied.coefficients
    if freedom < 1 or count < _REPEATS * seen:
        return tied
    noise = sums.scatter / (count - seen)
    excess = (sums.misfit(tied.values) - sums.scatter) / noise - freedom
    if dimensions * (excess + freedom) < chance_limit(dimensions * freedom):
        return tied
    spread = excess * noise / sums.weights.sum() * seen / freedom
    share = spread * sums.weights / (spread * sums.weights + noise)
    values = tied.values + share * (sums.means - tied.values)
    return Means(values, tied.coefficients + share.mean() * freedom, "per-branch")
