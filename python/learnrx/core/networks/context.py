"""Training `likelihoods.context.ContextNetwork`, by maximum likelihood."""

import math

import numpy as np
import torch
from torch import Tensor

from ..arrays import NOISE_FLOOR, Array, average
from ..likelihoods.base import TrainingSet, branch_means
from ..likelihoods.context import COMPONENTS, ContextNetwork
from ..torch_tools import (
    BATCH,
    RATE,
    Cancel,
    minimise,
    one_cycle,
    one_thread,
    parameter,
    tensor,
)

_UNITS = 32  # Hidden units. It must be even, as the kernel sums them in pairs. Chosen by trial.
# The length of training. With more epochs, a few hundred examples are overfitted. Chosen by trial.
_EPOCHS, _MOST_STEPS = 30, 500
_PRECISION = 60.0  # The inverse variance of the Gaussian prior on the weights. Chosen by trial.
# Each component's first logit, log-deviation and mean: two beside each other, and a rare wide one.
_COMPONENTS = np.array([[0, -0.3, -0.4], [0, -0.3, 0.4], [-2, 0.5, 0]])


@one_thread()
def train(
    training_set: TrainingSet,
    held_out: Array,
    regressors: Array,
    context: int,
    seed: int,
    cancel: Cancel,
    start: ContextNetwork | None = None,
) -> tuple[ContextNetwork, ContextNetwork]:
    """The network without the `held_out` entries, and what it then becomes with all.

    It sees `context` earlier samples, or as many as its `start` does if those are more.
    """
    rng = np.random.default_rng(seed)
    steps = min(math.ceil(_EPOCHS * training_set.examples.total / BATCH), _MOST_STEPS)
    if start is None or start.context < context:
        start = _first(training_set, regressors, context, rng)
    judged = _improved(
        start, training_set.subset(~held_out), regressors, one_cycle(RATE / 2, steps), rng, cancel
    )
    return judged, _improved(
        judged, training_set, regressors, one_cycle(RATE / 8, steps // 3 + 2), rng, cancel
    )


def _first(
    training_set: TrainingSet, regressors: Array, context: int, rng: np.random.Generator
) -> ContextNetwork:
    """An initial network that is close to Gaussian noise around each branch's mean."""
    (examples, windows), parts = training_set, training_set.parts
    windows = np.nan_to_num(windows[:, : parts * (1 + context)])
    centres = branch_means(windows, examples, regressors)
    variances = average((windows - centres[examples.branches]) ** 2, examples.weights)
    scales = (variances.reshape(-1, parts).mean(axis=1).repeat(parts) + NOISE_FLOOR) ** -0.5
    features = np.vstack([regressors, centres.T[:parts]])
    biases = rng.normal(0, len(features) ** -0.5, (_UNITS, len(features))) @ features
    last = np.zeros(ContextNetwork.shapes(parts, context, _UNITS, 1)[-1])
    last[-COMPONENTS * (2 + parts) :, -1] = _COMPONENTS[:, [0, 1, *[2] * parts]].ravel()
    slopes = rng.normal(0, 0.1, (_UNITS, parts * context))
    return ContextNetwork(centres.T, scales, biases + rng.normal(0, 0.5, (_UNITS, 1)), slopes, last)


def _improved(
    start: ContextNetwork,
    training_set: TrainingSet,
    regressors: Array,
    rates: list[float],
    rng: np.random.Generator,
    cancel: Cancel,
) -> ContextNetwork:
    """What a branch adds to the hidden layer changes only as a function of its symbols and mean."""
    (_, branches, weights, _), total = training_set.examples, training_set.examples.total
    fixed = ContextNetwork(*map(tensor, start))
    windows = tensor(training_set.windows[:, : len(start.scales)])
    features = tensor(
        np.vstack([regressors, start.centres[: start.parts], np.ones(regressors.shape[1])])
    )
    batches = torch.from_numpy(rng.choice(len(weights), (len(rates), BATCH), p=weights / total))
    labels = torch.from_numpy(branches)
    mixing = parameter(np.zeros((len(start.slopes), len(features))))
    slopes, last = parameter(start.slopes), parameter(start.last)

    def network() -> ContextNetwork:
        return fixed._replace(biases=fixed.biases + mixing @ features, slopes=slopes, last=last)

    def loss(step: int) -> Tensor:
        fits = network().log_densities(windows[batches[step]], labels[batches[step]], torch)
        return (
            _PRECISION / 2 / total * (slopes.square().sum() + last[:, :-1].square().sum())
            - fits.mean()
        )

    minimise([mixing, slopes, last], loss, rates, cancel)
    return ContextNetwork(*(one.detach().numpy() for one in network()))
