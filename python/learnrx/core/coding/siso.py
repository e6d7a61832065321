"""The soft-in soft-out decoder of a shift-register code (Benedetto, Divsalar, Montorsi and Pollara,
1997), with the states in vector lanes.

It is `search.bcjr.sum_product` on function nodes that are products over a branch's bits, and is
tested against that.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import jit_inner, jit_uncounted, vectors
from ..kernels.vectors import cycle, load_tile, maximum, store_tile, total
from ..trellis import Trellis

# The largest magnitude of a coded bit's LLR, so that one wrong bit cannot rule its branch out.
# Chosen by trial.
LIMIT = 12.0

_FLOOR = np.float32(1e-12)  # The least probability. A product of three still fits in a float32.


def posteriors(trellis: Trellis, labels: Array, llrs: Array) -> Array:
    """The LLRs (steps, bits) of each step's bits, for a path that may start and end anywhere.

    `labels` (branches, bits) are those bits on each branch.
    """
    odds = np.exp(np.minimum(np.stack([-llrs, llrs]), 0))  # (values of a bit, steps, bits).
    masks = np.array([1 - labels.T, labels.T], np.float32).swapaxes(0, 1).copy()
    forward = np.empty((len(llrs) + 1, trellis.states), np.float32)
    nodes, backward = np.empty((2, 2 * trellis.branches), np.float32)
    sums = np.empty_like(odds)
    _forward(trellis, masks, odds, forward)
    _backward(trellis, masks, odds, (forward, nodes, backward), sums)
    return np.log(sums[1]) - np.log(sums[0])


@jit_inner
def _node(trellis: Any, masks: Array, odds: Array, t: int, first: int) -> Any:
    node = np.float32(1)
    for bit in range(len(masks)):
        place = 2 * bit * trellis.branches + first
        zero = load_tile(masks, place, trellis.tile) * odds[0, t, bit]
        node *= zero + load_tile(masks, place + trellis.branches, trellis.tile) * odds[1, t, bit]
    return maximum(node, _FLOOR)


@jit_inner
def _normalise(trellis: Any, messages: Array, first: int) -> None:
    mass = np.float32(0)
    for place in range(first, first + trellis.states, trellis.state_tile):
        mass += total(load_tile(messages, place, trellis.state_tile))
    for place in range(first, first + trellis.states, trellis.state_tile):
        scaled = load_tile(messages, place, trellis.state_tile) * (np.float32(1) / mass)
        store_tile(maximum(scaled, _FLOOR), messages, place)


@jit_uncounted
def _forward(trellis: Any, masks: Array, odds: Array, forward: Array) -> None:
    states = trellis.states
    for state in range(states):
        forward[0, state] = 1
    for t in range(odds.shape[1]):
        for first in range(0, trellis.branches, trellis.tile):
            before = load_tile(forward, t * states + first % states, trellis.state_tile)
            weights = cycle(before, trellis.tile) * _node(trellis, masks, odds, t, first)
            entering = vectors.sum_of_groups(weights, trellis.order)
            store_tile(entering, forward, (t + 1) * states + first // 2)
        _normalise(trellis, forward, (t + 1) * states)


@jit_uncounted
def _backward(trellis: Any, masks: Array, odds: Array, work: Any, sums: Array) -> None:
    """Fill `sums` (2, steps, bits) with the probability of each bit's values, up to a factor."""
    (forward, onward, backward), states, tile = work, trellis.states, trellis.state_tile
    for state in range(states):
        backward[state] = 1
    for t in range(odds.shape[1] - 1, -1, -1):
        for first in range(0, trellis.branches, trellis.tile):
            later = vectors.stretch(
                load_tile(backward, first // 2, trellis.half_tile), trellis.tile
            )
            store_tile(later * _node(trellis, masks, odds, t, first), onward, first)
        for row in range(2 * len(masks)):
            joint = np.float32(0)
            for first in range(0, trellis.branches, tile):
                weight = load_tile(forward, t * states + first % states, tile)
                weight *= load_tile(onward, first, tile)
                joint += weight * load_tile(masks, row * trellis.branches + first, tile)
            sums[row & 1, t, row >> 1] = total(joint)
        for state in range(0, states, tile):
            leaving = load_tile(onward, state, tile) + load_tile(onward, states + state, tile)
            store_tile(leaving, backward, state)
        _normalise(trellis, backward, 0)
