"""What a radio adds: bursts, fading, and soft bits for a decoder."""

from collections.abc import Iterator, Sequence

import numpy as np
from gnuradio import blocks, fec, gr, learnrx
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.channels import Impairments, IsiChannel, exponential_taps
from gnuradio.learnrx.core.isi import BCJRNet, Trellis, ViterbiNet, known_channel, viterbi
from harness import lost_packets, signal, source_of, table
from scipy.special import expit

Row = Sequence[object]
MULTIPATH = {
    "1, .5+.4j, −.2+.25j": [1, 0.5 + 0.4j, -0.2 + 0.25j],
    ".4, .8j, .45": [0.4, 0.8j, 0.45],
    "1, j, −1": [1, 1j, -1],
}
CODE = 2000, 7, 2, [109, 79], 0  # Block size, constraint length, 1/rate, polynomials, first state.


def through(source: object, *chain: object) -> Array:
    top_block, sink = gr.top_block(), blocks.vector_sink_b()
    top_block.connect(source, *chain, sink)
    top_block.run()
    return np.array(sink.data())


def burst_rows(count: int = 200) -> Iterator[Row]:
    for name, taps in MULTIPATH.items():
        rng, channel = np.random.default_rng(0), IsiChannel(taps / np.linalg.norm(taps), snr_db=10)
        frame = learnrx.frame_format("qpsk", learnrx.make_preamble("qpsk", 256), 4000, "start")
        truth = known_channel("qpsk", channel.effective_taps)
        payloads = rng.integers(4, size=(count, 4000))
        bursts, optimal = [], []
        for payload in payloads:
            points = frame.constellation.points[np.r_[frame.preamble, payload]]
            burst = channel.transmit(np.r_[np.zeros(rng.integers(20, 3000)), points, 0, 0])
            decided = viterbi(truth.log_likelihoods(burst[-4258:-2]), Trellis(4, 3))
            optimal.append(decided[256:] != payload)
            cycles = rng.random() + rng.uniform(-1e-3, 1e-3) * np.arange(len(burst))
            bursts.append(burst * 10 ** rng.uniform(-3, 3) * np.exp(2j * np.pi * cycles))
        sync = learnrx.preamble_sync(frame, "complex")
        detector = learnrx.viterbinet(frame, 3, "complex")
        source = source_of(np.concatenate(bursts), repeat=False)
        output = through(source, sync, detector, learnrx.payload_extractor(frame))
        wrong, least = output != payloads.ravel()[: len(output)], np.concatenate(optimal)
        errors = wrong.sum(), least.sum(), wrong.sum() / least.sum()
        yield (
            name,
            f"{len(output) // 4000} of {count}",
            *errors,
            lost_packets(wrong) / lost_packets(least),
        )


def fading_rows() -> Iterator[Row]:
    for name, taps in (("bpsk", exponential_taps(0.5)), ("qpsk", next(iter(MULTIPATH.values())))):
        for doppler in (1e-5, 1e-4):
            errors = np.zeros(3, int)
            for seed in range(20):
                fading = Impairments(fading=0.5, doppler=doppler)
                sent = signal(
                    name,
                    IsiChannel(taps, snr_db=13, seed=seed, impairments=fading),
                    500,
                    20_000,
                    seed=seed,
                )
                for column, (tracking, online) in enumerate(
                    [(False, False), (True, False), (True, True)]
                ):
                    detector = ViterbiNet(name, len(taps), tracking=tracking, online=online)
                    decided = detector.fit(sent.samples, sent.frame.preamble).detect(
                        sent.samples[500:]
                    )
                    errors[column] += np.count_nonzero(decided != sent.symbols[500:])
            yield name.upper(), doppler, *errors, errors[2] / errors[:2].min()


def calibration_rows() -> Iterator[Row]:
    for noise, name, snr_db in (
        ("gaussian", "bpsk", 0),
        ("gaussian", "bpsk", 8),
        ("poisson", "ook", 26),
    ):
        for length in (256, 5000):
            predicted = observed = 0.0
            for seed in range(20):
                channel = IsiChannel(exponential_taps((seed + 1) / 10), noise, snr_db, seed)
                sent = signal(name, channel, length, 50_000, seed=seed)
                soft = (
                    BCJRNet(name)
                    .fit(sent.samples, sent.frame.preamble)
                    .detect_soft(sent.samples[length:])
                )
                predicted += float(expit(-np.abs(soft.llrs)).mean()) / 20
                observed += float(np.mean(soft.symbols != sent.symbols[length:])) / 20
            yield f"{noise.title()}, {snr_db} dB", length, predicted, observed, predicted / observed


def coding_rows(target: float = 1e-3) -> Iterator[Row]:
    bits = np.random.default_rng(0).integers(2, size=100 * CODE[0])
    encoder = fec.extended_encoder(fec.cc_encoder_make(*CODE, fec.CC_TAILBITING, False), None, "11")
    coded = through(blocks.vector_source_b(bits.tolist()), encoder)
    preamble, levels = learnrx.make_preamble("bpsk", 1000), np.arange(-1, 7, 0.5)
    rates: dict[str, list[float]] = {"LLRs": [], "Hard decisions": []}
    for snr_db in levels:
        samples = IsiChannel(exponential_taps(0.5), snr_db=snr_db).transmit(
            2.0 * np.r_[preamble, coded] - 1
        )
        llrs = (
            BCJRNet("bpsk", llr_scale=0.25).fit(samples, preamble).detect_soft(samples[1000:]).llrs
        )
        for kind, values in zip(rates, (llrs, np.sign(llrs)), strict=True):
            viterbi_decoder = fec.cc_decoder.make(*CODE, -1, fec.CC_TAILBITING, False)
            decoded = through(
                source_of(values, repeat=False),
                fec.extended_decoder(viterbi_decoder, None, puncpat="11"),
            )
            rates[kind].append(float(np.mean(decoded != bits[: len(decoded)])))
    for kind, curve in rates.items():
        yield kind, f"{np.interp(-np.log(target), -np.log(np.array(curve) + 1e-9), levels):.1f}"


def main() -> None:
    table(
        "Bursts",
        ["Taps", "Frames found", "Errors", "Optimum's", "Ratio", "Packets lost, ratio"],
        burst_rows(),
    )
    table(
        "Fading",
        ["Signal", "Doppler", "Preamble only", "Tracking", "Online", "Ratio"],
        fading_rows(),
    )
    table(
        "Calibration", ["Channel", "Preamble", "Predicted", "Observed", "Ratio"], calibration_rows()
    )
    table("Through the decoder", ["Decoder input", "SNR for a BER of 1e-3, dB"], coding_rows())


if __name__ == "__main__":
    main()
