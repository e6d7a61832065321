"""Whole satellite passes, through the demodulator and gr-satellites' own deframers."""

import csv
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "passes.py"


@pytest.mark.skipif(not find_spec("satellites"), reason="gr-satellites is not installed")
def test_no_pass_has_fewer_frames_than_with_gr_satellites(recordings):
    folder = recordings / "passes"
    command = [sys.executable, SCRIPT, "--folder", folder, "--rounds", "1"]
    printed = subprocess.check_output(command, text=True, timeout=240)
    cells = [line.split(" | ") for line in printed.splitlines() if line.startswith("| `")]
    ours = {row[0].strip("| `"): int(row[2]) for row in cells}
    assert ours
    rows = csv.DictReader((folder / "index.csv").read_text("utf-8").splitlines())
    assert [row["name"] for row in rows if ours[row["name"]] < int(row["gr_satellites"])] == []
