"""Detecting one payload as it arrives: front end, likelihood, trellis and tracking in one loop."""

import cmath
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..jit import jit
from ..link.detector import Pilots
from . import tracking
from .front_end import Alignment, Equalised, FrontEnd, equalise
from .metric import BranchMetric, evaluate
from .model import IsiModel
from .search import Paths, Schedule, search
from .tracking import Reference, Taps

_NO_MOVES = np.zeros((3, 0), np.complex128)
_NO_SYMBOLS = np.zeros(0, np.uint8)


class Window:
    """The samples of a payload that are still needed, and some from before it.

    Attributes:
        origin: The index in `samples` of the payload's first, negative once that is dropped.
        length: The number of payload symbols received.
    """

    def __init__(self, lead: Pilots | None, empty: Array, margin: int) -> None:
        before = empty if lead is None else lead.samples[: lead.margin + len(lead.symbols)]
        self._step = int(np.prod(empty.shape[1:]))
        self._margin = margin
        self.samples = before[max(len(before) - margin, 0) :].ravel()
        self.origin = len(self.samples)
        self.length = 0

    def extend(self, items: Array, tail: Array | None, decided: int) -> None:
        """Add payload items and any after its end, and drop what the `decided` ones needed."""
        spent = max(self.origin + (decided - self._margin) * self._step, 0)
        pieces = [items] if tail is None else [items, tail]
        self.samples = np.concatenate([self.samples[spent:], *(piece.ravel() for piece in pieces)])
        self.origin -= spent
        self.length += len(items)

    def steps(self, front: FrontEnd) -> int:
        """For how many payload symbols the filter has all its samples."""
        return self.length - max(front.last // front.step, 0)


class TrellisDecoder:
    """The `Decoder` of ViterbiNet and BCJRNet.

    Args:
        model: The model, aligned to the start of the payload.
        window: The samples before the payload.
        known: The symbols before the payload.
        schedule_for: The schedule for a memory.
        soft_outputs: Makes the ports' outputs from BCJR's decisions and probabilities. Without
            it, this is Viterbi.
        track: Follow phase, gain and offset.
        online: Follow the taps too.
    """

    def __init__(
        self,
        model: IsiModel,
        window: Window,
        known: Array | None,
        schedule_for: Callable[[int], Schedule],
        soft_outputs: Callable[[Array, Array], list[Array]] | None,
        track: bool,
        online: bool,
    ) -> None:
        self._window = window
        self._recent = _NO_SYMBOLS if known is None else known
        self._schedule_for = schedule_for
        self._soft_outputs = soft_outputs
        self._interval = (32 if online else 128) if track or online else 0
        self._online = online
        self._decided = 0
        self._begin(model, model.alignment)

    def swap(self, model: IsiModel) -> None:
        old, state = self._model.alignment, self._state[0]
        tracked = Alignment(old.offset, state["gain"], state["frequency"], state["bias"])
        tracked = tracked.after(self._decided - self._began - self._stepped)
        new = model.alignment
        gain, bias = new.gain * tracked.gain / old.gain, new.bias + tracked.bias - old.bias
        self._begin(
            model, Alignment(new.offset, complex(gain), float(tracked.frequency), complex(bias))
        )

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        model, window, began = self._model, self._window, self._began
        window.extend(samples, tail, self._decided)
        done = self._decided - began
        if tail is None:
            steps = window.steps(model.front) - began
            count = self._schedule.decidable(done, steps)
        else:  # The last symbols may still show in steps after the end.
            steps = window.length - began + model.trellis.memory - 1
            count = window.length - self._decided
        symbols = np.empty(count, np.uint8)
        probabilities = np.empty((count, model.trellis.order), "f4") if self._soft_outputs else None
        if count:
            self._stepped = _decode(
                model.trellis, model.front, self._metric, model.reference, self._taps,
                self._state, self._interval, self._schedule, self._paths, self._signal,
                window.samples, model.alignment.offset, window.origin + began * model.front.step,
                self._stepped, done, steps, symbols, probabilities,
            )  # fmt: skip
            self._decided += count
            self._recent = np.concatenate([self._recent[-12:], symbols[-12:]])
        if self._soft_outputs is None or probabilities is None:
            return [symbols]
        return self._soft_outputs(symbols, probabilities)

    def _begin(self, model: IsiModel, alignment: Alignment) -> None:
        """Start a search at the first undecided symbol. Steps are counted from there."""
        trellis, state = model.trellis, model.trellis.state_after(self._recent)
        self._model, self._metric = model, model.metric
        self._began, self._stepped = self._decided, 0
        self._schedule = self._schedule_for(trellis.memory)
        self._paths = Paths.start(trellis, self._schedule, self._soft_outputs is not None, state)
        self._signal = Equalised.empty(len(self._paths.scores), model.front.taps.dtype)
        pilots = max(len(self._recent), 16)
        branch = max(state, 0) * trellis.order
        self._state = tracking.start_state(alignment, model.reference, pilots, branch)
        self._taps = Taps(model.points, _NO_MOVES)
        if self._online:
            self._taps = Taps(model.points, np.zeros((3, trellis.memory + 1), np.complex128))
            self._metric = model.metric._replace(gaussian=model.metric.gaussian.copy())


@jit
def _decode(
    trellis: Any,
    front: FrontEnd,
    metric: BranchMetric,
    reference: Reference,
    taps: Taps,
    states: Array,
    interval: int,
    schedule: Schedule,
    paths: Paths,
    signal: Equalised,
    samples: Array,
    offset: complex,
    origin: int,
    stepped: int,
    decided: int,
    steps: int,
    symbols: Array,
    probabilities: Array | None,
) -> int:
    """Fill `symbols` with the decisions from `decided` on, and return the steps taken by then.

    Between hops, `signal` holds the steps from `decided` to `stepped`.
    """
    state, first = states[0], decided
    rows = np.empty((len(paths.scores), trellis.branches), np.float32)
    branches = np.empty(schedule.hop, np.int64)
    while decided < first + len(symbols):
        until = min(decided + schedule.hop + schedule.depth, steps)
        count = min(schedule.hop, first + len(symbols) - decided)
        held, fresh = stepped - decided, until - stepped
        new = Equalised(signal.values[held:], signal.turned[held:], signal.trust[held:])
        alignment = Alignment(offset, state.gain, state.frequency, state.bias)
        equalise(front, alignment, samples, origin + stepped * front.step, fresh, new)
        if state.frequency:
            state.gain *= cmath.exp(-1j * state.frequency * fresh)
        evaluate(trellis, metric, new.values, new.trust, fresh, rows)
        chosen, wanted = symbols[decided - first :], (decided, decided + count)
        if probabilities is None:
            search(trellis, paths, rows, (stepped, until), wanted, chosen, None)
        else:
            soft = probabilities[decided - first :]
            search(trellis, paths, rows, (stepped, until), wanted, chosen, soft)
        if interval:
            branch = np.uint64(state.branch)
            for t in range(count):
                branch = np.uint64(chosen[t] * trellis.states) + branch // np.uint64(trellis.order)
                branches[t] = branch
            state.branch = branch
            stale = min(max(state.valid_from - decided, 0), count)
            used = branches[stale:count]
            tracking.gather(state.recent, metric.gaussian, reference, taps, signal, stale, used)
            if state.recent.seen >= interval // 2:
                lag = until - decided - count
                tracking.update(state, metric.gaussian, reference, taps, until, lag)
        stepped, decided = until, decided + count
        for t in range(stepped - decided):
            later = np.uint64(t + count)
            signal.values[t], signal.turned[t] = signal.values[later], signal.turned[later]
            signal.trust[t] = signal.trust[later]
    return stepped
