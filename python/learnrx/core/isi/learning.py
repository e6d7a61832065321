"""From received preambles to a model: the front end first, then the likelihood of its output."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, power
from ..constellation import Constellation
from ..errors import TrainingError
from ..link.detector import Pilots
from .front_end import Alignment, FrontEnd, equalised
from .likelihoods import Gaussian, Likelihood
from .metric import BranchMetric
from .model import Fit, IsiModel, tap_points
from .network import fit_marginal, train_classifier
from .noise import MIN_VARIANCE
from .pilots import Prepared, prepare
from .selection import Choice, Examples, correct_with_network, fit_parametric, symbol_loss
from .shortening import Candidate, Shortener
from .tracking import Reference
from .trellis import Trellis

MODELS = ("auto", "parametric", "network")
LikelihoodFitter = Callable[[Array, Array, Trellis], Likelihood]
_WORTH_A_SYMBOL = 0.01  # Nats that a longer memory must add.


@dataclass(frozen=True)
class Learner:
    """The options of training.

    Attributes:
        memories: The memories to choose from.
        model: One of `MODELS`, or a function from (samples, branches, trellis) to a likelihood.
        reach: How many later symbols the front end may use; `None` for no front end.
        densities: Whether log-likelihoods must be right beyond their differences.
    """

    constellation: Constellation
    memories: Sequence[int]
    model: str | LikelihoodFitter
    reach: int | None
    recipe: str
    seed: int
    densities: bool

    def learn(
        self, pilots: Sequence[Pilots], cancel: threading.Event | None, quick: bool
    ) -> IsiModel:
        symbols, points = pilots[0].symbols.ravel(), self.constellation.points
        prepared = prepare(pilots, points[symbols], self.reach)
        memory, candidates = self._front_ends(prepared, len(symbols))
        trellis = Trellis(self.constellation.order, memory)
        trials = [_try(candidate, prepared, trellis, symbols, points) for candidate in candidates]
        front, examples, turned, choice, _ = _better(trials[0], trials[-1], trellis)
        if not quick:
            choice = self._likelihood(choice, examples, trellis, cancel)

        gaussian = choice.gaussian
        metric = BranchMetric.tabulate(choice.likelihood, gaussian, examples.samples)
        reference = self._reference(gaussian, examples, front, turned)
        model = IsiModel(
            choice.name, choice.detail, trellis, tap_points(self.constellation, trellis),
            front._replace(noise=reference.noise), prepared.alignment, metric, reference,
            Fit(0.0, 0.0, len(examples.samples)),
        )  # fmt: skip
        return model._replace(fit=_fit_of(model, examples))

    def _front_ends(self, prepared: Prepared, length: int) -> tuple[int, list[Candidate]]:
        """The memory, its plain front end and, if that promises more, its filter."""
        memories = [m for m in self.memories if 6 * m <= length] or self.memories[:1]
        latest = None if self.reach is None else (self.reach + 1) * prepared.step - 1
        shortener = Shortener(prepared, max(memories), latest)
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

    def _likelihood(
        self, choice: Choice, examples: Examples, trellis: Trellis, cancel: threading.Event | None
    ) -> Choice:
        if callable(self.model):
            custom = self.model(examples.samples, examples.branches, trellis)
            return Choice(custom, choice.gaussian, "custom", type(custom).__name__)
        if self.model == "auto":
            return correct_with_network(choice, examples, trellis, self.seed, cancel)
        if self.model == "parametric":
            return choice
        network = train_classifier(*examples[:2], choice.gaussian, self.recipe, self.seed, cancel)
        if self.densities or self.recipe == "paper":
            marginal = fit_marginal(examples.samples, choice.gaussian, self.seed)
            network = replace(network, marginal=marginal)
        return Choice(network, choice.gaussian, "network", f"classifier, {self.recipe} recipe")

    def _reference(
        self, gaussian: Gaussian, examples: Examples, front: FrontEnd, turned: Array
    ) -> Reference:
        means = gaussian.means[examples.branches]
        energies = power(examples.samples - means)
        noise = float(energies[energies <= 16 * energies.mean()].mean()) + MIN_VARIANCE
        along, across = (np.vdot(means, values).real for values in (examples.samples, turned))
        points = self.constellation.points
        closest = np.partition(power(points[:, None] - points).ravel(), len(points))[len(points)]
        signal = float(np.var(gaussian.means)) + 1e-12
        margin = math.sqrt(closest / points.var() * signal * gaussian.dimensions / noise) / 2
        levels = signal, float(power(gaussian.means).mean()) + 1e-12, noise
        if not len(front.mirror_taps):
            return Reference(*levels, 0.0, 0.0, margin)
        turning = float(np.var(turned)) - noise
        turning *= turning > 0.25 * signal
        return Reference(*levels, math.atan2(-across, along), turning, margin)


class _Trial(NamedTuple):
    """A front end with its pilots, their parametric likelihood and the rate that it promises."""

    front: FrontEnd
    examples: Examples
    turned: Array
    choice: Choice
    rate: float


def _better(plain: _Trial, filtered: _Trial, trellis: Trellis) -> _Trial:
    """A filter wins on linear terms, but may smear a distortion that the plain model explains."""
    if plain is filtered or filtered.rate >= plain.rate:
        return filtered
    losses = [symbol_loss(t.choice.likelihood, t.examples, trellis) for t in (plain, filtered)]
    return filtered if losses[0] > 1.2 * losses[1] + 3 else plain


def _try(
    candidate: Candidate, prepared: Prepared, trellis: Trellis, symbols: Array, points: Array
) -> _Trial:
    """Scale a front end to an output of unit variance, and fit the sound pilots after it."""
    front = candidate.front
    branches, unchanged = trellis.branches_of(symbols), Alignment(0j, 1 + 0j, 0.0, 0j)
    origin = prepared.origin + (trellis.memory - 1) * front.step
    rows = prepared.samples.astype(front.taps.dtype)
    outputs = [equalised(front, unchanged, row, origin, len(branches)) for row in rows]
    values, turned, trust = (np.concatenate(part) for part in zip(*outputs, strict=True))
    is_sound = trust > 0.95
    if np.count_nonzero(is_sound) < trellis.memory + 3:
        raise TrainingError("too few samples of the preamble are sound to learn from")
    values, turned = values[is_sound].astype(prepared.samples.dtype), turned[is_sound]
    if np.iscomplexobj(values) and values.imag.std() < 1e-4 * values.real.std():
        values = values.real
    scale = 1.0 if len(front.taps) == 1 and not len(front.mirror_taps) else 1 / float(values.std())
    front = front._replace(taps=front.taps * scale, mirror_taps=front.mirror_taps * scale)
    positions = np.flatnonzero(is_sound) % len(branches)
    examples = Examples(values * scale, branches[positions], positions)
    choice = fit_parametric(examples, trellis, points)
    return _Trial(front, examples, turned * scale, choice, candidate.rate + choice.advantage)


def _fit_of(model: IsiModel, examples: Examples) -> Fit:
    samples, branches, _ = examples.subset(slice((1 << 22) // model.trellis.branches))
    fits = model.log_likelihoods(samples)[np.arange(len(samples)), branches]
    fits = np.maximum(fits, np.median(fits) - 10)
    return model.fit._replace(mean=float(fits.mean()), deviation=float(fits.std()))
