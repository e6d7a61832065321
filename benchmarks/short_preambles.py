"""Frames whose few known symbols cannot do alone, each with a channel to learn anew."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import (
    IsiChannel,
    MimoChannel,
    exponential_matrix,
    exponential_taps,
)
from gnuradio.learnrx.core.errors import TrainingError
from gnuradio.learnrx.core.frame import FrameFormat
from gnuradio.learnrx.core.isi import BCJRNet, Trellis, ViterbiNet, known_channel, viterbi
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector
from harness import Signal, signal, table

Row = Sequence[object]
MIDAMBLE = [int(bit) for bit in "00100101110000100010010111"]  # GSM's first training sequence.


def decided(frame: FrameFormat, detector: Any, samples: Array) -> Array:
    """One frame through a new receiver, as a block would run it."""
    receiver = Receiver(frame, detector)
    receiver.push(detector.items(samples))
    receiver.finish()
    return receiver.pull_all()[0][0]


def with_and_without(kind: Any, *arguments: Any) -> list[Any]:
    return [kind(*arguments, learn_from_payload=use) for use in (True, False)]


def random_pilots(rng: np.random.Generator, count: int) -> Array:
    """The first draw that the detectors accept. They refuse a few as too repetitive."""
    while True:
        pilots = rng.integers(2, size=count)
        with suppress(TrainingError):
            Receiver(learnrx.frame_format("bpsk", pilots), ViterbiNet("bpsk"))
            return pilots


def isi_errors(preamble: int, payload: int, frames: int, is_random: bool = False) -> Array:
    """For each frame: those of the optimum, and of the detector with and without the payload.

    With `is_random`, the pilots are drawn at random, and not by `make_preamble`.
    """
    errors = []
    for seed in range(frames):
        channel = IsiChannel(exponential_taps((seed % 20 + 1) / 10), snr_db=8, seed=seed)
        sent = signal("bpsk", channel, preamble, payload, frames=1, seed=seed)
        if is_random:
            rng = np.random.default_rng([seed, 1])
            symbols = np.r_[random_pilots(rng, preamble), rng.integers(2, size=payload)]
            frame = learnrx.frame_format("bpsk", symbols[:preamble], payload)
            sent = Signal(frame, symbols, channel.transmit(2.0 * symbols - 1))
        rows = known_channel("bpsk", channel.effective_taps).log_likelihoods(sent.samples)
        outputs = [viterbi(rows, Trellis(2, 4))]
        for detector in with_and_without((ViterbiNet, BCJRNet)[seed // 20 % 2], "bpsk"):
            outputs.append(decided(sent.frame, detector, sent.samples))
        errors.append(np.count_nonzero((outputs != sent.symbols)[:, preamble:], axis=1))
    return np.array(errors)


def midamble_errors(frames: int, deviation: float = 0.53) -> Array:
    frame = learnrx.frame_format("bpsk", None, 148, known={61: MIDAMBLE})
    rng, errors, priors = np.random.default_rng(0), [], np.full((148, 2), 0.5)
    priors[61:87] = np.eye(2)[MIDAMBLE]
    for _ in range(frames):
        symbols, taps = rng.integers(2, size=151), rng.normal(0, 8**-0.5, (4, 2)) @ [1, 1j]
        symbols[64:90] = MIDAMBLE
        samples = np.convolve(2.0 * symbols - 1, taps, "valid")
        samples += rng.normal(0, deviation / 2**0.5, (148, 2)) @ [1, 1j]
        rows = known_channel("bpsk", taps, noise_variance=deviation**2).log_likelihoods(samples)
        outputs = [viterbi(rows, Trellis(2, 4), priors=priors)]
        outputs += [
            decided(frame, one, samples)
            for one in with_and_without(ViterbiNet, "bpsk", 4, "complex")
        ]
        errors.append(np.count_nonzero(outputs != symbols[3:], axis=1))
    return np.array(errors)


def multiuser_errors(frames: int) -> Array:
    errors, matrix = [], exponential_matrix(6, 6)
    optimum = MapDetector("bpsk", 6, 6, matrix=matrix, noise_variance=0.1)
    for seed in range(frames):
        sent = signal("bpsk", MimoChannel(matrix, snr_db=10, seed=seed), 24, 1000, 1, 6, seed)
        detectors = optimum, *with_and_without(DeepSIC, "bpsk", 6, 6)
        outputs = [decided(sent.frame, detector, sent.samples) for detector in detectors]
        errors.append(np.count_nonzero((outputs != sent.symbols)[:, 24:], axis=(1, 2)))
    return np.array(errors)


def rows(frames: int = 200) -> Iterator[Row]:
    def row(name: str, symbols: int, errors: Array) -> Row:
        optimal, *others = errors.sum(axis=0)
        lost = ", ".join(map(str, np.count_nonzero(errors, axis=0)))
        ratios = (f"{one / optimal:.2f}" for one in others)
        return name, f"{optimal / symbols:.1e}", *ratios, f"{lost} of {len(errors)}"

    for preamble, payload in ((16, 1000), (32, 1000), (32, 200), (64, 1000)):
        count = frames * (3 if payload < 1000 else 1)
        yield row(
            f"AWGN, 8 dB, {preamble} + {payload}",
            count * payload,
            isi_errors(preamble, payload, count),
        )
    yield row(
        "AWGN, 8 dB, 16 random pilots + 1000", frames * 1000, isi_errors(16, 1000, frames, True)
    )
    yield row(
        "26 known amid 148, four random complex taps", 5 * frames * 122, midamble_errors(5 * frames)
    )
    yield row("6×6, 10 dB, 24 + 1000", frames // 4 * 6000, multiuser_errors(frames // 4))


if __name__ == "__main__":
    table(
        "Short preambles",
        [
            "Frame",
            "Optimal SER",
            "Default",
            "From the pilots alone",
            "Packets lost by the optimum and by these",
        ],
        rows(),
    )
