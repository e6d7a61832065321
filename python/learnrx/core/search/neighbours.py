"""Weighing a decision against its neighbours, by their exact likelihood.

Cancellation takes the users' errors for independent, so it is overconfident where two or three of
them can be wrong together. It also knows only linear channels. Both are fixed by a local search,
like the likelihood ascent search of Vardhan, Mohammed, Chockalingam and Rajan (2008).

A move changes one user's symbol to one of its next best. A neighbour is up to three moves. Where
all combinations of symbols are neighbours, this is the twin of `exhaustive`.
"""

import math
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..kernels import by_reference, jit_inner
from ..kernels.vectors import Vector, exp, load, maximum, store, where, zeros
from ..likelihoods import fast_antennas as fast
from ..likelihoods.fast_antennas import Antennas, point_of, superpose
from .beliefs import decide, normalise, pick

_ROUNDS = 4  # The most rounds of the local search. Nearly all vectors settle in two.
_MAX_RANKS = 8  # The most alternatives per symbol: the neighbours of a point in a square grid.
# Neighbours per vector. On a linear channel they cost about as much as the cancellation.
_BUDGET = 256
# The approximate cost of a neighbour on a nonlinear channel, relative to a linear one.
_NONLINEAR_COST = 4


@by_reference
class Neighbourhood(NamedTuple):
    """Workspace for the search. All but `groups` have lanes as their last axis.

    Move number `rank * users + user` takes that user to `choices[1 + rank, user]`. A further, last
    move changes nothing.
    """

    groups: Array  # The three moves of each neighbour.
    choices: Array  # Each user's symbols, the best first.
    best: Array  # The matrix's output for the best symbols.
    candidate: Array  # The matrix's output for the neighbour at hand.
    shifts: Array  # What each move adds to it.
    gains: Array  # What each move alone adds to the log-posterior.
    overlaps: Array  # On a linear channel, what two moves add for being made together.
    masses: Array  # The weight of all neighbours with each move.
    metrics: Array  # The log-posterior of each neighbour, less that of the best symbols.
    limits: Array  # The thresholds of each sample's bin, for an ordered probit.

    @classmethod
    def of(cls, users: int, order: int, parts: int, is_linear: bool) -> "Neighbourhood":
        groups = _groups(users, order, _BUDGET // (1 if is_linear else _NONLINEAR_COST))
        moves = groups[0, 0] + 1
        shapes = [(1 + groups[0, 0] // users, users), (parts,), (parts,), (moves, parts), (moves,)]
        shapes += [(moves, moves), (moves,), (len(groups),), (2, parts)]
        return cls(groups, *(zeros(*shape) for shape in shapes))


@cache
def _groups(users: int, order: int, budget: int) -> Array:
    """All pairs of second and third choices, and whatever more the budget allows."""
    pairs, triples = math.comb(users, 2), math.comb(users, 3)
    depths = range(1, min(order, _MAX_RANKS + 1))
    ranks = max(n for n in depths if n <= 2 or pairs * n**2 + triples * n**3 <= budget)
    triple_ranks = max(n for n in range(ranks + 1) if triples * n**3 <= budget)
    none = ranks * users
    groups = [
        sorted(rank * users + user for rank, user in zip(picks, movers, strict=True))
        + [none] * (3 - size)
        for size, depth in enumerate([0, ranks, ranks, triple_ranks])
        for movers in combinations(range(users), size)
        for picks in product(range(depth), repeat=size)
    ]
    return np.array(groups, np.intp)


@jit_inner
def weigh(
    antennas: Antennas, work: Neighbourhood, samples: Array, log_priors: Array, beliefs: Array
) -> None:
    """Replace `beliefs` by the marginals over the neighbours of their best symbols.

    Where that changes a decision, the search moves there. A lane that has settled gives the same
    result again, so it does not matter how long the other lanes keep the search going.
    """
    groups, choices, gains, none = work.groups, work.choices, work.gains, len(work.gains) - 1
    (users, order), temperature = beliefs.shape[:2], 1 / antennas.sharpness
    is_linear = not len(antennas.curves.mean) and not len(antennas.probit.scale)
    fast.find_bins(antennas.probit, samples, work.limits)
    decide(beliefs, choices[0])
    for _ in range(_ROUNDS):
        superpose(antennas.mixing, antennas.points, choices[0], work.best)
        staying = 0.0
        if not is_linear:
            staying = _likelihood_after(antennas, work, samples, (none, none, none))
        for user in range(users):
            usual = pick(log_priors, user, load(choices, 0, user))
            for symbol in range(order):
                store(symbol, choices, 1, user)
                _shift(antennas, work, user)
                if is_linear:
                    gain = _linear_gain(work, samples, user)
                else:
                    gain = _likelihood_after(antennas, work, samples, (user, none, none)) - staying
                gain += (load(log_priors, user, symbol) - usual) * temperature
                store(gain, beliefs, user, symbol)
            _rank(work, beliefs, user)
        for move in range(none):
            _shift(antennas, work, move)
        if is_linear:
            _add_linear_gains(work)
        for group in range(0 if is_linear else len(groups)):
            moves, gain = (groups[group, 0], groups[group, 1], groups[group, 2]), 0.0
            if moves[1] == none:
                gain = load(gains, moves[0])
            else:
                gain = _likelihood_after(antennas, work, samples, moves) - staying
                for place in range(2 + (moves[2] < none)):
                    gain += _prior_gain(log_priors, choices, moves[place]) * temperature
            store(gain, work.metrics, group)
        _marginalise(work, antennas.sharpness, beliefs)
        if not decide(beliefs, choices[0]):
            break


@jit_inner
def draw(work: Neighbourhood, sharpness: float, dice: Vector) -> None:
    """After `weigh`, replace the best symbols by a neighbour, each as often as it is probable.

    Uncertain decisions would pull a channel estimate towards their own errors. Drawn like this
    they pull it nowhere on average: stochastic EM, after Celeux and Diebolt (1985). The `dice`
    are spread evenly between 0 and 1.
    """
    groups, choices = work.groups, work.choices
    users, everything = choices.shape[1], 0.0
    for group in range(len(groups)):
        everything += exp(load(work.metrics, group) * sharpness)
    left = dice * everything
    for group in range(len(groups)):
        weight = exp(load(work.metrics, group) * sharpness)
        drawn = (left < weight) * (left > 0.0)
        left -= weight
        for place in range(3):
            rank, user = divmod(groups[group, place], users)
            if 1 + rank < len(choices):
                symbol = where(drawn, load(choices, 1 + rank, user), load(choices, 0, user))
                store(symbol, choices, 0, user)


@jit_inner
def _rank(work: Neighbourhood, gains: Array, user: int) -> None:
    """Find the user's further choices, from the gain of each symbol."""
    for rank in range(1, len(work.choices)):
        best, top = 0.0, -np.inf
        for symbol in range(gains.shape[1]):
            gain = load(gains, user, symbol)
            for better in range(rank):
                gain = where(load(work.choices, better, user) == symbol, -np.inf, gain)
            best, top = where(gain > top, symbol, best), maximum(gain, top)
        store(best, work.choices, rank, user)
        store(top, work.gains, (rank - 1) * len(gains) + user)


@jit_inner
def _shift(antennas: Antennas, work: Neighbourhood, move: int) -> None:
    """Work out what `move` adds to the matrix's output."""
    mixing, parts = antennas.mixing, antennas.points.shape[1]
    rank, user = divmod(move, work.choices.shape[1])
    real, imaginary = point_of(antennas.points, load(work.choices, 1 + rank, user))
    old_real, old_imaginary = point_of(antennas.points, load(work.choices, 0, user))
    real, imaginary = real - old_real, imaginary - old_imaginary
    first, last = user * parts, user * parts + parts - 1
    for part in range(len(mixing)):
        store(real * mixing[part, first] + imaginary * mixing[part, last], work.shifts, move, part)


@jit_inner
def _prior_gain(log_priors: Array, choices: Array, move: int) -> Vector:
    rank, user = divmod(move, len(log_priors))
    after, before = load(choices, 1 + rank, user), load(choices, 0, user)
    return pick(log_priors, user, after) - pick(log_priors, user, before)


@jit_inner
def _likelihood_after(
    antennas: Antennas, work: Neighbourhood, samples: Array, moves: tuple[int, int, int]
) -> Vector:
    (a, b, c), shifts = moves, work.shifts
    for part in range(len(samples)):
        moved = load(shifts, a, part) + load(shifts, b, part) + load(shifts, c, part)
        store(load(work.best, part) + moved, work.candidate, part)
    if len(antennas.probit.scale):
        return fast.binned_likelihood(antennas.probit.scale, work.limits, work.candidate)
    return fast.apply_curves(antennas.curves, antennas.parts, samples, work.candidate)


@jit_inner
def _linear_gain(work: Neighbourhood, samples: Array, move: int) -> Vector:
    gain = 0.0
    for part in range(len(samples)):
        shift = load(work.shifts, move, part)
        gain += shift * (load(samples, part) - load(work.best, part) - shift * 0.5)
    return gain


@jit_inner
def _add_linear_gains(work: Neighbourhood) -> None:
    """Fill the metrics. A squared distance has no terms in three moves at once."""
    groups, shifts, gains, overlaps = work.groups, work.shifts, work.gains, work.overlaps
    for one in range(len(gains) - 1):
        for two in range(one + 1, len(gains) - 1):
            overlap = 0.0
            for part in range(shifts.shape[1]):
                overlap -= load(shifts, one, part) * load(shifts, two, part)
            store(overlap, overlaps, one, two)
    for group in range(len(groups)):
        a, b, c = groups[group, 0], groups[group, 1], groups[group, 2]
        pairs = load(overlaps, a, b) + load(overlaps, a, c) + load(overlaps, b, c)
        store(load(gains, a) + load(gains, b) + load(gains, c) + pairs, work.metrics, group)


@jit_inner
def _marginalise(work: Neighbourhood, sharpness: float, beliefs: Array) -> None:
    """Sum the neighbours into `beliefs`, where a symbol that is in none keeps its own gain."""
    groups, choices, masses = work.groups, work.choices, work.masses
    (users, order), top, everything = beliefs.shape[:2], 0.0, 0.0
    for group in range(len(groups)):
        top = maximum(load(work.metrics, group), top)
    for move in range(len(masses)):
        store(0.0, masses, move)
    for group in range(len(groups)):
        weight = exp((load(work.metrics, group) - top) * sharpness)
        everything += weight
        for place in range(3):
            move = groups[group, place]
            if move < len(masses) - 1:
                store(load(masses, move) + weight, masses, move)
    for user in range(users):
        for symbol in range(order):
            weight, rest = exp((load(beliefs, user, symbol) - top) * sharpness), everything
            for rank in range(1, len(choices)):
                mass = load(masses, (rank - 1) * users + user)
                weight, rest = where(load(choices, rank, user) == symbol, mass, weight), rest - mass
            weight = where(load(choices, 0, user) == symbol, maximum(rest, weight), weight)
            store(weight, beliefs, user, symbol)
    normalise(beliefs)
