"""Running real flowgraphs in tests, always with a time limit."""

import math
import random
import threading
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

_SUFFIX = {"uint8": "b", "float32": "f", "complex64": "c"}


def run(top_block, seconds=120, max_items=None):
    """Run to the end. A flowgraph that hangs fails the test."""
    top_block.start(*([max_items] if max_items else []))
    waiter = threading.Thread(target=top_block.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    if waiter.is_alive():
        top_block.stop()
        raise AssertionError(f"the flowgraph did not end within {seconds} s")


def process_state():
    """What a block must leave as it found it: seeds, PyTorch's settings and threads."""
    torch = pytest.importorskip("torch")
    seeds = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
    threads = [thread for thread in threading.enumerate() if thread.name.startswith("learnrx")]
    return seeds, torch.get_num_threads(), torch.is_grad_enabled(), threads


def make_tag(offset, key, value=True):
    return gr.tag_utils.python_to_tag((int(offset), pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def source_for(item_type, values, tags=()):
    """A vector source for a port of that NumPy type. `tags` are (offset, key[, value])."""
    make = getattr(blocks, f"vector_source_{_SUFFIX[item_type.base.name]}")
    values = np.asarray(values, item_type.base).ravel().tolist()
    return make(values, False, math.prod(item_type.shape), [make_tag(*tag) for tag in tags])


def sink_for(item_type):
    make = getattr(blocks, f"vector_sink_{_SUFFIX[item_type.base.name]}")
    return make(math.prod(item_type.shape))


def stream(values, *chain, tags=(), ports=1, max_items=None):
    """Send `values` through a chain of this module's blocks.

    Returns `outputs` (an array for each port of the last block), `output` (the first of them),
    `tags` as (offset, key, value), and the dictionaries from any "status" port as `statuses`.
    """
    top_block = gr.top_block()
    source = source_for(chain[0].in_sig().port_types(1)[0], values, tags)
    top_block.connect(source, *chain)
    types = chain[-1].out_sig().port_types(ports)
    sinks = [sink_for(item_type) for item_type in types]
    for port, sink in enumerate(sinks):
        top_block.connect((chain[-1], port), sink)
    messages = blocks.message_debug()
    for block in chain:
        if hasattr(block, "handle_control"):
            top_block.msg_connect(block, "status", messages, "store")
    run(top_block, max_items=max_items)
    outputs = [
        np.array(sink.data(), item_type.base).reshape(-1, *item_type.shape)
        for sink, item_type in zip(sinks, types, strict=True)
    ]
    return SimpleNamespace(
        output=outputs[0],
        outputs=outputs,
        tags=[(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sinks[0].tags()],
        statuses=[pmt.to_python(messages.get_message(i)) for i in range(messages.num_messages())],
    )
