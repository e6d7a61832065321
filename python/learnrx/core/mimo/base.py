"""What the multiuser detectors share."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..channels.mimo import MAX_ANTENNAS
from ..checks import whole_number
from ..errors import ModelFileError
from ..frame import MAX_USERS
from ..front_end.acquisition import Acquisition
from ..learning.following import Followed, follow
from ..learning.identifiability import check_sent
from ..learning.labels import acquire_labelled, warning_for
from ..learning.multiuser_fit import LinearFit
from ..link.detector import Detector
from ..models.base import Stored
from ..models.multiuser import L
from ..observation import Observation, Pool

MAX_ITERATIONS = 50  # A design limit. The paper uses 5.


class MultiuserDetector(Detector[L]):
    """Takes a vector of `antennas` samples, and gives a symbol for each of `users` at once."""

    tracking = False  # Whether the carrier may turn within a frame.
    max_delay = 0  # Symbols by which the samples may be early.
    longest_delay = 0  # Symbols by which they may be late.
    _model_type: Any

    def _set_sizes(self, users: int, antennas: int) -> None:
        self.users = whole_number("users", users, 1, MAX_USERS)
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        self.item_shape, self.symbol_shape = (self.antennas,), (self.users,)

    def check_preamble(self, symbols: Array) -> None:
        if symbols.shape[1:] != (self.users,) and (symbols.ndim, self.users) != (1, 1):
            raise ValueError(
                f"preamble must have a column for each of {self.users} users, not shape "
                f"{symbols.shape}"
            )
        check_sent(self.constellation.points[symbols.reshape(-1, self.users)])

    def follow(self, model: L, observation: Observation, refine: bool) -> Followed:
        return follow(model, observation, self.acquisition, refine)

    def draw_symbols(self, model: L, observation: Observation) -> Array:
        """The users' posteriors are taken for independent."""
        sums = self._replay(self.open, model, observation).outputs[2].cumsum(axis=-1)
        uniforms = np.random.default_rng(self.seed).random((*sums.shape[:-1], 1))
        return np.sum(sums[..., :-1] < uniforms, axis=-1)

    def evidence(self, model: L, observation: Observation) -> float:
        """The log-likelihood of the samples given the decisions, under Gaussian noise."""
        statistics = self._replay(self.open, model, observation).statistics
        reference = model.reference
        each = model.log_gain - model.live_parts * math.log(reference.noise) / 2
        each += model.live_parts * statistics.gain_change(model.alignment)
        misfit = model.live_parts * statistics.misfit * reference.signal / reference.noise
        return each * statistics.measured - misfit / 2

    def unpack(self, stored: Stored) -> L:
        model = self._model_type.unpack(stored)
        if not -self.max_delay <= (delay := model.filter.first) <= self.longest_delay:
            raise ModelFileError(f"its delay of {delay} symbols needs that much look_ahead")
        return model

    @property
    def acquisition(self) -> Acquisition:
        delays = self.max_delay, 2 * self.max_delay, self.longest_delay
        return Acquisition(self.constellation.points, *delays, echoes=False, tracked=self.tracking)

    def _fit(self, pool: Pool) -> LinearFit:
        fit = LinearFit.of(*acquire_labelled(self.acquisition, pool, self.constellation))
        return fit._replace(
            warning=warning_for(self.constellation, fit.constellation) or fit.warning
        )
