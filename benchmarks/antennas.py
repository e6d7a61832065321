"""Several antennas and users with echoes, beside receivers that are told the channel."""

import multiprocessing
import resource
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels.variation import gaussian
from gnuradio.learnrx.experiments import Scenario
from gnuradio.learnrx.experiments.choice import Choice
from gnuradio.learnrx.experiments.scenario import Point
from harness import lost_packets, table

CHANNELS, PILOTS, PAYLOAD = 20, 500, 20_000


def scenario(antennas: int, users: int, taps: int, channels: int = CHANNELS) -> Scenario:
    """QPSK through complex Gaussian taps. Each user has unit energy, over all antennas."""
    drawn: Array = gaussian(np.random.default_rng(2026), (channels, antennas, users, taps), True)
    responses = list(drawn / np.linalg.norm(drawn, axis=(1, 3), keepdims=True))
    return Scenario("mimo_awgn", responses, constellation="qpsk", payload_length=PAYLOAD, seed=15)


def error_rates() -> Iterator[Sequence[object]]:
    for shape, snr_db, ours, peer in (
        ((3, 1, 2), 7.5, "viterbinet:memory=4", "viterbi"),
        ((3, 1, 2), 7.5, "bcjrnet", "viterbi"),
        ((3, 2, 2), 8.2, "deepsic", "viterbi"),
        ((2, 2, 3), 9.0, "deepsic", "viterbi"),
        ((2, 2, 3), 12.0, "deepsic", "viterbi"),
        ((1, 2, 2), 15.0, "deepsic", "viterbi"),
        ((8, 4, 4), 8.0, "deepsic", "mmse"),
        ((8, 4, 4), 12.0, "deepsic", "mmse"),
    ):
        link = scenario(*shape)
        symbols = CHANNELS * link.symbols_per_frame
        learned: list[int] = []
        told: list[int] = []
        lost = {ours: 0, peer: 0}
        for frame in range(CHANNELS):
            reception, truth = link.transmit(Point(snr_db, PILOTS), frame)
            for name, counts in ((ours, learned), (peer, told)):
                counts.append(np.count_nonzero(wrong := Choice(name).detect(reception) != truth))
                lost[name] += lost_packets(wrong)
        worst = max((one + 10) / (other + 10) for one, other in zip(learned, told, strict=True))
        rates = (
            f"{sum(told) / symbols:.1e}",
            sum(learned) / sum(told),
            worst,
            lost[ours] / lost[peer],
        )
        yield *shape, snr_db, f"`{ours}`", f"`{peer}`", *rates


def cost(antennas: int, users: int, taps: int) -> Sequence[object]:
    """In a process of its own, with training."""
    reception, _ = scenario(antennas, users, taps, 1).transmit(Point(12, 30 * users * taps), 0)
    Choice("deepsic").detect(reception)
    began = time.perf_counter()
    Choice("deepsic").detect(reception)
    rate = PAYLOAD / (time.perf_counter() - began) / 1e3
    return antennas, users, taps, rate, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def costs() -> Iterator[Sequence[object]]:
    for shape in ((3, 2, 2), (8, 2, 4), (8, 4, 4), (8, 4, 8), (16, 8, 8)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(cost, *shape).result()


if __name__ == "__main__":
    sizes = "Antennas", "Users", "Taps"
    table("Cost", (*sizes, "Thousand vectors per second", "Peak, MiB"), costs())
    header = (
        *sizes,
        "SNR, dB",
        "Ours",
        "Peer",
        "Peer's SER",
        "Ratio",
        "Worst channel",
        "Packets lost, ratio",
    )
    table("Errors over the peer's", header, error_rates())
