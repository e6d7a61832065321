"""A compiled `following` for the usual model: taps, a level, a carrier and Gaussian noise.

Each preamble gets one least-squares fit. If the model holds, the fit refines it. If not, the fit
replaces it, unless its residual shows more than Gaussian noise: that is left to the general fit.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..constellation import AMPLE_MARGIN
from ..estimation.selection import HARMLESS
from ..front_end.carrier import NEWTON_STEPS, phase_slope
from ..front_end.shortening import ONSET, delay_score
from ..front_end.tones import SLOW
from ..kernels import by_reference, jit, jit_inner, jit_uncounted
from ..kernels.sums import inner
from .validation import (
    POOL_FRAMES,
    Comparison,
    Limits,
    Verdict,
    averaged_pilots,
    is_significant,
    remember,
    score_residual,
    validate,
)

LEAST_ROWS = 32  # With fewer pilots, the scores are far from Gaussian.

_FEW_PILOTS = 0.125  # Of enough pilots. A margin measured on this few may seem twice what it is.


class Policy(NamedTuple):
    """What a preamble may do."""

    refines: bool  # Whether it improves a model that holds.
    replaces: bool  # Whether it replaces one that does not.
    enough_pilots: int  # With fewer behind a model, its payload may have to be learned from.


@jit_uncounted
def needs_payload(pilots: float, margin: float, enough_pilots: int) -> bool:
    """Whether a model has so few pilots that its payload can save errors."""
    return pilots < enough_pilots and margin < AMPLE_MARGIN * (
        1 + _FEW_PILOTS * enough_pilots / pilots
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
    probes: Array  # As in `KnownBranches`.
    waves: Array  # (n, rows), of unit energy: the ways in which a gain may move slowly.
    branch_points: Array  # (branches, memory), centred.
    unit_margin: float  # The constellation's, at an SNR of 1.
    limits: Limits
    number_limit: float  # `chance_limit` for one real or complex number.
    residual_limit: float  # `chance_limit` for a whole residual.


@jit
def follow_channel(
    pilots: Pilots, samples: Array, policy: Policy, state: tuple[Array, Array, Array], tables: Array
) -> int:
    """Go through the rows of `samples` while a linear model serves, and return how many it did.

    It also stops after a preamble whose frame needs more than decoding with that model.

    Args:
        state: A `CHANNEL` before each preamble and after the last, of which all but the first are
            filled in. Then the sum of residuals and the history of scores, which are updated.
        tables: Gets the Gaussian table for each preamble.
    """
    channels, residuals, scores = state
    rows, memory = pilots.design.shape[1], len(pilots.gram)
    fit, series = np.empty(memory + 1, np.complex128), np.empty((4, rows), np.complex64)
    for index in range(len(samples)):
        channels[index + 1] = channels[index]
        channel, received = channels[index + 1], samples[index]
        for attempt in range(2):
            if attempt:
                channel.delay = _best_delay(pilots, received, channel, fit, series)
            energy = _fit(pilots, received, channel, fit, series)
            factor, verdict = _compare(pilots, channel, fit, energy, (series, scores))
            holds = verdict == Verdict.HOLDS or (
                verdict == Verdict.OUTDATED and not policy.replaces
            )
            if holds:
                break
        if not _is_present(pilots, fit, energy):
            return index
        if holds:
            _align(pilots, channel, fit, factor, energy if policy.refines else -1.0)
        elif (
            policy.replaces
            and _is_gaussian(pilots, series, scores)
            and not _is_coarse(received[pilots.first :])
        ):
            _replace(pilots, channel, fit, energy, factor)
            for score in scores:
                score.count = 0
        else:
            return index
        channel.is_new = not holds
        if verdict == Verdict.HOLDS or not holds:
            remember(scores)
        channel.is_incomplete = policy.refines and _pool(
            pilots, channel, series[1], residuals, scores
        )
        _tabulate(pilots, channel, tables[index])
        has_tone = abs(channel.carrier_offset) >= SLOW and channel.level != 0  # As in `with_line`.
        if channel.is_incomplete or has_tone:
            return index + 1
        if needs_payload(round(channel.pilots) * 1.0, channel.margin, policy.enough_pilots):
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
    (earliest, latest, move), best, best_score = pilots.delays, channel.delay, -math.inf
    for delay in range(max(channel.delay - move, earliest), min(channel.delay + move, latest) + 1):
        energy = _solve(pilots, received, channel, delay, fit, series)
        score = delay_score(energy, float(series.shape[1]), delay, channel.delay)
        if score > best_score:
            best, best_score = delay, score
    return best


@jit_inner
def _fit(pilots: Pilots, received: Array, channel: Any, fit: Array, series: Array) -> float:
    """As `_solve`, and moves the carrier offset to where it shows clearly, or else to 0."""
    fitted, residual = series[0], series[1]
    for step in range(NEWTON_STEPS + 1):
        energy = _solve(pilots, received, channel, channel.delay, fit, series)
        if pilots.parts == 1 or step == NEWTON_STEPS:
            break
        gradient, information = phase_slope(
            (fitted.real, fitted.imag), (residual.real, residual.imag)
        )
        offset = channel.carrier_offset + gradient / information
        offset *= offset**2 * information > pilots.limits.single
        if not 4 * (offset - channel.carrier_offset) ** 2 * information > 1:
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
    """Whether the preamble is far beyond chance, since it was the best of many delays."""
    explained = pilots.parts * pilots.design.shape[1] * _weighed(pilots.gram, fit, fit).real
    return TINY < 4 * pilots.limits.taps * energy < explained < math.inf


@jit_inner
def _compare(
    pilots: Pilots, channel: Any, fit: Array, energy: float, work: Any
) -> tuple[complex, Verdict]:
    """The complex gain from the channel's taps to those of the fit, and the verdict at that gain.

    `work` holds the series, which are turned to the channel's phase, and the scores.
    """
    (series, scores), rows, taps, parts = work, pilots.design.shape[1], channel.taps, pilots.parts
    own, shared = _weighed(pilots.gram, taps, taps).real, _weighed(pilots.gram, taps, fit)
    factor = shared / (own + TINY) + TINY
    for row in range(2):
        rotor = np.complex64(abs(factor) / factor)
        for t in range(rows):
            series[row, t] *= rotor
    score_residual(series, pilots.probes, parts, scores)
    scale = abs(factor) ** 2
    misfit = (_weighed(pilots.gram, fit, fit).real / scale - own) / channel.noise
    drop = parts / 2 * ((energy / scale / channel.noise + misfit) / (rows - 1) - 1)
    comparison = Comparison(
        float(rows), channel.pilots, float(parts * len(fit)), drop, math.sqrt(parts / 2),
        parts * misfit, parts, True,
    )  # fmt: skip
    return factor, validate(comparison, scores, pilots.limits)


@jit_inner
def _align(pilots: Pilots, channel: Any, fit: Array, factor: complex, energy: float) -> None:
    """Take over gain and offset and, unless `energy` is negative, refine taps and noise.

    Every estimate adds noise, so size, phase and offset stay unless the preamble contradicts them.
    """
    rows, parts = pilots.design.shape[1], pilots.parts
    limit = channel.noise / parts * pilots.number_limit
    reach = (
        limit * (1 + rows / channel.pilots) / _weighed(pilots.gram, channel.taps, channel.taps).real
    )
    if abs(factor - 1) ** 2 < reach:
        factor = 1 + 0j
    elif (abs(factor) - 1) ** 2 < reach:
        factor /= abs(factor)
    stays = abs(fit[-1] / factor) ** 2 < limit * (1 / rows + 1 / channel.offset_pilots)
    channel.offset_pilots = averaged_pilots(channel.offset_pilots * stays, float(rows))
    _move_offset(channel, fit[-1] * rows / channel.offset_pilots, rows)
    channel.gain /= factor
    if energy >= 0:
        weight = averaged_pilots(channel.pilots, float(rows))
        noise = energy / abs(factor) ** 2 / (rows - len(fit))
        channel.noise += (noise - channel.noise) * rows / weight
        for lag in range(len(fit) - 1):
            channel.taps[lag] += (fit[lag] / factor - channel.taps[lag]) * rows / weight
        channel.pilots = max(weight, channel.pilots)


@jit_inner
def _replace(pilots: Pilots, channel: Any, fit: Array, energy: float, factor: complex) -> None:
    """Take the fit for the channel, at unit power and at the phase that its scores have."""
    rows = pilots.design.shape[1]
    scale = math.sqrt(rows / (_weighed(pilots.gram, fit, fit).real + energy)) * abs(factor) / factor
    _move_offset(channel, fit[-1], rows)
    for lag in range(len(fit) - 1):
        channel.taps[lag] = fit[lag] * scale
    channel.gain *= scale
    channel.noise = energy * abs(scale) ** 2 / (rows - len(fit))
    channel.pilots = channel.offset_pilots = rows
    channel.repeats = 0


@jit_inner
def _move_offset(channel: Any, change: complex, rows: int) -> None:
    channel.offset += change / (channel.gain * cmath.exp(0.5j * channel.carrier_offset * rows))


@jit_inner
def _is_gaussian(pilots: Pilots, series: Array, scores: Array) -> bool:
    """Whether the residual is Gaussian noise alone, at a gain that does not move."""
    rows, shows_more = series.shape[1], False
    for score in scores:
        shows_more |= is_significant(score.value, 1.0, pilots.parts, rows, pilots.limits)
    for wave in pilots.waves:
        for t in range(rows):
            series[2, t] = series[0, t] * wave[t]
        value = complex(inner(series[2], series[1]))
        shows_more |= is_significant(value, 1.0, pilots.parts, rows, pilots.limits)
    return not shows_more


@jit_inner
def _is_coarse(received: Array) -> bool:
    """Whether the samples take few values, as counts and a coarse converter's do."""
    ties = 0
    for t in range(LEAST_ROWS):
        for earlier in range(t):
            ties += received[t].real == received[earlier].real
    return 2 * ties > LEAST_ROWS


@jit_inner
def _pool(pilots: Pilots, channel: Any, residual: Array, sums: Array, scores: Array) -> bool:
    """Add a residual to their sum, and tell whether the preambles together show more than noise.

    Whatever the model misses of the signal comes again with each preamble, and adds up. The sum is
    tested whenever the number of preambles has doubled.
    """
    if channel.repeats >= POOL_FRAMES:
        return False
    energy, rows = 0.0, len(residual)
    for t in range(rows):
        sums[t] = sums[t] * (channel.repeats > 0) + residual[t]
        energy += sums[t].real ** 2 + sums[t].imag ** 2
    count = channel.repeats = channel.repeats + 1
    if count & (count - 1):
        return False
    shows_more = (
        pilots.parts * energy > (pilots.residual_limit + 2 * HARMLESS * rows * count) * count
    )
    for score in scores:
        shows_more |= is_significant(score.usual, score.count, pilots.parts, rows, pilots.limits)
    return shows_more and not channel.is_new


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
        channel.cursor = lag if energy >= ONSET * strongest else channel.cursor
        for branch in range(table.shape[1]):
            mean = tap * pilots.branch_points[branch, lag]
            table[0, branch], table[1, branch] = (
                table[0, branch] + mean.real,
                table[1, branch] + mean.imag,
            )
            channel.signal += (mean.real**2 + mean.imag**2) / table.shape[1]
    channel.margin = pilots.unit_margin * math.sqrt(channel.signal * pilots.parts / channel.noise)
    evidence = abs(channel.offset * channel.gain) ** 2 * channel.offset_pilots * 2 / channel.noise
    channel.level = channel.offset * (pilots.parts == 1 or evidence > pilots.number_limit)
