"""From pilots to the taps, the delay and the carrier offset of each user."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, power, real_matrix
from ..constellation import Constellation
from ..errors import TrainingError
from ..estimation.selection import MAX_EXAMPLES, chance_limit
from ..front_end import Alignment, Filter
from ..front_end.acquisition import DELAYS
from ..front_end.users import located, users_in
from ..likelihoods.linear import fit_linear, whitener_for
from ..models.multipath import MultipathModel, scaled
from ..observation import Observation
from .following import Followed
from .identifiability import NO_TRACE, heard_from, unheard
from .multiuser_fit import without_bursts
from .validation import AVERAGED, SCORE, Comparison, Limits, Verdict, averaged_pilots, validate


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
        observation, found = observation.latest(2 * MAX_EXAMPLES), None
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
        stand_in, _, gain = users_in(observation, self.constellation.points, self.lags)
        points = np.pad(own.reshape(len(own), -1), ((observation.margin,) * 2, (0, 0)))
        users = located(
            stand_in._replace(points=points), observation.margin, self.delays, self.tracking
        )
        taps = users.fit().coefficients[:-1]
        change = users._replace(points=stand_in.points - points).design() @ taps / gain
        return change.astype(observation.samples.dtype)

    def _fitted(self, observation: Observation) -> MultipathModel:
        users, level, gain = users_in(observation, self.constellation.points, self.lags)
        users = located(users, observation.margin, self.delays, self.tracking)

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
            return Followed(model, Verdict.FAILS)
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
            return Followed(model, Verdict.FAILS)
        fresh = np.stack([np.roll(fresh[:, k], -shifts[best[k]], 1) for k in everyone], axis=1)
        change = fresh - (old := scaled(old, gains))
        # In units of the noise in one part. Chance moves both this preamble and those before.
        misfit = power(change).sum() * self.constellation.points.var() / new.parts
        # The noise is fitted anew to each preamble, so only a change of the taps can be a misfit.
        parameters, half = new.matrix.size // new.parts, new.live_parts / 2
        counts = float(new.pilots), float(model.pilots), 0.0
        drop = half * math.log1p(max(misfit - parameters / new.pilots, 0) / new.live_parts)
        comparison = Comparison(*counts, drop, half**0.5, float(misfit * new.pilots), 1, True)
        verdict = Verdict(validate(comparison, np.empty(0, SCORE), Limits.of(parameters, 0, 1)))
        pilots = round(averaged_pilots(float(model.pilots), float(new.pilots)))
        if verdict == Verdict.HOLDS and refine:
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
        return Followed(aligned, verdict, left)


def _with_steady_carriers(new: MultipathModel, old: MultipathModel, refine: bool) -> MultipathModel:
    """With the old offsets where they suit the new pilots, as an estimate would add its noise."""
    change = new.carrier_offsets - old.carrier_offsets
    is_steady = change**2 * new.user_powers * new.pilots**3 / 12 < chance_limit(1)  # Cramér-Rao.
    back = (
        is_steady
        * change
        * (1 - refine * max(new.pilots / (old.pilots + new.pilots), 1 / AVERAGED))
    )
    taps = scaled(new.taps, np.exp(-0.5j * back * new.pilots))  # Their middle keeps its phase.
    return replace(
        new, matrix=taps.reshape(new.matrix.shape), carrier_offsets=new.carrier_offsets - back
    )


def _padding(lags: int) -> list[tuple[int, int]]:
    return [(0, 0), (0, 0), (lags, lags), (0, 0)]


def _check_heard(model: MultipathModel, is_trusted: bool) -> str:
    """As `check_received`."""
    freedom, parameters = model.pilots - model.users * model.lags, model.live_parts * model.lags
    # Each user's delay and carrier offset are the best of many.
    least = heard_from(parameters, model.live_parts * (freedom - 1), tests=10 * DELAYS)
    missing = np.flatnonzero(model.user_powers * freedom < least)
    if len(missing) == model.users and not is_trusted:
        raise TrainingError(NO_TRACE)
    return unheard(missing)
