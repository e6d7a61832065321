"""Bringing a model to a later preamble, and telling whether the channel still holds."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, Array, chance_limit, from_parts
from ..errors import TrainingError
from ..front_end import Alignment, Comparison, Equalised
from ..front_end.acquisition import TRUSTED, Acquisition
from ..front_end.cleaning import LEAST_VALID, outside_bursts
from ..front_end.errors import measure
from ..models.base import Model
from ..observation import Observation

_MEMORY = 16  # Preambles. Refining gives a new one at least its share among so many.
_STANDARD_ERRORS = 4.0
_HARMLESS_DROP = 0.05  # Nats an output: a tenth more noise, or 0.2 to 0.4 dB.
_HARMLESS_CHANGE = 0.02  # Of the noise: a change of the taps that refining mends soon enough.


class Followed(NamedTuple):
    """A model brought to a later preamble."""

    model: Any  # The model at that preamble's gain, phase and timing.
    holds: bool  # Whether it explains that preamble about as well as those it was trained on.
    snr_db: float = math.nan  # How well it fits it.


def follow(
    model: Model, observation: Observation, acquisition: Acquisition, refine: bool
) -> Followed:
    """With `refine`, a model that holds also moves its taps towards what this preamble shows.

    Every estimate adds noise, so the alignment stays unless the preamble contradicts it.
    """
    positions, symbols, _ = observation.priors.branch_weights(model.memory)
    if len(positions) < model.memory + 3:
        return Followed(model, True)
    followed, is_aligned = _examine(model, observation, refine)
    if is_aligned and followed.holds:
        return followed
    expected = np.full((len(observation.priors), len(model.filter.kernel.weights)), np.nan)
    expected[positions] = model.expected(symbols)
    try:
        numbers = from_parts(expected, observation.samples)
        cleaned, front, alignment = acquisition.realign(observation, model.filter, numbers)
    except TrainingError:
        return Followed(model, False, followed.snr_db)
    if (aligned := _fit_gain(model.aligned(front, alignment), cleaned)) is None:
        return Followed(model, False, followed.snr_db)
    return _examine(aligned, observation, refine)[0]


def _compare(model: Model, observation: Observation) -> tuple[Equalised, Comparison, Array, Array]:
    """The front end's output, trusted at the valid pilots alone, and their places and symbols."""
    positions, symbols, _ = observation.priors.branch_weights(model.memory)
    signal = model.filter.apply_to(observation, model.alignment)
    work, is_valid = Comparison.beside(signal), signal.trust[positions] > TRUSTED
    if not is_valid.all():
        positions, symbols = positions[is_valid], symbols[is_valid]
    signal.trust[:] = 0
    signal.trust[positions], work.expected[:, positions] = 1, model.expected(symbols).T
    return signal, work, positions, symbols


def _fit_gain(model: Model, observation: Observation) -> Model | None:
    """Correct the phase, then phase, gain and offset, and then those again without bursts."""
    level, is_complex = math.inf, np.iscomplexobj(observation.samples)
    for step in range(not is_complex, 3):
        signal, work, _, _ = _compare(model, observation)
        (offset, gain, carrier_offset, bias), errors = model.alignment, work.errors[0]
        if step == 2:
            signal.trust[:] = outside_bursts((signal.values - work.expected).T, signal.trust == 1)
        reference = model.reference if step else model.reference._replace(quadrature_power=0.0)
        measure(signal, bias.view(float), work, reference, level, len(signal.trust))
        gain *= cmath.exp(-1j * errors["phase"] * is_complex)
        if step:
            slope = 1 + errors["gain"]
            if slope**2 * errors["spread"] <= chance_limit(1) * errors["noise"]:
                return None
            bias = (bias - from_parts(work.means[1] - errors["gain"] * work.means[0], bias)) / slope
            gain, level = gain / slope, errors["noise"] / slope**2
        model = model.aligned(model.filter, Alignment(offset, gain, carrier_offset, bias))
    return model


def _examine(model: Model, observation: Observation, refine: bool) -> tuple[Followed, bool]:
    """The verdict on `model` as it is aligned, and whether that alignment suits."""
    (signal, work, positions, symbols), reference = _compare(model, observation), model.reference
    if len(positions) < LEAST_VALID * (length := len(observation.priors)):
        return Followed(model, False), False
    measure(signal, model.alignment.bias.view(float), work, reference, reference.noise, length)
    errors, parts, outputs = work.errors[0], len(signal.values), len(model.filter.taps)
    misfit = float(np.sum(((signal.values - work.expected) * signal.trust) ** 2)) / len(positions)
    snr_db = 10 * math.log10(reference.signal / (misfit + NOISE_FLOOR * reference.signal))

    # Chance moves both this preamble and those behind the model.
    count, variance = len(positions), reference.noise / parts * (1 + len(positions) / model.pilots)
    design = np.ones((count, model.regressors(symbols[:1]).shape[1] + 1))
    design[:, :-1] = model.regressors(symbols)
    design *= work.inliers[positions, None]
    drop, deviation = model.surprise(signal.values[:, positions].T, symbols)
    tolerance = _STANDARD_ERRORS * deviation * math.sqrt(1 / count + 1 / model.pilots)
    tolerance += outputs * (_HARMLESS_DROP + _STANDARD_ERRORS * design.shape[1] / model.pilots)
    freedom = parts + 1 + bool(len(signal.quadrature))  # Offset, gain and phase.
    is_aligned = errors["explained"] < variance * chance_limit(freedom)
    if not (refine and abs(drop) < tolerance):
        return Followed(model, not refine and drop < tolerance, snr_db), is_aligned

    gradient = work.residual[:, positions] @ design
    change = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), gradient.T).T
    explained = np.vdot(change, gradient) - _HARMLESS_CHANGE * count * reference.noise
    if explained > variance * chance_limit(change.size):
        return Followed(model, False, snr_db), is_aligned
    pilots = min(model.pilots, (_MEMORY - 1) * count)
    change *= count / (pilots + count)
    bias = model.alignment.bias - from_parts(change[:, -1], model.alignment.bias)
    refined = model.refined(change[:, :-1], max(pilots + count, model.pilots))
    refined = refined.aligned(model.filter, model.alignment._replace(bias=bias))
    return Followed(refined, True, snr_db), is_aligned
