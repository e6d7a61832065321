"""The paper's channels with intersymbol interference."""

from functools import reduce
from typing import Any

import numpy as np

from ..arrays import NOISE_FLOOR, Array
from ..checks import real_number, whole_number
from ..constellation import Constellation
from ..likelihoods.gaussian import Gaussian
from ..trellis import Trellis
from .channel import Channel
from .impairments import Impairments

MAX_TAPS = 4096  # A design limit on the length of a channel, in symbols.

# The numbers of overflow wraps that the true likelihood sums over.
_WRAPS = np.array([0, -1, 1, -2, 2])


def exponential_taps(gamma: float, memory: int = 4) -> Array:
    """The paper's taps h[τ] = exp(−γτ), for τ from 0 to `memory` − 1."""
    delays = np.arange(whole_number("memory", memory, 1, MAX_TAPS))
    return np.exp(-real_number("gamma", gamma, 0) * delays)


class IsiChannel(Channel):
    """y = √ρ (h * s) + w with noise of unit variance, or y ~ Poisson(√ρ (h * s) + 1).

    Points and samples have shape (n,). `taps[0]` weighs the newest point, and the points before
    the stream are 0. The other arguments are those of `Channel`.
    """

    _weights_name = "taps"

    def __init__(
        self,
        taps: Any,
        noise: str = "gaussian",
        snr_db: float = 10.0,
        seed: int = 0,
        *,
        input_type: str | None = None,
        impairments: Impairments | None = None,
    ) -> None:
        super().__init__(taps, noise, snr_db, seed, input_type, impairments)

    @property
    def taps(self) -> Array:
        """h, without fading or uncertainty. It may be set between calls."""
        return self._weights[0, 0].copy()

    @taps.setter
    def taps(self, values: Any) -> None:
        self._set_weights(values)

    @property
    def effective_taps(self) -> Array:
        """√ρ h: what a receiver that knows the channel is told."""
        return self.gain * self.taps

    def estimate(self, uncertainty: float, kind: str = "additive") -> Array:
        """`effective_taps` with one draw of the error that `Impairments` describes."""
        return self.gain * self._estimate(uncertainty, kind)[0, 0]

    def response(self, points: Any) -> Array:
        """The mean samples for a stream that begins with `points`, on the steady `taps`."""
        stream = self._items(points)[:, 0]
        return self.mean_of(np.convolve(np.append(stream, 0), self.taps)[: len(stream)])

    def log_likelihoods(self, samples: Array, constellation: Any) -> Array:
        """The true log-likelihoods for Gaussian noise, on a trellis of memory `len(taps)`.

        They leave out fading, uncertainty, the far echo and the quantiser. For correlated noise,
        the last tap must be 0: the branch has to tell the mean of the sample before.
        """
        points, taps, impairments = Constellation(constellation).points, self.taps, self.impairments
        sent = points[Trellis(len(points), len(taps)).symbols]
        correlations, factors = impairments.at_edges(sent[:, 0] != sent[:, min(len(taps) - 1, 1)])
        if self.noise == "poisson" or (correlations.any() and (taps[-1] or impairments.overflow)):
            raise ValueError(
                "the true likelihood is known for Gaussian noise. If that is correlated, the taps "
                "must end in a 0, and nothing may overflow"
            )
        noise = Gaussian(
            self.mean_of(sent @ taps),
            self.variance_of(sent @ taps) * factors**2,
            1 + self._is_complex,
            min(impairments.impulse_rate, 1 - NOISE_FLOOR),
            impairments.impulse_gain**2,
        )
        samples = samples[:, None]
        if correlations.any():
            before = np.r_[0, samples[:-1, 0]][:, None] - self.mean_of(sent[:, 1:] @ taps[:-1])
            samples = samples - correlations * before
        turns = 2 * self.gain * impairments.overflow * _WRAPS[: None if impairments.overflow else 1]
        turns = (turns[:, None] + 1j * turns).ravel() if self._is_complex else turns
        return reduce(np.logaddexp, (noise.at(samples + turn) for turn in turns))

    def _arranged(self, weights: Array) -> Array:
        if weights.ndim != 1 or not 1 <= len(weights) <= MAX_TAPS:
            raise ValueError(f"taps must be a flat sequence of 1 to {MAX_TAPS} numbers")
        return weights[None, None]

    def _shaped(self, samples: Array) -> Array:
        return samples[:, 0]
