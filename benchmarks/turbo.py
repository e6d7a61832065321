"""The turbo receiver on Proakis's channel C, beside gr-trellis's, which is told the channel."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, digital, filter, gr, learnrx, trellis
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.coding.packets import Layout
from gnuradio.learnrx.core.trellis import Trellis
from harness import medians, source_of, table, timed

TAPS = np.array([0.227, 0.46, 0.688, 0.46, 0.227])
BYTES = 250


class Link(NamedTuple):
    """BPSK with the default code. Eb counts the CRC and the tail, and not the preamble."""

    ebn0_db: float
    pilots: int = 256
    is_complex: bool = False  # With a random phase, and 0.001 cycles per symbol.
    samples_per_symbol: int = 1
    crc: str | None = "crc32"

    @property
    def layout(self) -> Layout:
        code = learnrx.packet_code(crc=self.crc)
        preamble = learnrx.make_preamble("bpsk", self.pilots)
        return Layout(
            learnrx.frame_format("bpsk", preamble, code.payload_length("bpsk", BYTES)), code
        )

    def received(self, frames: int, seed: int) -> tuple[Array, Array]:
        """The samples, and the bytes in them."""
        rng, layout, rate = np.random.default_rng([seed, 15]), self.layout, self.samples_per_symbol
        data, top_block, sink = rng.bytes(frames * BYTES), gr.top_block(), blocks.vector_sink_f()
        transmitter = learnrx.turbo_transmitter(layout.frame, layout.code)
        top_block.connect(blocks.vector_source_b(list(data)), transmitter, sink)
        top_block.run()
        signal = np.convolve(sink.data(), np.r_[TAPS, np.zeros(8)])
        if rate > 1:
            pulse = np.array(filter.firdes.root_raised_cosine(1, rate, 1, 0.35, 16 * rate + 1))
            spaced = np.kron(signal, np.eye(rate)[0])
            signal = np.convolve(spaced, pulse / np.linalg.norm(pulse))[8 * rate - 1 :][
                : len(spaced)
            ]
        deviation = math.sqrt(len(layout.data_positions) / (16 * BYTES) / 10 ** (self.ebn0_db / 10))
        noise = rng.normal(0, deviation, (len(signal), 2))
        if not self.is_complex:
            return (signal + noise[:, 0]).astype(np.float32), np.frombuffer(data, np.uint8)
        turns = rng.random() + 1e-3 * np.arange(len(signal)) / rate
        samples = signal * np.exp(2j * np.pi * turns) + noise @ [1, 1j]
        return samples.astype(np.complex64), np.frombuffer(data, np.uint8)

    def run(
        self, samples: Array, **options: Any
    ) -> tuple[list[tuple[dict[str, Any], Array]], float]:
        """The PDUs of a new block, valid or not, and its seconds."""
        layout, top_block, store = self.layout, gr.top_block(), blocks.message_debug()
        options["samples_per_symbol"] = self.samples_per_symbol
        kind = "complex" if self.is_complex else "float"
        receiver = learnrx.turbo_receiver(layout.frame, layout.code, kind, **options)
        receiver.logger.set_level("error")  # Packets fail, and the stream goes on after the last.
        top_block.connect(source_of(samples, repeat=False), receiver)
        for port in ("pdus", "failed"):
            top_block.msg_connect(receiver, port, store, "store")
        seconds = timed(top_block.run)
        pdus = [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]
        return sorted(pdus, key=lambda pdu: pdu[0]["frame"]), seconds


def error_rate(link: Link, runs: int, frames: int, **options: Any) -> str:
    """Each run has a new block. A packet that has no bytes counts as half wrong."""
    errors = []
    for seed in range(runs):
        samples, sent = link.received(frames, seed)
        for (_, data), truth in zip(
            link.run(samples, **options)[0], sent.reshape(-1, BYTES), strict=True
        ):
            errors.append(np.unpackbits(data ^ truth).sum() if len(data) else 4 * BYTES)
    return f"{sum(errors) / len(errors) / 8 / BYTES:.1e} ({np.count_nonzero(errors)})"


def error_rates() -> Iterator[Sequence[object]]:
    for name, link in {
        "256 pilots": Link(6.0),
        "The same": Link(5.5),
        "32 pilots": Link(6.0, 32),
        "Complex, with a carrier offset": Link(6.0, is_complex=True),
        "4 samples per symbol": Link(6.0, samples_per_symbol=4),
    }.items():
        unlearned = error_rate(link, 100, 1, learn_from_payload=False)
        yield name, link.ebn0_db, error_rate(link, 1, 1000), error_rate(link, 100, 1), unlearned


def peer(link: Link, frames: int, iterations: int, rule: Any) -> tuple[float, float]:
    """Frames per second and bit error rate of `sccc_decoder_combined`, on payloads alone."""
    layout, rng, steps = link.layout, np.random.default_rng(0), 8 * BYTES + 6
    # Its interleaver moves the encoder's output symbols, so its channel takes two bits a step.
    outer, memory = trellis.fsm(1, 2, [0o133, 0o171]), len(TAPS) - 1
    branches = Trellis(2, memory + 2).symbols.reshape(4, 2**memory, -1).swapaxes(0, 1)
    points = 2 * branches.reshape(-1, memory + 2) - 1
    means = np.c_[points[:, 1:] @ TAPS, points[:, :-1] @ TAPS]
    following = [
        (symbol << memory | state) >> 2 for state in range(2**memory) for symbol in range(4)
    ]
    inner = trellis.fsm(4, 2**memory, len(means), following, list(range(len(means))))
    interleaver = trellis.interleaver(steps, 1)
    bits = np.pad(rng.integers(2, size=(frames, 8 * BYTES)), ((0, 0), (0, 6))).ravel()
    top_block, sink = gr.top_block(), blocks.vector_sink_b()
    encoder = trellis.sccc_encoder_bb(outer, 0, inner, 0, interleaver, steps)
    top_block.connect(blocks.vector_source_b(bits.tolist()), encoder, sink)
    top_block.run()
    variance = len(layout.data_positions) / (16 * BYTES) / 10 ** (link.ebn0_db / 10)
    samples = means[list(sink.data())].ravel() + rng.normal(0, variance**0.5, 2 * len(bits))
    states = outer, 0, 0, inner, 0, -1
    metric = 2, means.ravel().tolist(), digital.TRELLIS_EUCLIDEAN, 1 / (2 * variance)
    decoder = trellis.sccc_decoder_combined_fb(
        *states, interleaver, steps, iterations, rule, *metric
    )
    top_block, sink = gr.top_block(), blocks.vector_sink_b()
    top_block.connect(source_of(samples, repeat=False), decoder, sink)
    return frames / timed(top_block.run), float(np.mean(sink.data() != bits))


def speeds() -> Iterator[Sequence[object]]:
    """With too few iterations to end early, ours runs just as many as the peer."""
    for link, iterations in ((Link(6.0), 3), (Link(5.0), 4), (Link(4.5), 6)):
        samples, _ = link.received(frames := 500, 0)
        pdus, _ = link.run(samples, iterations=iterations)
        used = float(np.mean([details["iterations"] for details, _ in pdus]))
        ours, *peers = medians(
            lambda: frames / link.run(samples, iterations=iterations)[1],  # noqa: B023
            lambda: peer(link, 5, iterations, trellis.TRELLIS_SUM_PRODUCT)[0],  # noqa: B023
            lambda: peer(link, 30, iterations, trellis.TRELLIS_MIN_SUM)[0],  # noqa: B023
            rounds=3,
        )
        yield link.ebn0_db, iterations, used, ours, *(f"{x:.3g} ({ours / x:.1f} ×)" for x in peers)


if __name__ == "__main__":
    header = "Eb/N0, dB", "Iterations", "Ours used", "Ours", "Sum-product", "Min-sum"
    table("Frames per second, beside gr-trellis", header, speeds())
    header = (
        "Link",
        "Eb/N0, dB",
        "1000 frames in a row",
        "100 first frames",
        "Those, from pilots alone",
    )
    table("Bit error rate (wrong packets)", header, error_rates())
