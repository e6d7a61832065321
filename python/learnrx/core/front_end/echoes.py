"""Far echoes: found one by one in the pilots, and cancelled with past decisions.

The search is forward selection. Cancelling is decision feedback from the best path as it stands,
so the trellis need not grow.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_parts, power
from ..estimation.regression import Regression, forward_selection, lagged
from ..estimation.selection import MAX_EXAMPLES
from ..kernels import by_reference, jit_inner
from .acquisition import Acquired
from .filter import Filter
from .state import Alignment

FARTHEST = 256  # A design limit on an echo's delay, in symbols after the strongest tap.
MAX_LAG = FARTHEST + FARTHEST // 2  # `FARTHEST` behind a filter, which spreads an echo.
# The shortest lag that is cancelled, in symbols. More recent decisions are not reliable yet.
# Chosen by trial.
LEAST_LAG = 4

# Taps within this many symbols of the strongest are left to the filter and the trellis.
# Chosen by trial.
_NEAR = 8
# The most echo taps. An echo that falls between two symbols takes about three. Chosen by trial.
_MAX_ECHOES = 12
# The fewest pilots that an echo must overlap. Fewer would show only the strongest echoes.
# Chosen by trial.
_LEAST_PILOTS = 48
# Side lobes below this share of the strongest echo's power (−30 dB) are not cancelled.
# Chosen by trial.
_FAINT = 1e-3
_RING = 4 * FARTHEST  # Decisions that are kept: a power of two above `MAX_LAG` plus a block.


class Echoes(NamedTuple):
    """What each earlier symbol adds to the filter's output."""

    lags: Array  # In symbols, rising.
    responses: Array  # (lags, points, parts of the output).

    def of(self, symbols: Array) -> Array:
        """Shape (n, parts), for n symbols before which none is known."""
        sums = np.zeros((len(symbols), self.responses.shape[2]), np.float32)
        for lag, response in zip(self.lags, self.responses, strict=True):
            sums[lag:] += response[symbols[:-lag]]
        return sums


class Found(NamedTuple):
    """Echoes before the filter."""

    cleaned: Acquired  # The pilots without them.
    lags: Array  # The echoes' delays in symbols, counted in rows of samples.
    responses: Array  # (lags, points, samples per symbol × antennas).

    def behind(self, front: Filter) -> Echoes | None:
        """The filter's response to each point's echoes, where that is far and strong enough."""
        (_, order, width), lead = self.responses.shape, self.cleaned.observation.margin
        rows = np.zeros((order, lead + MAX_LAG + lead, width), front.taps.dtype)
        rows[:, lead + self.lags] = self.responses.swapaxes(0, 1)
        rows = rows.reshape(order, -1, front.antennas)
        unchanged = Alignment.of(np.zeros(front.antennas, rows.dtype))
        outputs = [front.apply(unchanged, one, lead * front.step, MAX_LAG) for one in rows]
        responses = np.array([one.values[:, :MAX_LAG] for one in outputs]).transpose(2, 0, 1)
        powers = power(responses).sum(axis=2).mean(axis=1)
        lags = np.flatnonzero(powers[LEAST_LAG:] > _FAINT * powers.max()) + LEAST_LAG
        return Echoes(lags, np.ascontiguousarray(responses[lags])) if len(lags) else None


def find_echoes(acquired: Acquired, points: Array) -> Found | None:
    """The echoes that are worth cancelling. A preamble shows none later than it repeats."""
    samples, observation, _, peak = acquired
    priors, step, centred = observation.priors, observation.step, points - points.mean()
    candidates = np.arange(_NEAR, min(FARTHEST, priors.distinct - _LEAST_PILOTS) + 1)
    if len(candidates) <= _NEAR:
        return None
    sent = as_parts(priors.probabilities @ centred).astype(np.float32)  # (n, parts of a point).
    rows, first = acquired.rows, observation.margin + peak // step
    pilots = sent[: MAX_EXAMPLES // 2]
    received = (
        np.ma.masked_invalid(rows[:, first : first + len(pilots)]).mean(axis=0).filled(np.nan)
    )
    received[:_NEAR] = received[-_NEAR:] = np.nan
    near = np.c_[np.ones(len(pilots)), lagged(pilots, range(-_NEAR, _NEAR))]
    fit, chosen = forward_selection(
        Regression(near, received),
        lagged(pilots, candidates).reshape(len(pilots), len(candidates), -1),
        lambda groups: Regression(np.c_[near, lagged(pilots, candidates[groups])], received),
        _MAX_ECHOES,
    )
    if not chosen:
        return None
    far = candidates[chosen]
    taps = fit.coefficients[near.shape[1] :].reshape(len(far), -1, rows.shape[2])
    cleaned = rows.copy()
    for lag, tap in zip(far, taps, strict=True):
        later = cleaned[:, first + lag : first + lag + len(sent)]
        later -= sent[: later.shape[1]] @ tap
    cleaned_pilots = acquired._replace(samples=cleaned.reshape(samples.shape))
    return Found(cleaned_pilots, far + peak // step, as_parts(centred[:, None]) @ taps)


@by_reference
class Canceller(NamedTuple):
    """`Echoes` as the kernel takes them."""

    lags: Array
    responses: Array  # `Echoes.responses` with one more point, which stands for an unknown symbol.
    decisions: Array  # The decision of step t is at t % _RING.
    stride: int  # The most steps between two tracebacks, so that no decision is very fresh.

    @classmethod
    def after(cls, symbols: Array, echoes: Echoes | None) -> "Canceller":
        """For a search that begins after those symbols."""
        if echoes is None:
            return _NO_CANCELLER
        responses, recent = np.pad(echoes.responses, ((0, 0), (0, 1), (0, 0))), symbols[-MAX_LAG:]
        decisions = np.full(_RING, responses.shape[1] - 1, np.uint16)
        decisions[_RING - len(recent) :] = recent
        return cls(echoes.lags, responses, decisions, int(echoes.lags[0]) // 2)


_NO_CANCELLER = Canceller(np.empty(0, int), np.empty((0, 0, 0), "f4"), np.empty(0, "u2"), 1 << 30)


@jit_inner
def cancel(canceller: Any, start: int, count: int, values: Array) -> None:
    """Subtract the echoes from the `values` of `count` steps from `start` on."""
    for index in range(len(canceller.lags)):
        first, response = start - canceller.lags[index], canceller.responses[index]
        for part in range(len(values)):
            for t in range(count):
                values[part, t] -= response[canceller.decisions[(first + t) & (_RING - 1)], part]


@jit_inner
def note_path(canceller: Any, trellis: Any, best: Array, first: int, end: int) -> None:
    """Keep the symbols of these steps. `best` is a ring of the best path's branches."""
    for t in range(first, end if len(canceller.lags) else first):
        canceller.decisions[t & (_RING - 1)] = best[t & (len(best) - 1)] // trellis.states
