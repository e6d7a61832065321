"""The MAP rule (11) for several users: weigh every combination of their symbols."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import jit

# A hypothesis this many nats below the best changes no LLR, as those are limited to 30.
_NEGLIGIBLE = -50.0


@jit
def search_all(
    likelihood: Any, hypotheses: Array, samples: Array, log_priors: Array, outputs: Any
) -> None:
    """Fill the symbols and any probabilities, except for a vector that is not finite.

    `hypotheses` is (combinations, users), and the `likelihood` of each is constants[h] + sample ·
    slopes[:, h]. `log_priors` is (n, users, order), for the first n vectors.
    """
    (slopes, constants), (symbols, probabilities) = likelihood, outputs
    count, users = hypotheses.shape
    metrics, marginals = np.empty(count), np.empty(probabilities.shape[1:])
    for i in range(len(samples)):
        for h in range(count):
            metrics[h] = constants[h]
        for part in range(len(slopes)):
            value = samples[i, part]
            for h in range(count):
                metrics[h] += value * slopes[part, h]
        for user in range(users if i < len(log_priors) else 0):
            for h in range(count):
                metrics[h] += log_priors[i, user, hypotheses[h, user]]
        best, top = 0, metrics[0]
        for h in range(count):
            if metrics[h] > top:
                best, top = h, metrics[h]
        if not np.isfinite(top):
            continue
        for user in range(users):
            symbols[i, user] = hypotheses[best, user]
        if len(probabilities):
            marginals[:] = 0
            for h in range(count):
                if metrics[h] - top > _NEGLIGIBLE:
                    weight = np.exp(metrics[h] - top)
                    for user in range(users):
                        marginals[user, hypotheses[h, user]] += weight
            probabilities[i] = marginals / marginals[0].sum()
