"""From observations to a multiuser model: least squares first, then what that misses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, average, power, real_matrix
from ..constellation import Constellation
from ..decoding.base import Request
from ..decoding.multiuser import DeepSicDecoder, Settings
from ..estimation.iteration import MAX_ROUNDS, maximise
from ..estimation.regression import Regression
from ..estimation.selection import MAX_EXAMPLES, OUTLIER_LOSS, Candidate, is_worth, select
from ..front_end import Alignment, Filter
from ..front_end.acquisition import Acquired
from ..front_end.cleaning import is_valid, outside_bursts
from ..likelihoods.base import Examples
from ..likelihoods.curves import fit_curves
from ..likelihoods.linear import LinearChannel, fit_linear, whitener_for
from ..likelihoods.ordered_probit import fit_ordered_probit
from ..models.multiuser import D, DeepSicModel, LinearModel
from ..search.fast_deepsic import Networks, Recipe
from ..torch_tools import NO_TORCH, Cancel, has_torch, training
from .augmentation import mirrored, synthesised
from .identifiability import check_received, points_used

_LEAST_ERRORS = 25  # With fewer, the held-out fifth of the pilots could not confirm a network.
_LEAST_EXAMPLES = 400  # The smallest network has about this many weights.
_TEMPERING = 0.8  # The step of the search for a sharpness: 1 dB.


class LinearFit(NamedTuple):
    """A least-squares channel, with the valid examples behind it, aligned."""

    constellation: Constellation
    examples: Examples
    channel: LinearChannel
    alignment: Alignment
    delay: int
    warning: str

    @classmethod
    def of(cls, acquired: Acquired, constellation: Constellation) -> "LinearFit":
        positions, symbols = acquired.observation.priors.known_branches(1)
        weights = np.ones(len(positions))
        offset, gain = acquired.alignment[:2]
        # With the offset back in, the fit can tell whether there is any.
        rows = acquired.samples[:, acquired.observation.span.start + acquired.peak + positions]
        rows = rows + offset * gain.real
        points = constellation.points[symbols]
        kept = np.concatenate([without_bursts(points, row, weights) for row in rows])
        entries, samples = np.flatnonzero(kept) % len(positions), np.concatenate(rows)[kept]
        channel = fit_linear(points[entries], samples, weights[entries])
        warning = check_received(points[entries], weights[entries], channel)
        labels = symbols[entries], weights[entries], positions[entries]
        examples = Examples(samples - channel.offset, *labels)
        alignment = acquired.alignment._replace(offset=channel.offset / gain.real)
        return cls(constellation, examples, channel, alignment, acquired.peak, warning)

    @property
    def has_drift(self) -> bool:
        """Whether the users' taps move along the pilots, as under unequal carrier offsets."""
        (samples, symbols, weights, positions), model = self.examples, self.model("parametric")
        sent = model.regressors(symbols)
        residual: Array = model.whiten(samples) - sent @ model.matrix.T
        ramps = sent * (positions - average(positions, weights))[:, None]
        scores = power((ramps.T * weights) @ residual).sum(axis=1) / (weights @ ramps**2 + TINY)
        # The noise need not be Gaussian, so only half of the log-likelihood counts.
        return is_worth(scores.sum() / 4, model.matrix.size)

    def model(self, name: str, correlated_noise: bool = True) -> LinearModel:
        channel = self.channel
        whitener = whitener_for(channel.covariance if correlated_noise else channel.variances)
        front = Filter(whitener[:, None], first=self.delay)
        matrix = real_matrix(whitener) @ channel.matrix
        common = name, self.constellation, front, self.alignment, round(self.examples.total)
        model = LinearModel(*common, snr_db=0.0, matrix=matrix, warning=self.warning)
        return replace(model, snr_db=_snr_db(model, self.examples))


def without_bursts(points: Array, samples: Array, weights: Array) -> Array:
    """Which rows are valid, and outside the stretches that a linear fit explains far worse."""
    design, valid = np.c_[np.ones(len(points)), points], is_valid(samples)
    calm = valid
    for _ in range(MAX_ROUNDS):  # A burst spoils the fit that is to show it, so it takes a few.
        taps = Regression(design, samples, weights * calm).coefficients
        before, calm = calm, outside_bursts(samples - design @ taps, valid)
        if np.array_equal(before, calm):
            break
    return calm if calm.sum() >= 2 * design.shape[1] else valid


def _snr_db(model: LinearModel, examples: Examples) -> float:
    signal = model.expected(examples.branches).var(axis=0).sum() / model.live_parts
    return float(10 * np.log10(signal / model.misfit + TINY))


class DeepSicFit(NamedTuple):
    """The options of training."""

    model: str  # "network", "parametric", or "auto" for networks where they help.
    recipe: Recipe

    def learn(self, fit: LinearFit, cancel: Cancel, quick: bool) -> DeepSicModel:
        # Curves and networks could say nothing of points that a user's examples leave out.
        points_seen = points_used(fit.examples.branches)
        if quick or (points_seen < fit.constellation.order and self.model != "network"):
            return DeepSicModel.beyond(fit.model("parametric"))
        examples = fit.examples.subset(slice(-4 * MAX_EXAMPLES, None))
        if self.model == "network":
            model = DeepSicModel.beyond(fit.model("network", correlated_noise=False))
            whitened = _whitened(model, examples)
            networks = self._alone(next(_distorted(fit), model), whitened, cancel)
            return replace(model, networks=networks, warning="")
        model, probabilities = self._parametric(fit, examples)
        return self.corrected(model, _whitened(model, examples), probabilities, cancel)

    def corrected(self, model: D, examples: Examples, probabilities: Array, cancel: Cancel) -> D:
        """With networks that correct its `probabilities` for the examples, if any help."""
        errors = examples.weights @ (probabilities.argmax(axis=-1) != examples.branches).sum(axis=1)
        needed = _LEAST_ERRORS * (1 + model.is_linear)  # A linear fit leaves little.
        is_enough = errors >= needed and examples.total >= _LEAST_EXAMPLES
        if not (self.model == "auto" and is_enough):
            return model
        if not has_torch():
            return replace(model, warning=model.warning or NO_TORCH)
        found = training("deepsic").correct(self.recipe, examples, probabilities, cancel)
        return model if found is None else replace(model, name="combined", networks=found)

    def _alone(self, parametric: DeepSicModel, examples: Examples, cancel: Cancel) -> Networks:
        """The networks alone detect. In the fast recipe, a `parametric` model adds examples."""
        trainer, order = training("deepsic"), parametric.constellation.order
        if self.recipe.schedule != "fast":
            return trainer.train_alone(self.recipe, examples, order, cancel)
        synthetic = synthesised(parametric, examples, self.recipe.seed)
        return trainer.train_helped(
            self.recipe, synthetic, mirrored(parametric, examples), order, cancel
        )

    def _parametric(self, fit: LinearFit, examples: Examples) -> tuple[DeepSicModel, Array]:
        """The model that detects the examples best, calibrated, with its probabilities for them."""
        models = [DeepSicModel.beyond(fit.model("parametric")), *_distorted(fit)]
        assessed = [self._assess(one, examples) for one in models]
        best = select(assessed[1:] + assessed[:1])  # A distortion that is listed is significant.

        def milder(current: Candidate[tuple[DeepSicModel, Array]]) -> Any:
            model = current.model[0]
            return self._assess(replace(model, sharpness=_TEMPERING * model.sharpness), examples)

        start = next(one for one in assessed if one.model is best)
        if np.all(best[1].argmax(axis=-1) == examples.branches):
            return best
        tempered = maximise(start, milder, lambda one: float(np.sum(one.log_likelihood)))
        return select([start, replace(tempered, parameters=1)])

    def _assess(
        self, model: DeepSicModel, examples: Examples
    ) -> Candidate[tuple[DeepSicModel, Array]]:
        """The model with its posteriors for the examples, scored by those of the true symbols."""
        centred = model.aligned(replace(model.filter, first=0), Alignment.of(model.alignment.bias))
        settings = Settings(self.recipe.iterations)
        decoder = DeepSicDecoder(centred, Request(ports=3), settings, lambda _, soft: [soft])
        (probabilities,) = decoder.feed(examples.samples, examples.samples[:0])
        right = np.take_along_axis(probabilities, examples.branches[..., None], axis=-1)
        scores = np.log(right + np.exp(-OUTLIER_LOSS)).sum(axis=(1, 2))
        return Candidate((model, probabilities), float(examples.weights @ scores))


def _whitened(model: LinearModel, examples: Examples) -> Examples:
    return examples._replace(samples=model.whiten(examples.samples))


def _distorted(fit: LinearFit) -> Iterator[DeepSicModel]:
    """Models with each antenna's own distortion, if the examples show any."""
    model = DeepSicModel.beyond(fit.model("parametric", correlated_noise=False))
    count = MAX_EXAMPLES * 8 // min(len(model.matrix), 64)
    examples = _whitened(model, fit.examples.subset(slice(-count, None)))
    samples, symbols, weights, _ = examples
    sent = as_parts(fit.constellation.points[symbols])
    if (curves := fit_curves(model.matrix, sent, samples, weights, model.parts)) is not None:
        curved = replace(model, curves=curves)
        misfit = average(power(samples - curved.expected(symbols)).sum(axis=1), weights)
        curved = replace(curved, misfit=float(misfit) / model.live_parts + NOISE_FLOOR)
        yield replace(curved, snr_db=_snr_db(curved, examples))
        yield replace(model, probit=fit_ordered_probit(model.matrix, sent, samples, weights))
