"""The demodulator in a flowgraph."""

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx
from gnuradio.learnrx.core.demodulation import Demodulator
from links import noise
from signals import bursts, shaped


@pytest.mark.parametrize("max_items", [None, 101])
def test_it_gives_the_llrs_of_the_class_and_puts_tags_on_their_symbols(max_items):
    sent = bursts("qpsk", 2.5, clock=0.004, carrier=0.01)
    expected = Demodulator("qpsk", 2.5).demodulate(sent.samples)
    block, marks = learnrx.demodulator("qpsk", 2.5, "complex", llr_scale=1), [0, 1500, 4200]
    tags = [(round(max(expected.times[symbol], 0)), "mark") for symbol in marks]
    result = stream(sent.samples, block, tags=tags, max_items=max_items)
    assert 0 <= expected.llrs.size - len(result.output) <= 2 * block.look_ahead
    np.testing.assert_array_equal(result.output, expected.llrs.ravel()[: len(result.output)])
    assert [offset for offset, key, _ in result.tags if key == "mark"] == [2 * at for at in marks]
    statuses = [(offset, value) for offset, key, value in result.tags if key == "learnrx_status"]
    assert sum(value["locked"] for _, value in statuses) == 2
    assert all(offset == value["offset"] for offset, value in statuses)


def audio_of(chips, rate, carrier):
    """BPSK at a sample rate of 48 kHz, with enough silence after it for the look-ahead."""
    baseband = shaped(np.pad(2.0 * chips - 1, (300, 900)), rate)
    tone = np.cos(2 * np.pi * carrier / 48_000 * np.arange(len(baseband)) + 1)
    return baseband * tone + noise(np.random.default_rng(1), len(baseband), 0.2)


@pytest.mark.parametrize("manchester", [False, True])
@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"differential": True}, 1),
        ({"differential": "nrzi"}, 0),
        ({"differential": True, "invert": True}, 0),
    ],
)
def test_it_decodes_line_codes_on_an_audio_carrier(options, change, manchester):
    bits = np.random.default_rng(0).integers(2, size=1500)
    bits[600:800] = 1 - change
    sent = np.cumsum(bits == change) % 2
    chips = np.c_[sent, 1 - sent].ravel() if manchester else sent
    rate = 40 * (1 + manchester)
    block = learnrx.demodulator("bpsk", rate, carrier=1500, manchester=manchester, **options)
    output = stream(audio_of(chips, 40, 1150), block).output
    assert bits[1:].astype(bool).tobytes() in (output > 0).tobytes()


def test_it_warns_of_a_differential_code_that_leaves_the_rotation_in(capfd):
    learnrx.demodulator([1, 1j, -1, -1j], 4, "complex", differential=True)
    assert "round the circle" not in "".join(capfd.readouterr())
    learnrx.demodulator("qpsk", 4, "complex", differential=True)
    assert "round the circle" in "".join(capfd.readouterr())


def test_manchester_finds_its_pairs_in_each_burst():
    bits = np.random.default_rng(0).integers(2, size=200)
    chips = np.c_[bits, 1 - bits].ravel() * 2.0 - 1
    line = np.concatenate([np.r_[np.zeros(gap), chips] for gap in (300, 301, 300, 1301)])
    samples = np.pad(line, (0, 900)).repeat(4)
    block = learnrx.demodulator("bpsk", 8, manchester=True)
    output = stream(samples + noise(np.random.default_rng(1), len(samples), 0.2), block).output
    assert (output > 0).tobytes().count(bits.astype(bool).tobytes()) == 4


def test_its_default_output_suits_the_decoders_of_gr_fec():
    output = stream(bursts().samples, learnrx.demodulator("bpsk", 5)).output
    assert np.abs(output).max() < 127 / 48  # They make a byte of 48 x + 128.
    assert np.median(np.abs(output[1000:2500])) > 1


def test_a_wrong_kind_of_signal_is_logged_once(capfd):
    phases = np.random.default_rng(0).choice([-1, 1], 5000).repeat(8).cumsum() * np.pi / 16
    stream(np.exp(1j * phases), learnrx.demodulator("bpsk", 8, "complex"))
    assert "".join(capfd.readouterr()).count("looks like FSK") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"carrier": 437e6}, "carrier must be between 600 and 23400 Hz"),
        ({"carrier": 100}, "carrier must be between"),
        ({"sample_rate": 0}, "sample_rate"),
        ({"differential": "yes"}, "differential"),
        ({"constellation": "pam4", "manchester": True}, "manchester needs"),
        ({"constellation": "qpsk"}, "set carrier"),
        ({"invert": "no"}, "invert"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        learnrx.demodulator(**{"constellation": "bpsk", "samples_per_symbol": 40} | options)
