"""What all decoders share. A decoder serves one payload, and changes nothing outside itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol

import numpy as np

from ..arrays import TINY, Array
from ..buffers import Tape
from ..estimation.regression import Regression
from ..front_end import Alignment, Equalised, Tracker, timing
from ..front_end.filter import single_parts
from ..front_end.health import SUMS, new_health
from ..front_end.state import State
from ..front_end.tones import with_line
from ..front_end.tracking import new_loops
from ..models.base import M
from ..observation import Observation, Priors
from ..threads import ALONE, Workers

# The latest decisions from which a new model estimates the drift of its taps. Chosen by trial.
_RECENT = 256
_KEPT = 2 * _RECENT  # Symbols kept before the first undecided one: `_RECENT` plus a filter's reach.
# A decision margin, in noise deviations, at which 3 symbols in 100,000 are wrong.
_AMPLE_MARGIN = 4.0
# The last pilots of a preamble, on which the tracking loops settle. Chosen by trial.
_LEAD_IN = 128
# The fewest pilots that the loops assume an alignment was estimated from. Chosen by trial.
_USUAL_PILOTS = 64

ToPorts = Callable[[Array, Any], list[Array]]  # From symbols and probabilities to the outputs.


class Statistics(NamedTuple):
    """What a decoder has measured on its payload so far, against its own decisions."""

    symbols: float = 0
    measured: float = 0  # The symbols of which no sample was missing.
    inliers: float = math.nan  # The measured symbols whose samples were near the expected values.
    misfit: float = 0.0  # The residual energy of the measured symbols, in units of signal power.
    errors: float = math.nan  # The expected number of wrong symbols per user.
    slips: float = 0.0  # The expected number of further wrong symbols from cycle slips.
    log_gain: float = 0.0  # The sum over the symbols of the logarithm of the tracked gain.
    alignment: Alignment | None = None  # The front end's state at the last symbol.
    equalised: Array | None = None  # Its first outputs (parts, n), for a network to learn from.

    @classmethod
    def of(cls, sums: Sequence[float], received: int) -> "Statistics":
        """From the tracker's sums, which may cover a few steps after the `received` symbols."""
        symbols, measured, inliers, misfit, errors, slips, log_gain = sums
        count = min(symbols, received)
        return cls(
            count, measured, inliers, misfit, errors, slips, log_gain * count / max(symbols, 1)
        )

    def gain_change(self, start: Alignment) -> float:
        """The mean logarithm of the tracked gain, relative to the gain of `start`."""
        return self.log_gain / self.symbols - math.log(abs(start.gain)) if self.symbols else 0.0

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.measured / (self.misfit + TINY)) if self.measured else math.nan

    @property
    def outlier_share(self) -> float:
        return 1 - self.inliers / self.measured if self.measured else math.nan

    @property
    def error_rate(self) -> float:
        """The symbol error rate to expect."""
        return (self.errors + self.slips) / self.symbols if self.symbols else math.nan

    def since(self, earlier: "Statistics") -> "Statistics":
        sums = {key: getattr(self, key) - getattr(earlier, key) for key in self._fields[:SUMS]}
        return self._replace(**sums) if earlier.symbols else self


class Decoder(Protocol):
    """Detects one payload as it arrives. How the items are cut into calls changes nothing."""

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        """Take further items, and return for each port what they allow to be decided.

        Passing `tail`, the items after the payload (often none), ends it and decides the rest.
        """

    def swap(self, model: Any) -> None:
        """Use another model of the same preamble from the next undecided item on."""

    def statistics(self) -> Statistics:
        """The statistics of the payload so far."""

    def decisions(self) -> tuple[int, Array]:
        """How many symbols are decided, and the first user's latest points."""


class Request(NamedTuple):
    """What a payload comes with."""

    lead: Observation | None = None  # What precedes it: usually its preamble.
    ports: int = 1  # How many of symbols, LLRs and probabilities are wanted.
    log_priors: Array | None = None  # (n, users, order), for its first n, up to a constant each.
    dc_frequency: float | None = None  # Where a DC level was, before it was taken off.
    workers: Workers = ALONE
    is_repeated: bool = False  # Whether it will be searched again, with other priors.

    def priors_for(self, users: int, order: int) -> Array:
        priors = np.empty((0, users, order)) if self.log_priors is None else self.log_priors
        return np.array(priors, np.float32, order="C")


class TrackingDecoder(ABC, Generic[M]):
    """A decoder behind the front end. The tracker's state outlives a swap of the model."""

    _tracker: Tracker

    def __init__(self, model: M, request: Request, settings: Any, to_ports: ToPorts) -> None:
        self._settings, self._to_ports, self._is_soft = settings, to_ports, request.ports > 1
        self._workers = request.workers
        self._model, self._step, lead = model, model.filter.step, request.lead
        kind = np.complex64 if np.iscomplexobj(model.filter.taps) else np.float32
        self._tape = Tape(np.empty((0, model.filter.antennas), kind))
        self._recent, self._pilots = np.empty((0, model.users), np.uint8), _USUAL_PILOTS
        self._health = new_health(model.constellation)
        self._lead_in = model.branches(np.empty((0, model.users * model.memory), "u1"))
        if lead is not None:
            self._tape.append(lead.samples[: lead.span.stop][-_KEPT * self._step :], 0)
            self._recent = lead.priors.symbols[-timing.KEPT :]
            self._pilots = max(len(lead.priors), _USUAL_PILOTS)
            self._lead_in = model.branches(lead.priors.last_branches(model.memory, _LEAD_IN))
        self._origin = self._tape.end  # Where the payload starts on the tape.
        self._log_priors = request.priors_for(model.users, model.constellation.order)
        self._received = self._decided = 0  # These count symbols of the payload.
        self._begin(with_line(model.alignment, request.dc_frequency, self._step))

    @property
    def _is_online(self) -> bool:
        """Whether the taps are tracked. An I/Q image needs that, if the margin is ample."""
        is_needed = self._model.has_image and self._model.reference.margin > _AMPLE_MARGIN
        return self._settings.online or (self._settings.tracking and is_needed)

    def _track(self, alignment: Alignment, taps: Any, signal: Equalised) -> Array:
        """Set up the tracker at the first lead-in pilot, and return those pilots' branches."""
        model, is_tracked = self._model, self._settings.tracking or self._settings.online
        is_tracked &= model.is_trackable
        branches = self._lead_in if is_tracked else self._lead_in[:0]
        regressors = 0 if taps is None else len(taps.regressors)
        state = State.of(alignment.after(-len(branches)), regressors, versions=3)
        sizes = self._pilots, len(signal.trust), np.iscomplexobj(alignment.bias)
        loops, self._taps = new_loops(state, taps, is_tracked), taps
        self._tracker = Tracker(
            *sizes, model.reference, model.filter.kernel, self._health, state, *loops
        )
        self._lead_in = branches[:0]
        return branches

    @abstractmethod
    def _begin(self, alignment: Alignment) -> None:
        """Start to `_track` and to search with the present model, at the first undecided symbol."""

    @abstractmethod
    def _decode(self, samples: Array, origin: int, is_last: bool) -> tuple[Array, list[Array]]:
        """Further decisions, and the ports' outputs. The payload starts at `samples[origin]`."""

    @property
    @abstractmethod
    def _tracked(self) -> int:
        """The symbol of the payload for which the tracker's state holds."""

    @property
    def _complete(self) -> int:
        """For how many symbols the filter has all its samples."""
        return max(self._received - max(self._model.filter.last // self._step, 0), 0)

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        for items in (samples,) if tail is None else (samples, tail):
            self._tape.append(items.reshape(-1, self._model.filter.antennas), self._oldest())
        self._received += len(samples)
        symbols, outputs = self._decode(*self._samples(), tail is not None)
        self._decided += len(symbols)
        latest = symbols[-timing.KEPT :].reshape(-1, self._recent.shape[1])
        self._recent = np.concatenate([self._recent[-timing.KEPT :], latest])
        return outputs

    def swap(self, model: M) -> None:
        before, old, new = self._tracker, self._model.alignment, model.alignment
        tracked = before.state.alignment(old).after(self._decided - self._tracked)
        gain, bias = tracked.gain * new.gain / old.gain, np.add(tracked.bias, new.bias - old.bias)
        self._model, alignment = model, tracked._replace(offset=new.offset, gain=gain, bias=bias)
        self._begin(alignment)
        if before.loops["size"].tolist() == self._tracker.loops["size"].tolist():
            learned = {name: getattr(before, name) for name in ("loops", "quantities", "progress")}
            self._tracker = self._tracker._replace(**learned)
        if before.state.drift[0].any():
            self._tracker.state.drift[:] = self._drift(alignment)

    def statistics(self) -> Statistics:
        alignment = self._tracker.state.alignment(self._model.alignment)
        return Statistics.of(self._health.item()[-SUMS:], self._received)._replace(
            alignment=alignment
        )

    def decisions(self) -> tuple[int, Array]:
        return self._decided, self._model.constellation.points[self._recent[:, 0]]

    def _oldest(self) -> int:
        return max(self._origin + (self._decided - _KEPT) * self._step, 0)

    def _samples(self) -> tuple[Array, int]:
        oldest = self._oldest()
        return single_parts(self._tape.view(oldest, self._tape.end)), self._origin - oldest

    def _drift(self, alignment: Alignment) -> Array:
        """How the taps differ from the model's, with the latest decisions taken for pilots."""
        model, (samples, origin) = self._model.later(self._decided), self._samples()
        recent = self._recent[-_RECENT:]
        first = origin + (self._decided - len(recent)) * self._step
        signal = model.filter.apply(alignment.after(-len(recent)), samples, first, len(recent))
        known = Priors.known(recent, model.constellation.order)
        positions, symbols = known.known_branches(model.memory)
        branches = model.branches(symbols)
        residual = signal.values[:, positions].T - model.expected(branches)
        is_valid = signal.trust[positions] == 1
        return Regression(model.regressors(branches), residual, is_valid).coefficients.T
