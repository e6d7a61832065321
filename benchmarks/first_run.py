"""Whole programs with an empty kernel cache, and again with the one that they leave."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence

from harness import table, timed

LINK = """
from gnuradio import blocks, gr, learnrx
frame = learnrx.frame_format("qpsk", learnrx.make_preamble("qpsk", 256), 4000, "frame_start")
link = gr.top_block()
link.connect(
    blocks.vector_source_b([0, 1, 3, 2, 2] * 4000),
    learnrx.frame_builder(frame, gap=100),
    learnrx.isi_awgn_channel([0.8, 0.5j, -0.3], 12, input_type="complex"),
    learnrx.preamble_sync(frame, "complex"),
    learnrx.viterbinet(frame, 3, "complex"),
    learnrx.payload_extractor(frame),
    blocks.null_sink(1),
)
link.run()
"""
COMMAND = "-m", "gnuradio.learnrx.cli"
PROGRAMS = {
    "The README's link": ("-c", LINK),
    "`learnrx demo`": (*COMMAND, "demo"),
    "`learnrx compile`": (*COMMAND, "compile"),
}


def seconds(words: Sequence[str], cache: str) -> float:
    command, environment = [sys.executable, *words], os.environ | {"NUMBA_CACHE_DIR": cache}
    return timed(
        lambda: subprocess.run(command, env=environment, cwd=cache, capture_output=True, check=True)
    )


def rows() -> Iterator[Sequence[object]]:
    for name, words in PROGRAMS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = seconds(words, cache), seconds(words, cache)
            yield name, cold, warm, cold / warm
            if words[-1] == "compile":
                after = seconds(("-c", LINK), cache), seconds(("-c", LINK), cache)
                yield "The README's link after that", *after, after[0] / after[1]


if __name__ == "__main__":
    table("Seconds", ["Program", "First run", "Second", "Ratio"], rows())
