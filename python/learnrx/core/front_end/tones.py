"""Cancelling tones in a payload. Each is taken off the samples, and a loop follows what is left.

A notch filter would take part of the signal with it. This costs nothing once the loop has settled.
"""

import cmath
import math
from typing import Any

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array
from ..kernels import jit_inner
from .loops import correct
from .state import Alignment, State, Tones

# The frequency in radians per symbol below which the offset loop follows a tone. Chosen by trial.
SLOW = 3e-3

# A tone below this share of the signal's power hardly shows its frequency. Chosen by trial.
_FAINT = 0.01
# The time constant of a tone's frequency correction, in symbols. Chosen by trial.
_FREQUENCY_TIME_CONSTANT = 256


def with_line(alignment: Alignment, dc_frequency: float | None, step: int) -> Alignment:
    """Add a faint tone where the DC level turns against the carrier, as an AGC may change it."""
    (frequencies, amplitudes), level = alignment.tones, alignment.offset
    if dc_frequency is not None:
        level = np.ones_like(level) / alignment.gain
    frequency = 2 * math.pi * (dc_frequency or 0.0)
    if abs(frequency - alignment.carrier_offset) < SLOW or not level.any():
        return alignment
    faint = np.broadcast_to(level * NOISE_FLOOR, (1, step, len(level)))
    amplitudes = np.concatenate([amplitudes.reshape(-1, step, len(level)), faint])
    return alignment._replace(tones=Tones(np.r_[frequencies, frequency], amplitudes))


@jit_inner
def subtract_tones(state: State, first: int, x: Array, phase: int, count: int) -> None:
    """Subtract the tones from `count` symbol-spaced samples.

    `x[:, phase, 0]` is the sample number `first` of the block.
    """
    step, antennas = state.tones.shape[1:]
    for tone in range(len(state.tones)):
        frequency, parts = state.tone_frequencies[tone], len(x) // antennas
        onward = cmath.exp(1j * frequency)
        for antenna in range(antennas):
            value = state.tones[tone, first % step, antenna] * state.tone_factors[tone]
            value *= cmath.exp(1j * frequency * (first // step))
            for j in range(count):
                x[antenna * parts, phase, j] -= value.real
                x[antenna * parts + parts - 1, phase, j] -= value.imag * (parts - 1)
                value *= onward


@jit_inner
def follow_tone(tracker: Any, tone: int, loop: Any, signal: Any, count: int, noise: float) -> None:
    """Move a tone's factor by what the block's residual holds of it, and on to the next block."""
    state, kernel, quantities = tracker.state, tracker.filter, tracker.quantities
    step, antennas = state.tones.shape[1:]
    frequency, carrier = state.tone_frequencies[tone], state.rate[0].imag
    onward, gradient, energy = cmath.exp(1j * (carrier - frequency)), 0j, TINY
    for output in range(len(kernel.weights)):
        response, parts = 0j, kernel.weights.shape[2] // antennas
        for k in range(kernel.weights.shape[1]):
            place = kernel.first + k
            rotor = cmath.exp(1j * (frequency * (place // step) - carrier * place / step))
            for antenna in range(antennas):
                weights = kernel.weights[output, k, antenna * parts :]
                weight = complex(weights[0], weights[parts - 1] * (1 - parts))
                response += weight * rotor * state.tones[tone, place % step, antenna]
        wave = (response * state.gain[0]).conjugate()
        energy += (wave.real**2 + wave.imag**2) / 2
        for t in range(count):
            residual = signal.values[output, t] - signal.expected[output, t]
            gradient, wave = gradient + wave * residual * (signal.trust[t] == 1), wave * onward
    valid, unit = signal.errors[0].valid, math.sqrt(tracker.reference.signal / energy)
    real, imaginary = quantities[loop.first], quantities[loop.first + 1]
    if valid:
        error = gradient / (valid * energy * unit)
        real.measured, imaginary.measured = error.real, error.imag
        correct(loop, quantities, noise / (valid * tracker.reference.signal))
    trend, factor = complex(real.trend, imaginary.trend) * unit, state.tone_factors[tone]
    factor += complex(real.change, imaginary.change) * unit
    # What turns the tone is an error of its frequency, unless it is too faint to tell.
    turning = (trend * factor.conjugate()).imag / (abs(factor) ** 2 + _FAINT * unit**2)
    turning *= min(count / _FREQUENCY_TIME_CONSTANT, 1)
    trend -= 1j * turning * factor
    real.trend, imaginary.trend = trend.real / unit, trend.imag / unit
    state.tone_factors[tone] = factor + trend * count
    state.tone_frequencies[tone] = frequency + turning


@jit_inner
def advance_tones(state: State, count: int) -> None:
    size = state.tones.shape[1] * state.tones.shape[2]
    for index in range(state.tones.size):
        state.tones.flat[index] *= cmath.exp(1j * state.tone_frequencies[index // size] * count)
