"""The correlator: where known symbols are in the samples, in delay and in carrier offset."""

import math

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts
from ..kernels import jit
from .cleaning import limited

# The carrier offset, in cycles per symbol, that a search for the delay allows for. Chosen by trial.
MAX_OFFSET = 0.01

# The clipping level as a share of the usual range, about 2.5 deviations. It limits impulses and
# louder frames.
_LIMIT = 0.75
_CYCLES_PER_SUM = 0.1  # What the carrier may turn within a partial sum. That loses 0.14 dB.
# Periodogram bins per cycle over its length. Midway between two, 0.2 dB are lost.
BINS_PER_CYCLE = 4


def correlate(
    samples: Array, template: Array, starts: range, step: int = 1, max_offset: float = MAX_OFFSET
) -> Array:
    """The share of the samples' energy that `template` explains, by start and by carrier offset.

    `samples` is (n, antennas), with `step` samples per symbol. Missing ones count as 0. Each
    antenna may hold any mixture of the columns of `template` (symbols, columns), with any DC level.
    """
    parts, length = 1 + np.iscomplexobj(samples), (len(template) - 1) * step + 1
    window = np.full((len(starts) + length - 1, samples.shape[1]), np.nan, samples.dtype)
    inside = samples[max(starts.start, 0) : max(starts.start + len(window), 0)]
    window[max(-starts.start, 0) :][: len(inside)] = inside
    middle = len(starts) // 2, len(starts) // 2 + length
    with np.errstate(over="ignore"):
        values = limited(as_parts(window).astype(np.float32), parts, middle, _LIMIT)
    values -= values[:, slice(*middle)].mean(axis=1, keepdims=True)
    basis, strengths, _ = np.linalg.svd(template - template.mean(axis=0), full_matrices=False)
    basis = np.ascontiguousarray(basis[:, strengths > NOISE_FLOOR * strengths[0]].T, np.complex64)
    energy = np.sum(values[:, slice(*middle, step)] ** 2) + TINY
    return ambiguity(values, basis, step, len(starts), max_offset * (parts - 1)) / energy


@jit
def ambiguity(values: Array, template: Array, step: int, delays: int, max_offset: float) -> Array:
    """The cross-ambiguity function |Σ x[d + t·step] · conj(s[t]) · exp(−2πj·f·t)|².

    `values` has a row x for each antenna or, unless `max_offset` is 0, for each of its two parts.
    `template` has a row s for each user. The result is summed over both, with a row for each delay
    d and a column for each f within ±`max_offset`.
    """
    parts, count = 2 if max_offset else 1, template.shape[1]
    stride = max(int(min(_CYCLES_PER_SUM / max(max_offset, TINY), count)), 1)
    half = math.ceil(BINS_PER_CYCLE * count * max_offset)
    rotors, sums = np.empty((2, 2 * half + 1), np.float32), np.empty((2, delays), np.float32)
    for f in range(2 * half + 1):
        angle = 2 * np.pi * stride * max_offset * (f - half) / max(half, 1)
        rotors[0, f], rotors[1, f] = math.cos(angle), math.sin(angle)
    powers = np.zeros((delays, 2 * half + 1))
    for row in range(0, len(values), parts):
        for user in range(len(template)):
            peaks = np.zeros((2, delays, 2 * half + 1), np.float32)
            for start in range(0, count, stride):
                for d in range(delays):
                    sums[0, d] = sums[1, d] = 0
                for t in range(start, min(start + stride, count)):
                    point, first = template[user, t], np.uint64(t * step)
                    for d in range(np.uint64(delays)):  # Unsigned, so that it runs in vector lanes.
                        x = values[row, first + d]
                        y = values[row + parts - 1, first + d] * np.float32(parts - 1)
                        sums[0, d] += x * point.real + y * point.imag
                        sums[1, d] += y * point.real - x * point.imag
                for d in range(delays):  # Horner's rule, for all frequencies at once.
                    for f in range(2 * half + 1):
                        x, y = peaks[0, d, f], peaks[1, d, f]
                        peaks[0, d, f] = x * rotors[0, f] - y * rotors[1, f] + sums[0, d]
                        peaks[1, d, f] = x * rotors[1, f] + y * rotors[0, f] + sums[1, d]
            for d in range(delays):
                for f in range(2 * half + 1):
                    powers[d, f] += peaks[0, d, f] ** 2 + peaks[1, d, f] ** 2
    return powers


def principal_components(signal: Array, count: int) -> Array:
    """The `count` strongest sequences in `signal` (n, antennas): a template for its users."""
    centred = np.nan_to_num(signal - np.nanmean(signal, axis=0))
    return centred if signal.shape[1] <= count else np.linalg.svd(centred, False)[0][:, :count]
