"""Whether a new burst explains some of a window better than the running one, and from where on."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..front_end.band_edges import SEGMENT
from .acquisition import LEAST_LINE, LEAST_SCORE, Acquisition
from .blind import blind_start
from .bursts import Burst, Start
from .excerpt import Excerpt, Tuning
from .link import AHEAD, NOW, SHORTEST_BURST, Link

# A score with an open eye counts this many times, since a change of receiver may slip a symbol.
_OPEN_WEIGHT = 1.2
_FILTER_WEIGHT = 0.85  # The factor on a score for each notch or DC blocker, which may remove data.
_OVERLAP = 12  # The most symbols of a burst that may pass for another's.
_MAX_UNSEEN = 3  # Windows for which a weak burst is believed in without a sign of modulation.
_LONGEST_WAIT = 16  # Windows between tries to open an eye that has stayed closed.


class Takeover(NamedTuple):
    burst: Burst
    cut: float  # The time from which its output replaces that of the running one.
    limit: float = math.inf  # The time from which yet another burst may take over.


class _Candidates(NamedTuple):
    """All stretches of an excerpt, with each of its cleanings."""

    excerpt: Excerpt
    cleanings: list[Tuning]
    stretches: Array

    def start(self, index: int) -> Start:
        cleaning = self.cleanings[index * len(self.cleanings) // len(self.stretches)]
        return Start.of(self.excerpt.link, cleaning, self.stretches[index])

    def earliest(self, running: Burst, leads: Array) -> Takeover | None:
        """Follow the stretch that leads most, then the best one before that burst, and so on."""
        found, times, reach = None, self.stretches["time"], self.stretches["length"] / 2
        filters = np.arange(len(times)) * len(self.cleanings) // len(times)
        # A long stretch may be partly noise, so what counts is the lead per symbol.
        ranks = leads * (leads > LEAST_SCORE) / (reach + reach[0]) * _FILTER_WEIGHT**filters
        while ranks[best := int(ranks.argmax())] > 0:
            burst, limit = Burst(self.excerpt, self.start(best)), found.cut if found else math.inf
            if (cut := _cut(running, burst)) < limit:
                found = Takeover(burst, cut, limit)
                ranks *= times + reach < max(burst.begin, cut) + SEGMENT / 2
            ranks *= _leads(self.stretches, burst) > LEAST_SCORE
            ranks *= (abs(times - times[best]) >= reach[best]) | (reach < reach[best])
        return found

    def next_rival(self, found: Takeover) -> float:
        """The earliest time at which another burst may begin within the one that was found."""
        if found.burst.is_data and (found.burst.may_hide_another or not found.burst.is_open):
            return found.cut  # Another start may do better, in a window that is full of it.
        times, reach = self.stretches["time"], self.stretches["length"] / 2
        is_rival = self.stretches["is_data"] & (_leads(self.stretches, found.burst) > LEAST_SCORE)
        is_rival &= (times > found.cut) & (times < found.burst.end)
        return float((times - reach)[is_rival].min(initial=math.inf)) - SHORTEST_BURST


class Search:
    """Looks for new bursts, one window after the other."""

    def __init__(self, link: Link, band: tuple[float, float]) -> None:
        self._link, self._acquisition = link, Acquisition(link, band)
        self.restart()

    def restart(self) -> None:
        self._closed = 0  # The number of consecutive windows without an open eye.
        self._unseen = 0  # The same without any sign of modulation.

    def takeover(self, excerpt: Excerpt, running: Burst) -> Takeover | None:
        """The first burst that takes over. A tone or a run counts only if there is no other."""
        if running.is_data and running.end == math.inf and not running.may_hide_another:
            return None
        if excerpt.is_constant:
            return None
        cleanings = list(excerpt.cleanings())
        each = [self._acquisition.stretches(excerpt, one) for one in cleanings]
        each[0]["is_data"] &= not excerpt.is_mostly_dc
        stretches = np.concatenate(each) if len(each) > 1 else each[0]
        candidates, found = _Candidates(excerpt, cleanings, stretches), None
        if stretches["is_data"].any():
            leads = _leads(stretches, running, running.is_data)
            found = candidates.earliest(running, leads * stretches["is_data"])
        link, equaliser = self._link, running.equaliser
        most = link.usable_error if equaliser.is_learned else link.locked_error
        is_seen = stretches["is_data"].any() or equaliser.error < most
        self._unseen = 0 if is_seen else self._unseen + 1
        running.is_data &= self._unseen <= _MAX_UNSEEN
        found = self._blind(candidates, running, found) or found
        if found and not (running.is_data and running.end > found.cut):
            self._closed = 0
        if not (found or (running.is_data and running.end > NOW)) and stretches["share"].any():
            leads = _leads(stretches, running) * (stretches["is_varied"] | self._link.is_complex)
            found = candidates.earliest(running, leads)
        return found and found._replace(limit=min(found.limit, candidates.next_rival(found)))

    def _blind(
        self, candidates: _Candidates, running: Burst, found: Takeover | None
    ) -> Takeover | None:
        """A burst behind a blindly learned filter, if no other has an open eye.

        That takes long. So without a new timing line, it is tried more and more rarely.
        """
        has_model = (
            running.equaliser.is_learned and running.equaliser.error < self._link.locked_error
        )
        if (
            (has_model and running.end == math.inf)
            or running.is_open
            or (found and found.burst.is_open)
        ):
            self._closed = 0
            return None
        self._closed += 1
        stretches, is_running = candidates.stretches, running.is_data and running.end > NOW
        size = stretches["length"] / (AHEAD * SEGMENT)
        best = int((stretches["line"] * (2 * size >= 1) + size).argmax())
        has_line = stretches["line"][best] > LEAST_LINE or self._link.rate == 1
        wait = min(1 << self._closed.bit_length() - 1, _LONGEST_WAIT) if has_line else _LONGEST_WAIT
        if self._closed % wait and not (has_line and (found or not is_running)):
            return None
        start = blind_start(candidates.excerpt, candidates.start(best), running.equaliser)
        if start is None:
            return None
        burst = Burst(candidates.excerpt, start)
        if found and burst.score_until(math.inf) <= found.burst.score_until(math.inf):
            return None
        return Takeover(burst, cut) if (cut := _cut(running, burst)) < math.inf else None


def _weight(burst: Burst) -> float:
    return _OPEN_WEIGHT if burst.is_open else 1.0


def _leads(stretches: Array, burst: Burst, is_rival: bool = True) -> Array:
    """By how much the evidence of each stretch exceeds that of the burst in the same place."""
    times, reach = stretches["time"], stretches["length"] * stretches["pace"] / 2
    own = burst.score_until(times + reach) - burst.score_until(times - reach)
    return stretches["score"] * stretches["share"] - _weight(burst) * is_rival * own


def _cut(running: Burst, new: Burst) -> float:
    """The time from which `new` should be output, or infinity if it explains too little more.

    If a gap lies between the two, the cut is in its middle.
    """
    times = new.times[new.index(NOW - 0.5) : new.stop + 1] - 0.5
    weight = _weight(running) * (running.is_data or not new.is_data)
    leads = new.score_until(times) - weight * running.score_until(times)
    gains = np.maximum.accumulate(leads[::-1])[::-1] - leads
    # A weak burst has stretches on which any other receiver beats it by chance.
    is_weak = running.is_data and running.end > new.begin and not running.is_open
    chance = (
        np.clip(running.score_until(math.inf) - new.score_until(math.inf), 0, 2 * LEAST_SCORE)
        * is_weak
    )
    if not gains.max(initial=0) > LEAST_SCORE + chance:
        return math.inf
    # The running burst keeps a run that both explain, since it has counted its symbols so far.
    first, last = np.flatnonzero(gains == gains.max())[[0, -1]]
    best = max(
        first,
        times.searchsorted(new.begin),
        min(last, times.searchsorted(running.end if running.is_data else 0)),
    )
    # The running burst may have taken the gap for a run, and the next symbols for its own.
    is_gap = np.diff(weight * running.score_until(times[: best + 1]))[::-1] == 0
    if not is_gap[:_OVERLAP].any():
        return float(times[best])
    is_gap = is_gap[(overlap := int(is_gap.argmax())) :]
    gap = len(is_gap) if is_gap.all() else is_gap.argmin() // 2
    return float(times[best - overlap - min(gap, SHORTEST_BURST)])
