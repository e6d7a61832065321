"""The demodulator in a flowgraph."""

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx
from gnuradio.learnrx.core.demodulation import Demodulator
from signals import bursts


@pytest.mark.parametrize("max_items", [None, 101])
def test_it_gives_the_llrs_of_the_class_and_puts_tags_on_their_symbols(max_items):
    sent = bursts("qpsk", 2.5, clock=0.004, carrier=0.01)
    expected = Demodulator("qpsk", 2.5).demodulate(sent.samples)
    block, marks = learnrx.demodulator("qpsk", 2.5, "complex"), [0, 1500, 4200]
    tags = [(round(max(expected.times[symbol], 0)), "mark") for symbol in marks]
    result = stream(sent.samples, block, tags=tags, max_items=max_items)
    assert 0 <= expected.llrs.size - len(result.output) <= 2 * block.look_ahead
    np.testing.assert_array_equal(result.output, expected.llrs.ravel()[: len(result.output)])
    assert [offset for offset, key, _ in result.tags if key == "mark"] == [2 * at for at in marks]
    statuses = [(offset, value) for offset, key, value in result.tags if key == "learnrx_status"]
    assert sum(value["locked"] for _, value in statuses) == 2
    assert all(offset == value["offset"] for offset, value in statuses)
