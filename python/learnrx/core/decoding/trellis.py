"""ViterbiNet and BCJRNet on a payload.

The kernel is the fused twin of `search.viterbi.viterbinet` and `search.bcjr.bcjrnet` behind the
front end. It is compiled for each size of trellis. Tracking reads the best path as it stands at the
end of each of its blocks, so it need not wait for the final decisions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..front_end.errors import Comparison
from ..front_end.filter import Equalised, FilterKernel, equalise
from ..front_end.state import Alignment
from ..front_end.taps import Taps
from ..front_end.tracking import Tracker, block_length, retry, update
from ..kernels.compilation import jit_inner, jit_uncounted
from ..kernels.references import by_reference
from ..likelihoods.table import Table, evaluate, evaluate_moved
from ..models.trellis import TrellisModel
from ..search.fast_trellis import (
    REWIND,
    Paths,
    Schedule,
    add_priors,
    bcjr_backward,
    bcjr_forward,
    read_path,
    trace_back,
    viterbi_forward,
)
from .base import Request, TrackingDecoder

_NO_END = 1 << 62


class Settings(NamedTuple):
    """What a decoder is to do.

    Attributes:
        look_ahead: The steps that a decision may wait for.
        block_length: The most symbols that are decided at once.
        product: "symbols" by Viterbi, "probabilities" with them by BCJR, or "likelihoods".
        tracking: Follow carrier, gain and offset.
        online: Follow the taps too.
    """

    look_ahead: int
    block_length: int
    product: str
    tracking: bool
    online: bool

    def schedule(self, memory: int) -> Schedule:
        return Schedule.within(self.look_ahead, memory, self.block_length)


_CURSOR = np.dtype([("stepped", "i8"), ("block_start", "i8"), ("decided", "i8")])


@by_reference
class _Workspace(NamedTuple):
    """What the kernel works with, from the start of a search to its end.

    Attributes:
        regressors: Shape (columns, branches).
        means: Shape (2, branches): the model's, which online training moves by `shifts`.
        rows: The log-likelihoods of a block.
        cursor: The steps taken, where the tracker's block starts, and the symbols decided.
    """

    filter: FilterKernel
    table: Table
    schedule: Schedule
    paths: Paths
    signal: Equalised
    comparison: Comparison
    regressors: Array
    means: Array
    shifts: Array
    rows: Array
    cursor: Array


class TrellisDecoder(TrackingDecoder[TrellisModel]):
    """`to_ports` makes the outputs of (symbols, probabilities), or of (likelihoods, model)."""

    def __init__(
        self,
        model: TrellisModel,
        request: Request,
        settings: Settings,
        to_ports: Callable[[Array, Any], list[Array]],
    ) -> None:
        self._settings, self._to_ports, self._rows_out = settings, to_ports, 0
        super().__init__(model, request)

    def _begin(self, alignment: Alignment) -> None:
        model, settings, self._began = self._model, self._settings, self._decided
        trellis, table, regressors = model.trellis, model.table, model.branch_regressors
        schedule, state = settings.schedule(model.memory), trellis.state_after(self._recent[:, 0])
        longest = max(sum(schedule), REWIND)
        signal, taps = Equalised.empty(model.filter.kernel, longest), None
        if settings.online:
            matrix = np.zeros((len(signal.values), len(regressors)), np.float32)
            taps = Taps.of(matrix, signal, model.reference, point_power=1.0)
        self._track(alignment, taps, settings.tracking or settings.online, longest)
        self._work = _Workspace(
            model.filter.kernel,
            table._replace(gaussian=table.gaussian.copy()) if settings.online else table,
            schedule,
            Paths.start(trellis, schedule, settings.product == "probabilities", state),
            signal,
            Comparison.beside(signal),
            regressors,
            table.gaussian,
            np.zeros((2, trellis.branches), np.float32),
            np.empty((longest, trellis.branches), np.float32),
            np.zeros(1, _CURSOR),
        )

    @property
    def _tracked(self) -> int:
        return self._began + int(self._work.cursor[0]["block_start"])

    def _decode(self, samples: Array, origin: int, is_last: bool) -> tuple[Array, list[Array]]:
        trellis, work, began, product = (
            self._model.trellis,
            self._work,
            self._began,
            self._settings.product,
        )
        count = work.schedule.decidable(self._decided - began, self._complete - began)
        end = _NO_END
        if is_last:  # The last symbols may still show in steps after the end.
            count, end = self._received - self._decided, self._received - began + trellis.memory
        symbols, first = np.empty(count, np.uint8), began + work.cursor.item()[0]
        soft = np.empty((count, trellis.order), np.float32) if product == "probabilities" else None
        rows = np.empty(
            ((len(work.paths.best) + count) * (product == "likelihoods"), trellis.branches), "f4"
        )
        if count:
            inputs = (
                samples,
                origin + began * self._step,
                end,
                self._log_priors[began:].reshape(-1, trellis.order),
            )
            _decode(trellis, work, self._taps, (self._tracker, *inputs), (symbols, rows), soft)
        if product != "likelihoods":
            return symbols, self._to_ports(symbols, soft)
        # Rows run ahead of the decisions, so some come again after a swap.
        stop = min(began + work.cursor.item()[0], self._received)
        rows = rows[self._rows_out - first : max(stop - first, 0)]
        self._rows_out += len(rows)
        return symbols, self._to_ports(rows, self._model)


@jit_uncounted
def _decode(
    trellis: Any,
    work: _Workspace,
    taps: Taps | None,
    inputs: tuple[Tracker, Array, int, int, Array],
    outputs: tuple[Array, Array],
    probabilities: Array | None,
) -> None:
    """Fill the symbols with the next decisions and, unless they are empty, the rows on the way.

    `inputs` are the tracker, the samples, the index of step 0 in them, the last step, and the log-priors.
    """
    (tracker, samples, origin, end, log_priors), (symbols, all_rows) = inputs, outputs
    cursor, paths, signal, rows = work.cursor[0], work.paths, work.signal, work.rows
    first_step = cursor.stepped
    for done in range(0, len(symbols), work.schedule.block_length):
        fresh = cursor.stepped
        until = min(
            cursor.decided + work.schedule.block_length + work.schedule.traceback_depth, end
        )
        while cursor.stepped < until:
            start, length = cursor.block_start, block_length(tracker)
            steps = cursor.stepped, min(start + length, until)
            count, span = steps[1] - start, (steps[0] - start, steps[1] - start)
            equalise(
                work.filter,
                tracker.state,
                samples,
                origin + start * work.filter.step,
                count,
                signal,
            )
            if taps is not None:
                _move_means(work, tracker.state.drift[0])
            if taps is not None and work.table.grid.size:
                evaluate_moved(work.table, work.shifts, signal.values, signal.trust, span, rows)
            else:
                evaluate(trellis, work.table, signal.values, signal.trust, span, rows)
            for t in range(max(steps[0], fresh), steps[1] if len(all_rows) else 0):
                for branch in range(trellis.branches):
                    all_rows[t - first_step, branch] = rows[t - steps[0], branch]
            add_priors(trellis, log_priors[steps[0] : steps[1]], rows)
            if probabilities is None:
                viterbi_forward(trellis, paths, rows, steps)
            else:
                bcjr_forward(trellis, paths, rows, steps)
            cursor.stepped = steps[1]
            is_due = probabilities is None and steps[1] == until  # One traceback serves both.
            trace_back(trellis, paths, steps[1], min(start, cursor.decided) if is_due else start)
            if count >= min(length, REWIND) or steps[1] == end:
                _along_path(paths.best, start, count, work.table.gaussian, work.comparison.expected)
                if taps is not None:
                    _along_path(paths.best, start, count, work.regressors, taps.regressors)
                if retry(tracker, signal, work.comparison, count):
                    cursor.stepped = start
                else:
                    update(tracker, taps, signal, work.comparison, count)
                    cursor.block_start = steps[1]
        chosen = symbols[done : done + work.schedule.block_length]
        if probabilities is None:
            read_path(trellis, paths, cursor.decided, chosen)
        else:
            bcjr_backward(trellis, paths, until, cursor.decided, chosen, probabilities[done:])
        cursor.decided += len(chosen)


@jit_inner
def _move_means(work: _Workspace, drift: Array) -> None:
    for part in range(len(drift)):
        for branch in range(work.shifts.shape[1]):
            shift = np.float32(0)
            for column in range(len(work.regressors)):
                shift += drift[part, column] * work.regressors[column, branch]
            work.shifts[part, branch] = shift
            work.table.gaussian[part, branch] = work.means[part, branch] + shift


@jit_inner
def _along_path(best: Array, start: int, count: int, by_branch: Array, by_symbol: Array) -> None:
    """Fill each row of `by_symbol` from that of `by_branch`, for the branches of the best path."""
    for row in range(len(by_symbol)):
        for t in range(np.uint64(count)):
            by_symbol[row, t] = by_branch[
                row, best[(np.uint64(start) + t) & np.uint64(len(best) - 1)]
            ]
