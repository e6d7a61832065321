"""The training policy: which preambles are learned from, and in which thread."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..checks import flag, one_of
from ..errors import Cancelled, TrainingError
from ..estimation.selection import MAX_EXAMPLES
from ..models.linear_run import LinearRun
from ..observation import Observation
from ..torch_tools import Cancel
from .decoded_frames import MAX_SYMBOLS, DecodedFrame
from .linear_kernel import Policy
from .payload import Learner, fit_to_payload, wants_payload
from .validation import POOL_FRAMES, Verdict

POLICIES = ("every_frame", "degraded", "once")
POOL_SYMBOLS = 2 * MAX_EXAMPLES  # Past this, or past POOL_FRAMES, more pilots do not pay for a fit.
_STALE = "the model does not explain this preamble, so decisions are unreliable: retrain it"


class Report(NamedTuple):
    """What was done about a preamble."""

    action: str  # "trained", "refined", "kept", "failed", "loaded" or "discarded".
    seconds: float = 0.0
    message: str = ""  # What went wrong.
    snr_db: float | None = None  # The model's fit to this preamble, if worse than to its own.


class Taken(NamedTuple):
    """What was done about the first of some preambles. All but the last belong to the `run`."""

    reports: list[Report]
    pilots: Observation  # The last of those preambles.
    run: LinearRun | None = None


class _Knowledge(NamedTuple):
    """Everything that a preamble can change, so that a damaged one can be undone."""

    model: Any = None
    pool: tuple[Observation, ...] = ()  # The preambles of the present channel.
    train_at: float = math.inf  # The size of the pool at which it is trained on in full.
    start_again: bool = False  # Whether the next preamble replaces all this.
    is_complete: bool = False  # Whether the pool is known to show no more than the model has.
    frames: tuple[DecodedFrame, ...] = ()  # What the model's network may go on learning from.

    def includes(self, pilots: Observation) -> bool:
        return any(member is pilots for member in self.pool)


class _Job:
    """One training run in a thread of its own."""

    def __init__(self, learn: Callable[[Cancel], Any], pool: tuple[Observation, ...]) -> None:
        self.pool, self.seconds, self.cancel = pool, 0.0, threading.Event()
        self.outcome: Future[Any] = Future()
        self.thread = threading.Thread(target=self._run, args=[learn], name="learnrx-training")
        self.thread.start()

    def _run(self, learn: Callable[[Cancel], Any]) -> None:
        began = time.perf_counter()
        try:
            self.outcome.set_result(learn(self.cancel))
        except (Cancelled, TrainingError) as error:  # Its frames would keep this job's data alive.
            self.outcome.set_exception(error.with_traceback(None))
        except Exception as error:  # `poll` raises it in the stream's thread.
            self.outcome.set_exception(error)
        self.seconds = time.perf_counter() - began


class Trainer:
    """Keeps a detector's model in step with the preambles that arrive.

    Under every policy, each preamble brings the model to its own gain, phase and timing.

    Args:
        retrain: "once" learns from the first preamble only. "degraded" starts again when the
            model no longer explains a preamble. "every_frame" does that too, and otherwise
            refines: cheaply on each preamble, and in full on all of them whenever their number
            has doubled. A network then learns from their payloads too.
        background: Train in a thread. The stream goes on with the last model, or a quick one.
    """

    def __init__(self, detector: Learner, retrain: str, background: bool) -> None:
        self._detector = detector
        self._policy = one_of("retrain", retrain, POLICIES)
        self._background = flag("background", background)
        self._knowledge = self._before_frame = _Knowledge(detector.given)
        self._latest: Observation | None = None
        self._job: _Job | None = None
        self.frozen = False

    @property
    def model(self) -> Any:
        return self._knowledge.model

    @property
    def learns(self) -> bool:
        """Whether a model may still be changed."""
        return not (self.frozen or self._policy == "once")

    @property
    def _refines(self) -> bool:
        return self._policy == "every_frame" and not self.frozen

    @property
    def preambles(self) -> tuple[Observation, ...]:
        """Those of the present channel."""
        return self._knowledge.pool or (() if self._latest is None else (self._latest,))

    def adopt(self, model: Any) -> None:
        """Replace all that was learned by `model`, or by nothing. It is refined while it holds."""
        self._cancel()
        self._detector.start_from(model)
        is_start = model is not None and model.is_start
        knowledge = _Knowledge(model or self._detector.given, start_again=is_start)
        self._knowledge = self._before_frame = knowledge

    def retrain(self) -> None:
        """Train from scratch on the next preamble, whatever the policy."""
        self._knowledge = self._knowledge._replace(start_again=True)
        self._before_frame = self._before_frame._replace(start_again=True)

    def begin_frame(self) -> None:
        self._before_frame = self._knowledge

    def forget_frame(self) -> None:
        """Undo what was learned since `begin_frame`."""
        if self._job is not None and self._is_from_this_frame(self._job):
            self._cancel()
        self._knowledge = self._before_frame

    def take(self, preambles: Observation, count: int = 1, damaged: bool = False) -> Taken:
        """Deal with the first received preamble, and with as many more as one linear run serves.

        The samples of `preambles` are those of `count` in a row, each with its margins. A
        preamble that shows nothing leaves the model as it was.
        """
        stack = preambles.samples.reshape(count, -1, preambles.samples.shape[1])
        began, first = time.perf_counter(), preambles._replace(samples=stack[0].copy())
        if self._detector.given is not None or not len(preambles.priors):
            return Taken([Report("kept")], first)
        known, run = self._knowledge, None
        if not (damaged or known.model is None or known.start_again):
            policy = Policy(self._refines, self.learns, self._detector.enough_pilots)
            run = self._detector.follow_linear(known.model, stack[:, :, 0], first.priors, policy)
        try:
            reports = self._take_run(run, first, stack) if run else [self._take_one(first, damaged)]
        except TrainingError as error:
            return Taken(
                [Report("failed", time.perf_counter() - began, str(error), math.nan)], first
            )
        self._latest = first._replace(samples=stack[len(reports) - 1].copy()) if run else first
        if not damaged:
            self._train_if_due()
        seconds = (time.perf_counter() - began) / len(reports)
        return Taken([Report(one[0], seconds, *one[2:]) for one in reports], self._latest, run)

    def take_frame(
        self, model: Any, pilots: Observation, payload: Array, known: Array | None
    ) -> None:
        """Keep a frame that `model` has decoded, as `DecodedFrame.of` takes it."""
        frames, current = self._knowledge.frames, self.model
        is_alike = (
            current is not None and current.learns_on and current.filter.taps is model.filter.taps
        )
        has_room = sum(frame.values.shape[1] for frame in frames) < MAX_SYMBOLS
        if is_alike and has_room and self._refines:
            frames += (DecodedFrame.of(model, pilots, payload, known),)
            self._knowledge = self._knowledge._replace(frames=frames)

    def wants_payload(self, report: Report) -> bool:
        """Whether to learn from the payload, after a preamble with that report."""
        if report.action == "failed":
            return not self.frozen and (self.model is None or self._policy != "once")
        return report.action in ("trained", "refined") and wants_payload(self.model)

    def take_payload(
        self, report: Report, pilots: Observation, whole: Observation, after: int
    ) -> Report:
        """Learn from it with `fit_to_payload`. Later preambles refine the resulting model."""
        began, model = time.perf_counter(), None if report.action == "failed" else self.model
        if better := fit_to_payload(
            self._detector, model, pilots, whole, after, quick=self._background
        ):
            # A short payload soon falls behind the pooled preambles of its channel.
            is_short = better.pilots < self._detector.enough_pilots
            self.replace_model(better, keeps_pool=is_short and report.action != "failed")
            report = Report("trained", report.seconds)
        return report._replace(seconds=report.seconds + time.perf_counter() - began)

    def replace_model(self, model: Any, keeps_pool: bool = False) -> None:
        """Go on with a model that was learned from a payload."""
        self._cancel()
        self._knowledge = self._knowledge._replace(model=model) if keeps_pool else _Knowledge(model)

    def poll(self) -> Report | None:
        """Take over a model that the background thread has finished, if it still suits."""
        report, job = None, self._job
        if job is not None and not job.thread.is_alive() and not self.frozen:
            self._job = None
            if not job.cancel.is_set():
                is_earlier = not self._is_from_this_frame(job)
                if self._take_over(job.pool, job.outcome.result):
                    report = Report("trained", job.seconds)
                    if is_earlier:  # It must outlive any damage to the running frame.
                        self._before_frame = self._before_frame._replace(model=self.model)
        if self._background:
            self._train_if_due()
        return report

    def close(self) -> None:
        """End the background thread, if one runs. A later `poll` starts its work again."""
        self._cancel()
        if self._job is not None:
            self._job.thread.join()
            self._job = None

    def _cancel(self) -> None:
        if self._job is not None:
            self._job.cancel.set()

    def _is_from_this_frame(self, job: _Job) -> bool:
        newest = job.pool[-1]
        return self._knowledge.includes(newest) and not self._before_frame.includes(newest)

    def _take_run(self, run: LinearRun, pilots: Observation, stack: Array) -> list[Report]:
        """Go on with the run's last model. It is fitted to its pool only once that shows more."""
        is_new, known = run.channels["is_new"], self._knowledge
        first = int(np.flatnonzero(is_new).max(initial=0))
        pool, train_at = ((), 2) if is_new.any() else (known.pool, known.train_at)
        if is_new.any() or (pool and self._refines):
            pool = self._pooled(
                pool, pilots, stack[first : len(is_new) if self._refines else first + 1]
            )
        is_complete = not run.channels["is_incomplete"][-1]
        self._knowledge = _Knowledge(run.last(), pool, train_at, is_complete=is_complete)
        held = Report("refined" if self._refines else "kept")
        return [Report("trained") if new else held for new in is_new.tolist()]

    def _take_one(self, pilots: Observation, damaged: bool) -> Report:
        known = self._knowledge
        if not damaged and (known.model is None or known.start_again):
            return self._start_from(pilots)
        if known.model is None:
            raise TrainingError("the preamble is damaged, and there is no earlier model")
        refine = self._refines and not damaged
        model, verdict, snr_db = self._detector.follow(known.model, pilots, refine)
        if verdict != Verdict.HOLDS and self.learns and not damaged:
            return self._start_from(pilots)
        if refine and known.pool:
            known = known._replace(pool=self._pooled(known.pool, pilots))
        elif refine and model.learns_on:  # It was loaded.
            known = known._replace(pool=(pilots,), train_at=2)
        self._knowledge = known._replace(model=model, is_complete=False)
        if verdict == Verdict.FAILS:
            return Report("kept", 0.0, "" if damaged else _STALE, snr_db)
        return Report("refined" if refine else "kept")

    @staticmethod
    def _pooled(
        pool: tuple[Observation, ...], pilots: Observation, stack: Array | None = None
    ) -> tuple[Observation, ...]:
        """The pool with the `pilots` added, or a `stack` of their samples, while it has room."""
        room = min(POOL_FRAMES, math.ceil(POOL_SYMBOLS / len(pilots.priors))) - len(pool)
        if room <= 0 or (pool and pool[0].priors is not pilots.priors):
            return pool
        if stack is None:
            return (*pool, pilots)
        return pool + tuple(pilots._replace(samples=one.copy()) for one in stack[:room])

    def _start_from(self, pilots: Observation) -> Report:
        """In the background, the model so far or a quick one stands in until training is done."""
        model, holds = self.model, False
        if self._background and model and self._knowledge.start_again and not model.is_start:
            model, verdict, _ = self._detector.follow(model, pilots, refine=False)
            holds = verdict == Verdict.HOLDS
        if not holds:
            used = pilots.latest(MAX_EXAMPLES // 8) if self._background else pilots
            model = self._detector.learn([used], quick=self._background)
            model = model.with_history(
                self._detector.follow(model, pilots, refine=False).model.history
            )
        self._knowledge = _Knowledge(model, (pilots,), 1 if self._background else 2)
        return Report("kept" if holds else "trained")

    def _train_if_due(self) -> None:
        """Only one training runs at a time, and nothing queues up behind it."""
        model, pool, train_at, _, is_complete, frames = self._knowledge
        if len(pool) < train_at or is_complete or self.frozen or self._job is not None:
            return
        learn: Callable[[Cancel], Any] = partial(self._detector.learn, pool)
        if model.learns_on and len(pool) > 1:
            learn = partial(self._detector.learn_on, model, frames)
        if self._background:
            self._job = _Job(learn, pool)
        else:
            self._take_over(pool, partial(learn, None))

    def _take_over(self, pool: tuple[Observation, ...], result: Callable[[], Any]) -> bool:
        """Use the model that was trained on `pool`, unless it is worse than the present one."""
        assert self._latest is not None
        if self._knowledge.includes(pool[0]):
            self._knowledge = self._knowledge._replace(train_at=2 * len(pool))
        try:
            trained = result()
        except TrainingError:
            return False
        model, verdict, _ = self._detector.follow(trained, self._latest, refine=False)
        holds = verdict != Verdict.FAILS or self._latest is pool[0]
        if self._latest is pool[0]:  # Training has aligned it to this very preamble.
            model = trained.with_history(model.history)
        elif (old := self.model) and old.is_linear_gaussian and model.is_linear_gaussian:
            # A pool can be worse: its preambles may differ in timing, or be too short for a filter.
            # The logarithm of a margin has a variance of 1 / (2 pilots). Allow two deviations.
            allowed = math.exp(math.sqrt(2 / min(old.pilots, model.pilots)))
            holds &= old.reference.margin <= allowed * model.reference.margin
        if holds and not self._knowledge.includes(pool[0]):  # The stream has started again since.
            self._knowledge = self._knowledge._replace(pool=pool, train_at=2 * len(pool))
        if holds:
            is_alike = self.model is not None and self.model.filter.taps is model.filter.taps
            self._knowledge = self._knowledge._replace(
                model=model, frames=self._knowledge.frames * is_alike
            )
        return holds
