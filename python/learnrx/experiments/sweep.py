"""Measuring error rates over SNRs and preamble lengths, in parallel and resumably."""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..core.arrays import Array
from ..core.channels.channel import MAX_SNR_DB
from ..core.checks import real_number, whole_number
from ..core.errors import TrainingError
from ..core.frame import MAX_PREAMBLE
from .choice import Choice
from .journal import Journal, Record
from .rates import Result, confidence_interval
from .scenario import Point, Scenario
from .workers import Pool, open_pool

MIN_FRAMES = 5  # Before an error count may stop a point: an interval needs frames to compare.
_MAX_GROWTH = 4  # Of a point's rounds between two looks at its errors.
_MAX_NEW_ROUNDS = 1000


class _Task(NamedTuple):
    scenario: Scenario
    point: Point
    frame: int
    detectors: list[str]


class Sweep:
    """Detectors compared on the same frames, at every pair of SNR and preamble length.

    A point runs in rounds of one frame for each of the scenario's responses. How many depends
    on the recorded errors alone, so neither the workers nor an interruption changes a result.

    Args:
        scenario: The channel.
        detectors: Names with options, such as "viterbinet:model=network,memory=3".
        snrs_db: The SNRs.
        preambles: The preamble lengths.
        errors: A point stops once every detector has made this many,
        symbols: or when another round would pass this many payload symbols.
    """

    def __init__(
        self,
        scenario: Scenario,
        detectors: Sequence[str],
        snrs_db: Sequence[float],
        preambles: Sequence[float] = (5000,),
        *,
        errors: int = 200,
        symbols: int = 10_000_000,
    ) -> None:
        self.scenario = scenario
        choices = [Choice(text).suited_to(scenario) for text in detectors]
        self.detectors = list(dict.fromkeys(map(str, choices)))
        snrs = {round(real_number("an SNR", x, -MAX_SNR_DB, MAX_SNR_DB), 9) + 0.0 for x in snrs_db}
        lengths = {whole_number("a preamble length", n, 1, MAX_PREAMBLE) for n in preambles}
        self.points = [Point(snr, length) for length in sorted(lengths) for snr in sorted(snrs)]
        if not self.detectors or not self.points:
            raise ValueError("a sweep needs at least one detector, SNR and preamble length")
        self.errors = whole_number("errors", errors, 1)
        self._responses = len(scenario.responses)
        one_round = self._responses * scenario.symbols_per_frame
        self._max_rounds = whole_number("symbols", symbols, 1) // one_round
        if not self._max_rounds:
            raise ValueError(
                f"symbols must allow one round of frames, which has {one_round}: raise it, or "
                "shorten the payload"
            )

    def run(
        self,
        path: str | Path | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> list[Result]:
        """Run what the journal at `path` still lacks, on local `workers` or a Dask `scheduler`."""
        journal = Journal(path, self.scenario.settings())
        with open_pool(workers, scheduler) as pool:
            self.complete(journal, pool, self.scenario.channel)
        return self.results(journal)

    def complete(self, journal: Journal, pool: Pool, title: str) -> None:
        """Add the missing frames to `journal`, with a progress bar if there is a terminal."""
        with tqdm(desc=title, total=0, unit="frame", disable=None, smoothing=0.05) as bar:
            while tasks := [task for point in self.points for task in self._tasks(journal, point)]:
                bar.total += len(tasks)
                bar.refresh()
                for records in pool(_run_frame, tasks):
                    journal.add(records)
                    bar.update()

    def results(self, journal: Journal) -> list[Result]:
        """The rates so far. An unfinished point counts the rounds that all detectors have done."""
        results = []
        for point in self.points:
            wanted = self._rounds_wanted(journal, point)
            missing = next(self._missing(journal, point, wanted), None)
            if rounds := wanted if missing is None else missing.frame // self._responses:
                results += [self._result(journal, name, point, rounds) for name in self.detectors]
        return sorted(results, key=lambda result: self.detectors.index(result.detector))

    def _tasks(self, journal: Journal, point: Point) -> Iterator[_Task]:
        return self._missing(journal, point, self._rounds_wanted(journal, point))

    def _rounds_wanted(self, journal: Journal, point: Point) -> int:
        """The rounds at which the point stops, or else those at which to look again."""
        rounds = min(math.ceil(MIN_FRAMES / self._responses), self._max_rounds)
        while rounds < self._max_rounds and not any(self._missing(journal, point, rounds)):
            fewest = min(
                self._errors(journal, name, point, rounds).sum() for name in self.detectors
            )
            if fewest >= self.errors:
                break
            likely = math.ceil(rounds * self.errors / max(fewest, 1))
            rounds = min(likely, _MAX_GROWTH * rounds, rounds + _MAX_NEW_ROUNDS, self._max_rounds)
        return rounds

    def _missing(self, journal: Journal, point: Point, rounds: int) -> Iterator[_Task]:
        for frame in range(rounds * self._responses):
            if names := [name for name in self.detectors if not journal.has(name, point, frame)]:
                yield _Task(self.scenario, point, frame, names)

    def _errors(self, journal: Journal, detector: str, point: Point, rounds: int) -> Array:
        records = journal.first(detector, point, rounds * self._responses)
        return np.reshape([record.errors for record in records], (rounds, self._responses))

    def _result(self, journal: Journal, detector: str, point: Point, rounds: int) -> Result:
        errors = self._errors(journal, detector, point, rounds)
        total, symbols = int(errors.sum()), errors.size * self.scenario.symbols_per_frame
        low, high = confidence_interval(errors, self.scenario.symbols_per_frame)
        failed = sum(record.failed for record in journal.first(detector, point, errors.size))
        return Result(
            detector, *point, total / symbols, low, high, total, symbols, errors.size, failed
        )


def _run_frame(task: _Task) -> list[Record]:
    """Send one frame and count each detector's errors. This is all that a worker does."""
    reception, truth = task.scenario.transmit(task.point, task.frame)
    records = []
    with threadpool_limits(1):  # Sums must not depend on how many cores a worker has.
        for name in task.detectors:
            start, failed = time.thread_time(), False
            try:
                decisions = Choice(name).detect(reception)
            except TrainingError:  # A receiver that has learned nothing can only guess.
                decisions, failed = np.zeros_like(truth), True
            errors = int(np.count_nonzero(decisions != truth))
            seconds = round(time.thread_time() - start, 4)
            records.append(
                Record(name, *task.point, task.frame, errors, truth.size, failed, seconds)
            )
    return records
