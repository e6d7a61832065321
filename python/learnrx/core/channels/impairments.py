"""What can be wrong with a channel beyond its taps and its noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, power
from ..checks import one_of, real_number, whole_number

UNCERTAINTY_KINDS = ("additive", "multiplicative")

# The largest correlation of successive noise samples. At 1 the noise would never change.
_MAX_CORRELATION = 0.999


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
    doppler: float = 1e-5  # The highest frequency in g, in cycles per symbol.
    impulse_rate: float = 0.0  # The share of samples with an impulse.
    impulse_gain: float = 10.0  # How many times the amplitude of the noise grows in them.
    saturation: float = 0.0  # The drive s in tanh(s|x|)/s, which keeps the phase of x.
    square_law: float = 0.0  # The share q in (1 − q)x + q|x|².
    quantiser_bits: int = 0  # The resolution of a converter after the noise, or 0 for none.
    echo: float = 0.0  # The size of a far echo, as a share of the first tap.
    echo_delay: int = 70  # In symbols.
    # These need Gaussian noise.
    overflow: float = 0.0  # The signal's size at which a converter wraps around, or 0 for none.
    incoherence: float = 0.0  # The share q of the signal x that arrives as noise of power q|x|.
    correlation: float = 0.0  # The AR(1) coefficient from one noise sample to the next.
    edge_correlation: float = 0.0  # That coefficient at an edge, where the point has just changed.
    edge_noise: float = 1.0  # The factor on the amplitude of the new noise at an edge.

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
            echo=real_number("echo", self.echo, -10, 10),
            echo_delay=whole_number("echo_delay", self.echo_delay, 1, 4096),
            overflow=real_number("overflow", self.overflow, 0, 1e6),
            incoherence=real_number("incoherence", self.incoherence, 0, 1),
            correlation=real_number(
                "correlation", self.correlation, -_MAX_CORRELATION, _MAX_CORRELATION
            ),
            edge_correlation=real_number(
                "edge_correlation", self.edge_correlation, -_MAX_CORRELATION, _MAX_CORRELATION
            ),
            edge_noise=real_number("edge_noise", self.edge_noise, 0.01, 100),
        )

    @property
    def shapes_noise(self) -> bool:
        """Whether the noise depends on the points, or on the noise before it."""
        return any((self.incoherence, self.correlation, self.edge_correlation, self.edge_noise - 1))

    def at_edges(self, is_edge: Array) -> tuple[Array, Array]:
        """The correlation, and the factor on the new noise."""
        correlations = np.where(is_edge, self.edge_correlation, self.correlation)
        return correlations, np.where(is_edge, self.edge_noise, 1.0)

    def distort(self, signal: Array) -> Array:
        """`signal` through the square law, and then through saturation."""
        if self.square_law:
            signal = (1 - self.square_law) * signal + self.square_law * power(signal)
        if self.saturation < 1e-6:
            return signal
        if not np.iscomplexobj(signal):
            return np.tanh(self.saturation * signal) / self.saturation
        drive = self.saturation * np.sqrt(power(signal)) + TINY**0.5
        return signal * (np.tanh(drive) / drive)


NAMED_IMPAIRMENTS = {
    "none": Impairments(),
    "impulsive": Impairments(impulse_rate=0.05),
    "saturation": Impairments(saturation=1.0),
    "square_law": Impairments(square_law=1.0),
    "quantiser": Impairments(quantiser_bits=3),
    "fading": Impairments(fading=0.5),
    "far_echo": Impairments(echo=0.4),
    "overflow": Impairments(overflow=1.5),
    "incoherent": Impairments(incoherence=1.0),
    "transition_noise": Impairments(correlation=-0.3, edge_correlation=0.8, edge_noise=1.5),
}
