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
from ..likelihoods.misfit import telling_context
from ..likelihoods.selection import Choice, fit_parametric
from ..likelihoods.table import Table, by_part
from ..models.trellis import Fit, Network, TrellisModel, regressors_of
from ..observation import Pool
from ..search.trellis import Trellis
from ..torch_tools import Cancel, has_torch, is_module, training
from .labels import acquire_labelled, warning_for
from .lessons import Experience, lesson_of
from .network_fit import Learned, NetworkFit
from .trials import FrontEndFit, Trial, Trials

MODELS = ("auto", "parametric", "network")
# From (samples, branches, trellis), and `weights` if it has such a parameter, to a likelihood. Or a
# `torch.nn.Module` that classifies samples.
LikelihoodFitter = Callable[..., Any]

_WORTH_A_FILTER = 0.15  # Nats from which it is kept against a network, unless it leaves a misfit.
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
        sent, alignment, trials, has_trace = self._front_ends(pool)
        own, trial = replace(self, constellation=sent), trials.best
        if not has_trace and trial.reference(sent).margin < PHASE_MARGIN:
            if self.model == "parametric" or (self.model == "auto" and not has_torch()):
                raise TrainingError(_NEEDS_NETWORK)
            own = own._insisting()
        trial, learned = (trial, Learned(trial.choice)) if quick else own._best(trials, cancel)
        model = own._model(trial, learned, alignment)
        return replace(model, warning=warning_for(self.constellation, sent) or model.warning)

    def learn_on(
        self, model: TrellisModel, frames: Sequence[Experience], cancel: Cancel
    ) -> TrellisModel:
        """Go on training its network, once the frames have more to teach than it has had."""
        is_enough = sum(frame.values.shape[1] for frame in frames) > model.pilots
        if not (is_enough and self.trains_networks and has_torch()):
            return model
        own, lesson = replace(self, constellation=model.constellation), lesson_of(frames, model)
        examples, points = lesson.examples, model.constellation.points
        choice = fit_parametric(examples, model.trellis, points)
        front = (model.filter, model.trellis)
        trial = Trial(
            *front, lesson, examples.samples, choice, 0.0, round(examples.total), model.echoes
        )
        own = own if model.is_trackable else own._insisting()
        learned = own._networks(trial, cancel, model.network).learn(choice, lesson)
        if learned.network is None:
            return model
        new = own._model(trial, learned, model.alignment)
        kept = {key: getattr(model.reference, key) for key in ("phase_offset", "quadrature_power")}
        return replace(new, levels=new.reference._replace(**kept), warning=model.warning)

    def learn_family(self, pools: Sequence[Pool], **options: Any) -> TrellisModel:
        """A start for channels like those of the pools. All else in it is the last one's."""
        channels: list[Examples] = []
        for number, pool in enumerate(pools, 1):
            try:
                _, alignment, (trial, _), _ = self._front_ends(pool)
            except TrainingError as error:
                raise TrainingError(f"channel {number}: {error}") from None
            samples, branches, weights, _ = examples = trial.examples
            if not channels:
                means = trial.choice.gaussian.means
            match = np.vdot(weights * samples, means[branches]) + TINY
            channels.append(examples._replace(samples=samples * match / abs(match)))
        regressors = regressors_of(self.constellation, trial.trellis)
        family = training("embedding").train_family(channels, regressors, self.seed, **options)
        choice = trial.choice._replace(name="family", detail=f"a start from {len(pools)} channels")
        trial = trial._replace(pilots=round(sum(one.total for one in channels)))
        return replace(self, family=family)._model(trial, Learned(choice), alignment)

    def _insisting(self) -> "TrellisFit":
        """For where the branches' means say nothing, so that no formula is a fair rival."""
        return replace(self, model="network", recipe="fast") if self.model == "auto" else self

    def _front_ends(self, pool: Pool) -> tuple[Constellation, Alignment, Trials, bool]:
        """With the transmitter's constellation, and whether that has left a linear trace."""
        acquired, sent = acquire_labelled(self.acquisition, pool, self.constellation)
        synthesises = self.model in ("auto", "parametric") and self.family is None
        fit = FrontEndFit(
            sent, self.acquisition._replace(points=sent.points), self.memories, synthesises
        )
        try:
            trials = fit.linear(acquired)
        except TrainingError:
            acquired = self.acquisition._replace(tracked=False).acquire(pool[-1:])
            if (trial := fit.in_any_form(acquired)) is None:
                raise
            return sent, acquired.alignment, Trials(trial, trial), False
        return sent, acquired.alignment, fit.reconsidered(acquired, trials), True

    def _best(self, trials: Trials, cancel: Cancel) -> tuple[Trial, Learned]:
        """A filter that won on linear terms is dropped if a network does better without it."""
        plain, best = trials
        if callable(self.model) and not is_module(self.model):
            custom = _fit_custom(self.model, best.examples, best.trellis)
            return best, Learned(
                Choice(custom, best.choice.gaussian, "custom", type(custom).__name__)
            )
        if not self.trains_networks:
            return best, Learned(best.choice)
        networks = self._networks(best, cancel)
        if best.rate < plain.rate + _WORTH_A_FILTER:
            adapted = self._networks(plain, cancel).adapted(plain.choice, plain.examples)
            if adapted.network is not None:
                return plain, adapted
        if best.is_second_hand and self.model == "auto":
            return best, Learned(best.choice)
        learned = networks.learn(best.choice, best.lesson)
        if plain is not best and networks.is_built_in and _is_doubtful(trials, networks):
            others = self._networks(plain, cancel)
            rival = others.with_context(plain.choice, plain.lesson)
            to_beat = networks.equivocation(learned, best.lesson)
            if rival.network and others.equivocation(rival, plain.lesson) < to_beat:
                return plain, rival
        return best, learned

    def _networks(self, trial: Trial, cancel: Cancel, start: Network | None = None) -> NetworkFit:
        options = self.model, self.recipe, self.seed, self.densities, trial.trellis
        regressors = regressors_of(self.constellation, trial.trellis)
        is_complex = np.iscomplexobj(trial.filter.taps)
        return NetworkFit(*options, regressors, cancel, self.family, start, is_complex)

    def _model(self, trial: Trial, learned: Learned, alignment: Alignment) -> TrellisModel:
        (choice, network, _, fit), examples = learned, trial.examples
        reference = trial.reference(self.constellation)
        front = replace(trial.filter, noise=reference.noise)
        table = Table.tabulate(choice.likelihood, choice.gaussian, examples.samples)
        if fit is None:
            fit = Fit.of(
                table.along(trial.trellis, by_part(examples.samples), examples.branches),
                examples.weights,
            )
        alignment = alignment._replace(bias=alignment.bias[:1])
        common = choice.name, self.constellation, front, alignment, trial.pilots
        own = choice.detail, trial.trellis, table, reference, fit
        return TrellisModel(
            *(common + own),
            warning=choice.warning,
            echoes=trial.echoes,
            network=network,
            family=self.family,
        )


def _is_doubtful(trials: Trials, networks: NetworkFit) -> bool:
    """Whether the filter leaves errors, and either gains little or leaves a telling context."""
    plain, best = trials
    if not networks.is_promising(best.choice, best.lesson):
        return False
    is_close = best.rate < plain.rate + _WORTH_A_FILTER
    return is_close or telling_context(best.lesson, networks.regressors) > 0


def _fit_custom(fitter: LikelihoodFitter, examples: Examples, trellis: Trellis) -> Likelihood:
    """One that takes no weights gets the branches that are more probable than not."""
    if "weights" in inspect.signature(fitter).parameters:
        return fitter(examples.samples, examples.branches, trellis, weights=examples.weights)
    return fitter(*examples.subset(examples.weights > 0.5)[:2], trellis)
