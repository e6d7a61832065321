"""Classifiers of branches that are a `torch.nn.Module`: the paper's, or a user's own."""

import copy
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..arrays import Array, as_parts
from ..likelihoods.base import Examples
from ..torch_tools import (
    BATCH,
    RATE,
    STEEPNESS,
    STEPS,
    Cancel,
    minimise,
    one_cycle,
    one_thread,
    tensor,
)

Weights = dict[str, Array]

_HIDDEN = 100, 50  # The units in the hidden layers of the paper's network.
_PAPER_EPOCHS, _PAPER_BATCH, _PAPER_RATE = 100, 27, 0.01  # The paper's training schedule.
# Training steps for a user's module, whose initial weights do not suit the inputs. Chosen by trial.
_OWN_STEPS = 4 * STEPS
_FEW_BRANCHES = 32  # A trellis with more branches gets twice the training steps. Chosen by trial.


def checked(own: Any, inputs: int, outputs: int, seed: int) -> nn.Module:
    """A copy of a user's module, or one of that class. It must have these sizes."""
    try:
        with one_thread(), torch.random.fork_rng([]):
            torch.default_generator.manual_seed(seed)
            module = own(inputs, outputs) if isinstance(own, type) else copy.deepcopy(own)
            shape = tuple(module.cpu().float().eval()(torch.zeros(3, inputs)).shape)
        fault = "" if shape == (3, outputs) else f"for n = 3 it gives {shape}"
    except Exception as error:
        fault = f"it raises {type(error).__name__}: {error}"
    if not fault and not any(one.requires_grad for one in module.parameters()):
        fault = "it has no parameter to train"
    if fault:
        raise ValueError(
            f"model must be a module that turns inputs (n, {inputs}) into logits (n, {outputs}), "
            f"or a class that takes these two sizes, but {fault}"
        )
    return module


@one_thread()
def train(
    own: Any,
    examples: Examples,
    branches: int,
    recipe: str,
    seed: int,
    cancel: Cancel,
    start: Weights | None,
) -> tuple[Callable[[Array], Array], Weights]:
    """Minimise the cross-entropy. Returns the log-ratios for a `Classifier`, and the weights.

    With no module of one's `own` it is the paper's, with 100 sigmoid and 50 ReLU units. The
    `recipe` "paper" is 100 epochs of Adam at 0.01 in batches of 27. Others get as far in a few
    hundred large batches with a one-cycle rate. Weights to `start` from are used if they fit.
    """
    (samples, labels, weights, _), rng = examples, np.random.default_rng(seed)
    inputs, count = tensor(as_parts(samples[:, None])), len(samples)
    if own is None:
        module = _papers(rng, inputs.numpy(), branches, spread=recipe != "paper")
    else:
        module = copy.deepcopy(own)
    shapes = {name: one.shape for name, one in module.state_dict().items()}
    if start and shapes == {name: one.shape for name, one in start.items()}:
        module.load_state_dict({name: torch.tensor(one) for name, one in start.items()})
    if recipe == "paper":
        cuts = range(_PAPER_BATCH, count, _PAPER_BATCH)
        epochs = (np.split(rng.permutation(count), cuts) for _ in range(_PAPER_EPOCHS))
        batches = [batch for epoch in epochs for batch in epoch]
        rates = [_PAPER_RATE] * len(batches)
    else:
        steps = (STEPS if own is None else _OWN_STEPS) * (1 + (branches > _FEW_BRANCHES))
        batches, rates = list(rng.integers(count, size=(steps, BATCH))), one_cycle(RATE, steps)
    importance = tensor(weights / weights.mean())
    targets = torch.from_numpy(labels.astype(np.int64))

    def loss(step: int) -> Tensor:
        batch = torch.from_numpy(batches[step])
        losses = nn.functional.cross_entropy(
            module(inputs[batch]), targets[batch], reduction="none"
        )
        return losses @ importance[batch] / len(batch)

    minimise([one for one in module.train().parameters() if one.requires_grad], loss, rates, cancel)
    totals = np.bincount(labels, weights, branches)
    log_totals = np.log(np.where(totals, totals, np.nan))

    @one_thread()
    @torch.no_grad()
    def log_ratios(samples: Array) -> Array:
        return module.eval()(tensor(as_parts(samples[:, None]))).numpy() - log_totals

    return log_ratios, {name: one.numpy().copy() for name, one in module.state_dict().items()}


def _papers(rng: np.random.Generator, inputs: Array, outputs: int, spread: bool) -> nn.Module:
    """The paper's network, with usual initial weights or sigmoids `spread` over the inputs."""
    sizes, values = (inputs.shape[1], *_HIDDEN, outputs), []
    for before, after in pairwise(sizes):
        values += [rng.uniform(-1, 1, shape) / before**0.5 for shape in ((before, after), after)]
    if spread:
        values[0] = STEEPNESS * rng.standard_normal(values[0].shape)
        centres = inputs[rng.integers(len(inputs), size=_HIDDEN[0])]
        values[1] = -np.sum(centres * values[0].T, axis=1)
        values[3] = 0.3 - 0.5 * values[2].sum(axis=0)  # No ReLU unit starts dead.
    first, middle, last = (nn.Linear(*pair, device="meta") for pair in pairwise(sizes))
    for layer, weight, bias in zip((first, middle, last), values[::2], values[1::2], strict=True):
        layer.weight, layer.bias = nn.Parameter(tensor(weight.T)), nn.Parameter(tensor(bias))
    return nn.Sequential(first, nn.Sigmoid(), middle, nn.ReLU(), last)
