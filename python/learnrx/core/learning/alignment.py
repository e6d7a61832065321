"""Aligning a model's gain, phase, offset and timing to a later preamble, by its branch means."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, from_parts
from ..errors import TrainingError
from ..estimation.selection import is_worth
from ..front_end import Alignment
from ..front_end.acquisition import Acquisition
from ..front_end.cleaning import outside_bursts
from ..front_end.errors import measure
from ..front_end.state import NO_TONES, Tones
from ..models.base import Model
from ..observation import Observation
from .known_branches import KnownBranches


class Aligned(NamedTuple):
    """A model at some alignment, and the samples to judge it on."""

    model: Model
    observation: Observation
    tones: Tones | None = None  # Those that were taken off the samples, and go on in the payload.
    is_final: bool = False  # Whether no better estimate of this alignment will follow.


def alignments(
    model: Model, observation: Observation, acquisition: Acquisition
) -> Iterator[Aligned]:
    """The cheapest first: as it is, at a new gain and phase, and at a new delay and carrier too.

    Every estimate adds noise, so a caller takes the first that the preamble does not contradict.
    """
    known = KnownBranches.of(model, observation.priors)
    yield Aligned(model, observation)
    has_tones = len(
        model.alignment.tones.frequencies
    )  # Their phases would be those of another burst.
    if not has_tones and (turned := _with_gain(model, observation, known)):
        yield Aligned(turned, observation)
    expected = np.where(known.is_known[:, None], model.expected(known.branches), np.nan)
    numbers = from_parts(expected[: len(observation.priors)], observation.samples)
    acquisition = acquisition._replace(points=model.constellation.points)
    try:
        cleaned, front, alignment = acquisition.realign(observation, model.filter, numbers)
    except TrainingError:  # The preamble is silent.
        return
    if moved := _with_gain(
        model.aligned(front, alignment._replace(tones=NO_TONES)), cleaned, known
    ):
        yield Aligned(moved, cleaned, alignment.tones, is_final=True)


def _with_gain(model: Model, observation: Observation, known: KnownBranches) -> Model | None:
    """Correct the phase, then phase, gain and offset, and then those again without bursts.

    Returns None if the samples show no trace of the model.
    """
    level, is_complex = math.inf, np.iscomplexobj(observation.samples)
    for step in range(not is_complex, 3):
        signal = known.compare(model, observation)
        (offset, gain, carrier_offset, bias, _), errors = model.alignment, signal.errors[0]
        if step == 2:
            signal.trust[:] = outside_bursts((signal.values - signal.expected).T, signal.trust == 1)
        reference = model.reference if step else model.reference._replace(quadrature_power=0.0)
        measure(signal, bias.view(float), reference, level, len(signal.trust))
        gain *= cmath.exp(-1j * errors["phase"] * is_complex)
        if step:
            slope = 1 + errors["gain"]
            if not is_worth(slope**2 * errors["spread"] / (errors["noise"] + TINY) / 2, 1):
                return None
            shift = from_parts(signal.means[1] - errors["gain"] * signal.means[0], bias)
            bias, gain, level = (bias - shift) / slope, gain / slope, errors["noise"] / slope**2
        model = model.aligned(model.filter, Alignment(offset, gain, carrier_offset, bias))
    return model
