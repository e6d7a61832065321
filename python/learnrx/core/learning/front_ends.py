"""The candidate front ends for a trellis, and the choice among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, average, power
from ..constellation import LEAST_MARGIN, Constellation
from ..errors import TrainingError
from ..estimation.selection import (
    HARMLESS,
    OUTLIER_LOSS,
    SAMPLES_PER_PARAMETER,
    Candidate,
    optimism,
    select,
)
from ..front_end import Alignment, Filter, Reference
from ..front_end.acquisition import TRUSTED, Acquired, Acquisition
from ..front_end.dependence import delays_in_any_form
from ..front_end.echoes import Echoes, find_echoes
from ..front_end.shortening import Design, Shortener
from ..likelihoods.base import Examples, Form, TrainingSet
from ..likelihoods.context import MAX_CONTEXT, windows_of
from ..likelihoods.parametric import Choice, fit_parametric
from ..models.trellis import AMPLE_PILOTS
from ..trellis import Trellis
from .log_loss import sharpness_for, symbol_scores
from .synthesis import synthesise

T = TypeVar("T")

_USABLE_QUADRATURE = 0.25  # Of the signal. With less, the usual phase detector is the better.


class Outputs(NamedTuple):
    """What a filter makes of the valid pilots."""

    training_set: TrainingSet
    quadrature: Array  # The derivative of each sample by the input's phase.
    places: Array  # Which symbol of which preamble each is, as one rising number.


class FrontEnd(NamedTuple):
    """A candidate front end, with the parametric likelihood of its output."""

    filter: Filter
    trellis: Trellis
    outputs: Outputs  # Those that the likelihood was fitted to.
    choice: Choice
    tested: Outputs  # Those of the received pilots. They differ only for synthetic `outputs`.
    echoes: Echoes | None = None
    # Whether its examples are synthetic or a few decisions. A network would learn their faults.
    is_second_hand: bool = False

    @property
    def training_set(self) -> TrainingSet:
        return self.outputs.training_set

    @property
    def examples(self) -> Examples:
        return self.training_set.examples

    @property
    def pilots(self) -> int:
        return round(self.tested.training_set.examples.total)

    @property
    def optimism(self) -> float:
        """The factor by which the noise of a payload will exceed that of the examples."""
        taps = self.filter.taps.size * (1 + (self.filter.conjugate_taps is not None)) - 1
        echoes = 0 if self.echoes is None else len(self.echoes.lags) / self.filter.length
        return optimism(taps + echoes + self.choice.parameters / 2, self.examples.total)

    def reference(self, constellation: Constellation) -> Reference:
        gaussian, (samples, branches, weights, _) = self.choice.gaussian, self.examples
        energies = power(samples - gaussian.means[branches])
        ordinary = weights * (energies <= 2 * OUTLIER_LOSS * average(energies, weights))
        noise = float(average(energies, ordinary)) + NOISE_FLOOR
        signal = float(gaussian.means.var()) + TINY
        mean_square = float(power(gaussian.means).mean())
        margin = constellation.margin(signal * gaussian.dimensions / noise)
        if self.filter.conjugate_taps is None:
            return Reference(signal, mean_square + TINY, noise, 0.0, 0.0, margin)
        means = weights * gaussian.means[branches]
        along, across = (
            np.vdot(means, values).real for values in (samples, self.outputs.quadrature)
        )
        quadrature = float(np.var(self.outputs.quadrature)) - noise
        quadrature *= quadrature > _USABLE_QUADRATURE * signal
        return Reference(signal, mean_square, noise, math.atan2(-across, along), quadrature, margin)


def best_front_end(candidates: Sequence[FrontEnd], constellation: Constellation) -> FrontEnd:
    """The one with the least held-out symbol log-loss. List the simplest first."""
    if len(candidates) == 1:
        return candidates[0]
    sharpness = sharpness_for([one.reference(constellation).margin for one in candidates])
    scores = [
        symbol_scores(
            one.choice.likelihood, one.tested.training_set, one.trellis, sharpness / one.optimism
        )
        for one in candidates
    ]
    return select_on_common(candidates, scores, [one.tested.places for one in candidates])


def select_on_common(models: Sequence[T], scores: list[Array], places: list[Array]) -> T:
    """`select` by each model's `symbol_scores`, at the places where all of them have one."""
    places = [where[: len(own)] for where, own in zip(places, scores, strict=True)]
    common = reduce(np.intersect1d, places)
    shared = [own[np.isin(where, common)] for where, own in zip(places, scores, strict=True)]
    return select(map(Candidate, models, shared))


@dataclass(frozen=True)
class FrontEndFit:
    """What a front end may be."""

    constellation: Constellation
    acquisition: Acquisition
    memories: Sequence[int]  # The memories to choose from.
    synthesises: bool  # Whether synthetic pilots may train it.

    def candidates(self, acquired: Acquired) -> list[FrontEnd]:
        """Those that are linear in the pilots, simplest first. The first has no filter.

        There are none if the samples show no linear trace of the pilots.
        """
        found, points = self._delay_and_filter(acquired), self.constellation.points
        if not (found and self.acquisition.max_delay):
            return found
        if self.synthesises and (
            synthetic := synthesise(acquired, points, found[0].trellis.memory)
        ):
            found += [
                self._calibrated(one, acquired) for one in self._delay_and_filter(synthetic)[-1:]
            ]
        if echoes := find_echoes(acquired, points):
            cancelled = self._delay_and_filter(echoes.cleaned)
            found += [one._replace(echoes=echoes.behind(one.filter)) for one in cancelled]
        return found

    def with_best_delay(self, acquired: Acquired, unfiltered: FrontEnd, best: FrontEnd) -> FrontEnd:
        """`unfiltered` at the delay of most information, where the linear trace may mislead."""
        margin, observation = best.reference(self.constellation).margin, acquired.observation
        is_linear = Form.LINEAR_MEANS in best.choice.form and margin > LEAST_MARGIN
        is_settled = observation.is_decided or observation.is_on_time  # Labels fix their delay.
        if is_linear or is_settled or best.echoes or unfiltered.filter.taps.size > 1:
            return unfiltered
        longer = replace(
            self, memories=[n for n in self.memories if n >= unfiltered.trellis.memory]
        )
        return longer.in_any_form(acquired, unfiltered.filter.first) or unfiltered

    def in_any_form(self, acquired: Acquired, usual: int = 0) -> FrontEnd | None:
        """A delay for samples that depend on the symbols in any way, if they do.

        Of delays that tie, it takes the `usual` one or else the latest. It uses the first antenna.
        """
        delays, memory = delays_in_any_form(acquired, self.acquisition, self.memories)
        if not delays:
            return None
        kind = np.complex64 if np.iscomplexobj(acquired.samples) else np.float32
        one = np.eye(1, acquired.samples.shape[2], dtype=kind)[None]
        first = usual if usual in delays else delays[-1]
        front = Filter(one, None, first, delays[-1] - first, acquired.observation.step)
        return self._fitted(front, acquired, memory)

    def _delay_and_filter(self, acquired: Acquired) -> list[FrontEnd]:
        """At the best memory: the delay alone and, if one promises more, a shortening filter."""
        priors, step = acquired.observation.priors, acquired.observation.step
        count = priors.is_certain.sum()
        memories = [
            n for n in self.memories if n * SAMPLES_PER_PARAMETER <= count
        ] or self.memories[:1]
        latest = (self.acquisition.reach + 1) * step - 1 if self.acquisition.max_delay else None
        shortener = Shortener(acquired, self.constellation.points, max(memories), latest)
        by_memory: list[Candidate[tuple[int, list[Design]]]] = []
        for memory in memories:
            if unfiltered := shortener.delay_only(memory):
                designs = [unfiltered, *filter(None, [shortener.filtered(memory, unfiltered)])]
                rate = designs[-1].rate - 2 * HARMLESS * memory  # A longer memory is slower.
                by_memory.append(Candidate((memory, designs), rate))
        memory, designs = select(by_memory) if by_memory else (0, [])
        return [self._fitted(design.filter, acquired, memory) for design in designs]

    def _calibrated(self, synthetic: FrontEnd, acquired: Acquired) -> FrontEnd:
        """With no less noise than it leaves in the received pilots, whose noise may be coloured."""
        tested = _outputs(synthetic.filter, acquired, synthetic.trellis, scales=False)[1]
        own, means = synthetic.examples, synthetic.choice.gaussian.means
        assumed, actual = (
            average(power(one.samples - means[one.branches]), one.weights) + NOISE_FLOOR
            for one in (own, tested.training_set.examples)
        )
        noise = (own.samples - means[own.branches]) * math.sqrt(max(float(actual / assumed), 1))
        own = own._replace(samples=means[own.branches] + noise)
        outputs = synthetic.outputs._replace(
            training_set=synthetic.training_set._replace(examples=own)
        )
        choice = fit_parametric(own, synthetic.trellis, self.constellation.points)
        return synthetic._replace(
            outputs=outputs, choice=choice, tested=tested, is_second_hand=True
        )

    def _fitted(self, front: Filter, acquired: Acquired, memory: int) -> FrontEnd:
        trellis = Trellis(self.constellation.order, memory)
        front, outputs = _outputs(front, acquired, trellis, scales=True)
        examples = outputs.training_set.examples
        choice = fit_parametric(
            examples, trellis, self.constellation.points, acquired.observation.is_linear
        )
        is_second_hand = acquired.observation.is_decided and examples.total < AMPLE_PILOTS
        return FrontEnd(front, trellis, outputs, choice, outputs, None, is_second_hand)


def _outputs(
    front: Filter, acquired: Acquired, trellis: Trellis, scales: bool
) -> tuple[Filter, Outputs]:
    """The filter, which it `scales` to an output of unit variance, and what comes out of it."""
    observation = acquired.observation
    positions, symbols = observation.priors.known_branches(trellis.memory)
    unchanged = Alignment.of(0 * acquired.alignment.offset)
    signals = [
        front.apply_to(observation._replace(samples=one), unchanged) for one in acquired.samples
    ]
    is_valid = np.concatenate([one.trust[positions] > TRUSTED for one in signals])
    preambles, entries = np.divmod(np.flatnonzero(is_valid), len(positions))
    weights = observation.priors.emphasis[positions[entries]]
    if weights.sum() < trellis.memory + 3:
        raise TrainingError("too few samples of the preamble are valid to learn from")
    whole = [one.numbers(one.values, slice(None)) for one in signals]
    values = quadrature = np.vstack([one[positions] for one in whole])[is_valid, 0]
    if front.conjugate_taps is not None:
        quadrature = np.vstack([one.numbers(one.quadrature, positions) for one in signals])[
            is_valid, 0
        ]
    if values.imag.var() < NOISE_FLOOR * values.real.var():  # Only rounding is imaginary.
        values, whole = values.real, [one.real for one in whole]
    scale = 1.0
    if scales and (front.taps.size > 1 or front.conjugate_taps is not None):
        scale = 1 / float(values.std())
        conjugate_taps = None if front.conjugate_taps is None else front.conjugate_taps * scale
        front = replace(front, taps=front.taps * scale, conjugate_taps=conjugate_taps)
    contexts = observation.priors.contexts[positions[entries]]
    examples = Examples(values * scale, trellis.branch_of(symbols)[entries], weights, contexts)
    windows = [
        windows_of(
            np.where(signal.trust[:, None] > TRUSTED, as_parts(one * scale), np.nan), MAX_CONTEXT
        )
        for signal, one in zip(signals, whole, strict=True)
    ]
    training_set = TrainingSet(examples, np.vstack([one[positions] for one in windows])[is_valid])
    places = preambles * len(observation.priors) + positions[entries]
    return front, Outputs(training_set, quadrature * scale, places)
