"""Detecting one payload as it arrives: front end, likelihood, trellis and tracking in one loop."""

import cmath
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import jit_uncounted
from . import tracking
from .front_end import Alignment, Equalised, FrontEnd, equalise
from .metric import BranchMetric, evaluate, evaluate_moved
from .model import IsiModel
from .search import Paths, Schedule, search
from .tracking import Reference, Taps
from .window import Window

_NO_MOVES = np.zeros((3, 0), np.complex128)
_NO_SYMBOLS = np.zeros(0, np.uint8)


def longest_hop(is_complex: bool, is_brisk: bool) -> int:
    """Long hops are faster, and short ones let the tracker answer sooner."""
    return 32 if is_brisk else 128 if is_complex else 192


class Plan(NamedTuple):
    """What a decoder is to do.

    Attributes:
        schedule_for: The schedule for a memory and a longest hop.
        product: "symbols" by Viterbi, "probabilities" with them by BCJR, or "likelihoods".
        track: Follow phase, gain and offset.
        online: Follow the taps too.
    """

    schedule_for: Callable[[int, int], Schedule]
    product: str
    track: bool
    online: bool


class _Run(NamedTuple):
    """What the kernel works with, from the start of a search to its end.

    Attributes:
        states: The tracker's, as a one-element array.
        interval: The fewest symbols between its updates; 0 for no tracking.
        signal: Between hops, the equalised samples that are stepped through but undecided.
        branches: Room for those of a hop's decisions.
        keep_rows: Whether the log-likelihoods are a product.
    """

    front: FrontEnd
    offset: complex
    metric: BranchMetric
    reference: Reference
    taps: Taps
    states: Array
    interval: int
    schedule: Schedule
    paths: Paths
    signal: Equalised
    branches: Array
    keep_rows: bool


class TrellisDecoder:
    """The `Decoder` of ViterbiNet, BCJRNet and the learned likelihood.

    Args:
        model: The model, aligned to the start of the payload.
        window: The samples before the payload.
        known: The symbols before the payload.
        plan: What to compute.
        to_ports: Makes the ports' outputs of (symbols, probabilities) or (likelihoods, model).
    """

    def __init__(
        self,
        model: IsiModel,
        window: Window,
        known: Array | None,
        plan: Plan,
        to_ports: Callable[..., list[Array]],
    ) -> None:
        self._window, self._plan, self._to_ports = window, plan, to_ports
        self._recent = _NO_SYMBOLS if known is None else known
        self._pilots = max(len(self._recent), 64)
        self._decided = self._rows_out = 0
        self._begin(model, model.alignment)

    def _begin(self, model: IsiModel, alignment: Alignment) -> None:
        """Start a search at the first undecided symbol. Steps are counted from there."""
        plan, trellis, state = self._plan, model.trellis, model.trellis.state_after(self._recent)
        # Fading taps, and the carrier after a short preamble, cannot wait for a long hop.
        is_complex = np.iscomplexobj(model.front.taps)
        is_brisk = plan.online or (is_complex and self._pilots < 128)
        schedule = plan.schedule_for(trellis.memory, longest_hop(is_complex, is_brisk))
        interval = (16 if is_brisk else 64) if plan.track or plan.online else 0
        paths = Paths.start(trellis, schedule, plan.product == "probabilities", state)
        metric, moves = model.metric, _NO_MOVES
        if plan.online:
            metric = metric._replace(gaussian=metric.gaussian.copy())
            moves = np.zeros((3, trellis.memory + 1), np.complex128)
        branch = max(state, 0) * trellis.order
        self._model, self._began, self._stepped = model, self._decided, 0
        self._run = _Run(
            model.front,
            alignment.offset,
            metric,
            model.reference,
            Taps(model.points, moves),
            tracking.start_state(alignment, model.reference, self._pilots, branch),
            interval,
            schedule,
            paths,
            Equalised.empty(len(paths.scores), model.front.taps.dtype),
            np.empty(schedule.hop, np.int64),
            plan.product == "likelihoods",
        )

    def swap(self, model: IsiModel) -> None:
        old, new, state = self._model.alignment, model.alignment, self._run.states[0]
        tracked = Alignment(new.offset, *state[["gain", "frequency", "bias"]].item())
        tracked = tracked.after(self._decided - self._began - self._stepped)
        gain, bias = tracked.gain * new.gain / old.gain, tracked.bias + new.bias - old.bias
        self._begin(model, tracked._replace(gain=gain, bias=bias))

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        model, run, window, began = self._model, self._run, self._window, self._began
        trellis, product = model.trellis, self._plan.product
        window.extend(samples, tail, self._decided)
        done, stepped = self._decided - began, self._stepped
        if tail is None:
            steps = window.steps(model.front) - began
            count = run.schedule.decidable(done, steps)
        else:  # The last symbols may still show in steps after the end.
            steps = window.length - began + trellis.memory - 1
            count = window.length - self._decided
        symbols = np.empty(count, np.uint8)
        soft = np.empty((count, trellis.order), np.float32) if product == "probabilities" else None
        rows = np.empty((len(run.paths.scores) + count * run.keep_rows, trellis.branches), "f4")
        if count:
            origin, progress = window.origin + began * model.front.step, (stepped, done, steps)
            self._stepped = _decode(
                trellis, run, window.samples, origin, progress, rows, symbols, soft
            )
            self._decided += count
            self._recent = np.concatenate([self._recent[-12:], symbols[-12:]])
        if not run.keep_rows:
            return self._to_ports(symbols, soft)
        # Rows run ahead of the decisions, so some come again after a swap.
        first, stop = began + stepped, min(began + self._stepped, window.length)
        rows = rows[self._rows_out - first : max(stop - first, 0)]
        self._rows_out += len(rows)
        return self._to_ports(rows, model)


@jit_uncounted
def _decode(
    trellis: Any,
    run: _Run,
    samples: Array,
    origin: int,
    progress: tuple[int, int, int],
    all_rows: Array,
    symbols: Array,
    probabilities: Array | None,
) -> int:
    """Fill `symbols` with the next decisions, and return the number of steps taken by then.

    `progress` is the steps taken, the symbols decided, and the steps that `samples` allow.
    """
    front, metric, reference, taps = run.front, run.metric, run.reference, run.taps
    schedule, paths, signal, branches = run.schedule, run.paths, run.signal, run.branches
    stepped, decided, steps = progress
    state, first, first_step = run.states[0], decided, stepped
    while decided < first + len(symbols):
        until = min(decided + schedule.hop + schedule.depth, steps)
        count = min(schedule.hop, first + len(symbols) - decided)
        held, fresh = stepped - decided, until - stepped
        new = Equalised(signal.values[held:], signal.turned[held:], signal.trust[held:])
        alignment = Alignment(run.offset, state.gain, state.frequency, state.bias)
        equalise(front, alignment, samples, origin + stepped * front.step, fresh, new)
        if state.frequency:
            state.gain *= cmath.exp(-1j * state.frequency * fresh)
        rows = all_rows[stepped - first_step if run.keep_rows else 0 :]
        if taps.moves.size and metric.table.size:
            evaluate_moved(metric, taps.points, taps.moves[0], new.values, new.trust, fresh, rows)
        else:
            evaluate(trellis, metric, new.values, new.trust, fresh, rows)
        chosen, wanted = symbols[decided - first :], (decided, decided + count)
        if probabilities is None:
            search(trellis, paths, rows, (stepped, until), wanted, chosen, None)
        else:
            soft = probabilities[decided - first :]
            search(trellis, paths, rows, (stepped, until), wanted, chosen, soft)
        if run.interval:
            branch = np.uint64(state.branch)
            for t in range(count):
                branch = np.uint64(chosen[t] * trellis.states) + branch // np.uint64(trellis.order)
                branches[t] = branch
            state.branch = branch
            stale = min(max(state.valid_from - decided, 0), count)
            used = branches[stale:count]
            tracking.gather(state.recent, metric.gaussian, reference, taps, signal, stale, used)
            if state.recent.seen >= run.interval:
                lag = until - decided - count
                tracking.update(state, metric.gaussian, reference, taps, until, lag)
        stepped, decided = until, decided + count
        for t in range(stepped - decided):
            later = np.uint64(t + count)
            signal.values[t], signal.turned[t] = signal.values[later], signal.turned[later]
            signal.trust[t] = signal.trust[later]
    return stepped
