"""The front end's state: what changes from frame to frame, and within one, while the channel holds.

It is kept apart from the model, so that it can outlive it.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_parts
from ..kernels import by_reference


class Tones(NamedTuple):
    """Each adds amplitude · exp(j · frequency · t) to the samples, or its real part."""

    frequencies: Array  # In radians per symbol.
    amplitudes: Array  # (tones, samples per symbol, antennas).


NO_TONES = Tones(np.empty(0), np.empty((0, 1, 1), complex))


class Alignment(NamedTuple):
    """The filter's input is (sample − offset − tones) · gain · exp(−j · carrier_offset · t).

    The time t is in symbols, from the start of the payload.
    """

    offset: Array  # The DC level of each antenna, real or complex like the samples.
    gain: complex
    carrier_offset: float  # In radians per symbol.
    bias: Array  # What is added to each output of the filter.
    tones: Tones = NO_TONES  # They belong to one burst, and are not stored.

    @classmethod
    def of(cls, offset: Array, gain: complex = 1.0, carrier_offset: float = 0.0) -> "Alignment":
        return cls(offset, complex(gain), carrier_offset, np.zeros_like(offset))

    @property
    def scale(self) -> complex:
        """The gain, which is real for real samples."""
        return self.gain if np.iscomplexobj(self.offset) else self.gain.real

    def after(self, symbols: int) -> "Alignment":
        """The same alignment, with t = 0 moved later by `symbols`."""
        gain = self.gain * cmath.exp(-1j * self.carrier_offset * symbols)
        frequencies, amplitudes = tones = self.tones
        if len(frequencies):
            tones = Tones(
                frequencies, amplitudes * np.exp(1j * frequencies * symbols)[:, None, None]
            )
        return Alignment(self.offset, gain, self.carrier_offset, self.bias, tones)


@by_reference
class State(NamedTuple):
    """An alignment as kernels use and change it, in real parts, at the start of a block.

    From gain to drift they have a first axis of versions, of which number 0 is in force.
    """

    offset: Array
    gain: Array
    # The gain changes by exp(−rate) per symbol. The imaginary part is the carrier offset.
    rate: Array
    bias: Array
    drift: Array  # (versions, outputs, regressors): how the channel's taps have changed.
    tone_frequencies: Array
    tones: Array  # The complex amplitudes of the tones.
    tone_factors: Array  # The factor that tracking has put on each tone's amplitudes.

    @classmethod
    def of(cls, alignment: Alignment, regressors: int = 0, versions: int = 1) -> "State":
        offset, gain, carrier_offset, bias, (frequencies, amplitudes) = alignment
        offset, bias = as_parts(offset).astype(np.float32), as_parts(bias)
        gains, rates = np.array([[gain] * versions, [1j * carrier_offset] * versions])
        drift = np.zeros((versions, len(bias), regressors), np.float32)
        tones = frequencies.copy(), amplitudes.copy(), np.ones(len(frequencies), complex)
        return cls(offset, gains, rates, np.array([bias] * versions, float), drift, *tones)

    def alignment(self, start: Alignment) -> Alignment:
        """The alignment that tracking has made of `start`."""
        bias = self.bias[0].copy().view(start.bias.dtype)
        tones = Tones(self.tone_frequencies.copy(), self.tones * self.tone_factors[:, None, None])
        return Alignment(start.offset, complex(self.gain[0]), float(self.rate[0].imag), bias, tones)
