"""The training policy: which preambles are learned from, and in which thread."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

from ..arrays import Array
from ..checks import flag, one_of
from ..errors import Cancelled, TrainingError
from ..observation import Observation, Priors
from ..torch_tools import Cancel
from .iteration import Learner, taught, wants_payload
from .lessons import MOST_SYMBOLS, Experience
from .plain import PlainRun

POLICIES = ("every_frame", "degraded", "once")
POOL_SYMBOLS = 16_384  # Past this, or past POOL_FRAMES, more pilots no longer pay for a new fit.
POOL_FRAMES = 64
_QUICK_PILOTS = 1024  # The stream waits for the model that stands in, so it takes no more.
_STALE = "the model does not explain this preamble, so decisions are unreliable: retrain it"


class Report(NamedTuple):
    """What was done about a preamble."""

    action: str  # "trained", "refined", "kept" or "failed".
    seconds: float = 0.0
    message: str = ""  # What went wrong.
    snr_db: float | None = None  # The model's fit to this preamble, if worse than to its own.


class _Knowledge(NamedTuple):
    """Everything that a preamble can change, so that a damaged one can be undone."""

    model: Any = None
    pool: tuple[Observation, ...] = ()  # The preambles of the present channel.
    train_at: float = math.inf  # The size of the pool at which it is trained on in full.
    start_again: bool = False  # Whether the next preamble replaces all this.
    is_content: bool = False  # Whether the easy path has found that the pool asks for no more.
    frames: tuple[Experience, ...] = ()  # What the model's network may go on learning from.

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

    def take(self, pilots: Observation, damaged: bool = False) -> Report:
        """Deal with a received preamble. One that teaches nothing leaves the model as it was."""
        if self._detector.given is not None or not len(pilots.priors):
            return Report("kept")
        began = time.perf_counter()
        run = None if damaged else self.try_plainly(pilots.samples.T, pilots.priors)
        if run is not None:
            return Report(
                self.take_plainly(run, pilots, pilots.samples[None])[0], time.perf_counter() - began
            )
        try:
            report = self._apply_policy(pilots, damaged)
            self._latest = pilots
        except TrainingError as error:
            report = Report("failed", 0.0, str(error), math.nan)
        if report.action != "failed" and not damaged:
            self._train_if_due()
        return report._replace(seconds=time.perf_counter() - began)

    def try_plainly(self, samples: Array, priors: Priors) -> PlainRun | None:
        """What these preambles would do on the easy path, as far as it leads. Nothing changes."""
        known, learns = self._knowledge, self.learns
        if known.model is None or known.start_again:
            return None
        policy = learns and self._policy == "every_frame", learns
        return self._detector.follow_plainly(known.model, samples, priors, policy)

    def take_plainly(self, run: PlainRun, latest: Observation, samples: Array) -> list[str]:
        """Go along with that run, and return the action for each of its preambles' `samples`.

        A plain model is trained on its pool only once that asks for more.
        """
        (_, pool, train_at, *_), is_new = self._knowledge, run.channels["is_new"].tolist()
        refines, first = self._policy == "every_frame" and not self.frozen, 0
        if True in is_new:
            first, pool, train_at = len(is_new) - 1 - is_new[::-1].index(True), (), 2
        if (pool[:1] and pool[0].priors is latest.priors and refines) or True in is_new:
            room = min(POOL_FRAMES, math.ceil(POOL_SYMBOLS / len(latest.priors))) if refines else 1
            new = samples[first : first + max(room - len(pool), 0)]
            pool += tuple(latest._replace(samples=one.copy()) for one in new)
        self._knowledge = _Knowledge(
            run.last(), pool, train_at, is_content=not run.channels["is_doubted"][-1]
        )
        self._latest = latest
        self._train_if_due()
        return ["trained" if new else "refined" if refines else "kept" for new in is_new]

    def take_frame(
        self, model: Any, pilots: Observation, payload: Array, known: Array | None
    ) -> None:
        """Keep a frame that `model` has decoded, as `Experience.of` takes it."""
        frames, current = self._knowledge.frames, self.model
        is_alike = (
            current is not None and current.learns_on and current.filter.taps is model.filter.taps
        )
        has_room = sum(frame.values.shape[1] for frame in frames) < MOST_SYMBOLS
        if is_alike and has_room and self._policy == "every_frame" and not self.frozen:
            frames += (Experience.of(model, pilots, payload, known),)
            self._knowledge = self._knowledge._replace(frames=frames)

    def wants_payload(self, report: Report) -> bool:
        """Whether the payload should teach, after a preamble with that report."""
        if report.action == "failed":
            return not self.frozen and (self.model is None or self._policy != "once")
        return report.action in ("trained", "refined") and wants_payload(self.model)

    def take_payload(
        self, report: Report, pilots: Observation, whole: Observation, after: int
    ) -> Report:
        """Learn from it, as `iteration.taught` does. What it teaches is refined from then on."""
        began, model = time.perf_counter(), None if report.action == "failed" else self.model
        if better := taught(self._detector, model, pilots, whole, after, quick=self._background):
            self.take_model(better)
            report = Report("trained", report.seconds)
        return report._replace(seconds=report.seconds + time.perf_counter() - began)

    def take_model(self, model: Any) -> None:
        """Go on with one that a payload has taught."""
        self._cancel()
        self._knowledge = _Knowledge(model)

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

    def _apply_policy(self, pilots: Observation, damaged: bool) -> Report:
        known = self._knowledge
        if not damaged and (known.model is None or known.start_again):
            return self._start_from(pilots)
        if known.model is None:
            raise TrainingError("the preamble is damaged, and there is no earlier model")
        learning = self.learns and not damaged
        refine = learning and self._policy == "every_frame"
        model, holds, snr_db = self._detector.follow(known.model, pilots, refine)
        if learning and not holds:
            return self._start_from(pilots)
        pool = known.pool
        full = len(pool) >= POOL_FRAMES or len(pool) * len(pilots.priors) >= POOL_SYMBOLS
        if refine and pool and not full and pilots.priors is pool[0].priors:
            pool += (pilots,)
        elif refine and not pool and model.learns_on:  # It was loaded.
            pool, known = (pilots,), known._replace(train_at=2)
        self._knowledge = known._replace(model=model, pool=pool, is_content=False)
        if not holds:
            return Report("kept", 0.0, "" if damaged else _STALE, snr_db)
        return Report("refined" if refine else "kept")

    def _start_from(self, pilots: Observation) -> Report:
        if not self._background:
            self._knowledge = _Knowledge(self._detector.learn([pilots]), (pilots,), 2)
            return Report("trained")
        model, holds = self.model, False
        if model is not None and self._knowledge.start_again and not model.is_start:
            model, holds, _ = self._detector.follow(model, pilots, refine=False)
        if not holds:
            model = self._detector.learn([pilots.latest(_QUICK_PILOTS)], quick=True)
        self._knowledge = _Knowledge(model, (pilots,), 1)
        return Report("kept" if holds else "trained")

    def _train_if_due(self) -> None:
        """Only one training runs at a time, and nothing queues up behind it."""
        model, pool, train_at, _, is_content, frames = self._knowledge
        if len(pool) < train_at or is_content or self.frozen or self._job is not None:
            return
        learn: Callable[[Cancel], Any] = partial(self._detector.learn, pool)
        if model.learns_on and len(pool) > 1:
            learn = partial(self._detector.learn_on, model, frames)
        if self._background:
            self._job = _Job(learn, pool)
        else:
            self._take_over(pool, partial(learn, None))

    def _take_over(self, pool: tuple[Observation, ...], result: Callable[[], Any]) -> bool:
        """Use the model that was trained on `pool`, if it explains the latest preamble."""
        assert self._latest is not None
        if self._knowledge.includes(pool[0]):
            self._knowledge = self._knowledge._replace(train_at=2 * len(pool))
        try:
            model, holds = result(), True
            if self._latest is not pool[0]:
                model, holds, _ = self._detector.follow(model, self._latest, refine=False)
        except TrainingError:
            return False
        if holds and not self._knowledge.includes(pool[0]):  # The stream has started again since.
            self._knowledge = self._knowledge._replace(pool=pool, train_at=2 * len(pool))
        if holds:
            is_alike = self.model is not None and self.model.filter.taps is model.filter.taps
            self._knowledge = self._knowledge._replace(
                model=model, frames=self._knowledge.frames * is_alike
            )
        return holds
