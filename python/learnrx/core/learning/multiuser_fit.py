"""From observations to a multiuser model: least squares first, then what that misses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import (
    NOISE_FLOOR,
    TINY,
    Array,
    as_parts,
    average,
    chance_limit,
    least_squares,
    power,
    real_matrix,
)
from ..constellation import Constellation
from ..decoding.base import Request
from ..decoding.multiuser import DeepSicDecoder, Settings
from ..front_end import Alignment, Filter
from ..front_end.acquisition import Acquired
from ..front_end.cleaning import is_valid, outside_bursts
from ..likelihoods.base import LEAST_POSTERIOR, Examples
from ..likelihoods.curves import fit_curves
from ..likelihoods.linear import LinearChannel, fit_linear, whitener_for
from ..likelihoods.ordered_probit import fit_ordered_probit
from ..models.multiuser import D, DeepSicModel, LinearModel
from ..search.fast_deepsic import Networks, Recipe
from ..torch_tools import NO_TORCH, Cancel, has_torch, training
from .augmentation import mirrored, synthesised
from .identifiability import check_received, points_used

_BURST_ROUNDS = 4  # A burst spoils the fit that is to show it, so it takes a few.
_MAX_EXAMPLES = 32_768  # For all but the linear fit. More would only take longer.
_DISTORTION_VALUES, _DISTORTION_EXAMPLES = 100_000, 1000  # The same over all parts, and at least.
_ERRORS_TO_LEARN_FROM = 25  # With fewer, held-out pilots could not show that a network helps.
_EXAMPLES_TO_LEARN_FROM = 400
_TIE = 2.0  # Nats within which a distortion, which fits better, wins over the linear model.
_TEMPERING = 0.8  # The step of the search for a sharpness...
_WORTH_TEMPERING = 5.0, 0.01  # ...and what it must win: nats, and a share of the loss.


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
        positions, symbols, weights = acquired.observation.priors.branch_weights(1)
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
        return bool(scores.sum() > 2 * chance_limit(model.matrix.size))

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
    for _ in range(_BURST_ROUNDS):
        taps = least_squares(design[calm], samples[calm], weights[calm])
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
        examples = fit.examples.subset(slice(-_MAX_EXAMPLES, None))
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
        needed = _ERRORS_TO_LEARN_FROM * (1 + model.is_linear)  # A linear fit leaves little.
        is_enough = errors >= needed and examples.total >= _EXAMPLES_TO_LEARN_FROM
        if not (self.model == "auto" and is_enough):
            return model
        if not has_torch():
            return replace(model, warning=model.warning or NO_TORCH)
        found = training("deepsic").correct(self.recipe, examples, probabilities, cancel)
        return model if found is None else replace(model, name="combined", networks=found)

    def _alone(self, formula: DeepSicModel, examples: Examples, cancel: Cancel) -> Networks:
        """The networks alone detect. Under the fast recipe, a `formula` helps to teach them."""
        trainer, order = training("deepsic"), formula.constellation.order
        if self.recipe.schedule != "fast":
            return trainer.train_alone(self.recipe, examples, order, cancel)
        made_up = synthesised(formula, examples, self.recipe.seed)
        return trainer.train_helped(
            self.recipe, made_up, mirrored(formula, examples), order, cancel
        )

    def _parametric(self, fit: LinearFit, examples: Examples) -> tuple[DeepSicModel, Array]:
        """The model that detects the examples best, calibrated, with its probabilities for them."""
        model = DeepSicModel.beyond(fit.model("parametric"))
        loss, probabilities = self._assess(model, examples)
        for candidate in _distorted(fit):
            other, found = self._assess(candidate, examples)
            if other < loss + _TIE * model.is_linear:
                model, loss, probabilities = candidate, other, found
        while np.any(probabilities.argmax(axis=-1) != examples.branches):
            milder = replace(model, sharpness=_TEMPERING * model.sharpness)
            other, found = self._assess(milder, examples)
            if not other < loss - max(_WORTH_TEMPERING[0], _WORTH_TEMPERING[1] * loss):
                break
            model, loss, probabilities = milder, other, found
        return model, probabilities

    def _assess(self, model: DeepSicModel, examples: Examples) -> tuple[float, Array]:
        """The cross-entropy on the examples, and their posteriors."""
        centred = model.aligned(replace(model.filter, first=0), Alignment.of(model.alignment.bias))
        settings = Settings(self.recipe.iterations)
        decoder = DeepSicDecoder(centred, Request(ports=3), settings, lambda _, soft: [soft])
        (probabilities,) = decoder.feed(examples.samples, examples.samples[:0])
        right = np.take_along_axis(probabilities, examples.branches[..., None], axis=-1)
        losses = -np.log(right + LEAST_POSTERIOR).sum(axis=(1, 2))
        return float(examples.weights @ losses), probabilities


def _whitened(model: LinearModel, examples: Examples) -> Examples:
    return examples._replace(samples=model.whiten(examples.samples))


def _distorted(fit: LinearFit) -> Iterator[DeepSicModel]:
    """Models with each antenna's own distortion, if the examples show any."""
    model = DeepSicModel.beyond(fit.model("parametric", correlated_noise=False))
    count = max(_DISTORTION_VALUES // len(model.matrix), _DISTORTION_EXAMPLES)
    examples = _whitened(model, fit.examples.subset(slice(-count, None)))
    samples, symbols, weights, _ = examples
    sent = as_parts(fit.constellation.points[symbols])
    if (curves := fit_curves(model.matrix, sent, samples, weights, model.parts)) is not None:
        curved = replace(model, curves=curves)
        misfit = average(power(samples - curved.expected(symbols)).sum(axis=1), weights)
        curved = replace(curved, misfit=float(misfit) / model.live_parts + NOISE_FLOOR)
        yield replace(curved, snr_db=_snr_db(curved, examples))
        yield replace(model, probit=fit_ordered_probit(model.matrix, sent, samples, weights))
