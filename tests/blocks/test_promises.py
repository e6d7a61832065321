"""The nine promises of a detector block, for the trellis detectors, in real flowgraphs."""

import gc
import subprocess
import sys
import threading

import numpy as np
import pytest
from flowgraphs import process_state, run, stream
from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx.core.decoding import trellis
from gnuradio.learnrx.core.threads import Workers
from hypothesis import given, settings
from hypothesis import strategies as st
from links import COMPLEX_TAPS, TAPS, link, wrong

detectors = pytest.mark.parametrize("block", [learnrx.viterbinet, learnrx.bcjrnet])


@detectors
def test_outputs_and_tags_stay_on_their_items(block):
    sent = link(frames=3)
    detector = block(sent.frame)
    result = stream(sent.samples, detector, tags=[(5, "a"), (300, "b"), (6767, "c")])
    assert isinstance(detector, gr.sync_block)
    assert result.output.dtype == np.uint8
    assert not len(wrong(result.output, sent.symbols))
    kept = [(offset, key) for offset, key, _ in result.tags if len(key) == 1]
    assert kept == [(5, "a"), (300, "b"), (6767, "c")]


@detectors
def test_preamble_positions_carry_the_known_preamble(block):
    sent = link(deviation=2.0)
    output = stream(sent.samples, block(sent.frame)).output
    assert np.array_equal(output[:256], sent.frame.preamble)
    assert len(wrong(output, sent.symbols)) > 100


@detectors
@pytest.mark.parametrize("payload", [1, 7, 128, 1001])
def test_every_complete_frame_comes_out_whole(block, payload):
    sent = link(payload=payload, frames=3)
    assert not len(wrong(stream(sent.samples, block(sent.frame)).output, sent.symbols))


@detectors
@pytest.mark.parametrize("length", [0, 1, 100, 256, 300])
def test_a_stream_cut_anywhere_ends(block, length):
    sent = link()
    output = stream(sent.samples[:length], block(sent.frame)).output
    assert np.array_equal(output, sent.symbols[: min(length, 256)])


@detectors
@pytest.mark.parametrize("look_ahead", [3, 4, 20, 100, 512])
def test_an_endless_payload_loses_at_most_the_look_ahead(block, look_ahead):
    sent = link(endless=True, payload=2111)
    detector = block(sent.frame, look_ahead=look_ahead)
    output = stream(sent.samples, detector).output
    assert len(sent.samples) - len(output) <= detector.look_ahead <= look_ahead
    assert not len(wrong(output, sent.symbols[: len(output)]))


@settings(max_examples=30)
@given(
    seed=st.integers(0, 99),
    max_items=st.integers(1, 3000),
    is_complex=st.booleans(),
    tagged=st.booleans(),
    options=st.sampled_from([{}, {"online": True}, {"look_ahead": 9}, {"tail": 5}]),
    kind=st.sampled_from([("viterbinet", 1), ("bcjrnet", 3), ("learned_likelihood", 1)]),
)
def test_results_do_not_depend_on_how_the_stream_is_cut(
    seed, max_items, is_complex, tagged, options, kind
):
    taps = COMPLEX_TAPS if is_complex else np.r_[0.3, TAPS, 0.3, 0.25]
    name, memory, input_type = ("qpsk", 3, "complex") if is_complex else ("bpsk", 4, "float")
    sent = link(name, 200, 900, 3, taps, 0.4, seed, "start" if tagged else None)
    time = np.arange(len(sent.samples))
    samples = sent.samples * (1 + time / 1e4) * (np.exp(2e-3j * time) if is_complex else 1)
    samples[1500] = np.nan
    tags = [(start, "start") for start in [*sent.starts, 700, 2150]] if tagged else []
    results = [
        stream(
            samples, getattr(learnrx, kind[0])(sent.frame, memory, input_type, **options),
            tags=sorted(tags), ports=kind[1], max_items=limit,
        )
        for limit in (None, max_items)
    ]  # fmt: skip
    assert len(results[0].output) > 2900
    for whole, cut in zip(results[0].outputs, results[1].outputs, strict=True):
        assert np.array_equal(whole, cut)
    assert [tag[:2] for tag in results[0].tags] == [tag[:2] for tag in results[1].tags]


def test_a_network_gives_the_same_results_with_the_same_seed():
    pytest.importorskip("torch")
    sent = link(preamble=1000, deviation=0.5)
    first, again, other = (
        stream(
            sent.samples,
            learnrx.bcjrnet(sent.frame, model="network", seed=seed),
            ports=2,
            max_items=limit,
        )
        for seed, limit in ((1, None), (1, 97), (2, None))
    )
    assert np.array_equal(first.outputs[1], again.outputs[1])
    assert not np.array_equal(first.outputs[1], other.outputs[1])


@detectors
@pytest.mark.parametrize(
    ("gain", "offset", "delay"),
    [(1e-6, 0, 0), (-3e4, 1e5, 0), (1, 100, 7), (-1, 0, -3), (1, 0, 40)],
)
def test_gain_offset_polarity_and_delay_need_not_be_known(block, gain, offset, delay):
    sent = link(endless=True)
    output = stream(np.roll(sent.samples, delay) * gain + offset, block(sent.frame)).output
    assert not len(wrong(output[:1900], sent.symbols[:1900]))


@detectors
def test_the_front_end_shortens_a_long_channel_and_can_be_turned_off(block):
    sent = link(
        preamble=1000,
        payload=5000,
        taps=[0.2, 0.5, 1, 0.6, 0.1, 0.3, 0.3, 0.25, 0.2],
        deviation=0.1,
    )
    on, off = (stream(sent.samples, block(sent.frame, front_end=use)) for use in (True, False))
    assert on.statuses[0]["filter_taps"] > 1 == off.statuses[0]["filter_taps"]
    assert len(wrong(on.output, sent.symbols)) <= 2 < 100 < len(wrong(off.output, sent.symbols))


@detectors
def test_each_frame_yields_a_status_message_and_tag(block):
    sent = link(frames=3)
    result = stream(sent.samples, block(sent.frame))
    tagged = [(offset, value) for offset, key, value in result.tags if key == "learnrx_status"]
    assert tagged == list(zip(sent.starts + 256, result.statuses, strict=True))
    assert [status["frame"] for status in result.statuses] == [0, 1, 2]
    for status in result.statuses:
        assert (status["model"], status["filter_taps"], status["damaged"]) == (
            "parametric",
            1,
            False,
        )
        assert status["snr_db"] == pytest.approx(10 * np.log10(np.sum(TAPS**2) / 0.15**2), abs=1)
        assert status["training_time"] > 0


@pytest.mark.parametrize("block", [learnrx.viterbinet, learnrx.bcjrnet, learnrx.learned_likelihood])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("frame", "bpsk"), ("memory", 0), ("memory", 2.5), ("memory", 13), ("memory", 10**9),
        ("memory", "long"), ("input_type", "int"), ("model", "deep"), ("look_ahead", 2),
        ("samples_per_symbol", 0.9), ("retrain", "often"), ("recipe", "slow"), ("seed", -1),
        ("tail", 65), ("background", "no"), ("front_end", None), ("online", 2), ("tracking", "on"),
    ],
)  # fmt: skip
def test_a_wrong_parameter_is_named_by_the_constructor(block, name, value):
    with pytest.raises(ValueError, match=name):
        block(**{"frame": link().frame, name: value})


@detectors
@pytest.mark.parametrize("constellation", ["bpsk", "pam4", "qpsk"])
@pytest.mark.parametrize("spoil", ["nan", "inf", "huge", "silence", "clipping"])
@pytest.mark.parametrize("span", [(100, 130), (1000, 1001), (1000, 2500)])
def test_bad_samples_cost_only_the_symbols_near_them(block, constellation, spoil, span):
    is_complex = constellation == "qpsk"
    sent = link(constellation, 400, 4000, 2, COMPLEX_TAPS if is_complex else TAPS[:3], 0.06)
    part = sent.samples[slice(*span)]
    clipped = np.clip(part.real, -0.5, 0.5) + (
        1j * np.clip(part.imag, -0.5, 0.5) if is_complex else 0
    )
    part[:] = {"nan": np.nan, "inf": -np.inf, "huge": 1e37, "silence": 0, "clipping": clipped}[
        spoil
    ]
    detector = block(sent.frame, 3, "complex" if is_complex else "float")
    result = stream(sent.samples, detector, ports=1 if block is learnrx.viterbinet else 3)
    bad = wrong(result.output, sent.symbols)
    assert not len(bad[(bad < span[0] - 16) | (bad > span[1] + 16)])
    assert all(np.isfinite(output).all() for output in result.outputs)


def test_a_fault_is_logged_and_ends_the_flowgraph():
    def broken(samples, branches, trellis):
        raise RuntimeError("out of order")

    sent = link()
    detector = learnrx.viterbinet(sent.frame, model=broken)
    logged = []
    detector.logger = type("Log", (), {"error": logged.append, "debug": len})
    top_block = gr.top_block()
    source = blocks.vector_source_f(sent.samples, repeat=True)
    top_block.connect(source, detector, blocks.null_sink(1))
    run(top_block, 60)
    assert isinstance(detector.fault, RuntimeError)
    assert "out of order" in logged[0]


def test_llrs_are_positive_for_one_and_most_significant_first():
    sent = link([-3, -1, 1, 3], taps=TAPS[:3])
    result = stream(sent.samples, learnrx.bcjrnet(sent.frame, 3), ports=3)
    symbols, llrs, probabilities = result.outputs
    assert np.array_equal(2 * (llrs[:, 0] > 0) + (llrs[:, 1] > 0), sent.symbols)
    assert np.array_equal(probabilities.argmax(axis=1), symbols)
    assert np.allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    scaled = stream(sent.samples, learnrx.bcjrnet(sent.frame, 3, llr_scale=0.25), ports=2)
    assert np.allclose(scaled.outputs[1], llrs / 4)


@pytest.mark.parametrize("background", [False, True])
def test_the_process_is_left_alone(background):
    sent, before = link(preamble=1000), process_state()
    stream(
        sent.samples, learnrx.learned_likelihood(sent.frame, model="network", background=background)
    )
    assert process_state() == before


def test_a_block_survives_without_a_python_reference():
    sent = link()
    top_block, sink = gr.top_block(), blocks.vector_sink_b()
    top_block.connect(blocks.vector_source_f(sent.samples), learnrx.viterbinet(sent.frame), sink)
    gc.collect()
    run(top_block)
    assert np.array_equal(sink.data(), sent.symbols)


def test_the_core_needs_neither_gnu_radio_nor_torch_for_an_ordinary_channel():
    code = """
import sys, numpy
from gnuradio.learnrx.core.isi import ViterbiNet
rng = numpy.random.default_rng(0)
symbols = rng.integers(2, size=500)
ViterbiNet("ook").fit(symbols + rng.normal(0, 0.2, 500), symbols)
assert not {"torch", "sklearn", "gnuradio.gr", "pmt"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_no_decoding_thread_outlives_the_flowgraph(monkeypatch):
    sent, seen, run_tasks = link(payload=200_000, endless=True), set(), Workers.run

    def watched(*arguments):
        results = run_tasks(*arguments)
        seen.update(one for one in threading.enumerate() if one.name.startswith("learnrx-dec"))
        return results

    monkeypatch.setattr(Workers, "run", watched)
    monkeypatch.setattr(trellis, "ROW_VALUES", 1)  # However the scheduler cuts it, some is shared.
    stream(sent.samples, block := learnrx.bcjrnet(sent.frame, threads=2))
    assert len(seen) == 1 and block.fault is None
    assert not any(thread.is_alive() for thread in seen)
