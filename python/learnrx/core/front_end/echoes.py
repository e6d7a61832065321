"""Far echoes: found one by one in the pilots, and cancelled with past decisions.

The search is orthogonal matching pursuit (Pati, Rezaiifar and Krishnaprasad, 1993). Cancelling is
decision feedback from the best path as it stands, so the trellis need not grow.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, chance_limit, power
from ..kernels import by_reference, jit_inner
from .acquisition import Acquired
from .filter import Filter
from .state import Alignment

FARTHEST = 256  # Symbols after the strongest tap.
MAX_LAG = 384  # The same behind a filter, which spreads an echo.
LEAST_LAG = 4

_NEAR = range(-8, 8)  # Lags that are left to the filter and the trellis.
# Up to this lag a filter reaches too. An echo there must stand above so many of the last near taps,
# or it is only their tail.
_FILTERED, _TAIL = 32, 4
_MOST = 12  # One between two symbols takes several.
_LEAST_PILOTS = 48  # That an echo must show in.
_MOST_PILOTS = 8192
_HARMLESS = 0.01  # Of the noise's power.
_FAINT = 1e-3  # Of the strongest echo's power.
_RING = 1024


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
    lags: Array  # Of rows of samples, in symbols.
    responses: Array  # (lags, points, samples a symbol × antennas).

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
    """Those that are beyond chance and harm. A preamble shows none later than it repeats."""
    samples, observation, _, peak = acquired
    priors, step, centred = observation.priors, observation.step, points - points.mean()
    farthest = min(FARTHEST, priors.different - _LEAST_PILOTS)
    if farthest < 2 * _NEAR.stop:
        return None
    sent = as_parts(priors.probabilities @ centred).astype(float)  # (n, parts of a point).
    rows, first = acquired.rows, observation.margin + peak // step
    count = min(len(sent), _MOST_PILOTS) + _NEAR.start
    received = rows[:, first : first + count]
    is_valid = ~np.isnan(received).any(axis=2, keepdims=True)
    valid = is_valid.any(axis=0) & (np.arange(count)[:, None] >= _NEAR.stop)
    values = np.nansum(received, axis=0) / np.maximum(is_valid.sum(axis=0), 1) * valid
    padded = np.pad(sent[: count - _NEAR.start], ((FARTHEST, 0), (0, 0)))
    energies = np.cumsum(power(sent[:count]).sum(axis=1))[::-1][: farthest + 1] / sent.shape[1]
    limit = chance_limit(as_parts(values).shape[1] * sent.shape[1]) + 2 * np.log(farthest)
    lags = list(_NEAR)
    while True:
        design = np.hstack([*(padded[FARTHEST - lag :][:count] for lag in lags), valid]) * valid
        gram = design.T @ design
        taps = np.linalg.solve(gram + NOISE_FLOOR * np.eye(len(gram)), design.T @ values)
        residual = as_parts(values - design @ taps)
        noise = power(residual).sum() / max(valid.sum() - len(gram), 1) + NOISE_FLOOR
        matches = sum(
            np.correlate(part[FARTHEST - farthest : FARTHEST + count], one)[::-1] ** 2
            for part in padded.T
            for one in residual.T
        )
        powers = matches / (energies + TINY) ** 2
        tail = power(taps[:-1]).reshape(len(lags), -1).sum(axis=1)[len(_NEAR) - _TAIL : len(_NEAR)]
        powers[:_FILTERED] *= powers[:_FILTERED] > tail.max()
        gains = (powers * energies / noise)[_NEAR.stop :]
        least = max(limit / residual.shape[1], _HARMLESS * count)
        if len(lags) == len(_NEAR) + _MOST or gains.max() < least:
            break
        lags.append(_NEAR.stop + int(gains.argmax()))
    if not len(far := np.array(lags[len(_NEAR) :], int)):
        return None
    taps = taps[:-1].reshape(len(lags), -1, rows.shape[2])[len(_NEAR) :]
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
    responses: Array  # With one more point, which stands for an unknown symbol.
    decisions: Array  # That of step t is at t % _RING.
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
    """Take the echoes off the `values` of that many steps from `start` on."""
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
