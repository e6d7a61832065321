"""Fitting one window: from the last window's state if that still holds, and else from scratch."""

from typing import Any

import numpy as np

from ..arrays import TINY, Array, power
from ..estimation.iteration import maximise
from ..estimation.regression import Regression
from .equaliser import REACH, Equaliser
from .link import PAST
from .starts import free_running, guesses, phases_in
from .tracks import PHASE, SEGMENT, TIME
from .window import Estimate, State, Window

# The thresholds here were chosen by trial. The "lock error" is `Link.locked_error`, the largest
# error variance that shows a signal.
_FORGETTING = 0.8  # The forgetting factor per window on the equaliser's moments.
# A window is steady if better tracks remove less than this share of the error.
_STEADY_GAIN_SHARE = 0.05
_ERROR_FREE_SHARE = 0.15  # The share of the lock error below which no decision is wrong.
# Below this sum of the symbols' posterior variances, another search changes nothing.
_SETTLED_VARIANCE_SUM = 0.01
# The most EM rounds on a continuing signal, and the error ratio that counts as a gain.
_FOLLOWING_ROUNDS, _STILL_GAINING = 4, 0.85
_PROGRESS = 0.02  # The share by which a round must improve on a guess: about 0.1 dB.
# A segment with this many times the lock error adds nothing to a score.
_ZERO_SCORE_ERROR_RATIO = 3.0
# No other guess is tried once the median error is below this share of the lock error.
_AMPLE_ERROR_SHARE = 0.3
_SCORE_TOLERANCE = 0.03  # No other guess is tried once two scores differ by less than this share.
# A fresh start also fits some noise. So it must beat the continued estimate's score by this factor,
# plus these nats.
_RESTART_MARGIN = 1.15, 10.0
_SHIFTS = np.arange(-6, 7)  # Symbols by which a blind equaliser may be early or late.
_SLIPS = np.arange(-2, 3)  # Symbols by which a fresh start may count differently.
# The correlation with the symbols already output from which a fresh start is the same signal.
_SAME_SIGNAL_CORRELATION = 0.35
# An earlier tap with this share of the strongest tap's power is taken as the main tap.
_NEARLY_EQUAL = 0.5


def followed(window: Window, state: State, may_rest: bool) -> tuple[Estimate, bool]:
    """The estimate of a signal that goes on from the last window, and whether it is steady.

    With `may_rest`, a steady one keeps its equaliser.
    """
    earlier, estimate = _FORGETTING * state.equaliser.moments, window.search(state)
    tracks, gain = window.followed(estimate)
    harmless = max(state.equaliser.error, _ERROR_FREE_SHARE * window.link.locked_error)
    is_sure = estimate.spreads.sum() < _SETTLED_VARIANCE_SUM
    if (
        is_sure or gain * estimate.usual < _STEADY_GAIN_SHARE * harmless
    ) and estimate.variances.max() < 3 * harmless:
        state = state._replace(tracks=tracks)
        estimate = estimate if is_sure else window.search(state)
        if not may_rest:
            state = state._replace(equaliser=window.refitted(estimate, estimate.lagged, earlier))
        return estimate._replace(state=state), True
    if window.link.is_complex:  # Decisions cannot fix a phase that has run far off.
        turned = state.tracks.turned(phases_in(window.link, estimate.outputs), 0.0)
        other = window.search(state._replace(tracks=turned))
        if other.variances.mean() < _STILL_GAINING * estimate.variances.mean():
            estimate, tracks = other, window.followed(other)[0]
    for round_ in range(_FOLLOWING_ROUNDS):
        before, estimate = estimate, window.improved(estimate, earlier, None if round_ else tracks)
        if estimate.variances.mean() > _STILL_GAINING * before.variances.mean():
            break
    return estimate, False


def acquired(
    window: Window, origin: float, rival: Estimate | None, sent: Array, known: Equaliser | None
) -> tuple[Estimate, bool]:
    """The best of `rival` and of fresh starts, and whether a spectral line shows a signal.

    Args:
        origin: The sample at which the window's first symbol should be.
        sent: The expected values of the symbols that have gone out of this window.
        known: The equaliser of the last signal.
    """
    blank, best, is_seen = free_running(window, origin), None, False
    to_beat = (
        0.0 if rival is None else _RESTART_MARGIN[0] * _score(window, rival) + _RESTART_MARGIN[1]
    )
    score = 0.0
    for state, has_line in guesses(window, blank.tracks, known):
        estimate, is_seen = _iterated(window, window.search(state)), is_seen or has_line
        last, score = score, _score(window, estimate)
        if score > to_beat:
            best, to_beat = estimate, score
        is_ample = (
            np.median(estimate.variances[PAST:]) < _AMPLE_ERROR_SHARE * window.link.locked_error
        )
        if (is_ample and estimate.is_varied.all()) or abs(score - last) < _SCORE_TOLERANCE * score:
            break
    if best is not None:
        return _continued(window, _centred(window, best), sent), is_seen
    return rival or window.search(blank), is_seen


def _score(window: Window, estimate: Estimate) -> float:
    """The sum of log(error limit / error variance) in nats, over the segments not yet output."""
    error_limit = (
        _ZERO_SCORE_ERROR_RATIO * window.link.locked_error * estimate.state.equaliser.credit
    )
    gains = (
        np.log(error_limit / np.maximum(estimate.variances, estimate.usual)) * estimate.is_varied
    )
    return float(np.maximum(gains[PAST:], 0).sum())


def _iterated(window: Window, estimate: Estimate) -> Estimate:
    """Expectation-maximisation from a guess, while its score or its error improves."""

    def quality(one: Estimate) -> Array:
        return np.log([_score(window, one) + TINY, 1 / one.usual])

    return maximise(window.improved(estimate), window.improved, quality, _PROGRESS)


def _centred(window: Window, estimate: Estimate) -> Estimate:
    """Align each symbol with its main tap, and turn that as near to positive as symmetry allows."""
    shifted = np.column_stack([np.roll(estimate.means[0], -shift) for shift in _SHIFTS])
    taps = Regression(
        shifted, estimate.lagged[REACH], estimate.weights.repeat(SEGMENT)
    ).coefficients
    main = int(np.flatnonzero(power(taps) >= _NEARLY_EQUAL * power(taps).max())[-1])
    rotor, shift = _nearest_rotor(window, taps[main]), -_SHIFTS[main]
    if not shift and rotor == 1:
        return estimate
    means = np.roll(estimate.means * rotor, shift, axis=1)
    spreads = np.roll(estimate.spreads, shift)
    moved = estimate._replace(means=means, spreads=spreads)
    return window.improved(window.improved(moved, tracks=estimate.state.tracks))


def _continued(window: Window, estimate: Estimate, sent: Array) -> Estimate:
    """Match the timing and rotation of the symbols already output, if they are this signal's."""
    (tracks, equaliser, variances), edge = estimate.state, _SLIPS.max()
    slips = _SLIPS if window.link.step == 2 else np.array([0])
    matches = [
        np.vdot(estimate.means[0, edge + slip : len(sent) + slip], sent[edge:]) for slip in slips
    ]
    best = int(np.abs(matches).argmax())
    rotor, slip = _nearest_rotor(window, matches[best]), slips[best]
    if abs(matches[best]) < _SAME_SIGNAL_CORRELATION * len(sent) or (not slip and rotor == 1):
        return estimate
    knots = tracks.knots.copy()
    knots[[TIME, PHASE]] += tracks.slopes[[TIME, PHASE], None] * slip / SEGMENT
    turned = equaliser._replace(taps=equaliser.taps * rotor, moments=0.0)
    return window.improved(window.search(State(tracks._replace(knots=knots), turned, variances)))


def _nearest_rotor(window: Window, value: complex) -> Any:
    """The rotation among the constellation's symmetries that is nearest to the value's angle."""
    angle = 2 * np.pi / window.link.constellation.symmetry
    return window.link.seen(np.array(np.exp(1j * angle * round(np.angle(value) / angle)), "c8"))
