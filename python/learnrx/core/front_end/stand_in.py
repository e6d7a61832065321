"""A preamble with points of its own, such as Zadoff-Chu, turned into one that a trellis knows.

The channel's linear response is fitted to the points that were sent. Then their part in the samples
is exchanged for that of stand-in symbols from the constellation. The noise stays as it came.
"""

import numpy as np

from ..arrays import TINY, Array
from ..estimation.regression import Regression, forward_selection, lagged, lags_around_peak
from ..estimation.selection import SAMPLES_PER_PARAMETER
from ..observation import Observation
from .acquisition import Acquisition
from .carrier import rough_offset
from .cleaning import mark_invalid
from .pilots import PilotFit

# The most taps that are fitted around the strongest one. The front end shortens no longer channel
# well.
_MAX_LAGS = 25


def exchange(front: Acquisition, observation: Observation, own: Array) -> Array:
    """What to add to the samples, so that they hold the stand-in pilots in place of `own`."""
    own, samples = own.reshape(len(own), -1), mark_invalid(observation.samples, observation.span)
    size = np.nanstd(samples[observation.span])
    rows = samples.reshape(-1, observation.step * samples.shape[1]) / size
    sent: Array = own
    change: Array = observation.priors.probabilities @ front.points - own
    if np.iscomplexobj(own) or np.iscomplexobj(change):  # Unequal I and Q add an image.
        sent, change = np.c_[sent, sent.conj()], np.c_[change, change.conj()]
    start = observation.margin + front.strongest_tap(samples, observation, sent) // observation.step
    inside = slice(start, start + len(own))
    lags = lags_around_peak(min(2 * len(own) / SAMPLES_PER_PARAMETER, _MAX_LAGS) * front.echoes)
    around = (start, len(rows) - inside.stop), (0, 0)
    sent, change, received = np.pad(sent, around), np.pad(change, around), rows[inside].copy()
    has_carrier = np.iscomplexobj(rows) and front.tracked
    offset = rough_offset(received, sent[inside]) or TINY if has_carrier else 0.0
    main = PilotFit(received, sent[inside], [offset]).refined()

    def regressors(points: Array, chosen: list[int]) -> Array:
        return np.c_[points, lagged(points, lags)[:, chosen]]

    def refit(chosen: list[int]) -> PilotFit:
        return PilotFit(received, regressors(sent, chosen)[inside], main.frequencies).refined()

    # To a chirp, a carrier offset is like a delay. With few taps, the two can still be told apart.
    candidates = lagged(sent, lags)[inside] * main.waves(np.arange(len(own)))
    fit, chosen = forward_selection(main, candidates[:, :, None], refit, candidates.shape[1])
    used = np.r_[0, lags[np.array(chosen, int) // sent.shape[1]]]
    # The rows at both ends also depend on unknown symbols.
    received[: used.max()] = received[len(own) + used.min() :] = np.nan
    fit = PilotFit(received, fit.sent, fit.frequencies).refined()
    waves = fit.waves(np.arange(len(rows)) - start)[:, :1]
    waves = waves if np.iscomplexobj(rows) else waves.real
    # A second fit would add an error of its own. So the noise that would cause it is moved too.
    stand_in = (regressors(sent + change, chosen) * waves)[inside]
    taps = fit.taps - Regression(stand_in, fit.residual, fit.weights).coefficients
    added = waves * (regressors(change, chosen) @ taps) * size
    return added.reshape(samples.shape).astype(observation.samples.dtype)
