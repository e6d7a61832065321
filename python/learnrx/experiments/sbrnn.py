"""The sliding bidirectional RNN of Farsad and Goldsmith, a baseline with no channel model."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Array
from ..core.checks import whole_number
from ..core.constellation import Constellation
from ..core.errors import TrainingError
from ..core.torch_tools import import_torch, minimise, one_cycle, one_thread, parameter

if TYPE_CHECKING:
    from torch import Tensor

_BATCH = 64
_PEAK_RATE = 0.06
_SYMBOLS_PER_STEP = 25
_MIN_STEPS = 30
_WINDOWS_AT_ONCE = 512


class Sbrnn:
    """A bidirectional LSTM that slides over the samples, one sample at a time.

    Each window gives a posterior for every symbol in it. A symbol's posterior is the mean over
    all windows that cover it. From "Neural Network Detection of Data Sequences in Communication
    Systems", 2018.

    Args:
        constellation: A name or a sequence of points.
        window: Samples that the LSTM sees at once.
        hidden: Units in each direction.
        layers: Stacked LSTM layers.
        steps: Adam steps of 64 windows. By default one for every 25 training symbols.
        seed: For the first weights and the batches.
    """

    def __init__(
        self,
        constellation: Any,
        *,
        window: int = 16,
        hidden: int = 16,
        layers: int = 1,
        steps: int | None = None,
        seed: int = 0,
    ) -> None:
        self.constellation = Constellation(constellation)
        self.window = whole_number("window", window, 1, 1000)
        self.hidden = whole_number("hidden", hidden, 1, 1024)
        self.layers = whole_number("layers", layers, 1, 16)
        self.steps = None if steps is None else whole_number("steps", steps, 1)
        self.seed = whole_number("seed", seed)

    def fit(self, samples: Array, symbols: Array) -> "Sbrnn":
        """Train on `samples` (n,), received for the known `symbols` (n,)."""
        torch = import_torch()
        if len(symbols) < self.window or not np.std(samples) > 0:
            raise TrainingError(f"the SBRNN needs at least {self.window} samples that vary")
        rng = np.random.default_rng(self.seed)
        self._mean, self._spread = np.mean(samples), np.std(samples)
        features = self._features(samples)
        labels = torch.from_numpy(self.constellation.symbols("symbols", symbols).astype(np.int64))
        self._initialise(features.shape[1], rng)

        def loss(_: int) -> "Tensor":
            starts = rng.integers(len(labels) - self.window + 1, size=(_BATCH, 1))
            positions = torch.from_numpy(starts + np.arange(self.window))
            logits = self._logits(features[positions])
            return torch.nn.functional.cross_entropy(logits.transpose(1, 2), labels[positions])

        steps = self.steps or max(len(labels) // _SYMBOLS_PER_STEP, _MIN_STEPS)
        parameters = [*self._lstm.parameters(), self._weight, self._bias]
        minimise(parameters, loss, one_cycle(_PEAK_RATE, steps))
        return self

    def posteriors(self, samples: Array) -> Array:
        """Symbol probabilities (n, order)."""
        torch = import_torch()
        features = self._features(samples)
        width = min(self.window, len(samples))
        windows = sliding_window_view(np.arange(len(samples)), width)
        total = torch.zeros(len(samples), self.constellation.order)
        with one_thread(), torch.no_grad():
            for first in range(0, len(windows), _WINDOWS_AT_ONCE):
                positions = torch.from_numpy(windows[first : first + _WINDOWS_AT_ONCE].copy())
                votes = self._logits(features[positions]).softmax(-1)
                total.index_add_(0, positions.flatten(), votes.flatten(0, 1))
            return (total / total.sum(1, keepdim=True)).numpy()

    def detect(self, samples: Array) -> Array:
        """The symbol index for each sample."""
        return self.posteriors(samples).argmax(axis=1).astype(np.uint8)

    def _features(self, samples: Array) -> "Tensor":
        scaled = (samples - self._mean) / self._spread
        parts = [scaled.real, scaled.imag] if np.iscomplexobj(scaled) else [scaled]
        return import_torch().from_numpy(np.stack(parts, axis=1).astype(np.float32))

    def _initialise(self, inputs: int, rng: np.random.Generator) -> None:
        def draw(*shape: int) -> "Tensor":
            return parameter(rng.uniform(-1, 1, shape) / np.sqrt(shape[-1]))

        # On the meta device the layer draws nothing from PyTorch's global generator.
        lstm = import_torch().nn.LSTM(
            inputs, self.hidden, self.layers, batch_first=True, bidirectional=True, device="meta"
        )
        self._lstm = lstm.to_empty(device="cpu")
        lstm.load_state_dict({name: draw(*old.shape) for name, old in lstm.named_parameters()})
        self._weight = draw(self.constellation.order, 2 * self.hidden)
        self._bias = parameter(np.zeros(self.constellation.order))

    def _logits(self, windows: "Tensor") -> "Tensor":
        return self._lstm(windows)[0] @ self._weight.T + self._bias
