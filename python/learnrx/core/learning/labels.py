"""Noticing that a transmitter numbers the points in another order.

The pilots show where each symbol arrives. If those places are the constellation's points in
another order, that order is found as a linear assignment (Kuhn, 1955).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, from_parts, power, real_matrix
from ..constellation import Constellation
from ..estimation.regression import Regression
from ..estimation.selection import MAX_EXAMPLES, SAMPLES_PER_PARAMETER, is_worth
from ..front_end.acquisition import Acquired, Acquisition
from ..front_end.cleaning import is_valid
from ..observation import Pool

_PILOTS_PER_POINT = 2  # With fewer, some other order would always fit.
_ROUNDS = 6  # Of fitting the taps and the places in turn. They settle in about four.
_ROTATIONS = 96  # That are tried: a multiple of every usual symmetry, in steps below 4°.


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
    if len(points) < 3 or observation.is_decided:
        return None
    positions, symbols = observation.priors.known_branches(early + 1 + late)
    rows = samples[0, observation.span.start + peak + (positions - early) * observation.step]
    rows, symbols = (x[is_valid(rows)][-MAX_EXAMPLES // 4 :] for x in (rows, symbols))
    counts = np.bincount(symbols.ravel(), minlength=len(points)) / (early + 1 + late)
    if counts.min() < _PILOTS_PER_POINT or len(rows) < SAMPLES_PER_PARAMETER * (
        symbols.shape[1] + rows.shape[1]
    ):
        return None

    places = points
    for round_ in range(_ROUNDS):
        is_wide = round_ >= 2  # If I and Q could differ at once, the taps might give up on an axis.
        moves, evidence = _Fit.of(places, symbols, rows, is_wide).moves(symbols, len(points))
        if is_worth(evidence / 2, as_parts(points).size):
            places = places + from_parts(moves, points)[:, 0]
        elif places is points:
            return None
    found = _nearest_order(places, points)
    given, other = (_Fit.of(one, symbols, rows, is_wide=True) for one in (points, found))
    gain = (given.log_noise - other.log_noise) / 2 * len(rows)
    return Constellation(found) if is_worth(gain, 2 * len(points), len(rows)) else None


class _Fit(NamedTuple):
    """Real taps from the parts of the points to those of the samples, which are whitened."""

    taps: Array  # (symbols behind a sample, parts of a point, parts of the sample).
    residual: Array
    log_noise: float  # The log-determinant of the noise's covariance.

    @classmethod
    def of(cls, points: Array, symbols: Array, rows: Array, is_wide: bool) -> "_Fit":
        sent, rows = points[symbols] - points[symbols].mean(axis=0), rows - rows.mean(axis=0)
        design = as_parts(sent)
        if is_wide:
            taps = Regression(design, as_parts(rows)).coefficients
        else:
            taps = real_matrix(Regression(sent, rows).coefficients.T, np.iscomplexobj(sent)).T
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
