"""What a detector must offer to be framed, trained, streamed and stored by the shared code."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..arrays import Array, sample_type
from ..checks import flag, positive_number, whole_number
from ..constellation import Constellation
from ..errors import ModelFileError, TrainingError
from . import model_file


class Pilots(NamedTuple):
    """Known symbols and the items received for them, with `margin` more items on each side.

    `samples[margin + i]` belongs to `symbols[i]`. Items that were never received are NaN.
    """

    samples: Array
    symbols: Array
    margin: int


class Model(Protocol):
    """What training yields. It is never changed in place."""

    def describe(self) -> dict[str, Any]:
        """Status entries: at least "model", its name, and "snr_db", the quality of its fit."""


M = TypeVar("M", bound=Model)


class Followed(NamedTuple):
    """A model brought to a later preamble.

    Attributes:
        model: The model at that preamble's gain, phase and timing.
        holds: Whether it explains that preamble about as well as those it was trained on.
        pilots: The preamble in the form in which `learn` takes it together with those.
        snr_db: How well the model fits it.
    """

    model: Any
    holds: bool
    pilots: Pilots
    snr_db: float = math.nan


class Decoder(Protocol):
    """Detects one payload as it arrives. How the items are cut into calls changes nothing."""

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        """Take further items, and return for each port what they allow to be decided.

        Passing `tail`, the items that follow the payload (often none), ends the payload:
        everything still undecided is returned.
        """

    def swap(self, model: Any) -> None:
        """Use another model of the same preamble from the next undecided item on."""


class Detection(NamedTuple):
    """Decisions (n,), bit LLRs (n, bits) and symbol probabilities (n, order).

    A multiuser detector adds an axis of users after the first.
    """

    symbols: Array
    llrs: Array
    probabilities: Array


class Detector(ABC, Generic[M]):
    """An algorithm with its options: `fit` it on a preamble, then `detect`.

    A `Receiver` uses the methods from `learn` on, which keep no state in the detector.

    Attributes:
        family: Detectors of one family read each other's model files.
        item_shape: The shape of what is received for one symbol.
        symbol_shape: () for one user, else (users,).
        ports: How many of symbols, LLRs and probabilities the detector gives.
        look_ahead: How many later items a decision may wait for.
        margin: How many items before and after a preamble training wants to see.
        given: A model that needs no training, where the channel is known.
    """

    family: str
    item_shape: tuple[int, ...] = ()
    symbol_shape: tuple[int, ...] = ()
    ports = 3
    look_ahead = 0
    margin = 0
    given: M | None = None

    def __init__(
        self, constellation: Any, input_type: str | None, seed: int = 0, llr_scale: float = 1.0
    ) -> None:
        self.constellation = Constellation(constellation)
        if input_type is None:
            input_type = "complex" if self.constellation.is_complex else "float"
        self.input_type = input_type
        self.sample_type = sample_type("input_type", input_type)
        if self.constellation.is_complex and input_type != "complex":
            raise ValueError('input_type must be "complex", since the constellation is complex')
        self.seed = whole_number("seed", seed)
        self.llr_scale = positive_number("llr_scale", llr_scale)
        self.fitted: M | None = None
        self._pilots: Pilots | None = None

    def fit(self, samples: Any, preamble: Any) -> "Detector[M]":
        """Learn the channel from `samples`, which begin with the received `preamble`."""
        items = self.items(samples)
        symbols = self.constellation.symbols("preamble", preamble)
        self.check_preamble(symbols)
        if len(items) < len(symbols):
            raise TrainingError(
                f"the preamble has {len(symbols)} symbols, but only {len(items)} were received"
            )
        padded = self.missing(len(symbols) + 2 * self.margin)
        received = items[: len(symbols) + self.margin]
        padded[self.margin : self.margin + len(received)] = received
        pilots = Pilots(padded, symbols, self.margin)
        self.fitted, self._pilots = self.learn([pilots]), pilots
        return self

    def detect(self, samples: Any, follows_preamble: bool = True) -> Array:
        """The symbol index for each item of a payload.

        Args:
            samples: The received payload.
            follows_preamble: Whether it begins right after the preamble given to `fit`, whose
                last symbols then reach into it.
        """
        return self._decode(samples, follows_preamble, 1)[0]

    def detect_soft(self, samples: Any, follows_preamble: bool = True) -> Detection:
        """As `detect`, with LLRs and probabilities."""
        if self.ports < 3:
            raise ValueError(f"{type(self).__name__} gives hard decisions only")
        return Detection(*self._decode(samples, follows_preamble, 3))

    def save(self, path: str | Path) -> None:
        """Store the fitted model."""
        self.write_model(self._model(), path)

    def load(self, path: str | Path) -> "Detector[M]":
        """Take a stored model in place of `fit`."""
        self.fitted, self._pilots = self.read_model(path), None
        return self

    @abstractmethod
    def check_preamble(self, symbols: Array) -> None:
        """Raise `TrainingError` if no channel could be learned from this preamble."""

    @abstractmethod
    def learn(
        self, pilots: Sequence[Pilots], cancel: threading.Event | None = None, quick: bool = False
    ) -> M:
        """Train a model on preambles of one channel, or raise `TrainingError`.

        With `quick`, take milliseconds: that model stands in while the full one trains.
        """

    @abstractmethod
    def follow(self, model: M, pilots: Pilots, refine: bool) -> Followed:
        """Bring `model` to a later preamble and, with `refine`, let it learn from it cheaply."""

    @abstractmethod
    def open(self, model: M, lead: Pilots | None, ports: int) -> Decoder:
        """Start on a payload that follows the preamble `lead`, for the first `ports` outputs."""

    @abstractmethod
    def pack(self, model: M) -> tuple[dict[str, Array], dict[str, Any]]:
        """The model as arrays and JSON settings."""

    @abstractmethod
    def unpack(self, arrays: dict[str, Array], settings: dict[str, Any]) -> M:
        """Undo `pack`. Raise `ModelFileError` if the model does not suit this detector."""

    def warm_up(self) -> None:
        """Import and compile what a live stream could not wait for."""

    def output_types(self) -> list[np.dtype[Any]]:
        """The type of one item on each port."""
        shapes = [
            ("u1", self.symbol_shape),
            ("f4", (*self.symbol_shape, self.constellation.bits_per_symbol)),
            ("f4", (*self.symbol_shape, self.constellation.order)),
        ]
        return [np.dtype(shape) for shape in shapes[: self.ports]]

    def outputs(self, probabilities: Array, ports: int) -> list[Array]:
        """The first `ports` outputs that go with these symbol probabilities."""
        outputs = [probabilities.argmax(axis=-1).astype(np.uint8)]
        if ports > 1:
            outputs += [self.llr_scale * self.constellation.llrs(probabilities), probabilities]
        return outputs[:ports]

    def known(self, symbols: Array, ports: int) -> list[Array]:
        """The outputs at preamble positions."""
        certain = np.eye(self.constellation.order, dtype=np.float32)
        return self.outputs(certain[symbols.reshape(len(symbols), *self.symbol_shape)], ports)

    def unknown(self, ports: int) -> list[Array]:
        """The outputs for one item of which nothing is known."""
        order = self.constellation.order
        return self.outputs(np.full((1, *self.symbol_shape, order), 1 / order, np.float32), ports)

    def missing(self, count: int) -> Array:
        """`count` items that were not received."""
        return np.full((count, *self.item_shape), np.nan, self.sample_type)

    def items(self, samples: Any) -> Array:
        """`samples` in the detector's type, with one row a symbol."""
        array = np.asarray(samples)
        if array.dtype.kind not in "biufc" or array.ndim == 0:
            raise ValueError("samples must be an array of numbers")
        if array.dtype.kind == "c" and self.input_type != "complex":
            raise ValueError('the samples are complex: pass input_type="complex"')
        width = int(np.prod(self.item_shape))
        if array.size % width or array.shape[1:] not in ((), (width,)):
            raise ValueError(f"samples must hold {width} for each symbol, not shape {array.shape}")
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(array, self.sample_type).reshape(-1, *self.item_shape)

    def write_model(self, model: M, path: str | Path) -> None:
        arrays, settings = self.pack(model)
        arrays["constellation"] = self.constellation.points
        model_file.write(path, arrays, settings | self._identity())

    def read_model(self, path: str | Path) -> M:
        arrays, settings = model_file.read(path)
        try:
            for key, wanted in self._identity().items():
                if settings[key] != wanted:
                    raise ModelFileError(f"its {key} is {settings[key]}, not {wanted}")
            theirs, ours = arrays.pop("constellation"), self.constellation.points
            if theirs.shape != ours.shape or not np.allclose(theirs, ours, atol=1e-5):
                raise ModelFileError("it was trained for another constellation")
            return self.unpack(arrays, settings)
        except ModelFileError as error:
            raise ModelFileError(f"{path} does not suit this detector: {error}") from None
        except KeyError as error:
            raise ModelFileError(f"{path} is damaged: {error} is missing") from None

    def _identity(self) -> dict[str, Any]:
        return {
            "family": self.family,
            "input_type": self.input_type,
            "samples_per_item": int(np.prod(self.item_shape)),
            "users": int(np.prod(self.symbol_shape)),
        }

    def _model(self) -> M:
        model = self.fitted or self.given
        if model is None:
            raise ValueError("the detector has no model yet: call fit or load first")
        return model

    def _decode(self, samples: Any, follows_preamble: bool, ports: int) -> list[Array]:
        lead = self._pilots if flag("follows_preamble", follows_preamble) else None
        return self.open(self._model(), lead, ports).feed(self.items(samples), self.missing(0))
