"""From observations to a trellis model: the front end first, then the likelihood of its output."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import TINY
from ..constellation import Constellation
from ..errors import TrainingError
from ..front_end import Alignment
from ..front_end.acquisition import Acquisition
from ..front_end.tracking import PHASE_MARGIN
from ..likelihoods.base import Examples, Likelihood
from ..likelihoods.embedding import Embedding
from ..likelihoods.parametric import Choice, fit_parametric
from ..likelihoods.table import Table, by_part
from ..models.trellis import Fit, Network, TrellisModel, regressors_of
from ..observation import Pool
from ..torch_tools import Cancel, has_torch, is_module, training
from ..trellis import Trellis
from .decoded_frames import DecodedFrame, training_set_of
from .front_ends import FrontEnd, FrontEndFit, Outputs, best_front_end, select_on_common
from .labels import acquire_labelled, warning_for
from .network_fit import Learned, NetworkFit
from .network_tests import useful_context

MODELS = ("auto", "parametric", "network")
# From (samples, branches, trellis), and `weights` if it has such a parameter, to a likelihood. Or a
# `torch.nn.Module` that classifies samples.
LikelihoodFitter = Callable[..., Any]

_ABSENT = (
    "the received preamble does not resemble the one expected: check the preamble, the "
    "constellation, differential coding and where the frame starts, or send a longer preamble"
)
_NEEDS_NETWORK = (
    "the preamble is there, but in a form that only a network can learn: use "
    'model="auto", with PyTorch installed'
)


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
    family: Embedding | None = None  # What a network starts from.

    @property
    def trains_networks(self) -> bool:
        return self.model in ("auto", "network") or is_module(self.model)

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> TrellisModel:
        sent, alignment, unfiltered, front_end, has_trace = self._front_ends(pool)
        own = replace(self, constellation=sent)
        if not has_trace and front_end.reference(sent).margin < PHASE_MARGIN:
            if self.model == "parametric" or (self.model == "auto" and not has_torch()):
                raise TrainingError(_NEEDS_NETWORK)
            own = own._with_network()
        learned = Learned(front_end.choice)
        if not quick:
            front_end, learned = own._best(unfiltered, front_end, cancel)
        model = own._model(front_end, learned, alignment)
        return replace(model, warning=warning_for(self.constellation, sent) or model.warning)

    def learn_on(
        self, model: TrellisModel, frames: Sequence[DecodedFrame], cancel: Cancel
    ) -> TrellisModel:
        """Go on training its network, once the frames hold more symbols than it was trained on."""
        is_enough = sum(frame.values.shape[1] for frame in frames) > model.pilots
        if not (is_enough and self.trains_networks and has_torch()):
            return model
        own, training_set = (
            replace(self, constellation=model.constellation),
            training_set_of(frames, model, self.seed),
        )
        examples, points = training_set.examples, model.constellation.points
        choice = fit_parametric(examples, model.trellis, points)
        outputs = Outputs(training_set, examples.samples, examples.positions)
        front_end = FrontEnd(model.filter, model.trellis, outputs, choice, outputs, model.echoes)
        own = own if model.is_trackable else own._with_network()
        learned = own._networks(front_end, cancel, model.network).learn(choice, training_set)
        if learned.network is None:
            return model
        new = own._model(front_end, learned, model.alignment)
        kept = {key: getattr(model.reference, key) for key in ("phase_offset", "quadrature_power")}
        return replace(new, levels=new.reference._replace(**kept), warning=model.warning)

    def learn_family(self, pools: Sequence[Pool], **options: Any) -> TrellisModel:
        """A start for channels like those of the pools. All else in it is the last one's."""
        channels: list[Examples] = []
        for number, pool in enumerate(pools, 1):
            try:
                _, alignment, front_end, _, _ = self._front_ends(pool)
            except TrainingError as error:
                raise TrainingError(f"channel {number}: {error}") from None
            samples, branches, weights, _ = examples = front_end.examples
            if not channels:
                means = front_end.choice.gaussian.means
            match = np.vdot(weights * samples, means[branches]) + TINY
            channels.append(examples._replace(samples=samples * match / abs(match)))
        regressors = regressors_of(self.constellation, front_end.trellis)
        family = training("embedding").train_family(channels, regressors, self.seed, **options)
        choice = front_end.choice._replace(
            name="family", detail=f"a start from {len(pools)} channels"
        )
        model = replace(self, family=family)._model(front_end, Learned(choice), alignment)
        return replace(model, pilots=round(sum(one.total for one in channels)))

    def _with_network(self) -> "TrellisFit":
        """The options where the branch means say nothing, so that only a network can serve."""
        return replace(self, model="network", recipe="fast") if self.model == "auto" else self

    def _front_ends(self, pool: Pool) -> tuple[Constellation, Alignment, FrontEnd, FrontEnd, bool]:
        """The transmitter's constellation, the alignment, the unfiltered and the best front end.

        The last value tells whether the pilots have left a linear trace in the samples.
        """
        acquired, sent = acquire_labelled(self.acquisition, pool, self.constellation)
        synthesises = self.model in ("auto", "parametric") and self.family is None
        fit = FrontEndFit(
            sent, self.acquisition._replace(points=sent.points), self.memories, synthesises
        )
        if not (candidates := fit.candidates(acquired)):
            acquired = self.acquisition._replace(tracked=False).acquire(pool[-1:])
            if (found := fit.in_any_form(acquired)) is None:
                raise TrainingError(_ABSENT)
            return sent, acquired.alignment, found, found, False
        best = best_front_end(candidates, sent)
        unfiltered = fit.with_best_delay(acquired, candidates[0], best)
        if unfiltered is not candidates[0]:
            best = unfiltered if best is candidates[0] else best_front_end([unfiltered, best], sent)
        return sent, acquired.alignment, unfiltered, best, True

    def _best(
        self, unfiltered: FrontEnd, best: FrontEnd, cancel: Cancel
    ) -> tuple[FrontEnd, Learned]:
        """The `best` front end and its likelihood, unless a network without a filter is better."""
        if callable(self.model) and not is_module(self.model):
            custom = _fit_custom(self.model, best.examples, best.trellis)
            return best, Learned(
                Choice(custom, best.choice.gaussian, "custom", type(custom).__name__)
            )
        if not self.trains_networks:
            return best, Learned(best.choice)
        networks, others = self._networks(best, cancel), self._networks(unfiltered, cancel)
        rival = others.adapted(unfiltered.choice, unfiltered.examples)
        if rival.network is not None or (best.is_second_hand and self.model == "auto"):
            learned = Learned(best.choice)
        else:
            learned = networks.learn(best.choice, best.training_set)
            # A filter predicts the noise alike on all branches. A network may do better.
            if (
                best is not unfiltered
                and networks.is_built_in
                and networks.is_promising(best.choice, best.training_set)
                and useful_context(best.training_set, networks.regressors)
            ):
                rival = others.with_context(unfiltered.choice, unfiltered.training_set)
        if rival.network is None:
            return best, learned
        if best is unfiltered:
            return unfiltered, rival
        pairs = [(unfiltered, rival), (best, learned)]
        scores = [one.scores(front.tested.training_set, front.trellis) for front, one in pairs]
        return select_on_common(pairs, scores, [front.tested.places for front, _ in pairs])

    def _networks(
        self, front_end: FrontEnd, cancel: Cancel, start: Network | None = None
    ) -> NetworkFit:
        options = self.model, self.recipe, self.seed, self.densities, front_end.trellis
        regressors = regressors_of(self.constellation, front_end.trellis)
        is_complex = np.iscomplexobj(front_end.filter.taps)
        return NetworkFit(*options, regressors, cancel, self.family, start, is_complex)

    def _model(self, front_end: FrontEnd, learned: Learned, alignment: Alignment) -> TrellisModel:
        (choice, network, fit), examples = learned, front_end.examples
        reference = front_end.reference(self.constellation)
        front = replace(front_end.filter, noise=reference.noise)
        table = Table.tabulate(choice.likelihood, choice.gaussian, examples.samples)
        if fit is None:
            fit = Fit.of(
                table.along(front_end.trellis, by_part(examples.samples), examples.branches),
                examples.weights,
            )
        alignment = alignment._replace(bias=alignment.bias[:1])
        common = choice.name, self.constellation, front, alignment, front_end.pilots
        own = choice.detail, choice.form, front_end.trellis, table, reference, fit
        return TrellisModel(
            *(common + own),
            warning=choice.warning,
            echoes=front_end.echoes,
            network=network,
            family=self.family,
        )


def _fit_custom(fitter: LikelihoodFitter, examples: Examples, trellis: Trellis) -> Likelihood:
    if "weights" in inspect.signature(fitter).parameters:
        return fitter(examples.samples, examples.branches, trellis, weights=examples.weights)
    return fitter(*examples.subset(examples.weights > 0.5)[:2], trellis)  # Without long runs.
