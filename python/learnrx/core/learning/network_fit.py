"""From a trellis's examples to a network: whether to train one, which, and whether to keep it."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import GOLDEN, Array
from ..likelihoods.base import Examples, Lesson
from ..likelihoods.classifier import Classifier, fit_marginal
from ..likelihoods.context import ContextNetwork
from ..likelihoods.embedding import Embedding
from ..likelihoods.misfit import has_other_shape, sure_gain, telling_context
from ..likelihoods.selection import Choice, first_of, symbol_loss, telling
from ..likelihoods.table import Table
from ..models.trellis import Fit, Network
from ..search.trellis import Trellis
from ..torch_tools import NO_TORCH, Cancel, has_torch, is_module, training

_LEAST_POSITIONS = 128
_COVERED = 0.9  # The share of the branches that examples must visit.
_NEGLIGIBLE = 5e-4  # An equivocation.
_HELD_OUT = 0.2  # Of the positions.
_LEAD = 1.0  # Standard errors by which a network must win there.
_WORTH_CONTEXT = 0.02  # Nats a sample. A network with context is several times as slow.


class Learned(NamedTuple):
    """The likelihood for some examples. With context, the `choice` is what there is without it."""

    choice: Choice
    network: Network | None = None
    gain: float = 0.0  # The nats a held-out sample that the network wins.
    fit: Fit | None = None  # That on the held-out examples.


class NetworkFit(NamedTuple):
    """The options of training, for one trellis."""

    model: Any  # "auto", "network", or a user's module.
    recipe: str
    seed: int
    densities: bool  # Whether log-likelihoods must be right beyond their differences.
    trellis: Trellis
    regressors: Array  # (columns, branches).
    cancel: Cancel
    family: Embedding | None = None  # What to adapt, for a new channel...
    start: Network | None = None  # ...or to go on training, for the same one.
    is_complex: bool = False  # Whether the input is.

    @property
    def is_built_in(self) -> bool:
        """Whether the networks are this package's own: not a user's module, nor the paper's."""
        return self.model == "auto" or (self.model, self.recipe) == ("network", "fast")

    def learn(self, choice: Choice, lesson: Lesson) -> Learned:
        """`choice` is the parametric likelihood."""
        examples = lesson.examples
        if not self.is_built_in:
            return self._module(choice, examples)
        is_promising = self.start is not None or self.is_promising(choice, lesson)
        found = [self.with_context(choice, lesson) if is_promising else Learned(choice)]
        if self.model == "network":
            embedded = self.embedded(choice, examples)
            return found[0] if found[0].network and found[0].gain > embedded.gain else embedded
        is_due = isinstance(self.start, Embedding)
        if is_due or (is_promising and has_other_shape(choice, examples, self.trellis)):
            found.append(self.embedded(choice, examples) if has_torch() else _no_torch(choice))
        return max(found, key=lambda one: (one.gain, one.choice.warning))

    def is_promising(self, choice: Choice, lesson: Lesson) -> bool:
        """Whether the examples could teach a network, and `choice` leaves it errors to save."""
        examples = lesson.examples
        if len(np.unique(examples.positions)) < _LEAST_POSITIONS:
            return False
        if len(np.unique(examples.branches)) < _COVERED * self.trellis.branches:
            return False
        return self.equivocation(Learned(choice), lesson) > _NEGLIGIBLE

    def equivocation(self, learned: Learned, lesson: Lesson) -> float:
        """The nats a symbol that it leaves unknown, as if the noise were 3 dB stronger."""
        choice, network, *_ = learned
        model = network if isinstance(network, ContextNetwork) else choice.likelihood
        count = first_of(lesson.examples, self.trellis).total
        return symbol_loss(model, lesson, self.trellis, 0.5) / count

    def with_context(self, choice: Choice, lesson: Lesson) -> Learned:
        """A network with context, if a test asks for one and held-out examples bear it out."""
        start = self.start if isinstance(self.start, ContextNetwork) else None
        if not (context := telling_context(lesson, self.regressors)) and start is None:
            return Learned(choice)
        if not has_torch():
            return _no_torch(choice)
        held_out = _held_out(lesson.examples)
        judged, network = training("context").train(
            lesson, held_out, self.regressors, context, self.seed, self.cancel, start
        )
        tested = first_of(lesson.examples.subset(held_out), self.trellis)
        windows = lesson.windows[held_out][: len(tested.weights), : len(judged.scales)]
        fits = judged.log_densities(windows, tested.branches)
        gain = sure_gain(fits - _own(choice.likelihood, tested), tested.weights, _LEAD)
        if gain < _WORTH_CONTEXT:
            return Learned(choice)
        earlier = "sample" if network.context == 1 else f"{network.context} samples"
        choice = choice._replace(name="network", detail=f"density, given the {earlier} before")
        return Learned(choice, network, gain, Fit.of(fits, tested.weights))

    def embedded(self, choice: Choice, examples: Examples) -> Learned:
        """A classifier without context. Under "auto", held-out examples must bear it out."""
        held_out = _held_out(examples)
        start = self.start if isinstance(self.start, Embedding) else None
        judged, network = training("embedding").train(
            examples, held_out, self.regressors, self.seed, self.cancel, start
        )
        final, rival = (self._choice(one.log_ratios, choice, examples) for one in (network, judged))
        # Judge the table that will run: at a very high SNR it is too coarse.
        table = Table.tabulate(rival.likelihood, choice.gaussian, examples.samples)
        tested = first_of(examples.subset(held_out), self.trellis)
        running = _Tabulated(table, self.trellis)
        gains = telling(running, tested) - telling(choice.likelihood, tested)
        gain = sure_gain(gains, tested.weights, _LEAD)
        if self.model == "auto" and gain <= 0:
            return Learned(choice)
        return Learned(final, network, gain, Fit.of(_own(running, tested), tested.weights))

    def adapted(self, choice: Choice, examples: Examples) -> Learned:
        """The family's network, unless `choice` is better: the channel may be a stranger."""
        is_alike = self.family and len(self.family.hidden) - 1 == choice.gaussian.dimensions
        if not (is_alike and self.is_built_in and has_torch()):
            return Learned(choice)
        network = training("embedding").adapt(
            self.family, examples, self.regressors, self.seed, self.cancel
        )
        final = self._choice(network.log_ratios, choice, examples)
        tested = first_of(examples, self.trellis)
        losses = telling(choice.likelihood, tested) - telling(final.likelihood, tested)
        if sure_gain(losses, tested.weights, _LEAD if self.model == "auto" else 3 * _LEAD) > 0:
            return Learned(choice)
        return Learned(final._replace(detail="classifier, adapted from a family"), network)

    def _module(self, choice: Choice, examples: Examples) -> Learned:
        own, start = self.model if is_module(self.model) else None, self.start
        kind = complex if self.is_complex else examples.samples.dtype  # A filter may drop Q.
        ratios, weights = training("modules").train(
            own, examples._replace(samples=examples.samples.astype(kind)), self.trellis.branches,
            self.recipe, self.seed, self.cancel, start if isinstance(start, dict) else None,
        )  # fmt: skip
        final = self._choice(lambda samples: ratios(samples.astype(kind)), choice, examples)
        if own is not None:
            final = final._replace(detail=f"classifier, {type(own).__name__}")
        return Learned(final, weights)

    def _choice(self, log_ratios: Any, choice: Choice, examples: Examples) -> Choice:
        shares = np.bincount(examples.branches, examples.weights, self.trellis.branches)
        classifier = Classifier(log_ratios, shares / examples.total, choice.gaussian)
        if self.densities or self.recipe == "paper":
            marginal = fit_marginal(examples.samples, choice.gaussian, self.seed)
            classifier = classifier._replace(marginal=marginal)
        recipe = self.recipe if self.model == "network" else "fast"
        return Choice(classifier, choice.gaussian, "network", f"classifier, {recipe} recipe")


class _Tabulated(NamedTuple):
    table: Table
    trellis: Trellis

    def log_likelihoods(self, samples: Array) -> Array:
        return self.table.log_likelihoods(self.trellis, samples)


def _no_torch(choice: Choice) -> Learned:
    return Learned(choice._replace(warning=NO_TORCH))


def _held_out(examples: Examples) -> Array:
    """Whole positions, so that the repeats of a preamble cannot be learned by heart."""
    return examples.positions * GOLDEN % 1 < _HELD_OUT


def _own(model: Any, examples: Examples) -> Array:
    return model.log_likelihoods(examples.samples)[
        np.arange(len(examples.samples)), examples.branches
    ]
