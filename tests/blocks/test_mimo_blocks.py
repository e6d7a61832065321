"""The nine promises of a detector block, for the multiuser detectors, in real flowgraphs."""

import threading
from pathlib import Path

import numpy as np
import pytest
from flowgraphs import process_state, run, stream
from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx.core.channels import exponential_matrix
from gnuradio.learnrx.core.link.receiver import Receiver
from gnuradio.learnrx.core.mimo import DeepSIC
from hypothesis import given, settings
from hypothesis import strategies as st
from mimo_links import COMPLEX_MATRIX, link, wrong

MATRIX = exponential_matrix(4, 3)
COMBINED = Path(__file__).resolve().parents[1] / "data/deepsic_combined_v1.safetensors"
SMALL_NETWORKS = {"model": "network", "iterations": 1, "architecture": "compact"}

detectors = pytest.mark.parametrize("kind", [learnrx.deepsic, learnrx.mimo_map, learnrx.mimo_sic])


def block(sent, kind=learnrx.deepsic, **options):
    return kind(sent.frame, sent.antennas, sent.input_type, **options)


@detectors
def test_outputs_and_tags_stay_on_their_items(kind):
    sent = link("bpsk", MATRIX, 20, frames=3)
    detector = block(sent, kind)
    result = stream(sent.samples, detector, tags=[(5, "a"), (300, "b"), (6767, "c")])
    assert isinstance(detector, gr.sync_block)
    assert result.output.dtype == np.uint8
    assert np.array_equal(result.output, sent.symbols)
    kept = [(offset, key) for offset, key, _ in result.tags if len(key) == 1]
    assert kept == [(5, "a"), (300, "b"), (6767, "c")]


def test_preamble_positions_carry_the_known_preamble():
    sent = link("bpsk", MATRIX, 0)
    output = stream(sent.samples, block(sent)).output
    assert np.array_equal(output[:256], sent.frame.preamble)
    assert len(wrong(output, sent.symbols)) > 100


@detectors
@pytest.mark.parametrize("payload", [1, 31, 32, 1001])
def test_every_complete_frame_comes_out_whole(kind, payload):
    sent = link("qpsk", COMPLEX_MATRIX, 20, payload=payload, frames=3)
    assert np.array_equal(stream(sent.samples, block(sent, kind)).output, sent.symbols)


@pytest.mark.parametrize("length", [0, 1, 256, 257, 300, 2256])
@pytest.mark.parametrize("look_ahead", [0, 32])
def test_an_endless_payload_loses_at_most_the_look_ahead(length, look_ahead):
    sent = link("bpsk", MATRIX, 20, endless=True)
    detector = block(sent, look_ahead=look_ahead)
    output = stream(sent.samples[:length], detector).output
    assert length - len(output) <= detector.look_ahead == look_ahead
    assert np.array_equal(output, sent.symbols[: len(output)])


def test_one_user_and_one_antenna_are_plain_streams():
    sent = link("pam4", np.ones((1, 1)), 30)
    assert np.array_equal(stream(sent.samples, block(sent)).output, sent.symbols.ravel())


def assert_same_however_cut(samples, make, max_items, tags=()):
    whole, cut = (
        stream(samples, make(), tags=tags, ports=3, max_items=limit) for limit in (None, max_items)
    )
    assert len(whole.output) > len(samples) - 33
    for one, other in zip(whole.outputs, cut.outputs, strict=True):
        assert np.array_equal(one, other)
    assert [tag[:2] for tag in whole.tags] == [tag[:2] for tag in cut.tags]


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    max_items=st.integers(1, 70) | st.integers(1, 2000),
    constellation=st.sampled_from(["qpsk", "8psk", "pam4"]),
    impairments=st.sampled_from([{}, {"impulse_rate": 0.05}, {"quantiser_bits": 2}]),
    delay=st.sampled_from([0, 3, -2]),
    tagged=st.booleans(),
    online=st.booleans(),
)
def test_results_do_not_depend_on_how_the_stream_is_cut(
    seed, max_items, constellation, impairments, delay, tagged, online
):
    matrix, start_tag = MATRIX if constellation == "pam4" else COMPLEX_MATRIX, "start" * tagged
    sent = link(
        constellation, matrix, 10, 128, 500, 2, "gaussian", seed, start_tag or None, **impairments
    )
    samples = np.roll(sent.samples, delay, axis=0)
    samples[400:] *= 1.5
    samples[300, 1] = np.nan
    tags = [(start, "start") for start in sent.starts if tagged]
    assert_same_however_cut(samples, lambda: block(sent, online=online), max_items, tags)


@pytest.mark.parametrize("kind", [learnrx.mimo_map, learnrx.mimo_sic])
def test_nor_do_those_of_the_classical_detectors(kind):
    sent = link("qpsk", COMPLEX_MATRIX, 5, 64, 300, 2)
    assert_same_however_cut(sent.samples, lambda: block(sent, kind), 7)


def test_networks_give_the_same_results_with_the_same_seed():
    pytest.importorskip("torch")
    sent = link("bpsk", MATRIX, 6, 300, 500)
    first, again, other = (
        stream(sent.samples, block(sent, seed=seed, **SMALL_NETWORKS), ports=2, max_items=limit)
        for seed, limit in ((1, None), (1, 13), (2, None))
    )
    assert np.array_equal(first.outputs[1], again.outputs[1])
    assert not np.array_equal(first.outputs[1], other.outputs[1])


@detectors
@pytest.mark.parametrize("retrain", ["every_frame", "once"])
@pytest.mark.parametrize("constellation", ["ook", "16qam"])
def test_gain_offset_and_polarity_need_not_be_known(kind, retrain, constellation):
    is_complex = constellation == "16qam"
    sent = link(constellation, COMPLEX_MATRIX if is_complex else MATRIX, 28, 128, 200, 4)
    gains = np.array([1e-9, -3e4, 1, -1e12]) * (np.exp(1j * np.arange(4)) if is_complex else 1)
    offsets = np.array([0, 1e6, -5, 0])
    samples = sent.samples * gains.repeat(328)[:, None] + offsets.repeat(328)[:, None]
    assert np.array_equal(stream(samples, block(sent, kind, retrain=retrain)).output, sent.symbols)


@pytest.mark.parametrize("delays", [(1, 1), (-1, 4), (32, -32)])
def test_the_delay_need_not_be_known(delays):
    sent = link("qpsk", COMPLEX_MATRIX, 20, payload=500, frames=2, start_tag="start")
    bursts = np.pad(sent.samples.reshape(2, -1, 4), ((0, 0), (100, 100), (0, 0)))
    starts = 100 + 956 * np.arange(2) - delays
    tags = [(start, "start") for start in starts]
    result = stream(bursts, block(sent, tail=32), tags=tags)
    decided = np.concatenate([result.output[start : start + 756] for start in starts])
    assert np.array_equal(decided, sent.symbols)


def test_each_frame_yields_a_status_message_and_tag():
    sent = link("bpsk", MATRIX, 12, frames=3)
    result = stream(sent.samples, block(sent))
    tagged = [(offset, value) for offset, key, value in result.tags if key == "learnrx_status"]
    assert tagged == list(zip(sent.starts + 256, result.statuses, strict=True))
    assert [status["action"] for status in result.statuses] == ["trained", "refined", "refined"]
    assert [status["pilots"] for status in result.statuses] == [256, 512, 768]
    for status in result.statuses:
        assert (status["model"], status["detail"]) == ("parametric", "linear")
        assert status["snr_db"] == pytest.approx(12 + 10 * np.log10(np.sum(MATRIX**2) / 4), abs=0.6)
        assert status["training_time"] > 0


@detectors
def test_a_new_channel_is_learned_anew_and_a_lost_preamble_is_reported(kind):
    old, new = (link("qpsk", matrix, 20) for matrix in (COMPLEX_MATRIX, COMPLEX_MATRIX[::-1]))
    lost = np.r_[new.samples[-256:], new.samples[256:]]
    result = stream(np.r_[old.samples, new.samples, lost], block(old, kind))
    assert [status["action"] for status in result.statuses] == ["trained", "trained", "failed"]
    assert "no trace" in result.statuses[2]["message"]
    assert np.array_equal(result.output, np.r_[old.symbols, new.symbols, new.symbols])


def test_users_that_cannot_be_told_apart_get_a_message_and_no_confidence():
    sent = link("bpsk", MATRIX[:, [0, 1, 1]], 20)
    result = stream(sent.samples, block(sent), ports=2)
    assert "cannot tell users 1 and 2 apart" in result.statuses[0]["message"]
    assert not result.outputs[1][256:].any()
    with pytest.raises(ValueError, match="cannot tell users 0 and 1 apart"):
        learnrx.deepsic(learnrx.frame_format("bpsk", sent.frame.preamble[:, [0, 0]]), 4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("frame", "bpsk"), ("antennas", 0), ("antennas", 2.5), ("antennas", 10**9),
        ("input_type", "int"), ("training", "joint"), ("iterations", 0), ("model", "deep"),
        ("architecture", "wide"), ("recipe", "slow"), ("tracking", "on"), ("online", 2),
        ("look_ahead", -1), ("retrain", "often"), ("background", "no"), ("tail", 65), ("seed", -1),
        ("llr_scale", 0),
    ],
)  # fmt: skip
def test_a_wrong_parameter_is_named_by_the_constructor(name, value):
    with pytest.raises(ValueError, match=name):
        learnrx.deepsic(**{"frame": link("bpsk", MATRIX, 10).frame, "antennas": 4, name: value})


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("constellation", ["pam4", "16qam"])
@pytest.mark.parametrize("spoil", ["nan", "inf", "huge", "silence", "noise", "clipping"])
def test_bad_samples_cost_only_the_symbols_near_them(constellation, spoil, online):
    sent = link(constellation, MATRIX if constellation == "pam4" else COMPLEX_MATRIX, 24, 300, 4000)
    parts, near = sent.samples.view(np.float32), np.zeros(len(sent.samples), bool)
    for start, stop in ((100, 130), (700, 701), (1000, 2500)):
        part, near[start : stop + 64] = parts[start:stop], True
        noise = np.random.default_rng(0).normal(0, 0.06, part.shape)
        part[:] = {
            "nan": np.nan, "inf": -np.inf, "huge": 1e37, "silence": 0, "noise": noise,
            "clipping": np.clip(part, -0.5, 0.5),
        }[spoil]  # fmt: skip
    result = stream(sent.samples, block(sent, online=online), ports=3)
    assert near[wrong(result.output, sent.symbols)].all()
    assert all(np.isfinite(output).all() for output in result.outputs)


def test_a_fault_is_logged_and_ends_the_flowgraph(monkeypatch):
    monkeypatch.setattr(DeepSIC, "open", lambda *_: 1 / 0)
    sent, logged = link("bpsk", MATRIX, 20), []
    detector, top_block = block(sent), gr.top_block()
    detector.logger = type("Log", (), {"error": logged.append, "debug": len})
    source = blocks.vector_source_f(sent.samples.ravel(), True, 4)
    top_block.connect(source, detector, blocks.null_sink(3))
    run(top_block, 60)
    assert "ZeroDivisionError" in logged[0]


@detectors
def test_llrs_are_positive_for_one_and_most_significant_first(kind):
    sent = link([-3, -1, 1, 3], MATRIX, 16)
    symbols, llrs, probabilities = stream(sent.samples, block(sent, kind), ports=3).outputs
    assert np.array_equal((llrs.reshape(-1, 3, 2) > 0) @ [2, 1], sent.symbols)
    assert np.array_equal(probabilities.reshape(-1, 3, 4).argmax(axis=-1), symbols)
    assert np.allclose(probabilities.reshape(-1, 4).sum(axis=1), 1, atol=1e-5)
    scaled = stream(sent.samples, block(sent, kind, llr_scale=0.25), ports=2)
    assert np.allclose(scaled.outputs[1], llrs / 4)


@pytest.mark.parametrize("background", [False, True])
def test_the_process_is_left_alone(background):
    sent, before = link("bpsk", MATRIX, 20), process_state()
    result = stream(sent.samples, block(sent, background=background, **SMALL_NETWORKS))
    assert np.array_equal(result.output, sent.symbols)
    assert process_state() == before


def test_a_model_from_the_background_swaps_in_and_keeps_the_carrier():
    pytest.importorskip("torch")
    sent = link("qpsk", COMPLEX_MATRIX, 20, 400, 4000, endless=True)
    samples = (sent.samples * np.exp(1e-3j * np.arange(4400)[:, None])).astype(np.complex64)
    receiver = Receiver(sent.frame, DeepSIC("qpsk", 3, 4, **SMALL_NETWORKS), background=True)
    receiver.push(samples[:2001])
    for thread in threading.enumerate():
        if thread.name == "learnrx-training":
            thread.join(120)
    receiver.push(samples[2001:])
    (decided,), events = receiver.pull_all()
    models = [(event.position, event.status["model"]) for event in events if event.status]
    assert models == [(400, "parametric"), (2001, "network")]
    assert len(wrong(decided, sent.symbols)) <= 2


def test_a_saved_model_needs_no_preamble(tmp_path):
    sent = link("qpsk", COMPLEX_MATRIX, 20)
    detector = block(sent)
    stream(sent.samples * 50j + 3, detector)
    detector.save(tmp_path / "model")
    frame = learnrx.frame_format("qpsk", None)
    loaded = learnrx.deepsic(frame, 4, "complex", model_file=tmp_path / "model")
    assert np.array_equal(stream(sent.samples * 50j + 3, loaded).output, sent.symbols)
    with pytest.raises(ValueError, match="does not suit this detector"):
        learnrx.deepsic(frame, 4, "complex", model_file=COMBINED)


@pytest.mark.parametrize("kind", [learnrx.mimo_map, learnrx.mimo_sic])
def test_a_known_channel_needs_no_preamble(kind):
    sent = link("qpsk", COMPLEX_MATRIX, 20)
    detector = kind(learnrx.frame_format("qpsk", None), 4, "complex", **sent.known)
    assert np.array_equal(stream(sent.samples, detector).output, sent.symbols)
