"""The demo's link with no preamble, and the receivers that stand beside the demodulator on it."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
from gnuradio import blocks, digital, gr
from scipy.signal import correlate, oaconvolve
from scipy.sparse import csr_matrix

from ...core import isi
from ...core.arrays import Array
from ...core.likelihoods.gaussian import Gaussian

SAMPLES_PER_SYMBOL = 5
CLOCK_OFFSET = 0.002
# Symbol Sync's loop bandwidth, and the equaliser's taps and step.
BLIND_SETTINGS = tuple(product([0.02, 0.03, 0.05], [7, 15], [1e-3, 4e-3]))

_TAPS = np.array([1, 0.6, 0.3]) / np.linalg.norm([1, 0.6, 0.3])
_PERIOD = SAMPLES_PER_SYMBOL / (1 + CLOCK_OFFSET)  # The true samples per symbol.
_EXCESS, _REACH = 0.35, 8  # Of the pulse: its excess bandwidth, and its symbols to either side.
_BLOCK = 2000  # Symbols that are scored at one delay.
_LEAD, _TAIL = 5000, 1000  # Symbols that are not scored: for stock loops, and for the look-ahead.


class Unframed:
    """BPSK in root-raised-cosine pulses, with echoes, a fast clock and Gaussian noise."""

    def __init__(self, snr_db: float, symbols: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._sent = rng.choice([-1.0, 1.0], _LEAD + symbols + _TAIL)
        self._variance = 10 ** (-snr_db / 10)
        self._pulses = _pulses(len(self._sent), rng.random())
        levels = np.convolve(self._sent, _TAPS)[: len(self._sent)]
        noise = rng.normal(0, self._variance**0.5, self._pulses.shape[1])
        self.samples = (levels @ self._pulses + noise).astype(np.float32)

    def errors(self, soft: Array) -> int:
        """In `soft`, at each block's best delay and polarity, so that slips cost little."""
        decided, end, errors = np.where(soft > 0, 1.0, -1.0), len(self._sent) - _TAIL, 0
        for start in range(_LEAD, end, _BLOCK):
            sent, reach = self._sent[start : min(start + _BLOCK, end)], start // 50
            near = np.r_[decided[start - reach : start + len(sent) + reach], np.zeros(len(sent))]
            errors += round((len(sent) - np.abs(correlate(near, sent, "valid", "fft")).max()) / 2)
        return errors

    def optimal(self) -> Array:
        """The matched filter at the true instants, and Viterbi with the true channel."""
        trellis = isi.Trellis(2, len(_TAPS))
        means = (2.0 * trellis.symbols - 1) @ _TAPS
        truth = Gaussian(means, np.full(trellis.branches, self._variance))
        return isi.viterbi(truth.log_likelihoods(self._pulses @ self.samples), trellis)

    def stock(self) -> Iterator[Array]:
        """The soft symbols of GNU Radio's own blocks, for each of `BLIND_SETTINGS`."""
        lags = np.arange(-_REACH * SAMPLES_PER_SYMBOL, _REACH * SAMPLES_PER_SYMBOL + 1)
        matched = oaconvolve(self.samples, _pulse(lags / SAMPLES_PER_SYMBOL), "same")
        source = blocks.vector_source_c((matched / matched.std()).tolist())
        points = digital.constellation_bpsk().base()
        flowgraph, sinks = gr.top_block(), [blocks.vector_sink_f() for _ in BLIND_SETTINGS]
        timings = {
            bandwidth: digital.symbol_sync_cc(
                digital.TED_GARDNER, SAMPLES_PER_SYMBOL, bandwidth, 1.0, 1.0, 0.05, 1, points
            )
            for bandwidth, _, _ in BLIND_SETTINGS
        }
        for timing in timings.values():
            flowgraph.connect(source, timing)
        for (bandwidth, taps, step), sink in zip(BLIND_SETTINGS, sinks, strict=True):
            algorithm = digital.adaptive_algorithm_cma(points, step, 1).base()
            equaliser = digital.linear_equalizer(taps, 1, algorithm, True)
            equaliser.set_taps(np.eye(taps)[taps // 2].tolist())
            flowgraph.connect(timings[bandwidth], equaliser, blocks.complex_to_real(), sink)
        flowgraph.run()
        return (np.array(sink.data()) for sink in sinks)


@lru_cache(1)
def _pulses(symbols: int, phase: float) -> csr_matrix:
    """Each symbol's pulse, in a row of samples."""
    times = (np.arange(symbols)[:, None] + _REACH + 1 + phase) * _PERIOD
    lags = np.arange(-_REACH * SAMPLES_PER_SYMBOL, _REACH * SAMPLES_PER_SYMBOL + 1)
    places = times.astype(np.int32) + lags.astype(np.int32)
    values = _pulse(((places - times) / _PERIOD).astype(np.float32)) / _PERIOD**0.5
    shape = symbols, int(times[-1, 0] + (_REACH + 2) * _PERIOD)
    return csr_matrix((values.ravel(), places.ravel(), len(lags) * np.arange(symbols + 1)), shape)


def _pulse(times: Array) -> Array:
    """The root-raised cosine of unit energy, in a form with no poles. `times` are in symbols."""
    edges = (
        np.sinc(_EXCESS * times + quarter) * np.cos(np.pi * (times + quarter))
        for quarter in (0.25, -0.25)
    )
    return (1 - _EXCESS) * np.sinc((1 - _EXCESS) * times) + _EXCESS * sum(edges)
