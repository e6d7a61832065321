"""Estimating a carrier offset from known symbols: by a periodogram, then by Gauss-Newton steps."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..estimation.iteration import maximise
from ..estimation.regression import Regression, solve
from ..kernels import jit, jit_inner
from .correlation import correlate

R = TypeVar("R", bound=Regression)

MAX_CARRIER_OFFSET = 0.05  # Cycles per symbol: 5 ppm at 100 MHz and 9600 baud.
# The most Newton steps that a kernel takes on an offset. It settles in two or three.
NEWTON_STEPS = 4

# Symbols in the first periodogram: few enough to search every offset. Chosen by trial.
_FIRST_SPAN = 256


@jit
def peak_offset(powers: Array, max_offset: float) -> float:
    """Where `correlation.ambiguity`, summed over its delays, peaks. In cycles per symbol."""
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


@jit_inner
def phase_slope(
    response: tuple[Array, Array], residual: tuple[Array, Array]
) -> tuple[float, float]:
    """One step of `refine_frequencies` for one antenna, compiled.

    Each argument holds real and imaginary parts. Returns the gradient of the log-likelihood and the
    Fisher information, whose quotient is the remaining offset in radians per symbol.
    """
    count, gradient, information, noise = len(response[0]), 0.0, TINY, 0.0
    for i in range(count):
        time, real, imaginary = i - (count - 1) / 2, response[0][i], response[1][i]
        gradient += time * (real * residual[1][i] - imaginary * residual[0][i])
        information += time * time * (real * real + imaginary * imaginary)
        noise += residual[0][i] ** 2 + residual[1][i] ** 2
    noise = noise / (2 * count) + NOISE_FLOOR**2
    return gradient / noise, information / noise


def refine_frequencies(
    frequencies: Array, fit_at: Callable[[Array], R], components: Callable[[R], Array]
) -> tuple[Array, R]:
    """The frequencies of maximum likelihood near the given ones, and the fit there.

    Args:
        frequencies: In cycles per symbol. One that is exactly 0 stays.
        fit_at: Fits the samples for given frequencies.
        components: Gives the part of a fit that turns with each frequency, in complex form and of
            shape (frequencies, n, columns).
    """
    first = fit_at(frequencies)
    count = len(first.design)
    time = 2j * np.pi * (np.arange(count)[:, None] - count / 2) * (frequencies != 0)[:, None, None]

    def step(state: tuple[Array, R]) -> tuple[Array, R]:
        old, fit = state
        scale, turning = np.sqrt(fit.parts / fit.noise), components(fit) * time
        turning = np.hstack(list(turning if fit.parts == 2 else turning.real))
        slopes = fit.unexplained(turning).reshape(count, len(old), -1) * scale
        slopes = slopes.swapaxes(0, 1).reshape(len(old), -1)
        gradient = (slopes.conj() @ (fit.residual * scale).ravel()).real
        steps = solve((slopes.conj() @ slopes.T).real, gradient)
        new = old + steps / max(np.abs(steps).max() * 2 * count, 1)  # At most half a bin.
        return new, fit_at(new)

    start = frequencies, first
    if not frequencies.any():
        return start
    return maximise(start, step, lambda state: state[1].gain_over(first), tolerance=1)


def rough_offset(received: Array, sent: Array) -> float:
    """The periodogram's peak in cycles per symbol, for samples (n, columns) of points `sent`."""
    cycles, length, limit, time = 0.0, 0, MAX_CARRIER_OFFSET, np.arange(len(received))
    while length < len(received):
        length = min(max(8 * length, _FIRST_SPAN), len(received))
        turned = received * np.exp(-2j * np.pi * cycles * time)[:, None]
        cycles += peak_offset(correlate(turned, sent[:length], range(1), 1, limit), limit)
        limit = 1 / length
    return cycles
