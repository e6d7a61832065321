"""The training policy: which preambles are learned from, and in which thread."""

import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from ..checks import flag, one_of
from ..errors import TrainingError
from .detector import Detector, Pilots

POLICIES = ("every_frame", "degraded", "once")
POOL_SYMBOLS = 16_384  # Past this, or past POOL_FRAMES, more pilots no longer pay for a new fit.
POOL_FRAMES = 64


class Report(NamedTuple):
    """What was done about a preamble: "trained", "refined", "kept" or "failed", with the cause."""

    action: str
    seconds: float = 0.0
    message: str = ""


class _Knowledge(NamedTuple):
    model: Any = None
    pool: tuple[Pilots, ...] = ()
    trained_on: int = 0  # Preambles behind the last full training.


class _Job:
    """One training run in a thread of its own."""

    def __init__(self, detector: Detector[Any], pool: tuple[Pilots, ...]) -> None:
        self.pool = pool
        self.outcome: Future[tuple[Any, float]] = Future()
        self.cancel = threading.Event()
        self.thread = threading.Thread(target=self._run, args=[detector], name="learnrx-training")
        self.thread.start()

    def _run(self, detector: Detector[Any]) -> None:
        began = time.perf_counter()
        try:
            model = detector.learn(self.pool, self.cancel)
            self.outcome.set_result((model, time.perf_counter() - began))
        except Exception as error:  # `poll` raises it in the stream's thread.
            self.outcome.set_exception(error)


class Trainer:
    """Keeps a detector's model in step with the preambles that arrive.

    Under every policy, each preamble brings the model to its own gain, phase and timing.

    Args:
        retrain: "once" learns from the first preamble only. "degraded" starts again when the
            model no longer explains a preamble. "every_frame" does that too, and otherwise
            refines: cheaply on each preamble, and in full on all of them whenever their number
            has doubled.
        background: Train in a thread. The stream goes on with the last model, or a quick one.
    """

    def __init__(self, detector: Detector[Any], retrain: str, background: bool) -> None:
        self._detector = detector
        self._policy = one_of("retrain", retrain, POLICIES)
        self._background = flag("background", background)
        self._knowledge = self._before_frame = _Knowledge(detector.given)
        self._latest: Pilots | None = None
        self._job: _Job | None = None
        self._job_is_this_frames = False
        self._start_again = False
        self.frozen = False

    @property
    def model(self) -> Any:
        return self._knowledge.model

    def adopt(self, model: Any) -> None:
        """Replace all that was learned by `model`, or by nothing."""
        self._cancel()
        self._knowledge = self._before_frame = _Knowledge(model or self._detector.given)

    def retrain(self) -> None:
        """Train from scratch on the next preamble, whatever the policy."""
        self._start_again = True

    def begin_frame(self) -> None:
        self._before_frame, self._job_is_this_frames = self._knowledge, False

    def forget_frame(self) -> None:
        """Undo what was learned since `begin_frame`."""
        if self._job_is_this_frames:
            self._cancel()
        self._knowledge = self._before_frame

    def take(self, pilots: Pilots, damaged: bool = False) -> Report:
        """Deal with a received preamble. One that teaches nothing leaves the model as it was."""
        if self._detector.given is not None or not len(pilots.symbols):
            return Report("kept")
        began = time.perf_counter()
        self._latest = pilots
        try:
            action, message = self._apply_policy(pilots, damaged), ""
        except TrainingError as error:
            action, message = "failed", str(error)
        return Report(action, time.perf_counter() - began, message)

    def poll(self) -> Report | None:
        """Take over a model that the background thread has finished, if it still suits."""
        job = self._job
        if job is None or job.thread.is_alive():
            return None
        self._job = None
        if job.cancel.is_set() or self.frozen or self._latest is None:
            return None
        try:
            model, seconds = job.outcome.result()
        except TrainingError:
            return None
        if self._latest is not job.pool[0]:
            model, holds, _ = self._detector.follow(model, self._latest, refine=False)
            if not holds:
                return None
        pool = self._knowledge.pool
        if not pool or pool[0] is not job.pool[0]:  # Those were aligned to another model.
            pool = job.pool
        self._knowledge = _Knowledge(model, pool, len(job.pool))
        return Report("trained", seconds)

    def close(self) -> None:
        """End the background thread, if one runs."""
        self._cancel()
        if self._job is not None:
            self._job.thread.join()
            self._job = None

    def _cancel(self) -> None:
        if self._job is not None:
            self._job.cancel.set()

    def _apply_policy(self, pilots: Pilots, damaged: bool) -> str:
        known = self._knowledge
        if not damaged and (known.model is None or self._start_again):
            return self._start_from(pilots)
        if known.model is None:
            raise TrainingError("the preamble is damaged, and there is no earlier model")
        learning = not (damaged or self.frozen or self._policy == "once")
        refine = learning and self._policy == "every_frame"
        model, holds, aligned = self._detector.follow(known.model, pilots, refine)
        if learning and not holds:
            return self._start_from(pilots)
        pool = known.pool
        full = len(pool) >= POOL_FRAMES or len(pool) * len(pilots.symbols) >= POOL_SYMBOLS
        if refine and not full:
            pool += (aligned,)
        self._knowledge = _Knowledge(model, pool, known.trained_on)
        if pool and len(pool) >= 2 * known.trained_on and not (damaged or self.frozen):
            self._train_on_pool(pilots)
        return "refined" if refine else "kept"

    def _start_from(self, pilots: Pilots) -> str:
        model = self._detector.learn([pilots], quick=self._background)
        self._knowledge = _Knowledge(model, (pilots,), 0 if self._background else 1)
        self._start_again = False
        if self._background:
            self._train_on_pool(pilots)
        return "trained"

    def _train_on_pool(self, latest: Pilots) -> None:
        known = self._knowledge
        if self._background:
            if self._job is None:  # Else a later preamble asks again: nothing queues up.
                self._job, self._job_is_this_frames = _Job(self._detector, known.pool), True
            return
        self._knowledge = known._replace(trained_on=len(known.pool))
        with suppress(TrainingError):  # The refined model stands.
            model, holds, _ = self._detector.follow(self._detector.learn(known.pool), latest, False)
            if holds:
                self._knowledge = self._knowledge._replace(model=model)
