"""Spatial whitening, so that an interferer that the antennas share does not hide the pilots.

With no knowledge of the signal, every direction is brought to the same power: the samples are
multiplied by the inverse square root of their covariance.
"""

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array


def spatial_whitener(samples: Array) -> Array:
    """W, such that `samples @ W` has uncorrelated antennas and the same power in all.

    `samples` is (n, antennas), with NaN in the rows to leave out. For one antenna, W is 1.
    """
    good = samples[~np.isnan(samples).any(axis=1)].astype(np.result_type(samples, float))
    if samples.shape[1] == 1 or len(good) <= samples.shape[1]:
        return np.eye(samples.shape[1], dtype=samples.real.dtype)
    good -= good.mean(axis=0)
    powers, directions = np.linalg.eigh(good.conj().T @ good)
    gains = (powers.mean() + TINY) / (powers.clip(0) + NOISE_FLOOR * powers.mean() + TINY)
    return directions * np.sqrt(gains) @ directions.conj().T
