"""Following the channel through a payload, from the detector's own decisions.

Phase and frequency have a Kalman filter. Gain and offset are corrected only once their error is
beyond doubt, so that a steady channel is left as it was learned. Online training moves the taps
under the branch means. Stretches that the model does not explain teach nothing.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit, jit_inner
from .front_end import Alignment, Equalised, like

_PHASE_MEMORY = 300.0  # Symbols over which the phase is averaged while it holds still.
_LARGEST_DRIFT = 4e-3  # Radians a symbol: sound decisions pull in this much, poor ones less.
_ONLINE_MEMORY = 150.0  # Symbols over which online training averages.
_PATIENCE = 512  # Unexplained symbols after which online training goes back to the preamble.

# Sums over samples z, their branch means μ and their residuals z − μ.
SUMS = np.dtype(
    [
        ("seen", "f8"),
        ("count", "f8"),  # Those of the samples seen that are sound and near their mean.
        ("mean", "c16"),
        ("mean_power", "f8"),
        ("residual", "c16"),
        ("residual_power", "f8"),
        ("along", "f8"),  # Re(conj(μ)·residual)
        ("across", "f8"),  # Re(conj(μ)·turned z)
        ("slip", "f8"),  # Re(conj(residual)·turned z)
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("recent", SUMS),  # Since the last update.
        ("pending", SUMS),  # Since gain and offset were last corrected.
        ("gain", "c16"),
        ("growth", "f8"),  # The log of the factor by which tracking has changed the gain.
        ("frequency", "f8"),
        ("bias", "c16"),
        ("phase_variance", "f8"),
        ("covariance", "f8"),
        ("frequency_variance", "f8"),
        ("updated_at", "i8"),  # The step of the last update.
        ("valid_from", "i8"),  # Earlier steps were equalised before the last correction.
        ("branch", "i8"),  # That of the last decision.
        ("lost", "i8"),  # Symbols for which the model has explained nothing.
    ],
    align=True,
)


class Reference(NamedTuple):
    """How the preamble looked after the front end.

    Attributes:
        signal: The variance of the branch means.
        power: Their mean square, which is what shows a phase.
        noise: The variance of the samples around them.
        angle: The phase detector's reading when the phase is right. Zero unless widely linear.
        turning: How much a widely linear filter's output moves with the phase: the signal's
            power in `Equalised.turned`. Zero where the plain phase detector serves.
        margin: The distance to a wrong decision, in deviations of the noise.
    """

    signal: float
    power: float
    noise: float
    angle: float
    turning: float
    margin: float


class Taps(NamedTuple):
    """Changes to a channel's taps and offset, which move the branch means.

    Attributes:
        points: Shape (branches, memory + 1): each branch's centred points, of unit power, and 1.
        moves: Shape (3, memory + 1): the change so far, its trend a symbol, and the sum of
            conj(points)·residual since the last update. Empty without online training.
    """

    points: Array
    moves: Array


def start_state(alignment: Alignment, reference: Reference, pilots: int, branch: int) -> Array:
    """A one-element `STATE` array, for a payload that follows that many pilots."""
    states = np.zeros(1, STATE)
    _start(states, alignment, reference, pilots, branch)
    return states


@jit
def _start(states: Array, alignment: Alignment, reference: Reference, n: int, branch: int) -> None:
    state, spread = states[0], reference.noise / reference.power
    state.gain, state.frequency, state.bias = alignment.gain, alignment.frequency, alignment.bias
    state.branch = branch
    # A line through n phases, read at its end; wider, as a small slope was taken for none.
    state.phase_variance = 4 * spread / n
    pull_in = _LARGEST_DRIFT * min(reference.margin / 3.5, 1.0) ** 2
    state.frequency_variance = min(24 * spread / n**3, pull_in**2)
    state.covariance = 0.8 * math.sqrt(state.phase_variance * state.frequency_variance)


@jit_inner
def gather(
    sums: Any,
    gaussian: Array,
    reference: Reference,
    taps: Taps,
    signal: Equalised,
    start: int,
    branches: Array,
) -> None:
    """Add the equalised samples from `start` on, which lie on `branches`, to `sums` and `taps`."""
    values, limit = signal.values, np.float32(max(16 * reference.noise, 0.1 * reference.signal))
    count = mean_power = residual_power = along = across = slip = np.float32(0)
    means = residuals = like(values, 0j)
    for i in range(len(branches)):
        t, branch = np.uint64(start + i), np.uint64(branches[i])
        mean = like(values, complex(gaussian[0, branch], gaussian[1, branch]))
        residual = values[t] - mean
        size = _dot(residual, residual)
        if size > limit or signal.trust[t] < 1:
            continue
        count += np.float32(1)
        means, residuals = means + mean, residuals + residual
        mean_power, residual_power = mean_power + _dot(mean, mean), residual_power + size
        along += _dot(mean, residual)
        if np.iscomplexobj(values):
            across += _dot(mean, signal.turned[t])
            slip += _dot(residual, signal.turned[t])
        for k in range(taps.moves.shape[1]):
            taps.moves[2, k] += np.conj(taps.points[branch, k]) * residual
    sums.seen += len(branches)
    _add(sums, count, means, mean_power, residuals, residual_power, along)
    sums.across += across
    sums.slip += slip


@jit_inner
def update(
    state: Any, gaussian: Array, reference: Reference, taps: Taps, now: int, lag: int
) -> None:
    """Correct what the recent sums show. They end `lag` steps before the step `now`."""
    recent, elapsed = state.recent, max(now - state.updated_at, 1)
    count = max(recent.count, 1.0)
    usable = recent.count > 0.75 * recent.seen
    gain_error, _, explained = linear_errors(recent, reference)
    noise = (recent.residual_power - explained) / count
    plausible = usable and abs(gain_error) < 0.5
    if recent.across and reference.margin > 1:
        is_locked = plausible and noise < 4 * reference.noise + 0.1 * reference.signal
        _update_phase(state, reference, elapsed, lag + recent.seen / 2, noise, is_locked)
    if taps.moves.shape[1]:
        is_sound = plausible and noise < 2.5 * reference.noise + 0.02 * reference.signal
        state.lost = 0 if is_sound else state.lost + elapsed
        _update_taps(gaussian, taps, count if is_sound else 0.0, elapsed, state.lost > _PATIENCE)
    elif plausible:
        # A poor fit may be the fault of an earlier correction, so it must not bar the way back.
        is_way_back = gain_error * state.growth > 0 and abs(state.growth) > 0.05
        if is_way_back or noise < 2 * reference.noise + 0.003 * reference.signal:
            _update_gain(state, reference, now)
    state.updated_at = now
    _scale(recent, 0.0)


@jit_inner
def linear_errors(sums: Any, reference: Reference) -> tuple[float, complex, float]:
    """Fit residual = a·μ + b. Returns a, b and the energy that they explain."""
    count = max(sums.count, 1.0)
    spread = sums.mean_power - _dot(sums.mean, sums.mean) / count
    along = sums.along - _dot(sums.mean, sums.residual) / count
    slope = along / spread if spread > 0.05 * count * reference.signal else 0.0
    explained = slope * along + _dot(sums.residual, sums.residual) / count
    return slope, (sums.residual - slope * sums.mean) / count, explained


@jit_inner
def phase_error(sums: Any, reference: Reference) -> float:
    """By how much the input is turned ahead of the model."""
    if reference.turning:  # The turned signal is unlike the means, and would add its own noise.
        return sums.slip / (reference.turning * max(sums.count, 1.0))
    reading = complex(sums.mean_power + sums.along, -sums.across)
    return cmath.phase(reading * cmath.exp(-1j * reference.angle))


@jit_inner
def _update_phase(
    state: Any, reference: Reference, elapsed: int, age: float, noise: float, is_locked: bool
) -> None:
    wander = max(reference.noise / reference.power / (2 * _PHASE_MEMORY**2), 1e-7)
    state.phase_variance += elapsed * (2 * state.covariance + elapsed * state.frequency_variance)
    state.phase_variance = min(state.phase_variance + elapsed * wander, 1.0)
    state.covariance += elapsed * state.frequency_variance
    state.frequency_variance += elapsed * wander / (10 * _PHASE_MEMORY) ** 2
    if not is_locked:
        limit = math.sqrt(state.phase_variance * state.frequency_variance)
        state.covariance = min(state.covariance, limit)
        return
    error = phase_error(state.recent, reference)
    lever = reference.turning * state.recent.count or state.recent.mean_power
    doubt = max(noise, reference.noise) / (2 * lever + 1e-9)
    doubt *= 1 + (2.5 / reference.margin) ** 4  # Wrong decisions hide part of the error.
    if error**2 > 9 * (state.phase_variance + doubt):  # The carrier has moved: listen harder.
        state.phase_variance += error**2
        state.frequency_variance += (error / (4 * max(elapsed, 128))) ** 2
    with_phase = state.phase_variance - age * state.covariance
    with_frequency = state.covariance - age * state.frequency_variance
    variance = max(with_phase - age * with_frequency, 0.0) + doubt
    state.gain *= cmath.exp(-1j * error * with_phase / variance)
    state.frequency += error * with_frequency / variance
    state.phase_variance -= with_phase**2 / variance
    state.covariance -= with_phase * with_frequency / variance
    state.frequency_variance -= with_frequency**2 / variance
    if abs(error * with_phase / variance) > 0.02:
        state.valid_from = state.updated_at + elapsed


@jit_inner
def _update_gain(state: Any, reference: Reference, now: int) -> None:
    if reference.margin < 1.7:  # Wrong decisions would inflate the gain.
        return
    pending, new = state.pending, state.recent
    _scale(pending, 0.95)
    _add(pending, new.count, new.mean, new.mean_power, new.residual, new.residual_power, new.along)
    slope, offset, explained = linear_errors(pending, reference)
    if slope > -0.5 and explained > reference.noise * max(20.0, 0.005 * pending.count):
        state.gain /= 1 + slope
        state.growth -= math.log(1 + slope)
        state.bias = (state.bias - offset) / (1 + slope)
        state.valid_from = now
        _scale(pending, 0.0)


@jit_inner
def _update_taps(gaussian: Array, taps: Taps, count: float, elapsed: int, give_up: bool) -> None:
    change, trend, evidence = taps.moves[0], taps.moves[1], taps.moves[2]
    weight = min(count / _ONLINE_MEMORY, 0.5)
    for k in range(len(change)):
        error = evidence[k] / count if count else 0j
        trend[k] = trend[k] + weight**2 / 8 * error / elapsed if count else 0j
        move = -change[k] if give_up else weight * error + trend[k] * elapsed
        change[k], evidence[k] = change[k] + move, 0
        move_means(gaussian, taps.points, k, move)


@jit_inner
def move_means(gaussian: Array, points: Array, tap: int, move: complex) -> None:
    for branch in range(len(points)):
        shift = points[branch, tap] * move
        gaussian[0, branch] += shift.real
        gaussian[1, branch] += shift.imag


@jit_inner
def _dot(left: Any, right: Any) -> Any:
    return (np.conj(left) * right).real


@jit_inner
def _add(
    sums: Any,
    count: Any,
    mean: Any,
    mean_power: Any,
    residual: Any,
    residual_power: Any,
    along: Any,
) -> None:
    sums.count += count
    sums.mean += mean
    sums.mean_power += mean_power
    sums.residual += residual
    sums.residual_power += residual_power
    sums.along += along


@jit_inner
def _scale(sums: Any, factor: float) -> None:
    sums.seen *= factor
    sums.count *= factor
    sums.mean *= factor
    sums.mean_power *= factor
    sums.residual *= factor
    sums.residual_power *= factor
    sums.along *= factor
    sums.across *= factor
    sums.slip *= factor
