"""A likelihood with context: p(sample | branch, the samples just before).

It is the function node for noise that is correlated and depends on the data (Kavčić and Moura,
2000), learned as a mixture density network (Bishop, 1994). One layer of ReLU units sees the branch
and the earlier samples. It gives the shares, means and deviations of a few Gaussians, and the
weights of a linear prediction that they share.

`log_densities` is that network, on NumPy arrays or on tensors. `evaluate` is its fast twin.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import by_reference, jit_uncounted
from ..kernels.vectors import exp, load_tile, log, maximum, minimum, store_tile
from ..trellis import Trellis

MAX_CONTEXT = 4  # A design limit on the earlier samples that the network sees.
COMPONENTS = 3  # Gaussians in the mixture. Chosen by trial.

# An earlier sample is clipped at this many standard deviations from its mean. Chosen by trial.
_FARTHEST = 6.0
_WIDEST = 4.0  # The largest magnitude of a component's log-deviation. Chosen by trial.
# The share and the variance of samples that say nothing about their branch. Chosen by trial.
_OUTLIERS = 1e-3, 4.0
# Steps of past samples that are kept. It is a power of two, so that an index is a mask.
_RING = 512


class ContextNetwork(NamedTuple):
    """Samples come in real parts: the newest, and then the earlier ones, from the latest back."""

    centres: Any  # (parts of all samples, branches): the mean of each part.
    scales: Any  # (parts of all samples,): one over the standard deviation of each part.
    biases: Any  # (units, branches): what the branch adds to the hidden layer.
    slopes: Any  # (units, parts of the earlier samples): their weights into the hidden layer.
    last: Any  # (outputs, units + 1), with the bias last.

    @staticmethod
    def shapes(parts: int, context: int, units: int, branches: int) -> list[tuple[int, ...]]:
        inputs, outputs = parts * context, COMPONENTS * (2 + parts) + parts * parts * context
        first = [(parts + inputs, branches), (parts + inputs,), (units, branches), (units, inputs)]
        return [*first, (outputs, units + 1)]

    @property
    def parts(self) -> int:
        return len(self.scales) - self.slopes.shape[1]

    @property
    def context(self) -> int:
        return self.slopes.shape[1] // self.parts

    def log_densities(self, windows: Any, branches: Any, xp: Any = np) -> Any:
        """For rows of samples, each on its branch. `xp` is NumPy or PyTorch.

        An earlier sample that is NaN counts as its mean.
        """
        parts, inputs = self.parts, self.slopes.shape[1]
        standard = xp.nan_to_num((windows - self.centres.T[branches]) * self.scales)
        own, earlier = standard[:, :parts], standard[:, parts:].clip(-_FARTHEST, _FARTHEST)
        hidden = (self.biases.T[branches] + earlier @ self.slopes.T).clip(min=0)
        outputs = hidden @ self.last[:, :-1].T + self.last[:, -1]
        prediction = outputs[:, : parts * inputs].reshape(-1, parts, inputs) * earlier[:, None]
        components = outputs[:, parts * inputs :].reshape(-1, COMPONENTS, 2 + parts)
        shares, widths = xp.exp(components[..., 0]), components[..., 1].clip(-_WIDEST, _WIDEST)
        misses = (((own - prediction.sum(2))[:, None] - components[..., 2:]) ** 2).sum(2)
        densities = shares * xp.exp(-misses * xp.exp(-2 * widths) / 2 - parts * widths)
        peak, floor = _levels(float(self.scales[0]), parts)
        outlier = (windows[:, :parts] ** 2).sum(1).clip(max=_FARTHEST**2) / (2 * _OUTLIERS[1])
        return xp.log(peak * densities.sum(1) / shares.sum(1) + floor * xp.exp(-outlier))


def windows_of(values: Array, context: int) -> Array:
    """For samples (n, parts), the rows that a network takes."""
    padded = np.pad(values.astype(np.float32), ((context, 0), (0, 0)), constant_values=np.nan)
    return np.hstack([padded[context - lag :][: len(values)] for lag in range(context + 1)])


def _levels(scale: float, parts: int) -> tuple[float, float]:
    """The peaks of a component of the usual deviation, and of the outliers."""
    outliers = _OUTLIERS[0] / (2 * math.pi * _OUTLIERS[1]) ** (parts / 2)
    return (scale / math.sqrt(2 * math.pi)) ** parts, outliers


@by_reference
class ContextKernel(NamedTuple):
    """A `ContextNetwork` and its working memory, for one search. It may be empty."""

    centres: Array
    scales: Array
    biases: Array
    slopes: Array
    last: Array
    peak: float
    floor: float
    past: Array  # The parts and the trust of step t, in column t % _RING.
    layers: Array  # Standardised samples, hidden units and outputs, for a tile of branches each.

    @classmethod
    def of(cls, network: ContextNetwork | None, trellis: Trellis) -> "ContextKernel":
        if network is None:
            return _NO_CONTEXT
        size = len(network.scales) + len(network.slopes) + len(network.last)
        memory = (
            np.zeros((network.parts + 1, _RING), "f4"),
            np.zeros((size, trellis.branches), "f4"),
        )
        return cls(*network, *_levels(float(network.scales[0]), network.parts), *memory)


_NONE = np.empty((0, 0), np.float32)
_NO_CONTEXT = ContextKernel(_NONE, _NONE.ravel(), _NONE, _NONE, _NONE, 0.0, 0.0, _NONE, _NONE)


@jit_uncounted
def evaluate(
    trellis: Any, net: Any, signal: Any, start: int, span: tuple[int, int], rows: Array
) -> None:
    """As `table.evaluate`. `signal` has values, trust and the shifts of the means, from the step
    `start` on."""
    (values, trust, shifts), tile, layers, past = signal, trellis.tile, net.layers, net.past
    parts, (units, inputs) = len(past) - 1, net.slopes.shape
    hidden, outputs = parts + inputs, parts + inputs + units
    for t in range(span[0], span[1]):
        past[parts, (start + t) & (_RING - 1)], energy = trust[t], 0.0
        for part in range(parts):
            past[part, (start + t) & (_RING - 1)] = values[part, t]
            energy += values[part, t] * values[part, t]
        floor = net.floor * math.exp(-min(energy, _FARTHEST**2) / (2 * _OUTLIERS[1]))
        for first in range(0, trellis.branches, tile):
            for i in range(hidden):
                column = (start + t - (i >> parts - 1)) & (_RING - 1)
                value = past[i & parts - 1, column] - load_tile(
                    net.centres, i * trellis.branches + first, tile
                )
                if i < parts:
                    value = (
                        value - load_tile(shifts, i * trellis.branches + first, tile)
                    ) * net.scales[i]
                else:
                    value *= net.scales[i] * (past[parts, column] == 1)
                    value = minimum(maximum(value, -_FARTHEST), _FARTHEST)
                store_tile(value, layers, i * tile)
            for unit in range(units):
                value = load_tile(net.biases, unit * trellis.branches + first, tile)
                for i in range(inputs):
                    value += load_tile(layers, (parts + i) * tile, tile) * net.slopes[unit, i]
                store_tile(maximum(value, 0.0), layers, (hidden + unit) * tile)
            for output in range(len(net.last)):
                weights = net.last[output]
                even, odd = weights[units], 0.0  # Two sums do not wait for each other.
                for unit in range(0, units, 2):
                    even += load_tile(layers, (hidden + unit) * tile, tile) * weights[unit]
                    odd += load_tile(layers, (hidden + unit + 1) * tile, tile) * weights[unit + 1]
                store_tile(even + odd, layers, (outputs + output) * tile)
            for part in range(parts):
                value = load_tile(layers, part * tile, tile)
                for i in range(inputs):
                    weight = load_tile(layers, (outputs + part * inputs + i) * tile, tile)
                    value -= weight * load_tile(layers, (parts + i) * tile, tile)
                store_tile(value, layers, part * tile)
            shares = density = 0.0
            for place in range(outputs + parts * inputs, len(layers), 2 + parts):
                share, misses = exp(load_tile(layers, place * tile, tile)), 0.0
                width = load_tile(layers, (place + 1) * tile, tile)
                width = minimum(maximum(width, -_WIDEST), _WIDEST)
                for part in range(parts):
                    miss = load_tile(layers, part * tile, tile)
                    miss -= load_tile(layers, (place + 2 + part) * tile, tile)
                    misses += miss * miss
                density += share * exp(misses * exp(width * -2) * -0.5 - width * parts)
                shares += share
            value = log(density * net.peak / shares + floor) * trust[t]
            store_tile(value, rows, (t - span[0]) * trellis.branches + first)
