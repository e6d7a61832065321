"""The easy path through many preambles: taps, a level, a carrier offset and Gaussian noise.

Each preamble gets one least-squares fit. If that agrees with the channel so far, it refines it, as
in `following`. If not, it replaces it, unless its residual asks for more: score tests (Rao, 1948)
look for what the general fit might find. The caller takes such a preamble down the general path.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..kernels import by_reference, jit, jit_inner
from ..kernels.sums import inner
from .following import HARMLESS_CHANGE, HARMLESS_DROP, MEMORY, STANDARD_ERRORS

MAX_MEMORY, LEAST_ROWS = 12, 32
MOMENTS, DISTORTIONS = 7, 3  # Scores on the noise alone, and on a bent signal.

_WORTH = 12.0  # The χ² statistic from which a carrier offset counts, as in `is_worth`.
_SURE = 20.0  # That from which a score asks for more. Of some 40, one does in 500 preambles.
_PRESENT = 100.0  # That from which the preamble is beyond doubt, at any delay.
_NEWTON_STEPS = 4
_ONSET = 0.3  # Of the strongest tap's power: the first tap that has so much is the cursor.
_POOLED = 64  # Preambles after which their sum is tested no more.

CHANNEL = np.dtype(
    [
        ("taps", "c16", MAX_MEMORY),  # On the centred points, after the gain.
        ("noise", "f8"),
        ("pilots", "f8"),  # Behind those two...
        ("offset_pilots", "f8"),  # ...and behind the offset.
        ("offset", "c16"),
        ("gain", "c16"),
        ("carrier_offset", "f8"),
        ("delay", "i8"),
        ("repeats", "i8"),  # Preambles that have refined it.
        # What follows from those, for one frame.
        ("level", "c16"),  # The offset, or 0 if taking it off would only add noise.
        ("signal", "f8"),
        ("margin", "f8"),
        ("cursor", "i8"),
        ("is_new", "?"),
        ("is_doubted", "?"),  # Whether the preambles together ask for more.
    ]
)


@by_reference
class Pilots(NamedTuple):
    """What depends on the preamble and the detector alone. A row is a sample of a known branch."""

    parts: int
    first: int  # The sample of the first row, at no delay.
    delays: tuple[int, int, int]  # The earliest, the latest, and the largest move.
    design: Array  # (memory + 1, rows): the centred points at each lag, and 1.
    solver: Array  # Its pseudo-inverse, conjugated.
    gram: Array  # (memory, memory), with the constant projected out.
    others: Array  # (n, rows), of unit energy: further lags, and mirror images.
    shapes: Array  # (n, rows): slow waves.
    branch_points: Array  # (branches, memory), centred.
    unit_margin: float  # The constellation's, at an SNR of 1.
    limits: Array  # `chance_limit` for the parts of one number, of the taps, and of the rows.


@jit
def follow_plain(
    pilots: Pilots,
    samples: Array,
    policy: tuple[bool, bool],
    state: tuple[Array, Array],
    tables: Array,
) -> int:
    """Go through the rows of `samples` while they are easy, and return how many were.

    `policy` says whether to refine, and whether to replace. `state` has a `CHANNEL` before each
    preamble and after the last, and the sums of residuals and scores. All but the first are filled
    in, as are the Gaussian `tables`.
    """
    (refines, replaces), (channels, sums) = policy, state
    rows, memory = pilots.design.shape[1], len(pilots.gram)
    fit, series = np.empty(memory + 1, np.complex128), np.empty((3, rows), np.complex64)
    scores = np.empty(len(sums) - rows, np.complex128)
    for index in range(len(samples)):
        channels[index + 1] = channels[index]
        channel, received = channels[index + 1], samples[index]
        channel.is_new = channel.is_doubted = False
        for attempt in range(2):
            if attempt:
                channel.delay = _best_delay(pilots, received, channel, fit, series)
            energy = _fit(pilots, received, channel, fit, series)
            factor = _factor(pilots, channel, fit, energy)
            if factor:
                break
        if not (factor or replaces) or not _is_present(pilots, fit, energy):
            return index
        is_pooled = not factor or (refines and channel.repeats < _POOLED)
        if is_pooled:
            rotor = abs(factor) / factor if factor else 1 + 0j
            _normalise(series, rotor, energy / (rows - memory - 1))
            _score_noise(pilots.parts, series, scores)
            _score_signal(pilots, series, scores[MOMENTS:])
        if factor:
            _align(pilots, channel, fit, factor, energy if refines else -1.0)
        elif _asks_for_more(pilots.parts, scores, 1) or _is_coarse(received[pilots.first :]):
            return index
        else:
            _replace(pilots, channel, fit, energy)
        if is_pooled:
            _pool(pilots, channel, series[1], scores, sums)
        _tabulate(pilots, channel, tables[index])
        if channel.is_doubted:
            return index + 1
    return len(samples)


@jit_inner
def _solve(
    pilots: Pilots, received: Array, channel: Any, delay: int, fit: Array, series: Array
) -> float:
    """Least squares after the channel's alignment. Fills in the fitted signal and the residual."""
    fitted, residual = series[0], series[1]
    onward = cmath.exp(-1j * channel.carrier_offset)
    rotor = channel.gain * cmath.exp(1j * channel.carrier_offset * (len(residual) - delay))
    for t in range(len(residual)):
        residual[t], fitted[t] = (received[pilots.first + delay + t] - channel.offset) * rotor, 0
        rotor *= onward
    for lag in range(len(fit)):
        fit[lag] = inner(pilots.solver[lag], residual)
    for lag in range(len(fit) - 1):
        tap, points = np.complex64(fit[lag]), pilots.design[lag]
        for t in range(len(fitted)):
            fitted[t] += tap * points[t]
    for t in range(len(fitted)):
        residual[t] -= fitted[t] + np.complex64(fit[-1])
    return inner(residual, residual).real + NOISE_FLOOR * inner(fitted, fitted).real


@jit_inner
def _best_delay(pilots: Pilots, received: Array, channel: Any, fit: Array, series: Array) -> int:
    """In a tie, it is 0 or stays."""
    (earliest, latest, move), best, best_score = pilots.delays, channel.delay, -math.inf
    for delay in range(max(channel.delay - move, earliest), min(channel.delay + move, latest) + 1):
        energy = _solve(pilots, received, channel, delay, fit, series)
        score = (
            2.0 * (delay == 0)
            + (delay == channel.delay)
            - math.log(energy + TINY) * series.shape[1] / 2
        )
        if score > best_score:
            best, best_score = delay, score
    return best


@jit_inner
def _fit(pilots: Pilots, received: Array, channel: Any, fit: Array, series: Array) -> float:
    """As `_solve`, and moves the carrier offset to where it shows clearly, or else to 0."""
    fitted, residual, slope, rows = series[0], series[1], series[2], series.shape[1]
    for step in range(_NEWTON_STEPS + 1):
        energy = _solve(pilots, received, channel, channel.delay, fit, series)
        if pilots.parts == 1 or step == _NEWTON_STEPS:
            break
        for t in range(rows):
            slope[t] = fitted[t] * np.float32(t - (rows - 1) / 2)
        lever = inner(slope, slope).real + TINY
        change, variance = inner(slope, residual).imag / lever, energy / (2 * rows * lever)
        offset = channel.carrier_offset + change
        offset *= offset**2 > _WORTH * variance
        if not (offset - channel.carrier_offset) ** 2 > variance / 4:
            break
        channel.carrier_offset = offset
    return energy


@jit_inner
def _weighed(gram: Array, left: Array, right: Array) -> complex:
    product = 0j
    for row in range(len(gram)):
        for column in range(len(gram)):
            product += left[row].conjugate() * gram[row, column] * right[column]
    return product


@jit_inner
def _is_present(pilots: Pilots, fit: Array, energy: float) -> bool:
    rows = pilots.design.shape[1]
    return (
        TINY
        < _PRESENT * energy
        < pilots.parts * rows * _weighed(pilots.gram, fit, fit).real
        < math.inf
    )


@jit_inner
def _factor(pilots: Pilots, channel: Any, fit: Array, energy: float) -> complex:
    """By what the fit's taps are the channel's, or 0 if they or its noise are not.

    Every estimate adds noise, so size and phase each stay unless the preamble contradicts them.
    """
    rows, taps, parts = pilots.design.shape[1], channel.taps, pilots.parts
    own, shared = _weighed(pilots.gram, taps, taps).real, _weighed(pilots.gram, taps, fit)
    factor, share = shared / (own + TINY), rows / channel.pilots
    scale, variance = abs(factor) ** 2 + TINY, channel.noise / parts * (1 + share)
    misfit = _weighed(pilots.gram, fit, fit).real / scale - own
    drop = parts / 2 * ((energy / scale + misfit) / (rows - 1) / channel.noise - 1)
    tolerance = STANDARD_ERRORS * math.sqrt(parts / 2 * (1 + share) / rows) + HARMLESS_DROP
    tolerance += STANDARD_ERRORS * parts * len(fit) / channel.pilots
    allowed = variance * pilots.limits[1] + HARMLESS_CHANGE * rows * channel.noise
    if not (abs(drop) < tolerance and misfit < allowed):
        return 0j
    for simpler in (1 + 0j, factor / math.sqrt(scale)):
        if abs(factor - simpler) ** 2 * own < variance * pilots.limits[0]:
            return simpler
    return factor


@jit_inner
def _align(pilots: Pilots, channel: Any, fit: Array, factor: complex, energy: float) -> None:
    """Take over gain and offset and, unless `energy` is negative, refine taps and noise."""
    rows, parts = pilots.design.shape[1], pilots.parts
    variance = channel.noise / parts * (1 / rows + 1 / channel.offset_pilots)
    stays = abs(fit[-1] / factor) ** 2 < variance * pilots.limits[0]
    channel.offset_pilots = min(channel.offset_pilots, (MEMORY - 1) * rows) * stays + rows
    _move_offset(channel, fit[-1] * rows / channel.offset_pilots, rows)
    channel.gain /= factor
    if energy >= 0:
        weight = min(channel.pilots, (MEMORY - 1) * rows) + rows
        noise = energy / abs(factor) ** 2 / (rows - len(fit))
        channel.noise += (noise - channel.noise) * rows / weight
        for lag in range(len(fit) - 1):
            channel.taps[lag] += (fit[lag] / factor - channel.taps[lag]) * rows / weight
        channel.pilots = max(weight, channel.pilots)


@jit_inner
def _replace(pilots: Pilots, channel: Any, fit: Array, energy: float) -> None:
    rows = pilots.design.shape[1]
    scale = math.sqrt(rows / (_weighed(pilots.gram, fit, fit).real + energy))
    _move_offset(channel, fit[-1], rows)
    for lag in range(len(fit) - 1):
        channel.taps[lag] = fit[lag] * scale
    channel.gain *= scale
    channel.noise = energy * scale**2 / (rows - len(fit))
    channel.pilots = channel.offset_pilots = rows
    channel.is_new, channel.repeats = True, 0


@jit_inner
def _move_offset(channel: Any, change: complex, rows: int) -> None:
    channel.offset += change / (channel.gain * cmath.exp(0.5j * channel.carrier_offset * rows))


@jit_inner
def _normalise(series: Array, rotor: complex, noise: float) -> None:
    """Bring the fitted signal and the residual to unit power, and turn both."""
    signal = inner(series[0], series[0]).real / series.shape[1]
    for row, energy in enumerate((signal, noise)):
        factor = np.complex64(rotor / math.sqrt(energy))
        for t in range(series.shape[1]):
            series[row, t] *= factor


@jit_inner
def _score_noise(parts: int, series: Array, scores: Array) -> None:
    """Of unit variance in white Gaussian noise: its colour, shape and dependence on the signal."""
    fitted, residual, rows = series[0], series[1], series.shape[1]
    for lag in range(1, 4):
        scores[lag - 1] = inner(residual[:-lag], residual[lag:]) / math.sqrt(rows)
    mean = inner(residual, residual).real / rows
    sizes = along = outward = spread = 0.0
    squares = cubes = 0j
    for t in range(rows):
        value, level = residual[t], fitted[t].real ** 2 + fitted[t].imag ** 2 - 1
        energy = value.real**2 + value.imag**2
        sizes = sizes + math.sqrt(energy)
        squares = squares + value * value
        cubes = cubes + value * energy
        along, outward = along + (energy - mean) * fitted[t].real, outward + (energy - mean) * level
        spread += level * level
    expected, variance = (0.798, 0.0451) if parts == 1 else (0.886, 0.0183)  # Geary's ratio.
    scores[3] = (sizes / math.sqrt(mean) - expected * rows) / math.sqrt(variance * rows * parts)
    scores[4] = cubes / math.sqrt(15 * rows) if parts == 1 else squares / math.sqrt(2 * rows)
    scores[5] = along / math.sqrt(2 * rows) if parts == 1 else 0.0
    scores[6] = outward / math.sqrt(3 * spread + 1)  # Its tails are longer than a Gaussian's.


@jit_inner
def _score_signal(pilots: Pilots, series: Array, scores: Array) -> None:
    """The same for further taps, an image, a moving gain and a distortion."""
    fitted, residual, other, rows = series[0], series[1], series[2], series.shape[1]
    for index in range(len(pilots.others)):
        scores[index] = inner(pilots.others[index], residual)
    for kind in range(len(pilots.shapes) + DISTORTIONS):
        for t in range(rows):
            value = fitted[t]
            if kind >= DISTORTIONS:
                other[t] = value * pilots.shapes[kind - DISTORTIONS, t]
            elif kind == 2:
                other[t] = value * (value.real**2 + value.imag**2)
            elif kind == 1:
                other[t] = complex(value.real**3, value.imag**3)
            else:
                other[t] = value.real**2 + value.imag**2 - 1
        energy = inner(other, other).real - abs(inner(fitted, other)) ** 2 / rows
        scores[len(pilots.others) + kind] = inner(other, residual) / math.sqrt(abs(energy) + 1)


@jit_inner
def _asks_for_more(parts: int, sums: Array, count: int) -> bool:
    """Whether any score is beyond chance, summed over so many preambles."""
    asks = False
    for value in sums:
        asks |= not parts * (value.real**2 + value.imag**2) < _SURE * count
    return asks


@jit_inner
def _is_coarse(received: Array) -> bool:
    """Whether the samples take few values, as counts and a coarse converter's do."""
    ties = 0
    for t in range(LEAST_ROWS):
        for earlier in range(t):
            ties += received[t].real == received[earlier].real
    return 2 * ties > LEAST_ROWS


@jit_inner
def _pool(pilots: Pilots, channel: Any, residual: Array, scores: Array, sums: Array) -> None:
    """Whatever the model misses of the signal comes again with each preamble, and adds up."""
    energy, rows = 0.0, len(residual)
    for t in range(len(sums)):
        sums[t] = sums[t] * (channel.repeats > 0) + (residual[t] if t < rows else scores[t - rows])
        energy += (sums[t].real ** 2 + sums[t].imag ** 2) * (t < rows)
    count = channel.repeats = channel.repeats + 1
    if count > 1 and not count & (count - 1):
        channel.is_doubted = pilots.parts * energy > pilots.limits[2] * count
        channel.is_doubted |= _asks_for_more(pilots.parts, sums[rows:], count)


@jit_inner
def _tabulate(pilots: Pilots, channel: Any, table: Array) -> None:
    """Each tap is shrunk by its share of estimation noise, as in `likelihoods.means`."""
    memory, rows, half = len(pilots.gram), pilots.design.shape[1], pilots.parts / 2
    strongest, channel.signal = 0.0, TINY
    for branch in range(table.shape[1]):
        table[0, branch] = table[1, branch] = 0
        table[2, branch] = half / channel.noise
        table[3, branch] = (
            half * math.log(half / channel.noise / math.pi) if branch == 0 else table[3, 0]
        )
    for lag in range(memory - 1, -1, -1):
        energy = abs(channel.taps[lag]) ** 2
        variance = channel.noise * rows / (pilots.gram[lag, lag].real * channel.pilots)
        tap = channel.taps[lag] * max(1 - variance / (energy + TINY), 0)
        strongest = max(strongest, energy)
        channel.cursor = lag if energy >= _ONSET * strongest else channel.cursor
        for branch in range(table.shape[1]):
            mean = tap * pilots.branch_points[branch, lag]
            table[0, branch], table[1, branch] = (
                table[0, branch] + mean.real,
                table[1, branch] + mean.imag,
            )
            channel.signal += (mean.real**2 + mean.imag**2) / table.shape[1]
    channel.margin = pilots.unit_margin * math.sqrt(channel.signal * pilots.parts / channel.noise)
    evidence = abs(channel.offset * channel.gain) ** 2 * channel.offset_pilots * 2 / channel.noise
    channel.level = channel.offset * (pilots.parts == 1 or evidence > pilots.limits[0])
