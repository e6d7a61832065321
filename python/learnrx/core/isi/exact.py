"""Viterbi and BCJR over a whole sequence, in double precision.

Both consume branch log-likelihoods and do not care where those came from. `search` holds their
streaming forms, which are tested against these.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..jit import jit
from .trellis import Trellis

_IMPOSSIBLE = -1e12  # Stands for -inf, so that differences stay defined.


def viterbi(log_likelihoods: Any, trellis: Trellis, delay: int | None = None) -> Array:
    """The most likely symbol sequence, from an unknown starting state.

    Args:
        log_likelihoods: Shape (n, branches).
        trellis: Their trellis.
        delay: Decide each symbol once this many later samples are in. The paper's Algorithm 1
            has `memory - 1`. `None` waits for the end, which gives maximum likelihood.

    Returns:
        uint8 symbol indices, shape (n,).
    """
    rows = _checked(log_likelihoods, trellis)
    delay = len(rows) if delay is None else whole_number("delay", delay)
    return _viterbi(rows, trellis.order, delay)


def bcjr(log_likelihoods: Any, trellis: Trellis) -> Array:
    """The posterior probability of each symbol, shape (n, order), by the sum-product algorithm.

    `Constellation.llrs` turns them into bit LLRs.
    """
    return _bcjr(_checked(log_likelihoods, trellis), trellis.order)


def _checked(log_likelihoods: Any, trellis: Trellis) -> Array:
    rows = np.ascontiguousarray(log_likelihoods, np.float64)
    if rows.ndim != 2 or rows.shape[1] != trellis.branches:
        raise ValueError(
            f"log_likelihoods must have shape (n, {trellis.branches}), not {rows.shape}"
        )
    return rows


@jit
def _relative(row: Array, out: Array) -> None:
    """`row` less its largest value. A row with NaN, or with nothing possible, says nothing."""
    best = row.max()
    for branch in range(len(row)):
        out[branch] = max(row[branch] - best, _IMPOSSIBLE) if np.isfinite(best) else 0.0


@jit
def _viterbi(rows: Array, order: int, delay: int) -> Array:
    count, states = len(rows), rows.shape[1] // order
    survivors = np.empty((count, states), np.int16)
    symbols = np.empty(count, np.uint8)
    scores, totals = np.zeros(states), np.empty(rows.shape[1])
    for t in range(count):
        _relative(rows[t], totals)
        for newest in range(order):
            for state in range(states):
                totals[newest * states + state] += scores[state]
        best_state, best_score = 0, -np.inf
        for state in range(states):
            best = state * order
            for branch in range(best + 1, best + order):
                best = branch if totals[branch] > totals[best] else best
            survivors[t, state], scores[state] = best, totals[best]
            if totals[best] > best_score:
                best_state, best_score = state, totals[best]
        scores -= best_score
        if t >= delay or t == count - 1:  # Later tracebacks overwrite all but the oldest symbol.
            for back in range(t, max(t - delay, 0) - 1, -1):
                symbols[back], best_state = divmod(survivors[back, best_state], states)
    return symbols


@jit
def _bcjr(rows: Array, order: int) -> Array:
    count, states = len(rows), rows.shape[1] // order
    row = np.empty(rows.shape[1])
    forward = np.full((count + 1, states), -np.inf)
    forward[0] = 0.0
    for t in range(count):
        _relative(rows[t], row)
        for branch in range(len(row)):
            path = forward[t, branch % states] + row[branch]
            forward[t + 1, branch // order] = np.logaddexp(forward[t + 1, branch // order], path)
        forward[t + 1] -= forward[t + 1].max()
    posteriors = np.zeros((count, order))
    later, earlier = np.zeros(states), np.empty(states)
    for t in range(count - 1, -1, -1):
        _relative(rows[t], row)
        earlier[:] = -np.inf
        for branch in range(len(row)):
            path = row[branch] + later[branch // order]
            earlier[branch % states] = np.logaddexp(earlier[branch % states], path)
            row[branch] = forward[t, branch % states] + path
        best = row.max()
        for branch in range(len(row)):
            posteriors[t, branch // states] += np.exp(row[branch] - best)
        posteriors[t] /= posteriors[t].sum()
        later[:] = earlier - earlier.max()
    return posteriors
