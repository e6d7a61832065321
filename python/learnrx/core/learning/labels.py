"""Noticing that a transmitter numbers the points in another order.

The pilots show where each symbol arrives. If those places are the constellation's points in
another order, that order is found as a linear assignment (Kuhn, 1955).
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import NOISE_FLOOR, TINY, Array, chance_limit, least_squares, power
from ..constellation import Constellation
from ..front_end.acquisition import Acquired, Acquisition
from ..front_end.cleaning import is_valid
from ..observation import Pool

_MOST_PILOTS = 2048
_PILOTS_A_POINT = 2  # With fewer, some other order would always fit.
_ROUNDS = 4  # Of fitting the taps and the places in turn.
_ROTATIONS = 96


def acquire_labelled(
    acquisition: Acquisition, pool: Pool, constellation: Constellation
) -> tuple[Acquired, Constellation]:
    """The pool as acquired, and the constellation in the transmitter's order."""
    acquired, sent = acquisition.acquire(pool), constellation
    for _ in range(2):  # The wrong order disturbs the first estimate of the carrier.
        if (other := _reordered(acquired, sent, acquisition.echoes)) is None:
            break
        acquired, sent = acquisition._replace(points=other.points).acquire(pool), other
    return acquired, sent


def warning_for(own: Constellation, sent: Constellation) -> str:
    """What to say if the transmitter's constellation is `own` in another order."""
    if sent is own:
        return ""
    order = own.nearest(sent.points).tolist()
    listed = str(order) if len(order) <= 16 else f"{str(order[:16])[:-1]}, ...]"
    return (
        "the transmitter numbers the points in another order, which is followed: its symbols 0, 1, "
        f"... are the constellation's points {listed}, but for a rotation"
    )


def _reordered(
    acquired: Acquired, constellation: Constellation, echoes: bool
) -> Constellation | None:
    """The constellation in the order that the pilots show, if that is clearly another."""
    points, (samples, observation, _, peak) = constellation.points, acquired
    early, late = (1, 3) if echoes else (0, 0)
    if len(points) < 3 or observation.priors.joint is not None:
        return None
    positions, symbols, _ = observation.priors.branch_weights(early + 1 + late)
    rows = samples[0, observation.span.start + peak + (positions - early) * observation.step]
    rows, symbols = (x[is_valid(rows)][-_MOST_PILOTS:] for x in (rows, symbols))
    users = observation.priors.symbols.shape[1]
    counts = np.bincount(symbols[:, early * users :][:, :users].ravel(), minlength=len(points))
    if counts.min() < _PILOTS_A_POINT or len(rows) < 4 * symbols.shape[1]:
        return None

    def fit(places: Array, mirrored: bool = False) -> tuple[Array, Array, float]:
        sent = places[symbols]
        design = np.column_stack([sent, *[sent.conj()] * mirrored, np.ones(len(sent))])
        taps = least_squares(design, rows, np.ones(len(rows)))
        residual = rows - design @ taps
        return taps[: symbols.shape[1]], residual, power(residual).mean() + NOISE_FLOOR

    # Where each symbol arrives, along the signature of its user's strongest tap.
    own, places = symbols[:, early * users :][:, :users], points.astype(rows.dtype)
    for _ in range(_ROUNDS):
        taps, residual, noise = fit(places)
        main = taps[early * users :][:users]
        pulls, strengths = residual @ main.conj().T, power(main).sum(axis=1) + TINY
        weights = np.bincount(own.ravel(), np.tile(strengths, len(own)))
        moves = np.array([pulls[own == symbol].sum() for symbol in range(len(points))]) / weights
        if power(moves) @ weights < noise * chance_limit(len(points)):
            break
        places = places + moves
    if np.array_equal(places, points):
        return None
    found = _nearest_order(places, points)
    noises = [fit(one, mirrored=np.iscomplexobj(points))[2] for one in (points, found)]
    is_clear = rows.size * np.log(noises[0] / noises[1]) > 2 * chance_limit(len(points))
    return Constellation(found) if is_clear and noises[1] < noises[0] / 1.25 else None


def _nearest_order(places: Array, points: Array) -> Array:
    """The points in the order of `places`, which are on some scale and turned by some angle."""
    places, centred = ((x - x.mean()) / (x.std() + TINY) for x in (places, points))
    rotors = (
        np.exp(2j * np.pi * np.arange(_ROTATIONS) / _ROTATIONS)
        if np.iscomplexobj(places)
        else [1, -1]
    )
    costs = [power(places[:, None] * rotor - centred) for rotor in rotors]
    totals = np.array([cost[linear_sum_assignment(cost)].sum() for cost in costs])
    best = np.flatnonzero(totals <= totals.min() * (1 + NOISE_FLOOR))
    orders = [linear_sum_assignment(costs[index])[1] for index in best]
    return points[max(orders, key=lambda order: np.sum(order == np.arange(len(points))))]
