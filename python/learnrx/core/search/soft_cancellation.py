"""Iterative soft interference cancellation: the algorithm that DeepSIC learns.

It is Algorithm 2 of the paper that `viterbi` names, after Choi, Cheong and Cioffi (2000), for the
linear channel y = Hs + w (12). A complex number is two real parts here, so a user's variance is a
2 × 2 matrix. `fast_cancellation.cancel` is the twin that the detectors run.
"""

import numpy as np
from scipy.special import log_softmax

from ..arrays import Array


def soft_cancellation(
    samples: Array, matrix: Array, points: Array, iterations: int, log_priors: Array | None = None
) -> Array:
    """The posterior of every user's symbol, shape (n, users, order). Its argmax is (15).

    Args:
        samples: y, of shape (n, antenna parts), whitened to noise of variance 1.
        matrix: H, of shape (antenna parts, user parts).
        points: The real parts of the constellation, (order, 1 or 2).
        iterations: Q.
        log_priors: Of shape (n, users, order). By default all symbols are equally likely.
    """
    columns = np.stack(np.split(matrix, matrix.shape[1] // points.shape[1], axis=1))  # h_k
    signals = np.einsum("kap,jp->kja", columns, points)  # h_k·α_j: (users, order, antenna parts)
    if log_priors is None:
        log_priors = np.zeros((len(samples), *signals.shape[:2]))
    beliefs = np.exp(log_softmax(log_priors, axis=-1))  # Step 2
    for _ in range(iterations):
        # Step 3: what each user is expected to add to y, h_l·e_l, and its covariance h_l·v_l·h_lᵀ.
        means = np.einsum("nkj,kja->nka", beliefs, signals)
        spread = signals - means[:, :, None]
        covariances = np.einsum("nkj,nkja,nkjb->nkab", beliefs, spread, spread)
        # Step 4: cancel the others (13). What is left of them counts as Gaussian noise.
        cancelled = samples[:, None] - (means.sum(axis=1, keepdims=True) - means)
        noise = np.eye(len(matrix)) + covariances.sum(axis=1, keepdims=True) - covariances
        # Step 5: soft decoding (14).
        misses = cancelled[:, :, None] - signals
        distances = np.einsum("nkja,nkab,nkjb->nkj", misses, np.linalg.inv(noise), misses)
        beliefs = np.exp(log_softmax(log_priors - distances / 2, axis=-1))
    return beliefs
