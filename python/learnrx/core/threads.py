"""Running kernels side by side."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from .checks import whole_number

MAX_THREADS = 64  # A design limit.
# The most threads by default. More would wait for the part that cannot be shared.
_USUAL_THREADS = 4

Result = TypeVar("Result")


def thread_count(threads: int | None) -> int:
    """The parameter `threads`, where None means one for each core."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _USUAL_THREADS)


class Workers:
    """Threads that start when they are first needed, and stay until `close`.

    Starting one for each piece of a stream would cost about as much as it saves.
    """

    def __init__(self, most: int = MAX_THREADS) -> None:
        self._most = most
        self._pool: ThreadPoolExecutor | None = None

    def run(self, tasks: Iterable[Callable[[], Result]], threads: int) -> list[Result]:
        """The results in order. Making the next task overlaps with the earlier ones.

        The caller's is one of the `threads`: it takes a task whenever the others are behind.
        """
        if (threads := min(threads, self._most)) < 2:
            return [task() for task in tasks]
        self._pool = self._pool or ThreadPoolExecutor(threads - 1, "learnrx-decoding")
        outcomes: list[Callable[[], Result]] = []
        waiting: list[Future[Result]] = []
        for task in tasks:
            waiting = [future for future in waiting if not future.done()]
            if len(waiting) < 2 * (threads - 1):
                waiting.append(future := self._pool.submit(task))
                outcomes.append(partial(_result, future, task))
            else:
                outcomes.append(partial(_same, task()))
        return [outcome() for outcome in reversed(outcomes)][::-1]

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None:
            pool.shutdown(cancel_futures=True)


ALONE = Workers(1)  # All runs in the caller's thread.


def _result(future: "Future[Result]", task: Callable[[], Result]) -> Result:
    """A task that has not begun yet is taken back."""
    return task() if future.cancel() else future.result()


def _same(result: Result) -> Result:
    return result
