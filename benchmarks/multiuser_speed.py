"""`deepsic` in a flowgraph beside Sionna's K-best detector, on the same 6×6 QPSK samples.

Sionna needs NumPy 2, so it runs in an environment of its own: name its Python in SIONNA_PYTHON.
"""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.core.channels import MimoChannel, exponential_matrix
from gnuradio.learnrx.core.mimo import DeepSIC
from harness import Bench, Signal, medians, signal, table

PILOTS, PAYLOAD = 5000, 100_000


def k_best(sent: Signal, channel: MimoChannel) -> dict[str, float]:
    """The peer's rate and error rate. It is told the channel."""
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(
            file.name, samples=sent.samples[PILOTS:], symbols=sent.symbols[PILOTS:],
            points=sent.frame.constellation.points, matrix=channel.effective_matrix,
            noise_variance=channel.noise_variance,
        )  # fmt: skip
        script = Path(__file__).with_name("sionna_peer.py")
        return json.loads(subprocess.check_output([os.environ["SIONNA_PYTHON"], script, file.name]))


def rows() -> Iterator[Sequence[object]]:
    channel = MimoChannel(exponential_matrix(6, 6), snr_db=13, input_type="complex")
    sent = signal("qpsk", channel, PILOTS, PAYLOAD, users=6)
    peer = k_best(sent, channel) if "SIONNA_PYTHON" in os.environ else None
    if peer:
        yield "Sionna `KBestDetector`, k = 16", peer["rate"] / 1e3, peer["ser"], 1.0
    for model, recipe in (("auto", "fast"), ("network", "paper_fast")):
        options = {"model": model, "recipe": recipe}
        detector = DeepSIC("qpsk", 6, 6, **options).fit(sent.samples, sent.frame.preamble)
        errors = float(np.mean(detector.detect(sent.samples[PILOTS:]) != sent.symbols[PILOTS:]))
        block = learnrx.deepsic(sent.frame, 6, "complex", **options)
        (rate,) = medians(Bench(sent.samples, block).warmed_up().rate)
        ratio = rate / peer["rate"] if peer else "set SIONNA_PYTHON"
        yield f"`deepsic`, `{model}`, `{recipe}`", f"{rate / 1e3:.0f}", errors, ratio


def main() -> None:
    table("6×6 QPSK at 13 dB", ["Detector", "Thousand vectors per second", "SER", "Ratio"], rows())


if __name__ == "__main__":
    main()
