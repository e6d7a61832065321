import json
from pathlib import Path

import pytest
from detect_links import (
    ANTENNAS,
    BITS,
    COMPLEX,
    PILOTS,
    QUADS,
    REAL,
    USERS,
)
from gnuradio.learnrx.cli import main
from gnuradio.learnrx.files import recording


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A folder with a link of each kind. Files are read in many chunks of an awkward size."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(recording, "CHUNK_VALUES", 1001)
    for name, sent in {"p": BITS, "q": QUADS, "u": USERS}.items():
        sent[:PILOTS].tofile(f"{name}.u8")
    BITS.tofile("tx.u8")
    REAL.astype("f4").tofile("rx.f32")
    COMPLEX.astype("c8").tofile("rx.c64")
    ANTENNAS.astype("c8").tofile("mimo.c64")


@pytest.fixture
def learnrx(capsys):
    """Runs a command that must succeed, and returns its report."""

    def run(line):
        status = main([*line.split(), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        report = json.loads(printed.out, parse_constant=pytest.fail)
        assert len(printed.err.splitlines()) == len(report["warnings"])
        return report

    return run


@pytest.fixture
def refusal(capsys):
    """Runs a command that must fail in one line and change no file, and returns that line."""

    def run(line):
        Path("out.u8").write_bytes(b"earlier")
        before = {path: path.read_bytes() for path in Path().iterdir()}
        assert main(line.split()) != 0
        printed = capsys.readouterr()
        assert {path: path.read_bytes() for path in Path().iterdir()} == before
        assert (printed.out, len(printed.err.splitlines())) == ("", 1)
        return printed.err

    return run
