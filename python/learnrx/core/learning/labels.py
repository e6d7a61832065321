"""Noticing that a transmitter numbers the points in another order.

The pilots show where each symbol arrives. If those places are the constellation's points in
another order, that order is found as a linear assignment (Kuhn, 1955).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import (
    NOISE_FLOOR,
    TINY,
    Array,
    as_parts,
    chance_limit,
    from_parts,
    least_squares,
    power,
    real_matrix,
)
from ..constellation import Constellation
from ..front_end.acquisition import Acquired, Acquisition
from ..front_end.cleaning import is_valid
from ..observation import Pool

_MOST_PILOTS = 2048
_PILOTS_A_POINT = 2  # With fewer, some other order would always fit.
_PILOTS_A_TAP = 6
_WORTH = 0.1  # Nats a symbol that another order must win.
# Of fitting the taps and the places in turn: whether I and Q may differ. At first that would let
# the taps give up on an axis.
_ROUNDS = False, False, True, True, True, True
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
    counts = np.bincount(symbols.ravel(), minlength=len(points)) / (early + 1 + late)
    if counts.min() < _PILOTS_A_POINT or len(rows) < _PILOTS_A_TAP * (
        symbols.shape[1] + rows.shape[1]
    ):
        return None

    places = points
    for is_wide in _ROUNDS:
        moves, evidence = _Fit.of(places, symbols, rows, is_wide).moves(symbols, len(points))
        if evidence > chance_limit(as_parts(points).size):
            places = places + from_parts(moves, points)[:, 0]
        elif places is points:
            return None
    found = _nearest_order(places, points)
    given, other = (_Fit.of(one, symbols, rows, is_wide=True) for one in (points, found))
    gain = (given.log_noise - other.log_noise) / 2
    return (
        Constellation(found) if gain > max(_WORTH, chance_limit(len(points)) / len(rows)) else None
    )


class _Fit(NamedTuple):
    """Real taps from the parts of the points to those of the samples, which are whitened."""

    taps: Array  # (symbols behind a sample, parts of a point, parts of the sample).
    residual: Array
    log_noise: float  # The log-determinant of the noise's covariance.

    @classmethod
    def of(cls, points: Array, symbols: Array, rows: Array, is_wide: bool) -> "_Fit":
        sent, rows = points[symbols] - points[symbols].mean(axis=0), rows - rows.mean(axis=0)
        design, ones = as_parts(sent), np.ones(len(rows))
        if is_wide:
            taps = least_squares(design, as_parts(rows), ones)
        else:
            taps = real_matrix(least_squares(sent, rows, ones).T, np.iscomplexobj(sent)).T
        residual: Array = as_parts(rows) - design @ taps
        variances, axes = np.linalg.eigh(residual.T @ residual / (len(rows) - design.shape[1]))
        whitener = axes / np.sqrt(variances + NOISE_FLOOR)
        taps = (taps @ whitener).reshape(symbols.shape[1], -1, len(whitener))
        return cls(taps, residual @ whitener, float(np.log(variances + NOISE_FLOOR).sum()))

    def moves(self, symbols: Array, order: int) -> tuple[Array, float]:
        """Where each point should go, and the χ² statistic of that."""
        pulls = np.einsum("np,sdp->dns", self.residual, self.taps).reshape(self.taps.shape[1], -1)
        sums = np.column_stack([np.bincount(symbols.ravel(), pull, order) for pull in pulls])
        information = np.einsum("sdp,sep->de", self.taps, self.taps) / symbols.shape[1]
        moves = sums @ np.linalg.pinv(information) / np.bincount(symbols.ravel())[:, None]
        return moves, float(np.vdot(moves, sums))


def _nearest_order(places: Array, points: Array) -> Array:
    """The points in the order of `places`, which are some affine image of them."""
    places, centred = (_round(x, np.iscomplexobj(points)) for x in (places, points))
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


def _round(points: Array, is_planar: bool) -> Array:
    """With zero mean and unit variance and, if planar, as much of it in every direction."""
    points = (points - points.mean()) / (points.std() + TINY)
    if is_planar:
        improper = np.mean(points**2)
        points = points - points.conj() * improper / (1 + np.sqrt(max(1 - abs(improper) ** 2, 0)))
    return points / (points.std() + TINY)
