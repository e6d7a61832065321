"""The loop of every iterative fit, expectation-maximisation among them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..arrays import Array

T = TypeVar("T")

MAX_ROUNDS = 30  # A bound for fits that creep. Most end within five rounds.
CONVERGED = 0.03  # Nats. A parameter that could win no more is within a quarter of its error.


def maximise(
    start: T,
    improve: Callable[[T], T],
    objective: Callable[[T], float | Array],
    tolerance: float = CONVERGED,
    rounds: int = MAX_ROUNDS,
) -> T:
    """Apply `improve` until a round raises the `objective` by no more than `tolerance`.

    For expectation-maximisation, `improve` infers the hidden values with a model and fits the
    next model to them, and the objective is the log-likelihood. A last round that made things
    worse is undone. With several objectives, progress in any of them counts.
    """
    current, value = start, objective(start)
    for _ in range(rounds):
        improved = improve(current)
        gain = np.max((new_value := objective(improved)) - value)
        if not gain > tolerance:
            return improved if gain > 0 else current
        current, value = improved, new_value
    return current
