"""A preamble with points of its own, such as Zadoff-Chu, turned into one that a trellis knows.

The channel's linear response is fitted to the points that were sent. Then their part in the samples
is exchanged for that of stand-in symbols from the constellation. The noise stays as it came.
"""

import math

import numpy as np

from ..arrays import TINY, Array, least_squares, power
from ..observation import Observation
from .acquisition import Acquisition
from .carrier import rough_offset
from .cleaning import mark_invalid
from .pilots import PilotFit

_LAGS = np.arange(-8, 17)  # Around the main tap...
_PILOTS_A_LAG = 4  # ...as far as the pilots allow.


def exchange(front: Acquisition, observation: Observation, own: Array) -> Array:
    """What to add to the samples, for their pilots to have been sent in place of `own`."""
    own, samples = own.reshape(len(own), -1), mark_invalid(observation.samples, observation.span)
    size = np.nanstd(samples[observation.span])
    rows = samples.reshape(-1, observation.step * samples.shape[1]) / size
    sent: Array = own
    change: Array = observation.priors.probabilities @ front.points - own
    if np.iscomplexobj(own) or np.iscomplexobj(change):  # Unequal I and Q add an image.
        sent, change = np.c_[sent, sent.conj()], np.c_[change, change.conj()]
    start = observation.margin + front.strongest_tap(samples, observation, sent) // observation.step
    inside, count = slice(start, start + len(own)), len(own) // _PILOTS_A_LAG * front.echoes
    lags = _LAGS[np.argsort(abs(_LAGS - count / 4 - 0.1))][: max(count, 1)]
    lags = np.array(sorted({0, *lags}, key=abs))
    design, changes = (_lagged(one, lags, inside, len(rows)) for one in (sent, change))
    received = rows[inside].copy()
    carrier = sent if np.iscomplexobj(rows) and front.tracked else None
    fit, chosen = _sparse_fit(received, design[inside], sent.shape[1], carrier)
    used = lags[np.array(chosen) // sent.shape[1]]  # The outer rows hold unknown symbols too.
    received[: used.max()] = received[len(own) + used.min() :] = np.nan
    fit = PilotFit(received, fit.design, fit.frequencies).refined()
    waves = fit.waves(np.arange(len(rows)) - start)[:, :1]
    waves = waves if np.iscomplexobj(rows) else waves.real
    # A second fit would add an error of its own. So the noise that would cause it is moved too.
    stand_in = ((design + changes) * waves)[inside][:, chosen]
    taps = fit.taps - least_squares(stand_in, fit.residual, fit.valid.astype(float))
    added = waves * (changes[:, chosen] @ taps) * size
    return added.reshape(samples.shape).astype(observation.samples.dtype)


def _sparse_fit(
    received: Array, design: Array, first: int, carrier: Array | None
) -> tuple[PilotFit, list[int]]:
    """The fit to the `first` columns and to those that it needs, by forward selection.

    To a chirp, a carrier offset is like a delay. With few taps, the two can still be told apart.
    """
    chosen = list(range(first))
    offset = 0.0 if carrier is None else rough_offset(received, carrier) or TINY
    fit = PilotFit(received, design[:, chosen], [offset]).refined()
    while len(chosen) < design.shape[1]:
        pulls = power((design * fit.waves(np.arange(len(design)))).conj().T @ fit.residual)
        wider = [*chosen, int(pulls.sum(axis=1).argmax())]
        other = PilotFit(received, design[:, wider], fit.frequencies).refined()
        if not other.gain_over(fit) > math.log(design.shape[1]) + received.shape[1]:
            break
        fit, chosen = other, wider
    return fit, chosen


def _lagged(points: Array, lags: Array, place: slice, length: int) -> Array:
    """Columns for each lag of the points, which are at that place among `length` zeros."""
    padded = np.zeros((length, points.shape[1]), points.dtype)
    padded[place] = points
    return np.hstack([np.roll(padded, lag, axis=0) for lag in lags])
