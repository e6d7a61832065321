"""The front end's state: what changes from frame to frame, and within one, while the channel holds.

It is kept apart from the model, so that it can outlive it.
"""

import cmath
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_parts
from ..kernels.references import by_reference


class Alignment(NamedTuple):
    """The filter's input is (sample − offset) · gain · exp(−j · carrier_offset · t).

    The time t is in symbols, from the start of the payload.

    Attributes:
        offset: The DC level of each antenna, real or complex like the samples.
        carrier_offset: In radians a symbol.
        bias: What is added to each output of the filter.
    """

    offset: Array
    gain: complex
    carrier_offset: float
    bias: Array

    @classmethod
    def of(cls, offset: Array, gain: complex = 1.0, carrier_offset: float = 0.0) -> "Alignment":
        return cls(offset, complex(gain), carrier_offset, np.zeros_like(offset))

    def after(self, symbols: int) -> "Alignment":
        """The same, with t counted from that many symbols later."""
        return self._replace(gain=self.gain * cmath.exp(-1j * self.carrier_offset * symbols))


@by_reference
class State(NamedTuple):
    """An alignment as kernels use and change it, in real parts, at the start of a block.

    All but the offset have a first axis of versions, of which number 0 is in force.

    Attributes:
        rate: The gain falls by exp(−rate) a symbol. Its imaginary part is the carrier offset.
        drift: Shape (versions, outputs, regressors): how the channel's taps have changed.
    """

    offset: Array
    gain: Array
    rate: Array
    bias: Array
    drift: Array

    @classmethod
    def of(cls, alignment: Alignment, regressors: int = 0, versions: int = 1) -> "State":
        bias = as_parts(alignment.bias)
        return cls(
            as_parts(alignment.offset).astype(np.float32),
            np.array([alignment.gain] * versions, complex),
            np.array([1j * alignment.carrier_offset] * versions),
            np.array([bias] * versions, float),
            np.zeros((versions, len(bias), regressors), np.float32),
        )

    def alignment(self, start: Alignment) -> Alignment:
        """What has become of `start`."""
        bias = self.bias[0].copy().view(start.bias.dtype)
        return Alignment(start.offset, complex(self.gain[0]), float(self.rate[0].imag), bias)
