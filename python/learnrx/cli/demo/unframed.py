"""The demo's link with no preamble, and the receivers that stand beside the demodulator on it."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from gnuradio import blocks, digital, gr
from scipy.signal import correlate, oaconvolve

from ...core import isi
from ...core.arrays import Array
from ...core.likelihoods.gaussian import Gaussian

SAMPLES_PER_SYMBOL = 5
CLOCK_OFFSET = 0.002
# Symbol Sync's loop bandwidth, and the equaliser's taps and step.
BLIND_SETTINGS = tuple(product([0.02, 0.03, 0.05], [7, 15], [1e-3, 4e-3]))

_TAPS = np.array([1, 0.6, 0.3]) / np.linalg.norm([1, 0.6, 0.3])
_PERIOD = SAMPLES_PER_SYMBOL / (1 + CLOCK_OFFSET)  # The true samples a symbol.
_EXCESS, _REACH = 0.35, 8  # Of the pulse: its excess bandwidth, and its symbols to either side.
_BLOCK = 2000  # Symbols that are scored at one delay.
_LEAD, _TAIL = 5000, 1000  # Symbols that are not scored: for stock loops, and for the look-ahead.


class Unframed:
    """BPSK in root-raised-cosine pulses, with echoes, a fast clock and Gaussian noise."""

    def __init__(self, snr_db: float, symbols: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._sent = rng.choice([-1.0, 1.0], _LEAD + symbols + _TAIL)
        self._variance = 10 ** (-snr_db / 10)
        self._times = (np.arange(len(self._sent)) + _REACH + 1 + rng.random()) * _PERIOD
        levels = np.convolve(self._sent, _TAPS)[: len(self._sent)]
        samples = rng.normal(0, self._variance**0.5, int(self._times[-1] + (_REACH + 2) * _PERIOD))
        for places, pulse in self._pulses():
            samples[places] += levels * pulse
        self.samples = samples.astype(np.float32)

    def errors(self, soft: Array) -> int:
        """In `soft`, at each block's best delay and polarity, so that slips cost little."""
        decided, end, errors = np.where(soft > 0, 1.0, -1.0), len(self._sent) - _TAIL, 0
        for start in range(_LEAD, end, _BLOCK):
            sent, reach = self._sent[start : min(start + _BLOCK, end)], start // 50
            near = np.r_[decided[start - reach : start + len(sent) + reach], np.zeros(len(sent))]
            errors += round((len(sent) - np.abs(correlate(near, sent, "valid")).max()) / 2)
        return errors

    def optimal(self) -> Array:
        """The matched filter at the true instants, and Viterbi with the true channel."""
        matched = sum(self.samples[places] * pulse for places, pulse in self._pulses())
        trellis = isi.Trellis(2, len(_TAPS))
        means = (2.0 * trellis.symbols - 1) @ _TAPS
        truth = Gaussian(means, np.full(trellis.branches, self._variance))
        return isi.viterbi(truth.log_likelihoods(np.asarray(matched)), trellis)

    def stock(self) -> Iterator[Array]:
        """The soft symbols of GNU Radio's own blocks, for each of `BLIND_SETTINGS`."""
        lags = np.arange(-_REACH * SAMPLES_PER_SYMBOL, _REACH * SAMPLES_PER_SYMBOL + 1)
        matched = oaconvolve(self.samples, _pulse(lags / SAMPLES_PER_SYMBOL), "same")
        source = blocks.vector_source_c((matched / matched.std()).tolist())
        points = digital.constellation_bpsk().base()
        for bandwidth, taps, step in BLIND_SETTINGS:
            timing = digital.symbol_sync_cc(
                digital.TED_GARDNER, SAMPLES_PER_SYMBOL, bandwidth, 1.0, 1.0, 0.05, 1, points
            )
            algorithm = digital.adaptive_algorithm_cma(points, step, 1).base()
            equaliser = digital.linear_equalizer(taps, 1, algorithm, True)
            equaliser.set_taps(np.eye(taps)[taps // 2].tolist())
            flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
            source.rewind()
            flowgraph.connect(source, timing, equaliser, sink)
            flowgraph.run()
            yield np.real(sink.data())

    def _pulses(self) -> Iterator[tuple[Array, Array]]:
        """For each lag, a sample near every symbol, and that symbol's pulse there."""
        for lag in range(-_REACH * SAMPLES_PER_SYMBOL, _REACH * SAMPLES_PER_SYMBOL + 1):
            places = self._times.astype(int) + lag
            yield places, _pulse((places - self._times) / _PERIOD) / _PERIOD**0.5


def _pulse(times: Array) -> Array:
    """The root-raised cosine of unit energy, in a form with no poles. `times` are in symbols."""
    edges = (
        np.sinc(_EXCESS * times + quarter) * np.cos(np.pi * (times + quarter))
        for quarter in (0.25, -0.25)
    )
    return (1 - _EXCESS) * np.sinc((1 - _EXCESS) * times) + _EXCESS * sum(edges)
