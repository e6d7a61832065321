"""Weighing a decision against its neighbours, by their exact likelihood.

Cancellation takes the users' errors for independent, so it is too sure of itself where two or
three of them can be wrong together. It also knows only linear channels. Both are mended here.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit
from . import lanes
from .lanes import Lanes, exp, fill, load, log, maximum, minimum, normalise, store, total, where
from .response import CURVE_TERMS, SPREAD_TERMS, Response, terms

_ROUNDS = 4
_USERS_WITH_TRIPLES = 8


class Neighbourhood(NamedTuple):
    """Room for the search. All but `groups` have lanes as their last axis.

    Attributes:
        groups: Sets of up to three users who switch to their second choice together, padded with
            a user who does not exist. The empty set comes first, then the single users.
        choices: Each user's first and second choice, (2, users).
        sums: The channel's output for the first choices, and for the candidate at hand.
        shifts: What each user's second choice adds to that.
        scores: The log-likelihood of each group's switch.
    """

    groups: Array
    choices: Array
    sums: Array
    shifts: Array
    scores: Array


def neighbourhood(users: int, antenna_parts: int) -> Neighbourhood:
    sizes = range(4 if users <= _USERS_WITH_TRIPLES else 3)
    groups = [
        (*group, *[users] * (3 - n)) for n in sizes for group in combinations(range(users), n)
    ]
    return Neighbourhood(
        np.array(groups, np.intp),
        lanes.zeros(2, users),
        lanes.zeros(2, antenna_parts),
        lanes.zeros(users + 1, antenna_parts),
        lanes.zeros(len(groups)),
    )


@jit
def weigh(
    index: Array,
    response: Response,
    parts: int,
    points: Array,
    sharpness: float,
    samples: Array,
    room: Neighbourhood,
    beliefs: Array,
) -> None:
    """Replace `beliefs` by the marginals over the neighbours of their best symbols.

    Where that changes a decision, the search moves there. A lane that has settled gives the same
    result again, so it does not matter how long the other lanes keep the search going.
    """
    groups, choices, sums, shifts, scores = room
    users, order = beliefs.shape[:2]
    decide(beliefs, choices)
    for _ in range(_ROUNDS):
        superpose(index, points, choices, sums)
        for user in range(users):
            first = load(choices, 0, user)
            second, second_score = fill(0.0), fill(-np.inf)
            for skip in range(1, order):
                symbol = where(first < order - skip, first + skip, first + (skip - order))
                _shift(index, points, user, first, symbol, shifts)
                _switch(sums, shifts, user, users, users)
                score = _log_likelihood(response, parts, samples, sums) * sharpness
                second = where(score > second_score, symbol, second)
                second_score = maximum(score, second_score)
                for other in range(order):
                    kept = load(beliefs, user, other)
                    store(where(symbol == other, score, kept), beliefs, user, other)
            _shift(index, points, user, first, second, shifts)
            store(second, choices, 1, user)
            store(second_score, scores, 1 + user)
        for group in range(len(groups)):
            if not 1 <= group <= users:
                _switch(sums, shifts, groups[group, 0], groups[group, 1], groups[group, 2])
                store(_log_likelihood(response, parts, samples, sums) * sharpness, scores, group)
        _marginalise(groups, choices, scores, beliefs)
        if not decide(beliefs, choices):
            break


@jit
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


@jit
def coordinate(points: Array, symbols: Lanes, part: int) -> Lanes:
    """One real part of the point that each lane's symbol stands for."""
    value = fill(points[0, part])
    for symbol in range(1, len(points)):
        value = where(symbols == symbol, points[symbol, part], value)
    return value


@jit
def superpose(matrix: Array, points: Array, choices: Array, sums: Array) -> None:
    """Put `matrix` times the points of the first choices in `sums[0]`."""
    parts = points.shape[1]
    for antenna in range(len(matrix)):
        store(0.0, sums, 0, antenna)
    for column in range(matrix.shape[1]):
        value = coordinate(points, load(choices, 0, column // parts), column % parts)
        for antenna in range(len(matrix)):
            store(load(sums, 0, antenna) + value * matrix[antenna, column], sums, 0, antenna)


@jit
def moments(response: Response, parts: int, sums: Array, row: int, part: int) -> tuple[Lanes, ...]:
    """The mean and the log-variance of one antenna part, for the sums in `sums[row]`."""
    own = (load(sums, row, part) - response.centre[part]) * response.scale[part]
    other = fill(0.0)
    if parts == 2:
        other = (load(sums, row, part ^ 1) - response.centre[part ^ 1]) * response.scale[part]
    basis = terms(own, other)
    mean, log_variance = fill(0.0), fill(0.0)
    for term in range(CURVE_TERMS):
        mean += basis[term] * response.curve[part, term]
    for term in range(SPREAD_TERMS):
        log_variance += basis[term] * response.spread[part, term]
    return mean, minimum(maximum(log_variance, -9.0), 9.0)


@jit
def _shift(index: Array, points: Array, user: int, old: Lanes, new: Lanes, shifts: Array) -> None:
    parts = points.shape[1]
    first, last = user * parts, user * parts + parts - 1
    along = coordinate(points, new, 0) - coordinate(points, old, 0)
    across = fill(0.0)
    if parts == 2:
        across = coordinate(points, new, 1) - coordinate(points, old, 1)
    for antenna in range(len(index)):
        store(along * index[antenna, first] + across * index[antenna, last], shifts, user, antenna)


@jit
def _switch(sums: Array, shifts: Array, one: int, two: int, three: int) -> None:
    for part in range(sums.shape[1]):
        moved = load(shifts, one, part) + load(shifts, two, part) + load(shifts, three, part)
        store(load(sums, 0, part) + moved, sums, 1, part)


@jit
def _log_likelihood(response: Response, parts: int, samples: Array, sums: Array) -> Lanes:
    """That of the candidate in `sums[1]`. An empty `response` is the linear Gaussian channel."""
    cost = fill(0.0)
    if not len(response.curve):
        for part in range(len(samples)):
            error = load(samples, part) - load(sums, 1, part)
            cost += error * error
        return cost * -0.5
    share, factor = response.impulses[0], response.impulses[1]
    rarity = 2 * np.log((1 - share) / share) + parts * np.log(factor) if share else 0.0
    for first in range(0, len(samples), parts):
        energy = fill(0.0)
        for part in range(first, first + parts):
            mean, log_variance = moments(response, parts, sums, 1, part)
            error = load(samples, part) - mean
            energy += error * error * exp(0 - log_variance)
            cost += log_variance
        if share:
            struck = energy * (1 / factor) + rarity
            low, high = minimum(energy, struck), maximum(energy, struck)
            energy = low - 2 * log(1 + exp((low - high) * 0.5))
        cost += energy
    return cost * -0.5


@jit
def _marginalise(groups: Array, choices: Array, scores: Array, beliefs: Array) -> None:
    """`beliefs` holds the scores of single switches, of which third choices are in no group."""
    users, order = beliefs.shape[:2]
    top = load(scores, 0)
    for group in range(1, len(groups)):
        top = maximum(load(scores, group), top)
    for group in range(len(groups)):
        store(exp(load(scores, group) - top), scores, group)
    for user in range(users):
        stays, switches = fill(0.0), fill(0.0)
        for group in range(len(groups)):
            if user == groups[group, 0] or user == groups[group, 1] or user == groups[group, 2]:
                switches += load(scores, group)
            else:
                stays += load(scores, group)
        for symbol in range(order):
            weight = exp(load(beliefs, user, symbol) - top)
            weight = where(load(choices, 1, user) == symbol, switches, weight)
            store(where(load(choices, 0, user) == symbol, stays, weight), beliefs, user, symbol)
    normalise(beliefs)
