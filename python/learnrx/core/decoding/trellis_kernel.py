"""The kernel of ViterbiNet: front end, likelihoods, search and tracking, block by block.

It is the fused twin of `search.viterbi.viterbinet` behind the front end, and is compiled for each
size of trellis. Tracking reads the best path as it stands at the end of each of its blocks, so it
need not wait for the final decisions. BCJRNet runs on the log-likelihoods that it leaves.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Pair
from ..constellation import AMPLE_MARGIN
from ..estimation.selection import OUTLIER_LOSS
from ..front_end import Equalised, Tracker, echoes, tracking
from ..front_end.filter import FilterKernel, equalise
from ..kernels import by_reference, jit_inner, jit_uncounted
from ..kernels.vectors import load_tile, store_tile
from ..likelihoods import context
from ..likelihoods.table import Table, evaluate, evaluate_moved
from ..search import fast_trellis as search
from ..search.fast_trellis import REWIND, Paths, Schedule

# A decision margin, in noise deviations, at which Gaussian LLRs reach their limit even under heavy
# ISI. Chosen by trial.
CERTAIN = 10.0

# Comparing a decision with its nearest rival is slow. So only one in `_THINNING` is compared where
# the margin is ample, or after `_ALL_WEIGHED` steps of a payload. Both were chosen by trial.
_ALL_WEIGHED, _THINNING = 2048, 8

CURSOR = np.dtype([("stepped", "i8"), ("block_start", "i8"), ("decided", "i8")])
JOB = np.dtype(
    [
        ("start", "i8"),  # The job's first sample.
        ("stop", "i8"),
        ("origin", "i8"),  # Among its samples, the first of the search's step 0.
        ("last_step", "i8"),
        ("pilots", "i8"),  # The pilots to track before step 0.
        ("count", "i8"),  # The symbols to decide.
        ("place", "i8"),  # Where they go in the output.
        ("row", "i8"),  # Where the log-likelihoods of its steps go.
    ]
)


@by_reference
class Workspace(NamedTuple):
    """What the kernel works with, from the start of a search to its end."""

    filter: FilterKernel
    schedule: Schedule
    table: Table
    means: Array  # The samples to expect on each branch.
    # The table's Gaussian parameters and `means`, before online training moved them.
    centres: Array
    shifts: Array  # (2, branches): by how much online training has moved both.
    context: context.ContextKernel  # Unless it is empty, it runs in place of the table.
    canceller: echoes.Canceller
    record: Array  # Room for the first equalised samples, (parts, steps). NaN where missing.
    regressors: Array  # (columns, branches).
    paths: Paths
    for_bcjr: bool  # Whether the rows that go out have their priors and the `confidence`.
    confidence: float  # A factor that keeps those rows within BCJR's range.
    signal: Equalised
    rows: Array  # The log-likelihoods of a block.
    cursor: Array  # The steps taken, where the tracker's block starts, and the symbols decided.
    pilots: Array  # The branches before the payload, and room for what `lead_in` takes of them.
    expected: Array
    pilot_echoes: Array
    pilot_regressors: Array


class Frames(NamedTuple):
    """For jobs that are whole payloads, each with a linear model of its own. Else all is empty."""

    channels: Array  # A `linear_run.CHANNEL` for each job.
    tables: Array
    healths: Array  # Room for each job's health.
    used: Any  # The arrays that a payload may change, as bytes.
    fresh: Array  # The bytes of the `used` arrays before any payload, end to end.


@jit_uncounted
def decode(
    trellis: Any,
    work: Any,
    tracker: Tracker,
    taps: Any,
    jobs: Array,
    frames: Frames,
    inputs: Any,
    outputs: Any,
) -> None:
    """`inputs` are samples and log-priors. `outputs` are symbols and, unless empty, rows."""
    (samples, log_priors), (symbols, rows) = inputs, outputs
    for index in range(len(jobs)):
        job = jobs[index]
        own = samples[job.start : job.stop]
        if len(frames.channels):
            _load(work, tracker, frames, index, job.pilots)
        if job.pilots:
            for t in range(job.pilots):
                for part in range(work.expected.shape[1]):
                    work.expected[t, part] = (
                        work.means[part, work.pilots[t]] + work.pilot_echoes[t, part]
                    )
            first = job.origin - job.pilots * work.filter.step
            tracking.lead_in(
                tracker, taps, work.signal, (own, first, work.expected, work.pilot_regressors)
            )
        wanted = symbols[job.place : job.place + job.count], rows[job.row :]
        _search(trellis, work, tracker, taps, (own, job.origin, job.last_step, log_priors), wanted)
        if len(frames.channels):
            frames.healths[index] = tracker.health[0]


@jit_inner
def _load(work: Any, tracker: Any, frames: Frames, index: int, pilots: int) -> None:
    """Reset the decoder for this frame's model."""
    first = 0
    for part in range(len(frames.used)):
        used, fresh = frames.used[part], frames.fresh[first:]
        for i in range(len(used)):
            used[i] = fresh[i]
        first += len(used)
    channel = frames.channels[index]
    table = frames.tables[index]
    state = tracker.state
    reference = tracker.reference
    for i in range(table.size):
        work.means.flat[i] = work.table.gaussian.flat[i] = table.flat[i]
    work.filter.first = tracker.filter.first = channel.delay
    work.filter.noise = tracker.filter.noise = reference.noise = channel.noise
    reference.signal = reference.power = channel.signal
    reference.margin, work.confidence = channel.margin, min(CERTAIN / channel.margin, 1.0) ** 2
    state.offset[len(state.offset) - 1] = channel.level.imag
    state.offset[0] = channel.level.real
    for version in range(len(state.gain)):
        state.gain[version] = channel.gain * cmath.exp(1j * channel.carrier_offset * pilots)
        state.rate[version] = 1j * channel.carrier_offset


@jit_inner
def _search(
    trellis: Any, work: Any, tracker: Tracker, taps: Any, inputs: Any, outputs: Any
) -> None:
    (samples, origin, last_step, log_priors), (symbols, all_rows) = inputs, outputs
    cursor, paths, signal, rows = work.cursor[0], work.paths, work.signal, work.rows
    first_step = cursor.stepped
    (block_length, traceback_depth) = work.schedule
    canceller = work.canceller
    for done in range(0, len(symbols), block_length):
        fresh = cursor.stepped
        until = min(cursor.decided + block_length + traceback_depth, last_step)
        while cursor.stepped < until:
            start, length = cursor.block_start, tracking.block_length(tracker)
            steps = cursor.stepped, min(start + length, until, cursor.stepped + canceller.stride)
            count, span = steps[1] - start, (steps[0] - start, steps[1] - start)
            first_sample = origin + start * work.filter.step
            equalise(work.filter, tracker.state, samples, first_sample, count, signal)
            echoes.cancel(canceller, start, count, signal.values)
            if taps is not None:
                _move_means(work, tracker.state.drift[0])
            if len(work.context.last):
                block = signal.values, signal.trust, work.shifts
                context.evaluate(trellis, work.context, block, start, span, rows)
            elif taps is not None and work.table.grid.size:
                evaluate_moved(work.table, work.shifts, signal.values, signal.trust, span, rows)
            else:
                evaluate(trellis, work.table, signal.values, signal.trust, span, rows)
            new = max(steps[0], fresh)
            for has_priors in (False, True):
                if has_priors:
                    search.add_priors(trellis, log_priors[steps[0] : steps[1]], rows)
                if len(all_rows) and has_priors == work.for_bcjr:
                    factor = work.confidence if has_priors else 1.0
                    _copy_rows(
                        trellis,
                        rows[new - steps[0] : steps[1] - steps[0]],
                        factor,
                        all_rows[new - first_step :],
                    )
            search.viterbi_forward(trellis, paths, rows, steps)
            cursor.stepped = steps[1]
            is_due = not work.for_bcjr and steps[1] == until  # Then one traceback serves both.
            oldest = min(start, cursor.decided) if is_due else start
            if len(canceller.lags):
                oldest = min(oldest, max(cursor.decided, steps[0] - REWIND))
            search.trace_back(trellis, paths, steps[1], oldest)
            echoes.note_path(canceller, trellis, paths.best, oldest, steps[1])
            weighed = steps[0], min(steps[1], last_step - 1)  # The last has no payload in it.
            _weigh_path(trellis, work, weighed, start, tracker)
            if count >= min(length, REWIND) or steps[1] == last_step:
                _along_path(paths.best, start, count, work.means, signal.expected)
                if taps is not None:
                    _along_path(paths.best, start, count, work.regressors, taps.regressors)
                if tracking.retry(tracker, signal, count):
                    cursor.stepped = start
                else:
                    _record(signal, count, work.record[:, start:])
                    tracking.update(tracker, taps, signal, count)
                    cursor.block_start = steps[1]
        chosen = symbols[done : done + block_length]
        if not work.for_bcjr:
            search.read_path(trellis, paths, cursor.decided, chosen)
        cursor.decided += len(chosen)


@jit_inner
def _record(signal: Equalised, count: int, record: Array) -> None:
    for part in range(len(record)):
        for t in range(min(count, record.shape[1])):
            record[part, t] = signal.values[part, t] if signal.trust[t] == 1 else np.nan


@jit_inner
def _copy_rows(trellis: Any, source: Array, factor: float, target: Array) -> None:
    for place in range(0, source.size, trellis.tile):
        store_tile(load_tile(source, place, trellis.tile) * factor, target, place)


@jit_inner
def _weigh_path(trellis: Any, work: Workspace, steps: Pair, start: int, tracker: Tracker) -> None:
    """Fill the signal's odds and error weights for these steps of the block from `start` on."""
    odds, error_weights = work.signal.odds[0], work.signal.error_weights[0]
    for place in range(steps[0] - start, len(error_weights)):
        error_weights[place] = 0
    excess = tracker.health[0].excess
    has_errors = tracker.reference.margin**2 < AMPLE_MARGIN**2 * excess
    stride = 1 if start < _ALL_WEIGHED and has_errors else _THINNING
    for t in range(steps[0] + -steps[0] % stride, steps[1], stride):
        odds[t - start], rival = search.nearest_rival(
            trellis, work.paths, work.rows[t - steps[0]], t
        )
        error_weights[t - start] = stride * (t >= trellis.memory - 1)
        if odds[t - start] < OUTLIER_LOSS * excess:
            error_weights[t - start] *= search.differences(trellis, work.paths, t, rival)


@jit_inner
def _move_means(work: Workspace, drift: Array) -> None:
    for part in range(2):
        for branch in range(work.shifts.shape[1]):
            shift = np.float32(0)
            for column in range(len(work.regressors) if part < len(drift) else 0):
                shift += drift[part, column] * work.regressors[column, branch]
            work.shifts[part, branch] = shift
            work.table.gaussian[part, branch] = work.centres[0, part, branch] + shift
            work.means[part, branch] = work.centres[1, part, branch] + shift


@jit_inner
def _along_path(best: Array, start: int, count: int, by_branch: Array, by_symbol: Array) -> None:
    """Fill each row of `by_symbol` from that of `by_branch`, for the branches of the best path."""
    first, ring = np.uint64(start), np.uint64(len(best) - 1)
    for row in range(len(by_symbol)):
        for t in range(np.uint64(count)):
            by_symbol[row, t] = by_branch[row, best[(first + t) & ring]]
