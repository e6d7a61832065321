"""What the models of all detectors have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..constellation import Constellation
from ..errors import ModelFileError
from ..front_end import Alignment, Equalised, Filter, Reference
from ..observation import Observation

M = TypeVar("M", bound="Model")


@dataclass(frozen=True)
class Model(ABC):
    """A front end, and what its output should be for given symbols, in real parts."""

    name: str  # What the status calls it.
    constellation: Constellation
    filter: Filter
    alignment: Alignment  # The alignment of the latest preamble.
    pilots: int  # The number of pilots that it was learned from.
    warning: str = field(default="", kw_only=True)  # What the user should know about it.
    # The `validation.SCORE` records of the preambles that it has held on. They are not stored.
    history: Array | None = field(default=None, kw_only=True)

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

    @property
    @abstractmethod
    def has_image(self) -> bool:
        """Whether I and Q are unbalanced. A receiver's image turns against the signal."""

    @property
    def is_start(self) -> bool:
        """Whether it stands for a family of channels, and has yet to be adapted to one."""
        return False

    @property
    def learns_on(self) -> bool:
        """Whether it has a network that later preambles and payloads go on training."""
        return False

    @property
    def is_trackable(self) -> bool:
        """Whether the branches' means can show the channel's drift."""
        return True

    @property
    def is_refinable(self) -> bool:
        """Whether a change of its taps can be added to its branch means."""
        return True

    @property
    def is_linear_gaussian(self) -> bool:
        """Whether it is linear taps with Gaussian noise, whose margin says how good it is."""
        return self.name == "parametric" and not self.has_simpler_form

    @property
    def has_simpler_form(self) -> bool:
        """Whether linear taps with Gaussian noise would be a simpler candidate."""
        return False

    def pilot_likelihoods(self, signal: Equalised, branches: Array) -> Array:
        """The log-likelihood of the first samples, each on its branch. See `has_simpler_form`."""
        raise NotImplementedError

    def with_history(self: M, history: Array | None) -> M:
        return replace(self, history=history)

    def equalised(self, observation: Observation) -> Equalised:
        """The front end's output for known symbols."""
        return self.filter.apply_to(observation, self.alignment)

    def describe(self) -> dict[str, Any]:
        """Status entries. Each kind of model adds "snr_db", the quality of its fit."""
        return {"model": self.name, **({"message": self.warning} if self.warning else {})}

    def branches(self, symbols: Array) -> Array:
        """The form in which the methods below take the symbols of `Priors.known_branches`."""
        return symbols

    @abstractmethod
    def expected(self, branches: Array) -> Array:
        """The mean equalised samples, shape (n, parts)."""

    @abstractmethod
    def regressors(self, branches: Array) -> Array:
        """What the channel's taps act on, shape (n, columns)."""

    @abstractmethod
    def surprise(self, signal: Equalised, branches: Array) -> tuple[float, float]:
        """By how many nats a trusted sample is less likely than a pilot was, and its deviation."""

    @abstractmethod
    def refined(self: M, change: Array, alignment: Alignment, pilots: int) -> M:
        """The model with `change` (parts, columns) added to its taps, and a new pilot count."""

    @property
    def delay(self) -> int:
        """The delay of the first strong tap, in symbols."""
        return (self.filter.first + self.filter.cursor) // self.filter.step

    @property
    def reach(self) -> int:
        """By how many symbols the samples that decide a symbol come after its own."""
        return max(self.delay, self.filter.last // self.filter.step)

    def later(self: M, symbols: int) -> M:
        """The model for a payload whose start is later by `symbols`."""
        return self.aligned(self.filter, self.alignment.after(symbols)) if symbols else self

    def aligned(self: M, front: Filter, alignment: Alignment) -> M:
        """The model at another timing, gain and phase."""
        return replace(self, filter=front, alignment=alignment)


class Stored(NamedTuple):
    """What a model file holds, and what the detector that opens it works with."""

    arrays: dict[str, Array]
    settings: dict[str, Any]
    constellation: Constellation
    sample_type: Any

    def array(self, key: str, shape: tuple[int, ...], dtype: Any = float) -> Array:
        """The stored array `key`. Kernels check no bounds, so it must have exactly this shape."""
        array = np.asarray(self.arrays[key])
        if array.shape != shape or not np.can_cast(array.dtype, dtype, "same_kind"):
            raise ModelFileError(f"its {key} is {array.dtype} {array.shape}, not {shape}")
        if not np.isfinite(array).all():
            raise ModelFileError(f"its {key} is not finite")
        return np.array(array, dtype, order="C")

    def numbers(self, part: str, *keys: str, kind: type = float) -> Any:
        return [self.array(f"{part}.{key}", (), kind).item() for key in keys]
