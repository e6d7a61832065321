"""Where each of several users is in a preamble: its delay, and its carrier offset.

Users are looked for one at a time, in what the others' responses leave. That is space-alternating
expectation-maximisation (Fessler and Hero, 1994). Then all offsets are refined together.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, is_worth, power
from ..observation import Observation
from .acquisition import handicaps
from .antennas import spatial_whitener
from .carrier import rough_offset
from .cleaning import is_valid, mark_invalid
from .correlation import correlate

_SEARCHED = 512  # Pilots in which a user is looked for.
_ROUNDS = 2  # The second finds a user that a much stronger one has hidden.
_NEWTON_STEPS = 6
_MAX_OFFSET = 0.02  # Cycles a symbol.
_RIDGE = 1e-6


class Users(NamedTuple):
    """Pilots, and where each user's are taken to be. Time is 0 at their end."""

    rows: Array  # (n, antennas), from before the earliest delay to after the latest.
    times: Array
    points: Array  # (n, users), each at the row of its delay of 0...
    certainty: Array  # ...and the probability that it is right. Both are 0 outside the pilots.
    lags: int
    delays: Array
    offsets: Array  # In radians a symbol.

    def columns(self, user: int, first: int, count: int) -> Array:
        """Its points at `count` delays from the `first`, turning with its carrier."""
        places = np.c_[: len(self.rows)] - first - np.arange(count)
        lagged = self.points[:, user].take(places, mode="wrap")
        if not np.iscomplexobj(self.rows):
            return lagged
        return lagged * np.exp(1j * self.offsets[user] * self.times)[:, None]

    def design(self) -> Array:
        return np.hstack([self.columns(*pair, self.lags) for pair in enumerate(self.delays)])

    def weights(self) -> Array:
        """The probability that a row is valid, and that all symbols in it are right."""
        weights = is_valid(self.rows).astype(float)
        for user, delay in enumerate(self.delays):
            for lag in range(self.lags):
                weights *= np.roll(self.certainty[:, user], delay + lag)
        return weights


def users_in(
    observation: Observation, constellation: Array, lags: int
) -> tuple[Users, Array, float]:
    """With the level that is taken off the samples, and the gain that they then get."""
    priors, margin = observation.priors, observation.margin
    samples = mark_invalid(observation.samples, observation.span)
    level = np.nanmean(samples[observation.span], axis=0)
    gain = 1 / math.sqrt(np.nanmean(power(samples[observation.span] - level)))
    certainty = priors.probabilities.max(axis=-1)
    if priors.joint is None:
        certainty = certainty.round() * priors.is_certain[:, None]
    points = constellation[priors.symbols] * (certainty > 0)
    points, certainty = (np.pad(x, ((margin, margin), (0, 0))) for x in (points, certainty))
    rows = (samples[: len(points)] - level) * gain
    times, users = np.arange(len(rows)) - observation.span.stop, points.shape[1]
    on_time = np.zeros(users, int), np.zeros(users)
    return Users(rows, times, points, certainty, lags, *on_time), level, gain


def located(users: Users, margin: int, delays: range, has_offsets: bool) -> Users:
    """With each user's carrier offset, and its delay among those."""
    valid = is_valid(users.rows)[:, None]
    residual = np.where(valid, users.rows, 0)
    responses = np.zeros((len(users.delays), *residual.shape), residual.dtype)
    pilots = slice(margin, len(residual) - margin)
    peaks = np.arange(delays.start, delays.stop + users.lags - 1)
    for user in list(range(len(responses))) * _ROUNDS:
        residual = residual + responses[user]
        white = residual @ spatial_whitener(residual[pilots])
        peak, users.offsets[user] = _strongest(
            white, users.points[pilots, user], margin, peaks, has_offsets
        )
        first = max(peak - users.lags + 1, delays.start)
        columns = users.columns(user, first, peak + users.lags - first) * valid
        inside = slice(margin + peak, len(residual) - margin + peak)
        solver = _solver(columns[inside])
        energies = np.convolve(power(solver @ white[inside]).sum(axis=1), np.ones(users.lags))
        energies = energies[users.lags - 1 :][: min(peak + 1, delays.stop) - first]
        users.delays[user] = first + energies.argmax()
        responses[user] = columns @ (solver @ residual[inside])
        residual = residual - responses[user]
    return _with_offsets_refined(users)


def _strongest(
    rows: Array, sent: Array, margin: int, delays: Array, has_offsets: bool
) -> tuple[int, float]:
    """The delay of a user's strongest tap, and its carrier offset."""
    starts, head = range(margin + delays[0], margin + delays[-1] + 1), sent[:_SEARCHED, None]
    shares = correlate(rows, head, starts, 1, _MAX_OFFSET * has_offsets or TINY).max(axis=1)
    peak = int(delays[np.argmax(shares / handicaps(delays, len(sent)))])
    if not (has_offsets and np.iscomplexobj(rows)):
        return peak, 0.0
    return peak, 2 * np.pi * rough_offset(rows[margin + peak :][: len(sent)], sent[:, None])


def _with_offsets_refined(users: Users) -> Users:
    """By Gauss-Newton steps. One that the pilots do not clearly show becomes 0."""
    root = np.sqrt(users.weights())[:, None]
    rows, count = np.where(root > 0, users.rows, 0) * root, len(users.delays)
    for _ in range(_NEWTON_STEPS * (users.offsets.any() and root.any())):
        solver = _solver(design := np.c_[users.design(), np.ones(len(root))] * root)
        taps = solver @ rows
        residual = rows - design @ taps
        whitener = spatial_whitener(residual[root[:, 0] > 0])
        whitener /= math.sqrt(
            power(residual @ whitener).sum() / rows.shape[1] / power(root).sum() + TINY
        )
        columns = (
            design[:, :-1].T.reshape(count, users.lags, -1).swapaxes(1, 2) * users.times[:, None]
        )
        slopes = 1j * columns @ (taps[:-1] @ whitener).reshape(count, users.lags, -1)
        slopes = (slopes - design @ (solver @ slopes)).reshape(count, -1)
        gradient = 2 * (slopes.conj() @ (residual @ whitener).ravel()).real
        information = 2 * (slopes.conj() @ slopes.T).real + np.eye(count)
        steps, most = np.linalg.solve(information, gradient), np.pi / len(root)
        users = users._replace(offsets=users.offsets + steps.clip(-most, most))
        if steps @ gradient < 1:
            gains = users.offsets**2 / np.linalg.inv(information).diagonal() / 2
            return users._replace(offsets=users.offsets * [is_worth(gain, 0) for gain in gains])
    return users


def _solver(design: Array) -> Array:
    """The matrix that takes samples to least-squares taps."""
    gram = design.conj().T @ design
    return np.linalg.inv(gram + _RIDGE * np.eye(len(gram))) @ design.conj().T
