"""Level, delay and carrier of a received preamble: first with no model, and later against one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, power
from ..estimation.regression import lagged, lags_around_peak
from ..estimation.selection import SAMPLES_PER_PARAMETER, chance_limit
from ..observation import Observation, Pool
from .antennas import spatial_whitener
from .cleaning import is_valid, mark_invalid
from .correlation import correlate, principal_components
from .filter import Filter
from .pilots import PilotFit, fit_pilots, lines_in
from .state import Alignment, Tones

TRUSTED = 0.95  # An equalised sample with less trust (0 to 1) is not learned from. Chosen by trial.

MAX_DELAY = 48  # Symbols by which the main tap may be early or late: the delay of long filters.
# The number of delays searched. Each is a chance for noise to pass for pilots.
DELAYS = 2 * MAX_DELAY + 1
CORRELATED = 1024  # Pilots from which the delay is found: 30 dB of gain, shared among antennas.
# The most lags, in symbols, in the fit for the carrier. Later echoes count as noise.
# Chosen by trial.
MAX_LAGS = 8
# Short and periodic preambles have false correlation peaks, so a far peak must be stronger to win.
# Its correlation is divided by 1 + `_HANDICAP` / pilots · log(1 + |delay| / 2). Chosen by trial.
_HANDICAP = 16

# The samples are free of tones, and the alignment has no phase yet.
Realigned = tuple[Observation, Filter, Alignment]


class Acquired(NamedTuple):
    """Preambles of one channel, lined up."""

    samples: Array  # (preambles, samples, antennas), of unit variance; NaN where invalid.
    observation: Observation  # The first, whose priors and layout all share.
    alignment: Alignment  # The first preamble's. Its time counts from the end of the priors.
    peak: int  # The delay of the strongest tap, in samples.

    @property
    def is_live(self) -> Array:
        """Whether each antenna has a signal. `mark_invalid` sets a dead one to 0."""
        return np.nan_to_num(self.samples[0]).any(axis=0)

    @property
    def rows(self) -> Array:
        """The samples with a row for each symbol."""
        preambles, _, antennas = self.samples.shape
        return self.samples.reshape(preambles, -1, self.observation.step * antennas)


class Acquisition(NamedTuple):
    """What a front end may find out by itself."""

    points: Array  # The constellation's.
    max_delay: int  # Symbols by which the main tap may be early or late.
    max_shift: int  # Symbols by which it may move from one frame to the next.
    reach: int  # Symbols after its own that an output may use.
    echoes: bool  # Whether the channel has memory.
    tracked: bool = True  # Whether it may move: a carrier offset, a changing gain, tones.

    def acquire(self, observations: Pool) -> Acquired:
        """Bring observations with the same priors to the level, phase and timing of the first."""
        first = observations[0]
        rows: list[Array] = []
        for observation in observations:
            samples = mark_invalid(observation.samples, first.span)
            delay = self.strongest_tap(samples, first, self._sent(first))
            samples, found = self._steadied(samples, first, delay)
            if not rows:
                alignment, peak = found, delay
                rows.append(_aligned(samples, found, first))
                continue
            row = self._lined_up(_aligned(samples, found, first), rows[0], first, peak)
            # If the first alignment does as well, keep it: counts then stay on one lattice.
            alike = _aligned(samples, alignment, first)
            change, noise = (np.nanmean(power(row - x)[first.span]) for x in (alike, rows[0]))
            rows.append(alike if change * len(first.priors) < chance_limit(2) * noise / 2 else row)
        return Acquired(np.array(rows), first, alignment, peak)

    def realign(self, observation: Observation, front: Filter, expected: Array) -> Realigned:
        """Find where a filter's output is as `expected`: shape (n, outputs), NaN where unknown."""
        samples, step = mark_invalid(observation.samples, observation.span), observation.step
        start, reach = observation.span.start, self.max_shift * step
        latest = (self.reach + 1) * step - 1 - front.last
        moves = range(max(-reach, -start - front.first), min(reach, latest) + 1)
        if len(moves) > 1:
            users = observation.priors.symbols.shape[1]
            template = principal_components(expected[: _length(samples)], users)
            toneless, template = self._without_lines(samples, observation, template)
            count = (len(template) - 1) * step + len(moves)
            signal = replace(front, step=1).apply(
                _level(toneless[observation.span]), toneless, start + moves[0], count
            )
            outputs = [signal.numbers(rows, slice(count)) for rows in signal[:2] if len(rows)]
            shares = correlate(np.hstack(outputs), template, range(len(moves)), step).max(axis=1)
            front = replace(front, first=front.first + moves[int(shares.argmax())])
        samples, alignment = self._steadied(samples, observation, front.first + front.cursor)
        return observation._replace(samples=samples), front, alignment

    def strongest_tap(self, samples: Array, observation: Observation, sent: Array) -> int:
        """The delay of the strongest tap in samples, given the points `sent` in the span."""
        step, origin = observation.step, observation.span.start
        most = early = self.max_delay
        if observation.is_on_time:
            most, early = min(most, int(lags_around_peak(MAX_LAGS)[-1]) * self.echoes), 0
        delays = range(-early * step, (min(most, self.reach) + 1) * step)
        if not self.max_delay:
            return 0
        starts = range(origin + delays.start, origin + delays.stop)
        samples = samples @ self._whitener(samples, observation)
        toneless, template = self._without_lines(samples, observation, sent[: _length(samples)])
        shares = correlate(toneless, template, starts, step).max(axis=1)
        distances = (np.array(delays) - step / 3) / step  # A tie goes to the later.
        shares = shares / handicaps(distances, observation.priors.is_certain.sum())
        return delays[int(np.argmax(shares))]

    def _sent(self, observation: Observation) -> Array:
        """The expected points, and their conjugates where a mirrored spectrum may carry those."""
        sent = observation.priors.probabilities @ self.points
        return np.c_[sent, sent.conj()] if np.iscomplexobj(sent) else sent

    def _whitener(self, samples: Array, observation: Observation) -> Array:
        """A memoryless channel is left as it is: its antennas' own distortions are modelled."""
        if not self.echoes:
            return np.eye(samples.shape[1])
        return spatial_whitener(samples[observation.span])

    def _design(self, observation: Observation) -> tuple[Array, Array]:
        """The points at the lags that the pilots can afford, and the rows where all are certain."""
        sent, is_certain = self._sent(observation), observation.priors.is_certain.copy()
        affordable = is_certain.sum() / (SAMPLES_PER_PARAMETER * sent.shape[1])
        lags = lags_around_peak(min(affordable, MAX_LAGS) * self.echoes)
        is_certain[: max(lags)] = is_certain[len(sent) + min(lags) :] = False
        return lagged(sent, lags), is_certain

    def _without_lines(
        self, samples: Array, observation: Observation, template: Array
    ) -> tuple[Array, Array]:
        """Samples, on some scale, in which no strong tone hides a template, and that template.

        A line may be the preamble's own, so the template loses its lines too.
        """
        if not self.tracked:
            return samples, template
        rows = _rows(samples, observation) * _level(samples[observation.span]).scale
        lines = lines_in(rows[observation.margin :][: len(template)])
        if not len(lines.amplitudes):
            return samples, template
        toneless = lines.steadied(rows, observation.margin).reshape(samples.shape)
        return toneless, lines_in(template / (template.std() + TINY)).residual

    def _steadied(
        self, samples: Array, observation: Observation, delay: int
    ) -> tuple[Array, Alignment]:
        """The samples without tones and at the gain of the last pilot, and their alignment."""
        rough, step = _level(samples[observation.span]), observation.step
        if not self.tracked:
            return samples, rough
        sent, (design, is_certain) = self._sent(observation), self._design(observation)
        whitener = self._whitener(samples, observation)
        colouring, first = np.linalg.inv(whitener) / rough.scale, observation.margin + delay // step
        rows = _rows(samples @ whitener, observation) * rough.scale
        received = np.where(is_certain[:, None], rows[first : first + len(sent)], np.nan)
        fit = fit_pilots(
            received,
            design,
            sent if np.iscomplexobj(samples) else None,
            observation.priors.distinct,
        )
        if len(fit.amplitudes) or fit.envelopes is not None:
            samples = fit.steadied(rows, first).reshape(samples.shape) @ colouring
        alignment, radians = _level(samples[observation.span]), 2 * np.pi * fit.frequencies
        if np.iscomplexobj(samples):  # The mean would take in points that turn with the carrier.
            level = fit.level.reshape(step, -1).mean(axis=0) @ colouring
            alignment = Alignment.of(level, alignment.gain, radians[0])
        ending = fit.waves(np.array([len(sent) - delay // step]))[0, 1:, None]
        amplitudes = (fit.amplitudes * ending).reshape(-1, step, samples.shape[1]) @ colouring
        return samples, alignment._replace(tones=Tones(radians[1:], amplitudes))

    def _lined_up(self, row: Array, first: Array, observation: Observation, peak: int) -> Array:
        """`row`, shifted and turned to match the `first` preamble, whose main tap is at `peak`."""
        span, reach = observation.span, self.max_shift * observation.step
        users, whitener = observation.priors.symbols.shape[1], self._whitener(first, observation)
        first = first @ whitener
        if self.echoes and len(whitener) > 1:  # An interferer is no part of the template.
            first = self._response_in(first, observation, peak)
        template = principal_components(first[span][: _length(row)], users)
        starts = range(span.start - reach, span.start + reach + 1)
        shift = correlate(row @ whitener, template, starts).max(axis=1).argmax()
        shifted = np.pad(row, ((reach, reach), (0, 0)), constant_values=np.nan)[shift:][: len(row)]
        match = np.nansum(first[span] * (shifted[span] @ whitener).conj())
        return shifted * (match / abs(match) if match else 1.0)

    def _response_in(self, samples: Array, observation: Observation, peak: int) -> Array:
        """The part of the samples that is linear in the pilots."""
        rows, design = _rows(samples, observation), self._design(observation)[0]
        pilots = slice(start := observation.margin + peak // observation.step, start + len(design))
        response = np.zeros_like(rows)
        response[pilots] = design @ PilotFit(rows[pilots], design).taps
        return response.reshape(samples.shape)


def handicaps(delays: Array, pilots: int) -> Array:
    """The divisors of the correlation at `delays`, in symbols, which penalise far peaks."""
    return 1 + _HANDICAP / np.clip(pilots, 1, CORRELATED) * np.log1p(abs(delays) / 2)


def _rows(samples: Array, observation: Observation) -> Array:
    """A row of samples for each symbol."""
    return samples.reshape(-1, observation.step * samples.shape[1])


def _length(samples: Array) -> int:
    return CORRELATED // math.isqrt(samples.shape[1])


def _level(samples: Array) -> Alignment:
    """Zero mean and unit variance."""
    good = samples[is_valid(samples)]
    variances = good.var(axis=0)
    return Alignment.of(good.mean(axis=0), (np.count_nonzero(variances) / variances.sum()) ** 0.5)


def _aligned(samples: Array, alignment: Alignment, observation: Observation) -> Array:
    time = (np.arange(len(samples))[:, None] - observation.span.stop) / observation.step
    rotor = np.exp(-1j * alignment.carrier_offset * time) if alignment.carrier_offset else 1
    return (samples - alignment.offset) * (alignment.scale * rotor)
