"""A real Dask scheduler and two worker processes, all on loopback and without a dashboard."""

import os
import subprocess
import sys

import pytest
from gnuradio.learnrx.experiments import Scenario, Sweep, workers
from gnuradio.learnrx.experiments.journal import Journal

distributed = pytest.importorskip("distributed")

SCENARIO = Scenario("isi_awgn", [[1, 0.6, 0.3]], payload_length=20_000)
SWEEP = Sweep(SCENARIO, ["bcjr", "viterbi_ls", "viterbinet:model=parametric"], range(8), [100])

LOCAL_HTTP = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
WORKER_WITHOUT_GNU_RADIO = """
import asyncio, sys
sys.modules["gnuradio.gr"] = sys.modules["pmt"] = None
from distributed import Worker

async def work():
    async with Worker(
        sys.argv[1], host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0", name=sys.argv[2]
    ) as worker:
        await worker.finished()

asyncio.run(work())
"""


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=LOCAL_HTTP
    ) as cluster:
        yield cluster


@pytest.fixture
def processes(cluster, tmp_path):
    command = [sys.executable, "-c", WORKER_WITHOUT_GNU_RADIO, cluster.scheduler_address]
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    started = {name: subprocess.Popen([*command, name], env=environment) for name in "ab"}
    try:
        cluster.wait_for_workers(2, timeout=120)
        yield started
    finally:
        for process in started.values():
            process.kill()
            process.wait()


def test_a_sweep_survives_a_killed_worker(cluster, processes, tmp_path):
    journal, held = Journal(tmp_path / "frames.jsonl", SCENARIO.settings()), []
    with workers.open_pool(scheduler=cluster.scheduler_address) as pool:

        def pool_that_loses_a_worker(function, tasks):
            for count, records in enumerate(pool(function, tasks)):
                if count == 5 and not held:
                    states = cluster.scheduler.workers.values()
                    held.extend(len(state.processing) for state in states if state.name == "a")
                    processes["a"].kill()
                yield records

        SWEEP.complete(journal, pool_that_loses_a_worker, "")
    assert held[0] > 0
    assert processes["a"].wait(10) != 0
    assert SWEEP.results(journal) == SWEEP.run(workers=1)


def test_a_cluster_without_workers_is_reported(cluster, monkeypatch):
    monkeypatch.setattr(workers, "_WORKER_TIMEOUT_SECONDS", 2)
    with pytest.raises(ConnectionError, match="has no worker"):
        SWEEP.run(scheduler=cluster.scheduler_address)
