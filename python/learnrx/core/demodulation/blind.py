"""Opening a closed eye: guesses at a filter, from which expectation-maximisation goes on.

Symbols have a lower kurtosis than noise, or than any mixture of them. So the kurtosis tells which
guesses are worth a try, and lowering it undoes echoes (Shalvi and Weinstein, 1993).
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..estimation.regression import Regression
from ..front_end.band_edges import SEGMENT
from .acquisition import turn_of
from .bursts import Start
from .equaliser import REACH, TAPS, Equaliser
from .excerpt import Excerpt
from .link import CENTRES, MARGIN, PAST, SEGMENTS, SYMBOLS, Link
from .loops import GAIN, PHASE, TIME
from .stretches import raised
from .window import Estimate, State, Window, unpredictability

# The least `_flatness` of any filter that is tried, and of the best one.
_FAINT, _CLEAR = 2.0, 4.0
# The lags in symbols of the filter that minimises the kurtosis, and its iterations.
_BLIND_LAGS, _BLIND_ROUNDS = np.arange(-5, 6), 6
_OVERFIT = 2.0  # The kurtosis deficit, in standard errors, that this filter reaches on noise alone.
_PROGRESS = 0.02  # The share by which a round must lower the error: about 0.1 dB.
_LEAST_SEGMENTS = 8  # Of data, without which a filter may have been fitted to noise.
_SHIFTS = np.arange(-6, 7)  # Symbols by which a blind equaliser may be early or late.
_NEARLY_EQUAL = 0.5  # An earlier tap with this share of the strongest tap's power is the main tap.


def blind_start(excerpt: Excerpt, guess: Start, known: Equaliser) -> Start | None:
    """A start with a learned filter, from the carrier and timing of `guess`, if one is found.

    `known` has served an earlier burst.
    """
    link, (time, pace) = excerpt.link, guess.loops[["value", "slope"]][TIME].item()
    window, knots = Window(link, excerpt.tuned(guess.tuning), slice(None)), np.zeros((4, SEGMENTS))
    knots[TIME] = time + (CENTRES + MARGIN - round(time)) * pace
    best, best_quality = None, 0.0
    for state in _guesses(window, knots, known):
        estimate = window.converged(window.improved(window.search(state)), _PROGRESS)
        quality = window.quality(estimate)
        is_repeat = abs(quality - best_quality) < _PROGRESS * quality
        if quality > best_quality:
            best, best_quality = estimate, quality
        if is_repeat or np.median(estimate.variances) < 2 * link.alphabet.least_noise:
            break
    if best is None or not best.state.equaliser.is_learned or best.usual > link.usable_error:
        return None
    best = _centred(window, best)
    (knots, equaliser, _), loops, symbol = best.state, guess.loops.copy(), guess.symbol.copy()
    is_good = (best.variances < min(4 * best.usual, link.usable_error)) & best.is_varied
    if not is_good @ unpredictability(best.means[0])[::SEGMENT] > _LEAST_SEGMENTS:
        return None  # A filter can make a periodic pattern of any tone.
    at = min(is_good.tobytes().find(b"\1\1\1") % SEGMENTS, SEGMENTS - 2)
    slopes = (knots[:, at + 1] - knots[:, at]) / SEGMENT
    loops["value"], loops["slope"][:GAIN] = knots[:, at] - slopes * CENTRES[0], slopes[:GAIN]
    symbol["noise"] = max(equaliser.error / (1 - equaliser.error), link.alphabet.least_noise)
    symbol["power"], symbol["quadrature_noise"] = (
        link.alphabet.parts / link.dimensions + symbol["noise"],
        1,
    )
    return Start(guess.tuning, equaliser, loops, symbol, True)


def _guesses(window: Window, knots: Array, known: Equaliser) -> Iterator[State]:
    """States to iterate from, likeliest first. There are none if the samples look like noise."""
    link, lagged = window.link, window.lagged(knots)
    own = lagged[:, PAST * SEGMENT :]
    filters = [*_whitened(link, link.matched @ own), _least_kurtosis(link, own)]
    filters += [known.taps] * known.is_learned
    flatness = np.array([_flatness(taps @ own) for taps in filters])
    flatness[4] -= _OVERFIT
    for index in np.argsort(-flatness) if flatness.max() > _CLEAR else []:
        if flatness[index] > _FAINT:
            yield _phased(link, knots, filters[index], lagged)


def _flatness(outputs: Array) -> float:
    """The standard errors by which the kurtosis is below noise's, in the best part at an end."""
    size, parts = 2 * SEGMENT, 1 + np.iscomplexobj(outputs)
    rows = outputs.reshape(-1, size)
    energies = power(rows - rows.mean(axis=1, keepdims=True))
    totals, gaussian = energies.sum(axis=1), (1 + 2 / parts) / (1 + 2 / parts / size)
    deficits = gaussian - size * (energies * energies).sum(axis=1) / (totals**2 + TINY)
    deficits *= (totals > size * NOISE_FLOOR) * (size / (16, 3)[parts - 1]) ** 0.5
    sums = np.maximum(deficits.cumsum(), deficits[::-1].cumsum())
    return float((sums / np.sqrt(np.arange(len(sums)) + 1))[3:].max())


def _shifted(link: Link, lags: Array) -> Array:
    return link.matched[(np.arange(TAPS) - link.step * lags[:, None]) % TAPS]


def _whitened(link: Link, outputs: Array) -> Array:
    """The matched filter alone, and against a long tail, later echoes and echoes on both sides."""
    likeness = np.vdot(outputs[:-1], outputs[1:]) / (power(outputs).sum() + TINY)
    shapes = [[0, 1, 0], [-1, 1, 0], [-likeness, 1, 0], [-likeness / 2, 1, -np.conj(likeness) / 2]]
    return np.array(shapes, outputs.dtype) @ _shifted(link, np.arange(-1, 2))


def _least_kurtosis(link: Link, lagged: Array) -> Array:
    """The super-exponential algorithm."""
    bank = _shifted(link, _BLIND_LAGS)
    rows, weights = bank @ lagged, (_BLIND_LAGS == 0).astype(bank.dtype)
    solver = Regression(rows.T, rows[0]).solver
    for _ in range(_BLIND_ROUNDS):
        outputs = weights @ rows
        outputs /= math.sqrt(power(outputs).mean() + NOISE_FLOOR**2)
        cumulants = (2 - power(outputs)) * outputs + np.mean(outputs**2) * outputs.conj()
        weights = (solver @ cumulants).astype(bank.dtype)
    return weights @ bank


def _phased(link: Link, knots: Array, taps: Array, lagged: Array) -> State:
    """A state with the filter scaled to the points, and the carrier from the M-th power."""
    outputs, knots = taps @ lagged, knots.copy()
    taps = taps / math.sqrt(np.median(power(outputs).reshape(SEGMENTS, -1).mean(axis=1)) + TINY)
    if link.is_complex and not link.alphabet.centre:
        turn, order = float(turn_of(outputs[None], link.alphabet.order)[0]), link.alphabet.order
        turned = (outputs * np.exp(-1j * turn * np.arange(SYMBOLS))).astype(np.complex64)
        sums = raised(turned[None], order).reshape(SEGMENTS, -1).sum(axis=1)
        sums = uniform_filter1d(
            sums * np.mean(link.points**order).conj(), 2 * order**2 - 1, mode="constant"
        )
        knots[PHASE] = np.unwrap(np.angle(sums)) / order + turn * CENTRES
        taps = taps * np.exp(1j * turn * (np.arange(TAPS) - REACH) / link.step)
    equaliser = link.textbook(link.locked_error, taps)
    return State(knots, equaliser, np.full(SEGMENTS, equaliser.error))


def _centred(window: Window, estimate: Estimate) -> Estimate:
    """Align each symbol with its main tap, and turn that as near to positive as symmetry allows."""
    shifted = np.column_stack([np.roll(estimate.means[0], -shift) for shift in _SHIFTS])
    taps = Regression(shifted, estimate.lagged[REACH], window.weights(estimate)).coefficients
    main = int(np.flatnonzero(power(taps) >= _NEARLY_EQUAL * power(taps).max())[-1])
    angle, shift = 2 * np.pi / window.link.constellation.symmetry, -_SHIFTS[main]
    turns = round(np.angle(taps[main]) / angle)
    if not (shift or turns):
        return estimate
    rotor = window.link.seen(np.array(np.exp(1j * angle * turns), "c8"))
    moved = estimate._replace(
        means=np.roll(estimate.means * rotor, shift, axis=1),
        spreads=np.roll(estimate.spreads, shift),
    )
    return window.improved(window.improved(moved, knots=estimate.state.knots))
