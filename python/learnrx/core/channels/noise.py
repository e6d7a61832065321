"""Drawing received samples around their means, several times as fast as NumPy's samplers."""

import math

import numpy as np

from ..arrays import Array
from ..kernels import jit
from .impairments import Impairments

DARK_RATE = 1.0  # The mean count of a Poisson channel with no signal.

_PAIRS = 1 << 13  # Pairs of Gaussian values that are generated per batch.
_TABLE_RATE = 256  # Poisson rates below this, in counts per sample, are drawn from tables.
_ROWS_PER_COUNT = 16  # Table rows per unit of Poisson rate, so that the remainder is below 1/16.
_COLUMNS = 256  # The counts in a table's row: 8 standard deviations each way, or more.
_ALIASES = np.zeros((_TABLE_RATE * _ROWS_PER_COUNT, _COLUMNS), np.uint32)
_FILLED = np.zeros(len(_ALIASES), bool)  # A row is worked out when it is first needed.


class NoiseSource:
    """A seeded source of noise. The samples do not depend on how the stream is cut into calls."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._bits, large, impulses = (np.random.SFC64(child) for child in seed.spawn(3))
        self._large_rng = np.random.Generator(large)
        self._impulse_rng = np.random.Generator(impulses)
        self._spare = np.empty(0, np.float32)

    def gaussian(self, means: Array, variance: float, impairments: Impairments) -> Array:
        """`means` plus noise, whose variance is shared by the two parts of a complex sample."""
        parts = means.itemsize // 4
        noise = self._normal(means.size * parts)
        noise *= (variance / parts) ** 0.5
        samples = noise.view(means.dtype)
        if impairments.impulse_rate:
            samples[self._impulses(means.size, impairments)] *= impairments.impulse_gain
        samples = samples.reshape(means.shape)
        samples += means
        return samples

    def poisson(self, means: Array, impairments: Impairments) -> Array:
        """Counts with these means. An impulse is a flash of background light."""
        counts = means.flatten()
        if impairments.impulse_rate:
            flash = DARK_RATE * (impairments.impulse_gain**2 - 1)
            counts[self._impulses(means.size, impairments)] += flash
        large = np.flatnonzero((counts >= _TABLE_RATE) & (counts < 1e18))
        _count(counts, self._bits.random_raw(counts.size), _ALIASES, _FILLED)
        counts[large] = self._large_rng.poisson(counts[large])
        return counts.reshape(means.shape)

    def _impulses(self, count: int, impairments: Impairments) -> Array:
        return np.flatnonzero(self._impulse_rng.random(count) < impairments.impulse_rate)

    def _normal(self, count: int) -> Array:
        """Box–Muller values. Their radius comes from 32 bits, so the tail reaches 6.7 sigma."""
        spare = len(self._spare)
        rounds = max(-(-(count - spare) // (2 * _PAIRS)), 0)
        if not rounds:
            values, self._spare = self._spare[:count], self._spare[count:]
            return values
        values = np.empty(spare + 2 * _PAIRS * rounds, np.float32)
        values[:spare] = self._spare
        for pairs in values[spare:].reshape(rounds, 2, _PAIRS):
            words = self._bits.random_raw(_PAIRS).view(np.uint32)
            uniform = (words.astype(np.float32) + 0.5) * np.float32(2.0**-32)
            angles = np.float32(2 * np.pi) * uniform[:_PAIRS]
            np.cos(angles, out=pairs[0])
            np.sin(angles, out=pairs[1])
            pairs *= np.sqrt(-2 * np.log(uniform[_PAIRS:]))
        self._spare = values[count:]
        return values[:count]


@jit
def _count(values: Array, bits: Array, aliases: Array, filled: Array) -> None:
    """Replace each rate below `_TABLE_RATE` by a Poisson count.

    The count is the sum of two: one for the next lower rate that has a row of Walker's alias
    table, and one for the small rest, which is nearly always 0.
    """
    for i in range(len(values)):
        rate = values[i]
        if not 0 <= rate < _TABLE_RATE:
            continue
        row = int(rate * _ROWS_PER_COUNT)
        word = np.uint32(bits[i])
        column = word & (_COLUMNS - 1)
        if not filled[row]:
            _fill_row(aliases, row)
            filled[row] = True
        entry = aliases[row, column]
        count = _lowest_count(row) + (column if word < entry else entry & (_COLUMNS - 1))
        rest = rate - row / _ROWS_PER_COUNT
        uniform = np.uint32(bits[i] >> np.uint64(32)) * 2.0**-32
        if uniform < rest:
            term = math.exp(-rest)
            beyond = 1 - term
            for extra in range(1, 8):
                if uniform >= beyond:
                    break
                count += 1
                term *= rest / extra
                beyond -= term
        values[i] = count


@jit
def _lowest_count(row: int) -> int:
    return max(row // _ROWS_PER_COUNT - _COLUMNS // 2, 0)


@jit
def _fill_row(aliases: Array, row: int) -> None:
    """For each column, the chance to keep it in the upper 24 bits and its alias in the lower 8."""
    rate, shares = max(row / _ROWS_PER_COUNT, 1e-300), np.empty(_COLUMNS)
    for column in range(_COLUMNS):
        count = _lowest_count(row) + column
        shares[column] = _COLUMNS * math.exp(count * math.log(rate) - rate - math.lgamma(count + 1))
    poor = [column for column in range(_COLUMNS) if shares[column] < 1]
    rich = [column for column in range(_COLUMNS) if shares[column] >= 1]
    while poor or rich:
        column = poor.pop() if poor else rich.pop()
        alias = rich[-1] if rich else column
        keep = min(int(shares[column] * 2**24), 2**24 - 1)
        aliases[row, column] = keep * _COLUMNS + alias
        shares[alias] -= 1 - shares[column]
        if rich and shares[alias] < 1:
            poor.append(rich.pop())
