"""The paper's likelihood: a classifier of branches, and Bayes' rule (6).

    log p(y | branch) = log p(branch | y) − log p(branch) + log p(y)

The paper takes all branches for equally frequent, so it has m^l for 1 / p(branch). Its classifier
has layers of 100 sigmoid and 50 ReLU units, and its p(y) is a Gaussian mixture. The same network
can instead learn only what another model misses.
"""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ..arrays import TINY, Array
from ..torch_tools import Cancel, import_torch, minimise, one_cycle, one_thread, parameter
from .base import Examples, Likelihood, log_posteriors
from .gaussian import Gaussian

RECIPES = ("fast", "paper")

_HIDDEN = 100, 50
_PAPER_EPOCHS, _PAPER_BATCH, _PAPER_RATE = 100, 27, 0.01
_BATCH = 256
# Steps and peak rate of the fast recipe: the least that matched the paper's in the benchmarks.
_FROM_NOTHING, _CORRECTING = (300, 0.02), (150, 0.005)
_FEW_BRANCHES = 32  # More take twice the steps.
_STEEPNESS = 2.5  # Of the first sigmoids, which then switch within half a deviation of the input.
_LEAST_HINT = -60.0  # A log-posterior of the base that would only saturate the softmax.
_EXAMPLES_A_COMPONENT, _MOST_COMPONENTS = 10, 256  # Of p(y).


class Classifier(NamedTuple):
    """The likelihood that a trained network gives."""

    layers: Sequence[Array]  # Weights and biases, in turn.
    dimensions: int  # Real numbers in a sample.
    shares: Array  # p(branch): how often each came in training. A short preamble is not balanced.
    base: Likelihood  # For branches that never came, and for p(y) without a `marginal`.
    base_weight: float = 0.0  # That of the base's log-likelihood in the network's output.
    marginal: Any = None  # A `GaussianMixture`. p(y) changes no decision, so detectors go without.

    def log_likelihoods(self, samples: Array) -> Array:
        inputs, base = _inputs(samples, self.dimensions), self.base.log_likelihoods(samples)
        logits = _forward(inputs, self.layers, expit)
        if self.base_weight:
            logits = logits + self.base_weight * _hints(base)
        if self.marginal is None:
            evidence = logsumexp(base, axis=1, b=self.shares, keepdims=True)
        else:
            evidence = self.marginal.score_samples(inputs)[:, None]
        seen = self.shares > 0
        base[:, seen] = log_posteriors(logits[:, seen]) - np.log(self.shares[seen]) + evidence
        return base


@one_thread()
def train_classifier(
    examples: Examples, gaussian: Gaussian, recipe: str, seed: int, cancel: Cancel, base: Any = None
) -> Classifier:
    """Minimise the cross-entropy on examples of about unit variance.

    The `recipe` "paper" is 100 epochs of Adam at 0.01 in batches of 27. "fast" gets as far in a few
    hundred large batches with a one-cycle rate. With a `base` likelihood, it learns a correction.
    """
    samples, branches, weights, _ = examples
    torch, rng, count = import_torch(), np.random.default_rng(seed), len(samples)
    shares = np.bincount(branches, weights, len(gaussian.means)) / examples.total
    importance = torch.from_numpy((weights / weights.mean()).astype(np.float32))
    inputs = torch.from_numpy(_inputs(samples, gaussian.dimensions))
    labels = torch.from_numpy(branches.astype(np.int64))
    start = _first_layers(rng, inputs.numpy(), len(shares), spread=recipe == "fast")
    if recipe == "paper":
        cuts = range(_PAPER_BATCH, count, _PAPER_BATCH)
        epochs = (np.split(rng.permutation(count), cuts) for _ in range(_PAPER_EPOCHS))
        batches = [batch for epoch in epochs for batch in epoch]
        rates = [_PAPER_RATE] * len(batches)
    else:
        steps, peak = _FROM_NOTHING if base is None else _CORRECTING
        steps *= 2 if base is None and len(shares) > _FEW_BRANCHES else 1
        batches, rates = list(rng.integers(count, size=(steps, _BATCH))), one_cycle(peak, steps)
    if base is not None:
        start[-2:] = np.zeros_like(start[-2]), np.log(shares + TINY)
        hints = torch.from_numpy(_hints(base.log_likelihoods(samples)).astype(np.float32))
    layers, base_weight = [parameter(values) for values in start], parameter(1.0)

    def loss(step: int) -> Any:
        batch = torch.from_numpy(batches[step])
        logits = _forward(inputs[batch], layers, torch.sigmoid)
        if base is not None:
            logits = logits + base_weight * hints[batch]
        losses = torch.nn.functional.cross_entropy(logits, labels[batch], reduction="none")
        return losses @ importance[batch] / len(batch)

    minimise([*layers, base_weight], loss, rates, cancel)
    learned = [layer.detach().numpy() for layer in layers]
    if base is None:
        return Classifier(learned, gaussian.dimensions, shares, gaussian)
    return Classifier(learned, gaussian.dimensions, shares, base, base_weight.item())


def fit_marginal(samples: Array, gaussian: Gaussian, seed: int) -> Any:
    """The paper's p(y): a Gaussian mixture with a component for each branch, fitted by EM."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    parts = min(len(gaussian.means), len(samples) // _EXAMPLES_A_COMPONENT, _MOST_COMPONENTS)
    chosen = np.linspace(0, len(gaussian.means) - 1, parts).astype(int)
    mixture = GaussianMixture(
        parts,
        covariance_type="spherical",
        init_params="random_from_data",
        weights_init=np.full(parts, 1 / parts),
        means_init=_inputs(gaussian.means[chosen], gaussian.dimensions),
        precisions_init=2 * gaussian.precisions()[chosen],
        reg_covar=0.25 * float(gaussian.variances.min()),  # Counts would draw spikes.
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return mixture.fit(_inputs(samples, gaussian.dimensions).astype(np.float64))


def _inputs(samples: Array, dimensions: int) -> Array:
    return np.stack([samples.real, samples.imag][:dimensions], axis=1).astype(np.float32)


def _hints(log_likelihoods: Array) -> Array:
    return np.maximum(log_posteriors(log_likelihoods), _LEAST_HINT)


def _forward(inputs: Any, layers: Sequence[Any], sigmoid: Any) -> Any:
    """The network, on NumPy arrays or on tensors."""
    hidden = sigmoid(inputs @ layers[0] + layers[1])
    return (hidden @ layers[2] + layers[3]).clip(min=0) @ layers[4] + layers[5]


def _first_layers(rng: Any, inputs: Array, outputs: int, spread: bool) -> list[Array]:
    """PyTorch's usual starting weights; with `spread`, sigmoids that switch all over the inputs."""
    sizes, layers = (inputs.shape[1], *_HIDDEN, outputs), []
    for before, after in pairwise(sizes):
        layers += [rng.uniform(-1, 1, shape) / before**0.5 for shape in ((before, after), after)]
    if spread:
        layers[0] = _STEEPNESS * rng.standard_normal(layers[0].shape)
        centres = inputs[rng.integers(len(inputs), size=_HIDDEN[0])]
        layers[1] = -np.sum(centres * layers[0].T, axis=1)
        layers[3] = 0.3 - 0.5 * layers[2].sum(axis=0)  # No ReLU unit starts dead.
    return layers
