"""Weighing a decision against its neighbours, by their exact likelihood.

Cancellation takes the users' errors for independent, so it is too sure of itself where two or
three of them can be wrong together. It also knows only linear channels. Both are mended here.

A move changes one user's symbol to one of its next best. A neighbour is up to three moves.
"""

import math
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit_inner
from . import lanes
from .lanes import Lanes, exp, fill, load, maximum, normalise, store, total, where
from .likelihood import Channel, find_bins, log_likelihood, point_of, superpose

_ROUNDS = 4
_MAX_RANKS = 8
_BUDGET = 256  # Neighbours, beyond the pairs of second and third choices.


class Neighbourhood(NamedTuple):
    """Room for the search. All but `groups` have lanes as their last axis.

    Move number `rank * users + user` takes that user to `choices[1 + rank, user]`. A further, last
    move changes nothing.

    Attributes:
        groups: The three moves of each neighbour.
        choices: Each user's symbols, the best first.
        sums: The channel's output for the best symbols, and for the candidate at hand.
        shifts: What each move adds to that.
        gains: What each move adds to the log-likelihood, alone and, on a linear channel, for
            being made together with another. The last column is for the move alone.
        scores: The log-likelihood of each neighbour, beside that of the best symbols.
        limits: Of each sample's bin, on a channel with levels.
    """

    groups: Array
    choices: Array
    sums: Array
    shifts: Array
    gains: Array
    scores: Array
    limits: Array


@cache
def _groups(users: int, order: int, linear: bool) -> Array:
    """All pairs of moves, and as many triples as are cheap. Linear channels are the cheaper."""
    budget, pairs, triples = (
        _BUDGET // (1 if linear else 4),
        math.comb(users, 2),
        math.comb(users, 3),
    )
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


def neighbourhood(users: int, order: int, antenna_parts: int, linear: bool) -> Neighbourhood:
    groups = _groups(users, order, linear)
    none = groups[0, 0]
    return Neighbourhood(
        groups=groups,
        choices=lanes.zeros(1 + none // users, users),
        sums=lanes.zeros(2, antenna_parts),
        shifts=lanes.zeros(none + 1, antenna_parts),
        gains=lanes.zeros(none + 1, none + 2),
        scores=lanes.zeros(len(groups)),
        limits=lanes.zeros(2, antenna_parts),
    )


@jit_inner
def weigh(
    mixing: Array,
    channel: Channel,
    points: Array,
    samples: Array,
    room: Neighbourhood,
    beliefs: Array,
) -> None:
    """Replace `beliefs` by the marginals over the neighbours of their best symbols.

    Where that changes a decision, the search moves there. A lane that has settled gives the same
    result again, so it does not matter how long the other lanes keep the search going.

    Args:
        mixing: The matrix whose output goes through `channel`.
    """
    groups, choices, sums, shifts, gains, scores, limits = room
    (users, order), none = beliefs.shape[:2], len(shifts) - 1
    linear = not len(channel.response.curve) and not len(channel.levels.scale)
    find_bins(channel.levels, samples, limits)
    decide(beliefs, choices)
    for _ in range(_ROUNDS):
        superpose(mixing, points, choices, sums)
        staying = fill(0.0)
        if not linear:
            _apply(shifts, (none, none, none), sums)
            staying = log_likelihood(channel, samples, limits, sums)
        for user in range(users):
            for symbol in range(order):
                _shift(mixing, points, choices, user, fill(symbol), shifts)
                if linear:
                    gain = _linear_gain(samples, sums, shifts, user)
                else:
                    _apply(shifts, (user, none, none), sums)
                    gain = log_likelihood(channel, samples, limits, sums) - staying
                store(gain, beliefs, user, symbol)
            _rank(beliefs, user, choices, gains)
        for move in range(none):
            symbols = load(choices, 1 + move // users, move % users)
            _shift(mixing, points, choices, move, symbols, shifts)
        if linear:
            _score_linear(groups, shifts, gains, scores)
        for group in range(0 if linear else len(groups)):
            moves = (groups[group, 0], groups[group, 1], groups[group, 2])
            gain = load(gains, moves[0], none + 1)
            if moves[1] != none:
                _apply(shifts, moves, sums)
                gain = log_likelihood(channel, samples, limits, sums) - staying
            store(gain, scores, group)
        _marginalise(groups, choices, scores, channel.sharpness, shifts, beliefs)
        if not decide(beliefs, choices):
            break


@jit_inner
def decide(beliefs: Array, choices: Array) -> bool:
    """Put each user's best symbol in `choices[0]`, and tell whether any was another before."""
    users, order = beliefs.shape[:2]
    changed = fill(0.0)
    for user in range(users):
        best, top = fill(0.0), load(beliefs, user, 0)
        for symbol in range(1, order):
            best = where(load(beliefs, user, symbol) > top, symbol, best)
            top = maximum(load(beliefs, user, symbol), top)
        changed = where(best == load(choices, 0, user), changed, 1.0)
        store(best, choices, 0, user)
    return total(changed) > 0


@jit_inner
def draw(room: Neighbourhood, sharpness: float, dice: Lanes) -> None:
    """After `weigh`, replace the best symbols by a neighbour, each as often as it is probable.

    Confident decisions stay. Doubtful ones would pull a channel estimate towards their own errors,
    and drawn like this they pull it nowhere on average.

    Args:
        dice: Spread evenly between 0 and 1.
    """
    groups, choices, scores = room.groups, room.choices, room.scores
    users, everything = choices.shape[1], fill(0.0)
    for group in range(len(groups)):
        everything += exp(load(scores, group) * sharpness)
    left = dice * everything
    for group in range(len(groups)):
        weight = exp(load(scores, group) * sharpness)
        drawn = (left < weight) * (left > 0.0)
        left -= weight
        for place in range(3):
            rank, user = divmod(groups[group, place], users)
            if 1 + rank < len(choices):
                symbol = where(drawn, load(choices, 1 + rank, user), load(choices, 0, user))
                store(symbol, choices, 0, user)


@jit_inner
def _rank(beliefs: Array, user: int, choices: Array, gains: Array) -> None:
    """Find the user's further choices, from the gain of each symbol in `beliefs`."""
    users, alone = len(beliefs), len(gains)
    for rank in range(1, len(choices)):
        best, top = fill(0.0), fill(-np.inf)
        for symbol in range(beliefs.shape[1]):
            gain = load(beliefs, user, symbol)
            for better in range(rank):
                gain = where(load(choices, better, user) == symbol, -np.inf, gain)
            best, top = where(gain > top, symbol, best), maximum(gain, top)
        store(best, choices, rank, user)
        store(top, gains, (rank - 1) * users + user, alone)


@jit_inner
def _shift(
    mixing: Array, points: Array, choices: Array, move: int, symbols: Lanes, shifts: Array
) -> None:
    """Make `move` take its user to `symbols`."""
    user, parts = move % choices.shape[1], points.shape[1]
    along, across = point_of(points, symbols)
    old_along, old_across = point_of(points, load(choices, 0, user))
    along, across = along - old_along, across - old_across
    first, last = user * parts, user * parts + parts - 1
    for part in range(len(mixing)):
        store(along * mixing[part, first] + across * mixing[part, last], shifts, move, part)


@jit_inner
def _apply(shifts: Array, moves: tuple[int, int, int], sums: Array) -> None:
    a, b, c = moves
    for part in range(sums.shape[1]):
        moved = load(shifts, a, part) + load(shifts, b, part) + load(shifts, c, part)
        store(load(sums, 0, part) + moved, sums, 1, part)


@jit_inner
def _linear_gain(samples: Array, sums: Array, shifts: Array, move: int) -> Lanes:
    gain = fill(0.0)
    for part in range(len(samples)):
        shift = load(shifts, move, part)
        gain += shift * (load(samples, part) - load(sums, 0, part) - shift * 0.5)
    return gain


@jit_inner
def _score_linear(groups: Array, shifts: Array, gains: Array, scores: Array) -> None:
    """A squared distance has no terms in three moves at once."""
    none, alone = len(shifts) - 1, len(shifts)
    for one in range(none):
        for two in range(one + 1, none):
            overlap = fill(0.0)
            for part in range(shifts.shape[1]):
                overlap -= load(shifts, one, part) * load(shifts, two, part)
            store(overlap, gains, one, two)
    for group in range(len(groups)):
        a, b, c = groups[group, 0], groups[group, 1], groups[group, 2]
        singles = load(gains, a, alone) + load(gains, b, alone) + load(gains, c, alone)
        store(singles + load(gains, a, b) + load(gains, a, c) + load(gains, b, c), scores, group)


@jit_inner
def _marginalise(
    groups: Array, choices: Array, scores: Array, sharpness: float, masses: Array, beliefs: Array
) -> None:
    """Sum the neighbours into `beliefs`, where a symbol that is in none keeps its own gain.

    `masses[move, 0]` is room for the weight of all neighbours with that move.
    """
    users, order = beliefs.shape[:2]
    top, everything = fill(0.0), fill(0.0)
    for group in range(len(groups)):
        top = maximum(load(scores, group), top)
    for move in range(len(masses)):
        store(0.0, masses, move, 0)
    for group in range(len(groups)):
        weight = exp((load(scores, group) - top) * sharpness)
        everything += weight
        for place in range(3):
            move = groups[group, place]
            if move < len(masses) - 1:
                store(load(masses, move, 0) + weight, masses, move, 0)
    for user in range(users):
        for symbol in range(order):
            weight, rest = exp((load(beliefs, user, symbol) - top) * sharpness), everything
            for rank in range(1, len(choices)):
                mass = load(masses, (rank - 1) * users + user, 0)
                weight, rest = where(load(choices, rank, user) == symbol, mass, weight), rest - mass
            weight = where(load(choices, 0, user) == symbol, maximum(rest, weight), weight)
            store(weight, beliefs, user, symbol)
    normalise(beliefs)
