"""How each antenna departs from a linear channel with Gaussian noise.

An antenna's sample is a curve of one weighted sum of the users' points, plus noise whose variance
is another curve of that sum, and which now and then is much stronger. That covers saturation,
square laws, quantisers, counting noise and impulses with a few parameters an antenna.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

CURVE_TERMS = 15
SPREAD_TERMS = 6

_MIN_PILOTS = 48
_MAX_STEPS = 12
_MIN_VARIANCE = 2e-3  # In units of what the linear channel leaves unexplained.


class Response(NamedTuple):
    """For each real part of the whitened samples, with p = (mixing @ points − centre) · scale.

    Attributes:
        curve: The mean is the sum of `curve` times `terms` of p.
        spread: The same for the logarithm of the noise variance.
        impulses: The share of samples with an impulse, and the factor on their variance.
    """

    mixing: Array
    centre: Array
    scale: Array
    curve: Array
    spread: Array
    impulses: Array

    def mean(self, sent: Array, parts: int) -> Array:
        position = (self.mixing @ sent.T - self.centre[:, None]) * self.scale[:, None]
        return _combine(self.curve, _basis(position, parts)).T


def response_shapes(rows: int, columns: int) -> list[tuple[int, ...]]:
    """The shapes of the fields of `Response` that go with a matrix of this shape."""
    return [(rows, columns), (rows,), (rows,), (rows, CURVE_TERMS), (rows, SPREAD_TERMS), (2,)]


NO_RESPONSE = Response(*map(np.zeros, response_shapes(0, 0)))


def terms(own: Any, other: Any) -> tuple[Any, ...]:
    """The basis of the curves, for arrays and, compiled by @jit_inner, for lanes.

    `other` is the sum in the other quadrature.
    Rational terms level off, so the curves stay tame beyond the sums that the pilots reached.
    Those in `both` describe an amplifier that acts on the magnitude of a complex signal.
    """
    alone, both = 2 / (2 + own * own), 3 / (3 + own * own + other * other)
    bent, compressed = own * alone, own * both
    return (
        own * 0 + 1, own, alone, bent, alone * alone, both,
        own * own, bent * alone, bent * alone * alone,
        other * other, other, other * both, compressed, compressed * both, compressed * both * both,
    )  # fmt: skip


def fit_response(matrix: Array, sent: Array, whitened: Array, parts: int) -> Response | None:
    """Maximum likelihood from the linear fit `matrix`, or `None` where that is good enough.

    Each step asks anew whether the pilots show a curve, a changing variance and impulses.

    Args:
        sent: The real parts of the points, (n, user parts).
        whitened: The real parts of the samples, (n, antenna parts).
        parts: 2 for complex samples, else 1.
    """
    if len(sent) < max(_MIN_PILOTS, 4 * sent.shape[1]):
        return None
    fit = _Fit(matrix, sent, whitened, parts)
    best, best_score = None, -np.inf
    for step in range(_MAX_STEPS):
        departs, score = fit.step(move_mixing=step > 0)
        if not departs:
            return None
        gain = score - best_score
        if gain > 0:
            best, best_score = fit.response(), score
        if not abs(gain) > 1 + 5e-4 * whitened.size:
            break
    return best


class _Fit:
    """Gauss-Newton steps for the curve, scoring for the variance, EM for the impulses.

    Arrays have a row for each antenna part and a column for each pilot.
    """

    def __init__(self, matrix: Array, sent: Array, whitened: Array, parts: int) -> None:
        self._parts, self._samples = parts, whitened.T.copy()
        self._mean_point = sent.mean(axis=0)
        self._sent = (sent - self._mean_point).T.copy()
        self._live = self._samples.any(axis=1)
        swing = (matrix @ self._sent).var(axis=1).reshape(-1, parts).mean(axis=1).repeat(parts)
        self._scale = 1 / np.sqrt(np.maximum(swing, 1e-2))
        self._mixing = matrix.copy()
        self._curve = np.zeros((len(matrix), CURVE_TERMS))
        self._spread = np.zeros((len(matrix), SPREAD_TERMS))
        self._impulses = np.array([0.0, 1.0])
        self._calm = np.ones_like(self._samples)  # Less than 1 where an impulse is likely.
        self._log_variance = np.zeros_like(self._samples)
        self._basis = _basis(self._position(), parts)

    def response(self) -> Response:
        centre = self._mixing @ self._mean_point
        return Response(
            self._mixing, centre, self._scale, self._curve, self._spread, self._impulses
        )

    def step(self, move_mixing: bool) -> tuple[bool, float]:
        """Whether the channel departs from a linear Gaussian one, and the log-likelihood."""
        curved, parameters = self._fit_curve(move_mixing)
        count = self._samples.shape[1]
        energy = (self._samples - _combine(self._curve, self._basis)) ** 2
        energy *= count / max(count - parameters - len(self._sent), count / 2)
        uneven = self._fit_spread(energy)
        score = self._fit_impulses((energy * np.exp(-self._log_variance))[self._live])
        departs = curved or uneven or self._impulses[0] > 0
        return departs, score - self._log_variance[self._live].sum() / 2

    def _position(self) -> Array:
        return self._mixing @ self._sent * self._scale[:, None]

    def _fit_curve(self, move_mixing: bool) -> tuple[bool, float]:
        weights = self._calm * np.exp(-self._log_variance)
        penalty = np.outer(self._scale**2, np.full(CURVE_TERMS, 0.1))
        if move_mixing:
            self._move_mixing(weights, penalty)
        line, plain, _ = _ridge(self._basis[:, :2], self._samples, weights, 1e-6 * penalty[:, :2])
        curve, explained, freedom = _ridge(self._basis, self._samples, weights, penalty)
        curved = self._pays((explained - plain) / 2, freedom - 2)
        self._curve = curve if curved else np.pad(line, ((0, 0), (0, CURVE_TERMS - 2)))
        return curved, freedom[self._live].mean() - 1 if curved else 1

    def _move_mixing(self, weights: Array, penalty: Array) -> None:
        """Fit the weighted sums jointly with the curves, linearised around the present ones."""
        position, nudge = self._position(), 1e-4
        nudged = np.stack(terms(position + nudge, _other(position, self._parts)), axis=1)
        slope = _combine(self._curve, nudged - self._basis) / nudge * self._scale[:, None]
        used = CURVE_TERMS if self._curve[:, 2:].any() else 2
        design = np.concatenate([self._basis[:, :used], slope[:, None] * self._sent], axis=1)
        damping = np.outer(100 * self._scale**2, self._sent.var(axis=1))
        penalty = np.hstack([penalty[:, :used], damping])
        self._mixing = self._mixing + _ridge(design, self._samples, weights, penalty)[0][:, used:]
        self._basis = _basis(self._position(), self._parts)

    def _fit_spread(self, energy: Array) -> bool:
        basis, ones = self._basis[:, :SPREAD_TERMS], np.ones_like(energy)
        ratio = energy * self._calm * np.exp(-self._log_variance)
        level = np.maximum(ratio.mean(axis=1, keepdims=True), 1e-9)
        target = self._log_variance + np.log(level) + ratio / level - 1
        steady = np.maximum(target.mean(axis=1, keepdims=True), np.log(_MIN_VARIANCE))
        target = np.maximum(target, np.log(_MIN_VARIANCE) - 1) - steady
        penalty = np.full(basis.shape[:2], 0.1)
        spread, explained, freedom = _ridge(basis, target, ones, penalty)
        uneven = self._pays(explained / max(2 * np.mean(target[self._live] ** 2), 4), freedom - 1)
        if not uneven:
            flat = np.maximum((energy * self._calm).mean(axis=1, keepdims=True), _MIN_VARIANCE)
            spread, steady = np.zeros_like(spread), np.log(flat)
        spread[:, :1] += steady
        self._spread = spread * self._live[:, None]
        self._log_variance = _combine(self._spread, basis)
        return uneven

    def _fit_impulses(self, ratio: Array) -> float:
        """Fit two Gaussians to the normalised energies, and return their log-likelihood."""
        energy = ratio.reshape(-1, self._parts, ratio.shape[1]).sum(axis=1)
        mean = max(ratio.mean(), 1e-9)
        gaussian = -ratio.size * (1 + np.log(mean)) / 2
        share, factor = self._impulses if self._impulses[0] else (0.05, 10.0)
        quiet = 1.0
        for _ in range(8):
            calm = np.log(1 - share) - (self._parts * np.log(quiet) + energy / quiet) / 2
            loud = quiet * factor
            struck = np.log(share) - (self._parts * np.log(loud) + energy / loud) / 2
            chance = 1 / (1 + np.exp(np.minimum(calm - struck, 50)))
            share = np.clip(chance.mean(), 1e-4, 0.4)
            quiet = max(np.vdot(1 - chance, energy) / (1 - chance).sum() / self._parts, 1e-2)
            factor = max(np.vdot(chance, energy) / chance.sum() / self._parts / quiet, 3.0)
        mixture = np.logaddexp(calm, struck).sum()
        if not mixture - gaussian > 8 + 1e-3 * ratio.size:
            self._impulses, self._calm[:] = np.array([0.0, 1.0]), 1
            return float(gaussian)
        self._impulses = np.array([share, factor])
        self._calm[self._live] = (1 - chance + chance / factor).repeat(self._parts, axis=0)
        shift = max(np.log(quiet), np.log(_MIN_VARIANCE) - self._log_variance[self._live].mean())
        self._spread[self._live, 0] += shift
        self._log_variance[self._live] += shift
        return float(mixture + ratio.size * shift / 2)

    def _pays(self, gains: Array, parameters: Array) -> bool:
        return bool((gains - parameters)[self._live].sum() > 6)


def _other(position: Array, parts: int) -> Array:
    return position[np.arange(len(position)) ^ 1] if parts == 2 else np.zeros_like(position)


def _basis(position: Array, parts: int) -> Array:
    return np.stack(terms(position, _other(position, parts)), axis=1)


def _combine(coefficients: Array, basis: Array) -> Array:
    return (coefficients[:, None] @ basis)[:, 0]


def _ridge(design: Array, target: Array, weights: Array, penalty: Array) -> tuple[Array, ...]:
    """Each row's coefficients, the weighted energy they explain, and their effective number."""
    weighted = design * weights[:, None]
    gram, moments = weighted @ design.transpose(0, 2, 1), weighted @ target[..., None]
    inverse = np.linalg.inv(gram + penalty[..., None] * np.eye(gram.shape[1]))
    solution = inverse @ moments
    explained = (solution * (2 * moments - gram @ solution)).sum(axis=(1, 2))
    return solution[..., 0], explained, (inverse * gram).sum(axis=(1, 2))
