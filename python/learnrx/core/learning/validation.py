"""Whether a model still holds on a later preamble. All detectors decide that with `validate`.

It asks three questions. Has the fit become worse? Would a fresh fit do better? Would a simpler
model do as well? A fresh fit would be slow, so score tests (Rao, 1948) replace it: they measure
how much of the residual further taps, a distortion or another kind of noise would explain. A score
that leaves its usual value shows that the link has changed, even where the fit is as good as ever.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..estimation.selection import HARMLESS, chance_limit
from ..kernels import jit_inner, jit_uncounted
from ..kernels.sums import inner

# Preambles in a model's running average. More would save under 0.1 dB, and follow a drift later.
AVERAGED = 16
POOL_FRAMES = 64  # The most preambles that are fitted together, or that set a score's usual value.
OWN_SCORES = 10  # Those that `score_residual` gives before the scores of its probes.

# Preambles over which a change of a score is averaged. A weak change needs a long window to show.
_WINDOWS = np.array([1, math.isqrt(AVERAGED), AVERAGED])

SCORE = np.dtype(
    [
        ("value", "c16"),  # On the latest preamble. In Gaussian noise alone, its mean square is 1.
        ("variance", "f8"),  # That of `value`, estimated from the same preamble.
        ("count", "f8"),  # The preambles behind the next two fields.
        ("usual", "c16"),
        ("usual_variance", "f8"),
        ("changes", "c16", len(_WINDOWS)),  # The average of `value - usual` in each window.
    ]
)


class Verdict(IntEnum):
    HOLDS = 0
    OUTDATED = 1  # The model explains the preamble, but a fresh fit would be better or simpler.
    FAILS = 2  # It explains the preamble clearly worse than those that it was learned from.


class Limits(NamedTuple):
    """The values that χ² statistics exceed only by rare chance."""

    single: float  # For one real number.
    taps: float  # For all taps together.
    scores: float  # For the largest of all scores.

    @classmethod
    def of(cls, tap_parameters: int, scores: int, parts: int) -> "Limits":
        return cls(
            chance_limit(1), chance_limit(tap_parameters), chance_limit(parts, max(scores, 1))
        )


class Comparison(NamedTuple):
    """How a preamble compares with the pilots that a model was learned from."""

    pilots: float  # The valid ones in this preamble.
    model_pilots: float
    parameters: float  # The model's real taps.
    drop: float  # The nats by which a pilot is less likely now.
    deviation: float  # The standard deviation of a pilot's log-likelihood.
    tap_change: float  # The χ² statistic of the change that a fresh fit would make to the taps.
    parts: int  # Real numbers in a score.
    is_simplest: bool  # If not, the last score is the model's lead over linear taps. Else it is 0.


@jit_uncounted
def validate(comparison: Comparison, scores: Array, limits: Limits) -> Verdict:
    """An effect counts if it is beyond chance and, on top of that, more than `HARMLESS`."""
    pilots, model_pilots, parameters, drop, deviation, tap_change, parts, is_simplest = comparison
    share, harmless = pilots / model_pilots, 2 * HARMLESS * pilots  # The latter as a χ² statistic.
    # The noise has grown by `ratio`, less what the model's fit to its own pilots was too good by.
    optimism = min(max(drop, 0), math.sqrt(limits.single) * parameters / model_pilots)
    ratio = max(1 + (drop - optimism) / deviation**2, TINY)
    noise_change = 2 * pilots * deviation**2 * (ratio - 1 - math.log(ratio))
    # Chance moves both this preamble and the model's own.
    is_outdated = not noise_change < limits.single * (1 + share) + 2 * harmless
    if is_outdated and not drop < 0:
        return Verdict.FAILS
    is_outdated |= tap_change > limits.taps * (1 + share) + 4 * deviation**2 * harmless
    for index in range(len(scores) - 1):
        score = scores[index]
        for window in range(len(_WINDOWS) if score.count else 0):
            change = _change(score, window)
            variance = max(score.usual_variance, 1) * (
                1 / (2 * _WINDOWS[window] - 1) + 1 / score.count
            )
            is_outdated |= parts * _square(change) > limits.scores * variance + harmless
    if len(scores) and not is_simplest:
        # On as many new pilots as it was learned from, it must lead by one standard error.
        last = scores[-1]
        count, lead = last.count, (last.usual + last.changes[-1] * (last.count == POOL_FRAMES)).real
        is_outdated |= count * pilots >= model_pilots and lead * min(count, AVERAGED) ** 0.5 < 1
    return Verdict.OUTDATED if is_outdated else Verdict.HOLDS


@jit_uncounted
def remember(scores: Array) -> None:
    """Add the latest values to the history, once the model has held on them."""
    for index in range(len(scores)):
        score = scores[index]
        for window in range(len(_WINDOWS)):
            score.changes[window] = _change(score, window) if score.count else 0
        if score.count < POOL_FRAMES:
            score.count += 1
            score.usual += (score.value - score.usual) / score.count
            score.usual_variance += (score.variance - score.usual_variance) / score.count


@jit_uncounted
def averaged_pilots(model_pilots: float, new: float) -> float:
    """The pilots behind a model's running average, including the new ones."""
    return min(model_pilots, (AVERAGED - 1) * new) + new


@jit_inner
def is_significant(value: complex, count: float, parts: int, pilots: int, limits: Limits) -> bool:
    """Whether a score, averaged over `count` preambles, shows more than Gaussian noise would."""
    return not parts * _square(value) < limits.scores / count + 2 * HARMLESS * pilots


@jit_uncounted
def score_residual(series: Array, probes: Array, parts: int, scores: Array) -> None:
    """Fill in the value and the variance of each score.

    Args:
        series: Four complex rows: the expected samples around their mean, the residual of a fresh
            fit of the taps, and two of workspace. The first two are brought to unit power.
        probes: Further regressors to test, as rows of unit energy.
    """
    expected, residual, regressor, response = series[0], series[1], series[2], series[3]
    rows = len(residual)
    for row in range(2):
        scale = np.float32(1 / math.sqrt(inner(series[row], series[row]).real / rows + TINY))
        for t in range(rows):
            series[row, t] *= scale
    # The mean of |residual| in Gaussian noise. Then the scales that give two responses unit power.
    size = math.sqrt(2 / math.pi) if parts == 1 else math.sqrt(math.pi) / 2
    to_size = 1 / math.sqrt((1 - size**2) * parts)
    to_tails = 1 / math.sqrt((1 - size**2 * (1 + 0.5 / parts)) * parts)
    for kind in range(OWN_SCORES):
        for t in range(rows):
            mean, error = expected[t], residual[t]
            level, energy = _square(mean), _square(error)
            response[t] = error
            if kind < 3:  # Coloured noise.
                regressor[t] = residual[t - kind - 1] if t > kind else 0
            elif kind == 3:  # Skewed noise or, for complex samples, unequal I and Q.
                regressor[t] = energy - 1 if parts == 1 else error.conjugate()
                response[t] = error / math.sqrt(4 - parts)
            elif kind == 4:  # A square law.
                regressor[t] = level - 1
            elif kind == 5:  # Compression of the envelope.
                regressor[t] = mean * level
            elif kind == 6:  # Compression of each axis.
                regressor[t] = complex(mean.real**3, mean.imag**3)
            elif kind < 9:  # Noise that grows with the signal, or with its power.
                regressor[t] = mean.real if kind == 7 else level - 1
                response[t] = (math.sqrt(energy) - size) * to_size
            else:  # Heavy or light tails.
                regressor[t] = 1
                response[t] = (math.sqrt(energy) - size * (1 + energy) / 2) * to_tails
        if 4 <= kind <= 6:  # The taps have already taken the part that is linear in the signal.
            along = np.complex64(inner(expected, regressor) / rows)
            for t in range(rows):
                regressor[t] -= along * expected[t]
        total, spread = inner(regressor, regressor).real + 1, 0.0
        for t in range(rows):
            spread += _square(regressor[t]) * _square(response[t])
        scores[kind].value = inner(regressor, response) / math.sqrt(total)
        scores[kind].variance = spread / total * (parts if kind > 6 else 1)
    for index in range(len(probes)):
        scores[OWN_SCORES + index].value = inner(probes[index], residual)


@jit_inner
def _change(score: Any, window: int) -> complex:
    """The average change in that window, with the latest value taken in."""
    before = score.changes[window]
    return before + (score.value - score.usual - before) / _WINDOWS[window]


@jit_inner
def _square(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag
