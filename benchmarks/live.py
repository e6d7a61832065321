"""A source that does not wait, and long runs."""

import gc
import os
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import IsiChannel, exponential_taps
from harness import Bench, signal, table
from packets import Traffic, ours

RATE, SECONDS = 2e6, 60
BURST_RATES = 3e6, 2e6, 1.5e6, 1e6, 5e5, 2.5e5  # Tried in turn, until one drops nothing.
DRIVER_BUFFER = 1 << 16  # Samples that a radio's driver holds before it overflows: 33 ms.


class PacedSource(gr.sync_block):
    """Samples arrive by the clock. Those that the driver's buffer cannot hold are dropped."""

    def __init__(self, samples: Array, rate: float = RATE, is_strict: bool = False) -> None:
        gr.sync_block.__init__(self, "paced_source", None, [samples.dtype])
        self._rate, self._is_strict = rate, is_strict  # A strict one ends at its first drop.
        self._samples, self._began = samples, 0.0
        self.taken = self.dropped = self.backlog = 0

    def work(self, input_items: Any, output_items: Sequence[Array]) -> int:
        self._began = self._began or time.perf_counter()
        if self.taken >= self._rate * SECONDS or (self._is_strict and self.dropped):
            return -1
        while (
            waiting := int((time.perf_counter() - self._began) * self._rate) - self.taken
        ) < 2000:
            time.sleep(0.001)
        self.backlog, lost = max(self.backlog, waiting), max(waiting - DRIVER_BUFFER, 0)
        self.dropped, start = self.dropped + lost, (self.taken + lost) % len(self._samples)
        piece = self._samples[start : start + min(waiting - lost, len(output_items[0]))]
        output_items[0][: len(piece)] = piece
        self.taken += lost + len(piece)
        return len(piece)


class Watched(learnrx.viterbinet):
    """Notes its longest call of `work`, and asks for a new network as soon as one is in."""

    longest = 0.0
    networks = 0

    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        began = time.perf_counter()
        count = super().work(input_items, output_items)
        self.longest = max(self.longest, time.perf_counter() - began)
        if self.status.get("model") == "network" and self.status["action"] == "trained":
            self.status, self.networks = {}, self.networks + 1
            self.retrain()
        return count


def paced_rows() -> Iterator[Sequence[object]]:
    sent = signal("bpsk", IsiChannel(exponential_taps(0.5), snr_db=8), 5000, 95_000, frames=20)
    detector = Watched(sent.frame, model="network", background=True)
    top_block = gr.top_block()
    source = PacedSource(sent.samples)
    counter = learnrx.error_counter(sent.frame)
    top_block.connect(source, detector, (counter, 1))
    top_block.connect(blocks.vector_source_b(sent.symbols.tolist(), True), (counter, 0))
    top_block.run()
    yield (
        source.dropped,
        source.backlog,
        1e3 * detector.longest,
        detector.networks,
        counter.symbol_error_rate(),
    )


def burst_rows() -> Iterator[Sequence[object]]:
    """The whole chain, on bursts that each have a channel of their own."""
    traffic = Traffic(128, 1000, is_changing=True)
    samples, sent = traffic.received(2000)
    for rate in BURST_RATES:
        search, _, extractor = ours(traffic)
        detector = learnrx.viterbinet(traffic.frame, 3, "complex", background=True)
        source = PacedSource(samples, rate, is_strict=True)
        counter = learnrx.error_counter(traffic.frame)
        top_block = gr.top_block()
        top_block.connect(source, search, detector, extractor, (counter, 1))
        top_block.connect(blocks.vector_source_b(sent.tolist(), True), (counter, 0))
        gc.collect()
        gc.freeze()
        top_block.run()
        yield (
            rate / 1e6,
            source.taken / rate,
            source.dropped,
            source.backlog,
            counter.symbol_error_rate(),
        )
        if not source.dropped:
            return


def footprint() -> tuple[str, int, int]:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    threads = len(list(Path("/proc/self/task").iterdir()))
    return f"{pages * os.sysconf('SC_PAGESIZE') / 2**20:.1f}", threads, threading.active_count()


def endurance_rows() -> Iterator[Sequence[object]]:
    sent = signal("bpsk", IsiChannel(exponential_taps(0.5), snr_db=8), 256, 4000, frames=100)
    bench = Bench(sent.samples, learnrx.viterbinet(sent.frame))
    for frames in (1000, 10_000, 100_000):
        bench.rate(frames * 4256)
        yield f"A run of {frames} frames", *footprint()
    detector = learnrx.viterbinet(sent.frame, model="network", background=True)
    bench = Bench(sent.samples, detector)
    for cycle in range(1, 201):
        detector.retrain()
        bench.rate(500_000)
        if cycle in (10, 100, 200):
            yield f"{cycle} starts and stops, training in the background", *footprint()


def main() -> None:
    header = [
        "Samples dropped",
        "Largest backlog",
        "Longest `work()`, ms",
        "Networks trained",
        "SER",
    ]
    table(f"{RATE / 1e6:g} M symbols per second for {SECONDS} s", header, paced_rows())
    header = ["M samples per second", "Seconds", "Samples dropped", "Largest backlog", "SER"]
    table("Bursts of 128 + 1000 on changing channels", header, burst_rows())
    table("Long runs", ["After", "Resident, MiB", "Threads", "Python threads"], endurance_rows())


if __name__ == "__main__":
    main()
