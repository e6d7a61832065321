"""Living with the scheduler, and with the releases of GNU Radio that stand-ins mimic."""

import gc
import time
import weakref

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


def is_alive(reference):
    gc.collect()
    return reference() is not None


@pytest.mark.parametrize("way", ["one by one", "all", "with the flowgraph"])
def test_a_flowgraph_holds_a_block_while_it_is_connected(way):
    sent, top_block = link(), gr.top_block()
    source, sink = blocks.vector_source_f(sent.samples), blocks.vector_sink_b()
    messages, detector = blocks.message_debug(), learnrx.viterbinet(sent.frame)
    top_block.connect(source, detector, sink)
    top_block.msg_connect(detector, "status", messages, "store")
    with pytest.raises(ValueError):
        top_block.disconnect(detector, blocks.null_sink(1))
    with pytest.raises(ValueError):
        top_block.connect(source, detector)
    detector = weakref.ref(detector)
    assert is_alive(detector)
    run(top_block, 60)
    assert np.array_equal(sink.data(), sent.symbols)

    if way == "one by one":
        top_block.disconnect(source, detector(), sink)
        assert is_alive(detector)
        top_block.msg_disconnect(detector(), "status", messages, "store")
        top_block.connect(source, blocks.null_sink(4))
        run(top_block, 60)
    elif way == "all":
        top_block.disconnect_all()
    else:
        del top_block
    assert not is_alive(detector)


@pytest.mark.timeout(120)
def test_blocks_that_are_swapped_in_a_running_flowgraph_do_not_pile_up():
    top_block, sink = gr.top_block(), blocks.null_sink(4)
    source = blocks.vector_source_f([1, -1], repeat=True)

    def connected():
        channel = learnrx.isi_awgn_channel([1, 0.5])
        top_block.connect(source, channel, sink)
        return weakref.ref(channel)

    channel = connected()
    top_block.start()
    try:
        for _ in range(3):
            while not channel().nitems_written(0):
                time.sleep(0.01)
            top_block.disconnect(source, channel(), sink)
            assert is_alive(channel)  # Its thread still runs.
            top_block.lock()
            earlier, channel = channel, connected()
            top_block.unlock()
            assert not is_alive(earlier)
    finally:
        top_block.stop()
        top_block.wait()
