"""The paper's classifiers, one for each user and iteration, and their evaluation on a block."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit_inner
from .lanes import exp, fill, load, log, maximum, softmax, store

WIDTHS = {"compact": (60, 0), "deep": (100, 50)}  # Of the hidden layers.


class Networks(NamedTuple):
    """Weights (iterations, users, outputs, inputs + 1), with the bias as the last input.

    A network's inputs are the whitened samples, then all but the first probability of each user.
    The weights on its own user's probabilities are zero.

    Attributes:
        first: Followed by a ReLU if `middle` has no outputs, else by a sigmoid.
        middle: Followed by a ReLU.
        last: Gives a logit for each symbol.
        keep: (iterations, users). The factor with which the log-probabilities that the networks
            started from are added to the logits.
    """

    first: Array
    middle: Array
    last: Array
    keep: Array


def shapes(
    architecture: str, iterations: int, users: int, order: int, antenna_parts: int
) -> list[tuple[int, ...]]:
    """The shapes of the fields of `Networks`."""
    wide, narrow = WIDTHS[architecture]
    inputs = antenna_parts + users * (order - 1)
    layers = [(wide, inputs + 1), (narrow, wide + 1), (order, (narrow or wide) + 1), ()]
    return [(iterations, users, *layer) for layer in layers]


NO_NETWORKS = Networks(*(np.zeros(shape, np.float32) for shape in shapes("compact", 0, 1, 2, 1)))


@jit_inner
def classify(networks: Networks, samples: Array, start: Array, room: Array, beliefs: Array) -> None:
    """Take `beliefs` (users, order, lanes) through every iteration.

    Args:
        start: Room of the same shape.
        room: For a layer's inputs, (4, the widest layer, lanes).
    """
    first, middle, last, keep = networks
    (users, order), antennas = beliefs.shape[:2], len(samples)
    for user in range(users):
        for symbol in range(order):
            store(log(load(beliefs, user, symbol)), start, user, symbol)
    for part in range(antennas):
        store(load(samples, part), room, 0, part)
    for iteration in range(len(keep)):
        for user in range(users):
            for symbol in range(1, order):
                place = antennas + user * (order - 1) + symbol - 1
                store(load(beliefs, user, symbol), room, 0, place)
        for user in range(users):
            _dense(first, iteration, user, room, 0, 1)
            hidden = 1
            if middle.shape[2]:
                for unit in range(first.shape[2]):
                    store(1 / (1 + exp(0 - load(room, 1, unit))), room, 1, unit)
                _dense(middle, iteration, user, room, 1, 2)
                hidden = 2
            for unit in range(last.shape[3] - 1):
                store(maximum(load(room, hidden, unit), 0.0), room, hidden, unit)
            _dense(last, iteration, user, room, hidden, 3)
            for symbol in range(order):
                kept = load(start, user, symbol) * keep[iteration, user]
                store(load(room, 3, symbol) + kept, beliefs, user, symbol)
        softmax(beliefs)


@jit_inner
def _dense(weights: Array, iteration: int, user: int, room: Array, source: int, sink: int) -> None:
    """Four outputs at a time share each load. Past the last output, that one is repeated."""
    layer = weights[iteration, user]
    last, bias = len(layer) - 1, layer.shape[1] - 1
    for a in range(0, len(layer), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        sum_a, sum_b = fill(layer[a, bias]), fill(layer[b, bias])
        sum_c, sum_d = fill(layer[c, bias]), fill(layer[d, bias])
        for place in range(bias):
            value = load(room, source, place)
            sum_a += value * layer[a, place]
            sum_b += value * layer[b, place]
            sum_c += value * layer[c, place]
            sum_d += value * layer[d, place]
        store(sum_a, room, sink, a)
        store(sum_b, room, sink, b)
        store(sum_c, room, sink, c)
        store(sum_d, room, sink, d)
