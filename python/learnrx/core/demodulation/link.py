"""What all windows of one stream share: their layout, the points and the trellis."""

import numpy as np

from ..arrays import Array, power
from ..constellation import Constellation
from ..front_end.resampling import bank_for
from ..likelihoods.table import Table, by_part, evaluate
from ..search.fast_trellis import Paths, Schedule, search
from ..trellis import Trellis
from .equaliser import REACH, TAPS, Equaliser
from .tracks import GAIN, LEVEL, PHASE, QUADRATURE, SEGMENT, TIME

# Segments of a window that have been output already, and those that have not. Chosen by trial.
PAST, AHEAD = 8, 48
SEGMENTS = PAST + AHEAD
SYMBOLS = SEGMENTS * SEGMENT
CENTRES = SEGMENT * np.arange(SEGMENTS) + (SEGMENT - 1) / 2  # The symbol at each knot.

# The decision margin for lock, in noise deviations. Noise that is decided as if it were symbols
# shows less than 2.
_LOCKED_MARGIN = 2.2


class Link:
    """A kind of signal, and the trellis that searches it.

    Attributes:
        step: Samples per symbol under the filter.
        points: The constellation's, with zero mean and unit variance.
        locked_error: The largest error of an equaliser that shows a signal for sure.
        matched: A filter that suits most pulses. At one sample per symbol it is a unit impulse.
        tracked: The tracks that this kind of signal has.
    """

    def __init__(
        self, constellation: Constellation, samples_per_symbol: float, memory: int, is_complex: bool
    ) -> None:
        self.constellation, self.samples_per_symbol = constellation, samples_per_symbol
        self.trellis, self.is_complex = Trellis(constellation.order, memory), is_complex
        self.step, self.dimensions = 1 + (samples_per_symbol > 1), 1 + constellation.is_complex
        self.bank = bank_for(samples_per_symbol) if self.step == 2 else np.empty((0, 0), np.float32)
        centred = (constellation.points - constellation.points.mean()) / constellation.points.std()
        self.points = centred.astype(np.complex64 if constellation.is_complex else np.float32)
        self.locked_error = 1 / (1 + (_LOCKED_MARGIN / constellation.margin(self.dimensions)) ** 2)
        lags = (np.arange(TAPS) - REACH) / self.step
        taps = np.sinc(lags) * np.exp(-((lags / 1.5) ** 2) / 2)
        self.matched = (taps / taps.sum()).astype(np.complex64 if is_complex else np.float32)
        timed, turning = [TIME] * (self.step - 1), [PHASE] * is_complex
        self.tracked = np.array([*timed, *turning, GAIN, LEVEL, *[QUADRATURE] * is_complex])
        self._branch_points = self.points[self.trellis.symbols]
        self._gaussian = np.zeros((4, self.trellis.branches), np.float32)
        self._gaussian[3] = power(self._branch_points[:, 0]) * self.dimensions / 2
        self._no_grid = np.empty((0, 0, self.trellis.branches), np.float32)
        self._paths = Paths.start(self.trellis, Schedule(SYMBOLS, 0), True, -1)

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
