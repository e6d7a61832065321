"""What a search takes and gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..trellis import Trellis

# From log-likelihoods (n, branches), their trellis and priors (n, order) to weights (n, branches).
Search = Callable[[Array, Trellis, Array], Array]

_IMPOSSIBLE = -1e12  # Stands for -inf, so that differences stay defined.
_LEAST_PRIOR = 1e-100  # Even a certain prior leaves the extrinsic information defined.


class SearchResult(NamedTuple):
    """What a trellis search found. All of it follows from the weights."""

    symbols: Array  # (n,): the decisions.
    probabilities: Array  # (n, order): each symbol's posterior.
    extrinsic: Array  # (n, order): log-ratios to the likeliest point, without the symbol's prior.
    weights: Array  # (n, branches): each branch's posterior.

    @classmethod
    def of(cls, weights: Array, trellis: Trellis, priors: Array | None = None) -> "SearchResult":
        probabilities = weights.reshape(-1, trellis.order, trellis.states).sum(axis=2)
        with np.errstate(divide="ignore"):
            ratios = np.log(probabilities) - np.log(
                np.float64(1 if priors is None else priors) + _LEAST_PRIOR
            )
        symbols = probabilities.argmax(axis=1).astype(np.uint8)
        return cls(symbols, probabilities, ratios - ratios.max(axis=1, keepdims=True), weights)


def branch_metrics(log_likelihoods: Any, trellis: Trellis, priors: Any = None) -> Array:
    """log p(sample | branch) + log p(its newest symbol), up to a constant for each sample.

    A sample with NaN, or with nothing possible, says nothing.
    """
    rows = np.asarray(log_likelihoods, np.float64)
    if rows.ndim != 2 or rows.shape[1] != trellis.branches:
        raise ValueError(
            f"log_likelihoods must have shape (n, {trellis.branches}), not {rows.shape}"
        )
    best = rows.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        metrics = np.where(np.isfinite(best), np.maximum(rows - best, _IMPOSSIBLE), 0.0)
    if priors is None:
        return np.ascontiguousarray(metrics)
    priors = np.asarray(priors, np.float64)
    if priors.shape != (len(rows), trellis.order) or not np.all((priors >= 0) & (priors <= 1)):
        raise ValueError(f"priors must be probabilities of shape {len(rows), trellis.order}")
    return np.ascontiguousarray(
        metrics + np.log(priors + _LEAST_PRIOR).repeat(trellis.states, axis=1)
    )
