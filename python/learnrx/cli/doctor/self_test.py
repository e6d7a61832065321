"""One short link through a real flowgraph, for `learnrx doctor --self-test`."""

import numpy as np
from gnuradio import blocks, gr

from ...blocks.isi_detectors import viterbinet
from ...core.frame import FrameFormat, make_preamble

_TAPS = (1.0, 0.8, 0.5)  # They close the eye: a slicer gets a quarter of the symbols wrong.
_NOISE_DEVIATION = 0.1
_PAYLOAD = 2000


def run() -> str:
    """Say how it went, or raise if it did not. With so little noise, no error is expected."""
    random = np.random.default_rng(0)
    preamble, payload = make_preamble("bpsk", 1000), random.integers(2, size=_PAYLOAD)
    points = 2.0 * np.concatenate([preamble, payload]) - 1
    samples = np.convolve(points, _TAPS)[: len(points)]
    samples += random.normal(scale=_NOISE_DEVIATION, size=len(samples))

    frame = FrameFormat("bpsk", preamble, _PAYLOAD)
    detector = viterbinet(frame, len(_TAPS), model="parametric")
    source, sink = blocks.vector_source_f(samples), blocks.vector_sink_b()
    flowgraph = gr.top_block()
    flowgraph.connect(source, detector, sink)
    flowgraph.run()

    decisions = np.array(sink.data())[len(preamble) :]
    if len(decisions) != _PAYLOAD:
        raise RuntimeError(f"viterbinet decided {len(decisions)} of {_PAYLOAD} symbols")
    if errors := np.count_nonzero(decisions != payload):
        raise RuntimeError(f"viterbinet got {errors} of {_PAYLOAD} symbols wrong")
    return f"viterbinet learned a channel and detected {_PAYLOAD} symbols without error"
