"""Bringing a model to a later preamble, and telling whether the channel still holds."""

import cmath
import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, Array, chance_limit, from_parts
from ..errors import TrainingError
from ..front_end import Alignment, Equalised
from ..front_end.acquisition import TRUSTED, Acquisition
from ..front_end.cleaning import LEAST_VALID, outside_bursts
from ..front_end.errors import measure
from ..front_end.state import NO_TONES
from ..kernels.vectors import WIDTH
from ..models.base import Model
from ..observation import Observation, Priors

MEMORY = 16  # Preambles. Refining gives a new one at least its share among so many.
STANDARD_ERRORS = 4.0
HARMLESS_DROP = 0.05  # Nats an output: a tenth more noise, or 0.2 to 0.4 dB.
HARMLESS_CHANGE = 0.02  # Of the noise: a change of the taps that refining mends soon enough.

Verdict = tuple["Followed", bool]  # On a model as it is aligned, and whether that alignment suits.


class Followed(NamedTuple):
    """A model brought to a later preamble."""

    model: Any  # The model at that preamble's gain, phase and timing.
    holds: bool  # Whether it explains that preamble about as well as those it was trained on.
    snr_db: float = math.nan  # How well it fits it, where it does not hold.


class Pilots(NamedTuple):
    """What stays the same from frame to frame. Arrays have an entry for each column of a signal."""

    is_known: Array  # 1 where the whole branch is, else 0.
    branches: Array
    design: Array  # The regressors of the taps and of an offset.
    inverse: Array  # That of their Gram matrix.
    total: float


def follow(
    model: Model, observation: Observation, acquisition: Acquisition, refine: bool
) -> Followed:
    """With `refine`, a model that holds also moves its taps towards what this preamble shows.

    Every estimate adds noise, so the alignment stays unless the preamble contradicts it.
    """
    if (pilots := pilots_of(model, observation.priors)).total < model.memory + 3:
        return Followed(model, True)
    followed, is_aligned = _examine(model, observation, pilots, refine)
    if is_aligned and followed.holds:
        return followed
    if not len(model.alignment.tones.frequencies):  # Most often a burst has but another phase.
        with suppress(TrainingError):
            turned, is_aligned = _examine(
                _fit_gain(model, observation, pilots), observation, pilots, refine
            )
            if is_aligned and turned.holds:
                return turned
    expected = np.where(pilots.is_known[:, None], model.expected(pilots.branches), np.nan)
    numbers = from_parts(expected[: len(observation.priors)], observation.samples)
    try:
        cleaned, front, alignment = acquisition._replace(points=model.constellation.points).realign(
            observation, model.filter, numbers
        )
        aligned = _fit_gain(
            model.aligned(front, alignment._replace(tones=NO_TONES)), cleaned, pilots
        )
    except TrainingError:
        return Followed(model, False, followed.snr_db)
    followed = _examine(aligned, cleaned, pilots, refine)[0]
    with_tones = followed.model.alignment._replace(tones=alignment.tones)
    return followed._replace(model=followed.model.aligned(front, with_tones))


def pilots_of(model: Model, priors: Priors) -> Pilots:
    if (
        key := (type(model), model.memory, model.constellation.points.tobytes())
    ) not in priors.memo:
        positions, symbols, _ = priors.branch_weights(model.memory)
        is_known = np.zeros(len(priors) + -len(priors) % WIDTH, np.float32)
        rows = np.zeros((len(is_known), symbols.shape[1]), np.intp)
        is_known[positions], rows[positions] = 1, symbols
        branches = model.branches(rows)
        design = np.c_[model.regressors(branches), is_known].astype(np.float32) * is_known[:, None]
        inverse = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
        priors.memo[key] = Pilots(is_known, branches, design, inverse, len(positions))
    return priors.memo[key]


def compare(model: Model, observation: Observation, pilots: Pilots) -> Equalised:
    """The front end's output, trusted at the valid pilots alone, and what it should be."""
    signal = model.equalised(observation)
    np.multiply(signal.trust > TRUSTED, pilots.is_known, out=signal.trust)
    signal.expected[:] = model.expected(pilots.branches).T
    return signal


def tolerance_for(model: Model, count: float, deviation: float, pilots: Pilots) -> float:
    """The nats by which that many pilots may be less likely than those behind the model were."""
    by_chance = STANDARD_ERRORS * deviation * math.sqrt(1 / count + 1 / model.pilots)
    optimism = STANDARD_ERRORS * len(pilots.inverse) / model.pilots
    return by_chance + len(model.alignment.bias) * (HARMLESS_DROP + optimism)


def snr_of(model: Model, signal: Equalised) -> float:
    """In dB, for what `compare` gave."""
    misfit = np.sum(((signal.values - signal.expected) * signal.trust) ** 2)
    count = signal.trust.sum() or math.nan
    return -10 * math.log10(misfit / count / model.reference.signal + NOISE_FLOOR)


def _fit_gain(model: Model, observation: Observation, pilots: Pilots) -> Model:
    """Correct the phase, then phase, gain and offset, and then those again without bursts."""
    level, is_complex = math.inf, np.iscomplexobj(observation.samples)
    for step in range(not is_complex, 3):
        signal = compare(model, observation, pilots)
        (offset, gain, carrier_offset, bias, _), errors = model.alignment, signal.errors[0]
        if step == 2:
            signal.trust[:] = outside_bursts((signal.values - signal.expected).T, signal.trust == 1)
        reference = model.reference if step else model.reference._replace(quadrature_power=0.0)
        measure(signal, bias.view(float), reference, level, len(signal.trust))
        gain *= cmath.exp(-1j * errors["phase"] * is_complex)
        if step:
            slope = 1 + errors["gain"]
            if slope**2 * errors["spread"] <= chance_limit(1) * errors["noise"]:
                raise TrainingError("the received preamble shows no trace of the model")
            shift = from_parts(signal.means[1] - errors["gain"] * signal.means[0], bias)
            bias, gain, level = (bias - shift) / slope, gain / slope, errors["noise"] / slope**2
        model = model.aligned(model.filter, Alignment(offset, gain, carrier_offset, bias))
    return model


def _examine(model: Model, observation: Observation, pilots: Pilots, refine: bool) -> Verdict:
    signal, reference = compare(model, observation, pilots), model.reference
    bias, parts = model.alignment.bias, len(signal.values)
    measure(signal, bias.view(float), reference, reference.noise, len(signal.trust))
    count, explained = signal.errors[["valid", "explained"]].item()
    if count < LEAST_VALID * observation.priors.is_certain.sum():
        return Followed(model, False), False
    # Chance moves both this preamble and those behind the model.
    variance = reference.noise / parts * (1 + count / model.pilots)
    is_aligned = explained < variance * chance_limit(parts + 1 + bool(len(signal.quadrature)))
    drop, deviation = model.surprise(signal, pilots.branches)
    tolerance = tolerance_for(model, count, deviation, pilots)
    if drop < tolerance and not refine:
        return Followed(model, True), is_aligned
    gradient = signal.residual @ pilots.design
    change = gradient @ pilots.inverse * (pilots.total / count)
    explained = np.vdot(change, gradient) - HARMLESS_CHANGE * count * reference.noise
    if abs(drop) > tolerance or explained > variance * chance_limit(change.size):
        return Followed(model, False, snr_of(model, signal)), is_aligned
    weight = min(model.pilots, (MEMORY - 1) * count) + count
    change *= count / weight
    alignment = model.alignment._replace(bias=bias - from_parts(change[:, -1], bias))
    refined = model.refined(change[:, :-1], alignment, max(round(weight), model.pilots))
    return Followed(refined, True), is_aligned
