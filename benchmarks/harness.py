"""What the benchmarks share: test signals, timed flowgraphs and tables."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import Channel
from gnuradio.learnrx.core.frame import FrameFormat

ROUNDS = 5
PACKET = 128  # Symbols in a packet, where a benchmark has only one long payload.


class Signal(NamedTuple):
    frame: FrameFormat
    symbols: Array
    samples: Array


def signal(
    constellation: str,
    channel: Channel,
    preamble: int,
    payload: int,
    frames: int | None = None,
    users: int | None = None,
    seed: int = 0,
    start_tag: str | None = None,
) -> Signal:
    """That many frames through `channel`; without `frames`, one whose payload has no length."""
    pilots = learnrx.make_preamble(constellation, preamble, seed, users)
    frame = learnrx.frame_format(constellation, pilots, frames and payload, start_tag)
    rng, order = np.random.default_rng(seed), frame.constellation.order
    payloads = rng.integers(order, size=(frames or 1, payload, *pilots.shape[1:]), dtype=np.uint8)
    symbols = np.concatenate([part for one in payloads for part in (pilots, one)])
    return Signal(frame, symbols, channel.transmit(frame.constellation.points[symbols]))


def source_of(samples: Array, repeat: bool = True) -> Any:
    make = blocks.vector_source_c if np.iscomplexobj(samples) else blocks.vector_source_f
    return make(samples.ravel().tolist(), repeat, samples[0].size)


class Bench:
    """A flowgraph that feeds `samples`, over and over, through `chain` into a null sink."""

    def __init__(self, samples: Array, *chain: Any) -> None:
        self._top_block, self._chain, self._source = gr.top_block(), chain, source_of(samples)
        self._head = blocks.head(samples[0].nbytes, 0)
        self.count = len(samples)
        sink = blocks.null_sink(chain[-1].output_signature().sizeof_stream_item(0))
        self._top_block.connect(self._source, self._head, *chain, sink)

    def rate(self, count: int | None = None) -> float:
        """Run from the first sample, and return the input items per second."""
        count = count or self.count
        self._source.rewind()
        self._head.reset()
        self._head.set_length(count)
        seconds = timed(self._top_block.run)
        if faults := [block.fault for block in self._chain if getattr(block, "fault", None)]:
            raise faults[0]
        return count / seconds

    def warmed_up(self, seconds: float = 1.0) -> "Bench":
        """Compile and train first, and make a run last about that long."""
        for _ in range(4):  # A detector trains in full on its first, second and fourth preamble.
            self.rate()
        self.count = int(self.rate() * seconds)
        return self


def lost_packets(wrong: Array, length: int = PACKET) -> int:
    """How many packets of that length have an error. `wrong` has a column for each user, if any."""
    whole = wrong[: len(wrong) - len(wrong) % length]
    return int(whole.reshape(-1, length, *wrong.shape[1:]).any(axis=1).sum())


def medians(*measurements: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """The median of each, taken in turn so that a busy moment hits all alike."""
    results = [[measure() for measure in measurements] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def timed(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, row by row as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
