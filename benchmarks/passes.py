"""Whole satellite passes through gr-satellites' deframers, behind its demodulator and behind ours.

The recordings were collected by Daniel Estévez (daniestevez/satellite-recordings). Nothing is
uploaded: the flowgraphs have no data sinks.
"""

import argparse
import csv
import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pmt
import soundfile
from gnuradio import analog, blocks, filter, gr, learnrx, pdu
from gnuradio.learnrx.core.arrays import Array
from harness import ROUNDS, source_of, table, timed

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "recordings" / "passes"
SILENCE = 1.0  # Seconds after each recording, which push the last frame out.


class Hook(gr.hier_block2):
    """Our demodulator, with the arguments that gr-satellites gives to its own."""

    modulation = ""

    def __init__(
        self,
        baudrate: float,
        samp_rate: float,
        deviation: float = 1,
        af_carrier: float = 0,
        **_: Any,
    ) -> None:
        floats = [gr.io_signature(1, 1, gr.sizeof_float) for _ in range(2)]
        gr.hier_block2.__init__(self, "hook", *floats)
        chain, options = [], {"invert": deviation < 0}
        if "BPSK" in self.modulation:
            chips = 1 + ("Manchester" in self.modulation)
            options = {
                "carrier": 1500 if baudrate * chips <= 2400 else 12_000,
                "sample_rate": samp_rate,
                "differential": "DBPSK" in self.modulation and (chips == 2 or "nrzi"),
                "manchester": chips == 2,
            }
        elif self.modulation == "AFSK":
            taps = filter.firdes.low_pass(1, samp_rate, abs(deviation) + baudrate / 2, baudrate / 5)
            chain = [
                filter.freq_xlating_fir_filter_fcf(1, taps, af_carrier, samp_rate),
                analog.quadrature_demod_cf(1),
            ]
        self.demodulator = learnrx.demodulator("bpsk", samp_rate / baudrate, **options)
        self.demodulator.logger.set_level("error")
        self.connect(self, *chain, self.demodulator, self)

    @classmethod
    def add_options(cls, parser: argparse.ArgumentParser) -> None:
        """It has none."""


def decoders() -> tuple[Any, Any]:
    """gr-satellites' flowgraph class, and the same with our demodulator."""
    os.environ["GR_SATELLITES_SUBMIT_TLM"] = "0"
    moved = {"byte_t": gr.types, "float_t": gr.types, "complex_t": gr.types}
    moved |= dict.fromkeys(("tagged_stream_to_pdu", "pdu_to_tagged_stream", "pdu_set"), pdu)
    for name, home in moved.items():  # gr-satellites 4.4 looks for them where GNU Radio 3.9 did.
        setattr(blocks, name, getattr(home, name))
    from satellites.core import gr_satellites_flowgraph as stock

    class Theirs(stock):
        """With the one transmitter that the recording has."""

        def __init__(self, recording: dict[str, str], **options: Any) -> None:
            self._wanted = [recording[key] for key in ("modulation", "symbol_rate", "framing")]
            super().__init__(name=recording["satellite"], grc_block=True, options="", **options)

        def open_satyaml(self, *keys: Any) -> dict[str, Any]:
            satellite = stock.open_satyaml(*keys)
            kept = {
                name: one
                for name, one in satellite["transmitters"].items()
                if [str(one[key]) for key in ("modulation", "baudrate", "framing")] == self._wanted
            }
            return satellite | {"transmitters": kept}

    class Ours(Theirs):
        _demodulator_hooks: ClassVar = {
            name: type("Hook", (Hook,), {"modulation": name}) for name in stock._demodulator_hooks
        }

    return Ours, Theirs


def decoding(
    decoder: Any, recording: dict[str, str], samples: Array, rate: int
) -> tuple[Callable[[], None], Callable[[], int]]:
    """A function that runs a new flowgraph, and one that then counts its frames."""
    graph, store = gr.top_block(), blocks.message_debug()
    block = decoder(recording, samp_rate=rate)
    graph.connect(source_of(np.r_[samples, np.zeros(int(SILENCE * rate))], False), block)
    graph.msg_connect(block, "out", store, "store")

    def frames() -> int:
        messages = (store.get_message(index) for index in range(store.num_messages()))
        return sum(pmt.is_u8vector(pmt.cdr(one)) for one in messages) * bool(block)

    return graph.run, frames


def rows(folder: Path, names: Sequence[str], rounds: int) -> Iterator[Sequence[object]]:
    both, totals = decoders(), np.zeros(4)
    for row in csv.DictReader((folder / "index.csv").read_text("utf-8").splitlines()):
        if names and row["name"] not in names:
            continue
        samples, rate = soundfile.read(folder / f"{row['name']}.wav", dtype="float32")
        build = partial(decoding, recording=row, samples=samples, rate=rate)
        runs = [(build(both[0]), build(both[1])) for _ in range(rounds)]
        seconds = [
            statistics.median(one)
            for one in zip(*([timed(run) for run, _ in pair] for pair in runs), strict=True)
        ]
        frames = [count() for _, count in runs[0]]
        totals += [*frames, *seconds]
        yield (
            f"`{row['name']}`",
            f"{row['modulation']}, {row['symbol_rate']} baud",
            *frames,
            seconds[1] / seconds[0],
        )
    yield "All", "", int(totals[0]), int(totals[1]), totals[3] / totals[2]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="recordings (default: all)")
    parser.add_argument("--folder", type=Path, default=FOLDER, help="the recordings and index.csv")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="timed runs of each")
    given = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.warn)
    if (given.folder / "index.csv").is_file():
        header = [
            "Recording",
            "Signal",
            "Frames, ours",
            "Frames, gr-satellites",
            "Our speed over its",
        ]
        table("Satellite passes", header, rows(given.folder, given.names, given.rounds))
    else:
        print(f"\nPasses: skipped, as there is no {given.folder / 'index.csv'}")
