"""Living with the scheduler, and with the releases of GNU Radio that stand-ins mimic."""

import numpy as np
import pmt
import pytest
from flowgraphs import run, stream
from gnuradio import blocks, gr, learnrx
from links import link


@pytest.fixture
def logged(monkeypatch):
    """As before 3.10.5, blocks come without a logger. Gives what they log all the same."""
    lines = []

    class Logger:
        def __init__(self, name):
            self.debug = self.info = self.warn = self.error = lines.append

    monkeypatch.delattr(gr.block_gateway, "logger", raising=False)
    monkeypatch.setattr(gr, "logger", Logger)
    return lines


def test_blocks_log_where_gnuradio_gives_them_no_logger(logged):
    sent = link(frames=2)
    sent.samples[: len(sent.frame.preamble)] = 0
    detector = learnrx.viterbinet(sent.frame, model="parametric", background=True)
    detector.handle_control(pmt.intern("dance"))
    assert len(stream(sent.samples, detector).output) == len(sent.samples)
    learnrx.isi_awgn_channel([1, 0.5]).set_gamma(1)
    assert detector.fault is None
    for words in ("loading kernels", "frame 0: ", "is no command", "have no effect"):
        assert any(words in line for line in logged), words


@pytest.mark.parametrize("step", ["on_start", "detail", "nitems_read"])
def test_a_fault_at_the_start_ends_the_flowgraph_and_not_the_next_run(logged, step):
    def broken(*arguments):
        raise RuntimeError("out of order")

    sent = link()
    detector, sink = learnrx.viterbinet(sent.frame), blocks.vector_sink_b()
    setattr(detector, step, broken)
    top_block = gr.top_block()
    top_block.connect(blocks.vector_source_f(sent.samples, repeat=True), detector, sink)
    run(top_block, 60)
    assert isinstance(detector.fault, RuntimeError) and not sink.data()
    assert logged[-1] == "stopping: RuntimeError: out of order"

    delattr(detector, step)
    top_block.disconnect_all()
    assert np.array_equal(stream(sent.samples, detector).output, sent.symbols)
