"""Default detectors beside a linear and a decision feedback equaliser, on measured signals."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.cli.demo.links import receive
from gnuradio.learnrx.cli.demo.stock import fewest_errors
from gnuradio.learnrx.core.arrays import Array, as_parts
from gnuradio.learnrx.core.demodulation import Demodulator
from gnuradio.learnrx.core.frame import FrameFormat
from harness import lost_packets, table
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import map_coordinates
from scipy.signal import resample

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings"
TAPS = 21
PREAMBLES = 5000, 500
CLOCKS = -2e-4, 0, 2e-4
QAM16 = [complex(i, q) for i in (-3, -1, 1, 3) for q in (-3, -1, 1, 3)]


class Recording(NamedTuple):
    name: str
    received: str
    sent: str
    points: Sequence[complex]
    memory: int = 4


RECORDINGS = [
    Recording("`pon_ook` 0", "pon_ook/rx_0.f32", "pon_ook/tx_0.u8", [0, 1]),
    Recording("`pon_ook` 1", "pon_ook/rx_1.f32", "pon_ook/tx_1.u8", [0, 1]),
    Recording("`molecular_ook`", "molecular_ook/rx.f32", "molecular_ook/tx.u8", [0, 1]),
    Recording("`arof_16qam`", "arof_16qam/rx.c64", "arof_16qam/tx.u8", QAM16, memory=2),
]


def linear_equaliser(frame: FrameFormat, samples: Array) -> Array:
    """Least squares on the preamble, and a slicer. Complex samples get taps on conjugates too."""
    windows = sliding_window_view(np.pad(samples, TAPS // 2), TAPS)
    design = np.c_[as_parts(windows).astype(float), np.ones(len(samples))]
    pilots = frame.constellation.points[frame.preamble]
    taps = np.linalg.lstsq(design[: len(pilots)], pilots, rcond=None)[0]
    return frame.constellation.nearest(design[len(pilots) :] @ taps)


def rows(folder: Path) -> Iterator[Sequence[object]]:
    for recording in RECORDINGS:
        input_type = "complex" if recording.received.endswith(".c64") else "float"
        samples = np.fromfile(
            folder / recording.received, "<c8" if input_type == "complex" else "<f4"
        )
        sent = np.fromfile(folder / recording.sent, "u1")
        for length in PREAMBLES:
            payload = sent[length:]
            frame = learnrx.frame_format(recording.points, sent[:length], len(payload))
            wrong = [
                receive(frame, samples, detector(frame, recording.memory, input_type)) != payload
                for detector in (learnrx.viterbinet, learnrx.bcjrnet)
            ]
            wrong.append(linear_equaliser(frame, samples)[: len(payload)] != payload)
            errors, lost = [one.sum() for one in wrong], [lost_packets(one) for one in wrong]
            stock, best = fewest_errors(frame, samples, payload)
            rates = (f"{count / len(payload):.1e}" if count else "0" for count in (*errors, stock))
            setting = f"{best.forward} + {best.feedback} taps, step {best.step}"
            yield recording.name, length, len(payload), *rates, setting, f"{lost[0]}, {lost[2]}"


def errors_resampled(
    folder: Path, recording: Recording, rate: float, clock: float
) -> tuple[int, int]:
    """The errors and the symbols decided after 500 pilots, with a clock that is so much off."""
    samples = np.fromfile(folder / recording.received, "<f4")
    sent = np.fromfile(folder / recording.sent, "u1")
    times = np.arange(0, len(samples), (1 + clock) / rate)
    samples = map_coordinates(resample(samples, 8 * len(samples)), [8 * times], mode="nearest")
    frame = learnrx.frame_format(recording.points, sent[:500])
    decided = receive(
        frame, samples.astype("f4"), learnrx.viterbinet(frame, samples_per_symbol=rate)
    )
    return np.count_nonzero(decided != sent[500:][: len(decided)]), len(decided)


def resampled_rows(folder: Path) -> Iterator[Sequence[object]]:
    for rate in (2, 2.5, 7.3):
        pairs = [
            errors_resampled(folder, one, rate, clock) for clock in CLOCKS for one in RECORDINGS[:2]
        ]
        errors, counts = np.transpose(pairs)
        yield f"{rate:g}", *errors.reshape(-1, 2).sum(axis=1), f"{(errors / counts).max():.1e}"


def blind_rows(folder: Path) -> Iterator[Sequence[object]]:
    """The demodulator cannot know the polarity, so the better one counts."""
    for recording in RECORDINGS[:3]:
        samples = np.fromfile(folder / recording.received, "<f4")
        sent = np.fromfile(folder / recording.sent, "u1")
        llrs = Demodulator("ook", 1, memory=4).demodulate(samples).llrs[: len(sent), 0]
        rate = np.mean((llrs > 0) != sent)
        yield recording.name, f"{min(rate, 1 - rate):.1e}"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER, help="the recordings")
    folder = parser.parse_args(argv).folder
    if not folder.is_dir():
        print(f"\nRecordings: skipped, as there is no folder {folder}")
        return
    header = ["Recording", "Preamble", "Payload", "ViterbiNet", "BCJRNet", "Linear", "Stock DFE"]
    table(
        "Symbol error rates on recordings",
        [*header, "Its best setting", "Packets lost by ViterbiNet, Linear"],
        rows(folder),
    )
    header = ["Samples per symbol", *(f"{clock * 1e6:.0f} ppm" for clock in CLOCKS), "Worst SER"]
    table("Errors in both `pon_ook`, resampled", header, resampled_rows(folder))
    table("With no preamble", ["Recording", "SER"], blind_rows(folder))


if __name__ == "__main__":
    main()
