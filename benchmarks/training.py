"""Default training on 5000 pilots against the paper's recipe, with the errors of each."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from gnuradio.learnrx.core.channels import (
    IsiChannel,
    MimoChannel,
    exponential_matrix,
    exponential_taps,
)
from gnuradio.learnrx.core.isi import ViterbiNet
from gnuradio.learnrx.core.mimo import DeepSIC
from harness import Signal, signal, table, timed

PILOTS, PAYLOAD, SEEDS = 5000, 200_000, range(3)
PAPER = {"model": "network", "recipe": "paper", "tracking": False}


def compare(
    ours: Callable[..., Any], papers: Callable[..., Any], signals: list[Signal]
) -> list[object]:
    ours().fit(signals[0].samples, signals[0].frame.preamble)  # Kernels load on first use.
    seconds, errors = [], []
    for make in (ours, papers):
        times, wrong = [], 0
        for sent in signals:
            detector = make()
            times.append(
                timed(partial(detector.fit, sent.samples[: PILOTS + 100], sent.frame.preamble))
            )
            wrong += np.count_nonzero(
                detector.detect(sent.samples[PILOTS:]) != sent.symbols[PILOTS:]
            )
        seconds.append(median(times))
        errors.append(wrong)
    return [*seconds, f"{seconds[1] / seconds[0]:.0f}", *errors]


def rows() -> Iterator[Sequence[object]]:
    channels = [IsiChannel(exponential_taps(0.5), snr_db=8, seed=seed) for seed in SEEDS]
    signals = [signal("bpsk", channel, PILOTS, PAYLOAD, seed=channel.seed) for channel in channels]
    viterbinet = partial(ViterbiNet, "bpsk")
    yield (
        "ViterbiNet, 8 dB",
        *compare(viterbinet, partial(viterbinet, front_end=False, **PAPER), signals),
    )
    arrays = [MimoChannel(exponential_matrix(6, 6), snr_db=10, seed=seed) for seed in SEEDS]
    signals = [signal("bpsk", array, PILOTS, PAYLOAD, users=6, seed=array.seed) for array in arrays]
    for training in ("sequential", "end_to_end"):
        deepsic = partial(DeepSIC, "bpsk", 6, 6, training=training)
        yield (
            f"DeepSIC 6×6, 10 dB, `{training}`",
            *compare(deepsic, partial(deepsic, **PAPER), signals),
        )


def main() -> None:
    header = ["Case", "Default, s", "Paper's, s", "Ratio", "Default errors", "Paper's errors"]
    table("Training", header, rows())


if __name__ == "__main__":
    main()
