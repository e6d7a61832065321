"""DeepSIC's networks with a received vector in each lane, and without PyTorch.

This is the fast twin of `deepsic.DeepSicNetwork`, and is tested against it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Shapes
from ..kernels import by_reference, jit, jit_inner
from ..kernels.vectors import WIDTH, exp, load, log, maximum, store, zeros
from .beliefs import read_priors, softmax

WIDTHS = {"compact": (60, 0), "deep": (100, 50)}  # The paper's hidden layers.


class Recipe(NamedTuple):
    """The options that decide how DeepSIC's networks are trained."""

    method: str  # "sequential" or "end_to_end".
    architecture: str
    schedule: str  # One of `RECIPES`.
    iterations: int
    seed: int
    module: Any = None  # A user's own classifier.


@by_reference
class Networks(NamedTuple):
    """The arguments of every `deepsic.Iteration`, stacked along a first axis."""

    first: Array  # Zero on a user's own beliefs.
    middle: Array  # It has no outputs in the compact architecture.
    last: Array
    skip: Array

    @staticmethod
    def shapes(architecture: str, iterations: int, users: int, order: int, parts: int) -> Shapes:
        wide, narrow = WIDTHS[architecture]
        inputs = parts + users * (order - 1)
        layers = [(wide, inputs + 1), (narrow, wide + 1), (order, (narrow or wide) + 1), ()]
        return [(iterations, users, *layer) for layer in layers]

    def workspace(self, users: int, order: int) -> tuple[Array, Array]:
        """For the first log-beliefs, and for the values before and after each layer."""
        return zeros(users, order), zeros(4, max(order, *self.first.shape[2:]))


NO_NETWORKS = Networks(*(np.zeros(shape, "f4") for shape in Networks.shapes("compact", 0, 1, 2, 1)))


@jit
def classify_all(
    networks: Networks, workspace: Any, inputs: Array, log_priors: Array, probabilities: Array
) -> None:
    """`classify` with a row for each vector. `probabilities` (n, users, order) are the beliefs."""
    lanes = np.zeros((inputs.shape[1], WIDTH), np.float32)
    priors, beliefs = np.ones((2, *probabilities.shape[1:], WIDTH), np.float32)
    for first in range(0, len(inputs), WIDTH):
        count = min(WIDTH, len(inputs) - first)
        read_priors(log_priors[first : first + count], priors)
        for lane in range(count):
            for part in range(len(lanes)):
                lanes[part, lane] = inputs[first + lane, part]
            for user, symbol in np.ndindex(beliefs.shape[:2]):
                beliefs[user, symbol, lane] = probabilities[first + lane, user, symbol]
        classify(networks, workspace, lanes, priors, beliefs)
        for lane in range(count):
            for user, symbol in np.ndindex(beliefs.shape[:2]):
                probabilities[first + lane, user, symbol] = beliefs[user, symbol, lane]


@jit_inner
def classify(
    networks: Networks, workspace: Any, samples: Array, log_priors: Array, beliefs: Array
) -> None:
    """Take `beliefs` (users, order, lanes), which include the priors, through every iteration."""
    first, middle, last, skip = networks.first, networks.middle, networks.last, networks.skip
    start, layers = workspace
    (users, order), antennas = beliefs.shape[:2], len(samples)
    for user in range(users):
        for symbol in range(order):
            store(log(load(beliefs, user, symbol)), start, user, symbol)
    for part in range(antennas):
        store(load(samples, part), layers, 0, part)
    for iteration in range(len(skip)):
        for user in range(users):
            for symbol in range(1, order):
                place = antennas + user * (order - 1) + symbol - 1
                store(load(beliefs, user, symbol), layers, 0, place)
        for user in range(users):
            _dense(first[iteration, user], layers[0], layers[1])
            hidden = 1
            if middle.shape[2]:
                for unit in range(first.shape[2]):
                    store(1 / (1 + exp(-load(layers, 1, unit))), layers, 1, unit)
                _dense(middle[iteration, user], layers[1], layers[2])
                hidden = 2
            for unit in range(last.shape[3] - 1):
                store(maximum(load(layers, hidden, unit), 0.0), layers, hidden, unit)
            _dense(last[iteration, user], layers[hidden], layers[3])
            for symbol in range(order):  # The networks learned on flat priors.
                prior = load(log_priors, user, symbol)
                skipped = (load(start, user, symbol) - prior) * skip[iteration, user]
                store(load(layers, 3, symbol) + skipped + prior, beliefs, user, symbol)
        softmax(beliefs, beliefs)


@jit_inner
def _dense(layer: Array, inputs: Array, outputs: Array) -> None:
    """Four outputs at a time share each load. Past the last output, that one is repeated."""
    last, bias = len(layer) - 1, layer.shape[1] - 1
    for a in range(0, len(layer), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        sum_a, sum_b, sum_c, sum_d = layer[a, bias], layer[b, bias], layer[c, bias], layer[d, bias]
        for place in range(bias):
            value = load(inputs, place)
            sum_a += value * layer[a, place]
            sum_b += value * layer[b, place]
            sum_c += value * layer[c, place]
            sum_d += value * layer[d, place]
        store(sum_a, outputs, a)
        store(sum_b, outputs, b)
        store(sum_c, outputs, c)
        store(sum_d, outputs, d)
