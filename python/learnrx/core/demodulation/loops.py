"""The textbook receiver's loops for timing, phase, gain and level, steered by soft decisions.

Each loop is a Kalman filter on a value and its slope. It is narrow while its errors average out,
and widens by itself when they do not, as after a step of the carrier. Beside them runs a
likelihood ratio test, which tells where the burst ends (Page, 1954).
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..estimation.selection import OUTLIER_LOSS
from ..front_end.resampling import MAX_CLOCK_OFFSET
from ..kernels import jit, jit_inner

TIME, PHASE, GAIN, LEVEL = range(4)  # In symbols, radians, nepers and deviations of the points.

# `gradient` and `information` are the fading sums of those of the recent measurements.
LOOP = np.dtype(
    [
        (name, "f8")
        for name in (
            "value", "slope", "variance", "covariance", "slope_variance", "gradient", "information",
        )
    ]
)  # fmt: skip
SYMBOL = np.dtype(
    [
        ("time", "f8"),
        ("output", "c16"),  # The slicer's input.
        ("slope", "c16"),  # Its derivative by time.
        ("whitened", "c16"),  # The same with linear feedback, which is all that noise would get.
        ("across", "f8"),  # For real points in complex samples, the error across them.
        ("mean", "c16"),  # The soft decision.
        ("spread", "f8"),  # Its variance.
        ("doubt", "f8"),  # The probability that the hard decision is wrong.
        ("error", "f8"),  # The expected squared distance from the output to the point sent.
        ("score", "f8"),  # The log-likelihood ratio of the burst against Gaussian noise.
        ("run", "f8"),  # The symbols since the decision changed. Negative when going backward.
        ("usual", "f8"),  # The running average of the decisions.
        ("noise", "f8"),  # That of `error`.
        ("quadrature_noise", "f8"),  # That of the square of `across`.
        ("power", "f8"),  # That of the square of `whitened`.
    ]
)

# The variances that each loop's value and slope gain per symbol. They are those of a good radio.
_WALKS = np.array([[1e-7, 1e-12], [1e-5, 1e-9], [1e-5, 0], [1e-5, 0]])
# The most that a lagging loop adds to the first. Only the carrier has steps to follow. A step in
# any of the others is the end of the burst.
_MAX_WALKS = np.array([1e-5, 0.1, 3e-4, 3e-4])
CLOCK_LIMIT = 1.5 * MAX_CLOCK_OFFSET  # The margins of a window hold no more.
CLOCK_VARIANCE = (MAX_CLOCK_OFFSET / 2) ** 2  # The prior on a clock that is not exact.
_MEMORY = 16  # Symbols over which a loop's errors are averaged to see whether it lags.
SIGNIFICANT = 3.0**2  # The squared number of standard errors from which an effect counts.
_AVERAGED = 64  # Symbols in the running averages of noise and power.
_OUTLIER = 1e-3  # The share of symbols that impulses or missing samples may spoil.
_END = 6 * math.log(1 / _OUTLIER)  # Nats that end a burst: those of six spoiled symbols.
# The slope of the timing detector for random data and a raised-cosine pulse, and its self-noise.
_DETECTOR_GAIN, _SELF_NOISE = 5.0, 0.04


class Alphabet(NamedTuple):
    """The points, and how they appear in the samples."""

    points: Array  # Complex, with zero mean and unit variance.
    centre: complex  # Their mean as sent. In real samples it is part of the level, and counts as 0.
    order: int  # The rotations of the carrier that cannot be told apart.
    dimensions: int  # 1 for real points, and else 2.
    parts: int  # The same for the samples.
    least_noise: float  # The noise variance below which no decision is wrong.
    longest_run: int  # The symbols of a run that count as evidence of a signal.


class Slicer(NamedTuple):
    """What a filter makes of the points."""

    alphabet: Alphabet
    feedback: Array  # The taps of the earlier symbols, from the newest on.
    response: complex  # The filter's gain for a constant.
    shrinkage: float  # The bias of the MMSE filter, which has been undone in these two.
    skew: float  # As in `Equaliser`.
    rate: int  # Samples per symbol.
    is_matched: bool  # Whether its output has symmetric pulses.


@jit
def run_loops(
    stream: Array, slicer: Slicer, history: Any, source: int, span: Any, adapts: bool
) -> int:
    """Receive the symbols in `range(*span)`, starting with the state at the symbol `source`.

    Args:
        stream: The filtered samples, as complex numbers.
        history: Four of `LOOP` and a `SYMBOL` for each symbol, which are filled in.
        adapts: False to let the loops coast.

    Returns how many of the symbols belong to the burst. Adapting stops soon after those.
    """
    (all_loops, symbols), (first, stop, way) = history, span
    loops, now = all_loops[source].copy(), symbols[source : source + 1].copy()[0]
    total, best, count = 0.0, 0.0, 0
    for t in range(first, stop, way):
        for track in range(len(loops)):
            predict(loops[track], t - source if t == first else way, _WALKS[track], adapts)
        last_mean, last_slope, echo, linear_echo = now.mean, now.slope, 0j, 0j
        for age in range(min(len(slicer.feedback), t)):
            echo += slicer.feedback[age] * symbols[t - 1 - age].mean
            linear_echo += slicer.feedback[age] * symbols[t - 1 - age].whitened
        value = _sampled(stream, slicer, loops, now)
        now.output, now.whitened = value - echo, value - linear_echo * slicer.shrinkage
        weight = _decided(now, slicer, echo)
        if adapts:
            change = (now.mean - last_mean) * (t != first)
            now.run = (
                0 if square(change) > slicer.alphabet.least_noise else now.run + way * (t != source)
            )
            _adapt(loops, now, slicer, echo, (change, now.slope - last_slope), weight)
        symbols[t], total = now, total + now.score
        for track in range(len(loops)):
            all_loops[t, track] = loops[track]
        if total > best:
            best, count = total, abs(t - first) + 1
        elif adapts and total < best - _END:
            return count
    return abs(stop - first) if total > -OUTLIER_LOSS else count


@jit_inner
def _sampled(stream: Array, slicer: Slicer, loops: Array, now: Any) -> complex:
    """The sample as the loops correct it. Also fills in its time and slope."""
    loops[TIME].slope = min(max(loops[TIME].slope, 1 - CLOCK_LIMIT), 1 + CLOCK_LIMIT)
    now.time = _sampling_time(loops[TIME], now.run)
    value, slope = _interpolated(stream, now.time, slicer.rate)
    factor = cmath.exp(complex(loops[GAIN].value, -loops[PHASE].value))
    now.slope, level = slope * factor, loops[LEVEL].value * slicer.response.real
    return (value - level) * factor - slicer.alphabet.centre * slicer.response


@jit_inner
def _decided(now: Any, slicer: Slicer, echo: complex) -> float:
    """Fill in a symbol's decision and score. Returns a weight, which is near 0 for an outlier."""
    points, _, _, dimensions, parts, _, _ = slicer.alphabet
    seen = complex(now.output.real, now.output.imag * (dimensions - 1))
    exponent, likelihood, now.mean, now.spread = decide(seen, points, dimensions / 2 / now.noise)
    now.doubt, now.error = 1 - 1 / likelihood, square(seen - now.mean) + now.spread
    exponent += parts / 2 * square(now.whitened) / now.power
    ratio = now.power / parts / (now.noise / dimensions)
    if parts > dimensions:
        now.across = (now.output + echo).imag - slicer.skew * (now.mean + echo).real
        exponent -= now.across**2 / 2 / now.quadrature_noise
        ratio *= now.power / parts / now.quadrature_noise
    elif parts == 2:
        ratio *= ratio
    ratio = likelihood / len(points) * math.sqrt(ratio) * math.exp(min(exponent, OUTLIER_LOSS))
    now.score = math.log(_OUTLIER + (1 - _OUTLIER) * ratio)
    return ratio / (ratio + math.sqrt(_OUTLIER))


@jit_inner
def _adapt(
    loops: Array, now: Any, slicer: Slicer, echo: complex, changes: Any, weight: float
) -> None:
    """Steer the loops by a symbol. `changes` are those of its decision and slope from the last."""
    _, centre, _, dimensions, parts, least_noise, _ = slicer.alphabet
    precision, wanted = weight * dimensions / now.noise, now.mean + echo + centre * slicer.response
    error = complex(now.output.real, now.output.imag * (dimensions - 1)) - now.mean
    if slicer.rate > 1:
        slope = complex(now.slope.real, now.slope.imag * (dimensions - 1)) * (abs(now.run) < 2)
        gradient, information = -precision * dot(error, slope), precision * square(slope)
        if slicer.is_matched:
            # That gradient vanishes on alternating symbols. The maximum-likelihood detector does
            # not, but it has self-noise. Both see the same noise, so each counts half.
            trust = weight / 2 / (now.noise / dimensions + _SELF_NOISE)
            gradient = (gradient + trust * dot(changes[0], changes[1])) / 2
            information = (information + trust * _DETECTOR_GAIN * square(changes[0])) / 2
        information /= (1 + now.noise) ** 2  # Noise adds to the slope, and spoils decisions.
        _steer(loops, TIME, gradient + information * (now.time - loops[TIME].value), information)
    if parts > dimensions:
        trust = weight / now.quadrature_noise
        _steer(loops, PHASE, trust * now.across * wanted.real, trust * square(wanted))
    elif parts == 2:
        _steer(loops, PHASE, precision * dot(error, 1j * wanted), precision * square(wanted))
    else:  # A run of one symbol cannot tell the gain from the level, so the level takes it.
        scale = slicer.response.real * (1 + loops[GAIN].value)
        _steer(loops, LEVEL, precision * scale * error.real, precision * scale**2)
        now.usual += (wanted.real - now.usual) / _MEMORY
        wanted -= now.usual
    _steer(loops, GAIN, precision * (now.spread - dot(error, wanted)), precision * square(wanted))
    now.noise = max(_averaged(now.noise, now.error, weight), least_noise)
    now.quadrature_noise = max(_averaged(now.quadrature_noise, now.across**2, weight), now.noise)
    now.power = _averaged(now.power, square(now.whitened), 1.0)


@jit_inner
def decide(value: complex, points: Array, precision: float) -> tuple[float, float, complex, float]:
    """A soft decision, where a point's likelihood is exp(−precision · squared distance).

    Returns the logarithm of the best likelihood, the sum of all over the best, and the mean and the
    variance of the point.
    """
    nearest, total, mean, second = math.inf, 0.0, 0j, 0.0
    for point in points:
        nearest = min(nearest, square(value - point))
    for point in points:
        excess = precision * (square(value - point) - nearest)
        weight = 1.0 if excess <= 0 else math.exp(-excess) if excess < 2 * OUTLIER_LOSS else 0.0
        total, mean, second = total + weight, mean + weight * point, second + weight * square(point)
    mean *= 1 / total
    return -precision * nearest, total, mean, second / total - square(mean)


@jit_inner
def predict(loop: Any, steps: float, walks: Array, spreads: bool) -> None:
    """Move a `LOOP` on by some steps. If it `spreads`, its uncertainty grows too."""
    loop.value += steps * loop.slope
    if spreads:
        loop.variance += steps * (2 * loop.covariance + steps * loop.slope_variance) + walks[0]
        loop.covariance += steps * loop.slope_variance
        loop.slope_variance += walks[1]


@jit_inner
def correct(loop: Any, gradient: float, information: float) -> None:
    """Take in a measurement that lies `gradient / information` above the loop's value."""
    ratio = 1 / (1 + loop.variance * information)
    loop.value += loop.variance * gradient * ratio
    loop.slope += loop.covariance * gradient * ratio
    loop.slope_variance -= loop.covariance**2 * information * ratio
    loop.variance *= ratio
    loop.covariance *= ratio


@jit_inner
def _steer(loops: Array, track: int, gradient: float, information: float) -> None:
    """`correct` a loop, after widening it by as much as it has lately lagged beyond chance."""
    loop = loops[track]
    loop.gradient += gradient - loop.gradient / _MEMORY
    loop.information += information - loop.information / _MEMORY
    excess = loop.gradient**2 - SIGNIFICANT * loop.information / 2
    if excess > 0 and information * _MEMORY**2 > loop.information:
        walk = min(excess / (loop.information**2 + TINY) / _MEMORY, _MAX_WALKS[track])
        loop.variance += walk
        loop.slope_variance += walk / _MEMORY**2 * (track <= PHASE)
    correct(loop, gradient, information)


@jit_inner
def _sampling_time(loop: Any, run: float) -> float:
    """The timing loop's value, after a run of one symbol that has this signed length.

    A few symbols tell the clock too roughly to carry the timing through a long run. Most clocks are
    nearly exact, so the run gets the nominal one, as far as the evidence allows.
    """
    offset, variance = loop.slope - 1, loop.slope_variance + TINY
    evidence = offset**2 / variance / 2
    if not run or evidence > 2 * OUTLIER_LOSS:
        return loop.value
    odds = math.sqrt(CLOCK_VARIANCE / variance) * math.exp(SIGNIFICANT / 2 - evidence)
    return loop.value - odds / (1 + odds) * offset * run


@jit_inner
def _interpolated(stream: Array, time: float, rate: int) -> tuple[complex, complex]:
    """The value and the derivative per symbol at that time, from a cubic through four samples."""
    place = min(max(time * rate, 1), len(stream) - 3)
    index = int(place)
    x, (a, b, c, d) = place - index, stream[index - 1 : index + 3]
    first, second, third = (
        c - a * (1 / 3) - b * 0.5 - d * (1 / 6),
        (a + c) * 0.5 - b,
        (d - a) * (1 / 6) + (b - c) * 0.5,
    )
    return b + x * (first + x * (second + x * third)), rate * (
        first + x * (2 * second + 3 * x * third)
    )


@jit_inner
def _averaged(average: float, value: float, weight: float) -> float:
    return average + weight * (min(value, OUTLIER_LOSS * average) - average) / _AVERAGED


@jit_inner
def dot(left: complex, right: complex) -> float:
    return left.real * right.real + left.imag * right.imag


@jit_inner
def square(value: complex) -> float:
    return dot(value, value)
