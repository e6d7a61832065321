"""The classical receivers' likelihoods: of a channel that is known, or fitted by least squares."""

from typing import Any

import numpy as np

from ..arrays import TINY, Array, finite_numbers, power
from ..checks import one_of, positive_number, real_number
from ..constellation import Constellation
from ..errors import TrainingError
from ..trellis import Trellis
from .gaussian import Gaussian
from .poisson import MIN_RATE, Poisson

NOISES = ("gaussian", "poisson")


def known_channel(
    constellation: Any,
    taps: Any,
    noise: str = "gaussian",
    noise_variance: float = 1.0,
    offset: float | None = None,
    complex_noise: bool = False,
) -> Gaussian | Poisson:
    """The likelihood of y[i] = offset + Σ taps[k]·s[i − k] with noise: the classical receiver's.

    Args:
        constellation: The points s.
        taps: The channel, with all gain in it. Its length is the memory.
        noise: "gaussian", or "poisson" for counts whose rate is that sum.
        noise_variance: E|noise|², for Gaussian noise.
        offset: 0 by default, and the paper's 1 for Poisson noise.
        complex_noise: Take the samples as complex even where points and taps are real.
    """
    points = Constellation(constellation).points
    response = np.atleast_1d(finite_numbers("taps", taps))
    response = response if np.iscomplexobj(taps) else response.real
    if response.ndim != 1 or not response.any():
        raise ValueError(f"taps must be a sequence of finite numbers, not all 0, not {taps!r}")
    is_poisson = one_of("noise", noise, NOISES) == "poisson"
    level = float(is_poisson) if offset is None else real_number("offset", offset)
    means = points[Trellis(len(points), len(response)).symbols] @ response + level
    means = means.astype(complex) if complex_noise else means
    return _with_noise(means, noise, positive_number("noise_variance", noise_variance))


def least_squares_channel(
    constellation: Any, memory: int, samples: Any, symbols: Any, noise: str = "gaussian"
) -> Gaussian | Poisson:
    """As `known_channel`, with taps, offset and variance fitted to a received preamble."""
    constellation = Constellation(constellation)
    trellis = Trellis(constellation.order, memory)
    sent = constellation.symbols("symbols", symbols)
    received = np.asarray(samples)[memory - 1 : len(sent)]
    if len(received) <= memory + 1 or len(samples) < len(sent):
        raise TrainingError(f"{memory} taps need more than {2 * memory} received pilots")
    features = np.c_[constellation.points[trellis.symbols], np.ones(trellis.branches)]
    branches = trellis.branches_of(sent)
    means = features @ np.linalg.lstsq(features[branches], received, rcond=None)[0]
    variance = power(received - means[branches]).sum() / (len(received) - memory - 1)
    return _with_noise(means, one_of("noise", noise, NOISES), max(float(variance), TINY))


def _with_noise(means: Array, noise: str, variance: float) -> Gaussian | Poisson:
    if noise == "gaussian":
        return Gaussian(means, np.full(len(means), variance), 2 if np.iscomplexobj(means) else 1)
    if np.iscomplexobj(means):
        raise ValueError('noise="poisson" needs real samples, points and taps')
    return Poisson(np.maximum(means, MIN_RATE))
