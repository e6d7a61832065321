"""What is worked out once for a preamble, to compare each reception of it with a model."""

from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, Array
from ..estimation.regression import Regression, lagged, lags_around_peak
from ..front_end import Equalised
from ..front_end.acquisition import TRUSTED
from ..kernels.vectors import WIDTH
from ..models.base import Model
from ..observation import Observation, Priors

_PROBED_LAGS = 32  # Around the trellis's own, at which a missing tap is looked for.


class KnownBranches(NamedTuple):
    """The samples whose whole branch is known."""

    positions: Array
    is_known: Array  # For each column of an `Equalised`: 1 at those positions, else 0.
    branches: Array  # For each such column.
    taps: Regression  # Fits a change of the model's taps, and last an offset, at the positions.
    probes: Array  # (n, positions): further lags and mirror images, as `score_residual` takes them.

    @classmethod
    def of(cls, model: Model, priors: Priors) -> "KnownBranches":
        key = cls, type(model), model.memory, model.constellation.points.tobytes()
        if key not in priors.memo:
            positions, symbols = priors.known_branches(model.memory)
            is_known = np.zeros(len(priors) + -len(priors) % WIDTH, np.float32)
            rows = np.zeros((len(is_known), symbols.shape[1]), np.intp)
            is_known[positions], rows[positions] = 1, symbols
            branches = model.branches(rows)
            design = np.c_[model.regressors(branches), is_known][positions]
            taps = Regression(design, design[:, :0])
            probes = _probes(model, priors, positions)
            priors.memo[key] = cls(positions, is_known, branches, taps, probes)
        return priors.memo[key]

    def compare(self, model: Model, observation: Observation) -> Equalised:
        """The front end's output, trusted at the valid pilots alone, and what it should be."""
        signal = model.equalised(observation)
        np.multiply(signal.trust > TRUSTED, self.is_known, out=signal.trust)
        signal.expected[:] = model.expected(self.branches).T
        return signal


def _probes(model: Model, priors: Priors, positions: Array) -> Array:
    """Each is without the part that the model's own taps explain. Several users have none."""
    points = model.constellation.points
    if model.users > 1 or not len(positions):
        return np.empty((0, len(positions)), np.complex64)
    sent = (priors.probabilities[:, 0] @ (points - points.mean())).astype(complex) / points.std()
    own = lagged(sent, range(model.memory))[positions]
    lags = np.setdiff1d(lags_around_peak(_PROBED_LAGS + model.memory), range(model.memory))
    candidates = np.c_[lagged(sent, lags)[positions], own.conj()]
    left = Regression(np.c_[own, np.ones(len(own))], candidates).residual
    sizes = np.linalg.norm(left, axis=0)
    return np.ascontiguousarray((left * (sizes > 1) / (sizes + NOISE_FLOOR)).T, np.complex64)
