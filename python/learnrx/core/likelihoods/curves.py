"""How each antenna departs from a linear channel with Gaussian noise.

An antenna's sample is a curve of one weighted sum of the users' points: a Wiener model. Its noise
has a variance that is another curve of that sum, and now and then an impulse. That covers
saturation, square laws, counting noise and heavy tails with a few parameters an antenna.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, average
from ..estimation.iteration import MAX_ROUNDS
from ..estimation.regression import solve
from ..estimation.selection import HARMLESS, is_worth
from ..kernels import by_reference
from .gaussian import fit_impulses

MEAN_TERMS = 15  # The number of basis functions in `terms`, all of which the mean uses.
VARIANCE_TERMS = 6  # The variance uses only this many of the first basis functions.
# Far from the examples, the log-variance is clipped to ± this. Chosen by trial.
LOG_VARIANCE_LIMIT = 9.0

# Variances are in units of the linear channel's residual. These four were chosen by trial.
# The least noise variance. A curve that seems to explain more has met a quantiser.
_LEAST_VARIANCE = 2e-3
_LEAST_SIGNAL = 1e-2  # The least signal variance. A weaker antenna gets almost no curve.
_RIDGE = 0.1  # The weight, in examples, of the prior that a term is 0.
# The weight, in examples, of the prior that a step leaves the weighted sums alone.
_DAMPING = 100.0


@by_reference
class Curves(NamedTuple):
    """For each real part of the whitened samples, with p = (mixing @ points − centre) · scale."""

    mixing: Array
    centre: Array
    scale: Array
    mean: Array  # The mean sample is the sum of these times `terms` of p.
    log_variance: Array  # The coefficients of the log of the noise variance, on the same terms.
    impulses: Array  # The share of samples with an impulse, and the factor on their variance.

    @staticmethod
    def shapes(rows: int, columns: int) -> list[tuple[int, ...]]:
        return [(rows, columns), (rows,), (rows,), (rows, MEAN_TERMS), (rows, VARIANCE_TERMS), (2,)]

    def moments(self, sent: Array, parts: int) -> tuple[Array, Array]:
        """Mean and ordinary variance (n, antenna parts) for the real parts of points.

        `fast_antennas.apply_curves` is its fast twin.
        """
        position = (self.mixing @ sent.T - self.centre[:, None]) * self.scale[:, None]
        basis, limit = _basis(position, parts), LOG_VARIANCE_LIMIT
        logs = np.clip(_combine(self.log_variance, basis[:, :VARIANCE_TERMS]), -limit, limit)
        return _combine(self.mean, basis).T, np.exp(logs).T


NO_CURVES = Curves(*map(np.zeros, Curves.shapes(0, 0)))


def terms(own: Any, other: Any) -> tuple[Any, ...]:
    """The basis of the curves, for arrays and, once compiled, for vectors.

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


def fit_curves(
    matrix: Array, sent: Array, samples: Array, weights: Array, parts: int
) -> Curves | None:
    """Maximum likelihood from the linear fit `matrix`, or `None` where that is good enough.

    Each step asks anew whether the examples show a curve, a changing variance and impulses. `sent`
    and the whitened `samples` have a row of real parts for each entry, `parts` to a sample.
    """
    if weights.sum() < max(3 * MEAN_TERMS, 4 * sent.shape[1]):
        return None
    fit = _Fit(matrix, sent, samples, weights, parts)
    best, best_score = None, -np.inf
    for step in range(MAX_ROUNDS // 2):
        departs, score = fit.step(move_mixing=step > 0)
        if not departs:
            return None
        gain = score - best_score
        if gain > 0:
            best, best_score = fit.curves(), score
        if not abs(gain) > 1 + HARMLESS * weights.sum():
            break
    return best


class _Fit:
    """Gauss-Newton steps for the mean, Fisher's scoring for the variance, EM for the impulses.

    Arrays have a row for each antenna part and a column for each entry.
    """

    def __init__(
        self, matrix: Array, sent: Array, samples: Array, weights: Array, parts: int
    ) -> None:
        self._parts, self._samples, self._weights = parts, samples.T.copy(), weights
        self._mean_point = average(sent, weights)
        self._sent = (sent - self._mean_point).T.copy()
        self._live = self._samples.any(axis=1)
        signal = self._average((matrix @ self._sent) ** 2).reshape(-1, parts).mean(axis=1)
        self._scale = 1 / np.sqrt(np.maximum(signal.repeat(parts), _LEAST_SIGNAL))
        self._mixing = matrix.copy()
        self._mean = np.zeros((len(matrix), MEAN_TERMS))
        self._variance = np.zeros((len(matrix), VARIANCE_TERMS))
        self._impulses = np.array([0.0, 1.0])
        self._precisions = np.ones_like(self._samples)  # Less than 1 where an impulse is likely.
        self._log_variances = np.zeros_like(self._samples)
        self._basis = _basis(self._position(), parts)

    def curves(self) -> Curves:
        centre = self._mixing @ self._mean_point
        return Curves(self._mixing, centre, self._scale, self._mean, self._variance, self._impulses)

    def step(self, move_mixing: bool) -> tuple[bool, float]:
        """Whether the channel departs from a linear Gaussian one, and the log-likelihood."""
        is_curved, parameters = self._fit_mean(move_mixing)
        total = self._weights.sum()
        energies = (self._samples - _combine(self._mean, self._basis)) ** 2
        energies *= total / max(total - parameters - len(self._sent), total / 2)
        is_uneven = self._fit_variance(energies)
        score = -(self._log_variances[self._live] @ self._weights).sum() / 2
        score += self._fit_impulses((energies * np.exp(-self._log_variances))[self._live])
        return is_curved or is_uneven or self._impulses[0] > 0, score

    def _average(self, rows: Array) -> Array:
        return average(rows.T, self._weights)[:, None]

    def _position(self) -> Array:
        return self._mixing @ self._sent * self._scale[:, None]

    def _fit_mean(self, move_mixing: bool) -> tuple[bool, float]:
        weights = self._weights * self._precisions * np.exp(-self._log_variances)
        penalty = np.outer(self._scale**2, np.full(MEAN_TERMS, _RIDGE))
        if move_mixing:
            self._move_mixing(weights, penalty)
        line, straight, _ = _ridge(self._basis[:, :2], self._samples, weights, 0 * penalty[:, :2])
        curve, explained, freedom = _ridge(self._basis, self._samples, weights, penalty)
        is_curved = self._is_worth((explained - straight) / 2, freedom - 2)
        self._mean = curve if is_curved else np.pad(line, ((0, 0), (0, MEAN_TERMS - 2)))
        return is_curved, freedom[self._live].mean() - 1 if is_curved else 1

    def _move_mixing(self, weights: Array, penalty: Array) -> None:
        """Fit the weighted sums jointly with the curves, linearised around the present ones."""
        nudged = _basis(self._position(), self._parts, nudge := NOISE_FLOOR)
        slope = _combine(self._mean, nudged - self._basis) / nudge * self._scale[:, None]
        used = MEAN_TERMS if self._mean[:, 2:].any() else 2
        design = np.concatenate([self._basis[:, :used], slope[:, None] * self._sent], axis=1)
        damping = np.outer(_DAMPING * self._scale**2, self._sent.var(axis=1))
        penalty = np.hstack([penalty[:, :used], damping])
        self._mixing = self._mixing + _ridge(design, self._samples, weights, penalty)[0][:, used:]
        self._basis = _basis(self._position(), self._parts)

    def _fit_variance(self, energies: Array) -> bool:
        basis, floor = self._basis[:, :VARIANCE_TERMS], np.log(_LEAST_VARIANCE)
        ratios = energies * self._precisions * np.exp(-self._log_variances)
        level = self._average(ratios) + TINY
        target = self._log_variances + np.log(level) + ratios / level - 1
        steady = np.maximum(self._average(target), floor)
        target = np.maximum(target, floor - 1) - steady
        penalty = np.full(basis.shape[:2], _RIDGE)
        variance, explained, freedom = _ridge(basis, target, self._weights[None], penalty)
        scatter = max(self._average(target[self._live] ** 2).mean(), 2)  # A Gaussian's is 2.
        is_uneven = self._is_worth(explained / (2 * scatter), freedom - 1)
        if not is_uneven:
            flat = np.maximum(self._average(energies * self._precisions), _LEAST_VARIANCE)
            variance, steady = np.zeros_like(variance), np.log(flat)
        variance[:, :1] += steady
        self._variance = variance * self._live[:, None]
        self._log_variances = _combine(self._variance, basis)
        return is_uneven

    def _fit_impulses(self, ratios: Array) -> float:
        """Fit the squared residuals over their variances, and return their log-likelihood."""
        energies = ratios.reshape(-1, self._parts, ratios.shape[1]).sum(axis=1)
        weights, size = np.tile(self._weights, len(energies)), self._weights.sum() * len(ratios)
        gaussian = -size * (1 + np.log(self._average(ratios).mean() + TINY)) / 2
        floor = _LEAST_VARIANCE * np.exp(-self._log_variances[self._live].mean())
        fit = fit_impulses(energies.ravel(), weights, self._parts, self._parts * floor)
        if not is_worth(fit.gain, 2, self._weights.sum()):
            self._impulses, self._precisions[:] = np.array([0.0, 1.0]), 1
            return float(gaussian)
        self._impulses, shift = np.array([fit.share, fit.ratio]), np.log(fit.variance / self._parts)
        self._precisions[self._live] = fit.precisions.reshape(energies.shape).repeat(self._parts, 0)
        self._variance[self._live, 0] += shift
        self._log_variances[self._live] += shift
        return float(gaussian + fit.gain)

    def _is_worth(self, gains: Array, parameters: Array) -> bool:
        return is_worth(gains[self._live].sum(), parameters[self._live].sum(), self._weights.sum())


def _basis(position: Array, parts: int, nudge: float = 0.0) -> Array:
    other = position[np.arange(len(position)) ^ 1] if parts == 2 else np.zeros_like(position)
    return np.stack(terms(position + nudge, other), axis=1)


def _combine(coefficients: Array, basis: Array) -> Array:
    return (coefficients[:, None] @ basis)[:, 0]


def _ridge(design: Array, target: Array, weights: Array, penalty: Array) -> tuple[Array, ...]:
    """Each row's coefficients, the weighted energy they explain, and their effective number."""
    weighted = design * weights[:, None]
    gram, moments = weighted @ design.transpose(0, 2, 1), weighted @ target[..., None]
    inverse = solve(gram, np.eye(gram.shape[1])[None], penalty)
    solution = inverse @ moments
    explained = (solution * (2 * moments - gram @ solution)).sum(axis=(1, 2))
    return solution[..., 0], explained, (inverse * gram).sum(axis=(1, 2))
