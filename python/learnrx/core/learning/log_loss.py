"""The symbol log-loss: the one measure by which models of different samples can be compared."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..constellation import AMPLE_MARGIN, LEAST_MARGIN
from ..estimation.selection import OUTLIER_LOSS
from ..likelihoods.base import Likelihood, TrainingSet
from ..likelihoods.context import ContextNetwork
from ..likelihoods.gaussian import Gaussian
from ..likelihoods.mixture import Mixture
from ..likelihoods.parametric import first_of
from ..search.bcjr import bcjr
from ..trellis import Trellis


def symbol_scores(
    model: Likelihood | ContextNetwork, tested: TrainingSet, trellis: Trellis, sharpness: float
) -> Array:
    """The weighted log-posterior that BCJR gives the true symbol of each of the first examples.

    A `sharpness` below 1 makes near misses count too: the noise is taken to be that much stronger.
    """
    samples, branches, weights, _ = first_of(tested.examples, trellis)
    if isinstance(model, ContextNetwork):
        windows = np.tile(
            tested.windows[: len(samples), : len(model.scales)], (trellis.branches, 1)
        )
        every = np.arange(trellis.branches).repeat(len(samples))
        rows = model.log_densities(windows, every).reshape(-1, len(samples)).T
    elif isinstance(model, Gaussian | Mixture):  # A factor on their heavy tails would flatten them.
        rows, sharpness = model.widened(1 / sharpness).log_likelihoods(samples), 1.0
    else:
        rows = model.log_likelihoods(samples)
    right = bcjr(sharpness * rows, trellis)[np.arange(len(rows)), branches // trellis.states]
    return weights * np.log(right + np.exp(-OUTLIER_LOSS))


def sharpness_for(margins: Sequence[float]) -> float:
    """The sharpness at which the best of these margins still has a loss that pilots can measure.

    A few hundred pilots hold no error where a packet would. So the log-likelihoods are scaled down
    until near misses show. Models with an ample margin have no loss even then, and count as equal.
    """
    return 2 / float(np.clip(max(margins), LEAST_MARGIN, AMPLE_MARGIN)) ** 2
