"""Following a channel to a later preamble: align the model, validate it, and refine its taps."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, from_parts, power
from ..estimation.selection import is_worth
from ..front_end import Equalised
from ..front_end.acquisition import Acquisition
from ..front_end.cleaning import LEAST_VALID
from ..front_end.errors import measure
from ..models.base import Model
from ..observation import Observation
from .alignment import Aligned, alignments
from .known_branches import KnownBranches
from .validation import (
    OWN_SCORES,
    SCORE,
    Comparison,
    Limits,
    Verdict,
    averaged_pilots,
    remember,
    score_residual,
    validate,
)


class Followed(NamedTuple):
    """A model brought to a later preamble."""

    model: Any  # The model at that preamble's gain, phase and timing.
    verdict: Verdict = Verdict.HOLDS
    snr_db: float = math.nan  # How well it fits that preamble, where it does not hold.


def follow(
    model: Model,
    observation: Observation,
    acquisition: Acquisition,
    refine: bool,
    aligner: Any = alignments,
) -> Followed:
    """Try the `aligner`'s alignments in turn, until the preamble contradicts one no more.

    With `refine`, a model that holds also moves its taps towards what this preamble shows.
    """
    known = KnownBranches.of(model, observation.priors)
    best = Followed(model, Verdict.FAILS)
    if len(known.positions) < model.memory + 3:
        return Followed(model)
    for aligned in aligner(model, observation, acquisition):
        followed, is_aligned = _examine(aligned, known, refine)
        if is_aligned and followed.verdict <= (Verdict.HOLDS if refine else Verdict.OUTDATED):
            return followed
        best = min(followed, best, key=lambda one: one.verdict)
    return best


def _examine(aligned: Aligned, known: KnownBranches, refine: bool) -> tuple[Followed, bool]:
    """The verdict on a model as it is aligned, and whether that alignment suits the preamble."""
    model, observation, tones, is_final = aligned
    signal, reference, bias = (
        known.compare(model, observation),
        model.reference,
        model.alignment.bias,
    )
    measure(signal, bias.view(float), reference, reference.noise, len(signal.trust))
    (count, misalignment), parts = signal.errors[["valid", "explained"]].item(), len(signal.values)
    alignment = model.alignment if tones is None else model.alignment._replace(tones=tones)
    if count < LEAST_VALID * observation.priors.is_certain.sum():
        return Followed(model.aligned(model.filter, alignment), Verdict.FAILS), False
    variance, freedom = reference.noise / parts, parts + 1 + bool(len(signal.quadrature))
    is_aligned = not is_worth(misalignment / variance / (1 + count / model.pilots) / 2, freedom)

    inliers = signal.residual[:, known.positions].T
    change = known.taps.solver @ inliers * (len(inliers) / count)
    tap_change = np.vdot(known.taps.design @ change, inliers) / variance
    history, score_parts = _scored(model, signal, known)
    scores = history[: len(history) * (count == len(inliers))]  # Missing samples would bias them.
    drop, deviation = model.surprise(signal, known.branches)
    comparison = Comparison(
        count,
        float(model.pilots),
        float(change.size),
        drop,
        max(deviation, 0.5),
        float(tap_change),
        score_parts,
        not model.has_simpler_form,
    )
    verdict = Verdict(
        validate(comparison, scores, Limits.of(change.size, len(scores), score_parts))
    )
    if verdict != Verdict.HOLDS:
        stale = model.aligned(model.filter, alignment)
        return Followed(stale, verdict, snr_of(model, signal)), is_aligned or is_final
    remember(scores)
    if refine and model.is_refinable:
        pilots = averaged_pilots(float(model.pilots), count)
        change = change.T * count / pilots
        alignment = alignment._replace(bias=bias - from_parts(change[:, -1], bias))
        model = model.refined(change[:, :-1], alignment, max(round(pilots), model.pilots))
    else:
        model = model.aligned(model.filter, alignment)
    return Followed(model.with_history(history)), is_aligned or is_final


def snr_of(model: Model, signal: Equalised) -> float:
    """In dB, for what `KnownBranches.compare` gave."""
    misfit = np.sum(((signal.values - signal.expected) * signal.trust) ** 2)
    count = signal.trust.sum() or math.nan
    return -10 * math.log10(misfit / count / model.reference.signal + NOISE_FLOOR)


def _scored(model: Model, signal: Equalised, known: KnownBranches) -> tuple[Array, int]:
    """The model's history with this preamble's scores in it, and the real numbers in a score."""
    expected = signal.numbers(signal.expected, known.positions)
    residual = known.taps.unexplained(signal.numbers(signal.values, known.positions) - expected)
    parts = 1 + bool(residual.imag.var() > NOISE_FLOOR * residual.real.var())
    each = OWN_SCORES + len(known.probes)
    history = np.zeros(each * residual.shape[1] + 1, SCORE)
    if model.history is not None and len(model.history) == len(history):
        history[:] = model.history
    series = np.empty((4, len(residual)), np.complex64)
    for output in range(residual.shape[1]):
        series[:2] = expected[:, output] - expected[:, output].mean(), residual[:, output]
        score_residual(series, known.probes, parts, history[output * each :])
    if model.has_simpler_form:
        history["value"][-1] = _lead(model, signal, known, parts)
    return history, parts


def _lead(model: Model, signal: Equalised, known: KnownBranches, parts: int) -> float:
    """The model's lead over linear taps with Gaussian noise, in standard errors."""
    energies = power(known.taps.unexplained(signal.values[:, known.positions].T)).sum(axis=1)
    variance = energies.sum() / known.taps.freedom + NOISE_FLOOR
    # The linear taps were fitted to these very pilots, which has shrunk their residual.
    energies *= len(energies) / known.taps.freedom
    linear = -parts / 2 * (np.log(2 * np.pi * variance / parts) + energies / variance)
    own = model.pilot_likelihoods(signal, known.branches)
    positions = known.positions[known.positions < len(own)]
    leads = own[positions] - linear[: len(positions)]
    return float(leads.sum() / (np.linalg.norm(leads) + TINY))
