"""A slicer on short stretches of samples: its gain, level and phase, and how well it fits."""

import cmath
import math
from typing import Any

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..front_end.resampling import interpolate
from ..kernels import jit, jit_inner
from .loops import Alphabet, decide, square

STRETCH = np.dtype(
    [
        ("length", "i8"),  # In symbols.
        ("time", "f8"),  # That of its middle symbol, to which the phase refers too.
        ("pace", "f8"),  # The time from one symbol to the next.
        ("line", "f8"),  # The power of the timing line over that of noise.
        ("carrier", "f8"),  # The matched filter's, in radians per symbol.
        ("turn", "f8"),  # The carrier that is left behind the filter.
        ("gain", "c16"),  # The output less the level, times this, gives the points.
        ("level", "f8"),
        ("noise", "f8"),
        ("score", "f8"),  # As in `loops.SYMBOL`, and summed.
        ("share", "f8"),  # The share of its symbols that count as evidence against another burst.
        ("is_varied", "?"),  # Whether its decisions are not all the same.
        ("is_data", "?"),  # Whether it is beyond doubt a modulated signal.
    ]
)

# The most nats per symbol and dimension that soft decisions add to the score of hard ones.
_SOFT_GAIN = 0.2


@jit
def matched_outputs(planes: Array, bank: Array, rate: int, stretches: Array, delay: float) -> Array:
    """The symbols of all stretches in a row, each filtered at its own carrier and timing."""
    outputs, done, own = np.zeros(stretches["length"].sum(), np.complex64), 0, planes.copy()
    for stretch in stretches:
        pace, reach = stretch.pace * rate, bank.shape[1] // 2
        first = (stretch.time + delay) * rate - stretch.length // 2 * pace
        if len(planes) == 2:
            low, turn = int(first) - reach, stretch.carrier / rate
            rotor, onward = (
                cmath.rect(1.0, turn * (stretch.time * rate - low)),
                cmath.rect(1.0, -turn),
            )
            for i in range(low, int(first + pace * stretch.length) + reach):
                value, rotor = complex(planes[0, i], planes[1, i]) * rotor, rotor * onward
                own[0, i], own[1, i] = value.real, value.imag
        for part in range(len(own)):
            plane, parts = own[part], outputs[done:].view(np.float32)
            for k in range(stretch.length):
                at = first + k * pace
                parts[2 * k + part] = interpolate(bank, plane, at) if reach else plane[int(at)]
        done += stretch.length
    return outputs


@jit
def raised(rows: Array, order: int) -> Array:
    """Each row at unit power, and then with its phase multiplied and its magnitude squared."""
    result = np.empty(rows.shape, np.complex64)
    for row in range(len(rows)):
        total = TINY**2
        for value in rows[row]:
            total += square(complex(value))
        scale = rows.shape[1] / total
        for i in range(rows.shape[1]):
            result[row, i] = _raised(complex(rows[row, i]), order) * scale
    return result


@jit
def fit_slicers(outputs: Array, alphabet: Alphabet, stretches: Array, least: float) -> None:
    """Fill in each stretch from its gain on. A score that cannot reach `least` is left rough."""
    buffer, done = np.empty(len(outputs), np.complex128), 0
    for stretch in stretches:
        own, done = outputs[done : done + stretch.length], done + stretch.length
        values = buffer[: len(own)]
        _guess(own, values, stretch, alphabet)
        _regress(values, stretch, alphabet)
        if len(alphabet.points) > 2:  # Their first decisions are often wrong.
            _apply(own, values, stretch)
            _regress(values, stretch, alphabet)
        if abs(stretch.gain * stretch.level) * NOISE_FLOOR > 1:  # It is rounding on a constant.
            stretch.score = 0
        elif stretch.score + _SOFT_GAIN * alphabet.dimensions * len(own) > least:
            _apply(own, values, stretch)
            _score(values, stretch, alphabet)


@jit
def rescore(outputs: Array, alphabet: Alphabet, stretches: Array) -> None:
    """Score the stretches on other outputs, with a new phase but with their own level and size."""
    buffer, done = np.empty(len(outputs), np.complex128), 0
    for stretch in stretches:
        own, done = outputs[done : done + stretch.length], done + stretch.length
        size, level, values = abs(stretch.gain), stretch.level, buffer[: len(own)]
        _guess(own, values, stretch, alphabet)
        stretch.gain, stretch.level = stretch.gain * size / abs(stretch.gain), level
        _apply(own, values, stretch)
        _score(values, stretch, alphabet)


@jit_inner
def _guess(outputs: Array, values: Array, stretch: Any, alphabet: Alphabet) -> None:
    """A first gain and level from the moments of the outputs, and the `values` that they give."""
    count, mean, energy, third, line, own = len(outputs), 0.0, 0.0, 0.0, 0j, 0j
    stretch.gain, stretch.level = 1, 0
    _apply(outputs, values, stretch)
    if alphabet.parts == 1:
        for value in values:
            mean += value.real
        mean /= count
        for value in values:
            energy, third = energy + (value.real - mean) ** 2, third + (value.real - mean) ** 3
    else:
        for value in values:
            energy, line = energy + square(value), line + _raised(value, alphabet.order)
        for point in alphabet.points:
            own += _raised(point + alphabet.centre, alphabet.order)
    energy += count * (NOISE_FLOOR * mean) ** 2 + TINY**2
    # Two levels lie around this point, however unequally often they are sent.
    shift = third / energy / 2 * (len(alphabet.points) == 2)
    size = math.sqrt((1 + square(alphabet.centre)) / (energy / count + shift**2))
    angle = cmath.phase(own * line.conjugate()) / alphabet.order * (alphabet.parts - 1)
    stretch.gain, stretch.level = gain, level = cmath.rect(size, angle), mean + shift
    for k in range(count):
        values[k] = (values[k] - level) * gain


@jit_inner
def _apply(outputs: Array, values: Array, stretch: Any) -> None:
    """The outputs as points, at the stretch's level, gain and turn."""
    rotor = stretch.gain * cmath.rect(1.0, stretch.turn * (len(outputs) // 2))
    level, onward, turns = stretch.level, cmath.rect(1.0, -stretch.turn), stretch.turn != 0
    for k in range(len(outputs)):
        values[k] = (outputs[k] - level) * rotor
        if turns:
            rotor *= onward


@jit_inner
def _regress(values: Array, stretch: Any, alphabet: Alphabet) -> None:
    """Correct the gain and the level or the turn by least squares, and score the hard decisions."""
    points, centre, count, middle = alphabet.points, alphabet.centre, len(values), len(values) // 2
    cross, energy, total, turning, lever, sent, received = 0j, TINY, TINY, 0.0, TINY, 0.0, 0.0
    for k in range(count):
        point = _nearest(values[k] - centre, points) + centre
        product = values[k] * point.conjugate()
        cross, energy, total = cross + product, energy + square(point), total + square(values[k])
        turning += (k - middle) * product.imag
        lever += (k - middle) ** 2 * square(point)
        sent, received = sent + point.real, received + values[k].real
    error = total
    if alphabet.parts == 1 and energy - sent**2 / count > NOISE_FLOOR:
        cross, energy = cross - sent * received / count, energy - sent**2 / count
        stretch.level += (received - sent * cross.real / energy) / count / stretch.gain.real
        error -= received**2 / count
    error -= square(cross) / energy + turning**2 / lever
    if square(cross) > TINY:
        stretch.gain *= energy / cross
        stretch.turn += turning / lever
    ratio = total / max(error, NOISE_FLOOR * total)
    stretch.noise = max(1 / max(ratio - 1, 1), alphabet.least_noise)
    stretch.score = count * (alphabet.parts / 2 * math.log(ratio) - math.log(len(points)))


@jit_inner
def _score(values: Array, stretch: Any, alphabet: Alphabet) -> None:
    """Fill in the noise and the score."""
    points, dimensions, parts, count = (
        alphabet.points,
        alphabet.dimensions,
        alphabet.parts,
        len(values),
    )
    error, across, energy, counted = 0.0, 0.0, TINY, 0
    last, run = _nearest(values[0] - alphabet.centre, points), min(alphabet.longest_run, count // 2)
    for k in range(count):
        values[k] -= alphabet.centre
        point, energy = _nearest(values[k], points), energy + square(values[k])
        error, across = error + square(values[k] - point), across + values[k].imag ** 2
        run, stretch.is_varied = (run + 1) * (point == last), stretch.is_varied or point != last
        last, counted = point, counted + (run < alphabet.longest_run)
    across *= parts > dimensions
    stretch.noise = noise = max((error - across) / count, alphabet.least_noise)
    score = count * parts / 2 * (math.log(energy / count / parts) + 1)
    score -= count * (dimensions / 2 * math.log(noise / dimensions) + math.log(len(points)))
    if parts > dimensions:  # Less noise across the points than along them would be no evidence.
        variance = max(across / count, noise)
        score -= (count * math.log(variance) + across / variance) / 2
    product = 1.0
    for value in values:
        seen = complex(value.real, value.imag * (dimensions - 1))
        exponent, likelihood, _, _ = decide(seen, points, dimensions / 2 / noise)
        score, product = score + exponent, product * likelihood
        if product > 1 / TINY:
            score, product = score + math.log(product), 1.0
    score += math.log(product)
    stretch.score, stretch.share = score, counted / count


@jit_inner
def _raised(value: complex, order: int) -> complex:
    if order == 2:
        return value * value
    rotor, result = value * (1 / math.sqrt(square(value) + TINY**2)), complex(square(value))
    for _ in range(order):
        result *= rotor
    return result


@jit_inner
def _nearest(value: complex, points: Array) -> complex:
    best, least = 0, math.inf
    for index in range(len(points)):
        distance = square(value - points[index])
        best, least = (index, distance) if distance < least else (best, least)
    return points[best]
