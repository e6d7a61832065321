"""The paper's multiuser channels, also with echoes and with users that are not synchronised."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..frame import MAX_USERS
from .channel import Channel
from .impairments import Impairments
from .transmitters import Transmitters

MAX_ANTENNAS = 256  # A design limit.
MAX_TAPS = 256  # A design limit on the taps from one user to one antenna.
_LIMITS = (MAX_ANTENNAS, MAX_USERS, MAX_TAPS)


def exponential_matrix(antennas: int, users: int) -> Array:
    """The paper's matrix H[i, k] = exp(−|i − k|), of shape (antennas, users)."""
    rows = np.arange(whole_number("antennas", antennas, 1, MAX_ANTENNAS))
    columns = np.arange(whole_number("users", users, 1, MAX_USERS))
    return np.exp(-np.abs(rows[:, None] - columns))


class MimoChannel(Channel):
    """y = Hs + w with noise of variance 1/ρ, or y ~ Poisson(√ρ Hs + 1).

    `matrix` has shape (antennas, users) or, with echoes, (antennas, users, taps). Points have shape
    (n, users) and samples (n, antennas). The other arguments are those of `Channel`.

    Attributes:
        transmitters: It has the `delays` and the `carrier_offsets`, one for each user.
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
        delays: Any = None,
        carrier_offsets: Any = None,
    ) -> None:
        super().__init__(matrix, noise, snr_db, seed, input_type, impairments)
        self.transmitters = Transmitters(self._weights.shape[1], self._is_complex)
        self.transmitters.delays, self.transmitters.carrier_offsets = delays, carrier_offsets

    @property
    def matrix(self) -> Array:
        """H, without fading or uncertainty. One for as many antennas and users may be set."""
        return _without_lone_tap(self._weights.copy())

    @matrix.setter
    def matrix(self, values: Any) -> None:
        if (shape := self._checked(values).shape[:2]) != (own := self._weights.shape[:2]):
            raise ValueError(f"matrix must have the shape (antennas, users), {own}, not {shape}")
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
        return self.gain * _without_lone_tap(self._estimate(uncertainty, kind))

    def response(self, points: Any) -> Array:
        """The mean samples for `points`, on the steady `matrix` and from synchronised users."""
        items, taps = self._items(points), self._weights.shape[2]
        padded = np.pad(items, ((taps - 1, 0), (0, 0)))
        echoes = (
            padded[taps - 1 - lag :][: len(items)] @ self._weights[..., lag].T
            for lag in range(taps)
        )
        return self.mean_of(np.asarray(sum(echoes)))

    def _transmit(self, items: Array) -> Array:
        return super()._transmit(self.transmitters.send(items))

    def _additive_scale(self) -> Array:
        return np.sqrt(np.abs(self._weights))

    def _arranged(self, weights: Array) -> Array:
        taps = np.atleast_3d(weights)
        if weights.ndim not in (2, 3) or not taps.size or np.any(np.greater(taps.shape, _LIMITS)):
            raise ValueError(
                f"matrix must have a row for each of 1 to {MAX_ANTENNAS} antennas and a column "
                f"for each of 1 to {MAX_USERS} users, with up to {MAX_TAPS} taps in an entry, "
                f"not shape {weights.shape}"
            )
        return taps


def _without_lone_tap(weights: Array) -> Array:
    return weights[..., 0] if weights.shape[2] == 1 else weights
