"""A write that fails names its file and loses nothing. A limit on file size plays the full disk."""

import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from gnuradio.learnrx import cli
from gnuradio.learnrx.core.atomic import atomic_write
from gnuradio.learnrx.experiments.journal import Journal, Record
from gnuradio.learnrx.files.writers import atomic_writes

LINK = "rx.f32 --preamble p.u8 --constellation bpsk --model parametric"
SWEEP = "sweep isi_awgn --detectors viterbi --snr 4 --symbols 5e4 --workers 1 --output ."


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    bits = random.integers(0, 2, 600).astype("u1")
    bits[:300].tofile("p.u8")
    (2.0 * bits - 1 + random.normal(0, 0.1, 600)).astype("f4").tofile("rx.f32")


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "room", "name"),
    [
        (f"detect {LINK} --output out.u8", 100, "out.u8"),
        (f"detect {LINK} --output out.u8 --llrs llrs.npy", 1000, "llrs.npy"),
        (f"detect {LINK} --llrs llrs.f32 --probabilities p.f32", 2000, "p.f32"),
        (f"detect {LINK} --output out.u8 --plot fit.png", 1000, "fit.png"),
        (f"detect {LINK} --output out.u8 --plot fit.svg", 1000, "fit.svg"),
        (f"train {LINK} --output out.safetensors", 100, "out.safetensors"),
        (SWEEP, 50, "results.csv"),
        (SWEEP, 5000, "results.png"),
    ],
)
def test_the_file_that_does_not_fit_is_named_and_all_stay(capsys, line, room, name):
    assert cli.main(line.split()) == 0
    for path in [Path(name), *Path().glob("out.*")]:
        path.write_bytes(b"earlier")
    capsys.readouterr()
    before = contents()
    with room_for(room):
        assert cli.main(line.split()) == 1
    assert capsys.readouterr().err.endswith(f"error: {name}: File too large\n")
    assert contents() == before


def test_no_file_is_replaced_before_the_last_is_on_the_disk():
    before = contents()
    with (
        pytest.raises(OSError) as caught,
        room_for(10),
        atomic_writes(["p.u8", "b", "c"]) as opened,
    ):
        for file, size in zip(opened, (1, 100, 1), strict=True):
            file.write(bytes(size))
    assert caught.value.filename == "b"
    assert contents() == before


def test_an_error_that_is_not_the_files_keeps_its_own_name():
    with pytest.raises(OSError) as caught, room_for(10), atomic_write("out") as file:
        file.write(bytes(100))
        Path("absent").read_bytes()
    assert caught.value.filename == "absent"


def test_a_journal_that_does_not_fit_is_named_and_resumes():
    first, second = (Record("viterbi", 4.0, 32, frame, 7, 1000, False, 0.0) for frame in (0, 1))
    journal = Journal("frames.jsonl", {})
    journal.add([first])
    with pytest.raises(OSError, match=r"frames\.jsonl"), room_for(journal.path.stat().st_size + 9):
        journal.add([second])
    Journal("frames.jsonl", {}).add([second])
    assert Journal("frames.jsonl", {}).first("viterbi", (4.0, 32), 2) == [first, second]


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_standard_output_on_a_full_disk(unbuffered):
    command = [sys.executable, "-B", "-m", cli.__name__, "companion", "--list"]
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with Path("list").open("w") as output, room_for(10):
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, env=environment)
    assert done.returncode == 1
    assert done.stderr == b"learnrx companion: error: standard output: File too large\n"
