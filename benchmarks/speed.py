"""Speed in real flowgraphs with default options, each case beside its peer."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr, learnrx, trellis
from gnuradio.learnrx import cli
from gnuradio.learnrx.core.channels import IsiChannel, exponential_taps
from gnuradio.learnrx.core.isi import known_channel
from harness import Bench, medians, signal, table, timed

Row = Sequence[object]
COMPLEX_TAPS = np.array([1, 0.5 + 0.4j, -0.2 + 0.25j])
TRELLIS_CASES = [
    ("viterbinet", "bpsk", exponential_taps(0.5), 8, "auto"),
    ("viterbinet", "bpsk", exponential_taps(0.5), 8, "network"),
    ("viterbinet", "bpsk", exponential_taps(0.3, 7), 8, "auto"),
    ("viterbinet", "pam4", exponential_taps(0.5, 3), 15, "auto"),
    ("viterbinet", "qpsk", COMPLEX_TAPS, 10, "auto"),
    ("bcjrnet", "bpsk", exponential_taps(0.5), 8, "auto"),
]


def stock_trellis(name: str, constellation: str, channel: IsiChannel, length: int) -> Any:
    """The gr-trellis block that does the job of `name`, told the true channel."""
    means = known_channel(constellation, channel.effective_taps).means
    memory = len(channel.taps)
    machine = trellis.fsm(round(len(means) ** (1 / memory)), memory)
    metric = (1, means.tolist(), digital.TRELLIS_EUCLIDEAN)
    if name == "bcjrnet":
        return _stock_siso(machine, length, metric)
    make = trellis.viterbi_combined_cb if np.iscomplexobj(means) else trellis.viterbi_combined_fb
    return make(machine, length, -1, -1, *metric)


def _stock_siso(machine: Any, length: int, metric: tuple[Any, ...]) -> Any:
    """`siso_combined_f` with flat priors on its first input."""
    port = gr.io_signature(1, 1, gr.sizeof_float)
    whole = gr.hier_block2("siso", port, port)
    siso = trellis.siso_combined_f(
        machine, length, -1, -1, True, False, trellis.TRELLIS_SUM_PRODUCT, *metric
    )
    whole.connect(blocks.null_source(gr.sizeof_float), (siso, 0), whole)
    whole.connect(whole, (siso, 1))
    return whole


def trellis_rows() -> Iterator[Row]:
    for name, constellation, taps, snr_db, model in TRELLIS_CASES:
        channel = IsiChannel(taps, snr_db=snr_db)
        sent = signal(constellation, channel, 5000, 1_000_000)
        input_type = "complex" if np.iscomplexobj(taps) else "float"
        block = getattr(learnrx, name)(sent.frame, len(taps), input_type, model)
        # The peer gets the block length at which it is fastest.
        peers = [
            Bench(sent.samples, stock_trellis(name, constellation, channel, n))
            for n in (250, 1000, 4000)
        ]
        peer = max(peers, key=lambda bench: bench.rate(500_000))
        peer.count = int(peer.rate())
        ours, theirs = medians(Bench(sent.samples, block).warmed_up().rate, peer.rate)
        case = f"`{name}`, {constellation.upper()}, memory {len(taps)}, `{model}`"
        yield case, ours / 1e6, theirs / 1e6, ours / theirs


def thread_rows() -> Iterator[Row]:
    """One thread and two: a block with LLRs, and the command on a file of 40 M samples."""
    channel = IsiChannel(exponential_taps(0.5), snr_db=8)
    sent = signal("bpsk", channel, 5000, 1_000_000)
    benches = [Bench(sent.samples, learnrx.bcjrnet(sent.frame, threads=n)) for n in (1, 2)]
    one, two = medians(*(bench.warmed_up().rate for bench in benches))
    yield "`bcjrnet`", one / 1e6, two / 1e6, two / one
    framed = signal("bpsk", channel, 256, 4000, frames=250)
    cases = {
        "endless payload, LLRs": (sent, ["--llrs", os.devnull]),
        "endless payload, symbols": (sent, ["--output", os.devnull]),
        "256 + 4000, symbols": (framed, ["--output", os.devnull, "--payload-length", "4000"]),
    }
    with TemporaryDirectory() as folder:
        recording, preamble = Path(folder, "rx.f32"), Path(folder, "preamble.u8")
        for name, (one_signal, options) in cases.items():
            np.tile(one_signal.samples, 40).tofile(recording)
            one_signal.frame.preamble.tofile(preamble)
            line = [
                "detect",
                str(recording),
                "--preamble",
                str(preamble),
                "--constellation",
                "bpsk",
                *options,
            ]
            times = medians(
                *(partial(_command_time, [*line, "--threads", n]) for n in "12"), rounds=3
            )
            one, two = (40 * len(one_signal.samples) / seconds / 1e6 for seconds in times)
            yield f"`learnrx detect`, {name}", one, two, two / one


def _command_time(words: list[str]) -> float:
    with redirect_stdout(io.StringIO()):
        return timed(partial(cli.main, words))


def stream_rows() -> Iterator[Row]:
    """Short frames against an endless payload, and the blocks around the detector on them."""
    taps = exponential_taps(0.5)
    endless = signal("bpsk", IsiChannel(taps, snr_db=8), 256, 1_000_000)
    framed = signal("bpsk", IsiChannel(taps, snr_db=8), 256, 4000, frames=250)
    tagged = learnrx.frame_format("bpsk", framed.frame.preamble, 4000, "start")
    points = (2.0 * framed.symbols - 1).astype(np.float32)
    peer = Bench(endless.samples, learnrx.viterbinet(endless.frame)).warmed_up()
    detector = Bench(framed.samples, learnrx.viterbinet(framed.frame)).warmed_up()
    ours, theirs = medians(detector.rate, peer.rate)
    yield (
        "`viterbinet`, trained on each",
        ours / 1e6,
        "Endless payload",
        theirs / 1e6,
        ours / theirs,
    )
    cases = {
        "preamble_sync": (framed.samples, learnrx.preamble_sync(tagged)),
        "isi_awgn_channel": (points, learnrx.isi_awgn_channel(snr_db=8)),
        "isi_poisson_channel": ((points + 1) / 2, learnrx.isi_poisson_channel(snr_db=26)),
    }
    for name, (samples, block) in cases.items():
        ours, theirs = medians(Bench(samples, block).warmed_up().rate, detector.rate)
        yield f"`{name}`", ours / 1e6, "`viterbinet`, same frames", theirs / 1e6, ours / theirs


def main() -> None:
    table("Million symbols per second", ["Case", "Ours", "gr-trellis", "Ratio"], trellis_rows())
    table("Threads", ["Case", "One", "Two", "Ratio"], thread_rows())
    table("Frames of 256 + 4000", ["Block", "Ours", "Peer", "Its rate", "Ratio"], stream_rows())


if __name__ == "__main__":
    main()
