"""`learnrx detect` with default options, on measured signals."""

import json
from itertools import combinations

import numpy as np
import pytest
from gnuradio.learnrx.cli import main

QAM16 = ",".join(f"{i}{q:+}j" for i in (-3, -1, 1, 3) for q in (-3, -1, 1, 3))
QPSK = "-1-1j,-1+1j,1-1j,1+1j"


@pytest.fixture
def error_rate(recordings, tmp_path, capsys):
    def detect(rx, tx, preamble, points, *options):
        sent = np.fromfile(recordings / tx, "u1")
        sent[:preamble].tofile(tmp_path / "preamble.u8")
        words = [recordings / rx, "--preamble", tmp_path / "preamble.u8", *options]
        words += [f"--constellation={points}", "--output", tmp_path / "out.u8", "--json"]
        assert main(["detect", *map(str, words)]) == 0
        decided = np.fromfile(tmp_path / "out.u8", "u1")
        assert (
            len(decided) == len(sent) - preamble == json.loads(capsys.readouterr().out)["symbols"]
        )
        return np.mean(decided != sent[preamble:])

    return detect


@pytest.mark.parametrize("preamble", [5000, 500])
@pytest.mark.parametrize("number", [0, 1])
def test_optical_on_off_keying(error_rate, number, preamble):
    assert (
        error_rate(f"pon_ook/rx_{number}.f32", f"pon_ook/tx_{number}.u8", preamble, "0,1") <= 2e-5
    )


def test_molecular_on_off_keying(error_rate):
    assert error_rate("molecular_ook/rx.f32", "molecular_ook/tx.u8", 5000, "0,1") <= 5.75e-3


def test_16qam_over_fibre(error_rate):
    assert error_rate("arof_16qam/rx.c64", "arof_16qam/tx.u8", 5000, QAM16, "--memory", 2) <= 2e-4


def test_16qam_is_received_under_its_name_although_its_order_is_another(error_rate):
    assert error_rate("arof_16qam/rx.c64", "arof_16qam/tx.u8", 500, "16qam") <= 2e-4


def test_two_users_on_each_pair_of_antennas(error_rate):
    arguments = ["mimo_2x8/rx.c64", "mimo_2x8/tx.u8", 2 * 480, QPSK]
    arguments += ["--detector", "deepsic", "--antennas", 8]
    rates = [error_rate(*arguments, "--channels", f"{a},{b}") for a, b in combinations(range(8), 2)]
    assert np.mean(rates) <= 2e-2
    assert error_rate(*arguments) <= min(rates)
