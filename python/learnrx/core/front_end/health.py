"""How a payload fares: how well the model explains it, and the errors to expect in it.

No true symbol is needed. The search says by what odds each decision beat its nearest rival, as in
the soft-output Viterbi algorithm (Hagenauer and Hoeher, 1989). Where the samples are noisier than
the model has it, the odds are scaled down to match. Two faults show in no odds: samples that are
no nearer to the points than chance would have them, and a cycle slip.
"""

import math
from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..constellation import LEAST_MARGIN, Constellation
from ..kernels import jit_inner, jit_uncounted
from ..kernels.vectors import WIDTH, exp, load, total
from .errors import Reference
from .filter import Equalised

# Standard errors by which a block's noise must exceed the model's to count: about 95% confidence.
_STANDARD_ERRORS = 2.0
# The factor on the noise power from which a block clearly departs from the model. Chosen by trial.
_MISFIT = 1.5
# A block with less than this share of the signal's power counts as silent. Chosen by trial.
_SILENT = 0.1

# The sums over a payload. `Statistics` says what they are.
_SUMS = "symbols", "measured", "inliers", "misfit", "errors", "slips", "log_gain"
SUMS = len(_SUMS)
HEALTH = np.dtype(
    [
        ("guess", "f8"),  # The error rate of guessing.
        ("symmetry", "f8"),  # The least rotation that takes the constellation into itself.
        ("has_zero", "?"),  # Whether one of its points is silence.
        ("excess", "f8"),  # The last block's noise over the model's, at least 1.
        ("moved", "f8"),  # The phase correction in radians since the last reliable block.
        ("turning", "f8"),  # The frequency correction since then, in radians per symbol.
        ("slipped", "f8"),  # The probability that the phase has slipped by now.
        *[(name, "f8") for name in _SUMS],
    ]
)


def new_health(constellation: Constellation) -> Array:
    guess, symmetry = 1 - 1 / constellation.order, 2 * math.pi / constellation.symmetry
    constants = guess, symmetry, not constellation.points.all(), 1.0
    return np.array([constants + (0.0,) * (3 + SUMS)], HEALTH)


@jit_inner
def forget(health: Any) -> None:
    health.excess, health.moved, health.turning, health.slipped = 1.0, 0.0, 0.0, 0.0
    health.symbols = health.measured = health.inliers = 0.0
    health.misfit = health.errors = health.slips = health.log_gain = 0.0


@jit_uncounted
def least_error_rate(margin: float, excess: float, guess: float) -> float:
    """What the measured margin alone says, where the noise is `excess` times the model's."""
    if excess < _MISFIT:
        return 0.0
    return guess if margin < LEAST_MARGIN else math.erfc(margin / math.sqrt(2)) / 2


@jit_inner
def count_errors(health: Any, signal: Equalised, reference: Reference, count: int) -> float:
    """Add a measured block to the sums, and return the error rate to expect in it."""
    errors, users = signal.errors[0], len(signal.odds)
    chance = _STANDARD_ERRORS * math.sqrt(2 / (errors.valid * len(signal.values) + 1))
    health.excess = max(errors.energy / reference.noise / (1 + chance), 1.0)
    wrong = 0.0
    for user in range(users):
        for t in range(0, count, WIDTH):
            rival = exp(load(signal.odds, user, t) * (-1 / health.excess))
            wrong += load(signal.error_weights, user, t) * rival / (1 + rival)
    margin = reference.margin * math.sqrt(reference.noise / (errors.energy + TINY))
    rate = max(
        total(wrong) / (users * count), least_error_rate(margin, health.excess, health.guess)
    )
    # Some runs of symbols give silence, and then fit a lost signal perfectly.
    spread = errors.spread / (errors.inliers + TINY) if health.has_zero else errors.received
    if errors.inliers >= WIDTH and spread < _SILENT * reference.signal:
        rate = health.guess
    rate = min(rate, health.guess)
    health.symbols, health.measured = health.symbols + count, health.measured + errors.valid
    health.inliers += errors.inliers
    health.misfit += errors.energy * errors.valid / reference.signal
    health.errors += rate * count
    health.slips += health.slipped * (1 - rate) * count
    return rate


@jit_inner
def watch_phase(health: Any, phase: Any, variance: float, rate: float, count: int) -> None:
    """Weigh the phase's move against one that is larger by the symmetry, and looks the same.

    `variance` is what the loop expected of the move. One that surprises it counts as usual.
    """
    health.moved += phase.change + health.turning * count
    health.turning += phase.slope_change
    if rate < health.guess / 2:
        near = min(abs(health.moved), health.symmetry / 2)
        exponent = (
            health.symmetry * (health.symmetry - 2 * near) / (2 * (variance + near**2) + TINY)
        )
        health.slipped += (1 - health.slipped) / (1 + math.exp(min(exponent, 50.0)))
        health.moved = health.turning = 0.0
