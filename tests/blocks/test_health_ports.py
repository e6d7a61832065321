"""Health and damage as a flowgraph sees them: messages, PDUs and whole payloads."""

import time

import numpy as np
import pmt
import pytest
from flowgraphs import run, source_for, stream
from gnuradio import blocks, digital, gr, learnrx
from links import link, noise


def messages(sink):
    return [pmt.to_python(sink.get_message(i)) for i in range(sink.num_messages())]


@pytest.mark.parametrize("endless", [False, True])
def test_each_payload_has_its_health_on_a_port_and_in_its_pdu(endless):
    sent = link(frames=4, payload=500, start_tag="start", endless=endless)
    sent.samples[1100:1512] = noise(np.random.default_rng(1), 412, 1)
    top_block, health, pdus = gr.top_block(), blocks.message_debug(), blocks.message_debug()
    source = source_for(np.dtype("f4"), sent.samples, [(at, "start") for at in sent.starts])
    detector = learnrx.viterbinet(sent.frame)
    extractor = learnrx.payload_extractor(sent.frame, pdus=True)
    top_block.connect(source, detector, extractor, blocks.null_sink(1))
    top_block.msg_connect(detector, "health", health, "store")
    top_block.msg_connect(extractor, "pdus", pdus, "store")
    run(top_block)
    reports, metadata = messages(health)[:3], [pdu[0] for pdu in messages(pdus)[:3]]
    assert [bool(report["message"]) for report in reports] == [False, True, False]
    for report, entries in zip(reports, metadata, strict=True):
        names = {
            "frame": "frame",
            "payload_snr_db": "snr_db",
            "error_rate": "error_rate",
            "warning": "message",
        }
        assert all(entries[name] == report[key] for name, key in names.items())


def test_a_stream_that_stops_in_a_payload_leaves_no_wrong_length_tag():
    sent = link(frames=2, payload=1000)
    chain = learnrx.viterbinet(sent.frame), learnrx.payload_extractor(sent.frame)
    result = stream(sent.samples[:-400], *chain)
    assert len(result.output) == 1000
    assert [tag[0] for tag in result.tags if tag[1] == "packet_len"] == [0]


@pytest.mark.parametrize("searches", [False, True])
def test_no_wrong_pdu_goes_unmarked_after_lock_and_unlock(searches):
    sent = link(frames=5, payload=1000, start_tag="start")
    source = source_for(np.dtype("f4"), sent.samples, [(at, "start") for at in sent.starts])
    source.set_repeat(True)
    top_block, pdus = gr.top_block(), blocks.message_debug()
    extractor = learnrx.payload_extractor(sent.frame, pdus=True)
    receiver = [*[learnrx.preamble_sync(sent.frame)] * searches, learnrx.viterbinet(sent.frame)]
    top_block.connect(source, blocks.throttle(4, 2e6), *receiver, extractor)
    top_block.msg_connect(extractor, "pdus", pdus, "store")
    top_block.start()
    deadline = time.monotonic() + 90
    for _ in range(5):
        enough = pdus.num_messages() + 30
        while pdus.num_messages() < enough and time.monotonic() < deadline:
            time.sleep(0.02)
        top_block.lock()
        top_block.unlock()
    top_block.stop()
    top_block.wait()
    right = {row.tobytes() for row in sent.symbols.reshape(5, -1)[:, 256:]}
    received = messages(pdus)
    assert len(received) >= 150
    assert all(entries["damaged"] or data.tobytes() in right for entries, data in received)


def test_a_correlators_false_tags_cut_no_frame():
    sent = link(
        "qpsk", frames=60, payload=1000, taps=[0.8, 0.5j, -0.3], deviation=0.1, start_tag="corr_est"
    )
    template = sent.frame.constellation.points[sent.frame.preamble].tolist()
    top_block, sink = gr.top_block(), blocks.vector_sink_b()
    detector = learnrx.viterbinet(sent.frame, 3, "complex")
    top_block.connect(
        blocks.vector_source_c(np.r_[np.zeros(200), sent.samples, np.zeros(9000)].tolist()),
        digital.corr_est_cc(template, 1, 1, 0.9, digital.THRESHOLD_DYNAMIC),
        detector,
        learnrx.payload_extractor(sent.frame),
        sink,
    )
    run(top_block)
    assert detector.status["false_tags"] > 50
    assert np.array_equal(sink.data(), sent.symbols.reshape(60, -1)[:, 256:].ravel())
