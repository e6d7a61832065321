"""Drawing received samples around their means."""

import numpy as np

from ..arrays import Array
from .impairments import Impairments

DARK_RATE = 1.0  # The mean count of a Poisson channel with no signal.
MIN_RATE = 1e-3  # The floor under a rate that negative taps or points would make negative.


class Noise:
    """A seeded source of noise. The samples do not depend on how the stream is cut into calls."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._rng, self._impulse_rng = (
            np.random.Generator(np.random.SFC64(child)) for child in seed.spawn(2)
        )

    def gaussian(self, means: Array, variance: float, impairments: Impairments) -> Array:
        """`means` plus noise, whose variance is shared by the two parts of a complex sample."""
        parts = means.itemsize // 4
        noise = self._rng.standard_normal(means.size * parts, np.float32)
        noise *= (variance / parts) ** 0.5
        samples = noise.view(means.dtype)
        if impairments.impulse_rate:
            samples[self._impulses(means.size, impairments)] *= impairments.impulse_gain
        samples = samples.reshape(means.shape)
        samples += means
        return samples

    def poisson(self, means: Array, impairments: Impairments) -> Array:
        """Counts with these means. An impulse is a flash of background light."""
        rates = means.flatten()
        if impairments.impulse_rate:
            flash = DARK_RATE * (impairments.impulse_gain**2 - 1)
            rates[self._impulses(means.size, impairments)] += flash
        return self._rng.poisson(rates).astype(np.float32).reshape(means.shape)

    def _impulses(self, count: int, impairments: Impairments) -> Array:
        return np.flatnonzero(self._impulse_rng.random(count) < impairments.impulse_rate)
