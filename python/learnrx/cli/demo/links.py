"""The links of the demo, and the three receivers that get the same samples of each."""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr
from scipy.spatial.distance import cdist

from ...blocks import channels
from ...blocks.builder import frame_builder
from ...blocks.demodulator import demodulator
from ...blocks.extractor import payload_extractor
from ...blocks.isi_detectors import viterbinet
from ...blocks.mimo_detectors import deepsic, mimo_map, mimo_sic
from ...blocks.trellis import known_likelihood, viterbi
from ...core import isi
from ...core.arrays import Array
from ...core.channels import Impairments, IsiChannel, MimoChannel
from ...core.frame import FrameFormat, make_preamble
from .stock import fewest_errors
from .unframed import SAMPLES_PER_SYMBOL, Unframed

PREAMBLE = 5000
MEMORY = 4
_SATURATION = Impairments(saturation=1)
_preamble = cache(make_preamble)


class Link(NamedTuple):
    """One of the paper's channels. With `users`, it has as many antennas and no memory.

    Attributes:
        snrs_db: Those of the plot. The table has the last but one.
        has_preamble: Without one, the receivers get oversampled pulses and must find their timing.
        needs_network: Then the rival is ViterbiNet with parametric models alone.
    """

    name: str
    snrs_db: tuple[int, ...]
    constellation: str = "bpsk"
    noise: str = "gaussian"
    impairments: Impairments = Impairments()
    users: int | None = None
    has_preamble: bool = True
    needs_network: bool = False

    @property
    def receivers(self) -> tuple[str, str, str]:
        """The names for the fields of `Errors`."""
        if not self.has_preamble:
            return "Demodulator", "Optimal", "Stock blind chain"
        if self.users:
            return "DeepSIC", "Optimal", "Least-squares SIC"
        return "ViterbiNet", "Optimal", "Without network" if self.needs_network else "Stock DFE"


class Errors(NamedTuple):
    """Each receiver's symbol errors."""

    learned: int
    optimal: int
    rival: int


LINKS = (
    Link("ISI, Gaussian noise", (4, 6, 8, 10)),
    Link("ISI, Poisson noise", (22, 24, 26, 28), "ook", "poisson"),
    Link("ISI, impulsive noise", (8, 10, 12, 14), impairments=Impairments(impulse_rate=0.05)),
    Link("ISI, saturation", (12, 14, 16, 18), impairments=_SATURATION),
    Link(
        "ISI, overflow", (10, 12, 14, 16), impairments=Impairments(overflow=1.5), needs_network=True
    ),
    Link("6x6 MIMO, Gaussian noise", (6, 8, 10, 12), users=6),
    Link("4x4 MIMO, saturated PAM4", (20, 24, 28, 32), "pam4", impairments=_SATURATION, users=4),
    Link("ISI, no preamble", (6, 8, 10, 12), has_preamble=False),
)


def measure(link: Link, snr_db: float, symbols: int, seed: int) -> Errors:
    """Send one frame with that many payload symbols for each user, and count errors in them."""
    if not link.has_preamble:
        return _measure_unframed(Unframed(snr_db, symbols, seed))
    preamble = _preamble(link.constellation, PREAMBLE, seed, link.users)
    frame = FrameFormat(link.constellation, preamble, symbols)
    shape = symbols, *preamble.shape[1:]
    payload = np.random.default_rng(seed).integers(frame.constellation.order, size=shape)
    emulator = _emulator(link, snr_db, seed)
    samples = run_chain(payload.astype(np.uint8), frame_builder(frame), emulator)

    def errors(decided: Array) -> int:
        return int(np.count_nonzero(decided != payload))

    if link.users:
        return Errors(
            errors(receive(frame, samples, deepsic(frame, link.users))),
            errors(_optimal_mimo(frame, samples, emulator.channel)),
            errors(receive(frame, samples, mimo_sic(frame, link.users))),
        )
    return Errors(
        errors(receive(frame, samples, viterbinet(frame, MEMORY))),
        errors(_optimal_isi(frame, samples, emulator.channel)),
        errors(receive(frame, samples, viterbinet(frame, MEMORY, model="parametric")))
        if link.needs_network
        else fewest_errors(frame, samples, payload)[0],
    )


def receive(frame: FrameFormat, samples: Array, *detector: Any) -> Array:
    """The payload, as the blocks of `detector` decide it."""
    return run_chain(samples, *detector, payload_extractor(frame))


def run_chain(items: Array, *chain: Any) -> Array:
    """Run a flowgraph that sends `items` through `chain`, and return what comes out."""
    suffixes = {"uint8": "b", "float32": "f", "complex64": "c"}
    output_type = chain[-1].out_sig().port_types(1)[0]
    make_source = getattr(blocks, f"vector_source_{suffixes[items.dtype.name]}")
    make_sink = getattr(blocks, f"vector_sink_{suffixes[output_type.base.name]}")
    flowgraph, sink = gr.top_block(), make_sink(output_type.itemsize // output_type.base.itemsize)
    flowgraph.connect(make_source(items.ravel().tolist(), False, items[0].size), *chain, sink)
    for block in chain:
        block.logger.set_level("error")  # Errors are counted here, so their warnings say nothing.
    flowgraph.run()
    for block in chain:
        if block.fault is not None:
            raise block.fault
    return np.array(sink.data(), output_type.base).reshape(-1, *output_type.shape)


def _measure_unframed(signal: Unframed) -> Errors:
    llrs = run_chain(signal.samples, demodulator("bpsk", SAMPLES_PER_SYMBOL))
    return Errors(
        signal.errors(llrs),
        signal.errors(signal.optimal()),
        min(map(signal.errors, signal.stock())),
    )


def _emulator(link: Link, snr_db: float, seed: int) -> Any:
    usual = vars(Impairments())
    given = {key: value for key, value in vars(link.impairments).items() if value != usual[key]}
    options: dict[str, Any] = {"snr_db": snr_db, "seed": seed, **given}
    if link.users:
        return channels.mimo_awgn_channel(link.users, link.users, **options)
    if link.noise == "poisson":
        return channels.isi_poisson_channel(memory=MEMORY, **options)
    return channels.isi_awgn_channel(memory=MEMORY, **options)


def _optimal_isi(frame: FrameFormat, samples: Array, channel: IsiChannel) -> Array:
    """Viterbi with the true likelihoods. No block can be told an impairment, but the core can."""
    if channel.impairments == Impairments():
        likelihood = known_likelihood(frame, channel.effective_taps.tolist(), noise=channel.noise)
        return receive(frame, samples, likelihood, viterbi(frame, MEMORY))
    trellis = isi.Trellis(frame.constellation.order, MEMORY)
    return isi.viterbi(channel.log_likelihoods(samples, frame.constellation), trellis)[PREAMBLE:]


def _optimal_mimo(frame: FrameFormat, samples: Array, channel: MimoChannel) -> Array:
    """A search of all combinations of symbols: by the block, unless the channel distorts."""
    if channel.impairments == Impairments():
        antennas, variance = len(channel.matrix), channel.noise_variance
        search = mimo_map(frame, antennas, matrix=channel.matrix, noise_variance=variance)
        return receive(frame, samples, search)
    combinations = np.array(list(product(range(frame.constellation.order), repeat=frame.users)))
    means = channel.response(frame.constellation.points[combinations])
    holds = np.eye(frame.constellation.order, dtype=np.float32)[combinations]
    decisions = []
    for part in np.array_split(samples[PREAMBLE:], len(samples) // 4096):
        costs = cdist(part, means, "sqeuclidean").astype(np.float32) / 2 / channel.noise_variance
        weights = np.exp(np.maximum(costs.min(axis=1, keepdims=True) - costs, -60))
        decisions.append(np.tensordot(weights, holds, 1).argmax(axis=-1))
    return np.concatenate(decisions)
