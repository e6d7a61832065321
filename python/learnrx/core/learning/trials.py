"""From acquired pilots to front ends for a trellis, each with the examples that it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, average, power
from ..constellation import Constellation
from ..errors import TrainingError
from ..front_end import Alignment, Filter, Reference
from ..front_end.acquisition import TRUSTED, Acquired, Acquisition
from ..front_end.dependence import delays_in_any_form
from ..front_end.echoes import Echoes, find_echoes
from ..front_end.shortening import Candidate, Shortener
from ..likelihoods.base import Examples, Lesson
from ..likelihoods.context import MAX_CONTEXT, windows_of
from ..likelihoods.selection import Choice, fit_parametric, symbol_loss
from ..models.trellis import POOR_MARGIN
from ..search.trellis import Trellis
from .synthesis import synthesise

_WORTH_A_SYMBOL = 0.01  # Nats that a longer memory must add: 0.04 to 0.09 dB.
_PILOTS_A_SYMBOL = 6  # Of memory, for that to be considered.
_CLEARLY_WORSE = 1.2, 3.0  # A factor on the nats left unknown, and nats: a few wrong symbols.
_REAL = 1e-8  # An imaginary part with this share of the power is float32 rounding.
_OUTLIER = 16.0  # Times the mean energy of a residual.
_USABLE_QUADRATURE = 0.25  # Of the signal: with less, the plain phase detector is the better.
_AMPLE_DECISIONS = 2000  # Among fewer, a network would learn the mistakes of the model before it.
_WORTH_ECHOES = 0.02  # Nats. They are cancelled with decisions, which may be wrong.


class Trial(NamedTuple):
    """A front end with its examples, their parametric likelihood and the rate that it promises."""

    filter: Filter
    trellis: Trellis
    lesson: Lesson
    quadrature: Array
    choice: Choice
    rate: float
    pilots: int  # The real ones behind it.
    echoes: Echoes | None = None
    is_second_hand: bool = False  # Whether its examples are made up, or a few decisions.

    @property
    def examples(self) -> Examples:
        return self.lesson.examples

    def reference(self, constellation: Constellation) -> Reference:
        gaussian, (samples, branches, weights, _) = self.choice.gaussian, self.examples
        energies = power(samples - gaussian.means[branches])
        ordinary = weights * (energies <= _OUTLIER * average(energies, weights))
        noise = float(average(energies, ordinary)) + NOISE_FLOOR
        signal = float(gaussian.means.var()) + TINY
        mean_square = float(power(gaussian.means).mean())
        margin = constellation.margin(signal * gaussian.dimensions / noise)
        if self.filter.conjugate_taps is None:
            return Reference(signal, mean_square + TINY, noise, 0.0, 0.0, margin)
        means = weights * gaussian.means[branches]
        along, across = (np.vdot(means, values).real for values in (samples, self.quadrature))
        quadrature = float(np.var(self.quadrature)) - noise
        quadrature *= quadrature > _USABLE_QUADRATURE * signal
        return Reference(signal, mean_square, noise, math.atan2(-across, along), quadrature, margin)


class Trials(NamedTuple):
    """They may be the same."""

    plain: Trial  # With a delay for its filter.
    best: Trial


@dataclass(frozen=True)
class FrontEndFit:
    """What a front end may be."""

    constellation: Constellation
    acquisition: Acquisition
    memories: Sequence[int]  # The memories to choose from.
    synthesises: bool  # Whether made-up pilots may teach it.

    def linear(self, acquired: Acquired) -> Trials:
        """Those that the symbols' linear trace suggests. Raises `TrainingError` without one."""
        trials, points = self._for(acquired), self.constellation.points
        if not self.acquisition.max_delay:
            return trials
        if (found := find_echoes(acquired, points)) is not None:
            plain, best = (
                one._replace(echoes=found.behind(one.filter)) for one in self._for(found.cleaned)
            )
            if best.rate > trials.best.rate + _WORTH_ECHOES:
                return Trials(plain, best)
        synthetic = (
            synthesise(acquired, points, trials.best.trellis.memory) if self.synthesises else None
        )
        if synthetic is not None and (other := self._for(synthetic).best).rate > trials.best.rate:
            other = other._replace(pilots=trials.best.pilots, is_second_hand=True)
            return Trials(
                trials.plain if trials.plain.trellis.memory == other.trellis.memory else other,
                other,
            )
        return trials

    def reconsidered(self, acquired: Acquired, trials: Trials) -> Trials:
        """At the delay that carries the most information, where a linear trace may mislead."""
        plain, best = trials
        is_plain = best.choice.detail.startswith("linear")
        is_sound = is_plain and best.reference(self.constellation).margin > POOR_MARGIN
        observation = acquired.observation  # Symbols that were decided agree with their delay.
        is_decided = observation.priors.joint is not None or observation.is_on_time
        if is_sound or is_decided or best.echoes or plain.filter.taps.size > 1:
            return trials
        memories = [one for one in self.memories if one >= plain.trellis.memory]
        delays, memory = delays_in_any_form(acquired, self.acquisition, memories)
        if not delays:
            return trials
        moved = plain._replace(filter=(front := _delay(acquired, delays, plain.filter.first)))
        if (front.first, memory) != (plain.filter.first, plain.trellis.memory):
            candidate = Candidate(front, plain.rate - plain.choice.advantage)
            moved = self._try(candidate, acquired, Trellis(self.constellation.order, memory))
        return Trials(moved, moved if best is plain else _better(moved, best))

    def in_any_form(self, acquired: Acquired) -> Trial | None:
        """One for samples that depend on the symbols in some other way, if they do."""
        delays, memory = delays_in_any_form(acquired, self.acquisition, self.memories)
        trellis = Trellis(self.constellation.order, memory)
        return (
            self._try(Candidate(_delay(acquired, delays, 0), 0.0), acquired, trellis)
            if delays
            else None
        )

    def _for(self, acquired: Acquired) -> Trials:
        memory, candidates = self._filters(acquired)
        trellis = Trellis(self.constellation.order, memory)
        trials = [self._try(candidate, acquired, trellis) for candidate in candidates]
        return Trials(trials[0], _better(trials[0], trials[-1]))

    def _filters(self, acquired: Acquired) -> tuple[int, list[Candidate]]:
        """The memory, its plain delay and, if that promises more, its filter."""
        priors, step = acquired.observation.priors, acquired.observation.step
        most = priors.is_certain.sum() / _PILOTS_A_SYMBOL
        most = most if priors.joint is None else priors.joint.symbols.shape[1]
        memories = [memory for memory in self.memories if memory <= most] or self.memories[:1]
        latest = (self.acquisition.reach + 1) * step - 1 if self.acquisition.max_delay else None
        shortener = Shortener(acquired, self.constellation.points, max(memories), latest)
        best: tuple[float, int, list[Candidate]] | None = None
        for memory in memories:
            try:
                candidates = [shortener.delay_only(memory)]
            except TrainingError:
                if best is None and memory == memories[-1]:
                    raise
                continue
            filtered = shortener.filtered(memory, candidates[0])
            if filtered is not None and filtered.rate > candidates[0].rate:
                candidates.append(filtered)
            rate = candidates[-1].rate - _WORTH_A_SYMBOL * memory
            if best is None or rate > best[0]:
                best = rate, memory, candidates
        assert best is not None
        return best[1:]

    def _try(self, candidate: Candidate, acquired: Acquired, trellis: Trellis) -> Trial:
        """Scale a filter to an output of unit variance, and fit the valid examples after it."""
        front, observation = candidate.filter, acquired.observation
        positions, symbols, weights = observation.priors.branch_weights(trellis.memory)
        weights = weights * observation.priors.emphasis[positions]
        unchanged = Alignment.of(0 * acquired.alignment.offset)
        pool = [observation._replace(samples=samples) for samples in acquired.samples]
        signals = [front.apply_to(one, unchanged) for one in pool]
        is_valid = np.concatenate([one.trust[positions] > TRUSTED for one in signals])
        entries = np.flatnonzero(is_valid) % len(positions)
        if weights[entries].sum() < trellis.memory + 3:
            raise TrainingError("too few samples of the preamble are valid to learn from")
        outputs = [one.numbers(one.values, slice(None)) for one in signals]
        values = np.vstack([one[positions] for one in outputs])[is_valid, 0]
        quadrature = values
        if front.conjugate_taps is not None:
            rows = [one.numbers(one.quadrature, positions) for one in signals]
            quadrature = np.vstack(rows)[is_valid, 0]
        if values.imag.var() < _REAL * values.real.var():
            values, outputs = values.real, [one.real for one in outputs]
        scale = 1.0
        if front.taps.size > 1 or front.conjugate_taps is not None:
            scale = 1 / float(values.std())
            conjugate_taps = None if front.conjugate_taps is None else front.conjugate_taps * scale
            front = replace(front, taps=front.taps * scale, conjugate_taps=conjugate_taps)
            values, quadrature = values * scale, quadrature * scale
        branches = trellis.branch_of(symbols)[entries]
        examples = Examples(
            values, branches, weights[entries], observation.priors.contexts[positions[entries]]
        )
        choice = fit_parametric(examples, trellis, self.constellation.points)
        windows = [
            windows_of(
                np.where(signal.trust[:, None] > TRUSTED, as_parts(one * scale), np.nan),
                MAX_CONTEXT,
            )[positions]
            for signal, one in zip(signals, outputs, strict=True)
        ]
        lesson = Lesson(examples, np.vstack(windows)[is_valid])
        rate, pilots = candidate.rate + choice.advantage, round(examples.total)
        is_decided = observation.priors.joint is not None and pilots < _AMPLE_DECISIONS
        return Trial(front, trellis, lesson, quadrature, choice, rate, pilots, None, is_decided)


def _delay(acquired: Acquired, delays: list[int], usual: int) -> Filter:
    """The first antenna by the `usual` one if that is among the `delays`, else by the latest."""
    kind = np.complex64 if np.iscomplexobj(acquired.samples) else np.float32
    one = np.eye(1, acquired.samples.shape[2], dtype=kind)[None]
    first = usual if usual in delays else delays[-1]
    return Filter(one, None, first, delays[-1] - first, acquired.observation.step)


def _better(plain: Trial, filtered: Trial) -> Trial:
    """A filter wins on linear terms, but may smear a distortion that the plain model explains."""
    if plain is filtered or filtered.rate >= plain.rate:
        return filtered
    losses = [symbol_loss(t.choice.likelihood, t.lesson, t.trellis) for t in (plain, filtered)]
    return filtered if losses[0] > _CLEARLY_WORSE[0] * losses[1] + _CLEARLY_WORSE[1] else plain
