"""The paper's likelihood: a classifier of branches, turned round by Bayes' rule.

    log p(y | branch) = log p(branch | y) − log p(branch) + log p(y)

The classifier has layers of 100 sigmoid and 50 ReLU units, and p(y) is a Gaussian mixture. The
same network can instead learn only what another model misses.
"""

import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp

from ..arrays import Array
from ..torch_tools import import_torch, minimise, one_cycle, parameter
from .likelihoods import Gaussian, Likelihood, log_posteriors

RECIPES = ("fast", "paper")
_HIDDEN = 100, 50


@dataclass(frozen=True)
class Classifier:
    """The likelihood that a trained network gives.

    Attributes:
        layers: Weights and biases, in turn.
        dimensions: Real numbers in a sample.
        shares: p(branch): how often each came in training. A short preamble is not balanced.
        base: The model for branches that never came, and for p(y) where there is no `marginal`.
        base_weight: How much of the base's log-likelihood is added to the network's output.
        marginal: A fitted `GaussianMixture`. p(y) changes no decision, so detectors go without.
    """

    layers: Sequence[Array]
    dimensions: int
    shares: Array
    base: Likelihood
    base_weight: float = 0.0
    marginal: Any = None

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


def train_classifier(
    samples: Array,
    branches: Array,
    gaussian: Gaussian,
    recipe: str,
    seed: int,
    cancel: threading.Event | None,
    base: Likelihood | None = None,
) -> Classifier:
    """Train on equalised pilots of about unit variance.

    Args:
        samples: The pilots.
        branches: The branch of each.
        gaussian: A parametric fit of them.
        recipe: "paper" is 100 epochs of Adam at 0.01 in batches of 27. "fast" gets as far in a
            few hundred large batches with a one-cycle rate.
        seed: For the first weights and the batches.
        cancel: Ends the training when set.
        base: A model to correct, in place of learning all from nothing.
    """
    torch, rng, count = import_torch(), np.random.default_rng(seed), len(samples)
    shares = np.bincount(branches, minlength=len(gaussian.means)) / count
    inputs = torch.from_numpy(_inputs(samples, gaussian.dimensions))
    labels = torch.from_numpy(branches.astype(np.int64))
    start = _first_layers(rng, inputs.numpy(), len(shares), spread=recipe == "fast")
    if recipe == "paper":
        epochs = (np.split(rng.permutation(count), range(27, count, 27)) for _ in range(100))
        batches = [batch for epoch in epochs for batch in epoch]
        rates = [0.01] * len(batches)
    else:
        steps = 150 if base is not None else 300 if len(shares) <= 32 else 600
        batches = list(rng.integers(count, size=(steps, 256)))
        rates = one_cycle(0.005 if base is not None else 0.02, steps)
    if base is not None:
        start[-2:] = np.zeros_like(start[-2]), np.log(shares + 1e-9)
        hints = torch.from_numpy(_hints(base.log_likelihoods(samples)).astype(np.float32))
    layers, base_weight = [parameter(values) for values in start], parameter(1.0)

    def loss(step: int) -> Any:
        batch = torch.from_numpy(batches[step])
        logits = _forward(inputs[batch], layers, torch.sigmoid)
        if base is not None:
            logits = logits + base_weight * hints[batch]
        return torch.nn.functional.cross_entropy(logits, labels[batch])

    minimise([*layers, base_weight], loss, rates, cancel)
    learned = [layer.detach().numpy() for layer in layers]
    if base is None:
        return Classifier(learned, gaussian.dimensions, shares, gaussian)
    return Classifier(learned, gaussian.dimensions, shares, base, base_weight.item())


def fit_marginal(samples: Array, gaussian: Gaussian, seed: int) -> Any:
    """The paper's p(y): a Gaussian mixture with a component for each branch, fitted by EM."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    parts = min(len(gaussian.means), len(samples) // 10, 256)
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
    return np.maximum(log_posteriors(log_likelihoods), -60.0)


def _forward(inputs: Any, layers: Sequence[Any], sigmoid: Any) -> Any:
    """The network, on NumPy arrays or on tensors."""
    hidden = sigmoid(inputs @ layers[0] + layers[1])
    return (hidden @ layers[2] + layers[3]).clip(min=0) @ layers[4] + layers[5]


def _first_layers(
    rng: np.random.Generator, inputs: Array, outputs: int, spread: bool
) -> list[Array]:
    """PyTorch's usual starting weights; with `spread`, sigmoids that switch all over the inputs."""
    sizes, layers = (inputs.shape[1], *_HIDDEN, outputs), []
    for before, after in pairwise(sizes):
        layers += [rng.uniform(-1, 1, shape) / before**0.5 for shape in ((before, after), after)]
    if spread:
        layers[0] = 2.5 * rng.standard_normal(layers[0].shape)
        layers[1] = -np.sum(
            inputs[rng.integers(len(inputs), size=_HIDDEN[0])] * layers[0].T, axis=1
        )
        layers[3] = 0.3 - 0.5 * layers[2].sum(axis=0)  # No ReLU unit starts dead.
    return layers
