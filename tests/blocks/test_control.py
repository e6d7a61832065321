"""The control port, and models that are saved and loaded."""

from pathlib import Path

import numpy as np
import pmt
import pytest
import safetensors.numpy
from flowgraphs import run, stream
from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx.core.errors import ModelFileError
from gnuradio.learnrx.core.isi import BCJRNet, ViterbiNet
from gnuradio.learnrx.core.link import model_file
from links import COMPLEX_TAPS, link, wrong

SAMPLE = Path(__file__).resolve().parents[1] / "data" / "isi_model_v1.safetensors"
LONG_TAPS = [0.3, 1, 0.6, 0.1, 0.3, 0.3, 0.2]


def commanded(detector, samples, *messages):
    """Stream `samples` with these messages waiting at the control port."""
    for message in messages:
        is_pair = isinstance(message, tuple)
        content = pmt.cons(*map(pmt.to_pmt, message)) if is_pair else pmt.to_pmt(message)
        detector.to_basic_block()._post(pmt.intern("control"), content)
    return stream(samples, detector)


def last_action(result):
    return result.statuses[-1]["action"]


def test_retrain_freeze_unfreeze_and_reset():
    first, second = link(), link(taps=[1, -0.8, 0.3, 0.5])
    detector = learnrx.viterbinet(first.frame)
    assert last_action(commanded(detector, first.samples)) == "trained"
    assert last_action(commanded(detector, first.samples)) == "refined"
    assert last_action(commanded(detector, first.samples, "retrain")) == "trained"
    assert last_action(commanded(detector, second.samples, "freeze")) == "kept"
    assert last_action(commanded(detector, second.samples, ("freeze", False))) == "trained"
    assert last_action(commanded(detector, second.samples, "freeze", "unfreeze")) == "refined"
    assert last_action(commanded(detector, second.samples, "freeze", "reset")) == "trained"


def test_save_and_load_by_message(tmp_path):
    sent, path = link(preamble=1000, taps=LONG_TAPS, deviation=0.1), str(tmp_path / "model")
    trained = learnrx.viterbinet(sent.frame)
    stream(sent.samples, trained)
    commanded(trained, sent.samples, ("save", path))
    result = commanded(
        learnrx.bcjrnet(sent.frame, retrain="once"), -3 * sent.samples, {"load": path}
    )
    assert [status["action"] for status in result.statuses] == ["loaded", "kept"]
    assert len(wrong(result.output, sent.symbols)) <= 1


@pytest.mark.parametrize(
    ("message", "cause"),
    [("explode", "no command"), (7, "no command"), ("save", "needs a path"),
     (("save", "x"), "no model"), (("load", "/nowhere/x"), "No such file")],
)  # fmt: skip
def test_a_bad_command_is_answered_and_the_stream_goes_on(message, cause):
    sent = link()
    result = commanded(learnrx.viterbinet(sent.frame), sent.samples, message)
    assert result.statuses[0]["action"] == "refused" and cause in result.statuses[0]["message"]
    assert np.array_equal(result.output, sent.symbols)


@pytest.mark.parametrize(
    ("name", "model"), [("bpsk", "auto"), ("bpsk", "network"), ("qpsk", "auto")]
)
def test_a_saved_model_needs_no_preamble(tmp_path, name, model):
    taps, input_type = (
        (np.convolve(COMPLEX_TAPS, [0.3, 1, 0.3]), "complex")
        if name == "qpsk"
        else (LONG_TAPS, "float")
    )
    sent, path = link(name, 3000, taps=taps, deviation=0.08), tmp_path / "model"
    fitted = BCJRNet(name, 3, model=model).fit(sent.samples * 40, sent.frame.preamble)
    fitted.save(path)
    payload = sent.samples[3000:] * 40
    assert fitted.fitted.filter.length > 1
    assert np.array_equal(
        fitted.detect_soft(payload, False).llrs,
        BCJRNet(name, 3).load(path).detect_soft(payload).llrs,
    )
    detector = learnrx.viterbinet(
        learnrx.frame_format(name, None, 2000), 3, input_type, model_file=str(path)
    )
    assert not len(wrong(stream(payload, detector).output[20:-20], sent.symbols[3020:-20]))


def test_a_frame_without_preamble_needs_a_model():
    with pytest.raises(ValueError, match="model_file"):
        learnrx.viterbinet(learnrx.frame_format("bpsk", None))


def test_the_first_format_still_opens():
    sent = link(taps=LONG_TAPS, deviation=0.1, seed=5)
    detector = ViterbiNet("bpsk").load(SAMPLE)
    assert detector.fitted.name == "network" and detector.fitted.filter.length > 1
    assert not len(wrong(detector.detect(sent.samples)[20:-20], sent.symbols[20:-20]))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[:100], "damaged"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: data[:-9] + b"overwrite", "damaged"),
        (lambda data: b"\x80\x04a pickle, perhaps", "not a gr-learnrx model"),
        (lambda data: safetensors.numpy.save({"w": np.ones(3)}), "not a gr-learnrx model"),
        (lambda data: data.replace(b'"version":"1"', b'"version":"9"'), "newer"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, spoil, cause):
    (path := tmp_path / "model").write_bytes(spoil(SAMPLE.read_bytes()))
    with pytest.raises(ModelFileError, match=cause):
        learnrx.viterbinet(link().frame, model_file=str(path))


@pytest.mark.parametrize(
    ("detector", "cause"),
    [
        (ViterbiNet("ook"), "another constellation"),
        (ViterbiNet("bpsk", 3), "memory=4"),
        (ViterbiNet("bpsk", 4, "complex"), "input_type"),
        (ViterbiNet("bpsk", look_ahead=3), "look_ahead"),
    ],
)
def test_a_model_for_another_detector_says_so(detector, cause):
    with pytest.raises(ModelFileError, match=cause):
        detector.load(SAMPLE)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "model").write_bytes(b"old")
    monkeypatch.setattr(model_file.safetensors.numpy, "save", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ViterbiNet("bpsk").load(SAMPLE).save(path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]


def test_the_likelihoods_port_draws_each_branch():
    sent = link()
    top_block = gr.top_block()
    detector = learnrx.viterbinet(sent.frame)
    store = blocks.message_debug()
    top_block.connect(blocks.vector_source_f(sent.samples), detector, blocks.null_sink(1))
    top_block.msg_connect(detector, "likelihoods", store, "store")
    run(top_block)
    curves = pmt.to_python(pmt.cdr(store.get_message(0))).reshape(16, -1)
    peaks = curves[0].real[curves.imag.argmax(axis=1)]
    assert peaks[0] == pytest.approx(
        -np.sum(np.exp(-0.5 * np.arange(4))) / sent.samples.std(), abs=0.15
    )
    assert peaks.argmax() == 15
