"""The mean sample on each branch, with as few parameters as explain the pilots."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array, power


class Means(NamedTuple):
    """Branch means, the number of coefficients behind them, and their kind in words."""

    values: Array
    coefficients: float
    kind: str


class _Totals(NamedTuple):
    """All that least squares needs of the pilots: weight and mean by branch, and what is left."""

    weights: Array
    means: Array
    scatter: float

    def solve(self, features: Array) -> Array:
        weighted = features.conj().T * self.weights
        gram = weighted @ features
        gram[np.diag_indices_from(gram)] += 1e-9 * (gram.diagonal().real + gram[0, 0].real) + 1e-30
        return np.linalg.solve(gram, weighted @ self.means)

    def fit(self, features: Array, kind: str) -> Means:
        return Means(features @ self.solve(features), features.shape[1], kind)

    def misfit(self, values: Array) -> float:
        return self.scatter + float(self.weights @ power(self.means - values))


def fit_means(
    samples: Array, branches: Array, weights: Array, sent: Array, symbols: Array, dimensions: int
) -> Means:
    """Means tied to taps, bent or freed where the pilots demand it.

    Args:
        samples: The equalised pilots.
        branches: The branch of each.
        weights: The precision of each, up to a common factor.
        sent: Shape (branches, memory): the points of each branch.
        symbols: Their indices.
        dimensions: Real numbers in a sample.
    """
    count, size = len(samples), len(sent)
    totals = np.bincount(branches, weights, size)
    averages = weighted_sums(branches, weights, samples, size) / np.maximum(totals, 1e-30)
    scatter = float(weights @ power(samples - averages[branches])) + 1e-5 * weights.sum()
    pilots = _Totals(totals, averages, scatter)

    def cost(means: Means) -> float:
        freedom = count - means.coefficients
        return freedom * math.log(pilots.misfit(means.values)) + means.coefficients * (
            math.log(pilots.misfit(linear.values)) + math.log(count) / dimensions + 1
        )

    centred = (sent - sent.mean()) / sent.std()
    linear = pilots.fit(np.c_[centred, np.ones(size)], "linear")
    rivals = _nonlinear(pilots, linear.values, centred, symbols, count // 8)
    best = min([linear, *rivals], key=cost)
    if best is linear:
        best = _without_chance_taps(pilots, linear, centred, count)
    return _freed(pilots, best, count, dimensions)


def weighted_sums(groups: Array, weights: Array, values: Array, size: int = 0) -> Array:
    """The sum of weight times value in each of at least `size` groups."""
    sums = np.bincount(groups, weights * values.real, size)
    if np.iscomplexobj(values):
        return sums + 1j * np.bincount(groups, weights * values.imag, size)
    return sums


def _nonlinear(
    pilots: _Totals, linear: Array, sent: Array, symbols: Array, most: int
) -> Iterator[Means]:
    """Means for the usual kinds of distortion, with at most that many coefficients."""
    size, memory = sent.shape
    taps, most = np.c_[sent, np.ones(size)], min(most, size)
    if np.iscomplexobj(sent) and 2 * memory + 1 <= most:
        yield pilots.fit(np.c_[taps, sent.conj()], "widely linear")
    if np.iscomplexobj(linear):
        for degree in (1, 2, 3):
            if memory + 1 + degree <= most:
                yield _compressed(pilots, linear, taps, degree, by_axis=False)
                yield _compressed(pilots, linear, taps, degree, by_axis=True)
    else:
        for bends in (1, 2, 4, 7):
            if memory + 1 + bends <= most:
                yield _bent(pilots, taps, bends)
    order = int(symbols.max()) + 1
    if order > 2 and memory * (order - 1) + 1 <= min(most, 128):
        levels = (symbols[:, :, None] == np.arange(1, order)).reshape(size, -1)
        yield pilots.fit(np.c_[np.ones(size), levels], "distorted points")
    left, right = np.triu_indices(memory, k=int(order == 2))
    if 0 < len(left) <= most - memory - 1:
        yield pilots.fit(np.c_[taps, sent[:, left] * sent[:, right].conj()], "second-order")


def _bent(pilots: _Totals, taps: Array, bends: int) -> Means:
    """Taps followed by a smooth curve, by Gauss-Newton steps."""

    def basis(level: Array) -> Array:
        if bends <= 2:
            return level[:, None] ** np.arange(bends + 2)
        knots = np.linspace(-1, 1, bends + 1)[1:-1]
        return np.c_[level[:, None] ** np.arange(3), np.maximum(level[:, None] - knots, 0) ** 2]

    sent = taps[:, :-1]
    response, best = pilots.solve(taps)[:-1], None
    for _ in range(5):
        response = response / (np.abs(sent @ response).max() + 1e-30)
        level = sent @ response
        curve = basis(level)
        shape = pilots.solve(curve)
        if best is not None and pilots.misfit(curve @ shape) > 0.999 * pilots.misfit(best):
            break
        best = curve @ shape
        slope: Array = (basis(level + 1e-5) - curve) @ shape / 1e-5
        free = np.arange(len(response)) != np.abs(response).argmax()  # The curve has the scale.
        response[free] += pilots.solve(np.c_[curve, slope[:, None] * sent[:, free]])[bends + 2 :]
    assert best is not None
    return Means(best, taps.shape[1] + bends, "distorted")


def _compressed(pilots: _Totals, level: Array, taps: Array, degree: int, by_axis: bool) -> Means:
    """Complex taps followed by an amplifier that compresses the envelope, or each axis."""
    powers = 2 * np.arange(1, degree + 1)
    for _ in range(3):
        x = (level / (np.abs(level).max() + 1e-30))[:, None]
        odd = (
            x.real ** (powers + 1) + 1j * x.imag ** (powers + 1)
            if by_axis
            else x * abs(x) ** powers
        )
        features = np.c_[taps, odd]
        weights = pilots.solve(features)
        level = taps @ weights[: taps.shape[1]]
    return Means(features @ weights, features.shape[1], "distorted")


def _without_chance_taps(pilots: _Totals, linear: Means, sent: Array, count: int) -> Means:
    """Shrink each tap by its share of estimation noise, which removes those that are not there."""
    response = pilots.solve(np.c_[sent, np.ones(len(sent))])[:-1]
    doubt = pilots.misfit(linear.values) / pilots.weights.sum() / max(count - len(response), 1)
    kept = np.maximum(1 - doubt / (power(response) + 1e-30), 0)
    if not kept.any():
        return linear
    values = sent @ (kept * response)
    values = values + np.average(pilots.means - values, weights=pilots.weights)
    return Means(values, 1 + kept.sum(), "linear")


def _freed(pilots: _Totals, tied: Means, count: int, dimensions: int) -> Means:
    """Let each mean move towards its own pilots, if they stray more than chance explains."""
    seen = np.count_nonzero(pilots.weights)
    freedom = seen - tied.coefficients
    if freedom < 1 or count < 1.5 * seen:
        return tied
    noise = pilots.scatter / (count - seen)
    excess = (pilots.misfit(tied.values) - pilots.scatter) / noise - freedom
    if excess < 3.5 * math.sqrt(2 * freedom / dimensions) + 2:
        return tied
    spread = excess * noise / pilots.weights.sum() * seen / freedom
    trust = spread * pilots.weights / (spread * pilots.weights + noise)
    values = tied.values + trust * (pilots.means - tied.values)
    return Means(values, tied.coefficients + trust.mean() * freedom, f"{tied.kind}, freed")
