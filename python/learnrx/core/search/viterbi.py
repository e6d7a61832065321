"""ViterbiNet: the Viterbi algorithm, with a learned likelihood in its branch cost.

Equations and Algorithm 1 are those of Farsad, Shlezinger, Goldsmith and Eldar, "Data-Driven Symbol
Detection via Model-Based Machine Learning". A sample y[i] depends on the last l symbols s, which
are a branch of the trellis (1). The most likely sequence (2) is the one of least total cost (5):

    c_i(s) = −log p(y[i] | s)                    (4)
    p(y | s) = m^l · p(s | y) · p(y)             (6)

Only (4) depends on the channel. The paper learns it through Bayes' rule (6), as
`likelihoods.classifier` does, and every other model in `likelihoods` serves as well.

`fast_trellis.viterbi_forward` and `trace_back` are the streaming twin of this file.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..kernels import jit
from ..likelihoods.base import Likelihood
from ..trellis import Trellis
from .result import SearchResult, branch_metrics


def viterbinet(
    samples: Array, likelihood: Likelihood, trellis: Trellis, priors: Array | None = None
) -> SearchResult:
    """Detect `samples` (n,). All weight goes to the branches of the best path."""
    log_likelihoods = likelihood.log_likelihoods(samples)  # (n, branches), learned by (6)
    costs = -branch_metrics(log_likelihoods, trellis, priors)  # (4), less the log of the prior
    path = _best_path(costs, trellis.order, len(costs))  # (n,), by Algorithm 1
    return SearchResult.of(1.0 * (path[:, None] == np.arange(trellis.branches)), trellis, priors)


def viterbi(
    log_likelihoods: Any, trellis: Trellis, delay: int | None = None, priors: Any = None
) -> Array:
    """The most likely symbol sequence, from an unknown starting state.

    Args:
        log_likelihoods: Shape (n, branches), from anywhere.
        trellis: Their trellis.
        delay: Decide each symbol once this many later samples are in. Algorithm 1 has
            `memory - 1`. `None` waits for the end, which gives maximum likelihood.
        priors: Shape (n, order): each symbol's probabilities. By default they are equal.

    Returns:
        uint8 symbol indices, shape (n,).
    """
    costs = -branch_metrics(log_likelihoods, trellis, priors)
    delay = len(costs) if delay is None else whole_number("delay", delay)
    return (_best_path(costs, trellis.order, delay) // trellis.states).astype(np.uint8)


@jit
def _best_path(costs: Array, order: int, delay: int) -> Array:
    """Algorithm 1. A branch leaves the state `branch % states` and enters `branch // order`."""
    count, states = len(costs), costs.shape[1] // order
    path_costs, next_costs = np.zeros(states), np.empty(states)  # Step 2
    survivors, path = np.empty((count, states), np.int16), np.empty(count, np.int16)
    for i in range(count):
        for state in range(states):  # Step 3: keep the cheapest way into each state.
            next_costs[state] = np.inf
            for branch in range(state * order, (state + 1) * order):
                cost = path_costs[branch % states] + costs[i, branch]
                if cost < next_costs[state]:
                    next_costs[state], survivors[i, state] = cost, branch
        best = next_costs.argmin()
        for state in range(states):
            path_costs[state] = next_costs[state] - next_costs[best]
        if i >= delay or i == count - 1:  # Steps 4 and 6: follow the best state's survivors back.
            for back in range(i, max(i - delay, 0) - 1, -1):
                path[back] = survivors[back, best]  # Later rounds overwrite all but the oldest.
                best = path[back] % states
    return path
