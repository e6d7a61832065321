"""A burst's symbol probabilities: the textbook receiver's, or learned ones where it is in doubt."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..estimation.regression import Regression, lagged
from ..front_end.band_edges import SEGMENT
from .bursts import Burst
from .likelihood import LearnedLikelihood
from .link import SEGMENTS, SHORTEST_BURST, SYMBOLS
from .loops import TIME
from .window import State, Window

_PROGRESS = 0.05  # The share by which a round of learning must lower the error: about 0.2 dB.
_MAX_TIMING_DEVIATION = 0.3  # Symbols. With more, the timing slips in one case of ten.
_HYSTERESIS = 1.2  # The factor by which the error may grow beyond that for lock before it is lost.


class Decisions(NamedTuple):
    """For some of a window's symbols."""

    probabilities: Array
    is_locked: Array  # Whether each symbol is beyond doubt a signal's.
    snr_db: float = math.nan


def decide(burst: Burst, span: slice, likelihood: LearnedLikelihood, was_locked: bool) -> Decisions:
    """What is learned on the way stays in the burst, for the next window."""
    link, outputs, is_inside = burst.link, burst.symbols["output"], np.zeros(SYMBOLS, bool)
    is_inside[burst.first : burst.stop] = burst.is_data
    # Outside the burst nothing is known of the level, so the outputs count as weak evidence.
    sizes = np.sqrt(power(outputs).reshape(SEGMENTS, -1).mean(axis=1) + TINY).repeat(SEGMENT)
    outputs = np.where(is_inside, outputs, outputs / sizes)[span]
    probabilities = link.sliced(outputs, np.where(is_inside, burst.symbols["noise"], 1)[span])
    if not (is_inside := is_inside[span]).any():
        return Decisions(probabilities, is_inside)
    if burst.is_sure:
        snr = _snr_without_isi(burst, span)
    else:
        window = Window(link, burst.samples, slice(burst.first, burst.stop))
        first = window.search(_state(burst))
        estimate = window.followed(first) if burst.is_weak else window.converged(first, _PROGRESS)
        (burst.knots, burst.equaliser, _), snr = estimate.state, 1 / estimate.usual - 1
        learned, is_varied = (
            estimate.probabilities[span],
            estimate.is_varied[span.start // SEGMENT :],
        )
        if is_inside.all() and is_varied.all() and estimate.usual < link.locked_error:
            learned = likelihood.probabilities(estimate, span)
        is_explained = (estimate.variances < link.locked_error).repeat(SEGMENT)[span] | is_inside
        probabilities[is_explained] = learned[is_explained]
    is_timed = (burst.loops["variance"][span, TIME] < _MAX_TIMING_DEVIATION**2) | (link.rate == 1)
    is_strong = 1 / (1 + snr) < link.locked_error * (_HYSTERESIS if was_locked else 1)
    is_long = burst.stop - burst.first >= SHORTEST_BURST - SEGMENT  # Less may fit by chance.
    is_locked = is_inside & is_timed & is_strong & is_long
    return Decisions(probabilities, is_locked, 10 * math.log10(max(snr, TINY)))


def _snr_without_isi(burst: Burst, span: slice) -> float:
    """The SNR that a learned filter would show, if one were needed."""
    first = max(min(span.start, burst.stop - SYMBOLS // 4), burst.first)
    own = burst.symbols[first : burst.stop][: SYMBOLS // 4]
    sent, outputs = (burst.link.seen(own[key]) for key in ("mean", "output"))
    return 1 / float(Regression(lagged(sent, range(-2, 3)), outputs).noise)


def _state(burst: Burst) -> State:
    """What the loops have found, as a start for learning."""
    values, equaliser = burst.loops["value"].copy(), burst.equaliser
    values[:, TIME] = burst.times
    knots = values.reshape(SEGMENTS, SEGMENT, -1).mean(axis=1).T.copy()
    if not equaliser.is_learned:
        noise = float(burst.symbols["error"][burst.first : burst.stop].mean()) + NOISE_FLOOR
        taps, _, error, *_ = burst.link.textbook(noise)
        equaliser = equaliser._replace(taps=taps, error=error)
    return State(knots, equaliser, np.full(SEGMENTS, equaliser.error))
