"""Where known symbols are in the samples, in whatever form those depend on them.

Each sample is replaced by its rank among the latest ones, which no gain, level or impulse changes.
Low Legendre polynomials of the rank show its location, spread and skew, as in Neyman's smooth test
(1937). An analysis of variance then asks how far they differ between the preamble's branches.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, eval_legendre

from ..arrays import Array, Pair, as_parts
from ..estimation.selection import MAX_EXAMPLES
from ..kernels import jit_uncounted
from ..kernels.vectors import load_tile, store_tile
from ..trellis import Trellis, longest_memory
from .acquisition import Acquired, Acquisition

RANKED = 32  # The number of earlier samples among which a sample is ranked. Chosen by trial.
# The fewest distinct pilots for this test. Fewer show only a linear dependence. Chosen by trial.
LEAST_PILOTS = 96

# The fewest pilots per branch, and the most branches, of the test's trellis. Chosen by trial.
_PILOTS_PER_BRANCH, _MOST_BRANCHES = 12, 64
# Start positions per vector, and per pass so that the work stays in the cache.
_LANES, _PIECE = 64, 8192
# The false-alarm probability per delay: that noise passes for a preamble. Chosen by trial.
_CHANCE = 1e-7
# Statistics within this many standard deviations of the peak tie with it. Chosen by trial.
_TIE = 3.0
# A factor on the χ² thresholds, since the samples of a payload or a tone are not independent.
# Chosen by trial.
_THRESHOLD_FACTOR = 1.5
# For each feature of real and of complex samples: which of I, Q and the power is ranked, and the
# polynomial's degree.
_FEATURES = np.array([(0, 1), (0, 2), (0, 3)]), np.array([(0, 1), (1, 1), (2, 1), (2, 2)])
# Indexed by twice the rank. The values are integers, so sums are exact however a stream is cut.
_POLYNOMIALS = np.rint(
    64 * eval_legendre(np.arange(4)[:, None], np.arange(-RANKED, RANKED + 1) / (RANKED + 1))
).astype(np.float32)


class Dependence(NamedTuple):
    """A preamble's positions, sorted by branch."""

    positions: Array
    sizes: Array  # (order, states): how many each branch has, by its newest symbol.
    memory: int

    @classmethod
    def on(cls, symbols: Array, order: int, memory: int) -> "Dependence":
        """The test whose branches have as many symbols as the pilots allow, up to `memory`."""
        branches = min(len(symbols) // _PILOTS_PER_BRANCH, _MOST_BRANCHES)
        trellis = Trellis(order, min(max(longest_memory(order, branches), 1), memory))
        visited = trellis.branches_of(symbols)
        positions = np.argsort(visited, kind="stable") + trellis.memory - 1
        sizes = np.bincount(visited, minlength=trellis.branches)
        return cls(positions, sizes.reshape(order, -1), trellis.memory)

    @property
    def length(self) -> int:
        return len(self.positions) + self.memory - 1

    def statistics(self, samples: Array) -> Array:
        """χ² for the branches and for their newest symbols, (2, starts).

        `samples` is (n, parts), a symbol apart. Starts count from the row `RANKED`.
        """
        count, parts = max(len(samples) - RANKED - self.length + 1, 0), samples.shape[1]
        found, room = np.zeros((2, count + _LANES), np.float32), _PIECE + self.length + 2 * _LANES
        values, work = np.zeros((3, room + RANKED), np.float32), np.zeros((3, room), np.float32)
        for first in range(0, count, _PIECE):
            piece, size = samples[first:][: room + RANKED], min(_PIECE, count - first)
            with np.errstate(all="ignore"):
                values[:parts, : len(piece)] = piece.T
                values[2] = abs(values[0] + 1j * values[1]) if parts == 2 else 0
            for row, degree in _FEATURES[parts - 1]:
                if degree == 1:
                    _rank(values[row], size + self.length, work[0])
                _analyse(
                    _POLYNOMIALS[degree],
                    work,
                    (self.positions, self.sizes, self.memory),
                    (first, size),
                    found,
                )
        return found[:, :count]

    def freedom(self, parts: int) -> Array:
        """The degrees of freedom of each statistic."""
        groups = np.count_nonzero(self.sizes), np.count_nonzero(self.sizes.sum(axis=1))
        return len(_FEATURES[parts - 1]) * (np.array(groups) - 1)

    def evidence(self, statistics: Array, parts: int, chance: float) -> Array:
        """The evidence at each start, as a multiple of the threshold for that `chance`."""
        limits = _THRESHOLD_FACTOR * chdtri(self.freedom(parts), chance / 2)
        return (statistics / limits[:, None]).max(axis=0)


def delays_in_any_form(
    acquired: Acquired, acquisition: Acquisition, memories: Sequence[int]
) -> tuple[list[int], int]:
    """The delays in samples at which the samples depend most on the pilots, and the memory.

    There are none if no dependence shows. Several delays tie where the branches have symbols to
    spare, and the newest symbol shows at the latest of them.
    """
    (samples, observation, _, _), priors = acquired, acquired.observation.priors
    symbols = priors.symbols[: np.argmin(np.r_[priors.is_certain[: MAX_EXAMPLES // 2], False]), 0]
    early, late = acquisition.max_delay, min(acquisition.max_delay, acquisition.reach)
    rows = samples[0, :, 0].reshape(-1, observation.step)
    rows = rows[observation.margin - early - RANKED : observation.margin + late + len(symbols)]
    parts, best = 1 + np.iscomplexobj(rows), -np.inf
    found: tuple[list[int], int] = [], memories[0]
    for memory in memories if min(priors.distinct, len(symbols)) >= LEAST_PILOTS else ():
        test = Dependence.on(symbols, len(acquisition.points), memory)
        by_phase = [test.statistics(as_parts(column[:, None])) for column in rows.T]
        statistics, freedom = np.stack(by_phase, axis=-1).reshape(2, -1), test.freedom(parts)[0]
        peak = statistics[0].max()
        tolerance = _TIE * np.sqrt(2 * freedom + peak / 10)
        if (
            test.evidence(statistics, parts, _CHANCE).max() >= 1
            and peak - freedom > best + tolerance
        ):
            ties = np.flatnonzero(statistics[0] > peak - tolerance) - early * observation.step
            best, found = peak - freedom, (ties.tolist(), memory)
    return found


@jit_uncounted
def _rank(values: Array, count: int, ranks: Array) -> None:
    """Twice the rank of `count` values from `values[RANKED]` on. NaN ties with everything."""
    for t in range(0, count, _LANES):
        own, rank = load_tile(values, t + RANKED, _LANES), float(RANKED)
        for earlier in range(t, t + RANKED):
            other = load_tile(values, earlier, _LANES)
            rank += (own > other) - (own < other)
        store_tile(rank, ranks, t)


@jit_uncounted
def _analyse(polynomial: Array, work: Array, test: Any, span: Pair, found: Array) -> None:
    """Add a feature's share to a `span` of both statistics. The first row of `work` has ranks."""
    (positions, sizes, memory), (ranks, features, squares) = test, (work[0], work[1], work[2])
    count, running = len(positions), 0.0
    for t in range(span[1] + memory - 1 + count):
        features[t] = polynomial[np.uint8(ranks[t])]
    for t in range(memory - 1, memory - 1 + count):
        running += features[t] * features[t]
    for t in range(span[1]):
        leaves = features[np.uint64(t + memory - 1)]
        enters = features[np.uint64(t + memory - 1 + count)]
        squares[t], running = running, running + (enters * enters - leaves * leaves)
    for start in range(0, span[1], _LANES):
        whole, by_branch, by_symbol, done = 0.0, 0.0, 0.0, 0
        for symbol in range(len(sizes)):
            of_symbol, first = 0.0, done
            for size in sizes[symbol]:
                of_branch = 0.0
                for index in range(done, done + size):
                    of_branch += load_tile(features, start + positions[np.uint64(index)], _LANES)
                by_branch += of_branch * of_branch * (1 / max(size, 1))
                of_symbol, done = of_symbol + of_branch, done + size
            by_symbol += of_symbol * of_symbol * (1 / max(done - first, 1))
            whole += of_symbol
        level, place = whole * whole * (1 / count), span[0] + start
        precision = count / (load_tile(squares, start, _LANES) - level + count)
        store_tile(load_tile(found, place, _LANES) + (by_branch - level) * precision, found, place)
        place += found.shape[1]
        store_tile(load_tile(found, place, _LANES) + (by_symbol - level) * precision, found, place)
