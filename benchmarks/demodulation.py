"""The demodulator beside gr-satellites and Dire Wolf: packets from satellites, speed and memory.

The recordings were collected by Daniel Estévez (daniestevez/satellite-recordings). Noise that is
added after FM demodulation is not the same as a weak radio signal.
"""

import argparse
import re
import resource
import runpy
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from gnuradio import blocks, learnrx
from gnuradio.filter import firdes
from gnuradio.learnrx.core.arrays import Array
from harness import Bench, medians, table
from scipy.signal import upfirdn

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings" / "satellites"
PEERS = "gr-satellites", "Dire Wolf"
SAMPLE_RATE, SYMBOL_RATE = 48_000, 9600
STREAM = 5_000_000  # Samples, for the memory.


def peer_demodulators() -> dict[str, Any]:
    """gr-satellites' for each kind of signal, or none if it is not installed."""
    try:
        from satellites.components.demodulators import bpsk_demodulator, fsk_demodulator
    except ImportError:
        return {}
    return {"FSK": fsk_demodulator, "BPSK": bpsk_demodulator}


def ours(kind: str, samples_per_symbol: float) -> Any:
    return learnrx.demodulator("bpsk", samples_per_symbol, "complex" if kind == "BPSK" else "float")


def kind_of(recording: Any) -> str:
    return "BPSK" if recording.carrier else "FSK"


def packets_in(score: Any, samples: Array, recording: Any) -> int:
    """Through the block. Silence follows, for its look-ahead."""
    rate, chain = score.RATE / recording.symbol_rate, []
    if recording.carrier:
        turn = -2 * np.pi * recording.carrier / score.RATE
        chain = [blocks.float_to_complex(), blocks.rotator_cc(turn)]
    block = ours(kind_of(recording), rate)
    block.logger.set_level("error")  # It would warn of each noisy copy.
    llrs = score.run(np.r_[samples, np.zeros(int(block.look_ahead * rate))], *chain, block)
    if block.fault:
        raise block.fault
    return score.count_packets(llrs)


def published(folder: Path) -> dict[str, dict[str, float]]:
    """The SNR that each peer needs for each file, from the table beside the recordings."""
    lines = (folder / "README.md").read_text("utf-8").replace("−", "-").splitlines()
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:]] for line in lines if line.startswith("|")
    )
    return {
        row[0]: {
            peer: float(number[0])
            for peer in PEERS
            if (number := re.match(r"-?[\d.]+", row[header.index(peer)]))
        }
        for row in rows
    }


def sensitivity(folder: Path, names: Sequence[str], measures_peers: bool) -> None:
    score = SimpleNamespace(**runpy.run_path(str(folder / "score.py")))
    recordings = [one for one in score.recordings() if one.name in names or not names]
    if unknown := set(names) - {one.name for one in recordings}:
        sys.exit(f"there is no recording {unknown.pop()!r} in {folder}")
    if measures_peers and not (peer_demodulators() and shutil.which("atest")):
        print("\nMeasuring the peers: skipped, as it needs gr-satellites and direwolf")
        measures_peers = False
    leads: dict[tuple[str, str], list[float]] = {}

    def rows() -> Iterator[Sequence[object]]:
        for one in recordings:
            needed = score.needed_snr(lambda *given: packets_in(score, *given), one)
            if measures_peers:
                peers = {peer: snr_db for peer, (_, snr_db) in score.score_peers(one).items()}
            else:
                peers = published(folder)[one.name]
            for peer, snr_db in [*peers.items(), ("the better peer", min(peers.values()))]:
                leads.setdefault((kind_of(one), peer), []).append(snr_db - needed)
            found = f"{packets_in(score, one.samples, one)} of {one.packets}"
            figures = (f"{peers[peer]:.1f}" if peer in peers else "" for peer in PEERS)
            yield f"`{one.name}`", kind_of(one), found, f"{needed:.1f}", *figures

    origin = "measured" if measures_peers else "as published with the recordings"
    header = ["Recording", "Signal", "Packets without noise", "`demodulator`", *PEERS]
    table(f"The SNR in dB that a packet needs (peers {origin})", header, rows())
    means = ((*key, len(each), f"{statistics.mean(each):.1f}") for key, each in leads.items())
    table("The mean lead", ["Signal", "Over", "Recordings", "dB"], means)


def emulated(kind: str, has_signal: bool) -> Array:
    """Samples that can be repeated without a seam: pulses at an SNR of 15 dB, or noise alone."""
    rng, rate, symbols = np.random.default_rng(0), SAMPLE_RATE // SYMBOL_RATE, 40_000
    pulse = np.array(firdes.root_raised_cosine(1, rate, 1, 0.35, 16 * rate + 1))
    points = np.tile(rng.choice([-1.0, 1.0], symbols), 2) * has_signal
    samples = upfirdn(pulse / np.linalg.norm(pulse), points, rate)[len(pulse) :][: symbols * rate]
    noise = rng.normal(0, 10 ** (-15 / 20), (2, len(samples)))
    if kind == "FSK":
        return (samples + noise[0]).astype(np.float32)
    carrier = np.exp(2j * np.pi * 100 * np.arange(len(samples)) / len(samples))
    return (samples * carrier + noise[0] + 1j * noise[1]).astype(np.complex64)


def speeds() -> Iterator[Sequence[object]]:
    peers = peer_demodulators()
    for kind in ("FSK", "BPSK"):
        for has_signal in (True, False):
            rivals = [ours(kind, SAMPLE_RATE / SYMBOL_RATE)]
            if peers:
                peers[kind].add_options(parser := argparse.ArgumentParser())
                options = parser.parse_args([])
                rivals.append(
                    peers[kind](SYMBOL_RATE, SAMPLE_RATE, kind == "BPSK", options=options)
                )
            benches = [Bench(emulated(kind, has_signal), one).warmed_up() for one in rivals]
            rates = [rate / 1e6 for rate in medians(*(bench.rate for bench in benches))]
            compared = [rates[1], rates[0] / rates[1]] if peers else ["not installed", ""]
            yield kind, "continuous" if has_signal else "noise alone", rates[0], *compared


def peak(kind: str, count: int) -> int:
    """This process's peak memory in MB, after that many samples of bursts and noise."""
    block = ours(kind, SAMPLE_RATE / SYMBOL_RATE)
    block.logger.set_level("error")  # It would warn where each burst ends.
    Bench(np.r_[emulated(kind, True), emulated(kind, False)], block).rate(count)
    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return round(most / (1024**2 if sys.platform == "darwin" else 1024))


def memory() -> Iterator[Sequence[object]]:
    """Each in a process of its own, after one that compiles the kernels."""

    def measured(kind: str, count: int) -> str:
        command = [sys.executable, __file__, "--peak", kind, str(count)]
        return subprocess.check_output(command, text=True).split()[-1]

    for kind in ("FSK", "BPSK"):
        measured(kind, STREAM // 10)
        yield kind, measured(kind, STREAM), measured(kind, 10 * STREAM)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="recordings (default: all)")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="the recordings and score.py")
    parser.add_argument("--peers", action="store_true", help="measure the peers' SNR too")
    parser.add_argument("--only", choices=("packets", "speed"), help="one half of the benchmark")
    parser.add_argument("--peak", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args(argv)
    if options.peak:
        print(peak(options.peak[0], int(options.peak[1])))
        return
    if options.only != "packets":  # First, since a child's peak begins at its parent's size.
        header = ["Signal", f"After {STREAM:,} samples", f"After {10 * STREAM:,}"]
        table("The demodulator's peak memory in MB", header, memory())
        header = ["Signal", "Input", "`demodulator`", "gr-satellites", "Ratio"]
        table("Million samples per second, at 5 samples per symbol", header, speeds())
    if options.only != "speed":
        if (options.folder / "score.py").is_file():
            sensitivity(options.folder, options.names, options.peers)
        else:
            print(f"\nSatellites: skipped, as there is no {options.folder / 'score.py'}")


if __name__ == "__main__":
    main()
