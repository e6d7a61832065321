"""ViterbiNet and BCJRNet on a payload.

The kernel is the fused twin of `search.viterbi.viterbinet` and `search.bcjr.bcjrnet` behind the
front end. It is compiled for each size of trellis. Tracking reads Viterbi's best path as it stands
at the end of each of its blocks, so it need not wait for the final decisions.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Pair
from ..front_end import Alignment, Equalised, Taps, Tracker, tracking
from ..front_end.filter import FilterKernel, equalise
from ..kernels import by_reference, jit_inner, jit_uncounted
from ..likelihoods.table import Table, evaluate, evaluate_moved
from ..models.trellis import TrellisModel
from ..search import fast_trellis as search
from ..search.fast_trellis import REWIND, Paths, Schedule
from .base import TrackingDecoder

_NO_END = 1 << 62
_ALL_WEIGHED, _THINNING = 2048, 8  # After so many steps, only one in so many is weighed.
_CERTAIN = 10.0  # A margin at which Gaussian LLRs are at their limit, even under heavy ISI.
_HOPELESS = 8.0  # Log-odds from which a rival is right too rarely for its length to matter.
_CURSOR = np.dtype([("stepped", "i8"), ("block_start", "i8"), ("decided", "i8")])


class Settings(NamedTuple):
    """What a decoder is to do."""

    look_ahead: int  # The steps that a decision may wait for.
    block_length: int  # The most symbols that are decided at once.
    product: str  # "symbols" by Viterbi, "probabilities" with them by BCJR, or "likelihoods".
    tracking: bool  # Follow carrier, gain and offset.
    online: bool  # Follow the taps too.

    def schedule(self, memory: int) -> Schedule:
        return Schedule.within(self.look_ahead, memory, self.block_length)


@by_reference
class _Workspace(NamedTuple):
    """What the kernel works with, from the start of a search to its end."""

    filter: FilterKernel
    schedule: Schedule
    table: Table
    means: Array  # The model's. Online training moves the table's from them...
    shifts: Array  # ...by these, (2, branches).
    regressors: Array  # (columns, branches).
    paths: Paths
    confidence: float  # A factor on the log-likelihoods that keeps them within BCJR's range.
    signal: Equalised
    rows: Array  # The log-likelihoods of a block.
    cursor: Array  # The steps taken, where the tracker's block starts, and the symbols decided.


class TrellisDecoder(TrackingDecoder[TrellisModel]):
    """Its outputs are made of (symbols, probabilities), or of (likelihoods, model)."""

    _settings: Settings
    _rows_out = 0

    def _begin(self, alignment: Alignment) -> None:
        model, settings, self._began = self._model, self._settings, self._decided
        trellis, table, regressors = model.trellis, model.table, model.branch_regressors
        schedule, state = settings.schedule(model.memory), trellis.state_after(self._recent[:, 0])
        rows = np.empty((max(sum(schedule), REWIND), trellis.branches), np.float32)
        signal, taps = Equalised.empty(model.filter.kernel, len(rows), users=1), None
        if self._is_online:
            matrix = np.zeros((len(signal.values), len(regressors)), np.float32)
            taps = Taps.of(matrix, signal, model.reference, point_power=1.0)
            table = table._replace(gaussian=table.gaussian.copy())
        self._track(alignment, taps, signal)
        self._work = _Workspace(
            filter=model.filter.kernel,
            schedule=schedule,
            table=table,
            means=model.table.gaussian,
            shifts=np.empty((2, trellis.branches), np.float32),
            regressors=regressors,
            paths=Paths.start(trellis, schedule, settings.product == "probabilities", state),
            confidence=1.0 if table.grid.size else min(_CERTAIN / model.reference.margin, 1.0) ** 2,
            signal=signal,
            rows=rows,
            cursor=np.zeros(1, _CURSOR),
        )

    @property
    def _tracked(self) -> int:
        return self._began + int(self._work.cursor[0]["block_start"])

    def _decode(self, samples: Array, origin: int, is_last: bool) -> tuple[Array, list[Array]]:
        trellis, work, product = self._model.trellis, self._work, self._settings.product
        began, first, end = self._began, self._began + work.cursor.item()[0], _NO_END
        count = work.schedule.decidable(self._decided - began, self._complete - began)
        if is_last:  # The last symbols may still show in steps after the end.
            count, end = self._received - self._decided, self._received - began + trellis.memory
        symbols, most = np.empty(count, np.uint8), len(work.paths.best) + count
        soft = np.empty((count, trellis.order), np.float32) if product == "probabilities" else None
        rows = np.empty((most * (product == "likelihoods"), trellis.branches), np.float32)
        inputs = samples, origin + began * self._step, end, self._log_priors[began:, 0]
        _decode(trellis, work, self._tracker, self._taps, inputs, (symbols, rows), soft)
        if product != "likelihoods":
            return symbols, self._to_ports(symbols, soft)
        # Rows run ahead of the decisions, so some come again after a swap.
        stop = min(began + work.cursor.item()[0], self._received)
        rows = rows[self._rows_out - first : max(stop - first, 0)]
        self._rows_out += len(rows)
        return symbols, self._to_ports(rows, self._model)


@jit_uncounted
def _decode(
    trellis: Any, work: Any, tracker: Tracker, taps: Any, inputs: Any, outputs: Any, soft: Any
) -> None:
    """Fill the next symbols, their probabilities if `soft` is not None, and any rows on the way."""
    (samples, origin, last_step, log_priors), (symbols, all_rows) = inputs, outputs
    cursor, paths, signal, rows = work.cursor[0], work.paths, work.signal, work.rows
    first_step, (block_length, traceback_depth) = cursor.stepped, work.schedule
    for done in range(0, len(symbols), block_length):
        fresh = cursor.stepped
        until = min(cursor.decided + block_length + traceback_depth, last_step)
        while cursor.stepped < until:
            start, length = cursor.block_start, tracking.block_length(tracker)
            steps = cursor.stepped, min(start + length, until)
            count, span = steps[1] - start, (steps[0] - start, steps[1] - start)
            first_sample = origin + start * work.filter.step
            equalise(work.filter, tracker.state, samples, first_sample, count, signal)
            if taps is not None:
                _move_means(work, tracker.state.drift[0])
            if taps is not None and work.table.grid.size:
                evaluate_moved(work.table, work.shifts, signal.values, signal.trust, span, rows)
            else:
                evaluate(trellis, work.table, signal.values, signal.trust, span, rows)
            for t in range(max(steps[0], fresh), steps[1] if len(all_rows) else 0):
                for branch in range(trellis.branches):
                    all_rows[t - first_step, branch] = rows[t - steps[0], branch]
            search.add_priors(trellis, log_priors[steps[0] : steps[1]], rows)
            search.viterbi_forward(trellis, paths, rows, steps)
            cursor.stepped = steps[1]
            is_due = soft is None and steps[1] == until  # Then one traceback serves both.
            oldest = min(start, cursor.decided) if is_due else start
            search.trace_back(trellis, paths, steps[1], oldest)
            if soft is not None:
                search.bcjr_forward(trellis, paths, rows, steps, work.confidence)
            weighed = steps[0], min(steps[1], last_step - 1)  # The last has no payload in it.
            _weigh_path(trellis, work, weighed, start, tracker.health[0].excess)
            if count >= min(length, REWIND) or steps[1] == last_step:
                _along_path(paths.best, start, count, work.table.gaussian, signal.expected)
                if taps is not None:
                    _along_path(paths.best, start, count, work.regressors, taps.regressors)
                if tracking.retry(tracker, signal, count):
                    cursor.stepped = start
                else:
                    tracking.update(tracker, taps, signal, count)
                    cursor.block_start = steps[1]
        chosen = symbols[done : done + block_length]
        if soft is None:
            search.read_path(trellis, paths, cursor.decided, chosen)
        else:
            search.bcjr_backward(trellis, paths, until, cursor.decided, chosen, soft[done:])
        cursor.decided += len(chosen)


@jit_inner
def _weigh_path(trellis: Any, work: _Workspace, steps: Pair, start: int, excess: float) -> None:
    """Fill the signal's odds and stakes for these steps of the block that begins at `start`."""
    odds, stakes = work.signal.odds[0], work.signal.stakes[0]
    for place in range(steps[0] - start, len(stakes)):
        stakes[place] = 0
    stride = 1 if start < _ALL_WEIGHED else _THINNING
    for t in range(steps[0] + -steps[0] % stride, steps[1], stride):
        odds[t - start], rival = search.nearest_rival(
            trellis, work.paths, work.rows[t - steps[0]], t
        )
        stakes[t - start] = stride * (t >= trellis.memory - 1)
        if odds[t - start] < _HOPELESS * excess:
            stakes[t - start] *= search.differences(trellis, work.paths, t, rival)


@jit_inner
def _move_means(work: _Workspace, drift: Array) -> None:
    for part in range(2):
        for branch in range(work.shifts.shape[1]):
            shift = np.float32(0)
            for column in range(len(work.regressors) if part < len(drift) else 0):
                shift += drift[part, column] * work.regressors[column, branch]
            work.shifts[part, branch] = shift
            work.table.gaussian[part, branch] = work.means[part, branch] + shift


@jit_inner
def _along_path(best: Array, start: int, count: int, by_branch: Array, by_symbol: Array) -> None:
    """Fill each row of `by_symbol` from that of `by_branch`, for the branches of the best path."""
    first, ring = np.uint64(start), np.uint64(len(best) - 1)
    for row in range(len(by_symbol)):
        for t in range(np.uint64(count)):
            by_symbol[row, t] = by_branch[row, best[(first + t) & ring]]
