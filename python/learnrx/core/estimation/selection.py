"""Choosing among models: the simplest one, unless the evidence demands another.

Every choice in the core goes through `select`. Models of the same samples are compared by their
penalised likelihood. Models of different samples, such as the outputs of two filters, are compared
by their log-loss on held-out symbols.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np
from scipy.special import chdtri

from ..arrays import GOLDEN, Array

T = TypeVar("T")

FALSE_ALARM = 1e-4  # How often noise may pass for an effect: rarer than a packet is lost.
HARMLESS = 0.005  # Nats per sample that are not worth a parameter: 0.02 to 0.04 dB.
SAMPLES_PER_PARAMETER = 8  # With fewer, the error of a fit adds over 0.5 dB to the noise.
MAX_EXAMPLES = 8192  # For a costly fit or test. This many show an effect of size HARMLESS.
MAX_VALUES = 1 << 19  # Examples times branches in a comparison of models: 4 MB.
OUTLIER_LOSS = 10.0  # The most nats that one example counts. Gaussian noise exceeds it 1 in 1e5.
HELD_OUT = 0.2  # The share of examples that judge a network, as in five-fold cross-validation.


@dataclass(frozen=True)
class Candidate(Generic[T]):
    """A model, and how well it does.

    Attributes:
        log_likelihood: The total on the examples that it was fitted to, or an array with the value
            for each held-out example. A constant that all candidates share does not matter.
        parameters: The real numbers that it has fitted to those same examples.
    """

    model: T
    log_likelihood: float | Array
    parameters: float = 0


def select(candidates: Iterable[Candidate[T]], samples: float = 0, tests: int = 1) -> T:
    """The simplest model within one standard error of the best. List the simplest first.

    Each candidate pays the `penalty` for the parameters that it has beyond the first. Only
    held-out log-likelihoods have a standard error, so other candidates win on their totals.

    Args:
        samples: The number of examples. All but the first must win `HARMLESS` on each.
        tests: How many similar models each candidate was the best of.
    """
    listed = list(candidates)
    scores = [float(np.sum(one.log_likelihood)) for one in listed]
    for index, one in enumerate(listed[1:], 1):
        scores[index] -= max(
            penalty(one.parameters - listed[0].parameters, tests), HARMLESS * samples
        )
    best = int(np.argmax([-math.inf if math.isnan(score) else score for score in scores]))
    for simpler, score in zip(listed[:best], scores, strict=False):
        error = 0.0
        if np.ndim(simpler.log_likelihood):
            differences = np.subtract(listed[best].log_likelihood, simpler.log_likelihood)
            error = float(np.linalg.norm(differences - differences.mean()))
        if scores[best] - score <= error:
            return simpler.model
    return listed[best].model


def is_worth(
    gain: float | Array, parameters: float = 0, samples: float = 0, tests: int = 1
) -> bool:
    """Whether `select` prefers a model that gains this log-likelihood over a simpler one."""
    return select([Candidate(False, 0.0), Candidate(True, gain, parameters)], samples, tests)


def penalty(parameters: float, tests: int = 1) -> float:
    """The log-likelihood that useless parameters win with the probability `FALSE_ALARM`."""
    return chance_limit(math.ceil(parameters), tests) / 2 if parameters > 0 else 0.0


@lru_cache(1024)
def chance_limit(freedom: float, tests: int = 1) -> float:
    """What the largest of `tests` χ² statistics exceeds with the probability `FALSE_ALARM`."""
    return float(chdtri(freedom, FALSE_ALARM / tests))


def held_out(positions: Array) -> Array:
    """Which examples to hold out. A repeated preamble holds out the same positions each time."""
    return positions * GOLDEN % 1 < HELD_OUT


def optimism(parameters: float, samples: float) -> float:
    """The held-out variance of a least-squares residual, as a multiple of the fitted one.

    This is generalised cross-validation: it predicts the leave-one-out error without a refit.
    """
    return (samples / max(samples - parameters, 1)) ** 2
