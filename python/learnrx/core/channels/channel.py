"""What all channels share: taps, then distortion, gain, noise and a converter."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import TINY, Array, as_rows, finite_numbers, sample_type
from ..checks import one_of, real_number, whole_number
from ..kernels import jit
from ..likelihoods.poisson import MIN_RATE
from .impairments import Impairments
from .noise import DARK_RATE, NoiseSource
from .variation import Variation, gaussian

MAX_SNR_DB = 200  # A design limit on the SNR's magnitude, far beyond any real link.
_BATCH = 1 << 15  # Samples per pass, so that the work stays in the processor's cache.


class Channel(ABC):
    """The base of `IsiChannel` and `MimoChannel`, whose taps are (antennas, users, memory) here.

    Args:
        weights: The taps or the matrix.
        noise: "gaussian" or "poisson".
        snr_db: The paper's ρ, in dB.
        seed: Decides the noise, the fading and the errors on the taps.
        input_type: "float" or "complex", for points and samples alike. By default that of the taps.
        impairments: What else the channel does.

    `snr_db`, `seed` and `impairments` may be set between calls.
    """

    _weights_name: str

    def __init__(
        self,
        weights: Any,
        noise: str,
        snr_db: float,
        seed: int,
        input_type: str | None,
        impairments: Impairments | None,
    ) -> None:
        self.noise = one_of("noise", noise, ("gaussian", "poisson"))
        has_complex_weights = finite_numbers(self._weights_name, weights).imag.any()
        self.input_type = input_type or ("complex" if has_complex_weights else "float")
        self.sample_type = sample_type("input_type", self.input_type)
        self._is_complex = self.input_type == "complex"
        if self._is_complex and noise == "poisson":
            raise ValueError(f"a Poisson channel must have real {self._weights_name} and points")
        self._weights = self._checked(weights)
        self._history = np.zeros((self._weights.shape[1], 0), self.sample_type)
        self.snr_db = snr_db
        self.impairments = Impairments() if impairments is None else impairments
        self.seed = seed

    @property
    def impairments(self) -> Impairments:
        return self._impairments

    @impairments.setter
    def impairments(self, value: Impairments) -> None:
        if not isinstance(value, Impairments):
            raise ValueError(f"impairments must be made by Impairments(...), not {value!r}")
        if self.noise == "poisson" and (value.overflow or value.shapes_noise):
            raise ValueError("overflow, incoherence and correlated noise need Gaussian noise")
        self._impairments = value

    @property
    def snr_db(self) -> float:
        return self._snr_db

    @snr_db.setter
    def snr_db(self, value: float) -> None:
        self._snr_db = real_number("snr_db", value, -MAX_SNR_DB, MAX_SNR_DB)

    @property
    def seed(self) -> int:
        """Setting it starts every random process anew."""
        return self._seed

    @seed.setter
    def seed(self, value: int) -> None:
        self._seed = whole_number("seed", value)
        # The second word keeps these draws apart from a user's own with the same seed.
        noise, self._taps_seed, estimates = np.random.SeedSequence([self._seed, 0xC4A]).spawn(3)
        self._noise = NoiseSource(noise)
        self._estimate_rng = np.random.default_rng(estimates)
        self._variation = self._new_variation()
        self._position, self._last_noise = 0, np.zeros(len(self._weights), self.sample_type)

    @property
    def gain(self) -> float:
        """The factor on the signal after taps and distortion."""
        return 10 ** (self.snr_db / 20)

    @property
    def noise_variance(self) -> float:
        """E|w|² of Gaussian noise outside impulses."""
        return (self.gain / 10 ** (self.snr_db / 20)) ** 2

    @property
    def dark_rate(self) -> float:
        """The mean sample when nothing is sent."""
        return DARK_RATE if self.noise == "poisson" else 0.0

    @property
    def quantiser_levels(self) -> Array:
        """What each real part is rounded to. They span the response to points within ±1."""
        low, step, count = self._quantiser()
        return low + step * (np.arange(count) + 0.5)

    def transmit(self, points: Any) -> Array:
        """The samples for the next points. How the stream is cut into calls changes nothing."""
        items = self._items(points)
        samples = np.empty((len(items), len(self._weights)), self.sample_type)
        batch = max(_BATCH // len(self._weights), 1)
        if self.impairments.fading or self.impairments.uncertainty:
            batch = min(batch, max(8 * _BATCH // self._weights.size, 1))
        with np.errstate(all="ignore"):
            for start in range(0, len(items), batch):
                samples[start : start + batch] = self._transmit(items[start : start + batch])
        return self._shaped(samples)

    def mean_of(self, signal: Array) -> Array:
        """The mean sample for `signal`, a sum of points times taps. The quantiser is left out."""
        means = self.gain * (1 - self.impairments.incoherence) * self.impairments.distort(signal)
        return np.maximum(means + DARK_RATE, MIN_RATE) if self.noise == "poisson" else means

    def variance_of(self, signal: Array) -> Array:
        """The variance of the new Gaussian noise for `signal`, away from edges and impulses."""
        scattered = self.impairments.incoherence * abs(self.impairments.distort(signal))
        return self.noise_variance + self.gain**2 * scattered

    def _transmit(self, items: Array) -> Array:
        count, impairments = len(items), self.impairments
        memory = self._weights.shape[2]
        reach = max(memory - 1, impairments.echo_delay * bool(impairments.echo), 1)
        if (lacking := reach - self._history.shape[1]) > 0:
            self._history = np.pad(self._history, ((0, 0), (lacking, 0)))
        points = np.concatenate([self._history[:, -reach:], items.T], axis=1)
        self._history = points[:, count:]

        changes = self._variation.changes(impairments, self._position, self._position + count)
        edges = np.append(changes - self._position, count)
        self._position += count
        signal = np.zeros((len(self._weights), count), self.sample_type)
        _filter(
            self._weights_at(changes),
            edges,
            np.ascontiguousarray(points[:, reach - memory + 1 :]),
            signal,
        )
        if impairments.echo:
            late = points[:, reach - impairments.echo_delay :][:, :count]
            signal += impairments.echo * self._weights[..., 0] @ late

        means = self.mean_of(signal).astype(self.sample_type, copy=False).T
        if self.noise == "poisson":
            samples = self._noise.poisson(means, impairments)
        elif impairments.shapes_noise:
            is_edge = (points[:, reach:] != points[:, reach - 1 : -1]).any(axis=0)
            samples = means + self._shaped_noise(signal.T, is_edge)
        else:
            samples = self._noise.gaussian(means, self.noise_variance, impairments)
        if limit := self.gain * impairments.overflow:
            samples = np.ascontiguousarray(samples)
            samples.view(np.float32)[:] = (samples.view(np.float32) + limit) % (2 * limit) - limit
        if impairments.quantiser_bits:
            low, step, levels = self._quantiser()
            parts = samples.view(np.float32)
            parts[:] = low + step * (np.clip(np.floor((parts - low) / step), 0, levels - 1) + 0.5)
        return samples

    def _shaped_noise(self, signal: Array, is_edge: Array) -> Array:
        noise = self._noise.gaussian(
            np.zeros(signal.shape, self.sample_type), 1.0, self.impairments
        )
        correlations, factors = self.impairments.at_edges(is_edge)
        noise *= factors[:, None] * np.sqrt(self.variance_of(signal))
        if len(self._last_noise) != noise.shape[1]:  # The antennas have changed.
            self._last_noise = np.zeros(noise.shape[1], self.sample_type)
        _recur(correlations, self._last_noise, noise)
        return noise

    def _weights_at(self, positions: Array) -> Array:
        weights = self._weights[None]
        if self.impairments.fading:
            weights = weights * self._variation.fading(self.impairments, positions)
        if self.impairments.uncertainty:
            errors = self._variation.errors(self.impairments, positions)
            weights = self._perturbed(weights, errors, self.impairments)
        return np.ascontiguousarray(weights, self.sample_type)

    def _estimate(self, uncertainty: float, kind: str) -> Array:
        errors = gaussian(self._estimate_rng, self._weights.shape, self._is_complex)
        reading = Impairments(uncertainty=uncertainty, uncertainty_kind=kind)
        return self._perturbed(self._weights, errors, reading)

    def _perturbed(self, weights: Array, errors: Array, reading: Impairments) -> Array:
        additive = reading.uncertainty_kind == "additive"
        scale = self._additive_scale() if additive else weights
        return weights + reading.uncertainty**0.5 * scale * errors

    def _additive_scale(self) -> Array | float:
        return 1.0

    def _quantiser(self) -> tuple[float, float, int]:
        """The lower end of its range, its step and its number of levels."""
        peak = np.abs(self._weights).sum(axis=(1, 2)).max()
        means = self.mean_of(np.linspace(-peak, peak, 33))
        low, high = 0.0 if self.noise == "poisson" else float(means.min()), float(means.max())
        if self._is_complex:
            low = -high
        levels = 1 << self.impairments.quantiser_bits
        return low, max(high - low, TINY**0.5) / levels, levels

    def _set_weights(self, values: Any) -> None:
        previous, self._weights = self._weights, self._checked(values)
        if previous.shape != self._weights.shape:
            self._variation = self._new_variation()

    def _new_variation(self) -> Variation:
        rng = np.random.default_rng(self._taps_seed)
        return Variation(self._weights.shape, self._is_complex, rng)

    def _checked(self, values: Any) -> Array:
        weights = finite_numbers(self._weights_name, values)
        if not self._is_complex and weights.imag.any():
            raise ValueError(f'complex {self._weights_name} need input_type="complex"')
        return self._arranged(weights if self._is_complex else weights.real)

    def _items(self, points: Any) -> Array:
        return as_rows("points", points, self._weights.shape[1], self.input_type)

    @abstractmethod
    def _arranged(self, weights: Array) -> Array:
        """The user's taps or matrix as (antennas, users, memory), or an error."""

    def _shaped(self, samples: Array) -> Array:
        return samples


@jit
def _recur(correlations: Array, last: Array, noise: Array) -> None:
    """Add to each row of `noise` the previous row times its correlation: an AR(1) filter."""
    for t in range(len(noise)):
        for antenna in range(len(last)):
            last[antenna] = noise[t, antenna] = noise[t, antenna] + correlations[t] * last[antenna]


@jit
def _filter(weights: Array, edges: Array, points: Array, signal: Array) -> None:
    """Add to `signal` the points filtered by `weights[i]` from `edges[i]` to `edges[i + 1]`."""
    pieces, antennas, users, memory = weights.shape
    for piece in range(pieces):
        start, count = np.uint64(edges[piece]), np.uint64(edges[piece + 1] - edges[piece])
        for antenna in range(antennas):
            for user in range(users):
                for lag in range(memory):
                    weight = weights[piece, antenna, user, lag]
                    first = start + np.uint64(memory - 1 - lag)
                    for i in range(count):  # Unsigned indices let this loop run in vector lanes.
                        signal[antenna, start + i] += weight * points[user, first + i]
