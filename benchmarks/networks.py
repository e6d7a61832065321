"""Channels that no parametric model describes, families of channels, and DeepSIC's networks."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.cli.demo.links import receive
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import (
    NAMED_IMPAIRMENTS,
    IsiChannel,
    MimoChannel,
    exponential_matrix,
    exponential_taps,
)
from gnuradio.learnrx.core.isi import Trellis, ViterbiNet, known_channel, viterbi
from gnuradio.learnrx.core.mimo import DeepSIC, MapDetector
from harness import Signal, lost_packets, signal, table, timed

Row = Sequence[object]
PILOTS, PAYLOAD, SEEDS, TRELLIS = 5000, 400_000, range(100, 105), Trellis(2, 4)


class Case(NamedTuple):
    name: str
    taps: Sequence[float]
    deviation: float  # Of the noise, beside those taps.
    impairment: str
    constellation: str = "bpsk"

    def channel(self, seed: int) -> IsiChannel:
        snr_db, impairments = -20 * np.log10(self.deviation), NAMED_IMPAIRMENTS[self.impairment]
        return IsiChannel(self.taps, snr_db=snr_db, seed=seed, impairments=impairments)

    def sent(self, seed: int, *sizes: int) -> tuple[Signal, Array]:
        """And where the optimum errs. It gets the same noise, but no far echo."""
        channel = self.channel(seed)
        channel.impairments = replace(channel.impairments, echo=0.0)
        clean = signal(self.constellation, channel, *sizes, seed=seed)
        decided = viterbi(channel.log_likelihoods(clean.samples, self.constellation), TRELLIS)
        return signal(
            self.constellation, self.channel(seed), *sizes, seed=seed
        ), decided != clean.symbols


CASES = (
    Case("OOK in the variance alone", (1, 0.05, 0, 0), 0.1, "incoherent", "ook"),
    Case("Overflow, noise of 0.22", (1, 0.6, 0.35, 0.2), 0.22, "overflow"),
    Case("Overflow, noise of 0.16", (1, 0.6, 0.35, 0.2), 0.16, "overflow"),
    Case("Transition noise", (1, 0.8, 0.2, 0), 0.3, "transition_noise"),
    Case("An echo at 70 symbols", (1, 0.6, 0.3, 0.1), 0.4, "far_echo"),
)


def long_preamble(case: Case) -> Row:
    results, lost = [], np.zeros(2)
    for seed in SEEDS:
        sent, wrong = case.sent(seed, PILOTS, PAYLOAD)
        payload, truth = sent.samples[PILOTS:], sent.symbols[PILOTS:]
        detector, plain = (
            ViterbiNet(case.constellation, model=one) for one in ("auto", "parametric")
        )
        training = timed(partial(detector.fit, sent.samples, sent.frame.preamble))
        errors, without = np.sum(detector.detect(payload) != truth), np.nan
        if case.constellation == "bpsk":
            without = np.sum(plain.fit(sent.samples, sent.frame.preamble).detect(payload) != truth)
        speed = PAYLOAD / timed(partial(detector.detect, payload)) / 1e6
        lost += [lost_packets(one) for one in (wrong[PILOTS:], detector.detect(payload) != truth)]
        results.append((wrong[PILOTS:].sum(), errors, without, training, speed))
    optimal, errors, without = np.sum(results, axis=0)[:3]
    rate, without = f"{optimal / PAYLOAD / len(SEEDS):.1e}", without / optimal
    return (
        case.name,
        rate,
        errors / optimal,
        lost[1] / lost[0],
        "refused" if np.isnan(without) else without,
        *np.median(results, axis=0)[3:],
    )


def short_preambles(case: Case) -> Row:
    """Twenty frames of 256 + 2000 through the block, judged on the last ten."""
    results = []
    for seed in range(100, 110):
        sent, wrong = case.sent(seed, 256, 2000, 20)
        began = time.perf_counter()
        decided = receive(sent.frame, sent.samples, learnrx.viterbinet(sent.frame))
        seconds = time.perf_counter() - began
        errors = decided.reshape(20, -1) != sent.symbols.reshape(20, -1)[:, 256:]
        results.append((wrong.reshape(20, -1)[10:, 256:].sum(), errors[10:].sum(), seconds))
    optimal, errors, seconds = np.transpose(results)
    return case.name, errors.sum() / optimal.sum(), (errors / optimal).max(), np.median(seconds)


def family(name: str, noise: str, snr_db: float, pilots: int) -> Row:
    """Trained on γ = 0.1, 0.2, ... 2, and tried between those."""

    def sent(gamma: float, seed: int, *sizes: int) -> tuple[Signal, IsiChannel]:
        channel = IsiChannel(exponential_taps(gamma), noise, snr_db, seed)
        return signal(name, channel, *sizes, seed=seed), channel

    detectors = [ViterbiNet(name, model=model) for model in (*["network"] * 3, "parametric")]
    known = [sent(gamma, seed, 4000, 1)[0] for seed, gamma in enumerate(np.arange(1, 21) / 10)]
    pools = [[detectors[0].pilots_in(one.samples, one.frame.preamble)] for one in known]
    for detector, options in zip(detectors, ({}, {"codes": 0}), strict=False):
        detector.start_from(detector.learn_family(pools, **options))
    errors, seconds = np.zeros(5), []
    for seed, gamma in enumerate(np.tile(np.arange(1.5, 20) / 10, 2), 100):
        one, channel = sent(gamma, seed, pilots, 50_000)
        truth = known_channel(name, channel.effective_taps, noise, 1.0, channel.dark_rate)
        decided = [viterbi(truth.log_likelihoods(one.samples), TRELLIS)[pilots:]]
        for detector in detectors:
            detector.training_length = detector.enough_pilots = 0  # The pilots alone.
            seconds.append(timed(partial(detector.fit, one.samples, one.frame.preamble)))
            decided.append(detector.detect(one.samples[pilots:]))
        errors += np.sum(np.array(decided) != one.symbols[pilots:], axis=1)
    return (
        f"{noise.capitalize()}, {snr_db} dB",
        pilots,
        *errors[1:] / errors[0],
        np.median(seconds[::4]),
    )


def deepsic_rows() -> Iterator[Row]:
    for recipe, pilots in (("fast", PILOTS), ("fast", 200), ("paper_fast", PILOTS)):
        results = []
        for seed in SEEDS[:3]:
            channel = MimoChannel(exponential_matrix(6, 6), snr_db=10, seed=seed)
            sent = signal("bpsk", channel, pilots, 100_000, users=6, seed=seed)
            optimum = MapDetector(
                "bpsk", 6, 6, matrix=channel.effective_matrix, noise_variance=channel.noise_variance
            )
            detector = DeepSIC("bpsk", 6, 6, model="network", recipe=recipe)
            payload = sent.samples[pilots:]
            training = timed(partial(detector.fit, sent.samples, sent.frame.preamble))
            errors = [
                np.sum(one.detect(payload) != sent.symbols[pilots:]) for one in (optimum, detector)
            ]
            results.append((*errors, training, 0.1 / timed(partial(detector.detect, payload))))
        optimal, errors = np.sum(results, axis=0)[:2]
        yield f"`{recipe}`", pilots, errors / optimal, *np.median(results, axis=0)[2:]


if __name__ == "__main__":
    header = [
        "Channel",
        "Optimal SER",
        "Default",
        "Packets lost, ratio",
        "`parametric`",
        "Training, s",
        "Million symbols per second",
    ]
    table("From 5000 pilots", header, map(long_preamble, CASES))
    header = ["Channel", "All runs", "The worst", "Seconds for a run"]
    table("From short frames", header, map(short_preambles, (CASES[1], CASES[3])))
    header = [
        "Family",
        "Pilots",
        "Meta-learned",
        "Pre-trained",
        "From nothing",
        "`parametric`",
        "Adapting, s",
    ]
    table("From a family", header, (family("bpsk", "gaussian", 8, pilots) for pilots in (200, 64)))
    table(
        "DeepSIC, 6×6 at 10 dB",
        ["Recipe", "Pilots", "Over MAP", "Training, s", "Million vectors per second"],
        deepsic_rows(),
    )
