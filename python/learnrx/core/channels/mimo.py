"""The paper's multiuser channels."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..frame import MAX_USERS
from .channel import Channel
from .impairments import Impairments

MAX_ANTENNAS = 256
_LIMITS = (MAX_ANTENNAS, MAX_USERS)


def exponential_matrix(antennas: int, users: int) -> Array:
    """The paper's matrix H[i, k] = exp(−|i − k|), of shape (antennas, users)."""
    rows = np.arange(whole_number("antennas", antennas, 1, MAX_ANTENNAS))
    columns = np.arange(whole_number("users", users, 1, MAX_USERS))
    return np.exp(-np.abs(rows[:, None] - columns))


class MimoChannel(Channel):
    """y = Hs + w with noise of variance 1/ρ, or y ~ Poisson(√ρ Hs + 1).

    `matrix` has shape (antennas, users), points (n, users) and samples (n, antennas). The other
    arguments are those of `Channel`.
    """

    _weights_name = "matrix entries"

    def __init__(
        self,
        matrix: Any,
        noise: str = "gaussian",
        snr_db: float = 10.0,
        seed: int = 0,
        *,
        input_type: str | None = None,
        impairments: Impairments | None = None,
    ) -> None:
        super().__init__(matrix, noise, snr_db, seed, input_type, impairments)

    @property
    def matrix(self) -> Array:
        """H, without fading or uncertainty. Another of its shape may be set between calls."""
        return self._weights[..., 0].copy()

    @matrix.setter
    def matrix(self, values: Any) -> None:
        if (shape := self._checked(values).shape[:2]) != self.matrix.shape:
            raise ValueError(
                f"matrix must have the shape (antennas, users), {self.matrix.shape}, not {shape}"
            )
        self._set_weights(values)

    @property
    def gain(self) -> float:
        return super().gain if self.noise == "poisson" else 1.0

    @property
    def effective_matrix(self) -> Array:
        """H, or √ρ H with Poisson noise: what a receiver that knows the channel is told."""
        return self.gain * self.matrix

    def estimate(self, uncertainty: float, kind: str = "additive") -> Array:
        """`effective_matrix` with one draw of the error that `Impairments` describes."""
        return self.gain * self._estimate(uncertainty, kind)[..., 0]

    def response(self, points: Any) -> Array:
        """The mean samples for `points`, on the steady `matrix`."""
        return self.mean_of(self._items(points) @ self.matrix.T)

    def _additive_scale(self) -> Array:
        return np.sqrt(np.abs(self._weights))

    def _arranged(self, weights: Array) -> Array:
        if weights.ndim != 2 or not weights.size or np.any(np.greater(weights.shape, _LIMITS)):
            raise ValueError(
                f"matrix must have a row for each of 1 to {MAX_ANTENNAS} antennas and a column "
                f"for each of 1 to {MAX_USERS} users, not shape {weights.shape}"
            )
        return weights[..., None]
