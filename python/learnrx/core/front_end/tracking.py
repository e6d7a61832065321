"""Following the channel through a payload, from the detector's own decisions.

A decoder works in blocks of `block_length` symbols. It equalises one, searches it, says what its
decisions should have given, and asks `retry`, until that is false. Then it calls `update`.

Carrier, gain, offset and each tone have a loop, and `taps` adds more. Through blocks that the
model does not explain, the loops coast.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..constellation import LEAST_MARGIN
from ..estimation.selection import HARMLESS
from ..kernels import by_reference, jit_inner
from .errors import Reference, measure
from .filter import Equalised, FilterKernel, equalise
from .health import count_errors, forget, watch_phase
from .loops import LOOP, QUANTITY, correct, forestall, predict, restart
from .state import State
from .taps import Taps, correct_taps, move_taps
from .tones import advance_tones, follow_tone

_PHASE, _GAIN, _OFFSET, _TONES = range(4)  # The loops.
_NOW, _LAST_GOOD, _BEFORE_TRIAL = np.arange(3)  # The versions of the state.
# The attempts of `retry` to recover from a poor fit, in the order in which they run.
_NO_TRIAL, _GO_BACK, _RESCALE, _FORGET_TAPS, _FORGET_AND_TURN, _TURN, _GIVE_UP = range(7)

# The block length while the fit is poor: just enough to judge it. Chosen by trial.
_SEARCH_BLOCK_SYMBOLS = 32
_SHORTEST = 8  # The shortest block, in symbols. A decision needs about 8 later symbols anyway.
# The error power that the channel's movement within a block may add, as a share of the noise (0.04
# dB). With a large margin, it is that share of the spare margin.
_TOLERANCE = 2 * HARMLESS
# A factor on the variance of a carrier offset, since a small offset was rounded to 0.
# Chosen by trial.
_WIDENING = 4.0
# The decision margin, in noise deviations, below which decisions are too often wrong to show a
# phase. Chosen by trial.
PHASE_MARGIN = 1.0
# Wrong decisions hide part of an error. At the first margin that doubles a measurement's variance,
# and below the second they would inflate the gain. Coded links run there, and lose packets without.
_HALF_HIDDEN_MARGIN, _GAIN_MARGIN = 2.5, 1.7
# A factor on a measurement's variance, as real noise is not white. Chosen by trial.
_VARIANCE_INFLATION = 2.0
# The least share of inliers in a block that the loops learn from. Chosen by trial.
_MIN_INLIER_SHARE = 0.6
# Expected samples that vary less are a run of one symbol. It is a share of the signal's power, or
# of 4 times the noise's if that is less. Chosen by trial.
_MIN_SPREAD_SHARE = 0.1
# The relative gain error beyond which the decisions cannot be right. Chosen by trial.
_LARGEST_GAIN_ERROR = 0.5
# A fit is poor if its residual power exceeds this factor on the noise, plus this share of the
# signal. Both were chosen by trial.
_POOR = 2.5, 0.01
# A recovery attempt must bring the misfit below this share of what it was. Chosen by trial.
_TRIAL_MISFIT_RATIO = 0.7
_TRIAL_EVERY = 8  # Blocks between recovery attempts while the fit stays poor. Chosen by trial.
# The time constant of the noise estimate, in symbols. In poor blocks, the estimate grows by a fifth
# in this time. Chosen by trial.
_LEVEL_MEMORY = 640
# The cap on the noise estimate, as a share of the signal's power. More is taken for a lost signal.
# Chosen by trial.
_MAX_NOISE_SHARE = 0.25

PROGRESS = np.dtype(
    [
        ("length", "i8"),  # Symbols in the next block.
        ("previous", "i8"),  # Symbols in the last block, or in the preamble.
        ("blocks", "i8"),
        ("good", "i8"),  # Symbols in a row that have fitted well.
        ("level", "f8"),  # The running estimate of the noise power.
        ("trial", "i8"),  # The recovery attempt that is running on the block.
        ("to_beat", "f8"),  # The misfit that the attempt must get below.
        ("rotation", "f8"),  # The radians that the attempt `_TURN` takes off the phase.
    ]
)


@by_reference
class Tracker(NamedTuple):
    """All that tracking keeps. With no loops, it only measures."""

    pilots: int  # The number of pilots that the alignment was estimated from.
    longest: int  # The most symbols in a block.
    is_complex: bool
    reference: Reference
    filter: FilterKernel
    health: Array
    state: State
    loops: Array
    quantities: Array
    progress: Array


def new_loops(state: State, taps: Taps | None, enabled: bool) -> tuple[Array, Array, Array]:
    """The last three fields of a `Tracker`."""
    own = [] if taps is None else [taps.matrix.size] if taps.online else [1] * taps.users
    sizes = [1, 1, state.bias.shape[1], *[2] * len(state.tones), *own] * enabled
    loops = np.zeros(len(sizes), LOOP)
    loops["size"] = sizes
    return loops, np.zeros(sum(sizes), QUANTITY), np.zeros(1, PROGRESS)


@jit_inner
def block_length(tracker: Tracker) -> int:
    """The symbols in the next block."""
    reference, progress = tracker.reference, tracker.progress[0]
    if not progress.length:
        progress.level, progress.previous = reference.noise, 0
        bound = 12 * reference.noise / reference.power / tracker.state.bias.shape[1]  # Cramér-Rao.
        variance = _WIDENING * bound / tracker.pilots**3 * tracker.is_complex
        _restart(tracker, tracker.pilots, variance)
        _plan(tracker, tracker.longest)
    return progress.length


@jit_inner
def retry(tracker: Tracker, signal: Equalised, count: int) -> bool:
    """Measure the block, and tell whether to run it again with the state as it is now.

    A poor fit may be the tracker's own fault, or the gain may have jumped. So it tries the last
    state that fitted well, the gain that the power suggests, the preamble's taps, and the phase
    that the decisions suggest.
    """
    state, reference, progress = tracker.state, tracker.reference, tracker.progress[0]
    measure(signal, state.bias[_NOW], reference, progress.level, count)
    errors, trial, progress.trial = signal.errors[0], progress.trial, _NO_TRIAL
    is_locked = _is_locked(errors, count)
    left = errors.unexplained / (1 + errors.gain) ** 2 if is_locked else errors.misfit
    if trial == _NO_TRIAL:
        usual = progress.level if progress.blocks % _TRIAL_EVERY else reference.noise
        is_judged = len(tracker.loops) and errors.valid > _MIN_INLIER_SHARE * count
        if not is_judged or (is_locked and errors.misfit < _poor(usual, reference)):
            return False
        if count > _SEARCH_BLOCK_SYMBOLS:  # Find out where the trouble starts.
            progress.length = _SEARCH_BLOCK_SYMBOLS
            return True
        _copy(state, _NOW, _BEFORE_TRIAL)
        progress.rotation = errors.rotation
        progress.to_beat = min(_TRIAL_MISFIT_RATIO * left, _poor(progress.level, reference))
    elif trial == _GIVE_UP:
        return False
    elif left < progress.to_beat and is_locked and _is_varied(errors, reference):
        if trial == _TURN:
            forestall(tracker.quantities[_PHASE], progress.rotation)
        else:
            _restart(tracker, count, 0.0)
        tracker.health[0].moved += cmath.phase(state.gain[_BEFORE_TRIAL] / state.gain[_NOW])
        return False
    progress.trial = _TURN if trial == _RESCALE and not state.drift.size else trial + 1
    ratio = (reference.power + reference.noise) / (errors.received + TINY)
    factor = math.sqrt(ratio) * abs(state.gain[_NOW] / state.gain[_BEFORE_TRIAL])
    _copy(state, _LAST_GOOD if progress.trial == _GO_BACK else _BEFORE_TRIAL, _NOW)
    rotation = errors.rotation if progress.trial == _FORGET_AND_TURN else progress.rotation
    if tracker.is_complex and _FORGET_AND_TURN <= progress.trial <= _TURN:
        state.gain[_NOW] *= cmath.exp(-1j * rotation)
    _scale(state, factor if progress.trial == _RESCALE else 1.0)
    for index in range(state.drift[_NOW].size * (_FORGET_TAPS <= progress.trial < _TURN)):
        state.drift.flat[index] = 0
    return True


@jit_inner
def update(tracker: Tracker, taps: Taps | None, signal: Equalised, count: int) -> None:
    """Learn from the block that `retry` has measured, and move the state to its end."""
    state, reference, progress = tracker.state, tracker.reference, tracker.progress[0]
    loops, quantities, errors = tracker.loops, tracker.quantities, signal.errors[0]
    error_rate, tones = count_errors(tracker.health[0], signal, reference, count), len(state.tones)
    tracker.health[0].log_gain += count * math.log(abs(state.gain[_NOW]) + TINY)
    for index in range(_PHASE if tracker.is_complex else _GAIN, len(loops)):
        predict(loops[index], quantities, (progress.previous + count) / 2)  # Middle to middle.
    for tone in range(tones if len(loops) else 0):
        noise = _VARIANCE_INFLATION * max(errors.energy, progress.level) / len(signal.values)
        follow_tone(tracker, tone, loops[_TONES + tone], signal, count, noise)
    advance_tones(state, count)
    for version in range(_BEFORE_TRIAL):
        state.gain[version] *= cmath.exp(-1j * state.rate[version].imag * count)
    if not len(loops):
        return

    # Each loop gets its error, less what the loops before it have taken on.
    is_locked, parts = _is_locked(errors, count), len(signal.values)
    is_clean = is_locked and errors.noise < _poor(progress.level, reference)
    is_clean = is_clean and _is_varied(errors, reference) and error_rate < tracker.health[0].guess
    is_online = False if taps is None else taps.online
    unit = math.sqrt(reference.signal / parts)
    noise = max(errors.unexplained, progress.level) / parts
    phase, gain, offsets = quantities[_PHASE], quantities[_GAIN], quantities[_OFFSET:]
    if is_locked and tracker.is_complex and reference.margin > PHASE_MARGIN:
        phase.measured = errors.phase
        variance = max(noise / errors.information, errors.phase_variance)
        correct(loops[_PHASE], quantities, variance)
    # The variance is not inflated for the phase or online taps: a slow loop would lose the payload.
    noise *= (1.0 if is_online else _VARIANCE_INFLATION) + (
        _HALF_HIDDEN_MARGIN / reference.margin
    ) ** 4
    if is_clean and reference.margin > _GAIN_MARGIN:
        if not is_online:  # Else the taps hold the gain, and the two loops could run apart.
            gain.measured = math.log1p(errors.gain)
            correct(loops[_GAIN], quantities, noise / errors.spread)
        for part in range(parts):
            expected, residual = signal.means[0, part], signal.means[1, part]
            offsets[part].measured = (residual - gain.change * expected) / unit
        correct(loops[_OFFSET], quantities, noise / errors.inliers / unit**2)
    if taps is not None and is_clean and (is_online or reference.margin > PHASE_MARGIN):
        correct_taps(taps, tracker, signal, count, noise)
    for index in range(_GAIN, 0 if is_clean else len(quantities)):
        # Only the carrier's phase keeps its trend through a poor block.
        quantities[index].trend = 0.0
    watch_phase(tracker.health[0], phase, loops[_PHASE].expected_variance, error_rate, count)

    # Phase and gain follow a line through the next block. The others are set for its middle.
    state.gain[_NOW] *= cmath.exp(-1j * (phase.change + phase.slope_change * count / 2))
    _scale(state, math.exp(-gain.change - (gain.slope_change / 2 + state.rate[_NOW].real) * count))
    state.rate[_NOW] = complex(gain.trend, state.rate[_NOW].imag + phase.slope_change)
    is_good = is_locked and errors.misfit < _poor(reference.noise, reference)
    _plan(tracker, tracker.longest if is_good else _SEARCH_BLOCK_SYMBOLS)
    ahead = (count + progress.length) / 2
    for part in range(parts):
        state.bias[_NOW, part] -= (offsets[part].change + offsets[part].trend * ahead) * unit
    if taps is not None:
        move_taps(taps, offsets[parts + 2 * tones :], state.drift[_NOW], ahead)

    progress.previous, progress.blocks = count, progress.blocks + 1
    rise = errors.noise - progress.level if is_clean else progress.level / 5
    level = min(progress.level + rise * count / _LEVEL_MEMORY, _MAX_NOISE_SHARE * reference.signal)
    progress.level = max(level, reference.noise)
    progress.good = (progress.good + count) * (is_clean and is_good)
    if progress.good >= _SEARCH_BLOCK_SYMBOLS:
        _copy(state, _NOW, _LAST_GOOD)


@jit_inner
def lead_in(tracker: Tracker, taps: Taps | None, signal: Equalised, pilots: Any) -> None:
    """Follow the last pilots, so that the loops meet the payload on time and at the right speed.

    `pilots` are the samples, where they start, and a row of expected parts and of regressors each.
    """
    (samples, origin, expected, regressors), done = pilots, 0
    while done < len(expected):
        count = min(block_length(tracker), _SEARCH_BLOCK_SYMBOLS, len(expected) - done)
        drift = tracker.state.drift[_NOW]
        first = origin + done * tracker.filter.step
        equalise(tracker.filter, tracker.state, samples, first, count, signal)
        for t in range(count):
            for part in range(len(drift)):
                signal.expected[part, t] = expected[done + t, part]
                for column in range(drift.shape[1]):
                    signal.expected[part, t] += drift[part, column] * regressors[done + t, column]
            if taps is not None:
                for column in range(drift.shape[1]):
                    taps.regressors[column, t] = regressors[done + t, column]
        if not retry(tracker, signal, count):
            update(tracker, taps, signal, count)
            done += count
    forget(tracker.health[0])  # Pilots are no part of the payload.


@jit_inner
def _restart(tracker: Tracker, pilots: int, carrier_variance: float) -> None:
    """Start every loop with the error variance of an estimate from `pilots` symbols."""
    variance, first = tracker.reference.noise / tracker.reference.signal / pilots, 0
    for index in range(len(tracker.loops)):
        loop = tracker.loops[index]
        loop.first, first = first, first + loop.size
        is_turning = index == _PHASE or (index > _OFFSET and loop.size == 1)
        is_turning |= _TONES <= index < _TONES + len(tracker.state.tones)
        restart(
            loop,
            tracker.quantities,
            (variance, carrier_variance * is_turning),
            pilots,
            index == _PHASE,
        )


@jit_inner
def _plan(tracker: Tracker, length: int) -> None:
    """Choose the longest block in which the channel moves too little to matter."""
    spare = max(tracker.reference.margin - LEAST_MARGIN, 0.0) ** 2 * tracker.reference.noise
    allowed = _TOLERANCE * max(tracker.progress[0].level, spare / 2)
    for index in range(len(tracker.loops)):
        loop = tracker.loops[index]
        power = tracker.reference.power * max(loop.size // tracker.state.bias.shape[1], 1)
        walk, slope = loop.walk * power, loop.mean_slope_variance * power
        while length >= 2 * _SHORTEST and (walk + slope * length) * length > allowed:
            length //= 2
    tracker.progress[0].length = length


@jit_inner
def _is_locked(errors: Any, count: int) -> bool:
    return errors.inliers > _MIN_INLIER_SHARE * count and abs(errors.gain) < _LARGEST_GAIN_ERROR


@jit_inner
def _is_varied(errors: Any, reference: Reference) -> bool:
    return errors.spread > _MIN_SPREAD_SHARE * errors.inliers * min(
        reference.signal, 4 * reference.noise
    )


@jit_inner
def _poor(noise: float, reference: Reference) -> float:
    return _POOR[0] * noise + _POOR[1] * reference.signal


@jit_inner
def _scale(state: State, factor: float) -> None:
    state.gain[_NOW] *= factor
    for part in range(state.bias.shape[1]):
        state.bias[_NOW, part] *= factor


@jit_inner
def _copy(state: State, source: int, target: int) -> None:
    state.gain[target], state.rate[target] = state.gain[source], 1j * state.rate[source].imag
    for part in range(state.bias.shape[1]):
        state.bias[target, part] = state.bias[source, part]
        for column in range(state.drift.shape[2]):
            state.drift[target, part, column] = state.drift[source, part, column]
