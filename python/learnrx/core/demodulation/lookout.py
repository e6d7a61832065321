"""Skipping noise quickly, by testing only the `cues` at the nominal timing."""

import math

import numpy as np

from ..arrays import TINY, Array, power
from ..buffers import Tape
from ..front_end.band_edges import EDGE_REACH, band_edges, filtered
from ..front_end.resampling import resampled
from . import cues
from .equaliser import REACH
from .link import AHEAD, PAST, SEGMENTS, SYMBOLS, Link
from .starts import UNKNOWN_ERROR
from .tracks import SEGMENT

HOP = 16  # Segments that are output per window where there is no signal. Chosen by trial.

_MOST_HOPS = 24  # The most windows that are measured in one batch.
# Thresholds on the timing line's power over the noise's, the kurtosis deficit in standard errors,
# and the carrier line's power over the mean. Noise passes each in about one window of a hundred, or
# fewer.
_LINE, _FLATNESS, _CARRIER = 7.5, 2.7, 16.0
# The weight of each new kurtosis deficit in the running estimate of the usual one. Chosen by trial.
_LEARNING = 0.01
# The change of level between a window's ends, in standard errors, that may be a burst.
# Chosen by trial.
_CHANGE = 4.0


class Lookout:
    """Gives out windows that hold nothing, one after the other, however many have come.

    The noise of an FM receiver is flatter than Gaussian noise. So it learns what is usual.
    """

    def __init__(self, link: Link) -> None:
        self._link, self._usual_deficit = link, 0.0
        self.begin(0.0)

    def begin(self, origin: float) -> None:
        """Go on with the symbol at that sample."""
        self._origin, self._done = origin, 0

    @property
    def next(self) -> float:
        """The sample at which the next symbol is."""
        return self._origin + self._done * self._link.samples_per_symbol

    def quiet(self, tape: Tape, windows: int) -> tuple[Array, Array, bool]:
        """Probabilities and times for at most `windows` windows, and whether all were noise."""
        link, windows = self._link, min(windows, _MOST_HOPS)
        with np.errstate(all="ignore"):
            samples = self._samples(tape, SYMBOLS + (windows - 1) * HOP * SEGMENT)
            both = filtered(samples, link.matched.real).reshape(-1, 2 * cues.PAIR)
            both -= both.mean(axis=1, keepdims=True)
            levels = power(both).mean(axis=1)
            both /= np.sqrt(levels + TINY)[:, None]
            beats, energies = band_edges(samples[REACH - EDGE_REACH : EDGE_REACH - REACH])
            outputs, beats, levels = both.ravel()[::2], beats / energies, np.log(levels + TINY)
            deficits = cues.kurtosis_deficits(outputs)
            lines = (
                cues.raised(both.ravel(), link.constellation.symmetry) if link.is_complex else None
            )
            count = next(
                (
                    n
                    for n in range(windows)
                    if not self._is_noise(n * HOP, beats, deficits, levels, lines)
                ),
                windows,
            )
        values = link.seen(outputs[PAST * SEGMENT :][: count * HOP * SEGMENT])
        distances = power(values - link.points[:, None]) / UNKNOWN_ERROR - power(
            link.points[:, None]
        )
        weights = np.exp(distances * (-link.dimensions / 2))
        times = self._origin + (self._done + np.arange(len(values))) * link.samples_per_symbol
        self._done += len(values)
        return (weights / weights.sum(axis=0)).T, times, count == windows

    def _samples(self, tape: Tape, symbols: int) -> Array:
        link, pace = self._link, self._link.samples_per_symbol / 2
        first, count = 2 * (self._done - PAST * SEGMENT) - REACH, 2 * (symbols + REACH)
        low = math.floor(self._origin + first * pace) - link.bank.shape[1] // 2
        high = math.ceil(self._origin + (first + count) * pace) + link.bank.shape[1] // 2
        excerpt = tape.excerpt(low, high, tape.end)
        return resampled(link.bank, excerpt, low, (self._origin, pace, first), count)[:, 0]

    def _is_noise(
        self, first: int, beats: Array, deficits: Array, levels: Array, lines: Array | None
    ) -> bool:
        """Whether the window from segment `first` on is noise. A missing sample means no."""
        ahead, levels = first + PAST, levels[first // 2 :][: SEGMENTS // 2]
        change = abs(levels[: HOP // 2].sum() - levels[-HOP // 2 :].sum()) / HOP**0.5
        deficits = deficits[ahead // 2 :][: AHEAD // 2] - self._usual_deficit
        self._usual_deficit = max(0.0, self._usual_deficit + _LEARNING * float(deficits.sum()))
        if lines is not None:
            values = lines[2 * SEGMENT * ahead :][: 2 * SEGMENT * AHEAD]
            if cues.carrier_line(values, 2, 2 * len(values))[1] > _CARRIER:
                return False
        return (
            change < _CHANGE * (2 / cues.PAIR) ** 0.5
            and cues.flatness(deficits) < _FLATNESS
            and cues.timing_line(beats[ahead:][:AHEAD])[2] < _LINE
        )
