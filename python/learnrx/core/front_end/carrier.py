"""The carrier offset of known symbols, by maximum likelihood (Rife and Boorstyn, 1974).

The periodogram's peak gives it roughly, and Gauss-Newton steps against a fitted channel finely.
"""

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, chance_limit, is_worth, power
from ..kernels import jit
from .cleaning import is_valid
from .correlation import correlate

MAX_CARRIER_OFFSET = 0.05  # Cycles a symbol.

_FIRST_LOOK = 256  # Symbols. Each further look takes 8 times as many, within the peak of the last.
_NEWTON_STEPS = 2
_RIDGE = 1e-6  # Keeps the fit solvable where a preamble repeats itself.


@jit
def peak_offset(powers: Array, max_offset: float) -> float:
    """Where `correlation.ambiguity`, summed over its delays, peaks. In cycles a symbol."""
    spectrum, top, half = np.zeros(powers.shape[1]), 0, powers.shape[1] // 2
    for f in range(len(spectrum)):
        for delay in range(len(powers)):
            spectrum[f] += powers[delay, f]
        top = f if spectrum[f] > spectrum[top] else top
    fraction = 0.0
    if 0 < top < 2 * half:  # The vertex of a parabola through three bins.
        below, above = spectrum[top] - spectrum[top - 1], spectrum[top] - spectrum[top + 1]
        fraction = (below - above) / (2 * (below + above))
    return max_offset * (top + fraction - half) / half


@jit
def residual_offset(response: Array, residual: Array) -> tuple[float, float]:
    """The slope of the samples' phase against a fitted response, and its variance.

    Both arrays have a row for each part of each antenna. The slope is in cycles a symbol.
    """
    count = response.shape[1]
    slope, information = 0.0, TINY
    for row in range(0, len(response), 2):
        twist = weight = noise = 0.0
        for i in range(count):
            time, real, imaginary = i - (count - 1) / 2, response[row, i], response[row + 1, i]
            twist += time * (real * residual[row + 1, i] - imaginary * residual[row, i])
            weight += time * time * (real * real + imaginary * imaginary)
            noise += residual[row, i] ** 2 + residual[row + 1, i] ** 2
        noise = noise / (2 * count) + NOISE_FLOOR**2
        slope, information = slope + twist / noise, information + weight / noise
    return slope / information / (2 * np.pi), 1 / information / (2 * np.pi) ** 2


def estimate_carrier(received: Array, sent: Array, design: Array) -> tuple[float, Array]:
    """The carrier offset in radians a symbol, and the DC level that does not turn with it.

    Each is 0 unless the samples show it clearly, since an estimate would only add its noise.

    `received` (n, antennas) has about unit variance, and NaN in rows to leave out. `sent` holds the
    symbols at the main tap, and `design` all that the channel's output is a mixture of.
    """
    time, valid = np.arange(len(received)), is_valid(received)
    still = _Fit(received, design, valid, 0.0)
    if valid.sum() < 2 * (design.shape[1] + 1):
        return 0.0, still.level
    cycles, length, limit = 0.0, 0, MAX_CARRIER_OFFSET
    while length < len(received):
        length = min(max(8 * length, _FIRST_LOOK), len(received))
        turned = (received - still.dc) * np.exp(-2j * np.pi * cycles * time)[:, None]
        cycles += peak_offset(correlate(turned, sent[:length], range(1), 1, limit), limit)
        limit = 1 / length
    for _ in range(_NEWTON_STEPS):
        fit = _Fit(received, design, valid, cycles)
        rows = (np.ascontiguousarray(as_parts(x).T, "f4") for x in (fit.response, fit.residual))
        cycles += residual_offset(*rows)[0]
    fit = _Fit(received, design, valid, cycles)
    if is_worth(fit.freedom * np.log(still.noise / fit.noise).sum(), 0):
        return 2 * np.pi * cycles, fit.level
    return 0.0, still.level


def dc_level(received: Array, design: Array, cycles: float) -> Array:
    """As `estimate_carrier`, for an offset of that many cycles a symbol."""
    return _Fit(received, design, np.isfinite(received).all(axis=1), cycles).level


class _Fit:
    """Least squares for a DC level that stands still and a response that turns."""

    def __init__(self, received: Array, design: Array, valid: Array, cycles: float) -> None:
        rotor = np.exp(2j * np.pi * cycles * np.arange(len(design))) * valid
        columns = np.column_stack([valid, design * rotor[:, None]])
        inverse = np.linalg.inv(columns.conj().T @ columns + _RIDGE * np.eye(columns.shape[1]))
        values = np.where(valid[:, None], received, 0)
        taps = inverse @ (columns.conj().T @ values)
        self.dc, self.response = taps[0], columns[:, 1:] @ taps[1:]
        self.residual = values - columns @ taps
        self.freedom = max(valid.sum() - columns.shape[1], 1)
        self.noise = power(self.residual).sum(axis=0) / self.freedom + NOISE_FLOOR
        statistic = 2 * np.sum(power(self.dc) / self.noise) / (inverse[0, 0].real + TINY)
        self.level = self.dc * (statistic > chance_limit(2 * len(self.dc)))
