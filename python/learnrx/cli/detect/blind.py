"""`detect` with no preamble and no model: the demodulator, in memory that does not grow."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ...core.arrays import Array
from ...core.demodulation import Demodulator
from ...core.demodulation.demodulator import Demodulated
from ...core.front_end.resampling import MAX_SAMPLES_PER_SYMBOL
from ...files.recording import FileError
from ...files.typed import parse_constellation
from ...files.writers import Write, atomic_writes, bit_writer, writer
from ..receiving.opening import usual_memory
from ..receiving.rate_hints import rate_hint
from ..receiving.report import heading_of
from ..receiving.source import Source, open_source
from .blind_scoring import BlindScore
from .bursts import BurstTally

_USUAL_MEMORY = 3
# The options that need frames, and their values when they are not given.
_FOR_FRAMES = {
    "sync": False, "payload_length": None, "retrain": "every_frame", "detector": None,
    "online": False, "tracking": True, "front_end": None, "training": None,
    "false_alarm_rate": None, "own_points": False, "threads": None,
    "probabilities": None, "plot": None, "code": None,
}  # fmt: skip


def demodulate(arguments: argparse.Namespace, outputs: dict[str, Path]) -> dict[str, Any]:
    """Write every symbol of the recording to `outputs`, and return the report."""
    options = _checked(arguments)
    points, source = options.constellation, open_source(options)
    score, is_differential = None, options.differential or options.nrzi
    if options.truth:
        score = BlindScore(options.truth, points, options.symbols, not is_differential)
    demodulator = Demodulator(
        points,
        _rate(source),
        "complex" if source.stored.is_complex else "float",
        options.memory or usual_memory(points, _USUAL_MEMORY),
        options.model or "auto",
        seed=options.seed,
        carrier=source.carrier,
        sample_rate=source.sample_rate or 1.0,
        differential="nrzi" if options.nrzi else options.differential,
        manchester=options.manchester,
        invert=options.invert,
    )
    run = _Run(source, demodulator)
    with atomic_writes(list(outputs.values())) as files, ExitStack() as stack:
        writers: dict[str, Write] = {}
        for (name, path), file in zip(outputs.items(), files, strict=True):
            item_type = np.dtype(("f4", (points.bits_per_symbol,)) if name == "llrs" else "u1")
            writers[name] = stack.enter_context(
                bit_writer(file, path, points.bits)
                if name == "bits"
                else writer(file, path, item_type)
            )
        for decided, llrs, is_locked in run.stretches():
            for name, write in writers.items():
                write(llrs if name == "llrs" else decided)
            if score:
                score.add(decided, is_locked)
        report = run.report()
        if score:
            score.finish()
            report["errors"] = score.summary()
            report["warnings"] += score.warnings()
    return report


def _checked(arguments: argparse.Namespace) -> argparse.Namespace:
    options = argparse.Namespace(**vars(arguments))
    if options.constellation is None:
        raise ValueError("give --constellation, or a saved model with --model-file")
    options.constellation = parse_constellation(options.constellation)
    flags = [
        "--" + "no-" * (getattr(options, name) is False) + name.replace("_", "-")
        for name, absent in _FOR_FRAMES.items()
        if getattr(options, name) != absent
    ]
    flags += ["--memory auto"] * (options.memory == "auto")
    flags += ["--users"] * ((options.users or 1) > 1)
    if flags:
        raise ValueError(f"{flags[0]} needs --preamble or --model-file: give one, or leave it out")
    if options.nrzi and options.differential:
        raise ValueError("--nrzi is a kind of --differential: give one of the two")
    if (options.antennas or 1) > 1 and not options.channels:
        raise ValueError("with no --preamble, one antenna is received: choose it with --channels")
    return options


def _rate(source: Source) -> float:
    """The samples per symbol: those given, or else 1.

    A bare run of samples may be timed although it has a spectral line, as repeated words make one.
    """
    rate, path = source.samples_per_symbol, source.stored.path
    if rate is None and source.sample_rate and (hint := rate_hint(source, 1, is_lost=True)):
        raise FileError(path, f"needs its symbol rate; {hint}")
    if rate is not None and rate > MAX_SAMPLES_PER_SYMBOL:
        remedy = rate_hint(source, rate, is_lost=True) or "check the rates, or decimate it"
        raise FileError(
            path,
            f"would have {rate:g} samples per symbol, more than {MAX_SAMPLES_PER_SYMBOL}; {remedy}",
        )
    return rate or 1.0


class _Run:
    """One pass over a recording, with a progress bar on a terminal."""

    def __init__(self, source: Source, demodulator: Demodulator) -> None:
        self._source, self._demodulator = source, demodulator
        self._tally = BurstTally()
        self._symbols = self._not_finite = 0

    def stretches(self) -> Iterator[tuple[Array, Array, bool]]:
        """Decisions, LLRs, and whether they are a burst's."""
        is_locked, bits = False, self._demodulator.constellation.bits.astype(np.float32)
        for llrs, times, statuses in self._pieces():
            decided, start = (llrs @ bits.T).argmax(axis=1).astype(np.uint8), 0
            for status in statuses:
                stop = status["offset"] - self._symbols
                self._tally.add_llrs(llrs[start:stop])
                self._tally.add(status, times[stop])
                yield decided[start:stop], llrs[start:stop], is_locked
                start, is_locked = stop, status["locked"]
            self._tally.add_llrs(llrs[start:])
            yield decided[start:], llrs[start:], is_locked
            self._symbols += len(decided)
        self._tally.finish(self._symbols, self._source.baseband.length)

    def report(self) -> dict[str, Any]:
        tally = self._tally
        health = tally.health()
        model = {key: tally.model.get(key) for key in ("model", "detail", "memory")}
        return heading_of(self._source, self._demodulator.samples_per_symbol) | {
            "detector": "demodulator",
            "users": 1,
            "preamble_length": 0,
            "model": model | {"snr_db": health["snr_db"]},
            "training_time": 0.0,
            "frame_count": 0,
            "frames": [],
            "burst_count": tally.count,
            "bursts": tally.bursts,
            "ambiguity": self._demodulator.ambiguity,
            "symbols": self._symbols,
            "health": health,
            "errors": None,
            "warnings": self._warnings(),
        }

    def _warnings(self) -> list[str]:
        source = self._source
        rate, chips = self._demodulator.samples_per_symbol, self._demodulator.chips
        is_lost = not self._tally.count
        texts = [*source.warnings, *self._tally.warnings()]
        if self._not_finite:
            texts.append(
                f"{self._not_finite} samples are NaN or infinite: the symbols near them are guesses"
            )
        is_said_timed = source.samples_per_symbol == 1
        hint = "" if is_said_timed and not is_lost else rate_hint(source, rate, is_lost, chips)
        if is_lost:
            hint = hint or "check --constellation, --symbol-rate, --carrier and --format"
            texts.append(
                f"no signal is found in {source.stored.path}, so the output is guesses; {hint}"
            )
        elif source.samples_per_symbol is None and (hint or source.sample_rate):
            texts.append(
                "no rate is given, so each sample is taken for a symbol (--samples-per-symbol 1 "
                f"confirms that); {hint or 'if it is not, give --symbol-rate'}"
            )
        elif hint:
            texts.append(f"the options may be wrong, as {hint}")
        return texts

    def _pieces(self) -> Iterator[Demodulated]:
        recording, demodulator = self._source.stored, self._demodulator
        with tqdm(
            total=recording.length, unit=" samples", unit_scale=True, leave=False, disable=None
        ) as progress:
            for chunk in recording.chunks():
                with np.errstate(all="ignore"):
                    samples = np.ascontiguousarray(chunk[:, 0], demodulator.sample_type)
                self._not_finite += len(samples) - np.count_nonzero(np.isfinite(samples))
                demodulator.push(samples)
                yield demodulator.pull()
                progress.update(len(chunk))
        demodulator.finish()
        yield demodulator.pull()
