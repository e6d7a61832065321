"""What can be wrong with a channel beyond its taps and its noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, power
from ..checks import one_of, real_number, whole_number

UNCERTAINTY_KINDS = ("additive", "multiplicative")


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """The defaults leave a channel as the paper has it. A "tap" is also an entry of a matrix.

    An "additive" uncertainty is h + e, as in the paper's text, where the variance for a matrix
    entry also scales with its magnitude. "multiplicative" is h(1 + e), as in the authors' code.
    Fading is h(√(1 − d²) + d·g), where g is a Gaussian process of unit variance for each tap.
    """

    uncertainty: float = 0.0  # The variance of the Gaussian error e on each tap.
    uncertainty_kind: str = "additive"
    redraw_every: int = 500  # Symbols between draws of that error.
    fading: float = 0.0  # The depth d. On a complex channel, 1 is Rayleigh fading.
    doppler: float = 1e-5  # The highest frequency in g, in cycles a symbol.
    impulse_rate: float = 0.0  # The share of samples with an impulse.
    impulse_gain: float = 10.0  # How many times the amplitude of the noise grows in them.
    saturation: float = 0.0  # The drive s in tanh(s|x|)/s, which keeps the phase of x.
    square_law: float = 0.0  # The share q in (1 − q)x + q|x|².
    quantiser_bits: int = 0  # The resolution of a converter after the noise, or 0 for none.

    def __post_init__(self) -> None:
        vars(self).update(
            uncertainty=real_number("uncertainty", self.uncertainty, 0, 100),
            uncertainty_kind=one_of("uncertainty_kind", self.uncertainty_kind, UNCERTAINTY_KINDS),
            redraw_every=whole_number("redraw_every", self.redraw_every, 1, 1e15),
            fading=real_number("fading", self.fading, 0, 1),
            doppler=real_number("doppler", self.doppler, 0, 0.1),
            impulse_rate=real_number("impulse_rate", self.impulse_rate, 0, 1),
            impulse_gain=real_number("impulse_gain", self.impulse_gain, 1, 1e4),
            saturation=real_number("saturation", self.saturation, 0, 1e3),
            square_law=real_number("square_law", self.square_law, 0, 1),
            quantiser_bits=whole_number("quantiser_bits", self.quantiser_bits, 0, 16),
        )

    def distort(self, signal: Array) -> Array:
        """`signal` through the square law, and then through saturation."""
        if self.square_law:
            signal = (1 - self.square_law) * signal + self.square_law * power(signal)
        if self.saturation < 1e-6:
            return signal
        if not np.iscomplexobj(signal):
            return np.tanh(self.saturation * signal) / self.saturation
        drive = self.saturation * np.sqrt(power(signal)) + 1e-20
        return signal * (np.tanh(drive) / drive)


NAMED_IMPAIRMENTS = {
    "none": Impairments(),
    "impulsive": Impairments(impulse_rate=0.05),
    "saturation": Impairments(saturation=1.0),
    "square_law": Impairments(square_law=1.0),
    "quantiser": Impairments(quantiser_bits=3),
    "fading": Impairments(fading=0.5),
}
