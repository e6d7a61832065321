"""What DeepSIC learns of users that have echoes, delays and carrier offsets of their own."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, as_parts, power
from ..errors import ModelFileError
from .base import Stored
from .multiuser import DeepSicModel

MAX_MEMORY = 32  # A design limit, in symbols.
MAX_SPREAD = 64  # A design limit on the symbols between the earliest user and the latest.


@dataclass(frozen=True)
class MultipathModel(DeepSicModel):
    """Whitened sample t = `matrix` @ x + noise, with x[k, l] = exp(jω[k]t) · s_k[t − d[k] − l].

    The columns go by user k, lag l and part. With complex samples, x has two parts even for real
    points. The filter has the delay of the earliest user.
    """

    delays: Array = field(kw_only=True)  # d, in symbols after the earliest user.
    carrier_offsets: Array = field(kw_only=True)  # ω, in radians per symbol.

    @property
    def users(self) -> int:
        return len(self.delays)

    @property
    def taps(self) -> Array:
        """The matrix, with shape (antenna parts, users, lags, parts)."""
        return self.matrix.reshape(len(self.matrix), self.users, -1, self.parts)

    @property
    def lags(self) -> int:
        """The `memory` that the detector was given."""
        return self.taps.shape[2]

    @property
    def memory(self) -> int:
        return self.lags + int(self.delays.max())

    @property
    def has_image(self) -> bool:
        """The users turn in x, so an image does not turn in the matrix."""
        return False

    @property
    def inputs(self) -> int:
        return input_count(self.users, self.lags, self.constellation.is_complex)

    @cached_property
    def _powers(self) -> tuple[Array, float]:
        points, energies = self.constellation.points, power(self.taps).sum(axis=(0, 2, 3))
        mean = power(self.taps.sum(axis=(1, 2))).sum() * abs(points.mean()) ** 2
        return energies * points.var() / self.parts, float(mean) / self.parts

    @property
    def user_delays(self) -> Array:
        """The delay of each user's strongest tap."""
        return self.filter.first + self.delays + power(self.taps).sum(axis=(0, 3)).argmax(axis=1)

    @property
    def delay(self) -> int:
        return int(self.user_delays.max())

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "memory": self.lags,
            "delay": self.delay,
            "user_delays": tuple(self.user_delays.tolist()),
            "user_carrier_offsets": tuple((self.carrier_offsets / (2 * np.pi)).tolist()),
        }

    def regressors(self, branches: Array) -> Array:
        """For samples in a row that end before t = 0."""
        ages = self.delays[:, None] + np.arange(self.lags)
        points = self.constellation.points[branches[:, ages * self.users + np.c_[: self.users]]]
        if self.parts == 2:
            times = np.arange(-len(branches), 0)[:, None]
            points = points * np.exp(1j * times * self.carrier_offsets)[..., None]
        return as_parts(points.reshape(len(branches), ages.size))

    def later(self, symbols: int) -> "MultipathModel":
        taps = scaled(self.taps, np.exp(1j * self.carrier_offsets * symbols))
        return replace(self, matrix=taps.reshape(self.matrix.shape))

    def pack(self) -> tuple[dict[str, Array], dict[str, Any]]:
        arrays, settings = super().pack()
        own = {"users.delays": self.delays, "users.carrier_offsets": self.carrier_offsets}
        return arrays | own, settings | {"memory": self.lags}

    @classmethod
    def unpack(cls, stored: Stored) -> "MultipathModel":
        users, lags = stored.settings["users"], stored.settings["memory"]
        delays = stored.array("users.delays", (users,), int)
        if not (1 <= lags <= MAX_MEMORY and delays.min() == 0 and delays.max() <= MAX_SPREAD):
            raise ModelFileError("its arrays do not fit together")
        parts = 1 + (np.dtype(stored.sample_type).kind == "c")
        linear = cls.with_columns(stored, users * lags * parts)
        offsets = stored.array("users.carrier_offsets", (users,))
        return cls.beyond(linear, delays=delays, carrier_offsets=offsets).with_networks_of(stored)


def input_count(users: int, lags: int, has_complex_points: bool) -> int:
    """How many numbers the networks get in place of a sample. `decoding.multipath` lists them."""
    return users * (1 + has_complex_points) + 2 * lags


def scaled(taps: Array, gains: Array) -> Array:
    """`MultipathModel.taps` for users whose points are multiplied by these gains first."""
    gains = gains[:, None, None]
    if taps.shape[3] == 1:
        return taps * gains.real
    return taps * gains.real + taps[..., ::-1] * [1, -1] * gains.imag
