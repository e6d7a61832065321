"""Where each of several users is in a preamble: its delay, and its carrier offset.

Users are looked for one at a time, in what the others' responses leave. That is space-alternating
expectation-maximisation (Fessler and Hero, 1994). Then all offsets are refined together.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, power
from ..estimation.regression import Regression, lagged
from ..estimation.selection import is_worth
from ..observation import Observation
from .acquisition import CORRELATED, handicaps
from .antennas import spatial_whitener
from .carrier import refine_frequencies, rough_offset
from .cleaning import is_valid, mark_invalid
from .correlation import correlate

_ROUNDS = 2  # Passes over the users. The second finds a user that a much stronger one has hidden.
# The largest carrier offset searched, in cycles per symbol. It bounds the search's time.
_MAX_OFFSET = 0.02


class Users(NamedTuple):
    """Pilots, and where each user's are taken to be. Time is 0 at their end."""

    rows: Array  # (n, antennas), from before the earliest delay to after the latest.
    times: Array
    points: Array  # (n, users), each in the row of a delay of 0. Unknown ones are 0.
    is_known: Array  # (n,): the rows of `points` that hold pilots.
    lags: int
    delays: Array
    offsets: Array  # In radians per symbol.

    def columns(self, user: int, first: int, count: int) -> Array:
        """A user's points at `count` delays from `first` on, rotated by its carrier offset."""
        points = lagged(self.points[:, user], range(first, first + count))
        if not np.iscomplexobj(self.rows):
            return points
        return points * np.exp(1j * self.offsets[user] * self.times)[:, None]

    def design(self) -> Array:
        return np.hstack([self.columns(*pair, self.lags) for pair in enumerate(self.delays)])

    def weights(self) -> Array:
        """1 for each row that is valid and depends on pilots alone, else 0."""
        lags = np.unique(self.delays[:, None] + np.arange(self.lags))
        return (is_valid(self.rows) & lagged(self.is_known, lags).all(axis=1)).astype(float)

    def fit(self) -> Regression:
        """The taps of all users, and last a DC level."""
        return Regression(np.c_[self.design(), np.ones(len(self.rows))], self.rows, self.weights())


def users_in(
    observation: Observation, constellation: Array, lags: int
) -> tuple[Users, Array, float]:
    """The pilots as `Users`, the DC level taken off the samples, and the gain applied then."""
    priors, margin = observation.priors, observation.margin
    samples = mark_invalid(observation.samples, observation.span)
    level = np.nanmean(samples[observation.span], axis=0)
    gain = 1 / math.sqrt(np.nanmean(power(samples[observation.span] - level)))
    points = np.pad(constellation[priors.symbols] * priors.is_certain[:, None], ((margin,), (0,)))
    rows = (samples[: len(points)] - level) * gain
    times, users = np.arange(len(rows)) - observation.span.stop, points.shape[1]
    on_time = np.zeros(users, int), np.zeros(users)
    return (
        Users(rows, times, points, np.pad(priors.is_certain, margin), lags, *on_time),
        level,
        gain,
    )


def located(users: Users, margin: int, delays: range, has_offsets: bool) -> Users:
    """Estimate each user's carrier offset, and its delay among `delays`."""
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
        fit = Regression(columns[inside], residual[inside])
        energies = np.convolve(power(fit.fit(white[inside])).sum(axis=1), np.ones(users.lags))
        energies = energies[users.lags - 1 :][: min(peak + 1, delays.stop) - first]
        users.delays[user] = first + energies.argmax()
        responses[user] = columns @ fit.coefficients
        residual = residual - responses[user]
    return _with_offsets_refined(users)


def _strongest(
    rows: Array, sent: Array, margin: int, delays: Array, has_offsets: bool
) -> tuple[int, float]:
    """The delay of a user's strongest tap, and its carrier offset."""
    starts, head = range(margin + delays[0], margin + delays[-1] + 1), sent[: CORRELATED // 2, None]
    shares = correlate(rows, head, starts, 1, _MAX_OFFSET * has_offsets or TINY).max(axis=1)
    peak = int(delays[np.argmax(shares / handicaps(delays, len(sent)))])
    if not (has_offsets and np.iscomplexobj(rows)):
        return peak, 0.0
    return peak, 2 * np.pi * rough_offset(rows[margin + peak :][: len(sent)], sent[:, None])


def _with_offsets_refined(users: Users) -> Users:
    """An offset that is not significant becomes 0."""
    if not (users.offsets.any() and (weights := users.weights()).any()):
        return users
    white = users._replace(rows=users.rows @ spatial_whitener(users.fit().residual[weights > 0]))

    def fit_at(cycles: Array) -> Regression:
        return white._replace(offsets=2 * np.pi * cycles).fit()

    def responses(fit: Regression) -> Array:
        columns = fit.design[:, :-1].reshape(len(weights), -1, users.lags).swapaxes(0, 1)
        return columns @ fit.coefficients[:-1].reshape(len(columns), users.lags, -1)

    cycles, fit = refine_frequencies(users.offsets / (2 * np.pi), fit_at, responses)
    gains = [fit.gain_over(fit_at(cycles * (1 - own))) for own in np.eye(len(cycles))]
    return users._replace(offsets=2 * np.pi * cycles * [is_worth(gain, 1) for gain in gains])
