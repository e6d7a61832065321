"""Keeping bad samples from spoiling an estimate: marking them, or limiting them."""

import math

import numpy as np

from ..arrays import GOLDEN, TINY, Array, power
from ..errors import TrainingError
from ..kernels import jit

# A sample this many times the usual size counts as missing, as NaN does. Chosen by trial.
WILD = 100.0
LEAST_VALID = 0.25  # The least share of a preamble's samples that must be valid. Chosen by trial.

# This many equal samples in a row are silence or clipping. Data behind a 1-bit converter give such
# a run once in 1e7 samples.
_STUCK = 24
# Relative positions of the samples from which a median is estimated.
_SAMPLED = np.arange(256) * GOLDEN % 1
# The number of stretches whose median range sets the usual range, and also the fewest samples in
# each, since fewer could all be one symbol. Chosen by trial.
_PIECES = 8
_BURST = 13  # A burst is a window of this many samples of which most are outliers. Chosen by trial.
# An outlier has this many times the median energy, as one real Gaussian sample in six does.
HIGH_ENERGY = 4.0


def mark_invalid(samples: Array, span: slice) -> Array:
    """`samples` (n, antennas) in double precision, with NaN in the rows that say nothing.

    What is usual is judged within `span`. An antenna that is dead there is 0 throughout, and
    costs no rows. Raises `TrainingError` if too little is left.
    """
    values = np.where(np.isfinite(samples), samples, np.nan).astype(np.result_type(samples, "f8"))
    present = ~np.isnan(values[span])
    values[:, 2 * present.sum(axis=0) < present.any(axis=1).sum()] = 0
    edges = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1), True])
    lengths = np.diff(edges)
    values[np.repeat(lengths >= _STUCK, lengths) | np.isnan(values).any(axis=1)] = np.nan
    good = values[span][is_valid(values[span])]
    if len(good) < LEAST_VALID * len(present) or np.all(good == good[:1]):
        raise TrainingError(
            "the received preamble is silent, constant or not finite: check the signal's path, "
            "its level and where the frame starts"
        )
    values[:, (good == good[0]).all(axis=0)] *= 0
    some = values[span][is_valid(values[span])][(_SAMPLED * len(good)).astype(int)]
    centre = np.sort(some, axis=0)[len(some) // 2]
    usual = np.sort(np.abs(some - centre), axis=0)[len(some) * 9 // 10]  # About 2 deviations.
    values[((np.abs(values - centre) > WILD / 4 * usual) & (usual > 0)).any(axis=1)] = np.nan
    return values


def is_valid(samples: Array) -> Array:
    """Which rows `mark_invalid` has left."""
    return ~np.isnan(samples[..., 0])


def outside_bursts(residual: Array, valid: Array) -> Array:
    """`valid` without the stretches of `residual` that fit far worse. Lone impulses stay in."""
    if valid.sum() < 4 * _BURST:
        return valid
    energy = power(np.where(valid[:, None], residual, 0))
    energy = energy @ (1 / (energy.sum(axis=0) + TINY))
    poor, window = energy > HIGH_ENERGY * np.median(energy[valid]), np.ones(_BURST)
    near = np.convolve(np.convolve(poor, window, "same") > _BURST / 2, window, "same")
    calm = valid & (near == 0)
    return calm if 2 * calm.sum() > valid.sum() else valid


@jit
def limited(samples: Array, parts: int, span: tuple[int, int], limit: float) -> Array:
    """Real `samples` with a row for each column, centred, scaled and clipped. NaN becomes 0.

    The usual range within the rows `span` becomes 1, and nothing is left beyond ±`limit`.
    """
    (count, columns), (start, stop) = samples.shape, span
    values = np.empty((columns, count), np.float32)
    lows, highs = np.empty((columns, _PIECES)), np.empty((columns, _PIECES))
    for column in range(columns):
        for piece in range(_PIECES):
            low, high, size = math.inf, -math.inf, stop - start
            first = max(min(piece * size // _PIECES, size - _PIECES), 0)
            last = min(max((piece + 1) * size // _PIECES, first + _PIECES), size)
            for i in range(start + first, start + last):
                value = samples[i, column]
                low, high = value if value < low else low, value if value > high else high
            for ordered, extreme in ((lows, low), (highs, -high)):  # Insertion sort.
                place = piece
                while place and ordered[column, place - 1] > extreme:
                    ordered[column, place], place = ordered[column, place - 1], place - 1
                ordered[column, place] = extreme
    middle = _PIECES // 2
    for column in range(columns):
        width = 0.0  # Both parts of a complex sample get the same scale.
        for part in range(column - column % parts, column - column % parts + parts):
            width = max(width, -highs[part, middle] - lows[part, middle])
        centre, scale = (lows[column, middle] - highs[column, middle]) / 2, 1 / width
        for i in range(count):
            value = (samples[i, column] - centre) * scale
            values[column, i] = min(max(value, -limit), limit) if abs(value) < math.inf else 0.0
    return values
