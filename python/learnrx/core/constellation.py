"""Constellations: what a symbol index stands for, and its bits."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_softmax

from .arrays import NOISE_FLOOR, Array, power

MAX_POINTS = 256  # Symbol indices are bytes.
MAX_LLR = 30.0  # An error probability of 1e-13, which no decoder tells from 0.

# A margin is the distance to a wrong decision, in standard deviations of the noise.
# The least margin for a signal. Noise decided as if it were symbols shows at most √3.
LEAST_MARGIN = 2.0
AMPLE_MARGIN = 6.0  # One symbol in 1e9 is wrong, so a better model would save nothing.

NAMES = (
    "bpsk", "ook", "pam4", "pam8", "pam16", "qpsk", "8psk", "16psk", "16qam", "64qam", "256qam",
)  # fmt: skip


class Constellation:
    """The points that symbols index.

    Args:
        points: A name from `NAMES`, a sequence of points, a `digital.constellation` or another
            `Constellation`. Named ones are Gray-coded with unit mean energy, except "ook",
            which is 0, 1.
    """

    def __init__(self, points: Any) -> None:
        self.points: Array = _checked(_points_of(points))  # Real if none has an imaginary part.
        self.points.flags.writeable = False
        self.order = len(self.points)
        self.is_complex = np.iscomplexobj(self.points)
        self.bits_per_symbol = (self.order - 1).bit_length()
        shifts = np.arange(self.bits_per_symbol)[::-1]  # The most significant bit first.
        self.bits: Array = (np.arange(self.order)[:, None] >> shifts) & 1  # (order, bits).

    def __repr__(self) -> str:
        return f"Constellation({self.points.tolist()})"

    @cached_property
    def symmetry(self) -> int:
        """The order of rotational symmetry of the points about their mean."""
        centred = (self.points - self.points.mean()) / self.points.std()
        ways = [n for n in range(1, self.order + 1) if self.order % n < 2]
        turned = centred * np.exp(2j * np.pi / np.array(ways))[:, None]
        misses = power(turned[:, :, None] - centred).min(axis=2).max(axis=1)
        return max(n for n, miss in zip(ways, misses, strict=True) if miss < NOISE_FLOOR)

    def symbols(self, name: str, values: Any) -> Array:
        """`values` as uint8 indices, or an error that names the first one that is not."""
        try:
            array = np.frombuffer(values, "u1") if isinstance(values, bytes) else np.asarray(values)
        except ValueError:
            raise ValueError(f"{name} must have rows of equal length") from None
        if array.dtype.kind not in "biuf" or array.ndim == 0:
            raise ValueError(f"{name} must be a sequence of symbol indices, 0 to {self.order - 1}")
        wrong = ~((array >= 0) & (array < self.order) & (array == np.floor(array)))
        if wrong.any():
            raise ValueError(
                f"{name} holds {array[wrong][0]} at position {np.argwhere(wrong)[0][0]}, but "
                f"symbols are indices into the constellation, 0 to {self.order - 1}"
            )
        return array.astype(np.uint8)

    def nearest(self, samples: Array) -> Array:
        """The index of the point nearest to each sample."""
        return power(samples[..., None] - self.points).argmin(axis=-1).astype(np.uint8)

    def margin(self, snr: float) -> float:
        """Half the least distance between points, in deviations of the noise along it.

        `snr` is the variance of the points over that of the noise in one real dimension.
        """
        distances = power(self.points[:, None] - self.points) + np.diag(np.full(self.order, np.inf))
        return float(np.sqrt(distances.min() / self.points.var() * snr) / 2)

    def log_priors(self, llrs: Array) -> Array:
        """Undo `llrs`, for independent bits: each symbol's log-probability, shape (..., order)."""
        return log_softmax(np.clip(llrs, -MAX_LLR, MAX_LLR) @ self.bits.T, axis=-1)

    def llrs(self, probabilities: Array) -> Array:
        """Bit LLRs (..., bits_per_symbol) from symbol probabilities (..., order).

        Positive means bit 1. They are limited to ±`MAX_LLR`.
        """
        from .kernels.bits import bit_odds  # Frames are made where there is no Numba, too.

        rows = np.ascontiguousarray(probabilities).reshape(-1, self.order)
        odds = np.empty((len(rows), self.bits_per_symbol), rows.dtype)
        bit_odds(rows, np.exp(MAX_LLR), odds)
        return np.log(odds, out=odds).reshape(*probabilities.shape[:-1], self.bits_per_symbol)


def _points_of(source: Any) -> Any:
    if isinstance(source, str):
        return _named(source)
    if isinstance(source, Constellation):
        return source.points
    if hasattr(source, "dimensionality"):  # A digital.constellation, in its encoder's order.
        if source.dimensionality() != 1:
            raise ValueError("constellation must have one point per symbol (dimensionality 1)")
        return source.points()
    return source


def _named(name: str) -> Array:
    key = re.sub(r"[\s_-]", "", name.lower())
    key = {"bpsk": "pam2", "qpsk": "qam4", "4psk": "qam4", "psk4": "qam4"}.get(key, key)
    if key == "ook":
        return np.array([0.0, 1.0])
    match = re.fullmatch(r"(\d{0,3})(pam|psk|qam)(\d{0,3})", key)
    order = int(match[1] + match[3] or 0) if match else 0
    if match and order in (4, 16, 64, 256) and match[2] == "qam":
        levels = _gray(_levels(int(order**0.5)))
        return (levels[:, None] + 1j * levels).ravel() / np.sqrt(2)
    if match and order in (2, 4, 8, 16, 32) and match[2] != "qam":
        circle = np.exp(2j * np.pi * np.arange(order) / order)
        return _gray(circle if match[2] == "psk" and order > 2 else _levels(order))
    raise ValueError(
        f"constellation {name!r} is not a known name: give one of {', '.join(NAMES)}, or its points"
    )


def _levels(order: int) -> Array:
    levels = np.arange(1.0 - order, order, 2)
    return levels / np.sqrt(np.mean(levels**2))


def _gray(neighbours: Array) -> Array:
    """Index the points so that neighbours differ in one bit."""
    position = np.arange(len(neighbours))
    return neighbours[np.argsort(position ^ (position >> 1))]


def _checked(source: Any) -> Array:
    try:
        points = np.array(source, dtype=np.complex128)
    except (TypeError, ValueError):
        raise ValueError(
            "constellation must be a name, a sequence of points or a digital.constellation, "
            f"not {source!r}"
        ) from None
    if points.ndim != 1 or not 2 <= len(points) <= MAX_POINTS:
        raise ValueError(f"constellation must be a flat sequence of 2 to {MAX_POINTS} points")
    if not np.isfinite(points).all() or len(np.unique(points)) < len(points):
        raise ValueError("constellation points must be finite and differ from each other")
    is_real = np.abs(points.imag).max() <= NOISE_FLOOR * np.abs(points).max()
    return points.real.copy() if is_real else points
