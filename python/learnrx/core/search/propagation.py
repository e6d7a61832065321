"""Soft interference cancellation for users with echoes: expectation propagation.

With memory, every symbol of every user interferes with its neighbours, so the users of (12) become
all symbols of a block, and H a banded matrix. As in `soft_cancellation`, each is taken for Gaussian
while the others are decoded. Feeding back its belief would count a sample many times over, so what
the samples have said of it is divided out first (Minka, 2001; for MIMO, Céspedes, Olmos,
Sánchez-Fernández and Pérez-Cruz, 2014).

`fast_propagation.propagate` is the twin that DeepSIC runs. It uses the band, so that a symbol costs
the square of users × memory, whatever the block's length.
"""

import numpy as np
from scipy.special import softmax

from ..arrays import Array

# The weight of a new Gaussian. More would oscillate, and less take more iterations.
# Chosen by trial.
DAMPING = 0.9
# The least variance of a Gaussian, relative to the points'. Dividing out a narrower one would lose
# digits.
LEAST_VARIANCE = 1e-6
WIDEST = 100.0  # The largest variance of a Gaussian, relative to the points'. Chosen by trial.


def expectation_propagation(
    samples: Array, matrix: Array, points: Array, iterations: int, log_priors: Array
) -> Array:
    """The posterior of every symbol, shape (symbols, order).

    Args:
        samples: y, all real parts of a block in a row, whitened to noise of variance 1.
        matrix: H, with a column for each part of each symbol.
        points: The real parts of the constellation, (order, 1 or 2).
        iterations: Q.
        log_priors: Of shape (symbols, order).
    """
    spread = points.var(axis=0).sum()

    def moments(beliefs: Array) -> tuple[Array, Array]:
        means = beliefs @ points
        return means, np.maximum(beliefs @ points**2 - means**2, LEAST_VARIANCE * spread)

    means, variances = moments(softmax(log_priors, axis=1))  # Each part's Gaussian.
    for _ in range(iterations):
        # The linear MMSE estimate of all symbols, with those Gaussians as priors.
        covariance = np.linalg.inv(matrix.T @ matrix + np.diag(1 / variances.ravel()))
        estimate = covariance @ (matrix.T @ samples + (means / variances).ravel())
        estimate, error = estimate.reshape(means.shape), np.diag(covariance).reshape(means.shape)
        # Without its own prior, that is what the samples say of a part, as in (13).
        precisions, shifts = 1 / error - 1 / variances, estimate / error - means / variances
        # Soft decoding (14).
        beliefs = softmax(log_priors + shifts @ points.T - precisions @ points.T**2 / 2, axis=1)
        # The Gaussian that would have given these moments. One that is too wide is not taken.
        mean, variance = moments(beliefs)
        precision, shift = 1 / variance - precisions, mean / variance - shifts
        share = DAMPING * (precision * WIDEST * spread > 1)
        means = means + share * (shift / precision - means)
        variances = variances + share * (1 / precision - variances)
    return beliefs
