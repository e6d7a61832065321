"""Every example is compiled. Those for radios are never run: they would search for devices."""

import re
import runpy
import socket
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml

ROOT = Path(__file__).resolve().parents[2]
NAMES = sorted(path.stem for path in ROOT.glob("examples/*.grc"))


def counts_in(output):
    """Each error rate that was printed, with its number of symbols."""
    found = re.findall(r"symbol error rate (\S+) in (\d+)", output)
    return [(float(rate), int(symbols)) for rate, symbols in found]


def blocks_of(name):
    flowgraph = yaml.safe_load((ROOT / f"examples/{name}.grc").read_bytes())
    return {block["name"]: (block["id"], block["parameters"]) for block in flowgraph["blocks"]}


@pytest.mark.parametrize("name", NAMES)
def test_it_compiles_and_is_in_the_manual(scripts, name):
    source = (scripts.folder / f"{name}.py").read_text()
    compile(source, name, "exec")
    assert re.search(r"learnrx\.(frame_format|demodulator)\(", source)
    assert f"`{name}`" in (ROOT / "docs/first-flowgraph.md").read_text()


@pytest.mark.parametrize("name", NAMES)
def test_it_has_no_block_that_some_release_lacks_or_deprecates(name):
    unsteady = "blocks_throttle", "digital_additive_scrambler"
    assert not [key for key, _ in blocks_of(name).values() if key.startswith(unsteady)]


@pytest.mark.parametrize(
    ("name", "symbols", "most"),
    [
        ("isi_awgn", 100_000, 5e-3),
        ("isi_poisson", 100_000, 1.5e-2),
        ("mimo_awgn", 75_000, 3e-3),
        ("mimo_poisson", 80_000, 2e-2),
    ],
)
def test_the_learned_receiver_matches_the_classical_one(scripts, name, symbols, most):
    (learned, counted), (classical, counted_too) = counts_in(scripts.run(f"{name}.py"))
    assert counted == counted_too == symbols
    assert 0 < learned < 1.15 * classical
    assert classical < most


@pytest.mark.parametrize("name", ["first_flowgraph", "lab_demo", "deepsic_demo"])
def test_a_window_follows_its_sliders(scripts, name):
    assert "as expected" in scripts.run(Path(__file__).with_name("windows.py"), name)


def test_replay_prints_the_recorded_text(scripts):
    lines = [line.rstrip() for line in scripts.run("replay.py").splitlines()]
    assert lines[-4:-1] == [
        "This text was sent by on-off keying, in three bursts, through a channel that smears each "
        "bit over its neighbours.",
        "The recording is inverted, has an offset and an unknown gain, and its bursts begin at "
        "times that the receiver is not told.",
        "ViterbiNet learned all that it needed from the 512 known symbols at the start of each "
        "burst.",
    ]


def test_ax25_packets_prints_what_its_script_sent(scripts):
    maker = runpy.run_path(str(ROOT / "scripts/make_ax25_example.py"))
    shipped = soundfile.read(ROOT / "examples/ax25_packets.wav")[0]
    np.testing.assert_allclose(shipped, maker["audio"](), atol=1e-4)
    printed = re.findall(r"^N0CALL>CQ: (.*)", scripts.run("ax25_packets.py"), re.MULTILINE)
    assert tuple(printed) == maker["TEXTS"]


def test_the_demodulator_feeds_the_deframer_of_gr_satellites(scripts):
    output = scripts.run(Path(__file__).with_name("gr_satellites_chain.py"), "ax25_packets.wav")
    if "not installed" in output:
        pytest.skip("needs gr-satellites")
    assert output.count("packet: ") == 3 and "The scrambler never restarts" in output


def test_file_transfer_sends_itself_by_default(scripts):
    scripts.run("file_transfer.py")
    sent, received = scripts.folder / "file_transfer.py", scripts.folder / "received.bin"
    assert received.read_bytes() == sent.read_bytes()


@pytest.mark.parametrize(
    ("content", "noise"),
    [(b"", 0.6), (bytes(10 * 236), 0), (np.random.default_rng(0).bytes(30_011), 0.9)],
    ids=["empty", "whole packets of zeros without noise", "random, with errors to correct"],
)
def test_a_file_arrives_byte_for_byte(scripts, tmp_path, content, noise):
    sent, received = tmp_path / "sent", tmp_path / "received"
    sent.write_bytes(content)
    scripts.run(
        "file_transfer.py", "--input-file", sent, "--output-file", received, "--noise", noise
    )
    assert received.read_bytes() == content


def test_a_damaged_file_is_not_written(scripts, tmp_path):
    received = tmp_path / "received"
    output = scripts.run("file_transfer.py", "--noise", 3, "--output-file", received, status=1)
    assert "no file was written" in output
    assert not received.exists()


def test_iterations_bring_the_file_that_one_pass_loses(scripts, tmp_path):
    sent, received = tmp_path / "sent", tmp_path / "received"
    sent.write_bytes(bytes(500) + np.random.default_rng(0).bytes(1001))
    output = scripts.run("turbo_file_transfer.py", "--input-file", sent, "--output-file", received)
    assert "One pass: 0 of 7" in output and received.read_bytes() == sent.read_bytes()


def test_two_transmitters_are_parted(scripts):
    output = scripts.run("two_transmitters.py", "--frames", 3)
    ((rate, symbols),) = counts_in(output)
    assert symbols == 24_000 and rate < 1e-3
    assert float(re.search(r"and (\S+) cycles", output)[1]) == pytest.approx(1e-3, abs=1e-4)


def test_two_processes_over_zeromq(scripts):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    with scripts.start("zmq_transmitter.py", "--address", address) as transmitter:
        try:
            output = scripts.run("zmq_receiver.py", "--address", address, "--frames", 50)
        finally:
            transmitter.kill()
    rate, symbols = counts_in(output)[-1]
    assert symbols >= 100_000
    assert rate < 1e-3


@pytest.mark.parametrize("radio", ["uhd", "soapy"])
@pytest.mark.parametrize(
    ("end", "shared"),
    [
        ("transmitter", ["frame", "pattern", "builder", "rrc_taps", "shaping"]),
        ("receiver", ["frame", "pattern", "rrc_taps", "matched", "sync", "detector", "report"]),
    ],
)
def test_a_radio_has_the_chain_that_ran_over_zeromq(radio, end, shared):
    ours, tested = blocks_of(f"{radio}_{end}"), blocks_of(f"zmq_{end}")
    assert [ours[name] for name in shared] == [tested[name] for name in shared]
