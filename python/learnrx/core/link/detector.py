"""What a detector must offer to be framed, trained, streamed and stored by the shared code."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..arrays import TINY, Array, as_rows, sample_type
from ..checks import flag, positive_number, whole_number
from ..constellation import Constellation
from ..decoding.base import Decoder, Request, Statistics
from ..errors import ModelFileError, TrainingError
from ..frame import FrameFormat, dull_start
from ..front_end.acquisition import Acquisition
from ..front_end.stand_in import exchange
from ..front_end.timing import Clock
from ..learning.following import Followed
from ..learning.iteration import iterate, taught, wants_payload
from ..learning.labels import warning_for
from ..learning.lessons import Experience
from ..learning.plain import PlainRun
from ..models.base import Stored
from ..observation import Observation, Pool, Priors
from ..threads import Workers
from ..torch_tools import Cancel
from . import model_file
from .payloads import Lead, Payload, TimedPayload, timed_preamble, with_start

M = TypeVar("M")

_TEACHING = 1024  # Symbols. From so many, a few taps are known to 0.03 dB.


class Detection(NamedTuple):
    """Decisions (n,), bit LLRs (n, bits) and symbol probabilities (n, order).

    A multiuser detector adds an axis of users after the first.
    """

    symbols: Array
    llrs: Array
    probabilities: Array


class Decoded(NamedTuple):
    """One payload: the output of each port, and what was measured on it."""

    outputs: list[Array]
    statistics: Statistics


class Detector(ABC, Generic[M]):
    """An algorithm with its options: `fit` it on a preamble, then `detect`.

    A `Receiver` uses the methods from `learn` on, which keep no state in the detector.
    """

    family: str  # Detectors of one family read each other's model files.
    item_shape: tuple[int, ...] = ()  # The shape of what is received for one symbol.
    symbol_shape: tuple[int, ...] = ()  # () for one user, else (users,).
    antennas = 1
    samples_per_symbol = 1.0  # As they are received...
    step = 1  # ...and after resampling.
    ports = 3  # How many of symbols, LLRs and probabilities the detector gives.
    decides = True  # Whether its first output is symbols.
    look_ahead = 0  # How many later items a decision may wait for.
    margin = 0  # How many items before and after a preamble training wants to see.
    teaching = 0  # How many symbols of a payload a model may learn from.
    enough_pilots = 0  # From how many it never needs to.
    is_tracking = True  # Whether it follows a channel through a payload.
    has_express = False  # Whether it has `decode_plainly`.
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
        self._lead: Lead | None = None

    def fit(self, samples: Any, preamble: Any, priors: Any = None) -> "Detector[M]":
        """Learn the channel from `samples`, which begin with the received `preamble`.

        With `priors`, LLRs for the symbols that follow it, those are learned from too. Zeros say
        that nothing is known of them. After a short preamble, that is done unasked.
        """
        lead, items = self._receive(samples, preamble)
        known = lead.pilots.priors
        further = known.probabilities[:0]
        margin = self.missing(self.margin)
        if priors is not None:
            further = np.exp(self._log_priors(priors, len(items) - len(known)))
        padded = np.concatenate([margin, items[: len(known) + len(further) + self.margin], margin])
        whole = Priors(np.concatenate([known.probabilities, further])) if len(further) else known
        pilots = self.observe(padded, known)
        payload = items[len(known) :] if priors is None else items[:0]
        try:
            model = iterate(self, self.observe(padded, whole)).later(-len(further))
        except TrainingError:
            if (model := self._taught(None, pilots, payload)) is None:
                raise
        self.fitted = self._taught(model, pilots, payload) or model
        self._lead = lead._replace(pilots=pilots)
        return self

    def pilots_in(self, samples: Any, preamble: Any) -> Observation:
        """What `fit` learns from."""
        return self._receive(samples, preamble)[0].pilots

    def _receive(self, samples: Any, preamble: Any) -> tuple[Lead, Array]:
        """With the items from the start of the pilots on."""
        frame, clock, echo = FrameFormat(self.constellation, preamble), None, self.missing(0)
        frame.check_type("input_type", self.input_type)
        self.check_preamble(symbols := frame.preamble)
        if self.step > 1:
            clock, cut = self.clock(), round(len(symbols) * self.samples_per_symbol)
            samples = timed_preamble(self._stream(samples), clock, frame.preamble_points, cut)
        items = self.items(samples)
        if len(items) < len(symbols):
            raise TrainingError(
                f"the preamble has {len(symbols)} symbols, but only {len(items)} were received"
            )
        skip = dull_start(symbols)
        items, known = items[skip:], Priors.known(symbols[skip:], self.constellation.order)
        margin = self.missing(self.margin)

        def pilots() -> Observation:
            return self.observe(
                np.concatenate([margin, items[: len(known) + self.margin], margin]), known
            )

        if frame.own_points is not None:
            change = self.exchange(pilots(), frame.own_points)[self.margin :]
            items, echo = with_start(items, change), change[len(known) :][: self.margin]
        return Lead(pilots(), clock, len(symbols), echo), items

    def detect(self, samples: Any, follows_preamble: bool = True, priors: Any = None) -> Array:
        """The symbol index for each item of a payload.

        Args:
            samples: The received payload.
            follows_preamble: Whether it begins right after the preamble given to `fit`, whose
                last symbols then reach into it.
            priors: What is known of its bits beforehand, as LLRs like those of `detect_soft`.
        """
        return self.decode(samples, follows_preamble, priors, ports=1).outputs[0]

    def detect_soft(
        self, samples: Any, follows_preamble: bool = True, priors: Any = None
    ) -> Detection:
        """As `detect`, with posterior LLRs and probabilities."""
        if self.ports < 3:
            raise ValueError(f"{type(self).__name__} gives hard decisions only")
        return Detection(*self.decode(samples, follows_preamble, priors).outputs)

    def decode(
        self, samples: Any, follows_preamble: bool = True, priors: Any = None, ports: int = 3
    ) -> Decoded:
        """As `detect`, with at most `ports` outputs, and the statistics.

        It changes nothing, so several threads may decode payloads at once.
        """
        lead = self._lead if flag("follows_preamble", follows_preamble) else None
        payload, pilots = self._payload(samples, lead), None if lead is None else lead.pilots
        if lead is not None and len(lead.echo):
            payload.first = with_start(payload.first, lead.echo)
        ports = min(whole_number("ports", ports, 1), self.ports)
        log_priors = None if priors is None else self._log_priors(priors, payload.length)
        if getattr(self.fitted, "is_start", False):
            raise ValueError(
                "this model is a family's start: call fit on the channel's preamble first"
            )
        model = (pilots and self._taught(self._model(), pilots, payload.first)) or self._model()
        with closing(Workers()) as workers:
            decoder = self.open(model, Request(pilots, ports, log_priors, workers=workers))
            return Decoded(payload.fed_to(decoder), decoder.statistics())

    def save(self, path: str | Path) -> None:
        """Store the fitted model."""
        self.write_model(self._model(), path)

    def load(self, path: str | Path) -> "Detector[M]":
        """Take a stored model in place of `fit`, or a family's as the start for `fit`."""
        self.fitted, self._lead = self.read_model(path), None
        self.start_from(self.fitted)
        return self

    @property
    def acquisition(self) -> Acquisition:
        """What it finds out before it learns."""
        raise NotImplementedError

    def check_preamble(self, symbols: Array) -> None:
        """Raise `TrainingError` if no channel could be learned from this preamble."""

    def learn(self, pool: Pool, cancel: Cancel = None, quick: bool = False) -> M:
        """Fit a model to the branch weights of the observations, or raise `TrainingError`.

        With `quick`, take milliseconds: that model stands in until a full one is trained.
        """
        return self._model()

    def learn_on(self, model: M, frames: Sequence[Experience], cancel: Cancel) -> M:
        """Go on training a model that `learns_on`."""
        return model

    def start_from(self, model: M | None) -> None:
        """From now on, let `learn` begin with what a stored model knows of other channels."""

    def expect_feedback(self) -> None:
        """From now on, search every payload as one that is to get a decoder's priors."""

    def posteriors(self, model: M, observation: Observation) -> Priors:
        """Search an observation with its priors, for `learn` to fit the result."""
        return observation.priors

    def relearn(self, model: M, observation: Observation) -> M:
        """One round of `learning.iteration`, where the priors are a decoder's."""
        posteriors = observation._replace(priors=self.posteriors(model, observation))
        new = self.learn([posteriors], quick=True)
        return max(new, model, key=lambda one: self.evidence(one, observation))

    def evidence(self, model: M, observation: Observation) -> float:
        """The log-likelihood of an observation's samples, up to a constant."""
        return 0.0

    def follow(self, model: M, observation: Observation, refine: bool) -> Followed:
        """Bring `model` to a later preamble and, with `refine`, let it learn from it cheaply."""
        return Followed(model, True)

    def follow_plainly(
        self, model: M, samples: Array, priors: Priors, policy: tuple[bool, bool]
    ) -> PlainRun | None:
        """Take the easy path through many preambles, if there is one: see `learning.plain`."""
        return None

    def decode_plainly(
        self, run: PlainRun, request: Request, items: Array, spans: Array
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

    def write_model(self, model: Any, path: str | Path) -> None:
        arrays, settings = model.pack()
        arrays["constellation"] = model.constellation.points
        if self.step != self.samples_per_symbol:
            settings["samples_per_symbol"] = self.samples_per_symbol
        model_file.write(path, arrays, settings | self._identity())

    def read_model(self, path: str | Path) -> M:
        arrays, settings = model_file.read(path)
        try:
            for key, wanted in self._identity().items():
                if settings[key] != wanted:
                    cause = ": check antennas and samples_per_symbol" * (key == "samples_per_item")
                    raise ModelFileError(f"its {key} is {settings[key]}, not {wanted}{cause}")
            sent = self._in_order_of(arrays.pop("constellation"))
            model: Any = self.unpack(Stored(arrays, settings, sent, self.sample_type))
            return replace(model, warning=warning_for(self.constellation, sent))
        except ModelFileError as error:
            raise ModelFileError(f"{path} does not suit this detector: {error}") from None
        except KeyError as error:
            raise ModelFileError(f"{path} is damaged: {error} is missing") from None

    def _in_order_of(self, points: Array) -> Constellation:
        """The constellation as a model has it, which may have learned another order."""
        ours = self.constellation
        order = ours.nearest(points) if points.shape == ours.points.shape else np.empty(0, int)
        if len(set(order)) < ours.order or not np.allclose(points, ours.points[order], atol=1e-5):
            raise ModelFileError("it was trained for another constellation")
        return ours if np.all(np.diff(order) == 1) else Constellation(ours.points[order])

    def _identity(self) -> dict[str, Any]:
        width, users = math.prod(self.item_shape), math.prod(self.symbol_shape)
        identity = {"family": self.family, "input_type": self.input_type}
        return identity | {"samples_per_item": width, "users": users}

    def _stream(self, samples: Any) -> Array:
        """Oversampled input, which may come with a row for each symbol."""
        array = np.asarray(samples)
        has_rows = array.shape[1:] == (self.samples_per_symbol * self.antennas,)
        stream = array.ravel() if has_rows else array
        return as_rows("samples", stream, self.antennas, self.input_type)

    def _payload(self, samples: Any, lead: Lead | None) -> Payload:
        if self.step == 1:
            return Payload(self.items(samples))
        if lead is None or lead.clock is None:
            return TimedPayload(self._stream(samples), self.clock(), 0, 0)
        model: Any = self.fitted
        may_teach = len(lead.pilots.priors) < self.enough_pilots and wants_payload(model)
        ahead = self.teaching + self.margin if may_teach else len(lead.echo)
        return TimedPayload(self._stream(samples), lead.clock, lead.length, ahead)

    def _taught(self, model: Any, lead: Observation, payload: Array) -> Any:
        """A better model, if the preamble was too short and its `payload` gives one."""
        if len(lead.priors) >= self.enough_pilots or not wants_payload(model):
            return None
        count = min(len(payload), self.teaching)
        return taught(self, model, lead, self.with_payload(lead, payload, count), count)

    def _allow_teaching(self, is_wanted: bool, look_ahead: int, default: int, enough: int) -> None:
        """A look-ahead below the default bounds what the payload may teach."""
        if flag("learn_from_payload", is_wanted):
            self.teaching = look_ahead - self.look_ahead if look_ahead < default else _TEACHING
            self.enough_pilots = enough

    def _model(self) -> M:
        model = self.fitted or self.given
        if model is None:
            raise ValueError("the detector has no model yet: call fit or load first")
        return model

    def _log_priors(self, llrs: Any, most: int) -> Array:
        """Shape (n, users, order), for at most that many symbols."""
        shape = *self.symbol_shape, self.constellation.bits_per_symbol
        values = np.asarray(llrs)
        if values.dtype.kind not in "iuf" or np.isnan(values).any():
            raise ValueError("priors must be LLRs: real numbers, with 0 for an unknown bit")
        if values.shape[1:] != shape or len(values) > max(most, 0):
            raise ValueError(
                f"priors must be shaped like the LLRs of at most {max(most, 0)} symbols, "
                f"{max(most, 0), *shape}, not {values.shape}"
            )
        users = math.prod(self.symbol_shape)
        return self.constellation.log_priors(values.reshape(-1, users, shape[-1]) / self.llr_scale)

    def _rehearse(self, learn: Callable[[Pool], M]) -> None:
        """Learn, follow and decode a made-up channel."""
        points, rng = self.constellation.points, np.random.default_rng(0)
        users, margin = math.prod(self.symbol_shape), self.missing(self.margin)
        symbols = rng.integers(len(points), size=(8 * users + 128, users))
        clean = points[symbols] @ rng.normal(size=(users, math.prod(self.item_shape)))
        items = self.items(clean + points.std() / 1e3 * rng.random(clean.shape))
        known = Priors.known(symbols, len(points))
        pilots = self.observe(np.concatenate([margin, items, margin]), known)
        model = self.follow(learn([pilots]), pilots, refine=True).model
        self.follow_plainly(model, pilots.samples.T, known, (True, True))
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
