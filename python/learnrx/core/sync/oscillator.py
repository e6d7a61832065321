"""Removing a carrier offset from a stream."""

import math

import numpy as np

from ..arrays import Array
from ..kernels import jit

_TABLE = 256  # Samples that are turned from one exactly computed phase.
_AGREEMENT = 3.0  # Standard errors within which an estimate belongs to the same carrier.
_STEADY_AFTER = 2  # Estimates that must agree with those before them until their mean is used.
_MIN_WEIGHT = 1 / 8  # That of a new estimate in the mean, so that a drift is followed.


class FrequencyFilter:
    """Averages the estimates of one steady carrier, and passes those that jump as they are."""

    def __init__(self) -> None:
        self._mean, self._variance, self._agreed = math.inf, 0.0, 0

    def update(self, estimate: float, variance: float) -> float:
        if (estimate - self._mean) ** 2 > _AGREEMENT**2 * (variance + self._variance):
            self._mean, self._variance, self._agreed = estimate, variance, 0
        else:
            weight = max(self._variance / (self._variance + variance), _MIN_WEIGHT)
            self._mean += weight * (estimate - self._mean)
            self._variance = (1 - weight) ** 2 * self._variance + weight**2 * variance
            self._agreed += 1
        return self._mean if self._agreed >= _STEADY_AFTER else estimate


class Oscillator:
    """Derotates a stream. Its phase is a function of the position, and has no jumps."""

    def __init__(self) -> None:
        self._since, self._phase, self._frequency = 0, 0.0, 0.0
        self._level: Array = np.zeros(1)

    def retune(self, position: int, frequency: float, level: Array) -> None:
        """Go on from `position` at this many cycles a sample, after taking off that DC level."""
        self._phase = (self._phase + self._frequency * (position - self._since)) % 1
        self._since, self._frequency, self._level = position, frequency, level

    def derotate(self, samples: Array, position: int, output: Array) -> None:
        """Fill `output` from `samples`, of shape (n, antennas), which begin at `position`."""
        if self._frequency or self._phase:
            samples = samples - self._level if self._level.any() else samples
            _derotate(samples, position - self._since, self._phase, self._frequency, output)
        else:
            output[:] = samples


@jit
def _derotate(samples: Array, elapsed: int, phase: float, frequency: float, output: Array) -> None:
    count, antennas = samples.shape
    table = np.empty(_TABLE * antennas, np.complex64)
    rotor, step = 1 + 0j, np.exp(-2j * np.pi * frequency)
    for i in range(_TABLE):
        for antenna in range(antennas):
            table[i * antennas + antenna] = rotor
        rotor *= step
    for base in range(-(elapsed % _TABLE), count, _TABLE):
        first = np.complex64(np.exp(-2j * np.pi * ((phase + frequency * (elapsed + base)) % 1)))
        start, stop = max(base, 0), min(base + _TABLE, count)
        source, target = samples[start:stop].ravel(), output[start:stop].ravel()
        rotors = table[(start - base) * antennas :]
        for i in range(len(source)):
            target[i] = source[i] * (rotors[i] * first)
