"""The clock offset of a burst, from its first symbols and before any of them is decided.

Two kinds of evidence add up. The pilots fit a linear channel best when they are sampled at the
sender's rate, which needs no excess bandwidth. The beat between the band edges turns with the
offset, which needs no pilots.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import TINY, Array, as_parts, power
from ..estimation.regression import Regression, lagged, lags_around_peak
from ..estimation.selection import SAMPLES_PER_PARAMETER
from .acquisition import MAX_DELAY, MAX_LAGS, handicaps
from .antennas import spatial_whitener
from .band_edges import EDGE_REACH, SEGMENT, band_edges
from .carrier import rough_offset
from .cleaning import limited
from .correlation import correlate
from .resampling import MAX_CLOCK_OFFSET, bank_for, resampled

# By how much a symbol may be longer than stated. The search goes on beyond the limit, to warn.
OFFSETS = np.linspace(-2 * MAX_CLOCK_OFFSET, 2 * MAX_CLOCK_OFFSET, 1025)

# The most pilots to use. More would drift by over a symbol, and blur the search for a delay.
SEARCHED_PILOTS = 128


def clock_likelihoods(samples: Array, pilots: Array) -> Array:
    """The log-likelihood of each of `OFFSETS`.

    `samples` has shape (n, antennas), with two samples per symbol at the stated rate. It begins
    with the `pilots`, which may be none.
    """
    samples = np.where(np.isfinite(samples), samples, np.nan)
    parts = as_parts((samples @ spatial_whitener(samples)).astype(samples.dtype))
    values = limited(parts, parts.shape[1], (0, len(parts)), 2.0).T
    samples = np.ascontiguousarray(values - values.mean(axis=0)).view(samples.dtype)
    return _from_band_edges(samples) + _from_pilots(
        samples, pilots[: min(SEARCHED_PILOTS, len(samples) // 2)]
    )


def _from_band_edges(samples: Array) -> Array:
    segments = (len(samples) // 2 - EDGE_REACH) // SEGMENT
    if segments < 4:
        return np.zeros(len(OFFSETS))
    used = samples[: 2 * (segments * SEGMENT + EDGE_REACH)]
    beats = np.sum([band_edges(column.copy())[0] for column in used.T], axis=0, dtype=complex)
    turns = np.exp(2j * np.pi * SEGMENT * OFFSETS / (1 + OFFSETS))
    line = power(np.polyval(beats[::-1], turns)) / segments
    return -(segments - 2) * np.log(np.maximum(power(beats).sum() - line, 0) + TINY)


def _from_pilots(samples: Array, pilots: Array) -> Array:
    sent = np.c_[pilots, pilots.conj()] if np.iscomplexobj(pilots) else pilots[:, None]
    if len(sent) < 2 * SAMPLES_PER_PARAMETER or not np.ptp(abs(pilots - pilots[0])):
        return np.zeros(len(OFFSETS))
    delays = np.arange(-MAX_DELAY, 2 * MAX_DELAY)
    shares = correlate(samples, sent, range(delays[0], delays[-1] + 1), 2).max(axis=1)
    first = int(delays[np.argmax(shares / handicaps(delays / 2, len(sent)))])
    lags = lags_around_peak(min(2 * len(sent) / sent.shape[1] / SAMPLES_PER_PARAMETER, MAX_LAGS))
    rows = slice(lags.max(), len(sent) + lags.min())
    design = np.c_[lagged(sent, lags), np.ones(len(sent))][rows]

    # Each trial offset stretches the pilots around their middle, so that their delay stays.
    coarse, padding, bank = OFFSETS[::32], 4 * MAX_DELAY, bank_for(2.0)
    padded = np.pad(samples, ((padding, padding), (0, 0)))
    grids = [(first - offset * len(sent), 1 + offset, 0) for offset in coarse]
    trials = np.array([resampled(bank, padded, -padding, grid, 2 * len(sent)) for grid in grids])
    if np.iscomplexobj(samples):
        cycles = rough_offset(trials[len(coarse) // 2, ::2], sent) / 2
        trials = trials * np.exp(-2j * np.pi * cycles * np.arange(2 * len(sent)))[:, None]
    fit = Regression(design, np.hstack(list(trials.reshape(len(coarse), len(sent), -1)))[rows])
    noises = CubicSpline(coarse, fit.noise.reshape(len(coarse), -1).mean(axis=1))(OFFSETS)
    # The two samples of a symbol count as one, since a matched filter may have joined their noise.
    return -fit.parts / 2 * fit.freedom * samples.shape[1] * np.log(np.maximum(noises, TINY))
