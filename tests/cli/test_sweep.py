import csv
import math
import signal
import socket
import subprocess
import sys
import time

import pytest
from gnuradio.learnrx.cli import main
from gnuradio.learnrx.experiments import workers
from matplotlib.image import imread

SMALL = ["--payload-length", "1000", "--preamble", "100"]


def sweep(folder, words):
    pool = [] if "--scheduler" in words else ["--workers", "1"]
    return main(["sweep", *SMALL, *pool, "--output", str(folder), *words.split()])


def rows(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_it_writes_a_table_a_csv_file_and_a_plot(tmp_path, capsys):
    words = (
        "isi_awgn --snr-db -2:2:2 --preamble 20,200 --detectors viterbi,viterbi_ls:memory=2,delay=1"
    )
    assert sweep(tmp_path, words) == 0
    found = {(r["detector"], r["snr_db"], r["preamble"]): float(r["ser"]) for r in rows(tmp_path)}
    assert len(found) == 12
    assert found["viterbi", "2", "200"] < found["viterbi_ls:delay=1,memory=2", "2", "200"]
    assert found["viterbi", "2", "200"] < found["viterbi", "-2", "200"]
    assert f"{found['viterbi', '0', '20']:.2e}" in capsys.readouterr().out
    assert imread(tmp_path / "results.png").std() > 0


def test_a_coded_sweep_counts_bits_against_ebn0(tmp_path, capsys):
    link = "isi_awgn --taps 0.6,0.8 --code --payload-length 396 --symbols 1600 --ebn0-db 4"
    assert sweep(tmp_path, f"{link} --detectors turbo:iterations=1 turbo turbo_known") == 0
    once, learned, told = rows(tmp_path)
    assert (once["ebn0_db"], once["bits"]) == ("4", "1600") and "BER" in capsys.readouterr().out
    assert float(once["snr_db"]) == pytest.approx(4 + 10 * math.log10(2 * 160 / 396), abs=1e-4)
    assert float(told["ber"]) <= float(once["ber"]) > float(learned["ber"])
    assert sweep(tmp_path, "isi_awgn --taps 0.6,0.8 --payload-length 396 --snr-db 4") != 0
    assert "holds a sweep with code" in capsys.readouterr().err


def test_users_may_have_taps_and_delays(tmp_path, capsys):
    link = "mimo_awgn --users 2 --taps 1,0.4 --taps 1 --delays 0,2.5 --snr-db 7 --symbols 4000"
    assert sweep(tmp_path, link) == 0
    found = {row["detector"]: float(row["ser"]) for row in rows(tmp_path)}
    assert found["deepsic"] < found["mmse"] < 0.08
    assert sweep(tmp_path, f"{link} --detectors map") != 0
    assert "with these users has no detector 'map'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "isi_awgn --taps 1,0.5j --constellation qpsk",
            "isi-awgn --taps [1.0,(0+0.5i)] --constellation QPSK",
        ],
        ["isi_poisson --taps 1,1 --constellation 0,1", "isi_poisson --gamma 0 --memory 2"],
        ["mimo_awgn --matrix 1,0.4;0.3,1", "mimo_awgn --matrix [[1,0.4],[0.3,1]]"],
        [
            "isi_awgn --impairments impulsive saturation",
            "isi_awgn --impairments saturation=1,impulse-rate=0.05",
        ],
    ],
)
def test_spellings_of_one_channel_give_one_result(tmp_path, spellings):
    for name, words in zip("ab", spellings, strict=True):
        detector = "map" if words.startswith("mimo") else "viterbi"
        assert sweep(tmp_path / name, f"{words} --snr 3 --detectors {detector}") == 0
    assert rows(tmp_path / "a") == rows(tmp_path / "b")


def test_a_detector_of_the_users_own(tmp_path, monkeypatch):
    (tmp_path / "my_receivers.py").write_text(
        "def slicer(frame, threshold=0.0):\n    return frame.payload > threshold\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    names = "viterbi my_receivers.slicer my_receivers.slicer:threshold=1"
    assert sweep(tmp_path, f"isi_awgn --taps 1 --snr 2 --detectors {names}") == 0
    optimum, slicer, biased = (int(row["errors"]) for row in rows(tmp_path))
    assert optimum == slicer < biased


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("awgn --snr 0", "CHANNEL must be one of 'isi_awgn'"),
        ("isi_awgn --snr 0:2:10", "FIRST:LAST:STEP, in that order"),
        ("isi_awgn --snr 0:10", "takes numbers or FIRST:LAST:STEP"),
        ("isi_awgn --snr 0 --preamble 0", "a preamble length must be"),
        ("isi_awgn --snr 0 --detectors deepsic", "no detector 'deepsic': choose from viterbi"),
        (
            "isi_awgn --snr 0 --detectors viterbi:dealy=3",
            "no option 'dealy': its options are delay",
        ),
        ("isi_awgn --snr 0 --detectors viterbinet:model=big", "model must be one of"),
        ("isi_awgn --snr 0 --detectors no_such_module.detect", "cannot be imported"),
        ("isi_awgn --snr 0 --memory 30", "limit of 4096 branches"),
        ("isi_awgn --snr 0 --users 3", "--users does not go with an ISI channel"),
        ("isi_awgn --snr 0 --taps 1,x", "--taps takes numbers"),
        ("isi_awgn --snr 0 --taps 1 --taps 1,2", "of one shape"),
        ("isi_awgn --snr 0 --impairments fading=2", "fading must be"),
        ("isi_awgn --snr 0 --symbols 10", "must allow one round"),
        ("mimo_poisson --snr 0 --detectors detnet", "made for Gaussian noise"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(tmp_path, capsys, words, message):
    assert sweep(tmp_path, words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_another_channel_does_not_overwrite_a_sweep(tmp_path, capsys):
    assert sweep(tmp_path, "isi_awgn --snr 0 --detectors viterbi") == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert sweep(tmp_path, "isi_awgn --snr 0 --detectors viterbi --gamma 1") == 1
    assert "choose another output" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_scheduler_that_does_not_answer(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_WORKER_TIMEOUT_SECONDS", 0.5)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        assert sweep(tmp_path, f"isi_awgn --snr 0 --scheduler {address}") == 1
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_command_resumes_to_the_same_result(tmp_path, stop):
    words = "isi_awgn --snr 0:9:1 --detectors bcjr --payload-length 10000 --preamble 10 --workers 1"
    folder = tmp_path / "stopped"
    journal = folder / "frames.jsonl"
    command = [sys.executable, "-m", "gnuradio.learnrx.cli", "sweep", *words.split()]
    with subprocess.Popen([*command, "--output", folder], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 1500):
            time.sleep(0.005)
        process.send_signal(stop)
        assert b"Traceback" not in process.stderr.read()
    kept = journal.read_text()
    assert sweep(folder, words) == sweep(tmp_path / "whole", words) == 0
    assert journal.read_text().startswith(kept)
    assert len(journal.read_text()) > len(kept)
    assert rows(folder) == rows(tmp_path / "whole")
