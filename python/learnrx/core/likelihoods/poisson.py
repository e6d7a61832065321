"""Counting noise: the paper's Poisson channel (10), at any gain and offset."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..arrays import NOISE_FLOOR, Array, average
from ..estimation.selection import SAMPLES_PER_PARAMETER
from .base import Examples

# The least rate, in counts per sample. Negative or noisy taps could make a rate negative.
MIN_RATE = 1e-3

# The least share of samples that repeat a value, if they are on a lattice. Chosen by trial.
_REPEATS = 0.25
# The distance from the lattice, in steps, that is allowed for float32 rounding. Chosen by trial.
_OFF_LATTICE = 0.05


@dataclass(frozen=True)
class Poisson:
    """Counts with a rate for each branch, received as `origin + step * count`."""

    rates: Array
    step: float = 1.0
    origin: float = 0.0

    @property
    def means(self) -> Array:
        return self.origin + self.step * self.rates

    def log_likelihoods(self, samples: Array) -> Array:
        return self.log_densities(np.asarray(samples).real[:, None], self.rates)

    def log_densities(self, samples: Array, rates: Array) -> Array:
        counts = np.maximum((samples - self.origin) / self.step, 0.0)
        return counts * np.log(rates) - rates - (gammaln(counts + 1) + math.log(abs(self.step)))


def poisson_models(examples: Examples, means: Array, step: float) -> Iterator[tuple[Poisson, int]]:
    """Each way to read a lattice as counts, and the parameters that it takes.

    The count of 0 is at either end of the samples, or beyond it if their variance says so.
    """
    samples, branches, weights, _ = examples
    variance = average((samples - means[branches]) ** 2, weights) / step**2
    for signed, edge in ((step, samples.min()), (-step, samples.max())):
        unseen = variance - average(samples - edge, weights) / signed
        for below in {0, max(round(float(unseen)), 0)}:
            # A rate that all examples together would hardly show cannot be told from 0.
            least = max(MIN_RATE, SAMPLES_PER_PARAMETER / examples.total)
            rates = np.maximum((means - edge) / signed + below, least)
            yield Poisson(rates, signed, edge - below * signed), int(below > 0)


def lattice_step(samples: Array) -> float:
    """The spacing of the lattice that all samples of about unit variance lie on, or 0."""
    gaps = np.diff(np.sort(samples))
    gaps = gaps[gaps > NOISE_FLOOR]
    if not 0 < len(gaps) < (1 - _REPEATS) * len(samples):
        return 0.0
    multiples = gaps / gaps.min()
    if np.abs(multiples - np.rint(multiples)).max() > _OFF_LATTICE:
        return 0.0
    return float(gaps.sum() / np.rint(multiples).sum())
