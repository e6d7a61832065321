"""Frames on a real link: training policy, tags, gaps, bursts and background training."""

import threading
import time

import numpy as np
import pytest
from flowgraphs import run, stream
from gnuradio import blocks, digital, gr, learnrx
from gnuradio.learnrx.core.isi import Trellis, ViterbiNet, known_channel, viterbi
from gnuradio.learnrx.core.link.receiver import Receiver
from links import COMPLEX_TAPS, link, noise, wrong

OTHER_TAPS = [1, -0.8, 0.3, 0.5]


def actions(result):
    return [status["action"] for status in result.statuses]


@pytest.mark.parametrize(
    ("retrain", "expected"),
    [
        ("every_frame", ["trained", "refined", "trained", "refined"]),
        ("degraded", ["trained", "kept", "trained", "kept"]),
        ("once", ["trained", "kept", "kept", "kept"]),
    ],
)
def test_the_policy_says_when_to_train(retrain, expected):
    first, second = link(frames=2), link(frames=2, taps=OTHER_TAPS, seed=1)
    result = stream(
        np.r_[first.samples, second.samples], learnrx.viterbinet(first.frame, retrain=retrain)
    )
    assert actions(result) == expected
    count = len(wrong(result.output, np.r_[first.symbols, second.symbols]))
    assert count > 100 if retrain == "once" else count == 0


def test_later_preambles_refine_the_model():
    counts = {"every_frame": 0, "once": 0}
    for seed in range(6):
        sent = link(preamble=32, payload=500, frames=40, deviation=0.5, seed=seed)
        for retrain in counts:
            detector = learnrx.viterbinet(sent.frame, retrain=retrain, learn_from_payload=False)
            output = stream(sent.samples, detector).output
            counts[retrain] += len(wrong(output, sent.symbols))
    assert counts["every_frame"] < 0.85 * counts["once"]


@pytest.mark.parametrize("retrain", ["every_frame", "once"])
def test_each_preamble_sets_gain_polarity_and_timing(retrain):
    sent = link(frames=5, start_tag="start")
    samples = sent.samples * np.repeat([1, -1e3, 1e-3, 5, -1], 2256) + np.repeat(
        [0, 7, 0, 1, 0], 2256
    )
    starts = sent.starts + np.array([0, 0, 2, 2, 0])
    result = stream(
        samples,
        learnrx.viterbinet(sent.frame, retrain=retrain),
        tags=[(s, "start") for s in starts],
    )
    assert "trained" not in actions(result)[1:]
    for start, true_start in zip(starts, sent.starts, strict=True):
        late = [
            offset for offset, key, _ in result.tags if key == "learnrx_status" and offset >= start
        ]
        assert np.array_equal(
            result.output[late[0] :][:1980], sent.symbols[true_start + 256 :][:1980]
        )


def test_a_preamble_that_is_not_there_gives_no_confidence():
    sent = link(frames=2)
    sent.samples[:2256] = noise(np.random.default_rng(0), 2256, 1)
    result = stream(sent.samples, learnrx.bcjrnet(sent.frame), ports=2)
    assert actions(result) == ["failed", "trained"]
    assert "does not resemble" in result.statuses[0]["message"]
    assert not result.outputs[1][256:2256].any()
    assert np.array_equal(result.output[2256:], sent.symbols[2256:])


def test_a_lost_preamble_leaves_the_last_model_at_work():
    sent = link(frames=3)
    sent.samples[2256:2500] = np.nan
    result = stream(sent.samples, learnrx.viterbinet(sent.frame))
    assert actions(result) == ["trained", "failed", "refined"]
    assert not len(wrong(result.output, sent.symbols))


@pytest.mark.parametrize(("tail", "items"), [(0, None), (10, None), (0, 3), (10, 1)])
@pytest.mark.parametrize("after", [0, 1, 7, 200])
def test_a_frame_waits_for_the_samples_of_a_late_main_tap(tail, items, after):
    sent = link(payload=300, frames=2)
    samples = np.r_[np.zeros(10), sent.samples, np.zeros(after + 3 * (items == 1))]
    output = stream(samples, learnrx.viterbinet(sent.frame, tail=tail), max_items=items).output
    assert not len(wrong(output[: len(sent.symbols)], sent.symbols))


def test_a_frame_whose_tail_never_comes_is_decided_without_it():
    sent = link(frames=2)
    output = stream(np.r_[np.zeros(10), sent.samples[:-10]], learnrx.viterbinet(sent.frame)).output
    assert not len(wrong(output, sent.symbols)[:-12]) and len(output) == len(sent.samples)


def test_payloads_without_a_length_run_to_the_next_tag():
    sent = link(frames=3, start_tag="start", endless=True)
    result = stream(
        np.r_[np.zeros(50), sent.samples],
        learnrx.viterbinet(sent.frame),
        tags=[(50 + s, "start") for s in sent.starts],
    )
    assert np.array_equal(result.output[50:6500], sent.symbols[:6450])
    assert [status["damaged"] for status in result.statuses] == [False] * 3


@pytest.mark.parametrize("gap_at", [100, 1000])
@pytest.mark.parametrize("lost", [0, 20, 100, 700])
def test_a_gap_damages_its_frame_and_leaves_the_next_whole(gap_at, lost):
    sent = link(frames=3, start_tag="start")
    cut = slice(2256 + gap_at, 2256 + gap_at + lost)
    starts = [
        (0, "start"),
        (2256, "start"),
        (4512 - lost, "start"),
        (0, "rx_time"),
        (cut.start, "rx_time"),
    ]
    result = stream(
        np.delete(sent.samples, cut), learnrx.viterbinet(sent.frame), tags=sorted(starts)
    )
    assert {status["frame"] for status in result.statuses if status["damaged"]} == {1}
    assert sum(key == "learnrx_damaged" for _, key, _ in result.tags) == 1
    assert np.array_equal(result.output[-2000:], sent.symbols[-2000:])
    assert np.array_equal(result.output[:2256], sent.symbols[:2256])


@pytest.mark.parametrize("kept", [100, 1000, 2200, 2240])
def test_a_new_start_cuts_a_frame_short(kept):
    sent = link(frames=2, start_tag="start")
    samples = np.delete(sent.samples, slice(kept, 2256))
    result = stream(samples, learnrx.viterbinet(sent.frame), tags=[(0, "start"), (kept, "start")])
    assert {status["frame"] for status in result.statuses if status["damaged"]} == {0}
    assert np.array_equal(result.output[-2200:], sent.symbols[-2200:])


@pytest.mark.parametrize("gap_at", [100, 1000])
def test_a_damaged_frame_teaches_nothing(gap_at):
    spoilt, sound = link(taps=OTHER_TAPS), link()
    detector = learnrx.viterbinet(sound.frame, retrain="once")
    result = stream(np.r_[spoilt.samples, sound.samples], detector, tags=[(gap_at, "rx_time")])
    assert actions(result)[-1] == "trained"
    assert np.array_equal(result.output[2256:], sound.symbols)


@pytest.mark.parametrize("key", ["corr_est", "corr_start"])
def test_it_works_from_the_stock_correlator(key):
    sent = link("qpsk", 64, 1500, 12, np.array([0.8, 1, 0.8j]), 0.1, start_tag=key)
    rng = np.random.default_rng(0)
    samples = np.r_[noise(rng, 300, 0.1, True), sent.samples, noise(rng, 1000, 0.1, True)]
    template = sent.frame.constellation.points[sent.frame.preamble]
    correlator = digital.corr_est_cc(template, 1, 1, 0.27, digital.THRESHOLD_ABSOLUTE)
    detector = learnrx.viterbinet(sent.frame, 3, "complex")
    extractor = learnrx.payload_extractor(sent.frame)
    top_block, tagged, sink = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_b()
    top_block.connect(blocks.vector_source_c(samples), correlator, detector, extractor, sink)
    top_block.connect(correlator, tagged)
    run(top_block)
    offsets = np.array([tag.offset for tag in tagged.tags() if str(tag.key) == key])
    assert np.sum(np.diff(offsets) < 8) >= 1 and np.sum(np.diff(offsets) > 8) > 12, "no bad tags"
    assert len(wrong(np.array(sink.data()), sent.symbols.reshape(12, -1)[:, 64:].ravel())) <= 6


@pytest.mark.parametrize("block", [learnrx.viterbinet, learnrx.bcjrnet])
def test_bursts_with_unknown_time_gain_phase_and_carrier(block):
    rng, pieces, payloads, best = np.random.default_rng(0), [], [], 0
    channel = known_channel("qpsk", COMPLEX_TAPS, noise_variance=0.16)
    for seed in range(20):
        sent = link("qpsk", 256, 4000, 1, COMPLEX_TAPS, 0.4, seed, "start")
        best += len(
            wrong(
                viterbi(channel.log_likelihoods(sent.samples), Trellis(4, 3))[256:],
                sent.symbols[256:],
            )
        )
        burst = np.r_[noise(rng, rng.integers(2000), 0.4, True), sent.samples]
        turn = 2j * np.pi * (rng.random() + rng.uniform(-1e-3, 1e-3) * np.arange(len(burst)))
        pieces.append(burst * np.exp(turn) * 10 ** rng.uniform(-3, 3))
        payloads.append(sent.symbols[256:])
    chain = learnrx.preamble_sync(sent.frame, "complex"), block(sent.frame, 3, "complex")
    output = stream(np.concatenate(pieces), *chain, learnrx.payload_extractor(sent.frame)).output
    assert len(wrong(output, np.concatenate(payloads))) <= 1.5 * best


@pytest.mark.parametrize("max_items", [None, 333])
def test_two_samples_a_symbol_are_decimated(max_items):
    sent = link(frames=3, start_tag="start", deviation=0)
    samples = np.r_[np.zeros(101), np.repeat(sent.clean, 2), 0] + noise(
        np.random.default_rng(0), 13_638, 0.2
    )
    tags = [(101 + 2 * start, "start") for start in sent.starts]
    result = stream(
        samples,
        learnrx.viterbinet(sent.frame, samples_per_symbol=2, tail=1),
        tags=tags,
        max_items=max_items,
    )
    assert len(wrong(result.output[50:6818], sent.symbols)) <= 1


class HeldFitter:
    """A likelihood model whose training ends when the test says so."""

    def __init__(self):
        self.release, self.calls = threading.Event(), 0

    def __call__(self, samples, branches, trellis):
        self.calls += 1
        assert self.release.wait(60)
        means = np.bincount(branches, samples) / np.bincount(branches)
        return type(
            "Means", (), {"log_likelihoods": lambda _, y: -50 * (y[:, None] - means) ** 2}
        )()


def test_the_stream_goes_on_during_training_and_the_model_swaps_in_at_a_marked_item():
    sent, fitter = link(frames=200, payload=500), HeldFitter()
    detector = ViterbiNet("bpsk", model=fitter)
    receiver = Receiver(sent.frame, detector, background=True)
    items = detector.items(sent.samples)
    receiver.push(items[:-100])
    (before,), events = receiver.pull_all()
    assert {event.status["model"] for event in events if event.status} == {"parametric"}
    fitter.release.set()
    for thread in threading.enumerate():
        if thread.name == "learnrx-training":
            thread.join(60)
    receiver.push(items[-100:])
    (after,), (swap, *_) = receiver.pull_all()
    assert (swap.kind, swap.position, swap.status["model"]) == ("model", len(before), "custom")
    receiver.trainer.close()
    assert fitter.calls == 2, "all the frames that came meanwhile make one further training"
    assert not len(wrong(np.r_[before, after], sent.symbols))


def test_start_and_stop_leave_no_thread_and_keep_working():
    pytest.importorskip("torch")
    sent = link(preamble=1000, frames=2)
    detector = learnrx.viterbinet(sent.frame, model="network", background=True)
    top_block = gr.top_block()
    source = blocks.vector_source_f(sent.samples)
    sink = blocks.vector_sink_b()
    top_block.connect(source, detector, sink)
    for _ in range(10):
        source.rewind()
        sink.reset()
        detector.retrain()
        run(top_block)
        assert np.array_equal(sink.data(), sent.symbols)
        assert not [thread for thread in threading.enumerate() if thread.name.startswith("learnrx")]


def test_detection_goes_on_after_lock_and_unlock():
    sent = link(endless=True, payload=200_000)
    top_block, sink = gr.top_block(), blocks.vector_sink_b()
    detector, throttle = learnrx.viterbinet(sent.frame), blocks.throttle(gr.sizeof_float, 5e5)
    top_block.connect(blocks.vector_source_f(sent.samples, repeat=True), throttle, detector, sink)
    top_block.start(1000)
    deadline = time.monotonic() + 60
    for enough in (5000, 400_000):
        while len(sink.data()) < enough and time.monotonic() < deadline:
            time.sleep(0.05)
        top_block.lock()  # GNU Radio drops what its buffers hold.
        top_block.unlock()
    top_block.stop()
    top_block.wait()
    assert (detector.status["frame"], detector.status["action"]) == (0, "trained")
    assert bytes(sink.data()[399_000:399_200]) in 2 * sent.symbols.tobytes()


def test_a_search_of_ones_own_runs_in_a_block():
    def slicer(log_likelihoods, trellis, priors):
        return np.eye(trellis.branches)[log_likelihoods.argmax(axis=1)]

    sent = link(frames=2, deviation=0.2)
    own, usual = (
        len(
            wrong(
                stream(sent.samples, learnrx.viterbinet(sent.frame, search=x)).output, sent.symbols
            )
        )
        for x in (slicer, None)
    )
    assert usual == 0 and 100 < own < 1000


def damaged_frames(sent, tags):
    result = stream(sent.samples, learnrx.viterbinet(sent.frame), tags=tags)
    return sorted({status["frame"] for status in result.statuses if status["damaged"]})


def test_a_radio_without_a_clock_shows_an_overflow_by_its_rate():
    tags = [(at, key, 1e6) for at in (0, 3000) for key in ("rx_rate", "rx_freq")]
    assert damaged_frames(link(frames=3), tags) == [1]


@pytest.mark.parametrize(("lost", "damaged"), [(0, []), (1, [1]), (-1, [1])])
def test_a_repeated_time_is_a_gap_only_if_it_jumps(lost, damaged):
    tags = [(0, "rx_rate", 2e7)]
    for at in range(0, 6000, 1000):
        seconds, fraction = divmod(0.9999 + (at + lost * (at >= 3000)) / 2e7, 1)
        tags.append((at, "rx_time", (1_800_000_000 + int(seconds), fraction)))
    assert damaged_frames(link(frames=3), tags) == damaged


def test_the_segments_of_a_file_meta_source_damage_nothing(tmp_path):
    sent, path = link(frames=4), str(tmp_path / "rx.meta")
    recording, playback = gr.top_block(), gr.top_block()
    sink = blocks.file_meta_sink(4, path, 250e3, 1, blocks.GR_FILE_FLOAT, False, 1500)
    recording.connect(blocks.vector_source_f(sent.samples.tolist()), sink)
    run(recording)
    sink.close()
    source, detector = blocks.file_meta_source(path), learnrx.viterbinet(sent.frame)
    playback.connect(source, detector, symbols := blocks.vector_sink_b())
    run(playback)
    assert sum(str(tag.key) == "rx_time" for tag in symbols.tags()) > 5
    assert not any(str(tag.key) == "learnrx_damaged" for tag in symbols.tags())
    assert np.array_equal(symbols.data(), sent.symbols)


def test_the_longest_run_before_a_sync_word_fits_the_blocks_buffers():
    word = np.unpackbits(np.frombuffer(b"\xaa" * 512 + bytes.fromhex("930B51DE"), np.uint8))
    frame, rng = learnrx.frame_format("bpsk", word, 500, "start"), np.random.default_rng(0)
    payloads = rng.integers(2, size=(3, 500))
    points = np.concatenate([np.r_[np.zeros(9000), 2.0 * np.r_[word, one] - 1] for one in payloads])
    samples = 1j * points + rng.normal(0, 0.1, (len(points), 2)) @ [1, 1j]
    chain = learnrx.preamble_sync(frame, "complex"), learnrx.viterbinet(frame, 2, "complex")
    result = stream(samples, *chain, learnrx.payload_extractor(frame))
    assert np.array_equal(result.output, payloads.ravel())
