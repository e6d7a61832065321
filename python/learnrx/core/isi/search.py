"""Viterbi and BCJR on a stream, with the states of a step in vector lanes.

The forward pass never stops. Every `hop` steps, a backward pass starts `depth` steps beyond the
symbols that it decides. That grid is counted from the start of the payload, so how the stream is
cut changes nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit, jit_inner
from .lanes import (
    best_of_groups,
    cycle,
    exp,
    largest,
    load,
    maximum,
    store,
    stretch,
    sum_of_groups,
    total,
)
from .trellis import Trellis

# BCJR works on scaled probabilities. With this floor, a product of three fits in a float32.
_LOG_FLOOR = -27.5
_FLOOR = np.float32(np.exp(_LOG_FLOOR))
_SURPRISE = np.float32(1e-8)  # A step this improbable does not happen to a sound model.
RULED_OUT = -1e4  # A log-likelihood for the impossible that leaves float32 its precision.


class Schedule(NamedTuple):
    """Decide `hop` symbols at a time, each with at least `depth` later steps."""

    hop: int
    depth: int

    @classmethod
    def within(cls, look_ahead: int, memory: int, hop: int = 128) -> "Schedule":
        """The schedule that makes the best of waiting for at most `look_ahead` steps."""
        depth = min(look_ahead, 24 + 6 * memory)
        return cls(min(hop, look_ahead - depth + 1), depth)

    @property
    def look_ahead(self) -> int:
        return self.hop - 1 + self.depth

    def decidable(self, decided: int, steps: int) -> int:
        """How many symbols after the first `decided` can be decided with that many steps."""
        return max((steps - decided - self.depth) // self.hop, 0) * self.hop


class Paths(NamedTuple):
    """The recent past of a search. Step t is in row `t % len(scores)`, a power of two.

    Attributes:
        scores: For each state before a step: Viterbi's path metric, or BCJR's forward probability.
        winners: Viterbi: the oldest symbol of the best branch into each state.
        weights: BCJR: the likelihood of each branch.
    """

    scores: Array
    winners: Array
    weights: Array

    @classmethod
    def start(cls, trellis: Trellis, schedule: Schedule, soft: bool, state: int) -> "Paths":
        """Paths that leave `state` at step 0, or any state if that is -1."""
        rows = 1 << (schedule.hop + schedule.depth + trellis.memory).bit_length()
        scores = np.empty((rows, trellis.states), np.float32)
        scores[0] = 1.0 if state < 0 else _FLOOR if soft else RULED_OUT
        scores[0, state] = 1.0
        winners = np.empty((0 if soft else rows, trellis.states), np.uint8)
        return cls(scores, winners, np.empty((rows if soft else 0, trellis.branches), np.float32))


@jit
def search(
    trellis: Any,
    paths: Paths,
    rows: Array,
    steps: tuple[int, int],
    decisions: tuple[int, int],
    symbols: Array,
    probabilities: Array | None,
) -> None:
    """Take the range of `steps` with the log-likelihoods in `rows`, then make those `decisions`.

    They go to the start of `symbols`. This is BCJR if there are `probabilities` to fill as well.
    """
    if probabilities is None:
        _viterbi_forward(trellis, paths.scores, paths.winners, rows, steps)
        _trace_back(trellis, paths.scores, paths.winners, steps[1], decisions, symbols)
    else:
        # Likelihoods that keep contradicting the trellis are too sure of themselves, and the floor
        # would cut off the true branch. Flatten them until they make sense.
        for attempt in range(10):
            _weigh(trellis, paths.weights, rows, steps, np.float32(0.25**attempt))
            surprises = _bcjr_forward(trellis, paths.scores, paths.weights, steps)
            if surprises <= (steps[1] - steps[0]) // 48:
                break
        _bcjr_backward(trellis, paths.scores, paths.weights, steps[1], decisions, probabilities)
        _most_probable(trellis, probabilities, decisions[1] - decisions[0], symbols)


@jit_inner
def _viterbi_forward(
    trellis: Any, scores: Array, winners: Array, rows: Array, steps: tuple[int, int]
) -> None:
    ring, states = len(scores) - 1, trellis.states
    before = load(scores, (steps[0] & ring) * states, trellis.state_tile)
    for t in range(*steps):
        now, after = (t & ring) * states, ((t + 1) & ring) * states
        for first in range(0, trellis.branches, trellis.tile):
            if trellis.tile < trellis.branches:  # Else the scores never leave their register.
                before = load(scores, now + first % states, trellis.state_tile)
            branch = load(rows, (t - steps[0]) * trellis.branches + first, trellis.tile)
            entered, totals = first // trellis.order, cycle(before, trellis.tile) + branch
            best = best_of_groups(totals, trellis.order, winners, now + entered)
            if not t & 7:  # Often enough to keep the scores near zero.
                best = best - scores.flat[now]
            store(scores, after + entered, best)
            before = cycle(best, trellis.state_tile)


@jit_inner
def _trace_back(
    trellis: Any, scores: Array, winners: Array, end: int, wanted: tuple[int, int], symbols: Array
) -> None:
    ring, states, order = len(scores) - 1, np.uint64(trellis.states), np.uint64(trellis.order)
    state = np.uint64(scores[end & ring].argmax())
    for t in range(end - 1, wanted[0] - 1, -1):
        branch = state * order + winners[np.uint64(t & ring), state]
        state = branch % states
        if t < wanted[1]:
            symbols[np.uint64(t - wanted[0])] = branch // states


@jit_inner
def _weigh(trellis: Any, weights: Array, rows: Array, steps: tuple[int, int], scale: Any) -> None:
    ring, branches = len(weights) - 1, trellis.branches
    for t in range(*steps):
        row = (t - steps[0]) * branches
        peaks = load(rows, row, trellis.tile)
        for first in range(trellis.tile, branches, trellis.tile):
            peaks = maximum(peaks, load(rows, row + first, trellis.tile))
        peak = largest(peaks)
        for first in range(0, branches, trellis.tile):
            relative = maximum((load(rows, row + first, trellis.tile) - peak) * scale, _LOG_FLOOR)
            store(weights, (t & ring) * branches + first, exp(relative))


@jit_inner
def _bcjr_forward(trellis: Any, scores: Array, weights: Array, steps: tuple[int, int]) -> int:
    """Returns the number of steps that no path explains."""
    ring, states, surprises = len(scores) - 1, trellis.states, 0
    for t in range(*steps):
        now, after = (t & ring) * states, ((t + 1) & ring) * states
        mass = np.float32(0)
        for first in range(0, trellis.branches, trellis.tile):
            before = cycle(load(scores, now + first % states, trellis.state_tile), trellis.tile)
            weight = load(weights, (t & ring) * trellis.branches + first, trellis.tile)
            entering = sum_of_groups(before * weight, trellis.order)
            store(scores, after + first // trellis.order, entering)
            mass += total(entering)
        scale = np.float32(1) / mass
        surprises += 1 if mass < _SURPRISE else 0
        for first in range(after, after + states, trellis.state_tile):
            store(scores, first, maximum(load(scores, first, trellis.state_tile) * scale, _FLOOR))
    return surprises


@jit
def _bcjr_backward(
    trellis: Any, scores: Array, weights: Array, end: int, wanted: tuple[int, int], out: Array
) -> None:
    ring, states, order = len(scores) - 1, trellis.states, trellis.order
    later, earlier = np.ones(states, np.float32), np.empty(states, np.float32)
    for t in range(end - 1, wanted[0] - 1, -1):
        is_wanted, row = t < wanted[1], np.uint64(t - wanted[0])
        mass = np.float32(0)
        for first in range(0, states, trellis.state_tile):
            forward = load(scores, (t & ring) * states + first, trellis.state_tile)
            leaving = forward * 0.0
            for symbol in range(order):
                branch = symbol * states + first
                weight = load(weights, (t & ring) * trellis.branches + branch, trellis.state_tile)
                entered = load(later, branch // order, trellis.entered_tile)
                onward = weight * stretch(entered, trellis.state_tile)
                leaving = leaving + onward
                if is_wanted:
                    out[row, symbol] = total(forward * onward) + (out[row, symbol] if first else 0)
            store(earlier, first, leaving)
            mass += total(leaving)
        scale = np.float32(1) / mass
        for first in range(0, states, trellis.state_tile):
            store(later, first, maximum(load(earlier, first, trellis.state_tile) * scale, _FLOOR))


@jit_inner
def _most_probable(trellis: Any, probabilities: Array, count: int, symbols: Array) -> None:
    for t in range(count):
        row = load(probabilities, t * trellis.order, trellis.order)
        best_of_groups(row, trellis.order, symbols, t)
        store(probabilities, t * trellis.order, row * (np.float32(1) / total(row)))
