"""The first look at every position, for a preamble whose signs would tell too little."""

import math

import numpy as np
from scipy import special

from ..arrays import TINY, Array, power
from .regression import Design
from .signs import HISTORY

_CHANCE = 1e-3  # The probability that noise makes a position a candidate. Chosen by trial.
# The spacing of the carrier offsets tried, in cycles over the template. Midway, 0.6 dB are lost.
_CYCLES_PER_BAND = 0.4


class ShortWord:
    """A correlator whose score is the share of a column's energy at the lags of a `Design`.

    `readings` has a row of points with zero mean for each user, and for any mirror image.
    """

    def __init__(
        self, readings: Array, design: Design, columns: int, parts: int, max_frequency: float
    ) -> None:
        self._design, self._parts, length = design, parts, readings.shape[1] - design.after
        bands = max(math.ceil(2 * max_frequency * length / _CYCLES_PER_BAND), 1)
        centres = max_frequency * np.arange(1 - bands, bands, 2) / bands
        rotors = np.exp(2j * np.pi * centres[:, None, None] * np.arange(length))
        turned = (readings[:, :length] * rotors).reshape(-1, length)
        turned -= turned.mean(axis=1, keepdims=True)
        turned /= np.linalg.norm(turned, axis=1, keepdims=True) + TINY
        self._templates, self._ones = turned if parts == 2 else turned.real, np.ones(length)
        lags, chance = design.before + design.after + 1, _CHANCE * parts / columns / len(turned)
        self.bar = 1 - special.betaincinv((length - lags) * parts / 2, lags * parts / 2, chance)

    def find_candidates(self, samples: Array) -> tuple[Array, Array]:
        """As `signs.find_candidates`."""
        values = samples[HISTORY - self._design.before :].astype(float)
        values = np.where(np.isfinite(values), values, 0).view((float, complex)[self._parts - 1])
        pool, best = np.ones(self._design.before + self._design.after + 1), np.zeros(1)
        for column in values.T:
            energies = np.correlate(power(column), self._ones)
            energies -= power(np.correlate(column, self._ones)) / len(self._ones) * (1 - 1e-9)
            for template in self._templates:
                shares = power(np.correlate(column, template)) / (energies + TINY)
                best = np.maximum(best, np.correlate(shares, pool))
        positions = np.flatnonzero(best > self.bar)
        return positions, best[positions]
