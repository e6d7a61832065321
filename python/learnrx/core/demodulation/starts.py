"""Starting from nothing: guesses at level, carrier, timing and filter for the iteration.

They come from the `cues`. With no excess bandwidth, timing is the line in the fourth power (Mazo,
1978). The kurtosis tells which guesses are worth a try, and lowering it undoes echoes (Shalvi and
Weinstein, 1993).
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..estimation.regression import Regression
from ..front_end.band_edges import EDGE_REACH, band_edges
from . import cues
from .equaliser import REACH, TAPS, Equaliser
from .link import CENTRES, PAST, SEGMENTS, SYMBOLS, Link
from .tracks import GAIN, LEVEL, PHASE, QUADRATURE, SEGMENT, TIME, Tracks, smooth
from .window import State, Window

# The thresholds here were chosen by trial.
# The timing line's power over the noise's: worth testing, and beyond chance.
_LINE, _SIGNIFICANT_LINE = 6.0, 12.0
# The carrier line's power over the mean that is beyond chance. Far more frequencies are searched
# for it.
_SIGNIFICANT_CARRIER = 25.0
# Kurtosis deficits in standard errors: the least for any filter that is tried, and for the best
# one.
_FAINT, _CLEAR = 2.0, 4.0
# The lags in symbols of the filter that minimises the kurtosis, and its iterations.
_BLIND_LAGS, _BLIND_ROUNDS = np.arange(-5, 6), 6
# The kurtosis deficit, in standard errors, that the blind filter reaches on noise alone.
_OVERFIT = 2.0
_LOUD = 0.9  # The quantile of the steps between samples that sets the first gain.
# The error variance assumed without a signal, so that the LLRs are those of a very weak one.
UNKNOWN_ERROR = 0.8


def free_running(window: Window, origin: float) -> State:
    """The nominal timing, with the level and the gain that the samples' own moments suggest."""
    link, knots, slopes = window.link, np.zeros((5, SEGMENTS)), np.zeros(5)
    some = window.planes[:, :: math.ceil(link.samples_per_symbol)]
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(some.astype(float))).sum(axis=0)
    moving = np.flatnonzero((steps > 0) & (steps < np.inf))  # Neither stuck nor missing.
    knots[TIME], slopes[TIME], dc = CENTRES, SEGMENT, 0j
    if len(moving):
        middle, loud = len(moving) // 2, int(_LOUD * len(moving))
        dc = complex(*np.partition(some[:, moving], middle)[:, middle])
        knots[GAIN] = -math.log(np.partition(steps[moving], loud)[loud])
    tracks = _levelled(window, Tracks(knots, slopes, origin, dc))
    return _with_filter(link, tracks, link.matched, UNKNOWN_ERROR)


def guesses(
    window: Window, tracks: Tracks, known: Equaliser | None
) -> Iterator[tuple[State, bool]]:
    """States to iterate from, likeliest first, and whether a spectral line backs each.

    There are none if the samples look like noise. `known` has served an earlier stretch.
    """
    link = window.link
    tracks, has_carrier = _without_carrier(window, tracks) if link.is_complex else (tracks, False)
    for timed, line in _timings(window, tracks, has_carrier):
        is_sure = has_carrier or line > _SIGNIFICANT_LINE
        has_line = has_carrier or line > _LINE or link.step == 1
        lagged = window.lagged(timed)
        filters = [*_whitened(link, link.matched @ lagged), _least_kurtosis(link, lagged)]
        flatness = [_flatness(taps @ lagged) for taps in filters]
        flatness[-1] -= _OVERFIT
        if known is not None and link.step == 1 and not link.is_complex and max(flatness) > _FAINT:
            yield State(timed, known, np.full(SEGMENTS, link.locked_error)), True
        for index in np.argsort(flatness)[::-1]:
            if (max(flatness) > _CLEAR and flatness[index] > _FAINT) or (is_sure and not index):
                yield _phased(link, timed, filters[index], lagged), has_line


def _shifted(link: Link, lags: Array) -> Array:
    return link.matched[(np.arange(TAPS) - link.step * lags[:, None]) % TAPS]


def _with_filter(link: Link, tracks: Tracks, taps: Array, error: float) -> State:
    target = np.r_[1.0, np.zeros(link.trellis.memory - 1)]
    return State(tracks, Equaliser(taps, target, error), np.full(SEGMENTS, error))


def _levelled(window: Window, tracks: Tracks) -> Tracks:
    link, knots = window.link, tracks.knots.copy()
    outputs = (link.matched @ window.lagged(tracks)).reshape(SEGMENTS, SEGMENT)
    means, variances = outputs.mean(axis=1), median_filter(outputs.var(axis=1), 5, mode="mirror")
    variances = (
        np.maximum(variances, NOISE_FLOOR * variances.max()) if variances.any() else variances + 1
    )
    size = math.sqrt(np.sort(variances)[SEGMENTS // 2])
    precisions = (SEGMENT / 2 * size**2 / variances).astype(float)
    for track, part in ((LEVEL, means.real), (QUADRATURE, means.imag))[: 1 + link.is_complex]:
        knots[track] += size * smooth(track, part.astype(float) / size, precisions, 0.0)[0]
    knots[GAIN] -= np.log(variances) / 2
    knots[LEVEL:] /= np.sqrt(variances)
    return tracks._replace(knots=knots)


def _carrier(link: Link, samples: Array, step: int) -> tuple[float, bool]:
    """The offset in radians per symbol, and whether its line is beyond chance."""
    order = link.constellation.symmetry
    values = cues.raised(samples[PAST * SEGMENT * step :], order)
    cycles, strength = cues.carrier_line(values, step, 8 * SYMBOLS)
    return 2 * np.pi * cycles / order, strength > _SIGNIFICANT_CARRIER


def _without_carrier(window: Window, tracks: Tracks) -> tuple[Tracks, bool]:
    """The level so far is DC, which does not turn. What is found anew turns with the carrier."""
    link, knots, slopes = window.link, tracks.knots.copy(), tracks.slopes.copy()
    samples = np.convolve(window.samples(tracks), link.matched, "valid")
    (carrier, is_sure) = _carrier(link, samples, link.step)
    levels = knots[LEVEL:] * np.exp(-knots[GAIN])
    knots[PHASE], slopes[PHASE], knots[LEVEL:] = carrier * CENTRES, carrier * SEGMENT, 0
    dc = tracks.dc + complex(*np.sort(levels)[:, SEGMENTS // 2])
    return _levelled(window, Tracks(knots, slopes, tracks.origin, dc)), is_sure


def _flatness(outputs: Array) -> float:
    return cues.flatness(cues.kurtosis_deficits(outputs[PAST * SEGMENT : SYMBOLS]))


def _whitened(link: Link, outputs: Array) -> Array:
    """The matched filter alone, and against a long tail, later echoes and echoes on both sides."""
    likeness = np.vdot(outputs[:-1], outputs[1:]) / (power(outputs).sum() + TINY)
    shapes = [[0, 1, 0], [-1, 1, 0], [-likeness, 1, 0], [-likeness / 2, 1, -np.conj(likeness) / 2]]
    return np.array(shapes, outputs.dtype) @ _shifted(link, np.arange(-1, 2))


def _least_kurtosis(link: Link, lagged: Array) -> Array:
    """The super-exponential algorithm."""
    bank = _shifted(link, _BLIND_LAGS)
    rows, weights = bank @ lagged[:, PAST * SEGMENT :], (_BLIND_LAGS == 0).astype(bank.dtype)
    solver = Regression(rows.T, rows[0]).solver
    for _ in range(_BLIND_ROUNDS):
        outputs = weights @ rows
        outputs /= math.sqrt(power(outputs).mean() + NOISE_FLOOR**2)
        cumulants = (2 - power(outputs)) * outputs + np.mean(outputs**2) * outputs.conj()
        weights = (solver @ cumulants).astype(bank.dtype)
    return weights @ bank


def _timings(window: Window, tracks: Tracks, is_sure: bool) -> Iterator[tuple[Tracks, float]]:
    """The timings that are worth testing, and the strength of the line that gave each."""
    link, samples = window.link, window.samples(tracks)
    on_grid = np.convolve(samples, link.matched, "valid")
    if link.step == 1:
        yield tracks, 0.0
        return
    beats, energies = band_edges(samples[REACH - EDGE_REACH : EDGE_REACH - REACH])
    beats /= np.maximum(energies, np.sort(energies)[SEGMENTS // 2])
    timed, strength = _at_line(tracks, beats)
    if is_sure or strength > _LINE:
        yield timed, strength
    if _flatness(on_grid[::2]) > _FAINT:
        later = tracks._replace(origin=tracks.origin + link.samples_per_symbol / 4)
        between = np.convolve(window.samples(later), link.matched, "valid")
        energies = power(np.c_[on_grid, between].reshape(SEGMENTS, SEGMENT, 4))
        dispersions = (energies / (energies.mean(axis=(1, 2), keepdims=True) + TINY) - 1) ** 2
        beats = np.minimum(dispersions, 4).sum(axis=1) @ -((-1j) ** np.arange(4))
        yield _at_line(tracks, beats)


def _at_line(tracks: Tracks, beats: Array) -> tuple[Tracks, float]:
    """The timing at which `beats`, one for each segment, have no phase; and their line's power."""
    (clock, line, strength), start = cues.timing_line(beats[PAST:]), PAST * SEGMENT
    knots, slopes = tracks.knots.copy(), tracks.slopes.copy()
    rate, early = 1 + clock, np.angle(line) / (2 * np.pi) + clock * start
    knots[TIME] = start + (CENTRES - start - (early - round(early))) / rate
    knots[PHASE] += slopes[PHASE] * (knots[TIME] - CENTRES) / SEGMENT
    slopes[[TIME, PHASE]] /= rate
    return tracks._replace(knots=knots, slopes=slopes), strength


def _phased(link: Link, tracks: Tracks, taps: Array, lagged: Array) -> State:
    """A start state with the filter scaled to the points, and the carrier from the M-th power."""
    outputs = taps @ lagged
    taps = taps / math.sqrt(np.median(power(outputs).reshape(SEGMENTS, -1).mean(axis=1)) + TINY)
    if link.is_complex:
        carrier = _carrier(link, outputs, 1)[0]
        turns = phases_in(link, outputs * np.exp(-1j * carrier * np.arange(SYMBOLS)))
        tracks = tracks.turned(turns + carrier * CENTRES, carrier * SEGMENT)
        taps = taps * np.exp(1j * carrier * (np.arange(TAPS) - REACH) / link.step)
    return _with_filter(link, tracks, taps.astype(lagged.dtype), link.locked_error)


def phases_in(link: Link, outputs: Array) -> Array:
    """By how much the points are turned in each segment, but for their symmetry."""
    order = link.constellation.symmetry
    sums = cues.raised(outputs, order).reshape(SEGMENTS, -1).sum(axis=1)
    sums = uniform_filter1d(
        sums * np.mean(link.points**order).conj(), 2 * order**2 - 1, mode="constant"
    )
    return np.unwrap(np.angle(sums)) / order
