"""Which start tags a detector believes."""

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx
from links import COMPLEX_TAPS, link, wrong


def detect(sent, samples, offsets, **options):
    tags = [(offset, sent.frame.start_tag) for offset in sorted(offsets)]
    return stream(samples, learnrx.viterbinet(sent.frame, 3, "complex"), tags=tags, **options)


@pytest.mark.parametrize(("key", "endless"), [("start", True), ("corr_est", False)])
@pytest.mark.parametrize("change", ["timing", "carrier", "impulse"])
def test_a_genuine_tag_survives_a_changed_link(key, endless, change):
    sent = link("qpsk", frames=4, taps=COMPLEX_TAPS, start_tag=key, endless=endless)
    samples, later = np.r_[sent.samples, np.zeros(10)], np.arange(4) >= 2
    if change == "carrier":
        samples[4512:] *= np.exp(2j * np.pi * 5e-3 * np.arange(len(samples) - 4512))
    samples[4600] += 1e3 * (change == "impulse")
    result = detect(sent, samples, sent.starts + 7 * later * (change == "timing"))
    assert [status["frame"] for status in result.statuses] == [0, 1, 2, 3]
    assert not {"failed", "discarded"} & {status["action"] for status in result.statuses}


@pytest.mark.parametrize("max_items", [None, 100])
@pytest.mark.parametrize("false_at", [40, 200, 1000, 2200])
def test_a_false_tag_is_counted_and_cuts_nothing(false_at, max_items):
    sent = link("qpsk", frames=2, taps=COMPLEX_TAPS, start_tag="start")
    result = detect(sent, sent.samples, [*sent.starts, false_at], max_items=max_items)
    assert not len(wrong(result.output, sent.symbols))
    assert result.statuses[-1]["false_tags"] == 1
