"""DetNet of Samuel, Diskin and Wiesel, a MIMO baseline that is given the channel matrix."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..core.arrays import Array, power
from ..core.checks import real_number, whole_number
from ..core.constellation import Constellation
from ..core.torch_tools import import_torch, minimise, one_cycle, one_thread, parameter

if TYPE_CHECKING:
    from torch import Tensor

_BATCH = 400
_MATRICES_IN_BATCH = 10
_PEAK_RATE = 0.01
_FIRST_STEP_SIZE = 0.5


class _Layer(NamedTuple):
    step_sizes: "Tensor"
    hidden_weight: "Tensor"
    hidden_bias: "Tensor"
    output_weight: "Tensor"
    output_bias: "Tensor"


class DetNet:
    """Projected gradient descent on |y − Hx|², unfolded into layers with learned projections.

    From "Learning to Detect", 2019. A layer takes the estimate x and a free vector v, and computes

        q = x + δ₁ Hᵀy − δ₂ HᵀHx,    z = ReLU(W₁ [q; v] + b₁),    [one-hot x; v] += W₂ z + b₂.

    The loss is the squared error of every layer's one-hot estimate, weighted by the logarithm
    of its depth. Complex vectors are stacked as real and imaginary parts.

    Args:
        constellation: A name or a sequence of points.
        layers: Unfolded iterations.
        hidden: The length of z. By default 4 for each entry of the one-hot estimate.
        seed: For the first weights and the training data.
    """

    def __init__(
        self, constellation: Any, *, layers: int = 10, hidden: int | None = None, seed: int = 0
    ) -> None:
        self.constellation = Constellation(constellation)
        self.layers = whole_number("layers", layers, 1, 200)
        self.hidden = None if hidden is None else whole_number("hidden", hidden, 1, 4096)
        self.seed = whole_number("seed", seed)

    def fit(self, matrices: Array, noise_variance: float, vectors: int) -> "DetNet":
        """Train on `vectors` simulated transmissions, each used once.

        Args:
            matrices: The channels to simulate, shape (count, antennas, users).
            noise_variance: At each antenna.
            vectors: How many to simulate.
        """
        torch = import_torch()
        rng = np.random.default_rng(self.seed)
        points = self.constellation.points
        _, antennas, users = matrices.shape
        count = min(len(matrices), _MATRICES_IN_BATCH)
        is_complex = np.iscomplexobj(matrices) or self.constellation.is_complex
        self._scale = float(power(matrices).sum(axis=1).mean())
        self._initialise(users, rng)
        deviation = math.sqrt(real_number("noise_variance", noise_variance, 0))
        one_hot = np.eye(len(points), dtype=np.float32)
        depth_weights = torch.log(torch.arange(self.layers) + 2.0)
        each = math.ceil(_BATCH / count)

        def loss(_: int) -> "Tensor":
            chosen = rng.choice(matrices, count, replace=False)
            symbols = rng.integers(len(points), size=(count, each, users))
            noise = rng.standard_normal((count, each, antennas))
            if is_complex:
                noise = (noise + 1j * rng.standard_normal(noise.shape)) / math.sqrt(2)
            samples = points[symbols] @ chosen.transpose(0, 2, 1) + deviation * noise
            estimates = torch.stack(list(self._estimates(samples, chosen)))
            truth = torch.from_numpy(one_hot[symbols].reshape(count, each, -1))
            return (estimates - truth).square().mean(dim=(1, 2, 3)) @ depth_weights

        steps = math.ceil(whole_number("vectors", vectors, 1) / (count * each))
        parameters = [tensor for layer in self._layers for tensor in layer]
        minimise(parameters, loss, one_cycle(_PEAK_RATE, steps))
        return self

    def detect(self, samples: Array, matrix: Array) -> Array:
        """Symbol indices (n, users) for `samples` (n, antennas), received through `matrix`."""
        with one_thread(), import_torch().no_grad():
            *_, last = self._estimates(samples[None], matrix[None])
        soft_one_hot = last.numpy().reshape(len(samples), -1, self.constellation.order)
        return soft_one_hot.argmax(axis=-1).astype(np.uint8)

    def _initialise(self, users: int, rng: np.random.Generator) -> None:
        to_points = np.kron(np.eye(users), self.constellation.points[:, None])
        self._to_points = self._stacked(to_points)
        one_hot, unknowns = self._to_points.shape
        hidden, free = self.hidden or 4 * one_hot, 2 * unknowns
        self._sizes = [one_hot, free]
        inputs, outputs = unknowns + free, one_hot + free
        self._layers = [
            _Layer(
                parameter([_FIRST_STEP_SIZE] * 2),
                parameter(rng.standard_normal((hidden, inputs)) / math.sqrt(inputs)),
                parameter(np.zeros(hidden)),
                parameter(0.01 * rng.standard_normal((outputs, hidden))),
                parameter(np.zeros(outputs)),
            )
            for _ in range(self.layers)
        ]

    def _estimates(self, samples: Array, matrices: Array) -> Iterator["Tensor"]:
        """Each layer's one-hot estimate for `samples` (matrices, n, antennas)."""
        torch = import_torch()
        linear = torch.nn.functional.linear
        matched = self._stacked(samples @ matrices.conj() / self._scale)
        gram = matrices.transpose(0, 2, 1) @ matrices.conj() / self._scale
        if self.constellation.is_complex:
            gram = np.concatenate([gram, 1j * gram], axis=1)
        real_gram = self._stacked(gram)
        one_hot = torch.full((*samples.shape[:2], self._sizes[0]), 1 / self.constellation.order)
        free = torch.zeros(*samples.shape[:2], self._sizes[1])
        for layer in self._layers:
            estimate = one_hot @ self._to_points
            towards, away = layer.step_sizes
            stepped = estimate + towards * matched - estimate @ (away * real_gram)
            hidden = linear(torch.cat([stepped, free], -1), layer.hidden_weight, layer.hidden_bias)
            changes = linear(hidden.relu(), layer.output_weight, layer.output_bias)
            one_hot_change, free_change = changes.split(self._sizes, -1)
            one_hot, free = one_hot + one_hot_change, free + free_change
            yield one_hot

    def _stacked(self, values: Array) -> "Tensor":
        """Vectors of symbols as real numbers. Real symbols have no use for an imaginary part."""
        parts = [values.real, values.imag] if self.constellation.is_complex else [values.real]
        return import_torch().from_numpy(np.concatenate(parts, axis=-1).astype(np.float32))
