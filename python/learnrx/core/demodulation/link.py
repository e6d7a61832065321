"""What all windows of one stream share: their layout, the points, the filters and the trellis.

Times within a window are in nominal symbols from its first sample.
"""

import numpy as np

from ..arrays import NOISE_FLOOR, Array, power
from ..constellation import AMPLE_MARGIN, Constellation
from ..front_end.band_edges import SEGMENT
from ..front_end.resampling import bank_for
from ..likelihoods.table import Table, by_part, evaluate
from ..search.fast_trellis import Paths, Schedule, search
from ..trellis import Trellis
from .equaliser import REACH, TAPS, Equaliser
from .loops import Alphabet

# Segments of a window that have been output already, and those that have not. The latter are enough
# to find a signal at -2 dB, and set the look-ahead.
PAST, AHEAD = 8, 48
SEGMENTS = PAST + AHEAD
SYMBOLS = SEGMENTS * SEGMENT
CENTRES = SEGMENT * np.arange(SEGMENTS) + (SEGMENT - 1) / 2  # The symbol in each segment's middle.
MARGIN = 20  # Symbols on either side, for the reach of the filters and a clock that is 1% off.
NOW = MARGIN + PAST * SEGMENT  # The time of the first symbol that has not been output.
SHORTEST_BURST = 4 * SEGMENT  # Symbols. It holds three whole segments, wherever it begins.
BASEBAND = 0.55  # Cycles per symbol. The lines and the mean frequency of real data lie below this.
MAX_CARRIER = 1.0  # The largest carrier offset that is searched, in cycles per symbol.

# Where silence looks like a run of one symbol, only this many symbols around a change are evidence.
SHORT_RUN = 8

_ROLL_OFF = 0.35  # That of the textbook filter, as in gr-digital and gr-satellites.
# Two levels in real samples are mostly FSK, whose alternating bits need a filter this much wider.
_FSK_BANDWIDTH = 1.15
# The decision margin for lock, in noise deviations. Noise that is decided as if it were symbols
# shows less than 2.
_LOCKED_MARGIN = 2.2


class Link:
    """A kind of signal, and the trellis that searches it.

    Attributes:
        step: Samples per symbol under the equaliser's filter.
        rate: Samples per symbol in a window. Four hold a signal at any carrier that is searched.
        points: The constellation's, with zero mean and unit variance.
        locked_error: The largest error of an equaliser that shows a signal for sure.
        usable_error: The largest error of a learned equaliser that is worth keeping.
        matched: The textbook filter. At one sample per symbol it is a unit impulse.
    """

    def __init__(
        self, constellation: Constellation, is_timed: bool, memory: int, is_complex: bool
    ) -> None:
        self.constellation, self.is_complex = constellation, is_complex
        self.trellis = Trellis(constellation.order, memory)
        self.step, self.dimensions = 2 - is_timed, 1 + constellation.is_complex
        self.rate = self.step**2
        self.bank = np.empty((0, 0), np.float32) if is_timed else bank_for(self.rate)
        mean, deviation = constellation.points.mean(), constellation.points.std()
        centred = (constellation.points - mean) / deviation
        self.points = centred.astype(np.complex64 if constellation.is_complex else np.float32)
        margin = constellation.margin(self.dimensions)
        self.locked_error = 1 / (1 + (_LOCKED_MARGIN / margin) ** 2)
        self.usable_error = 2 * self.locked_error
        has_mean = is_complex and abs(mean / deviation) ** 2 > NOISE_FLOOR
        centre = complex(mean / deviation) if has_mean else 0j
        has_silent_point = has_mean or not is_complex
        self.alphabet = Alphabet(
            self.points.astype(complex),
            centre,
            1 if has_silent_point else constellation.symmetry,
            self.dimensions,
            1 + is_complex,
            (margin / AMPLE_MARGIN) ** 2,
            SHORT_RUN if has_silent_point else SYMBOLS,
        )
        self._bandwidth = _FSK_BANDWIDTH if constellation.order == 2 and not is_complex else 1
        lags = (np.arange(TAPS) - REACH) / self.step
        taps = np.sinc(lags) if is_timed else self.pulse(lags)
        self.matched = (taps / taps.sum()).astype(np.complex64 if is_complex else np.float32)
        self._branch_points = self.points[self.trellis.symbols]
        self._gaussian = np.zeros((4, self.trellis.branches), np.float32)
        self._gaussian[3] = power(self._branch_points[:, 0]) * self.dimensions / 2
        self._no_grid = np.empty((0, 0, self.trellis.branches), np.float32)
        self._paths = Paths.start(self.trellis, Schedule(SYMBOLS, 0), True, -1)

    def pulse(self, times: Array) -> Array:
        """The textbook filter: a root-raised cosine, in a form with no poles."""
        times = times * self._bandwidth
        edges = (
            np.sinc(_ROLL_OFF * times + quarter) * np.cos(np.pi * (times + quarter))
            for quarter in (0.25, -0.25)
        )
        return (1 - _ROLL_OFF) * np.sinc((1 - _ROLL_OFF) * times) + _ROLL_OFF * sum(edges)

    def textbook(self, noise: float, taps: Array | None = None) -> Equaliser:
        """The matched filter, or other `taps`, before a slicer that has this noise variance."""
        error, target = noise / (1 + noise), np.eye(1, self.trellis.memory)[0]
        shrunk = (self.matched if taps is None else taps) * (1 - error)
        return Equaliser(shrunk.astype(self.matched.dtype), target, error, taps is not None)

    def seen(self, outputs: Array) -> Array:
        """The part of a filter's outputs in which the points lie."""
        return outputs if self.dimensions == 2 else outputs.real

    def table(self, equaliser: Equaliser) -> Table:
        """The metric of each branch. Its last term undoes the bias of an MMSE filter."""
        means, gaussian = self._branch_points @ equaliser.target, self._gaussian.copy()
        gaussian[0], gaussian[1] = means.real, means.imag
        gaussian[2] = self.dimensions / 2 / equaliser.error
        return Table(gaussian, 0.0, 0.0, self._no_grid, 0j, 1.0)

    def metrics(self, table: Table, outputs: Array, trust: Array) -> Array:
        """Shape (symbols, branches), with a factor for each segment."""
        rows = np.empty((SYMBOLS, self.trellis.branches), np.float32)
        each = trust.astype(np.float32).repeat(SEGMENT)
        evaluate(self.trellis, table, by_part(self.seen(outputs)), each, (0, SYMBOLS), rows)
        return rows

    def posteriors(self, rows: Array) -> Array:
        """The posterior probabilities of each symbol, by BCJR."""
        outputs = np.empty(SYMBOLS, np.uint8), np.empty((SYMBOLS, len(self.points)), np.float32)
        search(self.trellis, self._paths, (rows, outputs[1][:0]), (0, SYMBOLS), 0, outputs)
        return outputs[1]

    def sliced(self, outputs: Array, noises: Array) -> Array:
        """The probabilities of each symbol from its own output and noise variance alone."""
        exponents = power(self.seen(outputs) - self.points[:, None]) * (
            self.dimensions / 2 / noises
        )
        weights = np.exp(exponents.min(axis=0) - exponents)
        return (weights / weights.sum(axis=0)).T
