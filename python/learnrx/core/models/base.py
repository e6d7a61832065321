"""What the models of all detectors have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..constellation import Constellation
from ..errors import ModelFileError
from ..front_end.errors import Reference
from ..front_end.filter import Filter
from ..front_end.state import Alignment

M = TypeVar("M", bound="Model")


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A front end, and what its output should be for given symbols.

    Methods take `symbols` as `BranchWeights` holds them, and samples as real parts.

    Attributes:
        name: What the status calls it.
        alignment: That of the latest preamble.
        pilots: How many it was learned from.
    """

    name: str
    constellation: Constellation
    filter: Filter
    alignment: Alignment
    pilots: int

    @property
    def users(self) -> int:
        return 1

    @property
    @abstractmethod
    def memory(self) -> int:
        """The symbols of each user that one equalised sample depends on."""

    @property
    @abstractmethod
    def reference(self) -> Reference:
        """How the pilots looked after the front end."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Status entries: at least "model", its name, and "snr_db", the quality of its fit."""

    @abstractmethod
    def expected(self, symbols: Array) -> Array:
        """The mean equalised samples, shape (n, parts)."""

    @abstractmethod
    def regressors(self, symbols: Array) -> Array:
        """What the channel's taps act on, shape (n, columns)."""

    @abstractmethod
    def surprise(self, samples: Array, symbols: Array) -> tuple[float, float]:
        """By how many nats these are less likely than a pilot was, and how much one varies."""

    @abstractmethod
    def refined(self: M, change: Array, pilots: int) -> M:
        """The model with `change` (parts, columns) added to its taps, from that many pilots."""

    def aligned(self: M, front: Filter, alignment: Alignment) -> M:
        """The model at another timing, gain and phase."""
        return replace(self, filter=front, alignment=alignment)


def stored(
    arrays: dict[str, Array], name: str, shape: tuple[int, ...], dtype: Any = float
) -> Array:
    """An array of a model file. Kernels check no bounds, so it must have just this shape."""
    array = np.asarray(arrays[name])
    if array.shape != shape or not np.can_cast(array.dtype, dtype, "same_kind"):
        raise ModelFileError(f"its {name} is {array.dtype} {array.shape}, where {shape} is needed")
    if not np.isfinite(array).all():
        raise ModelFileError(f"its {name} is not finite")
    return np.array(array, dtype, order="C")
