"""ViterbiNet and BCJRNet on a payload, with the kernel of `trellis_kernel`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..front_end import Alignment, Equalised, Taps
from ..front_end.echoes import Canceller
from ..front_end.filter import single_parts
from ..front_end.health import HEALTH, SUMS
from ..likelihoods.context import ContextKernel
from ..likelihoods.table import TABLE_VALUES
from ..models.linear_run import CHANNEL, LinearRun
from ..models.trellis import TrellisModel
from ..search.fast_trellis import REWIND, WARM_UP, Paths, Schedule, smooth, with_priors
from .base import Request, Statistics, ToPorts, TrackingDecoder
from .trellis_kernel import CERTAIN, CURSOR, JOB, Frames, Workspace, decode

ROW_VALUES = 1 << 18  # Log-likelihoods that go to BCJR at once: 1 MB, which stays in the cache.

_RECORDED = 4096  # Symbols of a payload that are recorded for training a network. Chosen by trial.
_NO_END = sys.maxsize // 2  # Stands for the last step of a payload that has not ended yet.
_BYTES = (np.empty(0, np.uint8),) * 48  # Room for every array of a workspace and a tracker.
_NO_FRAMES = Frames(
    np.empty(0, CHANNEL), np.empty((0, 0, 0), "f4"), np.empty(0, HEALTH), _BYTES, _BYTES[0]
)


class Settings(NamedTuple):
    """What a decoder is to do."""

    look_ahead: int  # The steps that a decision may wait for.
    block_length: int  # The most symbols that are decided at once.
    product: str  # "symbols" by Viterbi, "probabilities" with them by BCJR, or "likelihoods".
    tracking: bool  # Follow carrier, gain and offset.
    online: bool  # Follow the taps too.
    threads: int
    is_conditional: bool = False  # Search with `TrellisModel.conditional_table`.

    def schedule(self, memory: int) -> Schedule:
        return Schedule.within(self.look_ahead, memory, self.block_length)


class TrellisDecoder(TrackingDecoder[TrellisModel]):
    """Its outputs are made of (symbols, probabilities), or of (likelihoods, model)."""

    _settings: Settings
    _rows_out = 0

    def __init__(
        self, model: TrellisModel, request: Request, settings: Settings, to_ports: ToPorts
    ) -> None:
        super().__init__(model, request, settings, to_ports)
        self._all_rows: list[Array] | None = [] if request.is_repeated else None

    def again(self, log_priors: Array) -> Array | None:
        """The probabilities of the ended payload under other priors, without tracking it anew.

        None if its rows were not kept, as it was too long or the model was swapped.
        """
        if not self._all_rows or self._began:
            return None
        trellis, work, count = self._model.trellis, self._work, self._received
        rows, change = np.concatenate(self._all_rows), log_priors[:, 0].copy()
        change[: len(self._log_priors)] -= self._log_priors[:count, 0]
        with_priors(trellis, change * np.float32(work.confidence), rows)
        spans, paths = np.array([[0, self._state, 0, 0, count, len(rows)]]), self._new_paths()
        return self._smoothed(paths, rows, spans, np.empty(count, np.uint8))[2]

    def _begin(self, alignment: Alignment) -> None:
        model, settings, self._began = self._model, self._settings, self._decided
        trellis, regressors = model.trellis, model.branch_regressors
        schedule = settings.schedule(model.memory)
        self._state = trellis.state_after(self._recent[:, 0])
        rows = np.empty((max(sum(schedule), REWIND), trellis.branches), np.float32)
        signal, taps = Equalised.empty(model.filter.kernel, len(rows), users=1), None
        table = model.conditional_table if settings.is_conditional else model.table
        means, table = model.table.gaussian.copy(), table._replace(gaussian=table.gaussian.copy())
        if self._is_online:
            matrix = np.zeros((len(signal.values), len(regressors)), np.float32)
            taps = Taps.of(matrix, signal, model.reference, point_power=1.0)
        pilots, parts = self._track(alignment, taps, signal), len(signal.values)
        recorded = _RECORDED if model.learns_on and not self._decided else 0
        echoes = np.zeros((len(pilots), parts), np.float32)
        if model.echoes is not None and len(pilots):
            echoes = model.echoes.of(self._recent[:, 0])[-len(pilots) :]
        self._work = Workspace(
            filter=model.filter.kernel,
            schedule=schedule,
            table=table,
            means=means,
            centres=np.array([table.gaussian, means]),
            shifts=np.zeros((2, trellis.branches), np.float32),
            context=ContextKernel.of(model.context, trellis),
            canceller=Canceller.after(self._recent[:, 0], model.echoes),
            record=np.full((parts, recorded), np.nan, np.float32),
            regressors=regressors,
            paths=Paths.start(trellis, schedule, False, self._state),
            for_bcjr=settings.product == "probabilities",
            confidence=1.0
            if table.grid.size or model.context
            else min(CERTAIN / model.reference.margin, 1.0) ** 2,
            signal=signal,
            rows=rows,
            cursor=np.zeros(1, CURSOR),
            pilots=pilots.astype(np.intp),
            expected=np.empty_like(echoes),
            pilot_echoes=echoes,
            pilot_regressors=np.ascontiguousarray(model.regressors(pilots)),
        )
        self._unfollowed = len(pilots)
        self._kept = rows[:0]  # For BCJR: the rows before the next step, and its paths.
        self._bcjr_paths: Paths | None = None

    @property
    def _tracked(self) -> int:
        return self._began + int(self._work.cursor[0]["block_start"]) - self._unfollowed

    def statistics(self) -> Statistics:
        record = self._work.record[:, : self._received]
        return super().statistics()._replace(equalised=record if record.size else None)

    def _decode(self, samples: Array, origin: int, is_last: bool) -> tuple[Array, list[Array]]:
        trellis, work, product = self._model.trellis, self._work, self._settings.product
        began, first, end = self._began, self._began + work.cursor.item()[0], _NO_END
        count = work.schedule.decidable(self._decided - began, self._complete - began)
        if is_last:  # The last symbols may still show in steps after the end.
            count, end = self._received - self._decided, self._received - began + trellis.memory
        symbols, step = np.empty(count, np.uint8), partial(self._step_on, samples, origin, end)
        if product == "probabilities":
            stretch = work.schedule.stretch
            size = max(ROW_VALUES // trellis.branches // stretch, 1) * stretch
            threads = self._settings.threads if count > 2 * size else 1
            pieces = self._workers.run(self._smoothings(step, end, symbols, size), threads)
            pieces = pieces or [self._to_ports(symbols, np.empty((0, trellis.order), np.float32))]
            return symbols, [np.concatenate(port) for port in zip(*pieces, strict=True)]
        most = (len(work.paths.best) + count) * (product == "likelihoods")
        step(symbols, rows := np.empty((most, trellis.branches), np.float32))
        if product == "symbols":
            return symbols, self._to_ports(symbols, None)
        # Rows run ahead of the decisions, so some come again after a swap.
        stop = min(began + work.cursor.item()[0], self._received)
        rows = rows[self._rows_out - first : max(stop - first, 0)]
        self._rows_out += len(rows)
        return symbols, self._to_ports(rows, self._model)

    def _step_on(self, samples: Array, origin: int, end: int, symbols: Array, rows: Array) -> None:
        """Take the steps that the next `symbols` need."""
        origin += self._began * self._step
        job = 0, len(samples), origin, end, self._unfollowed, len(symbols), 0, 0
        inputs, self._unfollowed = (samples, self._log_priors[self._began :, 0]), 0
        self._run(np.array([job], JOB), _NO_FRAMES, inputs, (symbols, rows))

    def _run(self, *arguments: Any) -> None:
        decode(self._model.trellis, self._work, self._tracker, self._taps, *arguments)

    def _smoothings(
        self, step: Callable[[Array, Array], None], end: int, symbols: Array, size: int
    ) -> Iterator[Callable[[], list[Array]]]:
        """Run the search in pieces, and yield for each a task that computes its BCJR outputs."""
        trellis, schedule, done = self._model.trellis, self._work.schedule, 0
        while done < len(symbols):
            stepped, _, decided = self._work.cursor.item()
            count, kept = min(size - decided % size, len(symbols) - done), len(self._kept)
            rows = np.empty((kept + count + sum(schedule), trellis.branches), np.float32)
            rows[:kept] = self._kept
            step(symbols[done : done + count], rows[kept:])
            filled = kept + self._work.cursor.item()[0] - stepped
            if self._all_rows is not None:
                self._all_rows.append(rows[kept:filled])
                self._all_rows = (
                    self._all_rows if stepped * trellis.branches < TABLE_VALUES else None
                )
            self._kept = rows[:filled][-WARM_UP - schedule.traceback_depth :]
            if self._bcjr_paths is None or not decided % size:
                self._bcjr_paths = self._new_paths()
            spans = np.array([[kept - stepped, self._state, decided, 0, count, end]])
            yield partial(
                self._smoothed, self._bcjr_paths, rows, spans, symbols[done : done + count]
            )
            done += count

    def _new_paths(self) -> Paths:
        return Paths.start(self._model.trellis, self._work.schedule, True, -1)

    def _smoothed(self, paths: Paths, rows: Array, spans: Array, symbols: Array) -> list[Array]:
        trellis = self._model.trellis
        soft = np.empty((len(symbols), trellis.order), np.float32)
        smooth(trellis, paths, self._work.schedule, rows, spans, (symbols, soft))
        return self._to_ports(symbols, soft)

    def decode_all(
        self, run: LinearRun, items: Array, spans: Array, outputs: list[Array]
    ) -> list[Statistics]:
        """Decode whole payloads, each with its model of the `run`, as new decoders would.

        This one must be new, with a lead like theirs. Each of the `spans` has a payload's first
        item, its end with the tail, its place in the symbols and any probabilities, and its length.
        """
        trellis, work, tracker = self._model.trellis, self._work, self._tracker
        first, stop, place, length = spans.T
        jobs, steps = np.empty(len(spans), JOB), length[0] + trellis.memory
        jobs["start"], jobs["stop"] = first - self._origin, stop
        jobs["origin"], jobs["last_step"], jobs["pilots"] = self._origin, steps, self._unfollowed
        jobs["count"], jobs["place"] = length, place
        jobs["row"] = np.arange(len(spans)) * steps * work.for_bcjr
        tracker.state.bias[:] = 0
        # Every array is restored before each frame, but for the rows: they are large, and scratch.
        used = [
            one.reshape(-1).view(np.uint8)
            for one in _arrays_in((work, tracker))
            if one is not work.rows
        ]
        fresh, used = np.concatenate(used), used + list(_BYTES[len(used) :])
        frames = Frames(run.channels, run.tables, np.empty(len(spans), HEALTH), tuple(used), fresh)
        rows = np.empty((len(spans) * steps * work.for_bcjr, trellis.branches), np.float32)
        inputs = single_parts(items.reshape(-1, 1)), self._log_priors[:, 0]
        self._run(jobs, frames, inputs, (outputs[0], rows))
        if work.for_bcjr:
            columns = jobs["row"], self._state, 0, place, length, steps
            spans = np.column_stack(np.broadcast_arrays(*columns))
            smooth(trellis, self._new_paths(), work.schedule, rows, spans, tuple(outputs))
        return [Statistics.of(sums[-SUMS:], int(length[0])) for sums in frames.healths.tolist()]


def _arrays_in(value: Any) -> list[Array]:
    """The arrays in nested tuples that a kernel could change."""
    if isinstance(value, tuple):
        return [array for field in value for array in _arrays_in(field)]
    return [value] if isinstance(value, np.ndarray) and value.size and value.flags.writeable else []
