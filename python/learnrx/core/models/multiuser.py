"""What the multiuser detectors learn: a linear channel behind a whitener, and what is beyond it."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, Shapes, as_parts, power, real_matrix
from ..errors import ModelFileError
from ..front_end import Alignment, Equalised, Filter, Reference
from ..likelihoods.curves import Curves
from ..likelihoods.ordered_probit import OrderedProbit
from ..search.fast_deepsic import Networks
from .base import Model, Stored

L = TypeVar("L", bound="LinearModel")
D = TypeVar("D", bound="DeepSicModel")

# Errors are clipped at this many deviations of the ordinary noise, as in Huber's estimator.
# Chosen by trial.
_CLIP = 3.0

# The keys in a model file of each part's fields.
_KEYS = {
    "curves": ("response", ["mixing", "centre", "scale", "curve", "spread", "impulses"]),
    "probit": ("levels", ["mixing", "scale", "edges", "thresholds"]),
    "networks": ("networks", ["first", "middle", "last", "keep"]),
}


@dataclass(frozen=True)
class LinearModel(Model):
    """In real parts, whitened samples = `matrix` @ points + noise of variance 1.

    The filter is the whitener and the delay. The alignment has no bias.
    """

    snr_db: float  # The power of the signal over that of what is not explained, at one antenna.
    matrix: Array  # (antenna parts, user parts).
    misfit: float = 1.0  # The mean square that `expected` left in a part of the pilots.

    @property
    def memory(self) -> int:
        return 1

    @property
    def is_linear(self) -> bool:
        """Whether `matrix` is all there is to refine."""
        return True

    @property
    def users(self) -> int:
        return self.matrix.shape[1] // (1 + self.constellation.is_complex)

    @cached_property
    def has_image(self) -> bool:
        matrix = self.matrix
        return self.constellation.is_complex and not np.allclose(
            matrix[::2, ::2], matrix[1::2, 1::2]
        )

    @property
    def whitener(self) -> Array:
        """(antennas, antennas), real or complex like the samples."""
        return self.filter.taps[:, 0]

    @cached_property
    def live_parts(self) -> int:
        return max(np.count_nonzero(real_matrix(self.whitener).any(axis=1)), 1)

    @cached_property
    def _powers(self) -> tuple[Array, float]:
        """The power of each user's signal around its mean, and the power of the summed means."""
        points = as_parts(self.constellation.points[:, None])
        columns = self.matrix.reshape(len(self.matrix), -1, points.shape[1])
        signals = power(columns @ (points - points.mean(axis=0)).T).sum(axis=0).mean(axis=1)
        return signals, float(power(columns.sum(axis=1) @ points.mean(axis=0)).sum())

    @property
    def user_powers(self) -> Array:
        """The power of each user's whitened signal."""
        return self._powers[0]

    @cached_property
    def reference(self) -> Reference:
        signals, mean = self._powers[0] + TINY, self._powers[1]
        misfit = max(self.misfit, NOISE_FLOOR * signals.sum() / self.live_parts)
        # The matched-filter bound, for users in proportion to their power.
        margin = self.constellation.margin(float(signals @ signals / signals.sum()) / misfit)
        signal = float(signals.sum())
        return Reference(signal, signal + mean, misfit * self.live_parts, 0.0, 0.0, margin)

    def describe(self) -> dict[str, Any]:
        sizes = {"pilots": self.pilots, "delay": self.filter.first}
        return {**super().describe(), "snr_db": self.snr_db, **sizes}

    def whiten(self, aligned: Array) -> Array:
        return as_parts(aligned @ self.whitener.T)

    def front_end(self) -> Array:
        """The real matrix that applies gain and whitener to the parts of (sample − offset)."""
        return real_matrix(self.whitener * self.alignment.scale)

    @property
    def log_gain(self) -> float:
        """The log of the front end's determinant: the larger, the less is left as noise."""
        gains = np.linalg.svd(self.front_end(), compute_uv=False)[: self.live_parts]
        return float(np.log(gains).sum())

    def expected(self, branches: Array) -> Array:
        return self.regressors(branches) @ self.matrix.T

    def regressors(self, branches: Array) -> Array:
        return as_parts(self.constellation.points[branches])

    def surprise(self, signal: Equalised, branches: Array) -> tuple[float, float]:
        errors = (signal.values.T - self.expected(branches))[signal.trust > 0]
        energies = power(errors).sum(axis=1) + TINY
        half = self.live_parts / 2
        deviation = max(math.sqrt(half), half * energies.std() / energies.mean())
        return half * math.log(energies.mean() / self.reference.noise), deviation

    def refined(self: L, change: Array, alignment: Alignment, pilots: int) -> L:
        moved = replace(self, matrix=self.matrix + change, pilots=pilots)
        return (moved if self.is_linear else self).aligned(self.filter, alignment)

    def aligned(self: L, front: Filter, alignment: Alignment) -> L:
        offset = alignment.offset - np.linalg.pinv(self.whitener) @ alignment.bias / alignment.scale
        return super().aligned(front, alignment._replace(offset=offset, bias=0 * alignment.bias))

    def pack(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """The arrays and the settings of a model file. Their keys never change."""
        offset, gain, carrier_offset = self.alignment[:3]
        arrays = {"offset": offset, "gain": np.array([gain]), "turn": np.array([carrier_offset])}
        arrays |= {"origin": offset, "whitener": self.whitener, "matrix": self.matrix}
        settings = {"name": self.name, "snr_db": self.snr_db, "pilots": self.pilots}
        return arrays, settings | {"level": self.misfit, "delay": self.filter.first}

    @classmethod
    def unpack(cls, stored: Stored) -> "LinearModel":
        """Undo `pack`."""
        return cls.with_columns(
            stored, stored.settings["users"] * (1 + stored.constellation.is_complex)
        )

    @staticmethod
    def with_columns(stored: Stored, columns: int) -> "LinearModel":
        """The linear part of a stored model, whose matrix has `columns` columns."""
        _, settings, constellation, dtype = stored
        antennas, kind = (settings["samples_per_item"],), np.result_type(dtype, float)
        offset = stored.array("offset", antennas, kind)
        whitener = stored.array("whitener", 2 * antennas, kind)
        matrix = stored.array("matrix", (as_parts(offset).size, columns))
        gain, carrier_offset = stored.array("gain", (1,), complex), stored.array("turn", (1,))
        colouring = np.linalg.pinv(real_matrix(whitener))
        level = np.linalg.norm(colouring @ matrix) * np.abs(constellation.points).max()
        level += np.linalg.norm(colouring)
        front = Filter(whitener[:, None], first=int(settings["delay"]), level=float(level))
        alignment = Alignment.of(offset, gain.item(), carrier_offset.item())
        common = str(settings["name"]), constellation, front, alignment, max(settings["pilots"], 1)
        return LinearModel(*common, float(settings["snr_db"]), matrix, float(settings["level"]))


@dataclass(frozen=True)
class DeepSicModel(LinearModel):
    """A linear model, and what was learned beyond it."""

    curves: Curves | None = None  # How the antennas depart from the linear model, if they do.
    probit: OrderedProbit | None = None  # Replaces `curves` where the noise is distorted too.
    sharpness: float = 1.0  # A factor on log-likelihoods, below 1 where they proved too sure.
    networks: Networks | None = None  # They correct all that or, as "network", replace it.

    @classmethod
    def beyond(cls: type[L], linear: LinearModel, **parts: Any) -> L:
        return cls(**{one.name: getattr(linear, one.name) for one in fields(LinearModel)}, **parts)

    @property
    def is_linear(self) -> bool:
        return not (self.curves or self.probit or self.networks)

    @property
    def is_linear_gaussian(self) -> bool:
        return self.is_linear

    @property
    def parts(self) -> int:
        """2 for complex samples, else 1."""
        return len(self.matrix) // len(self.whitener)

    @property
    def inputs(self) -> int:
        """How many numbers the networks get beside the beliefs."""
        return len(self.matrix)

    @cached_property
    def reference(self) -> Reference:
        share, ratio = self.curves.impulses if self.curves else (0, 1)
        clip = _CLIP * math.sqrt(self.misfit / (1 - share + share * ratio)) if share else math.inf
        return super().reference._replace(clip=clip)

    def describe(self) -> dict[str, Any]:
        stages = 0 if self.networks is None else len(self.networks.skip)
        detail = "curves" if self.curves else "levels" if self.probit else "linear"
        return super().describe() | {"detail": detail, "network_stages": stages}

    def expected(self, branches: Array) -> Array:
        if self.curves is None:
            return super().expected(branches)
        return self.curves.moments(self.regressors(branches), self.parts)[0]

    def pack(self) -> tuple[dict[str, Array], dict[str, Any]]:
        arrays, settings = super().pack()
        for field, (prefix, keys) in _KEYS.items():
            part = getattr(self, field) or ()
            arrays |= {f"{prefix}.{key}": array for key, array in zip(keys, part, strict=False)}
        mean_square = (self.reference.power + self.reference.noise) / len(self.matrix)
        return arrays, settings | {"power": mean_square, "sharpness": self.sharpness}

    @classmethod
    def unpack(cls, stored: Stored) -> "DeepSicModel":
        model = cls.beyond(
            LinearModel.unpack(stored), sharpness=float(stored.settings["sharpness"])
        )
        if "response.mixing" in stored.arrays:
            shapes = Curves.shapes(*model.matrix.shape)
            model = replace(model, curves=Curves(*_read(stored, "curves", shapes)))
        elif "levels.mixing" in stored.arrays:
            shapes = OrderedProbit.shapes(*model.matrix.shape)
            model = replace(model, probit=OrderedProbit(*_read(stored, "probit", shapes)))
        return model.with_networks_of(stored)

    def with_networks_of(self: D, stored: Stored) -> D:
        if "networks.keep" not in stored.arrays and self.name != "network":
            return self
        architecture = "deep" if stored.arrays["networks.middle"].size else "compact"
        if not (iterations := stored.arrays["networks.keep"].size // self.users):
            raise ModelFileError("its networks have no iterations")
        sizes = iterations, self.users, self.constellation.order, self.inputs
        shapes = Networks.shapes(architecture, *sizes)
        return replace(self, networks=Networks(*_read(stored, "networks", shapes, np.float32)))


def _read(stored: Stored, field: str, shapes: Shapes, dtype: Any = float) -> list[Array]:
    prefix, keys = _KEYS[field]
    pairs = zip(keys, shapes, strict=True)
    return [stored.array(f"{prefix}.{key}", shape, dtype) for key, shape in pairs]
