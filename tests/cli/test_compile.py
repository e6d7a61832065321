"""Compiling ahead, and saying when something compiles."""

import os
import signal
import subprocess
import sys

from gnuradio.learnrx.cli import main

SLOW_KERNEL = """
import numpy as np
from gnuradio.learnrx.core.kernels import compilation
from gnuradio.learnrx.core.kernels.bits import bit_odds
compilation.NOTICE._left = 0.0  # As if a second had gone already.
for kind in "fd":
    bit_odds(np.ones((1, 2), kind), 9.0, np.empty((1, 1), kind))
"""


def test_a_cold_start_says_so_once_and_a_warm_one_nothing(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (
        subprocess.run(
            [sys.executable, "-c", SLOW_KERNEL], env=environment, capture_output=True, check=True
        ).stderr
        for _ in range(2)
    )
    assert (cold.count(b"compiling kernels"), warm) == (1, b"")


def test_it_names_each_link_that_is_ready(capsys):
    assert main(["compile", "bpsk:4", "--workers", "1"]) == 0
    assert capsys.readouterr().out.endswith("bpsk, memory 4\n")


def test_a_link_that_cannot_be_is_refused(capsys):
    assert main(["compile", "qpsk:9"]) == 2
    assert "4096 branches" in capsys.readouterr().err


def test_workers_end_when_their_parent_is_killed():
    code = (
        "import os, time\n"
        "from gnuradio.learnrx.experiments.workers import open_pool\n"
        "def work(seconds): time.sleep(seconds)\n"
        "with open_pool(3) as pool:  # One worker is busy, one has finished and one has no task.\n"
        "    for _ in pool(work, [600, 0]): os.kill(os.getpid(), 9)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as parent:
        try:
            parent.communicate(timeout=100)  # The pipes stay open for as long as a worker lives.
        except subprocess.TimeoutExpired:
            os.killpg(parent.pid, signal.SIGKILL)
            raise
    assert parent.returncode == -signal.SIGKILL
