"""What ViterbiNet and BCJRNet learn from a preamble."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, power
from ..constellation import Constellation
from ..errors import ModelFileError
from .front_end import Alignment, FrontEnd, equalised
from .metric import BranchMetric
from .tracking import Reference
from .trellis import Trellis


class Fit(NamedTuple):
    """How well the model explained its pilots, for comparing later preambles with.

    Attributes:
        mean: The mean log-likelihood of a pilot.
        deviation: Its standard deviation.
        pilots: The number of pilots learned from.
    """

    mean: float
    deviation: float
    pilots: int


class IsiModel(NamedTuple):
    """A front end, and the likelihood of its output on each branch of a trellis.

    Attributes:
        name: "parametric", "network", "combined" or "custom".
        detail: What the likelihood is made of, in words.
        points: `Taps.points` for this trellis.
    """

    name: str
    detail: str
    trellis: Trellis
    points: Array
    front: FrontEnd
    alignment: Alignment
    metric: BranchMetric
    reference: Reference
    fit: Fit

    @property
    def means(self) -> Array:
        """The mean equalised sample on each branch."""
        means = self.metric.means
        return means if np.iscomplexobj(self.front.taps) else means.real

    @property
    def log_scale(self) -> float:
        """What turns a log-density of the front end's output into one in the input's units."""
        taps, mirror_taps = self.front.taps, self.front.mirror_taps
        energy = abs(self.alignment.gain) ** 2 * (power(taps).sum() + power(mirror_taps).sum())
        return math.log(energy) * (1 if self.metric.gaussian[1].any() else 0.5)

    def picture(self) -> Array:
        """Points that show the likelihood when plotted in the complex plane.

        For real samples they trace each branch's density, of peak at most 1, over the equalised
        sample. For complex ones they are the branch means.
        """
        means = self.means
        if np.iscomplexobj(means):
            return means.astype(np.complex64)
        reach = 4 * math.sqrt(self.reference.noise)
        values = np.linspace(means.min() - reach, means.max() + reach, 256)
        densities = self.log_likelihoods(values)[:, :: max(len(means) // 16, 1)].T
        return (values + 1j * np.exp(densities - densities.max())).astype(np.complex64).ravel()

    def describe(self) -> dict[str, Any]:
        return {
            "model": self.name,
            "detail": self.detail,
            "snr_db": 10 * math.log10(self.reference.signal / self.reference.noise),
            "memory": self.trellis.memory,
            "delay": (self.front.first + self.front.cursor) // self.front.step,
            "filter_taps": len(self.front.taps),
        }

    def equalise(self, samples: Array) -> Array:
        """The front end's output for a payload, without tracking."""
        flat = np.ascontiguousarray(samples, self.front.taps.dtype).ravel()
        return equalised(self.front, self.alignment, flat, 0, len(flat) // self.front.step).values

    def log_likelihoods(self, equalised: Array) -> Array:
        """Shape (n, branches), for n samples of the front end's output."""
        return self.metric.log_likelihoods(
            self.trellis, np.asarray(equalised, self.front.taps.dtype)
        )


def tap_points(constellation: Constellation, trellis: Trellis) -> Array:
    """`Taps.points` for a trellis."""
    centred = constellation.points - constellation.points.mean()
    points = (centred / centred.std())[trellis.symbols]
    return np.c_[points, np.ones(trellis.branches)].astype(np.complex64)


_PARTS: dict[str, Any] = {
    "front": FrontEnd,
    "alignment": Alignment,
    "metric": BranchMetric,
    "reference": Reference,
    "fit": Fit,
}


def pack(model: IsiModel) -> tuple[dict[str, Array], dict[str, Any]]:
    """Each field of each part as an array named "part.field", and the rest as settings."""
    arrays = {
        f"{part}.{field}": np.asarray(value)
        for part in _PARTS
        for field, value in getattr(model, part)._asdict().items()
    }
    return arrays, {"name": model.name, "detail": model.detail, "memory": model.trellis.memory}


def unpack(
    arrays: dict[str, Array], settings: dict[str, Any], constellation: Constellation
) -> IsiModel:
    """Undo `pack`."""
    parts = {}
    for part, kind in _PARTS.items():
        fields = (np.asarray(arrays[f"{part}.{field}"]) for field in kind._fields)
        parts[part] = kind(*(value.copy() if value.ndim else value.item() for value in fields))
    trellis = Trellis(constellation.order, settings["memory"])
    metric, front = parts["metric"], parts["front"]
    if (  # Kernels check no bounds.
        metric.gaussian.shape != (4, trellis.branches)
        or metric.table.shape[2:] != (trellis.branches,)
        or (metric.table.shape[1] and min(metric.table.shape[1] - 1, len(metric.table)) < 1)
        or not metric.gaussian.dtype == metric.table.dtype == np.float32
        or not abs(metric.corner) < 1e4 * metric.spacing
        or not all(np.isfinite(array).all() for array in arrays.values())
        or front.step not in (1, 2)
        or len(front.mirror_taps) not in (0, len(front.taps))
    ):
        raise ModelFileError("its arrays do not fit together")
    points = tap_points(constellation, trellis)
    return IsiModel(settings["name"], settings["detail"], trellis, points, **parts)
