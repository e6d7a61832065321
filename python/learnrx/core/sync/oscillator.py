"""Removing a carrier offset from a stream."""

import cmath
import math
from bisect import bisect_left

import numpy as np

from ..arrays import Array
from ..estimation.selection import chance_limit
from ..kernels import jit

# Samples that are derotated from one exactly computed phase, which bounds rounding errors.
_TABLE = 128
# Consecutive estimates that must agree with the mean before the mean is used. Chosen by trial.
_STEADY_AFTER = 2
# The least weight of a new estimate in the mean, so that a drift is followed. Chosen by trial.
_MIN_WEIGHT = 1 / 8


class FrequencyFilter:
    """Averages the estimates of one steady carrier, and passes those that jump as they are."""

    def __init__(self) -> None:
        self._mean, self._variance, self._agreed = math.inf, 0.0, 0

    def update(self, estimate: float, variance: float) -> float:
        if (estimate - self._mean) ** 2 > chance_limit(1) * (variance + self._variance):
            self._mean, self._variance, self._agreed = estimate, variance, 0
        else:
            weight = max(self._variance / (self._variance + variance), _MIN_WEIGHT)
            self._mean += weight * (estimate - self._mean)
            self._variance = (1 - weight) ** 2 * self._variance + weight**2 * variance
            self._agreed += 1
        return self._mean if self._agreed >= _STEADY_AFTER else estimate


class Oscillator:
    """Derotates a stream. Its phase is a function of the position, and has no jumps."""

    def __init__(self, antennas: int) -> None:
        self._no_level = np.zeros(antennas, np.complex64)
        # Each tuning has its first position, the phase there in cycles, and the frequency.
        self._tunings = [(0, 0.0, 0.0)]
        self._levels = [self._no_level]

    def retune(self, position: int, frequency: float, levels: Array | None) -> None:
        """From `position` on, take off the DC `levels` and `frequency`, in cycles per sample."""
        since, phase, before = self._tunings[-1]
        self._tunings.append((position, (phase + before * (position - since)) % 1, frequency))
        self._levels.append(self._no_level if levels is None else levels)

    def derotate(self, samples: Array, position: int, output: Array) -> None:
        """Fill `output` from `samples`, of shape (n, antennas), which begin at `position`."""
        count = bisect_left(self._tunings, (position + len(samples),)) or 1
        _derotate(
            samples,
            position,
            np.array(self._tunings[:count]),
            np.array(self._levels[:count]),
            output,
        )
        del self._tunings[: count - 1], self._levels[: count - 1]


@jit
def _derotate(samples: Array, position: int, tunings: Array, levels: Array, output: Array) -> None:
    count, antennas = samples.shape
    rotors, offsets = np.empty((2, _TABLE * antennas), np.complex64)
    for index in range(len(tunings)):
        since = int(tunings[index, 0]) - position
        phase = tunings[index, 1]
        frequency = tunings[index, 2]
        until = int(tunings[index + 1, 0]) - position if index + 1 < len(tunings) else count
        rotor, step = 1 + 0j, cmath.exp(-2j * math.pi * frequency)
        for i in range(_TABLE):
            for antenna in range(antennas):
                rotors[i * antennas + antenna] = rotor
                offsets[i * antennas + antenna] = levels[index, antenna]
            rotor *= step
        for base in range(max(since, -(-since % _TABLE)), until, _TABLE):
            first = np.complex64(
                cmath.exp(-2j * math.pi * ((phase + frequency * (base - since)) % 1))
            )
            start, stop = max(base, 0), min(base + _TABLE, until)
            source, target = samples[start:stop].ravel(), output[start:stop].ravel()
            turns = rotors[(start - base) * antennas :]
            for i in range(len(source)):
                target[i] = (source[i] - offsets[i]) * (turns[i] * first)
