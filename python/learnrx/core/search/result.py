"""What a search takes and gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..observation import BranchWeights
from .trellis import Trellis

# From log-likelihoods (n, branches), their trellis and priors (n, order) to weights (n, branches).
Search = Callable[[Array, Trellis, Array], Array]

_IMPOSSIBLE = -1e12  # Stands for -inf, so that differences stay defined.
_LEAST_PRIOR = 1e-100  # Even a certain prior leaves the extrinsic information defined.
_BEAM = 8  # Combinations of several users' symbols that are kept for each sample.
_LEAST_WEIGHT = 0.01  # Of a sample's best branch. Lighter ones would only slow a fit down.
_MOST_ENTRIES = 8  # For a sample, where a poor model leaves more than that on average.


class SearchResult(NamedTuple):
    """What a trellis search found. All of it follows from the weights."""

    symbols: Array  # (n,): the decisions.
    probabilities: Array  # (n, order): each symbol's posterior.
    extrinsic: Array  # (n, order): log-ratios to the likeliest point, without the symbol's prior.
    weights: Array  # (n, branches): each branch's posterior. A likelihood is fitted to these.

    @classmethod
    def of(cls, weights: Array, trellis: Trellis, priors: Array | None = None) -> "SearchResult":
        probabilities = weights.reshape(-1, trellis.order, trellis.states).sum(axis=2)
        with np.errstate(divide="ignore"):
            ratios = np.log(probabilities) - np.log(
                np.float64(1 if priors is None else priors) + _LEAST_PRIOR
            )
        symbols = probabilities.argmax(axis=1).astype(np.uint8)
        return cls(symbols, probabilities, ratios - ratios.max(axis=1, keepdims=True), weights)


def entries_of(weights: Array, symbols: Array) -> BranchWeights:
    """Those of `weights` (n, branches) that matter. `symbols` is (n or 1, branches, width)."""
    kept = weights * (weights >= _LEAST_WEIGHT * weights.max(axis=1, keepdims=True))
    if np.count_nonzero(kept) > _MOST_ENTRIES * len(kept):
        np.put_along_axis(kept, np.argpartition(kept, -_MOST_ENTRIES)[:, :-_MOST_ENTRIES], 0, 1)
    positions, branches = np.nonzero(kept)
    chosen = np.broadcast_to(symbols, (*weights.shape, symbols.shape[-1]))[positions, branches]
    return BranchWeights(positions, chosen, kept[positions, branches] / kept.sum(axis=1)[positions])


def likeliest_combinations(probabilities: Array) -> BranchWeights:
    """Weights for several users, whose posteriors (n, users, order) are taken for independent."""
    count, _, order = probabilities.shape
    weights, symbols = np.ones((count, 1)), np.empty((count, 1, 0), np.uint8)
    for marginals in probabilities.swapaxes(0, 1):
        products = (weights[:, :, None] * marginals[:, None]).reshape(count, -1)
        best = np.argsort(-products, axis=1)[:, :_BEAM]
        weights = np.take_along_axis(products, best, axis=1)
        earlier = np.take_along_axis(symbols, best[..., None] // order, axis=1)
        symbols = np.dstack([earlier, (best % order).astype(np.uint8)])
    return entries_of(weights, symbols)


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
