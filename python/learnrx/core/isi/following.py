"""Bringing a model to a later preamble, and telling whether the channel still holds."""

import cmath
import math
from typing import Any

import numpy as np

from ..arrays import Array, power
from ..errors import TrainingError
from ..jit import jit
from ..link.detector import Followed, Pilots
from . import tracking
from .front_end import Alignment, Equalised, FrontEnd, equalise, equalised
from .metric import BranchMetric, evaluate
from .model import Fit, IsiModel
from .pilots import (
    MAX_SHIFT,
    correlation_energy,
    frequency_of,
    offset_left,
    offset_of,
    sound,
    spread_of,
)
from .tracking import Reference, Taps

_SLOWEST = 1 / 16  # The least weight that a new preamble gets in refining.


def follow(model: IsiModel, pilots: Pilots, points: Array, refine: bool, shifts: range) -> Followed:
    """The model for this preamble's payload, and whether it explains the preamble.

    Args:
        model: The model so far.
        pilots: The preamble.
        points: The constellation's points.
        refine: Move the taps towards what this preamble shows.
        shifts: Where the filter may end, in samples after a symbol's own.
    """
    if len(pilots.symbols) < 2 * model.trellis.memory + 2:
        return Followed(model, True, pilots)
    refined, is_aligned, holds, snr_db = _checked(model, pilots, refine)
    if not (is_aligned and holds):
        try:
            model = _realigned(model, pilots, points, shifts)
        except TrainingError:
            return Followed(model, False, pilots, snr_db)
        refined, _, holds, snr_db = _checked(model, pilots, refine)
    return Followed(refined if holds else model, holds, pilots, snr_db)


def _checked(model: IsiModel, pilots: Pilots, refine: bool) -> tuple[IsiModel, bool, bool, float]:
    """The model, refined if asked; whether its alignment suits; whether the rest does; the fit."""
    fit, count = model.fit, len(pilots.symbols) - model.trellis.memory + 1
    weight = max(count / (fit.pilots + count), _SLOWEST) if refine else 0.0
    gaussian = model.metric.gaussian.copy()
    drop, misalignment, tap_change, noise = _examine(
        model.trellis, model.front, model.alignment, model.metric, model.reference, fit,
        model.points, pilots.samples.ravel(), pilots.margin, pilots.symbols.flatten(),
        np.zeros(1, tracking.SUMS), weight, gaussian,
    )  # fmt: skip
    # Chance moves both this preamble and those behind the model.
    doubt, taps = 1 + count / fit.pilots, model.trellis.memory + 1
    tolerance = 4 * fit.deviation * math.sqrt(doubt / count) + 0.05 + 4 * taps / fit.pilots
    holds = drop < tolerance
    if refine:  # A model that refining would not mend soon is as good as lost.
        holds = abs(drop) < tolerance and tap_change < doubt * (taps + 6 * math.sqrt(2 * taps))
        metric = BranchMetric(gaussian, *model.metric[1:])
        fit = Fit(fit.mean, fit.deviation, min(fit.pilots + count, int(count / _SLOWEST)))
        model = model._replace(metric=metric, fit=fit)
    return model, misalignment < 16 * doubt, holds, 10 * math.log10(model.reference.signal / noise)


@jit
def _examine(
    trellis: Any,
    front: FrontEnd,
    alignment: Alignment,
    metric: BranchMetric,
    reference: Reference,
    fit: Fit,
    points: Array,
    samples: Array,
    margin: int,
    symbols: Array,
    all_sums: Array,
    weight: float,
    refined: Array,
) -> tuple[float, float, float, float]:
    """Compare a preamble with the model, and move the means in `refined` by `weight` towards it.

    Returns the drop in mean log-likelihood, χ² for the alignment and for the taps, and the
    variance around the means.
    """
    sums, count, skip = all_sums[0], len(symbols), trellis.memory - 1
    signal = Equalised(
        np.empty(count, samples.dtype), np.empty(count, samples.dtype), np.empty(count, np.float32)
    )
    gain = alignment.gain * cmath.exp(1j * alignment.frequency * count)
    at_start = Alignment(alignment.offset, gain, alignment.frequency, alignment.bias)
    equalise(front, at_start, samples, margin * front.step, count, signal)
    branches, branch = np.empty(count, np.int64), 0
    for t in range(count):
        branches[t] = branch = symbols[t] * trellis.states + branch // trellis.order
    rows, drop, sound = np.empty((64, trellis.branches), np.float32), 0.0, 0
    noise = 1e-12
    for first in range(skip, count, len(rows)):
        size = min(len(rows), count - first)
        evaluate(trellis, metric, signal.values[first:], signal.trust[first:], size, rows)
        for t in range(size):
            if signal.trust[first + t] == 1:
                branch, sound = branches[first + t], sound + 1
                drop += min(fit.mean - rows[t, branch], 10.0)
                mean = complex(metric.gaussian[0, branch], metric.gaussian[1, branch])
                noise += abs(signal.values[first + t] - mean) ** 2
    noise = noise / sound if sound else np.nan
    taps = Taps(points, np.zeros((3, points.shape[1]), np.complex128))
    tracking.gather(sums, metric.gaussian, reference, taps, signal, skip, branches[skip:])
    if sums.count < 0.25 * count:
        return np.inf, np.inf, np.inf, noise
    misalignment = tracking.linear_errors(sums, reference)[2]
    if sums.across:
        misalignment += tracking.phase_error(sums, reference) ** 2 * sums.mean_power
    tap_change = 0.0
    for k in range(points.shape[1]):
        error = taps.moves[2, k] / sums.count
        tap_change += sums.count * abs(error) ** 2
        tracking.move_means(refined, points, k, weight * error)
    return drop / sound, misalignment / reference.noise, tap_change / reference.noise, noise


def _realigned(model: IsiModel, pilots: Pilots, points: Array, shifts: range) -> IsiModel:
    """The model with timing, carrier, gain and offset estimated afresh."""
    front, step, symbols = model.front, model.front.step, pilots.symbols.ravel()
    expected = model.means[model.trellis.branches_of(symbols)]
    count, start = len(expected), (pilots.margin + model.trellis.memory - 1) * step
    preamble = slice(pilots.margin * step, (pilots.margin + len(symbols)) * step)
    cleaned = sound(pilots.samples.ravel(), preamble)
    offset = complex(offset_of(cleaned[preamble], points[symbols]))
    rough = Alignment(offset, complex(1 / spread_of(cleaned[preamble])), 0.0, 0j)
    samples = cleaned.astype(front.taps.dtype)
    is_complex = np.iscomplexobj(samples)

    moves = [
        move
        for move in range(-MAX_SHIFT * step, MAX_SHIFT * step + 1)
        if front.last + move in shifts
    ]
    if len(moves) > 1:
        span = (min(count, 1024) - 1) * step + len(moves)
        everywhere = equalised(front._replace(step=1), rough, samples, start + moves[0], span)
        energy = sum(
            correlation_energy(values, range(len(moves)), step, expected[:1024])
            for values in everywhere[: 1 + is_complex]
        )
        front = front._replace(first=front.first + moves[int(np.argmax(energy))])

    model = model._replace(front=front, alignment=rough)
    alignment = _fitted_alignment(model, samples, start, expected)
    main = preamble.start + front.first + front.cursor
    if left := offset_left(cleaned[main::step] - offset, points[symbols], alignment.frequency):
        model = model._replace(alignment=rough._replace(offset=offset + left))
        alignment = _fitted_alignment(model, samples, start, expected)
    return model._replace(alignment=alignment)


def _fitted_alignment(model: IsiModel, samples: Array, start: int, expected: Array) -> Alignment:
    """Improve the model's rough alignment, so that the pilots from `start` on are as `expected`."""
    alignment, reference, count = model.alignment, model.reference, len(expected)

    def received(alignment: Alignment) -> Equalised:
        signal = equalised(model.front, alignment.after(-count), samples, start, count)
        return signal._replace(trust=signal.trust > 0.95)

    def turned_back(alignment: Alignment, phasors: Array, angle: float) -> Alignment:
        frequency = frequency_of(phasors)
        at_end = np.sum(phasors * np.exp(1j * frequency * np.arange(count, 0, -1)))
        gain = alignment.gain * cmath.exp(-1j * (cmath.phase(at_end) - angle))
        return alignment._replace(gain=gain, frequency=alignment.frequency + frequency)

    if np.iscomplexobj(samples):
        values, turned, is_sound = received(alignment)
        phasors = (values * expected.conj()).real - 1j * (turned * expected.conj()).real
        alignment = turned_back(alignment, phasors * is_sound, reference.angle)
    for refinements_left in range(2 if reference.turning else 0, -1, -1):
        values, turned, is_sound = received(alignment)
        if np.count_nonzero(is_sound) < 4:
            raise TrainingError("too few samples of the preamble are sound")
        slope, level = _line(expected[is_sound], values[is_sound])
        bias = complex(alignment.bias - level) / slope
        alignment = alignment._replace(gain=alignment.gain / slope, bias=bias)
        if refinements_left:  # As in `tracking.phase_error`.
            slips = (((values - level) / slope - expected) * turned.conj()).real / slope
            alignment = turned_back(alignment, (1 + 1j * slips / reference.turning) * is_sound, 0.0)
    return alignment


def _line(means: Array, values: Array) -> tuple[float, complex]:
    """Fit values = slope·means + level, a second time without the outliers."""
    kept = np.ones(len(means), bool)
    for _ in range(2):
        centred = means[kept] - means[kept].mean()
        slope = float(np.vdot(centred, values[kept]).real / (power(centred).sum() + 1e-30))
        level = complex(np.mean(values[kept] - slope * means[kept]))
        errors = power(values - slope * means - level)
        kept = errors <= 9 * errors.mean()
    if slope**2 * power(centred).sum() <= 16 * errors[kept].mean():
        raise TrainingError("the received preamble does not resemble the one expected")
    return slope, level
