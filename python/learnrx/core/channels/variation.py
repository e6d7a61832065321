"""Taps that change with time: fading, and an error that is drawn anew at intervals."""

from itertools import compress

import numpy as np

from ..arrays import TINY, Array
from .impairments import Impairments

_PATHS = 8  # Sinusoids in each fading process of Clarke's model. Chosen by trial.
_FADING_STEP = 1e-3  # Doppler cycles for which fading taps are held constant: 0.36° of phase.


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], is_complex: bool) -> Array:
    """Gaussian values of unit variance, drawn in the order in which they are stored."""
    if not is_complex:
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


class Variation:
    """The random processes behind the taps. Each is a function of the position in the stream."""

    def __init__(self, shape: tuple[int, ...], is_complex: bool, rng: np.random.Generator) -> None:
        self._shape, self._is_complex, self._rng = shape, is_complex, rng
        # Clarke's model: paths from all directions. A real process cannot tell ahead from behind.
        angles = (np.arange(_PATHS) + rng.random((*shape, _PATHS))) / _PATHS
        self._shifts = np.cos(np.pi * angles / (1 if is_complex else 2))
        self._phases = rng.random((*shape, _PATHS))
        self._clock = (0, 0.0, 0.0)  # A position, the Doppler cycles up to it, the Doppler since.
        self._error = gaussian(rng, (1, *shape), is_complex)

    def changes(self, impairments: Impairments, start: int, stop: int) -> Array:
        """The positions from `start` to `stop` at which new taps begin, the first included."""
        positions = np.array([start])
        periods = impairments.redraw_every, _hold(impairments.doppler)
        for period in compress(periods, (impairments.uncertainty, impairments.fading)):
            positions = np.union1d(positions, np.arange(start + -start % period, stop, period))
        return positions

    def fading(self, impairments: Impairments, positions: Array) -> Array:
        """The factor on each tap at these positions."""
        since, cycles, doppler = self._clock
        if doppler != impairments.doppler:  # Change the pace, but go on from the same taps.
            now = int(positions[0])
            self._clock = now, cycles + doppler * (now - since), impairments.doppler
            since, cycles, doppler = self._clock
        times = cycles + doppler * (positions - positions % _hold(doppler) - since)
        phases = np.multiply.outer(times, self._shifts) + self._phases
        angles = (2 * np.pi * (phases - np.floor(phases))).astype(np.float32)
        imaginary = 1j * np.sin(angles) if self._is_complex else np.sin(angles)
        process = (np.cos(angles) + imaginary).sum(axis=-1) / np.sqrt(_PATHS)
        return np.sqrt(1 - impairments.fading**2) + impairments.fading * process

    def errors(self, impairments: Impairments, positions: Array) -> Array:
        """The error of unit variance on each tap at these positions, which `changes` gave."""
        is_new = positions % impairments.redraw_every == 0
        new = gaussian(self._rng, (int(is_new.sum()), *self._shape), self._is_complex)
        errors = np.concatenate([self._error, new])
        self._error = errors[-1:]
        return errors[np.cumsum(is_new)]


def _hold(doppler: float) -> int:
    return max(int(_FADING_STEP / max(doppler, TINY**0.5)), 1)
