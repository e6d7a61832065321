"""From observations to a trellis model: the front end first, then the likelihood of its output."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, average, power
from ..constellation import Constellation
from ..errors import TrainingError
from ..front_end import Alignment, Filter, Reference
from ..front_end.acquisition import TRUSTED, Acquired, Acquisition
from ..front_end.shortening import Candidate, Shortener
from ..likelihoods.base import Examples, Likelihood
from ..likelihoods.classifier import fit_marginal, train_classifier
from ..likelihoods.selection import Choice, correct_with_network, fit_parametric, symbol_loss
from ..likelihoods.table import Table, by_part
from ..models.trellis import Fit, TrellisModel
from ..observation import Pool
from ..search.trellis import Trellis
from ..torch_tools import Cancel
from .labels import acquire_labelled, warning_for
from .synthesis import synthesise

MODELS = ("auto", "parametric", "network")
# From (samples, branches, trellis), and `weights` if it has such a parameter, to a likelihood.
LikelihoodFitter = Callable[..., Likelihood]

_WORTH_A_SYMBOL = 0.01  # Nats that a longer memory must add: 0.04 to 0.09 dB.
_PILOTS_A_SYMBOL = 6  # Of memory, for that to be considered.
_CLEARLY_WORSE = 1.2, 3.0  # A factor on the nats left unknown, and nats: a few wrong symbols.
_REAL = 1e-8  # An imaginary part with this share of the power is float32 rounding.
_OUTLIER = 16.0  # Times the mean energy of a residual.
_USABLE_QUADRATURE = 0.25  # Of the signal: with less, the plain phase detector is the better.


class _Trial(NamedTuple):
    """A filter with its examples, their parametric likelihood and the rate that it promises."""

    filter: Filter
    examples: Examples
    quadrature: Array
    choice: Choice
    rate: float


@dataclass(frozen=True)
class TrellisFit:
    """The options of training."""

    constellation: Constellation
    acquisition: Acquisition
    memories: Sequence[int]  # The memories to choose from.
    model: str | LikelihoodFitter  # One of `MODELS`, or a `LikelihoodFitter`.
    recipe: str
    seed: int
    densities: bool  # Whether log-likelihoods must be right beyond their differences.

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> TrellisModel:
        acquired, sent = acquire_labelled(self.acquisition, pool, self.constellation)
        model = replace(self, constellation=sent)._fit(acquired, cancel, quick)
        return replace(model, warning=warning_for(self.constellation, sent) or model.warning)

    def _fit(self, acquired: Acquired, cancel: Cancel, quick: bool) -> TrellisModel:
        trial, trellis = self._best(acquired)
        pilots = round(trial.examples.total)
        if self.acquisition.max_delay and self.model in ("auto", "parametric"):
            synthetic = synthesise(acquired, self.constellation.points, trellis.memory)
            if synthetic is not None and (other := self._best(synthetic))[0].rate > trial.rate:
                trial, trellis = other
        examples, reference = trial.examples, self._reference(trial)
        choice = trial.choice if quick else self._likelihood(trial, trellis, cancel)
        front = replace(trial.filter, noise=reference.noise)
        table = Table.tabulate(choice.likelihood, choice.gaussian, examples.samples)
        common = choice.name, self.constellation, front, acquired.alignment, pilots
        fits = table.along(trellis, by_part(examples.samples), examples.branches)
        fit = Fit.of(fits, examples.weights)
        own = choice.detail, trellis, table, reference, fit
        return TrellisModel(*(common + own), warning=choice.warning)

    def _best(self, acquired: Acquired) -> tuple[_Trial, Trellis]:
        memory, candidates = self._filters(acquired)
        trellis = Trellis(self.constellation.order, memory)
        trials = [self._try(candidate, acquired, trellis) for candidate in candidates]
        return _better(trials[0], trials[-1], trellis), trellis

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

    def _try(self, candidate: Candidate, acquired: Acquired, trellis: Trellis) -> _Trial:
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
        values = np.vstack([one.numbers(one.values, positions) for one in signals])[is_valid, 0]
        quadrature = values
        if front.conjugate_taps is not None:
            rows = [one.numbers(one.quadrature, positions) for one in signals]
            quadrature = np.vstack(rows)[is_valid, 0]
        if values.imag.var() < _REAL * values.real.var():
            values = values.real
        if front.length > 1 or front.conjugate_taps is not None:
            scale = 1 / float(values.std())
            conjugate_taps = None if front.conjugate_taps is None else front.conjugate_taps * scale
            front = replace(front, taps=front.taps * scale, conjugate_taps=conjugate_taps)
            values, quadrature = values * scale, quadrature * scale
        branches = trellis.branch_of(symbols)[entries]
        examples = Examples(
            values, branches, weights[entries], observation.priors.contexts[positions[entries]]
        )
        choice = fit_parametric(examples, trellis, self.constellation.points)
        return _Trial(front, examples, quadrature, choice, candidate.rate + choice.advantage)

    def _likelihood(self, trial: _Trial, trellis: Trellis, cancel: Cancel) -> Choice:
        choice, examples = trial.choice, trial.examples
        if callable(self.model):
            custom = _fit_custom(self.model, examples, trellis)
            return Choice(custom, choice.gaussian, "custom", type(custom).__name__)
        if self.model == "auto":
            return correct_with_network(choice, examples, trellis, self.seed, cancel)
        if self.model == "parametric":
            return choice
        network = train_classifier(examples, choice.gaussian, self.recipe, self.seed, cancel)
        if self.densities or self.recipe == "paper":
            marginal = fit_marginal(examples.samples, choice.gaussian, self.seed)
            network = network._replace(marginal=marginal)
        return Choice(network, choice.gaussian, "network", f"classifier, {self.recipe} recipe")

    def _reference(self, trial: _Trial) -> Reference:
        gaussian, (samples, branches, weights, _) = trial.choice.gaussian, trial.examples
        energies = power(samples - gaussian.means[branches])
        ordinary = weights * (energies <= _OUTLIER * average(energies, weights))
        noise = float(average(energies, ordinary)) + NOISE_FLOOR
        signal = float(gaussian.means.var()) + TINY
        mean_square = float(power(gaussian.means).mean())
        margin = self.constellation.margin(signal * gaussian.dimensions / noise)
        if trial.filter.conjugate_taps is None:
            return Reference(signal, mean_square + TINY, noise, 0.0, 0.0, margin)
        means = weights * gaussian.means[branches]
        along, across = (np.vdot(means, values).real for values in (samples, trial.quadrature))
        quadrature = float(np.var(trial.quadrature)) - noise
        quadrature *= quadrature > _USABLE_QUADRATURE * signal
        return Reference(signal, mean_square, noise, math.atan2(-across, along), quadrature, margin)


def _better(plain: _Trial, filtered: _Trial, trellis: Trellis) -> _Trial:
    """A filter wins on linear terms, but may smear a distortion that the plain model explains."""
    if plain is filtered or filtered.rate >= plain.rate:
        return filtered
    losses = [symbol_loss(t.choice.likelihood, t.examples, trellis) for t in (plain, filtered)]
    return filtered if losses[0] > _CLEARLY_WORSE[0] * losses[1] + _CLEARLY_WORSE[1] else plain


def _fit_custom(fitter: LikelihoodFitter, examples: Examples, trellis: Trellis) -> Likelihood:
    """One that takes no weights gets the branches that are more probable than not."""
    if "weights" in inspect.signature(fitter).parameters:
        return fitter(examples.samples, examples.branches, trellis, weights=examples.weights)
    return fitter(*examples.subset(examples.weights > 0.5)[:2], trellis)
