from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import IsiChannel, MimoChannel, exponential_matrix
from gnuradio.learnrx.core.frame import FrameFormat, make_preamble
from gnuradio.learnrx.core.sync import Synchroniser
from gnuradio.learnrx.core.sync.finder import Finder, Layout
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from sync_words import Case, bits

MULTIPATH = [0.8, 0.5j, -0.3 + 0.15j]
QPSK = FrameFormat("qpsk", make_preamble("qpsk", 256), 1000, "start")


def frame_points(frame, rng):
    payload = rng.integers(
        0, frame.constellation.order, (frame.payload_length, *frame.preamble.shape[1:])
    )
    return frame.constellation.points[np.concatenate([frame.preamble, payload])]


def bursts(frame, channel, count=20, max_gap=300, max_offset=0.0, cuts=()):
    """Frames at gains over 120 dB and at any phase. Every other gap is exactly zero."""
    rng = np.random.default_rng(1)
    link = SimpleNamespace(starts=[], offsets=rng.uniform(-max_offset, max_offset, count))
    pieces = []
    for index, offset in enumerate(link.offsets):
        points, gap = frame_points(frame, rng), rng.integers(max_gap + 1)
        points = points[: len(points) - cuts[index]] if index < len(cuts) else points
        samples = channel.transmit(np.concatenate([np.zeros((gap, *points.shape[1:])), points]))
        samples[:gap] *= index % 2
        turn = np.exp(2j * np.pi * (rng.random() + offset * np.arange(len(samples))))
        gain = 10 ** rng.uniform(-3, 3) * (turn if np.iscomplexobj(samples) else (-1) ** index)
        link.starts.append(sum(map(len, pieces)) + gap)
        pieces.append((samples.T * gain).T)
    link.samples = np.concatenate(pieces).astype(channel.sample_type)
    return link


def search(frame, samples, cuts=(), gaps=(), **options):
    """What comes out with no word of the stream's end, as in a flowgraph."""
    input_type = "complex" if np.iscomplexobj(samples) else "float"
    antennas = samples.size // len(samples)
    synchroniser = Synchroniser(frame, input_type, antennas=antennas, **options)
    outputs, starts = [], []
    for piece in np.split(samples, sorted(cuts)):
        first = synchroniser.received
        synchroniser.push(piece, [gap for gap in gaps if first <= gap < first + len(piece)])
        output, found = synchroniser.pull_all()
        outputs.append(output)
        starts += found
    return SimpleNamespace(
        output=np.concatenate(outputs),
        starts=starts,
        positions=[start.position for start in starts],
        offsets=np.array([start.carrier_offset for start in starts]),
    )


@pytest.mark.parametrize("max_gap", [0, 300])
@pytest.mark.parametrize("max_offset", [1e-3, 1e-2, 5e-2])
def test_each_burst_gets_one_start_and_its_carrier_offset(max_gap, max_offset):
    link = bursts(QPSK, IsiChannel(MULTIPATH), 40, max_gap, max_offset)
    result = search(QPSK, link.samples, max_carrier_offset=max_offset)
    assert result.positions == link.starts
    assert len(result.output) == len(link.samples)
    bound = np.sqrt(6 / (10 * 256**3)) / (2 * np.pi)  # Cramér and Rao's.
    assert np.sqrt(np.mean((result.offsets - link.offsets) ** 2)) < 1.6 * bound


def test_a_steady_offset_is_averaged_and_removed_without_a_jump():
    rng = np.random.default_rng(2)
    clean = IsiChannel(MULTIPATH).transmit(
        np.concatenate([frame_points(QPSK, rng) for _ in range(40)])
    )
    result = search(QPSK, clean * np.exp(2j * np.pi * 8e-4 * np.arange(len(clean))))
    assert np.sqrt(np.mean((result.offsets[10:] - 8e-4) ** 2)) < 1.5e-5
    left = result.output / clean
    np.testing.assert_allclose(np.abs(left), 1, rtol=1e-5)
    assert np.abs(np.angle(left[1:] / left[:-1])).max() < 2 * np.pi * 1.2e-4


@pytest.mark.parametrize(
    ("name", "length", "users", "channel"),
    [
        ("bpsk", 64, None, IsiChannel([1, 0.9, 0.8, 0.7], snr_db=8)),
        ("bpsk", 2000, None, IsiChannel([1, 0.6, 0.4], snr_db=-6)),
        ("bpsk", 128, None, IsiChannel(MULTIPATH)),
        ("ook", 200, None, IsiChannel([1, 0.6, 0.4, 0.2], "poisson", 20)),
        ("16qam", 100, None, IsiChannel(MULTIPATH, snr_db=60)),
        ("qpsk", 128, None, MimoChannel([[0], [1j], [0.5]], snr_db=3)),
        ("bpsk", 128, 6, MimoChannel(exponential_matrix(6, 6))),
        ("ook", 128, 4, MimoChannel(exponential_matrix(4, 4), "poisson", 26)),
        ("qpsk", 128, 2, MimoChannel(1j * exponential_matrix(8, 2))),
    ],
)
def test_other_links(name, length, users, channel):
    frame = FrameFormat(name, make_preamble(name, length, users=users), 300, "start")
    link = bursts(frame, channel, max_offset=1e-3)
    result = search(frame, link.samples)
    assert result.positions == link.starts
    assert len(result.output) == len(link.samples)


@pytest.mark.parametrize(
    ("taps", "delays"), [([1, 1j, -1], {0}), ([0.3, 1j, 0.5], {1}), ([0.71, 1j, 0.2], {0, 1})]
)
def test_the_start_stays_on_one_strong_tap(taps, delays):
    link = bursts(QPSK, IsiChannel(taps))
    result = search(QPSK, link.samples)
    (delay,) = set(np.subtract(result.positions, link.starts))
    assert delay in delays
    assert len(result.output) == len(link.samples)


@pytest.mark.parametrize("delay", [0, 1, 2, 3])
def test_two_samples_a_symbol(delay):
    link = bursts(QPSK, IsiChannel([1j], snr_db=15), 8, max_offset=1e-3)
    samples = np.r_[np.zeros(delay), signal.resample_poly(link.samples, 2, 1)]
    result = search(QPSK, samples, samples_per_symbol=2)
    assert np.abs(result.positions - 2 * np.array(link.starts) - delay).max() <= 1
    assert len(result.output) == len(samples)
    np.testing.assert_allclose(result.offsets, link.offsets, atol=1e-4)


def test_a_preamble_that_cuts_a_frame_short_is_found():
    cuts = [900, 500, 300, 260, 250, 200, 131, 100, 68, 50]
    link = bursts(QPSK, IsiChannel(MULTIPATH, snr_db=15), 11, max_gap=0, cuts=cuts)
    assert search(QPSK, link.samples).positions == link.starts


def test_a_cut_of_a_few_symbols_gives_a_late_start_unless_the_gap_is_known():
    link = bursts(QPSK, IsiChannel(MULTIPATH), 3, max_gap=0, cuts=[9])
    result = search(QPSK, link.samples)
    assert [start.late for start in result.starts] == [0, 9, 0]
    assert [start.position - start.late for start in result.starts] == link.starts
    assert search(QPSK, link.samples, gaps=[700]).positions == link.starts


@pytest.mark.parametrize("payload_length", [None, 48_900])
def test_code_words_that_resemble_the_preamble_start_no_frame(recordings, payload_length):
    sent = np.fromfile(recordings / "molecular_ook/tx.u8", np.uint8)
    samples = np.fromfile(recordings / "molecular_ook/rx.f32", np.float32)
    frame = FrameFormat("ook", sent[1000:1500], payload_length, "start")
    assert search(frame, samples).positions == [1000]


def test_a_faint_burst_ends_the_endless_payload_of_a_loud_one():
    rng = np.random.default_rng(4)
    samples = [
        IsiChannel(MULTIPATH, snr_db=snr).transmit(frame_points(QPSK, rng)) for snr in (40, 0)
    ]
    assert search(FrameFormat("qpsk", QPSK.preamble), np.concatenate(samples)).positions == [
        0,
        1256,
    ]


@pytest.mark.parametrize("repeats", [2, 12])
def test_a_preamble_that_repeats_itself_gets_one_start(repeats):
    frame = FrameFormat("qpsk", np.tile(make_preamble("qpsk", 100), repeats), 1000, "start")
    link = bursts(frame, IsiChannel(MULTIPATH))
    assert search(frame, link.samples).positions == link.starts


def test_a_payload_shorter_than_the_look_ahead_comes_out_whole():
    frame = FrameFormat("qpsk", QPSK.preamble, 1, "start")
    link = bursts(frame, IsiChannel(MULTIPATH), max_gap=3)
    result = search(frame, link.samples)
    assert (result.positions, len(result.output)) == (link.starts, len(link.samples))


def test_an_endless_payload_waits_for_the_look_ahead_until_the_stream_is_finished():
    samples = bursts(QPSK, IsiChannel(MULTIPATH), 1).samples
    synchroniser = Synchroniser(FrameFormat("qpsk", QPSK.preamble), "complex", max_carrier_offset=0)
    synchroniser.push(samples)
    assert 0 < len(samples) - synchroniser.ready <= synchroniser.look_ahead
    synchroniser.finish()
    np.testing.assert_array_equal(synchroniser.pull_all()[0], samples)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -3e38, 0])
def test_bad_samples_lose_no_frame_and_spoil_no_other_sample(bad):
    link = bursts(QPSK, IsiChannel(MULTIPATH), 6, max_offset=1e-3)
    spoilt = np.r_[link.starts[1] + 77, link.starts[2] + 400 + np.arange(600), link.starts[4] - 1]
    link.samples[spoilt] = bad
    result = search(QPSK, link.samples)
    assert result.positions == link.starts
    assert np.isfinite(np.delete(result.output, spoilt)).all()
    np.testing.assert_allclose(result.offsets, link.offsets, atol=2e-4)


ROUGH = bursts(QPSK, IsiChannel(MULTIPATH), 8, 30, 1e-3, cuts=[0, 35, 0, 120, 700, 20]).samples


@settings(max_examples=40)
@given(cuts=st.lists(st.integers(0, len(ROUGH)), max_size=20), run=st.integers(0, len(ROUGH)))
def test_nothing_depends_on_how_the_stream_is_cut(cuts, run):
    whole = search(QPSK, ROUGH, gaps=[2000])
    cut = search(QPSK, ROUGH, [*cuts, *range(run, run + 400)], gaps=[2000])
    assert cut.starts == whole.starts
    np.testing.assert_array_equal(cut.output, whole.output)


@pytest.mark.parametrize(
    "case",
    [
        Case("0x2DD4", "float", 1),
        Case("0x2DD4", "float", 5),
        Case("0x2DD4 after 64", "complex", 2.5),
        Case("0x1ACFFC1D", "float", 1.3),
        Case("Zadoff-Chu, 63", "complex", 2.5),
    ],
    ids=str,
)
def test_sync_words_are_found_at_any_rate_and_keep_their_false_alarm_rate(case):
    assert case.found(snr_db=15, frames=40) >= 0.95
    assert case.false_frames(400_000) <= 400_000 * case.search().false_alarm_rate


@pytest.mark.parametrize("word", [0x2DD4, 0xD391, 0xEB90, 0x1ACF, 0xFC1D, 0xF3A0, 0x930B])
def test_usual_words_of_16_bits_serve(word):
    frame = FrameFormat("bpsk", bits(word, 16), 100, "start")
    link = bursts(frame, IsiChannel([1, 0.3], snr_db=20), max_gap=100)
    assert len(set(search(frame, link.samples).positions) & set(link.starts)) >= 19


def test_a_short_word_says_what_it_costs():
    search = Synchroniser(FrameFormat("bpsk", make_preamble("bpsk", 16), None, "start"))
    assert search.false_alarm_rate == 1e-5
    assert ["1e-05" in search.warnings[0], "imitate" in search.warnings[1]] == [True, True]


def no_preamble(kind, count):
    rng = np.random.default_rng(3)
    noise = rng.standard_normal((count, 2)) @ [1, 1j]
    return {
        "white": noise,
        "coloured": signal.lfilter([1], [1, -0.95j], noise),
        "improper data": rng.choice([-1, 1], count) * np.exp(0.3j) + 0.01 * noise,
        "tone on DC": 5 + np.exp(0.4j * np.arange(count)),
        "silence": 0 * noise,
    }[kind].astype(np.complex64)


@pytest.mark.parametrize("kind", ["white", "coloured", "improper data", "tone on DC", "silence"])
def test_false_starts_stay_within_the_stated_rate(kind):
    frame = FrameFormat("bpsk", make_preamble("bpsk", 128))
    assert len(search(frame, no_preamble(kind, 500_000), false_alarm_rate=1e-5).starts) <= 5


@pytest.mark.parametrize("kind", ["white", "coloured", "improper data"])
def test_the_threshold_bounds_the_evidence_in_noise_and_is_not_far_above_it(kind):
    finder = Finder(FrameFormat("qpsk", QPSK.preamble[:128]), Layout(1, 1, 2, 1), 1e-9, 0, np.inf)
    windows = no_preamble(kind, 128 * 4000).view(np.float32).reshape(-1, 128, 2)
    assert 0.002 < np.mean([finder._evidence(window, 0.1) > 1 for window in windows]) < 0.1


@pytest.mark.parametrize(
    ("preamble", "options", "message"),
    [
        (None, {}, "too short"),
        (make_preamble("bpsk", 15), {}, "too short"),
        ([0, 1] * 200, {}, "too regular"),
        ([1] * 200, {}, "too regular"),
        (QPSK.preamble % 2, {"false_alarm_rate": 0}, "false_alarm_rate"),
        (QPSK.preamble % 2, {"samples_per_symbol": 0.5}, "samples_per_symbol"),
        (QPSK.preamble % 2, {"max_carrier_offset": 0.2}, "max_carrier_offset"),
    ],
)
def test_wrong_parameters_are_named(preamble, options, message):
    with pytest.raises(ValueError, match=message):
        Synchroniser(FrameFormat("bpsk", preamble), **options)
