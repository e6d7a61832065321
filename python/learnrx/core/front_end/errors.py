"""The error detectors: how equalised samples differ from what their symbols should give.

The symbols are pilots or decisions. Samples far from what is expected show nothing.
"""

import cmath
import math
from typing import NamedTuple

from ..arrays import TINY, Array
from ..estimation.selection import OUTLIER_LOSS
from ..kernels import by_reference, jit_inner, jit_uncounted
from ..kernels.vectors import WIDTH, load, maximum, minimum, store, total
from .filter import Equalised

# An outlier's residual power exceeds a multiple of the noise plus this share of the signal's power.
# Small errors of alignment stay below it: up to 13°, or 2 dB.
_OUTLIER_SIGNAL = 0.05


@by_reference
class Reference(NamedTuple):
    """How the pilots looked after the front end. Powers are summed over the parts of a sample."""

    signal: float  # The variance of the expected samples.
    power: float  # The mean square of the expected samples, which is what shows a phase.
    noise: float  # The variance of the samples around them.
    phase_offset: float  # The phase detector's reading at the right phase. 0 unless widely linear.
    quadrature_power: float  # The signal power in `Equalised.quadrature`. 0 unless widely linear.
    margin: float  # The distance to a wrong decision, in deviations of the noise.
    clip: float = math.inf  # Limits the error in one part, where impulses strike single antennas.


@jit_uncounted
def measure(signal: Equalised, bias: Array, reference: Reference, level: float, count: int) -> None:
    """Compare the first `count` symbols, whose noise is expected to have the power `level`."""
    errors, parts = signal.errors[0], len(signal.values)
    limit = 2 * (1 + OUTLIER_LOSS / parts) * level
    limit += _OUTLIER_SIGNAL * reference.signal
    valid = inliers = received = misfit = information = readings = scatter = 0.0
    energies = ahead = aligned = 0.0
    for t in range(0, count, WIDTH):
        energy = power = leverage = reading = across = inner = 0.0
        for part in range(parts):
            value, expected = load(signal.values, part, t), load(signal.expected, part, t)
            energy, power = energy + (value - expected) * (value - expected), power + value * value
            if len(signal.quadrature):
                quadrature, turning = load(signal.quadrature, part, t), expected - bias[part]
                leverage += turning * turning
                lagging = value - expected if reference.quadrature_power else -turning
                reading += quadrature * lagging
                across = across - quadrature * turning
                inner = inner + (value - bias[part]) * turning
        is_valid = load(signal.trust, t) == 1
        is_inlier = is_valid * (energy < limit)
        store(is_inlier, signal.inliers, t)
        valid, inliers = valid + is_valid, inliers + is_inlier
        received += power * is_valid
        energies += minimum(energy, limit + reference.signal) * is_valid
        ahead, aligned = ahead + across * is_valid, aligned + inner * is_valid
        misfit, information = (
            misfit + minimum(energy, limit) * is_valid,
            information + leverage * is_inlier,
        )
        readings, scatter = readings + reading * is_inlier, scatter + reading * reading * is_inlier
    errors.valid, errors.inliers = total(valid), total(inliers)
    errors.received = total(received) / max(errors.valid, 1.0)
    errors.misfit = total(misfit) / max(errors.valid, 1.0)
    errors.energy = total(energies) / max(errors.valid, 1.0)
    errors.rotation = math.atan2(total(ahead), total(aligned)) - reference.phase_offset
    along = _fit_line(signal, reference.clip, count)
    errors.information = reference.quadrature_power * errors.inliers or total(information)
    errors.phase = total(readings) / (errors.information + TINY)
    if not reference.quadrature_power:
        phasor = complex(errors.information + along, total(readings))
        errors.phase = cmath.phase(phasor) - reference.phase_offset
    variance = total(scatter) - total(readings) ** 2 / max(errors.inliers, 1.0)
    errors.phase_variance = variance / (errors.information**2 + TINY)
    errors.explained += errors.phase**2 * errors.information
    errors.unexplained = errors.misfit - errors.explained / max(errors.valid, 1.0)
    errors.noise = max(errors.noise - errors.explained, 0.0) / max(errors.inliers, 1.0)


@jit_inner
def _fit_line(signal: Equalised, clip: float, count: int) -> float:
    """Fit residual = gain · expected + offset, and return the sum of residual times expected."""
    errors, inliers = signal.errors[0], max(signal.errors[0].inliers, 1.0)
    powers = products = energy = 0.0
    spread = along = explained = 0.0
    for part in range(len(signal.values)):
        means = residuals = 0.0
        for t in range(0, count, WIDTH):
            inlier = load(signal.inliers, t)
            expected = load(signal.expected, part, t) * inlier
            residual = load(signal.values, part, t) * inlier - expected
            residual = minimum(maximum(residual, -clip), clip)
            store(residual, signal.residual, part, t)
            means, residuals = means + expected, residuals + residual
            energy += residual * residual
            powers, products = powers + expected * expected, products + expected * residual
        mean, offset = total(means) / inliers, total(residuals) / inliers
        signal.means[0, part], signal.means[1, part] = mean, offset
        spread, along = spread - inliers * mean * mean, along - inliers * mean * offset
        explained += inliers * offset * offset
    errors.spread, along = max(spread + total(powers), 0.0), along + total(products)
    # The least spread that float32 sums can tell from none.
    errors.gain = along / errors.spread if errors.spread > 1e-4 * total(powers) else 0.0
    errors.explained, errors.noise = explained + errors.gain * along, total(energy)
    return total(products)
