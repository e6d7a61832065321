"""Estimating a carrier offset against known symbols: from a periodogram, and from a fit."""

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..kernels import jit, jit_part
from .correlation import correlate

MAX_CARRIER_OFFSET = 0.05  # Cycles a symbol.

_FIRST_LOOK = 256  # Symbols. Each further look takes 8 times as many, within the peak of the last.


@jit
def peak_offset(powers: Array, max_offset: float) -> float:
    """Where `correlation.ambiguity`, summed over its delays, peaks. In cycles a symbol."""
    spectrum, top, half = np.zeros(powers.shape[1]), 0, powers.shape[1] // 2
    for f in range(len(spectrum)):
        for delay in range(len(powers)):
            spectrum[f] += powers[delay, f]
        top = f if spectrum[f] > spectrum[top] else top
    fraction = 0.0
    if 0 < top < 2 * half:  # The vertex of a parabola through three bins.
        below, above = spectrum[top] - spectrum[top - 1], spectrum[top] - spectrum[top + 1]
        fraction = (below - above) / (2 * (below + above))
    return max_offset * (top + fraction - half) / half


@jit_part
def residual_offset(response: Array, residual: Array) -> tuple[float, float]:
    """The slope of the samples' phase against a fitted response, and its variance.

    Both arrays have a row for each part of each antenna. The slope is in cycles a symbol.
    """
    count = response.shape[1]
    slope, information = 0.0, TINY
    for row in range(0, len(response), 2):
        twist = weight = noise = 0.0
        for i in range(count):
            time, real, imaginary = i - (count - 1) / 2, response[row, i], response[row + 1, i]
            twist += time * (real * residual[row + 1, i] - imaginary * residual[row, i])
            weight += time * time * (real * real + imaginary * imaginary)
            noise += residual[row, i] ** 2 + residual[row + 1, i] ** 2
        noise = noise / (2 * count) + NOISE_FLOOR**2
        slope, information = slope + twist / noise, information + weight / noise
    return slope / information / (2 * np.pi), 1 / information / (2 * np.pi) ** 2


def rough_offset(received: Array, sent: Array) -> float:
    """The periodogram's peak in cycles a symbol, for samples (n, columns) of the points `sent`."""
    cycles, length, limit, time = 0.0, 0, MAX_CARRIER_OFFSET, np.arange(len(received))
    while length < len(received):
        length = min(max(8 * length, _FIRST_LOOK), len(received))
        turned = received * np.exp(-2j * np.pi * cycles * time)[:, None]
        cycles += peak_offset(correlate(turned, sent[:length], range(1), 1, limit), limit)
        limit = 1 / length
    return cycles
