"""From a trellis's examples to a network: whether to train one, which, and whether to keep it."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..estimation.selection import Candidate, held_out, is_worth, select
from ..likelihoods.base import Examples, Form, TrainingSet
from ..likelihoods.classifier import Classifier, fit_marginal
from ..likelihoods.context import ContextNetwork
from ..likelihoods.embedding import Embedding
from ..likelihoods.parametric import Choice, branch_scores, first_of
from ..likelihoods.table import Table
from ..models.trellis import Fit, Network
from ..torch_tools import NO_TORCH, Cancel, has_torch, is_module, training
from ..trellis import Trellis
from .log_loss import symbol_scores
from .network_tests import has_other_shape, useful_context

_LEAST_POSITIONS = 128  # Distinct pilots. With fewer, the held-out fifth could confirm nothing.
_NEGLIGIBLE_LOSS = 5e-4  # Nats per symbol, if the noise were 3 dB stronger. Errors are then rare.
_COVERED = 0.9  # The share of the branches that examples must visit. A network cannot guess others.


class Learned(NamedTuple):
    """The likelihood for some examples. With context, the `choice` is what there is without it."""

    choice: Choice
    network: Network | None = None
    fit: Fit | None = None  # That on the held-out examples.

    def scores(self, training_set: TrainingSet, trellis: Trellis) -> Array:
        """Its `symbol_scores`, as if the noise were 3 dB stronger."""
        is_context = isinstance(self.network, ContextNetwork)
        model: Any = self.network if is_context else self.choice.likelihood
        return symbol_scores(model, training_set, trellis, 0.5)


class NetworkFit(NamedTuple):
    """The options of training, for one trellis."""

    model: Any  # "auto", "network", or a user's module.
    recipe: str
    seed: int
    densities: bool  # Whether log-likelihoods must be right beyond their differences.
    trellis: Trellis
    regressors: Array  # (columns, branches).
    cancel: Cancel
    family: Embedding | None = None  # What to adapt, for a new channel.
    start: Network | None = None  # What to go on training, for the same channel.
    is_complex: bool = False  # Whether the input is.

    @property
    def is_built_in(self) -> bool:
        """Whether the networks are this package's own: not a user's module, nor the paper's."""
        return self.model == "auto" or (self.model, self.recipe) == ("network", "fast")

    def learn(self, choice: Choice, training_set: TrainingSet) -> Learned:
        """`choice` is the parametric likelihood."""
        examples = training_set.examples
        if not self.is_built_in:
            return self._module(choice, examples)
        is_promising = self.start is not None or self.is_promising(choice, training_set)
        found = [self.with_context(choice, training_set)] if is_promising else []
        is_due = self.model == "network" or isinstance(self.start, Embedding)
        if is_due or (is_promising and has_other_shape(choice, examples, self.trellis)):
            is_possible = self.model == "network" or has_torch()
            found.insert(0, self.embedded(choice, examples) if is_possible else _no_torch(choice))
        networks = [one for one in found if one.network is not None]
        if len(networks) == 2:
            return select(
                Candidate(one, one.scores(training_set, self.trellis)) for one in networks
            )
        return max(
            [*networks, *found, Learned(choice)],
            key=lambda one: bool(one.network or one.choice.warning),
        )

    def is_promising(self, choice: Choice, training_set: TrainingSet) -> bool:
        """Whether a network has enough examples, and `choice` leaves it errors to save."""
        examples = training_set.examples
        if len(np.unique(examples.positions)) < _LEAST_POSITIONS:
            return False
        if len(np.unique(examples.branches)) < _COVERED * self.trellis.branches:
            return False
        return -Learned(choice).scores(training_set, self.trellis).mean() > _NEGLIGIBLE_LOSS

    def with_context(self, choice: Choice, training_set: TrainingSet) -> Learned:
        """A network with context, if a test asks for one and held-out examples bear it out."""
        start = self.start if isinstance(self.start, ContextNetwork) else None
        if not (context := useful_context(training_set, self.regressors)) and start is None:
            return Learned(choice)
        if not has_torch():
            return _no_torch(choice)
        is_held_out = held_out(training_set.examples.positions)
        judged, network = training("context").train(
            training_set, is_held_out, self.regressors, context, self.seed, self.cancel, start
        )
        tested = first_of(training_set.examples.subset(is_held_out), self.trellis)
        windows = training_set.windows[is_held_out][: len(tested.weights), : len(judged.scales)]
        fits = judged.log_densities(windows, tested.branches)
        gains = (fits - _own(choice.likelihood, tested)) * tested.weights
        if not is_worth(gains, samples=2 * tested.total):  # It is many times slower than a table.
            return Learned(choice)
        earlier = "sample" if network.context == 1 else f"{network.context} samples"
        choice = choice._replace(
            name="network", detail=f"density, given the {earlier} before", form=Form.OTHER
        )
        return Learned(choice, network, Fit.of(fits, tested.weights))

    def embedded(self, choice: Choice, examples: Examples) -> Learned:
        """A classifier without context. Under "auto", held-out examples must bear it out."""
        is_held_out = held_out(examples.positions)
        start = self.start if isinstance(self.start, Embedding) else None
        judged, network = training("embedding").train(
            examples, is_held_out, self.regressors, self.seed, self.cancel, start
        )
        final, rival = (self._choice(one.log_ratios, choice, examples) for one in (network, judged))
        # Judge the table that will run: at a very high SNR it is too coarse.
        table = Table.tabulate(rival.likelihood, choice.gaussian, examples.samples)
        tested = first_of(examples.subset(is_held_out), self.trellis)
        running = _Tabulated(table, self.trellis)
        gains = branch_scores(running, tested) - branch_scores(choice.likelihood, tested)
        if self.model == "auto" and not is_worth(gains):
            return Learned(choice)
        return Learned(final, network, Fit.of(_own(running, tested), tested.weights))

    def adapted(self, choice: Choice, examples: Examples) -> Learned:
        """The family's network, unless `choice` is better: the channel may be unlike the family."""
        is_alike = self.family and len(self.family.hidden) - 1 == choice.gaussian.dimensions
        if not (is_alike and self.is_built_in and has_torch()):
            return Learned(choice)
        network = training("embedding").adapt(
            self.family, examples, self.regressors, self.seed, self.cancel
        )
        final = self._choice(network.log_ratios, choice, examples)
        tested = first_of(examples, self.trellis)
        losses = branch_scores(choice.likelihood, tested) - branch_scores(final.likelihood, tested)
        # A user who asks for a network gets it unless it is worse beyond chance.
        if is_worth(losses, parameters=int(self.model != "auto")):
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


def _own(model: Any, examples: Examples) -> Array:
    return model.log_likelihoods(examples.samples)[
        np.arange(len(examples.samples)), examples.branches
    ]
