"""From pilots to the taps, the delay and the carrier offset of each user.

Users are looked for one at a time, in what the others' responses leave. That is space-alternating
expectation-maximisation (Fessler and Hero, 1994). Then all taps and offsets are fitted together.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from ..arrays import (
    NOISE_FLOOR,
    TINY,
    Array,
    chance_limit,
    is_worth,
    least_squares,
    power,
    real_matrix,
)
from ..constellation import Constellation
from ..errors import TrainingError
from ..front_end import Alignment, Filter
from ..front_end.acquisition import handicaps
from ..front_end.antennas import spatial_whitener
from ..front_end.carrier import rough_offset
from ..front_end.cleaning import is_valid, mark_invalid
from ..front_end.correlation import correlate
from ..likelihoods.linear import fit_linear, whitener_for
from ..models.multipath import MultipathModel, scaled
from ..observation import Observation
from .following import HARMLESS_CHANGE, MEMORY, Followed
from .identifiability import NO_TRACE, unheard
from .multiuser_fit import without_bursts

_SEARCHED = 512  # Pilots in which a user is looked for.
_MOST_PILOTS = 16_384
_ROUNDS = 2  # The second finds a user that a much stronger one has hidden.
_NEWTON_STEPS = 6
_MAX_OFFSET = 0.02  # Cycles a symbol.
_CHANCE = 1e-7  # How rarely noise passes for a user at one delay and offset.
_RIDGE = 1e-6


class _Users(NamedTuple):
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


class MultipathFit(NamedTuple):
    """What the fit may find."""

    constellation: Constellation
    lags: int  # Taps for each user.
    delays: range  # Those that a user's first tap may have.
    tracking: bool  # Whether a carrier may have an offset.

    def learn(self, observation: Observation) -> MultipathModel:
        """The linear model. Raises `TrainingError` if no user is heard.

        Few pilots match at a wrong delay too easily. So users that seem absent may be on time.
        """
        observation, found = observation.latest(_MOST_PILOTS), None
        if not observation.is_on_time:
            with suppress(TrainingError):
                found = self._fitted(observation)
        if found is not None and not found.warning:
            return found
        on_time = self._replace(delays=range(min(self.delays.stop, self.lags)))
        if found is None:
            return on_time._fitted(observation)
        with suppress(TrainingError):
            return max(found, on_time._fitted(observation), key=lambda one: one.log_gain)
        return found

    def exchange(self, observation: Observation, own: Array) -> Array:
        """As `stand_in.exchange`, with each user's delay and carrier."""
        stand_in, _, gain = self._users(observation)
        points = np.pad(own.reshape(len(own), -1), ((observation.margin,) * 2, (0, 0)))
        users = self._located(stand_in._replace(points=points), observation.margin)
        users = _with_offsets_refined(users)
        design = np.c_[users.design(), np.ones(len(points))]
        taps = least_squares(design, np.nan_to_num(users.rows), users.weights())[:-1]
        change = users._replace(points=stand_in.points - points).design() @ taps / gain
        return change.astype(observation.samples.dtype)

    def _fitted(self, observation: Observation) -> MultipathModel:
        users, level, gain = self._users(observation)
        users = _with_offsets_refined(self._located(users, observation.margin))

        design, weights = users.design(), users.weights()
        rows = np.flatnonzero(weights > NOISE_FLOOR)
        if weights.sum() < design.shape[1] + 3:
            raise TrainingError(NO_TRACE)
        rows = rows[without_bursts(design[rows], users.rows[rows], weights[rows])]
        channel = fit_linear(design[rows], users.rows[rows] + level * gain, weights[rows])
        whitener, first = whitener_for(channel.covariance), int(users.delays.min())
        count = round(weights[rows].sum())
        model = MultipathModel(
            "parametric",
            self.constellation,
            Filter(whitener[:, None], first=first),
            Alignment.of(channel.offset / gain, gain),
            count,
            snr_db=0.0,
            matrix=real_matrix(whitener) @ channel.matrix,
            misfit=1 + design.shape[1] / count,  # The taps' errors add to the noise.
            delays=users.delays - first,
            carrier_offsets=users.offsets,
        ).later(first)
        snr_db = 10 * math.log10(model.reference.signal / model.live_parts)
        return replace(model, snr_db=snr_db, warning=_check_heard(model, observation.is_trusted))

    def follow(self, model: MultipathModel, observation: Observation, refine: bool) -> Followed:
        """Each user may have another delay, gain and carrier. The shape of its taps must hold."""
        try:
            new = self.learn(observation)
        except TrainingError:
            return Followed(model, False)
        new = _with_steady_carriers(new, model, refine)
        whitening = new.front_end() @ np.linalg.pinv(model.front_end())
        old = np.pad(np.tensordot(whitening, model.taps, 1), _padding(self.lags - 1))
        fresh = np.pad(new.taps, _padding(self.lags - 1))
        shifts = np.arange(1 - self.lags, self.lags)
        turned = [scaled(old, np.full(model.users, axis)) for axis in (1, 1j)]
        matches = np.einsum("iakle,sakle->ski", turned, [np.roll(fresh, -s, 2) for s in shifts])
        best, everyone = power(matches).sum(axis=2).argmax(axis=0), np.arange(model.users)
        gains = matches[best, everyone] @ [1, 1j] / (power(old).sum(axis=(0, 2, 3)) + TINY)
        delays = new.filter.first + new.delays + shifts[best]
        if not self.delays.start <= delays.min() <= delays.max() < self.delays.stop:
            return Followed(model, False)
        fresh = np.stack([np.roll(fresh[:, k], -shifts[best[k]], 1) for k in everyone], axis=1)
        change = fresh - (old := scaled(old, gains))
        # In units of the noise in one part. Chance moves both this preamble and those before.
        misfit = power(change).sum() * self.constellation.points.var() / new.parts
        by_chance = chance_limit(new.matrix.size / new.parts) * (1 / new.pilots + 1 / model.pilots)
        holds = misfit < by_chance + HARMLESS_CHANGE * new.live_parts
        pilots = min(model.pilots, (MEMORY - 1) * new.pilots) + new.pilots
        if holds and refine:
            old, model = old + change * new.pilots / pilots, replace(model, pilots=pilots)
        aligned = replace(
            model,
            filter=replace(new.filter, first=int(delays.min())),
            alignment=new.alignment,
            matrix=old[:, :, self.lags - 1 :][:, :, : self.lags].reshape(new.matrix.shape),
            misfit=1 + new.users * self.lags / model.pilots,
            snr_db=new.snr_db,
            warning=new.warning,
            delays=delays - delays.min(),
            carrier_offsets=new.carrier_offsets,
        ).later(delays.min() - new.filter.first)
        left = 10 * math.log10(aligned.reference.signal / (new.live_parts + misfit))
        return Followed(aligned, bool(holds), math.nan if holds else left)

    def _users(self, observation: Observation) -> tuple[_Users, Array, float]:
        """With the level that is taken off the samples, and the gain that they then get."""
        priors, margin = observation.priors, observation.margin
        samples = mark_invalid(observation.samples, observation.span)
        level = np.nanmean(samples[observation.span], axis=0)
        gain = 1 / math.sqrt(np.nanmean(power(samples[observation.span] - level)))
        certainty = priors.probabilities.max(axis=-1)
        if priors.joint is None:
            certainty = certainty.round() * priors.is_certain[:, None]
        points = self.constellation.points[priors.symbols] * (certainty > 0)
        points, certainty = (np.pad(x, ((margin, margin), (0, 0))) for x in (points, certainty))
        rows = (samples[: len(points)] - level) * gain
        times, users = np.arange(len(rows)) - observation.span.stop, points.shape[1]
        on_time = np.zeros(users, int), np.zeros(users)
        return _Users(rows, times, points, certainty, self.lags, *on_time), level, gain

    def _located(self, users: _Users, margin: int) -> _Users:
        """With each user's delay, and roughly its carrier offset."""
        valid = is_valid(users.rows)[:, None]
        residual = np.where(valid, users.rows, 0)
        responses = np.zeros((len(users.delays), *residual.shape), residual.dtype)
        pilots = slice(margin, len(residual) - margin)
        for user in list(range(len(responses))) * _ROUNDS:
            residual = residual + responses[user]
            white = residual @ spatial_whitener(residual[pilots])
            peak, users.offsets[user] = self._strongest(white, users.points[pilots, user], margin)
            first = max(peak - self.lags + 1, self.delays.start)
            columns = users.columns(user, first, peak + self.lags - first) * valid
            inside = slice(margin + peak, len(residual) - margin + peak)
            solver = _solver(columns[inside])
            energies = np.convolve(power(solver @ white[inside]).sum(axis=1), np.ones(self.lags))
            energies = energies[self.lags - 1 :][: min(peak + 1, self.delays.stop) - first]
            users.delays[user] = first + energies.argmax()
            responses[user] = columns @ (solver @ residual[inside])
            residual = residual - responses[user]
        return users

    def _strongest(self, rows: Array, sent: Array, margin: int) -> tuple[int, float]:
        """The delay of a user's strongest tap, and its carrier offset."""
        delays = np.arange(self.delays.start, self.delays.stop + self.lags - 1)
        starts, head = range(margin + delays[0], margin + delays[-1] + 1), sent[:_SEARCHED, None]
        shares = correlate(rows, head, starts, 1, _MAX_OFFSET * self.tracking or TINY).max(axis=1)
        peak = int(delays[np.argmax(shares / handicaps(delays, len(sent)))])
        if not (self.tracking and np.iscomplexobj(rows)):
            return peak, 0.0
        return peak, 2 * np.pi * rough_offset(rows[margin + peak :][: len(sent)], sent[:, None])


def _with_steady_carriers(new: MultipathModel, old: MultipathModel, refine: bool) -> MultipathModel:
    """With the old offsets where they suit the new pilots, as an estimate would add its noise."""
    energies = power(new.taps).sum(axis=(0, 2, 3)) * new.constellation.points.var() / new.parts
    change = new.carrier_offsets - old.carrier_offsets
    is_steady = change**2 * energies * new.pilots**3 / 12 < chance_limit(1)  # Cramér-Rao.
    back = (
        is_steady * change * (1 - refine * max(new.pilots / (old.pilots + new.pilots), 1 / MEMORY))
    )
    taps = scaled(new.taps, np.exp(-0.5j * back * new.pilots))  # Their middle keeps its phase.
    return replace(
        new, matrix=taps.reshape(new.matrix.shape), carrier_offsets=new.carrier_offsets - back
    )


def _with_offsets_refined(users: _Users) -> _Users:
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


def _padding(lags: int) -> list[tuple[int, int]]:
    return [(0, 0), (0, 0), (lags, lags), (0, 0)]


def _check_heard(model: MultipathModel, is_trusted: bool) -> str:
    """As `check_received`."""
    freedom, parameters = model.pilots - model.users * model.lags, model.live_parts * model.lags
    evidence = (
        power(model.taps).sum(axis=(0, 2, 3)) * model.constellation.points.var() / model.parts
    )
    least = parameters * fdtri(parameters, model.live_parts * max(freedom - 1, 1), 1 - _CHANCE)
    missing = np.flatnonzero(evidence * freedom < least)
    if len(missing) == model.users and not is_trusted:
        raise TrainingError(NO_TRACE)
    return unheard(missing)
