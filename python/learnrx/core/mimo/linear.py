"""The linear channel y = Hs + offset + noise, fitted to pilots by least squares.

Fits take real or complex arrays. Detectors work on real ones, in which a complex number is two
neighbouring entries.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, power

NOISE_FLOOR = 1e-5  # Of an antenna's power. Below it, float32 arithmetic would be the noise.


class LinearChannel(NamedTuple):
    """A fitted channel.

    Attributes:
        matrix: Real, (antenna parts, user parts). It may treat I and Q differently.
        offset: What each antenna gives without a signal.
        covariance: Of the noise, (antennas, antennas). Zero for an antenna that never changes.
        variances: The same for noise that is taken to be uncorrelated.
    """

    matrix: Array
    offset: Array
    covariance: Array
    variances: Array


def as_parts(values: Array) -> Array:
    """(..., n) complex numbers as (..., 2n) real ones. Real numbers stay as they are."""
    values = np.ascontiguousarray(values)
    return values.view(values.real.dtype)


def from_parts(parts: Array, like: Array) -> Array:
    """Undo `as_parts`, where `like` is complex."""
    parts = np.ascontiguousarray(parts, float)
    return parts.view(complex) if np.iscomplexobj(like) else parts


def real_matrix(matrix: Array, complex_input: bool = True) -> Array:
    """The real matrix that acts on parts as `matrix` does on numbers."""
    if not np.iscomplexobj(matrix):
        return matrix
    whole = np.empty((2 * len(matrix), 2 * matrix.shape[1]))
    whole[::2, ::2], whole[::2, 1::2] = matrix.real, -matrix.imag
    whole[1::2, ::2], whole[1::2, 1::2] = matrix.imag, matrix.real
    return whole if complex_input else whole[:, ::2].copy()


def whitener_for(covariance: Array) -> Array:
    """The matrix that leaves uncorrelated noise of variance 1 in each real part."""
    live = np.ix_(*2 * [covariance.diagonal().real > 0])
    parts = 2 if np.iscomplexobj(covariance) else 1
    whitener = np.zeros_like(covariance)
    whitener[live] = np.tril(np.linalg.inv(np.linalg.cholesky(covariance[live] / parts)))
    return whitener


def fit_linear(sent: Array, received: Array) -> LinearChannel:
    """Fit points (n, users) to samples (n, antennas).

    An offset, an imbalance of I and Q, unequal noise and correlated noise each cost parameters,
    and are fitted only where the pilots show them clearly.
    """
    centre, mean = sent.mean(axis=0), received.mean(axis=0)
    strength = power(received - mean).mean(axis=0) * (received != received[0]).any(axis=0)
    matrix, residual, spare = _regress(sent - centre, received - mean, strength, len(sent) - 1)
    offset = mean - from_parts(matrix @ as_parts(centre), received)
    plain = _regress(sent, received, strength, len(sent))
    if not _pays(_gain(plain[1], residual, spare, strength), len(matrix)):
        (matrix, residual, spare), offset = plain, np.where(strength > 0, 0, mean)
    return LinearChannel(np.ascontiguousarray(matrix), offset, *_noise(residual, spare, strength))


def _regress(
    points: Array, samples: Array, strength: Array, count: int
) -> tuple[Array, Array, int]:
    """The real matrix, the residual, and how many of `count` degrees of freedom are left in it."""
    weights = np.linalg.lstsq(points, samples, rcond=None)[0]
    matrix = real_matrix(weights.T, np.iscomplexobj(points))
    residual, spare = samples - points @ weights, count - points.shape[1]
    if np.iscomplexobj(points) and spare > 2 * points.shape[1]:
        weights, _, rank, _ = np.linalg.lstsq(as_parts(points), samples, rcond=1e-3)
        wide, fewer = samples - as_parts(points) @ weights, spare - points.shape[1]
        if rank == len(weights) and _pays(_gain(residual, wide, fewer, strength), matrix.size / 2):
            return as_parts(weights).T, wide, fewer
    return matrix, residual, spare


def _gain(before: Array, after: Array, spare: int, strength: Array) -> float:
    """The log-likelihood won by going from one residual to the other."""
    old, new = (_variances(errors, spare, strength)[strength > 0] for errors in (before, after))
    return float(spare * np.log(old / new).sum() * (1 if np.iscomplexobj(before) else 0.5))


def _variances(residual: Array, spare: int, strength: Array) -> Array:
    return np.maximum(power(residual).sum(axis=0) / spare, NOISE_FLOOR * strength)


def _noise(residual: Array, spare: int, strength: Array) -> tuple[Array, Array]:
    live, parts = strength > 0, 2 if np.iscomplexobj(residual) else 1
    antennas, weight = live.sum(), parts * spare / 2
    variances = _variances(residual, spare, strength)
    covariance = residual.T @ residual.conj() / spare
    np.fill_diagonal(covariance, variances * (1 + 1e-3))
    if spare > 2 * antennas:
        determinant = np.linalg.slogdet(covariance[np.ix_(live, live)])[1]
        gain = weight * (np.log(variances[live]).sum() - determinant)
        if _pays(gain, parts * antennas * (antennas - 1) / 2):
            return covariance, np.diag(variances).astype(residual.dtype)
    common = variances[live].mean()
    if not _pays(weight * np.log(common / variances[live]).sum(), antennas - 1):
        variances = common * live
    uncorrelated = np.diag(variances).astype(residual.dtype)
    return uncorrelated, uncorrelated


def _pays(gain: float, parameters: float) -> bool:
    """Whether a gain in log-likelihood is clearly more than that many parameters win by chance."""
    return bool(gain > parameters + 6)
