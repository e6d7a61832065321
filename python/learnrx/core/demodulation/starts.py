"""Starting from nothing: guesses at level, carrier, timing and filter for the iteration.

The carrier is the line in the samples' M-th power (Viterbi and Viterbi, 1983). Timing is the line
between the two band edges (Godard, 1978) or, with no excess bandwidth, that in the fourth power
(Mazo, 1978). Symbols have a lower kurtosis than noise or any mixture of them. So that tells which
guesses are worth a try, and lowering it undoes echoes (Shalvi and Weinstein, 1993).
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from ..arrays import NOISE_FLOOR, TINY, Array, power
from .equaliser import REACH, TAPS, Equaliser
from .link import CENTRES, MAX_CLOCK_OFFSET, PAST, SEGMENTS, SYMBOLS, Link
from .tracks import GAIN, LEVEL, PHASE, QUADRATURE, SEGMENT, TIME, Tracks, smooth
from .window import State, Window

_CLOCKS = np.linspace(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET, 129)
_CLOCK_ROTORS = np.exp(-2j * np.pi * np.outer(_CLOCKS, CENTRES[PAST:]))
_LINE, _SURE_LINE = 6.0, 12.0  # A line's power over the noise's: worth a look, and beyond chance.
_SURE_CARRIER = 25.0  # The same for the carrier's, among far more frequencies.
_BAND_EDGE = 0.3  # Of the symbol rate: how far the filter on a band edge reaches to either side.
_FAINT, _CLEAR = 2.0, 4.0  # Standard errors below the kurtosis of noise: worth a look, and a try.
_BLIND_LAGS, _BLIND_ROUNDS = np.arange(-5, 6), 6  # Symbols under the filter that lowers it.
_OVERFIT = 2.0  # Standard errors that this filter wins on noise.
_LOUD = 0.9  # The quantile that sets a first scale, far beyond which samples are clipped.
_UNKNOWN_ERROR = 0.8  # Where no signal shows, LLRs are those of a very weak one.


def free_running(window: Window, origin: float) -> State:
    """The nominal timing, with the level and the gain that the samples' own moments suggest."""
    link, knots, slopes = window.link, np.zeros((5, SEGMENTS)), np.zeros(5)
    some = window.planes[:, :: math.ceil(link.samples_per_symbol)]
    with np.errstate(all="ignore"):
        steps = np.abs(np.diff(some.astype(float))).sum(axis=0)
    moving = np.flatnonzero((steps > 0) & (steps < np.inf))  # Neither stuck nor missing.
    knots[TIME], slopes[TIME], dc = CENTRES, SEGMENT, 0j
    if len(moving):
        dc = complex(*np.median(some[:, moving], axis=1))
        knots[GAIN] = -math.log(np.quantile(steps[moving], _LOUD))
    tracks = _levelled(window, Tracks(knots, slopes, origin, dc))
    return _with_filter(link, tracks, _matched(link), _UNKNOWN_ERROR)


def guesses(window: Window, tracks: Tracks, known: Equaliser | None) -> Iterator[State]:
    """States to iterate from, likeliest first. There are none if the samples look like noise.

    `known` has served an earlier stretch of the stream.
    """
    link = window.link
    tracks, has_carrier = _without_carrier(window, tracks) if link.is_complex else (tracks, False)
    for timed, is_sure in _timings(window, tracks, has_carrier):
        lagged = window.lagged(timed)
        filters = [*_whitened(link, _matched(link) @ lagged), _least_kurtosis(link, lagged)]
        flatness = [_flatness(link, taps @ lagged) for taps in filters]
        flatness[-1] -= _OVERFIT
        if known is not None and link.step == 1 and not link.is_complex and max(flatness) > _FAINT:
            yield State(timed, known, np.full(SEGMENTS, link.locked_error))
        for index in np.argsort(flatness)[::-1]:
            if (max(flatness) > _CLEAR and flatness[index] > _FAINT) or (is_sure and not index):
                yield _phased(link, timed, filters[index], lagged)


def _matched(link: Link) -> Array:
    """A filter that suits most pulses, and at one sample a symbol none."""
    lags = (np.arange(TAPS) - REACH) / link.step
    taps = np.sinc(lags) * np.exp(-((lags / 1.5) ** 2) / 2)
    return (taps / taps.sum()).astype(np.complex64 if link.is_complex else np.float32)


def _shifted(link: Link, lags: Array) -> Array:
    return _matched(link)[(np.arange(TAPS) - link.step * lags[:, None]) % TAPS]


def _with_filter(link: Link, tracks: Tracks, taps: Array, error: float) -> State:
    target = np.r_[1.0, np.zeros(link.trellis.memory - 1)]
    return State(tracks, Equaliser(taps, target, error), np.full(SEGMENTS, error))


def _levelled(window: Window, tracks: Tracks) -> Tracks:
    link, knots = window.link, tracks.knots.copy()
    outputs = (_matched(link) @ window.lagged(tracks)).reshape(SEGMENTS, SEGMENT)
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
    """The offset in radians a symbol, and whether its line is beyond chance."""
    order = link.constellation.symmetry
    spectrum = power(fft.fft(_raised(samples[PAST * SEGMENT * step :], order), 8 * SYMBOLS))
    cycles = fft.fftfreq(len(spectrum), 1 / step)
    cycles, spectrum = (values[np.abs(cycles) <= 0.5] for values in (cycles, spectrum))
    is_sure = spectrum.max() > _SURE_CARRIER * spectrum.mean()
    return float(2 * np.pi * cycles[spectrum.argmax()] / order), bool(is_sure)


def _raised(samples: Array, order: int) -> Array:
    """With `order` times the phase, and the square of the size."""
    return power(samples) * (samples / (np.abs(samples) + NOISE_FLOOR)) ** order


def _without_carrier(window: Window, tracks: Tracks) -> tuple[Tracks, bool]:
    """The level so far is DC, which does not turn. What is found anew turns with the carrier."""
    link, knots, slopes = window.link, tracks.knots.copy(), tracks.slopes.copy()
    samples = np.convolve(window.samples(tracks), _matched(link), "valid")
    (carrier, is_sure), levels = (
        _carrier(link, samples, link.step),
        knots[LEVEL:] * np.exp(-knots[GAIN]),
    )
    knots[PHASE], slopes[PHASE], knots[LEVEL:] = carrier * CENTRES, carrier * SEGMENT, 0
    dc = tracks.dc + complex(*np.sort(levels)[:, SEGMENTS // 2])
    return _levelled(window, Tracks(knots, slopes, tracks.origin, dc)), is_sure


def _flatness(link: Link, outputs: Array) -> float:
    """By how many standard errors their kurtosis is below that of noise, at best over a stretch."""
    energies, parts = power(outputs).reshape(SEGMENTS // 2, -1)[PAST // 2 :], 1 + link.is_complex
    means = energies.mean(axis=1)
    gaussian = (1 + 2 / parts) / (1 + 2 / parts / (2 * SEGMENT))
    deficits = (gaussian - (energies * energies).mean(axis=1) / (means**2 + TINY)) * (
        means > NOISE_FLOOR
    )
    sums, lengths = np.r_[0, deficits.cumsum()], np.arange(4, len(deficits) + 1)
    stretches = np.maximum(sums[lengths], sums[-1] - sums[-1 - lengths])  # From either end.
    return float(np.max(stretches / np.sqrt(lengths * (16, 3)[parts - 1] / (2 * SEGMENT))))


def _whitened(link: Link, outputs: Array) -> Array:
    """The matched filter alone, and against a long tail, later echoes and echoes on both sides."""
    likeness = np.vdot(outputs[:-1], outputs[1:]) / (power(outputs).sum() + TINY)
    shapes = [[0, 1, 0], [-1, 1, 0], [-likeness, 1, 0], [-likeness / 2, 1, -np.conj(likeness) / 2]]
    return np.array(shapes, outputs.dtype) @ _shifted(link, np.arange(-1, 2))


def _least_kurtosis(link: Link, lagged: Array) -> Array:
    """The super-exponential algorithm."""
    bank = _shifted(link, _BLIND_LAGS)
    rows, weights = bank @ lagged[:, PAST * SEGMENT :], (_BLIND_LAGS == 0).astype(bank.dtype)
    gram = rows.conj() @ rows.T
    inverse = np.linalg.inv(gram + np.eye(len(gram)) * (1e-3 * gram[0, 0].real + 1))
    for _ in range(_BLIND_ROUNDS):
        outputs = weights @ rows
        outputs /= math.sqrt(power(outputs).mean() + NOISE_FLOOR**2)
        cumulants = (2 - power(outputs)) * outputs + np.mean(outputs**2) * outputs.conj()
        weights = (inverse @ (rows.conj() @ cumulants)).astype(bank.dtype)
    return weights @ bank


def _timings(window: Window, tracks: Tracks, is_sure: bool) -> Iterator[tuple[Tracks, bool]]:
    """Those that are worth a look, and whether each shows a signal for sure."""
    link, samples = window.link, window.samples(tracks)
    plain = np.convolve(samples, _matched(link), "valid")
    if link.step == 1:
        yield tracks, is_sure
        return
    spectrum, cycles = fft.fft(samples[REACH:-REACH]), fft.fftfreq(2 * SYMBOLS, 1 / 2)
    edges = np.maximum(1 - np.abs(cycles - np.array([[0.5], [-0.5]])) / _BAND_EDGE, 0) ** 0.5
    upper, lower = fft.ifft(spectrum * edges.astype(np.float32))[:, ::2].reshape(2, SEGMENTS, -1)
    energies = power(upper).sum(axis=1) + TINY
    beats = (upper * lower.conj()).sum(axis=1) / np.maximum(
        energies, np.sort(energies)[SEGMENTS // 2]
    )
    timed, strength = _at_line(tracks, beats)
    if is_sure or strength > _LINE:
        yield timed, is_sure or strength > _SURE_LINE
    if _flatness(link, plain) > _FAINT:
        later = tracks._replace(origin=tracks.origin + link.samples_per_symbol / 4)
        between = np.convolve(window.samples(later), _matched(link), "valid")
        energies = power(np.c_[plain, between].reshape(SEGMENTS, SEGMENT, 4))
        dispersions = (energies / (energies.mean(axis=(1, 2), keepdims=True) + TINY) - 1) ** 2
        beats = np.minimum(dispersions, 4).sum(axis=1) @ -((-1j) ** np.arange(4))
        yield _at_line(tracks, beats)[0], False


def _at_line(tracks: Tracks, beats: Array) -> tuple[Tracks, float]:
    """The timing at which `beats`, one for each segment, have no phase; and their line's power."""
    sums, start = _CLOCK_ROTORS @ beats[PAST:], PAST * SEGMENT
    best, knots, slopes = int(np.abs(sums).argmax()), tracks.knots.copy(), tracks.slopes.copy()
    rate, early = 1 + _CLOCKS[best], np.angle(sums[best]) / (2 * np.pi) + _CLOCKS[best] * start
    knots[TIME] = start + (CENTRES - start - (early - round(early))) / rate
    knots[PHASE] += slopes[PHASE] * (knots[TIME] - CENTRES) / SEGMENT
    slopes[[TIME, PHASE]] /= rate
    strength = power(sums[best]) / (power(beats[PAST:]).sum() + TINY)
    return tracks._replace(knots=knots, slopes=slopes), float(strength)


def _phased(link: Link, tracks: Tracks, taps: Array, lagged: Array) -> State:
    """With the filter scaled to the points, and the carrier that their M-th power shows."""
    outputs, order = taps @ lagged, link.constellation.symmetry
    taps = taps / math.sqrt(np.median(power(outputs).reshape(SEGMENTS, -1).mean(axis=1)) + TINY)
    if link.is_complex:
        carrier, knots, slopes = (
            _carrier(link, outputs, 1)[0],
            tracks.knots.copy(),
            tracks.slopes.copy(),
        )
        raised = _raised(outputs * np.exp(-1j * carrier * np.arange(SYMBOLS)), order)
        sums = raised.reshape(SEGMENTS, -1).sum(axis=1) * np.mean(link.points**order).conj()
        sums = uniform_filter1d(sums, 2 * order**2 - 1, mode="constant")
        turns = np.unwrap(np.angle(sums)) / order + carrier * CENTRES
        level = (knots[LEVEL] + 1j * knots[QUADRATURE]) * np.exp(-1j * turns)
        knots[PHASE], knots[LEVEL], knots[QUADRATURE] = knots[PHASE] + turns, level.real, level.imag
        slopes[PHASE] += carrier * SEGMENT
        tracks = tracks._replace(knots=knots, slopes=slopes)
        taps = taps * np.exp(1j * carrier * (np.arange(TAPS) - REACH) / link.step)
    return _with_filter(link, tracks, taps.astype(lagged.dtype), link.locked_error)
