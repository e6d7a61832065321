"""Measuring a carrier offset on a preamble, and turning it back."""

import math

import numpy as np

from ..arrays import Array
from ..jit import jit

_TABLE = 256  # Samples that are turned from one exactly computed phase.
_STEADY_AFTER = 2  # Estimates that must agree with those before them until their mean is used.
_MIN_WEIGHT = 1 / 8  # That of a new estimate in the mean, so that a drift is followed.


@jit
def coarse_frequency(values: Array, points: Array, before: int, after: int, limit: float) -> float:
    """Where within ±`limit` the correlations with the template peak, in cycles a symbol.

    Args:
        values: The real and the imaginary row of each antenna.
        points: The complex template, a row for each user.
        before: The lags run from −`before`...
        after: ...to `after`.
    """
    count = values.shape[1] - before - after
    stride = max(min(int(0.1 / limit), count // 8), 1)  # Too few symbols to turn far.
    steps = math.ceil(4 * count * limit)
    turns, powers = np.empty(2 * steps + 1, np.complex128), np.zeros(2 * steps + 1)
    for step in range(len(turns)):
        turns[step] = np.exp(2j * np.pi * stride * limit * (step - steps) / steps)
    peaks = np.empty_like(turns)
    for row in range(0, len(values), 2):
        for user in range(len(points)):
            for shift in range(before + after + 1):
                peaks[:] = 0
                for start in range(0, count - stride + 1, stride):
                    total = 0j
                    for i in range(start, start + stride):
                        sample, pilot = np.uint64(shift + i), np.uint64(before + i)
                        value = complex(values[row, sample], values[row + 1, sample])
                        total += value * np.conj(points[user, pilot])
                    for step in range(len(turns)):
                        peaks[step] = peaks[step] * turns[step] + total
                for step in range(len(turns)):
                    powers[step] += peaks[step].real ** 2 + peaks[step].imag ** 2
    top, fraction = int(np.argmax(powers)), 0.0
    if 0 < top < 2 * steps:
        below, above = powers[top] - powers[top - 1], powers[top] - powers[top + 1]
        fraction = (below - above) / (2 * (below + above))
    return limit * (top + fraction - steps) / steps


@jit
def remaining_frequency(response: Array, residual: Array) -> tuple[float, float]:
    """The slope of the samples' phase against the fitted response, and its variance."""
    count = response.shape[1]
    slope = information = 0.0
    for row in range(0, len(response), 2):
        twist = weight = noise = 0.0
        for i in range(count):
            time, real, imaginary = i - (count - 1) / 2, response[row, i], response[row + 1, i]
            twist += time * (real * residual[row + 1, i] - imaginary * residual[row, i])
            weight += time * time * (real * real + imaginary * imaginary)
            noise += residual[row, i] ** 2 + residual[row + 1, i] ** 2
        noise = noise / (2 * count) + 1e-9
        slope, information = slope + twist / noise, information + weight / noise
    information += 1e-9
    return slope / information / (2 * np.pi), 1 / information / (2 * np.pi) ** 2


class FrequencyFilter:
    """Averages the estimates of one steady carrier, and passes those that jump as they are."""

    def __init__(self) -> None:
        self._mean, self._variance, self._agreed = math.inf, 0.0, 0

    def update(self, estimate: float, variance: float) -> float:
        if (estimate - self._mean) ** 2 > 9 * (variance + self._variance):
            self._mean, self._variance, self._agreed = estimate, variance, 0
        else:
            weight = max(self._variance / (self._variance + variance), _MIN_WEIGHT)
            self._mean += weight * (estimate - self._mean)
            self._variance = (1 - weight) ** 2 * self._variance + weight**2 * variance
            self._agreed += 1
        return self._mean if self._agreed >= _STEADY_AFTER else estimate


class Oscillator:
    """Turns a stream back. Its phase is a function of the position, and has no jumps."""

    def __init__(self) -> None:
        self._since, self._phase, self._frequency = 0, 0.0, 0.0

    def retune(self, position: int, frequency: float) -> None:
        """Go on from `position` at this many cycles a sample."""
        self._phase = (self._phase + self._frequency * (position - self._since)) % 1
        self._since, self._frequency = position, frequency

    def turn_back(self, samples: Array, position: int, output: Array) -> None:
        """Fill `output` from `samples`, of shape (n, antennas), which begin at `position`."""
        if self._frequency or self._phase:
            _turn_back(samples, position - self._since, self._phase, self._frequency, output)
        else:
            output[:] = samples


@jit
def _turn_back(samples: Array, elapsed: int, phase: float, frequency: float, output: Array) -> None:
    count, antennas = samples.shape
    table = np.empty(_TABLE * antennas, np.complex64)
    turn, step = 1 + 0j, np.exp(-2j * np.pi * frequency)
    for i in range(_TABLE):
        for antenna in range(antennas):
            table[i * antennas + antenna] = turn
        turn *= step
    for base in range(-(elapsed % _TABLE), count, _TABLE):
        first = np.complex64(np.exp(-2j * np.pi * ((phase + frequency * (elapsed + base)) % 1)))
        start, stop = max(base, 0), min(base + _TABLE, count)
        source, target = samples[start:stop].ravel(), output[start:stop].ravel()
        turns = table[(start - base) * antennas :]
        for i in range(len(source)):
            target[i] = source[i] * (turns[i] * first)
