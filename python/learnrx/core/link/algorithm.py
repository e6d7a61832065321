"""What a detector must offer to be framed, trained, streamed and stored by the shared code."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import TINY, Array, as_rows, sample_type
from ..checks import flag, positive_number, whole_number
from ..constellation import Constellation
from ..decoding.base import Decoder, Request, Statistics
from ..errors import TrainingError
from ..front_end.acquisition import Acquisition
from ..front_end.stand_in import exchange
from ..front_end.timing import Clock
from ..learning.decoded_frames import DecodedFrame
from ..learning.following import Followed
from ..learning.linear_kernel import Policy
from ..models.base import Stored
from ..models.linear_run import LinearRun
from ..observation import Observation, Pool, Priors
from ..torch_tools import Cancel

M = TypeVar("M")

_TRAINING_LENGTH = 1024  # Symbols of a payload. From this many, a few taps are known to 0.03 dB.


class Decoded(NamedTuple):
    """One payload: the output of each port, and what was measured on it."""

    outputs: list[Array]
    statistics: Statistics


class Algorithm(ABC, Generic[M]):
    """A detector as a `Receiver` sees it. Its methods take models and give them, and keep none."""

    family: str  # Detectors of one family read each other's model files.
    item_shape: tuple[int, ...] = ()  # The shape of what is received for one symbol.
    symbol_shape: tuple[int, ...] = ()  # () for one user, else (users,).
    antennas = 1
    samples_per_symbol = 1.0  # As they are received.
    step = 1  # Samples per symbol after resampling.
    ports = 3  # How many of symbols, LLRs and probabilities the detector gives.
    decides = True  # Whether its first output is symbols.
    look_ahead = 0  # How many later items a decision may wait for.
    margin = 0  # How many items before and after a preamble training wants to see.
    training_length = 0  # How many symbols of a payload a model may learn from.
    enough_pilots = 0  # With this many pilots, a model never learns from a payload.
    is_tracking = True  # Whether it follows a channel through a payload.
    decodes_batches = False  # Whether it has `decode_run`.
    clock_span = 0  # How many symbols of a burst the search for its clock offset may wait for.
    given: M | None = None  # A model that needs no training, where the channel is known.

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

    @property
    def acquisition(self) -> Acquisition:
        """What it finds out before it learns."""
        raise NotImplementedError

    def check_preamble(self, symbols: Array) -> None:
        """Raise `TrainingError` if no channel could be learned from this preamble."""

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> M:
        """Fit a model to the certain symbols of the observations, or raise `TrainingError`.

        With `quick`, take milliseconds: that model stands in until a full one is trained.
        """
        return self._model()

    def learn_on(self, model: M, frames: Sequence[DecodedFrame], cancel: Cancel) -> M:
        """Go on training a model that `learns_on`."""
        return model

    def start_from(self, model: M | None) -> None:
        """From now on, let `learn` begin with what a stored model knows of other channels."""

    def expect_feedback(self) -> None:
        """From now on, search every payload as one that is to get a decoder's priors."""

    def draw_symbols(self, model: M, observation: Observation) -> Array:
        """Symbols drawn from their posterior, given the observation's samples and priors."""
        return observation.priors.symbols

    def evidence(self, model: M, observation: Observation) -> float:
        """The log-likelihood of an observation's samples, up to a constant."""
        return 0.0

    def follow(self, model: M, observation: Observation, refine: bool) -> Followed:
        """Bring `model` to a later preamble and, with `refine`, let it learn from it cheaply."""
        return Followed(model)

    def follow_linear(
        self, model: M, samples: Array, priors: Priors, policy: Policy
    ) -> LinearRun | None:
        """Follow a linear model through many preambles, if it can: see `learning.linear`."""
        return None

    def decode_run(
        self, run: LinearRun, request: Request, items: Array, spans: Array
    ) -> tuple[list[Array], list[Statistics]]:
        """The outputs and statistics of that run's payloads: see `TrellisDecoder.decode_all`."""
        raise NotImplementedError

    @abstractmethod
    def open(self, model: M, request: Request) -> Decoder:
        """Start on a payload."""

    @abstractmethod
    def unpack(self, stored: Stored) -> M:
        """The model in a file. Raise `ModelFileError` if it does not suit this detector."""

    def exchange(self, pilots: Observation, own: Array) -> Array:
        """What to add to their items, for the `pilots` to stand in for points that were sent."""
        try:
            return exchange(self.acquisition, pilots, own).reshape(-1, *self.item_shape)
        except TrainingError:  # Learning will say why.
            return self.missing(0)

    def clock(self) -> Clock:
        """A new one, that makes items of samples. Only a detector with a `step` of 2 needs it."""
        return Clock(
            self.samples_per_symbol, self.missing(0).reshape(0, self.antennas), self.is_tracking
        )

    def warm_up(self) -> None:
        """Import and compile what a live stream could not wait for."""

    def output_types(self) -> list[np.dtype[Any]]:
        """The type of one item on each port."""
        sizes = self.constellation.bits_per_symbol, self.constellation.order
        soft = [np.dtype(("f4", (*self.symbol_shape, size))) for size in sizes]
        return [np.dtype(("u1", self.symbol_shape)), *soft][: self.ports]

    def outputs(self, ports: int, symbols: Array, probabilities: Any) -> list[Array]:
        """The first `ports` outputs."""
        if ports == 1:
            return [symbols]
        llrs = self.llr_scale * self.constellation.llrs(probabilities)
        return [symbols, llrs, probabilities][:ports]

    def known(self, symbols: Array, ports: int) -> list[Array]:
        """The outputs at preamble positions."""
        symbols = symbols.reshape(len(symbols), *self.symbol_shape)
        certain = np.eye(self.constellation.order, dtype=np.float32)[symbols]
        return self.outputs(ports, symbols, certain)

    def unknown(self, ports: int) -> list[Array]:
        """The outputs for one item of which nothing is known."""
        order, shape = self.constellation.order, (1, *self.symbol_shape)
        flat = np.full((*shape, order), 1 / order, np.float32)
        return self.outputs(ports, np.zeros(shape, np.uint8), flat)

    def observe(self, items: Array, priors: Priors) -> Observation:
        """`items` begin `margin` symbols before those of the `priors`."""
        width = math.prod(self.item_shape) // self.step
        return Observation(items.reshape(-1, width), priors, self.margin, self.step)

    def with_payload(
        self, lead: Observation, payload: Array, count: int, known: Array | None = None
    ) -> Observation:
        """With the first `count` symbols after it, which have the probabilities `known`, if any."""
        before = lead.samples[: lead.span.stop].reshape(-1, *self.item_shape)
        items = np.concatenate([before, payload[: count + self.margin], self.missing(self.margin)])
        return self.observe(items, lead.priors.extended(count, known))

    def missing(self, count: int) -> Array:
        """`count` items that were not received."""
        return np.full((count, *self.item_shape), np.nan, self.sample_type)

    def items(self, samples: Any) -> Array:
        """`samples` in the detector's type, with one row a symbol."""
        rows = as_rows("samples", samples, math.prod(self.item_shape), self.input_type)
        return rows.reshape(-1, *self.item_shape)

    def _allow_payload_learning(
        self, is_wanted: bool, look_ahead: int, default: int, enough: int
    ) -> None:
        """A look-ahead below the default bounds how much of a payload is learned from."""
        if flag("learn_from_payload", is_wanted):
            self.training_length = (
                look_ahead - self.look_ahead if look_ahead < default else _TRAINING_LENGTH
            )
            self.enough_pilots = enough

    def _model(self) -> M:
        model = self.fitted or self.given
        if model is None:
            raise ValueError("the detector has no model yet: call fit or load first")
        return model

    def _rehearse(self, learn: Callable[[Pool], M]) -> None:
        """Learn, follow and decode a synthetic channel."""
        points, rng = self.constellation.points, np.random.default_rng(0)
        users, margin = math.prod(self.symbol_shape), self.missing(self.margin)
        symbols = rng.integers(len(points), size=(8 * users + 128, users))
        clean = points[symbols] @ rng.normal(size=(users, math.prod(self.item_shape)))
        items = self.items(clean + points.std() / 1e3 * rng.random(clean.shape))
        known = Priors.known(symbols, len(points))
        pilots = self.observe(np.concatenate([margin, items, margin]), known)
        model = self.follow(learn([pilots]), pilots, refine=True).model
        self.follow_linear(model, pilots.samples.T, known, Policy(True, True, 0))
        self.open(model, Request(pilots)).feed(items, margin)

    def _replay(
        self, opener: Callable[..., Decoder], model: Any, observation: Observation
    ) -> Decoded:
        """Decode an observation itself, with its priors. `model` is aligned to its end."""
        priors, items = observation.priors, observation.samples.reshape(-1, *self.item_shape)
        lead = observation._replace(priors=Priors(priors.probabilities[:0]))
        request = Request(lead, 3, np.log(priors.probabilities + TINY))
        _, inside, after = np.split(items, [self.margin, self.margin + len(priors)])
        decoder = opener(model.later(-len(priors)), request)
        return Decoded(decoder.feed(inside, after), decoder.statistics())
