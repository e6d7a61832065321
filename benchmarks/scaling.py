"""Start-up time, and how time and memory grow. Each case runs in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence

BASE = {"stream": 20_000_000, "preamble": 5000, "memory": 4}
CASES = {
    "20 M symbols, preamble 5000, 16 branches": {},
    "10 × the stream": {"stream": 200_000_000},
    "10 × the preamble": {"preamble": 50_000},
    "8 × the branches": {"memory": 7},
    "16 × the branches": {"memory": 8},
}


def child(stream: int, preamble: int, memory: int) -> dict[str, float]:
    """Detect a stream twice: just past its preamble, and then whole."""
    from gnuradio import learnrx
    from gnuradio.learnrx.core.channels import IsiChannel, exponential_taps
    from harness import Bench, signal

    channel = IsiChannel(exponential_taps(0.5, memory), snr_db=8)
    began = time.time()
    sent = signal("bpsk", channel, preamble, 100_000)
    making_the_signal = time.time() - began
    detector = learnrx.viterbinet(sent.frame, memory)
    bench = Bench(sent.samples, detector)
    bench.rate(preamble + 1000)
    decided_at = time.time() - making_the_signal
    detector.reset()
    seconds = stream / bench.rate(stream)
    training = detector.status["training_time"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {
        "decided_at": decided_at,
        "training": training,
        "detecting": seconds - training,
        "peak": peak,
    }


def spawn(case: dict[str, int], cache: str) -> dict[str, float]:
    began, command = time.time(), [sys.executable, __file__, json.dumps(BASE | case)]
    result = json.loads(
        subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    )
    return result | {"start": result["decided_at"] - began}


def rows() -> Iterator[Sequence[object]]:
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = spawn(case, cache), spawn(case, cache)
        yield (
            name,
            cold["start"],
            warm["start"],
            1e3 * warm["training"],
            warm["detecting"],
            f"{warm['peak']:.0f}",
        )


def main() -> None:
    from harness import table

    header = [
        "Case",
        "First decision, cold, s",
        "Warm, s",
        "Training, ms",
        "Detecting, s",
        "Peak, MiB",
    ]
    table("Start-up and growth", header, rows())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(child(**json.loads(sys.argv[1]))))
    else:
        main()
