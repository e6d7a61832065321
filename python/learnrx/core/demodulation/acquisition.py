"""Finding a burst: a carrier, a timing and a slicer for each of many stretches of a window.

Nothing here assumes random data. The carrier is where the matched filter passes most energy,
refined by the line in the M-th power (Viterbi and Viterbi, 1983). Timing is the line between the
two band edges (Godard, 1978). A stretch scores as far as a slicer explains it better than noise.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from ..arrays import TINY, Array, as_parts, power
from ..estimation.selection import penalty
from ..front_end.band_edges import SEGMENT
from ..front_end.resampling import MAX_CLOCK_OFFSET
from .excerpt import Excerpt, Tuning
from .link import AHEAD, MAX_CARRIER, NOW, Link
from .stretches import STRETCH, fit_slicers, matched_outputs, raised, rescore

# The segments in a stretch, and those from one stretch to the next. One of the shortest lies wholly
# in any burst of 64 symbols, and the longest finds the weakest signals.
_SCALES = (3, 1), (12, 6), (24, 12), (AHEAD, AHEAD)
_FIRSTS, _SIZES = np.transpose(
    [(first, size) for size, hop in _SCALES for first in range(0, AHEAD - size + 1, hop)]
)
_PLACES = np.arange(AHEAD) - _FIRSTS[:, None]
_MEMBERS = ((_PLACES >= 0) & (_SIZES[:, None] > _PLACES)).astype(np.float32)
_MIDDLES = NOW + SEGMENT * (_FIRSTS + _SIZES / 2)

# The score that noise reaches by chance, with timing, clock, gain and level or phase fitted to it.
LEAST_SCORE = penalty(4)
# The timing line's power over the noise's that noise reaches in one window of fifty.
LEAST_LINE = 9.0

# The clock offsets that are tried: a quarter of a symbol per window apart.
_CLOCKS = np.linspace(-MAX_CLOCK_OFFSET, MAX_CLOCK_OFFSET, 65)
_CLOCK_PRIOR = np.where(_CLOCKS, 0.8, 1).astype(
    "f4"
)  # Any but the nominal clock must give 1 dB more.
_CLOCK_ROTORS = np.exp(
    -2j * np.pi * np.outer(NOW + SEGMENT * (np.arange(AHEAD) + 0.5), _CLOCKS)
).astype("c8")
_FRAME = 2 * SEGMENT  # Symbols in the spectrum of a segment.
_FILTER_REACH = 4  # Symbols on either side. Beyond them the pulse has 40 dB less energy.
_FLAT_NOISE = 0.15  # The score per symbol of noise with a uniform distribution, as from a limiter.


class Acquisition:
    """Searches the part of an excerpt that has not been output.

    `band` has the lowest and the highest carrier that the samples can hold, in cycles per symbol.
    """

    def __init__(self, link: Link, band: tuple[float, float]) -> None:
        self._link, rate = link, link.rate
        # The best of many tries reaches more: one for each place, and for each carrier or level.
        places = np.sum(_SIZES[:, None] == _SIZES, axis=1)
        tries = places * (SEGMENT * _SIZES if link.is_complex else places)
        self._least_scores = LEAST_SCORE + np.log(tries)
        self._window = np.hanning(_FRAME * rate + 1)[:-1].astype(np.float32)
        # The carriers are 1 / SEGMENT apart, and go two steps beyond the limits.
        low, high = np.round(np.clip(band, -MAX_CARRIER, MAX_CARRIER) * SEGMENT)
        self._carriers = np.arange(low - 2, high + 3) / SEGMENT if link.is_complex else np.zeros(1)
        distances = fft.fftfreq(_FRAME * rate, 1 / rate)[:, None] - self._carriers
        lags = np.arange(1 - _FILTER_REACH * rate, _FILTER_REACH * rate + 1) / rate
        response = np.cos(2 * np.pi * distances[..., None] * lags) @ link.pulse(lags)
        # The filter's top is flat. A rounded one finds the middle of a narrow spectrum too.
        self._energies = (response**2 * np.sinc(distances)).astype(np.float32)
        self._beats = (response * np.roll(response, _FRAME, 0)).astype(np.complex64)
        bank = link.pulse(lags - np.linspace(0, 1 / rate, _FRAME + 1)[:, None]).astype(np.float32)
        self._bank = bank / bank.sum(axis=1, keepdims=True) if rate > 1 else link.bank

    def stretches(self, excerpt: Excerpt, cleaning: Tuning) -> Array:
        """A `STRETCH` for each."""
        found: Array = np.zeros(len(_SIZES), STRETCH)
        link = self._link
        samples = excerpt.tuned(cleaning) if cleaning.dc else excerpt.without(cleaning.tones)
        found["length"], found["time"], found["pace"] = SEGMENT * _SIZES, _MIDDLES, 1
        if link.rate > 1:
            level = 0 if link.is_complex else samples.mean()
            self._synchronise((samples - level) / excerpt.peak, found)
        planes = np.ascontiguousarray(as_parts(samples[:, None]).T)
        outputs, done = matched_outputs(planes, self._bank, link.rate, found, 0.0), 0
        for size, _ in _SCALES * link.is_complex:
            rows = np.flatnonzero(size == _SIZES)
            own = outputs[done:][: len(rows) * size * SEGMENT].reshape(len(rows), -1)
            found["turn"][rows], done = turn_of(own, link.alphabet.order), done + own.size
        fit_slicers(outputs, link.alphabet, found, LEAST_SCORE)
        found["score"] += found["line"] * (found["line"] > LEAST_LINE)  # It counts in nats too.
        found["share"] *= found["score"] > self._least_scores
        is_data = found["is_varied"] & (found["score"] > self._least_scores)
        if link.is_complex:
            # An outermost carrier wins for what lies beyond it, where a tone seems to alternate.
            low, high = 2 * np.pi * self._carriers[[0, -1]]
            is_data &= (low < found["carrier"]) & (found["carrier"] < high)
        if link.rate > 1 and len(between := found[is_data]):
            # A tone or limited noise may look like points too, but then also between the symbols.
            rescore(
                matched_outputs(planes, self._bank, link.rate, between, 0.5), link.alphabet, between
            )
            chance = 2 * (np.maximum(between["score"], 0) + LEAST_SCORE) * (not link.is_complex)
            least = LEAST_SCORE + np.minimum(chance, _FLAT_NOISE * between["length"])
            is_data[is_data] = found["score"][is_data] - between["score"] > least
        found["is_data"] = is_data
        return found

    def _synchronise(self, samples: Array, found: Array) -> None:
        """Fill in each stretch's carrier and timing, from the spectra of its segments."""
        rate, size = self._link.rate, samples.itemsize
        first = samples[(NOW - SEGMENT // 2) * rate :]
        frames = as_strided(first, (AHEAD, _FRAME * rate), (SEGMENT * rate * size, size))
        spectra = fft.fft(frames * self._window)
        beats = (spectra * np.roll(spectra, _FRAME, 1).conj()) @ self._beats
        best = (_MEMBERS @ (power(spectra) @ self._energies + 2 * abs(beats))).argmax(axis=1)
        beats = _MEMBERS * beats.T[best]
        lines = beats @ _CLOCK_ROTORS
        chosen = (power(lines) * _CLOCK_PRIOR).argmax(axis=1)
        line, clock = lines[np.arange(len(lines)), chosen], _CLOCKS[chosen]
        late = np.angle(line) / (2 * np.pi) + clock * _MIDDLES
        found["time"] -= late - late.round()
        found["pace"], found["carrier"] = 1 / (1 + clock), 2 * np.pi * self._carriers[best]
        found["line"] = power(line) / (power(beats).sum(axis=1) + TINY)


def turn_of(outputs: Array, order: int) -> Array:
    """Each row's carrier in radians per symbol, from the line in the M-th power of its symbols."""
    size = 4 * outputs.shape[1]
    best = power(fft.fft(raised(outputs, order), size)).argmax(axis=1)
    return 2 * np.pi * ((best / size + 0.5) % 1 - 0.5) / order
