"""Synthetic pilots, for a preamble that is long enough to fit the taps but not a filter.

A few taps need far fewer pilots than the filter that undoes them, and they may be as regular as a
run of 0xAA before a sync word. So the taps are fitted, and random symbols are sent through them.
"""

from functools import partial

import numpy as np

from ..arrays import Array, power
from ..estimation.regression import Regression, forward_selection, lagged, lags_around_peak
from ..estimation.selection import MAX_EXAMPLES
from ..front_end.acquisition import Acquired
from ..front_end.antennas import spatial_whitener
from ..front_end.cleaning import is_valid
from ..models.trellis import AMPLE_PILOTS
from ..observation import Priors

_ENOUGH = 200  # Distinct pilots per antenna, from which a filter is learned as well directly.
_MAX_LAGS = 13  # Around the strongest tap. A short preamble cannot tell more taps.
_PILOTS_PER_LAG = 3  # Few lags turn out to have a tap, so this is below `SAMPLES_PER_PARAMETER`.


def synthesise(acquired: Acquired, points: Array, memory: int) -> Acquired | None:
    """Synthetic pilots, or None if the real ones are enough, or show no tap that needs a filter."""
    (samples, observation, _, peak), priors = acquired, acquired.observation.priors
    step, antennas = observation.step, samples.shape[2]
    lags = lags_around_peak(min(priors.distinct // _PILOTS_PER_LAG, _MAX_LAGS))
    if priors.distinct >= _ENOUGH * antennas or len(lags) <= memory or observation.is_decided:
        return None
    positions, symbols = priors.known_branches(len(lags))
    first = observation.margin + peak // step + lags.min()
    rows = np.concatenate(acquired.rows[:, first + positions])
    sent = np.tile(points[symbols], (len(samples), 1))
    if is_valid(rows).sum() < _PILOTS_PER_LAG * len(lags):
        return None

    def fit_to(target: Array, chosen: list[int]) -> Regression:
        return Regression(np.c_[sent[:, chosen], np.ones(len(sent))], target)

    # Noise is taken to be white but for what the antennas share, which is an interferer's.
    residual = fit_to(rows, list(range(len(lags)))).residual
    whitener = np.kron(np.eye(step), spatial_whitener(residual.reshape(-1, antennas)))
    refit = partial(fit_to, rows @ whitener)
    fit, chosen = forward_selection(refit([]), sent[:, :, None], refit, len(lags))
    if not chosen or np.ptp(chosen) < (memory if antennas == 1 else 1):
        return None
    # In a payload, the errors of the taps add to the noise.
    noise = fit.noise * (1 + fit.covariance.diagonal().real @ power(fit.design).mean(axis=0))

    rng, margin = np.random.default_rng(0), observation.margin
    count = min(AMPLE_PILOTS * antennas, MAX_EXAMPLES)
    symbols = rng.integers(len(points), size=count + 2 * margin)
    design = lagged(points[symbols], peak // step + lags[chosen])
    made = np.c_[design, np.ones(len(design))] @ fit.coefficients
    draws = rng.normal(size=(*made.shape, 2))
    made += np.sqrt(noise) * (draws @ [1, 1j] / 2**0.5 if np.iscomplexobj(made) else draws[..., 0])
    known = Priors.known(symbols[margin:][:count], len(points))
    made = (made @ np.linalg.inv(whitener)).reshape(-1, antennas) * acquired.is_live
    return acquired._replace(
        samples=made[None], observation=observation._replace(samples=made, priors=known)
    )
