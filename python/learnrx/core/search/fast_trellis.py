"""Viterbi and BCJR on a stream, with the states of a step in vector lanes.

These are the fast twins of `viterbi` and `bcjr`, and are tested against them. The forward pass
never stops. After each block, a backward pass starts `traceback_depth` steps beyond the symbols
that it decides. Blocks are counted from the start of the payload, so how the stream is cut changes
nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Pair
from ..kernels import by_reference, jit_inner, jit_uncounted, vectors
from ..kernels.vectors import cycle, exp, largest, load_tile, maximum, store_tile, total
from ..trellis import Trellis

RULED_OUT = -1e4  # A log-likelihood for the impossible that leaves float32 its precision.
# Steps before the first undecided one that a caller may repeat: the tracker's search block.
REWIND = 32
WARM_UP = 96  # Steps within which a forward recursion forgets where it began. Chosen by trial.

# Symbols after which BCJR restarts, so that threads can share the work. Chosen by trial.
_STRETCH = 2048
# The longest error event: steps for which a rival path is followed back. Chosen by trial.
_LONGEST_EVENT = 16

# BCJR works on scaled probabilities. With this floor, a product of three fits in a float32.
_LOG_FLOOR = -27.5
_FLOOR = np.float32(np.exp(_LOG_FLOOR))
# The probability of a step that a fitting model gives only through impulses. Chosen by trial.
_IMPROBABLE = np.float32(1e-8)
# Likelihoods are tempered if more than one step in 48 is that improbable. Chosen by trial.
_IMPROBABLE_EVERY = 48
# The most attempts. Each divides the log-likelihoods by 4, so that the last brings 1e7 within
# range.
_TEMPERINGS = 10


class Schedule(NamedTuple):
    """Decide `block_length` symbols at a time, each with `traceback_depth` or more later steps."""

    block_length: int
    traceback_depth: int

    @classmethod
    def within(cls, look_ahead: int, memory: int, block_length: int = 128) -> "Schedule":
        """The schedule that makes the best of waiting for at most `look_ahead` steps."""
        depth = min(look_ahead, 24 + 6 * memory)  # Five times the memory is the usual rule.
        return cls(min(block_length, look_ahead - depth + 1), depth)

    @property
    def look_ahead(self) -> int:
        return self.block_length - 1 + self.traceback_depth

    @property
    def stretch(self) -> int:
        """The symbols after which `smooth` begins afresh, so that threads can share them."""
        return max(_STRETCH // self.block_length, 1) * self.block_length

    def decidable(self, decided: int, steps: int) -> int:
        """How many symbols after the first `decided` can be decided after `steps` steps."""
        blocks = (steps - decided - self.traceback_depth) // self.block_length
        return max(blocks, 0) * self.block_length


@by_reference
class Paths(NamedTuple):
    """The recent past of a search. Step t is in row `t % len(path_metrics)`, a power of two."""

    path_metrics: Array  # Viterbi: the metric of each state before a step.
    survivors: Array  # The oldest symbol of the best branch into each state.
    forward: Array  # BCJR: the probability of each state before a step.
    nodes: Array  # BCJR: the function node of each branch.
    backward: Array  # BCJR: its backward probabilities, after a step and before it.
    best: Array  # The branches of the best path, as far as `trace_back` has followed it.

    @classmethod
    def start(cls, trellis: Trellis, schedule: Schedule, soft: bool, state: int) -> "Paths":
        """Paths that leave `state` at step 0, or any state if that is -1."""
        rows = 1 << max(sum(schedule), schedule.block_length + REWIND).bit_length()
        metrics = np.empty((rows, trellis.states), np.float32)
        forward = np.empty((rows if soft else 2, trellis.states), np.float32)
        metrics[0], forward[0] = (1.0, 1.0) if state < 0 else (RULED_OUT, _FLOOR)
        metrics[0, state] = forward[0, state] = 1.0
        survivors = np.empty((rows, trellis.states), np.uint8)
        nodes = np.empty((rows if soft else 0, trellis.branches), np.float32)
        return cls(
            metrics, survivors, forward, nodes, forward[:2].copy(), np.empty(rows, np.uint16)
        )


@jit_uncounted
def search(trellis: Any, paths: Paths, inputs: Any, steps: Pair, first: int, outputs: Any) -> None:
    """Take the range of `steps`, and decide from the step `first` on.

    `inputs` are the log-likelihoods of those steps and any log-priors, which are added to them.
    `outputs` are the symbols to fill and, for BCJR, their probabilities.
    """
    (rows, log_priors), (symbols, probabilities) = inputs, outputs
    add_priors(trellis, log_priors, rows)
    if len(paths.nodes):
        bcjr_forward(trellis, paths, rows, steps)
        bcjr_backward(trellis, paths, steps[1], first, symbols, probabilities)
    else:
        viterbi_forward(trellis, paths, rows, steps)
        trace_back(trellis, paths, steps[1], first)
        read_path(trellis, paths, first, symbols)


@jit_uncounted
def smooth(
    trellis: Any, paths: Paths, schedule: Schedule, rows: Array, spans: Array, outputs: Any
) -> None:
    """BCJR on stretches of `rows`, with their priors in them. `outputs` are as for `search`.

    Each of the `spans` has the row of its step 0, the state there or -1, the first symbol to decide
    and its place in the outputs, how many, and the last step. One that starts at a multiple of
    `schedule.stretch` needs `WARM_UP` rows before it, and nothing of what is in `paths`.
    """
    (length, depth), ring, (symbols, probabilities) = schedule, len(paths.best) - 1, outputs
    for span in spans:
        origin, state, first, place, count, last = span
        for done in range(0, count, length):
            decided = first + done
            stepped, until = min(decided + depth, last), min(decided + length + depth, last)
            usual = stepped * (decided > 0)
            if decided % (max(_STRETCH // length, 1) * length) == 0:
                stepped = max(decided - WARM_UP, 0)
                for other in range(trellis.states):
                    is_open = stepped > 0 or state < 0 or other == state
                    paths.forward[stepped & ring, other] = 1.0 if is_open else _FLOOR
            while stepped < until:
                stop = min(stepped + max(length, REWIND), usual) if stepped < usual else until
                bcjr_forward(trellis, paths, rows[origin + stepped :], (stepped, stop))
                stepped = stop
            chosen = symbols[place + done : place + min(done + length, count)]
            bcjr_backward(trellis, paths, until, decided, chosen, probabilities[place + done :])


@jit_uncounted
def with_priors(trellis: Any, log_priors: Array, rows: Array) -> None:
    """`add_priors`, for callers that are no kernels."""
    add_priors(trellis, log_priors, rows)


@jit_inner
def add_priors(trellis: Any, log_priors: Array, rows: Array) -> None:
    """Add to each branch the log-prior of its newest symbol."""
    for t in range(len(log_priors)):
        for first in range(0, trellis.branches, trellis.state_tile):
            place, prior = t * trellis.branches + first, log_priors[t, first // trellis.states]
            store_tile(load_tile(rows, place, trellis.state_tile) + prior, rows, place)


@jit_inner
def viterbi_forward(trellis: Any, paths: Paths, rows: Array, steps: Pair) -> None:
    """Add, compare and select: step 3 of Algorithm 1, for the largest log-likelihood."""
    metrics, ring, states = paths.path_metrics, len(paths.best) - 1, trellis.states
    survivors = paths.survivors
    before = load_tile(metrics, (steps[0] & ring) * states, trellis.state_tile)
    for t in range(*steps):
        now, after = (t & ring) * states, ((t + 1) & ring) * states
        for first in range(0, trellis.branches, trellis.tile):
            if trellis.tile < trellis.branches:  # Else the metrics never leave their register.
                before = load_tile(metrics, now + first % states, trellis.state_tile)
            branch = load_tile(rows, (t - steps[0]) * trellis.branches + first, trellis.tile)
            entered, leaving = first // trellis.order, cycle(before, trellis.tile)
            best = vectors.best_of_groups(branch, leaving, trellis.order, survivors, now + entered)
            if not t & 7:  # Often enough to keep the metrics near zero.
                best = best - metrics.flat[now]
            store_tile(best, metrics, after + entered)
            before = cycle(best, trellis.state_tile)


@jit_inner
def trace_back(trellis: Any, paths: Paths, end: int, first: int) -> None:
    """Follow the best state before the step `end` back to the step `first`, into `paths.best`."""
    ring, states, order = len(paths.best) - 1, np.uint64(trellis.states), np.uint64(trellis.order)
    state: Any = np.uint64(0)
    for other in range(states):
        if paths.path_metrics[end & ring, other] > paths.path_metrics[end & ring, state]:
            state = other
    best, survivors = paths.best, paths.survivors
    for t in range(end - 1, first - 1, -1):
        row = np.uint64(t & ring)
        branch = state * order + survivors[row][state]
        best[row], state = branch, branch % states


@jit_inner
def nearest_rival(trellis: Any, paths: Paths, row: Array, t: int) -> tuple[float, int]:
    """The best branch that merges with the traced path in step `t`, and by how much it lost."""
    metrics = paths.path_metrics[t & (len(paths.best) - 1)]
    own = paths.best[t & (len(paths.best) - 1)]
    first, rival, best = own - own % trellis.order, 0, -np.inf
    for branch in range(first, first + trellis.order):
        metric = metrics[np.uint64(branch) % np.uint64(trellis.states)] + row[np.uint64(branch)]
        if branch != own and metric > best:
            rival, best = branch, metric
    return metrics[own % trellis.states] + row[own] - best, rival


@jit_inner
def differences(trellis: Any, paths: Paths, t: int, rival: int) -> int:
    """In how many symbols the path through that branch of step `t` differs from the traced one."""
    ring, states = len(paths.best) - 1, trellis.states
    one, other, count = np.int64(paths.best[t & ring]) % states, rival % states, 1
    for step in range(t - 1, max(t - _LONGEST_EVENT, trellis.memory - 2), -1):
        if one == other:
            break
        oldest = paths.survivors[step & ring, one], paths.survivors[step & ring, other]
        one = (one * trellis.order + oldest[0]) % states
        other = (other * trellis.order + oldest[1]) % states
        count += oldest[0] != oldest[1]
    return count


@jit_inner
def read_path(trellis: Any, paths: Paths, first: int, symbols: Array) -> None:
    """Fill `symbols` from the best path, from the step `first` on."""
    ahead = paths.best[first & (len(paths.best) - 1) :][: len(symbols)]
    for source, target in ((ahead, symbols), (paths.best, symbols[len(ahead) :])):
        for t in range(min(len(source), len(target))):
            target[t] = source[t] // np.uint16(trellis.states)


@jit_inner
def bcjr_forward(trellis: Any, paths: Paths, rows: Array, steps: Pair) -> None:
    """The forward recursion.

    Likelihoods that keep contradicting the trellis are too sure of themselves, and the floor
    would cut off the true branch. They are tempered until they make sense.

    A small trellis stays in a register. It waits for the division only every other step.
    """
    metrics, ring, states = paths.forward, len(paths.best) - 1, trellis.states
    is_small = trellis.tile == trellis.branches
    for tempering in range(_TEMPERINGS):
        _fill_nodes(trellis, paths.nodes, rows, steps, np.float32(1 / (1 << 2 * tempering)))
        improbable, carried = 0, np.float32(1)
        before = load_tile(metrics, (steps[0] & ring) * states, trellis.state_tile)
        for t in range(*steps):
            now, after = (t & ring) * states, ((t + 1) & ring) * states
            mass = np.float32(0)
            for first in range(0, trellis.branches, trellis.tile):
                if not is_small:
                    before = load_tile(metrics, now + first % states, trellis.state_tile)
                node = load_tile(paths.nodes, (t & ring) * trellis.branches + first, trellis.tile)
                entered, weights = first // trellis.order, cycle(before, trellis.tile) * node
                entering = vectors.sum_of_groups(weights, trellis.order)
                store_tile(entering, metrics, after + entered)
                before, mass = cycle(entering, trellis.state_tile), mass + total(entering)
            improbable += 1 if mass < _IMPROBABLE * carried else 0
            carried = mass if is_small else np.float32(1)
            for first in range(after, after + states, trellis.state_tile):
                raw = before if is_small else load_tile(metrics, first, trellis.state_tile)
                scaled = maximum(raw * (np.float32(1) / mass), _FLOOR)
                store_tile(scaled, metrics, first)
                if t & 1:
                    before, carried = scaled, np.float32(1)
                else:
                    before = maximum(raw, _FLOOR * mass)
        if improbable <= (steps[1] - steps[0]) // _IMPROBABLE_EVERY:
            break


@jit_inner
def _fill_nodes(trellis: Any, nodes: Array, rows: Array, steps: Pair, scale: Any) -> None:
    ring, branches, tile = len(nodes) - 1, trellis.branches, trellis.tile
    for t in range(*steps):
        row = (t - steps[0]) * branches
        peaks = load_tile(rows, row, tile)
        for first in range(tile, branches, tile):
            peaks = maximum(peaks, load_tile(rows, row + first, tile))
        peak = largest(peaks)
        for first in range(0, branches, tile):
            relative = maximum((load_tile(rows, row + first, tile) - peak) * scale, _LOG_FLOOR)
            store_tile(exp(relative), nodes, (t & ring) * branches + first)


@jit_inner
def bcjr_backward(
    trellis: Any, paths: Paths, end: int, first: int, symbols: Array, probabilities: Array
) -> None:
    """Go back from the step `end`, and fill both outputs from the step `first` on."""
    order, wanted = trellis.order, probabilities[: len(symbols)]
    for state in range(trellis.states):
        paths.backward[0, state] = 1
    if trellis.tile == trellis.branches:
        _backward_in_register(trellis, paths, end, first, wanted)
    else:
        _backward_by_tiles(trellis, paths, end, first, wanted)
    for t in range(len(symbols)):
        joint = load_tile(probabilities, t * order, order)
        vectors.best_of_groups(joint, 0.0, order, symbols, t)
        store_tile(joint * (np.float32(1) / total(joint)), probabilities, t * order)


@jit_inner
def _backward_in_register(
    trellis: Any, paths: Paths, end: int, first: int, probabilities: Array
) -> None:
    """As in `bcjr_forward`, the recursion waits for the division only every other step."""
    ring, tile, states = len(paths.best) - 1, trellis.tile, trellis.state_tile
    later = scaled = load_tile(paths.backward, 0, states)
    for t in range(end - 1, first - 1, -1):
        node = load_tile(paths.nodes, (t & ring) * tile, tile)
        if t < first + len(probabilities):
            forward = cycle(load_tile(paths.forward, (t & ring) * states, states), tile)
            joint = vectors.sum_of_groups(forward * node * vectors.stretch(scaled, tile), states)
            store_tile(joint, probabilities, (t - first) * trellis.order)
        later = vectors.sum_of_cycles(node * vectors.stretch(later, tile), states)
        mass = total(later)
        scaled = maximum(later * (np.float32(1) / mass), _FLOOR)
        later = scaled if t & 1 else maximum(later, _FLOOR * mass)


@jit_inner
def _backward_by_tiles(
    trellis: Any, paths: Paths, end: int, first: int, probabilities: Array
) -> None:
    ring, states, order = len(paths.best) - 1, trellis.states, trellis.order
    backward, tile = paths.backward, trellis.state_tile
    for t in range(end - 1, first - 1, -1):
        is_wanted, row, mass = t < first + len(probabilities), np.uint64(t - first), np.float32(0)
        for state in range(0, states, tile):
            forward, leaving = load_tile(paths.forward, (t & ring) * states + state, tile), 0.0
            for symbol in range(order):
                branch = symbol * states + state
                node = load_tile(paths.nodes, (t & ring) * trellis.branches + branch, tile)
                entered = load_tile(backward, branch // order, trellis.entered_tile)
                onward = node * vectors.stretch(entered, tile)
                leaving += onward
                if is_wanted:
                    so_far = probabilities[row, symbol] if state else np.float32(0)
                    probabilities[row, symbol] = so_far + total(forward * onward)
            store_tile(leaving, backward, states + state)
            mass += total(leaving)
        for state in range(0, states, tile):
            scaled = load_tile(backward, states + state, tile) * (np.float32(1) / mass)
            store_tile(maximum(scaled, _FLOOR), backward, state)
