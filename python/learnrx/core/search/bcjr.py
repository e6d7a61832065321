"""BCJRNet: the sum-product algorithm, on a factor graph whose function nodes are learned.

Equations are those of the paper that `viterbi` names, and the recursions those of Bahl, Cocke,
Jelinek and Raviv (1974). The MAP rule (3) takes for each symbol the point of greatest joint
probability with all samples. That is a sum over branches s (7), of three factors:

    p(s at i, y) = forward_i(state that s leaves) · f_i(s) · backward_i(state that s enters)
    f_i(s) = p(y[i] | s) · p(newest symbol of s)                                            (8)

Only p(y | s) depends on the channel, and it is learned as for ViterbiNet, by (6). The paper's
symbols are equally likely, so it has 1/m for the prior.

`fast_trellis.bcjr_forward` and `bcjr_backward` are the streaming twin of this file.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from ..arrays import Array
from ..kernels import jit, jit_part
from ..likelihoods.base import Likelihood
from ..trellis import Trellis
from .result import SearchResult, branch_metrics


def bcjrnet(
    samples: Array, likelihood: Likelihood, trellis: Trellis, priors: Array | None = None
) -> SearchResult:
    """Detect `samples` (n,), and weigh every branch by its posterior."""
    log_likelihoods = likelihood.log_likelihoods(samples)  # (n, branches), learned by (6)
    weights = sum_product(log_likelihoods, trellis, priors)  # (n, branches): the summands of (7)
    return SearchResult.of(weights, trellis, priors)  # Their sums (7), and the decisions (3)


def bcjr(log_likelihoods: Any, trellis: Trellis, priors: Any = None) -> Array:
    """The posterior of each symbol, shape (n, order), for the arguments of `viterbi`.

    `Constellation.llrs` turns them into bit LLRs.
    """
    return SearchResult.of(sum_product(log_likelihoods, trellis, priors), trellis).probabilities


def sum_product(log_likelihoods: Any, trellis: Trellis, priors: Any = None) -> Array:
    """The posterior of each branch, shape (n, branches). All messages are logarithms."""
    nodes = branch_metrics(log_likelihoods, trellis, priors)  # (n, branches): log f_i, by (8)
    branches = np.arange(trellis.branches)
    leaves, enters = branches % trellis.states, branches // trellis.order
    forward = _messages(nodes, leaves, enters, trellis.states)[:-1]  # (n, states)
    backward = _messages(nodes[::-1].copy(), enters, leaves, trellis.states)[-2::-1]
    return softmax(forward[:, leaves] + nodes + backward[:, enters], axis=1)


def drawn_path(log_likelihoods: Array, trellis: Trellis, priors: Array | None, seed: int) -> Array:
    """A path drawn from the posterior, by forward filtering and backward sampling."""
    nodes, branches = branch_metrics(log_likelihoods, trellis, priors), np.arange(trellis.branches)
    forward = _messages(nodes, branches % trellis.states, branches // trellis.order, trellis.states)
    return _drawn_branches(nodes, forward, np.random.default_rng(seed).random(len(nodes) + 1))


def log_evidence(log_likelihoods: Array, trellis: Trellis, priors: Array) -> float:
    """log p(all samples): the sum over all paths, by which models of them compare."""
    nodes, branches = branch_metrics(log_likelihoods, trellis, priors), np.arange(trellis.branches)
    last = _messages(nodes, branches % trellis.states, branches // trellis.order, trellis.states)[
        -1
    ]
    return float(logsumexp(last) + log_likelihoods.max(axis=1).sum(dtype=float))


@jit
def _drawn_branches(nodes: Array, forward: Array, uniforms: Array) -> Array:
    states, path = forward.shape[1], np.empty(len(nodes), np.int64)
    order, state = nodes.shape[1] // states, _drawn(forward[-1], uniforms[-1])
    for i in range(len(nodes) - 1, -1, -1):
        entering = state * order + np.arange(order)
        path[i] = entering[_drawn(forward[i][entering % states] + nodes[i][entering], uniforms[i])]
        state = path[i] % states
    return path


@jit_part
def _drawn(logits: Array, uniform: float) -> int:
    sums = np.cumsum(np.exp(logits - logits.max()))
    return int(np.sum(sums < uniform * sums[-1]))


@jit
def _messages(nodes: Array, sources: Array, sinks: Array, states: int) -> Array:
    """The message that reaches each node, and the end: a sum over all paths before it."""
    messages = np.full((len(nodes) + 1, states), -np.inf)
    messages[0] = 0.0
    for i in range(len(nodes)):
        for branch in range(len(sources)):
            path = messages[i, sources[branch]] + nodes[i, branch]
            messages[i + 1, sinks[branch]] = np.logaddexp(messages[i + 1, sinks[branch]], path)
    return messages
