"""Where frames are run: on the local cores, or on a Dask cluster."""

import asyncio
import functools
import multiprocessing
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import joblib
from joblib.parallel import LokyBackend

from .. import __version__
from ..core.checks import whole_number

Pool = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""Applies a function to each task, and yields the results in the order in which they finish."""

_WORKER_TIMEOUT_SECONDS = 15  # For the scheduler, and then for its first worker.
_TIMEOUTS = TimeoutError, asyncio.TimeoutError  # They are two classes in Python 3.10.


def open_pool(
    workers: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[Pool]:
    """A pool of `workers` local processes, by default one a core, or a Dask `scheduler`'s."""
    if scheduler is None:
        return _local(
            joblib.cpu_count() if workers is None else whole_number("workers", workers, 1)
        )
    if workers is not None:
        raise ValueError("give workers or a scheduler, not both: a cluster brings its own workers")
    return _cluster(scheduler)


class _TiedWorkers(LokyBackend):
    """Worker processes that end with this one, even if it is killed."""

    def configure(self, *arguments: Any, **options: Any) -> Any:
        reader, _ = _lifeline()
        return super().configure(*arguments, initializer=_end_with, initargs=(reader,), **options)


@functools.cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that is never written to. The system closes it when this process ends."""
    return multiprocessing.Pipe(duplex=False)


def _end_with(reader: Any) -> None:
    def wait() -> None:
        with suppress(EOFError, OSError):
            reader.recv_bytes()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _local(workers: int) -> Iterator[Pool]:
    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        parallel = joblib.Parallel(
            workers, _TiedWorkers(), return_as="generator_unordered", batch_size=1
        )
        try:
            yield from parallel(joblib.delayed(function)(task) for task in tasks)
        except BrokenExecutor:
            raise OSError(
                "a worker died, perhaps for lack of memory: resume with fewer workers"
            ) from None

    with warnings.catch_warnings():
        # joblib renews a worker that has grown, as one does on loading PyTorch. Nothing is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        # After an interruption it counts the frames that were still in progress.
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)
        yield run


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError as error:
        raise ImportError('a scheduler needs Dask: pip install "dask[distributed]"') from error

    def run(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        # Dask hands the tasks of a worker that dies to the others.
        finished = distributed.as_completed(
            client.map(function, tasks, pure=False), loop=client.loop
        )
        try:
            for future in finished:
                yield future.result()
        except (CancelledError, distributed.KilledWorker) as error:
            raise ConnectionError(
                f"the cluster gave up a frame, run again to resume: {error}"
            ) from None

    try:
        client = distributed.Client(address, timeout=_WORKER_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, *_TIMEOUTS):
        raise ConnectionError(f"no Dask scheduler answers at {address}") from None
    with client:
        _check_workers(client, address)
        yield run


def _check_workers(client: Any, address: str) -> None:
    def release() -> str:  # Nested, so that it travels as code to a worker that lacks the package.
        try:
            from importlib import import_module

            return import_module("gnuradio.learnrx").__version__
        except ImportError:
            return "none"

    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_SECONDS)
    except _TIMEOUTS:
        raise ConnectionError(f"the scheduler has no worker: run `dask worker {address}`") from None
    for worker, theirs in client.run(release, on_error="ignore").items():
        if theirs != __version__:
            raise ValueError(f"worker {worker} needs gr-learnrx {__version__}, but has {theirs}")
