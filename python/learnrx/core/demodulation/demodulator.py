"""The blind demodulator's stream of windows: which burst gives each part of the output."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_rows, sample_type
from ..buffers import OutputQueue, Tape
from ..checks import flag, one_of, positive_number, real_number, whole_number
from ..constellation import Constellation
from ..front_end.band_edges import SEGMENT
from ..front_end.resampling import MAX_SAMPLES_PER_SYMBOL
from ..learning.trellis_fit import MODELS
from ..torch_tools import import_torch
from .bursts import Burst, Start
from .decisions import decide
from .diagnosis import fault_in, other_signal
from .excerpt import CLOSE, Excerpt, Source
from .likelihood import LearnedLikelihood
from .line_codes import UNPAIRED, LineDecoder, Symbols
from .link import AHEAD, NOW, SHORTEST_BURST, Link
from .status import Reports
from .takeover import Search

# The most of a window that is output. The rest is too little to tell whether a burst ends there.
_LAST = NOW + AHEAD * SEGMENT - SHORTEST_BURST
# How much of it is output if it holds no burst. The rest may hold too little of a weak one to show.
_QUIET = NOW + AHEAD * SEGMENT - CLOSE
# A burst that starts later than this, and goes on, is left to a window that is full of it.
_EARLY = NOW + CLOSE


class Demodulated(NamedTuple):
    """A stretch of the output."""

    llrs: Array  # (n, bits), positive for 1, most significant bit first.
    times: Array  # (n,): the sample at which each symbol is, with a fraction.
    statuses: list[dict[str, Any]]  # Each has its symbol, counted from the start, as "offset".


class Demodulator:
    """Turns samples into LLRs, with no preamble. It learns the channel where a slicer is unsure.

    Call `demodulate` on a whole recording, or `push` and `pull` on a stream. The result does not
    depend on how that is cut. A burst on a carrier may come out in any rotation that leaves the
    constellation as it is.

    Args:
        constellation: A name or the points.
        samples_per_symbol: Any number from 1 on. With exactly 1 the samples count as timed, and
            output i belongs to input i.
        input_type: "float" or "complex"; by default that of the constellation.
        memory: The number of symbols that one sample depends on after the filter.
        model: The likelihood of a lasting signal: "parametric", "network", or "auto" for a
            parametric one where it clearly beats Gaussian noise.
        llr_scale: A factor on the LLRs.
        seed: For the training of networks.
        carrier: The signal's frequency in the samples, in Hz. Real samples then count as PSK or QAM
            on an audio carrier.
        sample_rate: In Hz. Only `carrier` needs it, and the default is that of a sound card.
        differential: True to decode as the Constellation Modulator codes, so that a change gives 1.
            With "nrzi" a change gives 0, as in DBPSK from satellites.
        manchester: Whether each symbol is sent as two opposite chips. A 1 is high and then low.
        invert: Whether to change the sign of the LLRs, after all decoding.

    Attributes:
        ambiguity: The number of rotations that cannot be told apart.
        chips: The pulses in a symbol: 2 for Manchester, and else 1.
        look_ahead: How many later symbols an output may wait for.
        status: The latest that has been pulled.
    """

    def __init__(
        self,
        constellation: Any,
        samples_per_symbol: float,
        input_type: str | None = None,
        memory: int = 3,
        model: str = "auto",
        *,
        llr_scale: float = 1.0,
        seed: int = 0,
        carrier: float = 0.0,
        sample_rate: float = 48_000.0,
        differential: bool | str = False,
        manchester: bool = False,
        invert: bool = False,
    ) -> None:
        self.constellation = points = Constellation(constellation)
        if input_type is None:
            input_type = "complex" if points.is_complex and not carrier else "float"
        self.input_type, self.sample_type = input_type, sample_type("input_type", input_type)
        self._line = line = LineDecoder(constellation, differential, manchester)
        name = "samples_per_symbol" + " of a Manchester code" * (line.chips - 1)
        rate = real_number(name, samples_per_symbol, line.chips, MAX_SAMPLES_PER_SYMBOL)
        cycles, band = _carrier_of(carrier, sample_rate, rate / line.chips, input_type == "float")
        is_complex = input_type == "complex" or bool(cycles)
        if points.is_complex and not is_complex:
            raise ValueError(
                'input_type must be "complex", since the constellation is complex. For a signal on '
                "an audio carrier, set carrier"
            )
        self.samples_per_symbol, self.ambiguity = rate, line.ambiguity
        self.chips = line.chips
        self._llr_scale = positive_number("llr_scale", llr_scale) * (1 - 2 * flag("invert", invert))
        self._link = link = Link(points, rate == line.chips, memory, is_complex)
        if one_of("model", model, MODELS) == "network":
            import_torch()
        self._likelihood = LearnedLikelihood(link, model, whole_number("seed", seed))
        self._source = Source(link, rate / line.chips, cycles, band)
        self._search = Search(link, band)
        self.look_ahead = math.ceil((self._source.span(0)[1] + 1) / rate) + line.chips
        self.restart()

    def restart(self) -> None:
        """Begin a new stream."""
        self._tape, self._queue = Tape(np.empty((0, 1), self.sample_type)), OutputQueue()
        self._next = 0.0  # The sample at which the next symbol should be.
        self._start, self._reports = Start.blank(self._link), Reports()
        self._is_new = False  # Whether none of the running burst has been reported.
        self._line.restart()
        self._search.restart()
        self._likelihood.forget()
        self.status: dict[str, Any] = {}

    def warm_up(self) -> None:
        """Compile what a live stream could not wait for, and then `restart`."""
        rng, link, rate = np.random.default_rng(0), self._link, self._source.samples_per_symbol
        times = np.arange(round(AHEAD * SEGMENT * rate))
        # So weak a signal needs learning, and the tone needs a notch.
        points = rng.choice(link.points, AHEAD * SEGMENT + 1) + link.alphabet.centre
        points += rng.normal(0, 2 * link.alphabet.least_noise**0.5, len(points))
        samples = points[(times / rate).astype(int)] + 1j ** (3 * times / rate) * (link.rate > 1)
        samples *= np.exp(2j * np.pi * self._source.carrier * times)
        self.demodulate(samples if self.input_type == "complex" else samples.real)
        self.restart()

    def demodulate(self, samples: Any) -> Demodulated:
        """All of a recording."""
        self.restart()
        self.push(samples)
        self.finish()
        return self.pull()

    @property
    def ready(self) -> int:
        """The number of symbols that can be pulled."""
        return self._queue.added - self._queue.taken

    def push(self, samples: Any) -> None:
        """Take the next samples, and decide all that they allow."""
        rows = as_rows("samples", samples, 1, self.input_type)
        self._tape.append(rows, self._source.span(self._next)[0])
        while self._tape.end >= self._source.span(self._next)[1]:
            self._advance(math.inf)

    def finish(self) -> None:
        """Decide what is still open, as the stream has ended."""
        while self._next < (end := self._tape.end - 0.5):
            self._advance(end)

    def pull(self, most: float = math.inf) -> Demodulated:
        """Take the symbols that are ready, at most `most` of them."""
        count, statuses = int(min(self.ready, most)), []
        probabilities, times = np.empty((count, self.constellation.order), "f4"), np.empty(count)
        self._queue.take([probabilities, times])
        llrs = self.constellation.llrs(probabilities) * np.float32(self._llr_scale)
        while self._reports.waiting and self._reports.waiting[0]["offset"] < self._queue.taken:
            statuses.append(self._reports.waiting.popleft())
            self.status = statuses[-1]
        return Demodulated(llrs, times, statuses)

    def _advance(self, end: float) -> None:
        """Output the first part of the next window, as far as it lies before the sample `end`."""
        excerpt = self._source.excerpt(self._tape, self._next)
        burst, begin, limit = Burst(excerpt, self._start), NOW - 0.5, math.inf
        takeover = self._search.takeover(excerpt, burst)
        is_explained = burst.is_open or (takeover is not None and takeover.burst.is_open)
        message = "" if is_explained or excerpt.is_constant else other_signal(excerpt)
        if takeover is not None and takeover.cut < _LAST:
            is_joined = takeover.burst.follow_on(burst, takeover.cut)
            begin = self._output(excerpt, burst, (begin, takeover.cut), end, message)
            burst, self._is_new = takeover.burst, not is_joined
            if self._is_new:
                self._likelihood.forget()
            is_seen = burst.begin < _EARLY or burst.end < _LAST
            limit = min(burst.end, takeover.limit) if is_seen else NOW
        if burst.is_data and burst.end > NOW + SEGMENT:
            until = min(limit, burst.end, _LAST)
        else:  # A closed eye opens only in a window that is full of its burst.
            until = min(limit, excerpt.next_step() - SEGMENT, _QUIET)
        begin = self._output(excerpt, burst, (begin, max(until, NOW + SEGMENT)), end, message)
        shift = float(burst.times[burst.index(begin)]) - NOW
        self._start = burst.handed_on(shift)
        self._next += shift * self._source.samples_per_symbol

    def _output(
        self, excerpt: Excerpt, burst: Burst, part: tuple[float, float], end: float, message: str
    ) -> float:
        """Give out the burst's symbols between two times, and return where the next ones begin.

        `message` is for the status if none of them is locked.
        """
        span, rate = slice(*map(burst.index, part)), self._source.samples_per_symbol
        if span.stop <= span.start:
            return part[0]
        was_locked = self._reports.is_locked and not self._is_new
        probabilities, is_locked, snr_db = decide(burst, span, self._likelihood, was_locked)
        times = excerpt.origin + burst.times[span] * rate
        kept = int(times.searchsorted(end))
        message = fault_in(burst, excerpt) if is_locked[:kept].any() else message
        is_locked &= not message
        received = Symbols(probabilities[:kept], times[:kept], is_locked[:kept])
        data = self._line.decode(received, self._is_new)
        if is_locked[:kept].any() and not self._line.is_confirmed:
            message = UNPAIRED
        carrier, clock = burst.offsets(span.stop)
        own = {
            "snr_db": snr_db,
            "error_rate": math.nan,
            "carrier_offset": carrier * self._line.chips,
            "clock_offset": clock,
            "ambiguity": self.ambiguity,
            "model": self._likelihood.name,
            "detail": self._likelihood.detail,
            "memory": self._link.trellis.memory,
            "message": message,
        }
        self._reports.add(self._queue.added, data.probabilities, data.is_locked, self._is_new, own)
        self._is_new &= not is_locked.any()
        self._queue.add([data.probabilities, data.times])
        return float(burst.times[span.stop - 1]) + 0.5


def _carrier_of(
    carrier: float, sample_rate: float, rate: float, is_real: bool
) -> tuple[float, tuple[float, float]]:
    """The carrier in cycles per sample, and the offsets from it that fit, in cycles per symbol.

    `rate` is the samples per symbol. A real signal must not overlap its mirror image.
    """
    half = positive_number("sample_rate", sample_rate) / 2
    if not real_number("carrier", carrier):
        return 0.0, (-math.inf, math.inf)
    low, high = (half / rate, half - half / rate) if is_real else (-half, half)
    if not low <= carrier <= high:
        raise ValueError(
            f"carrier must be between {low:.10g} and {high:.10g} Hz, not {carrier:.10g}: "
            f"it is the frequency in the samples, whose sample_rate is {sample_rate:.10g} Hz"
        )
    symbol_rate = sample_rate / rate
    band = (low - carrier) / symbol_rate, (high - carrier) / symbol_rate
    return carrier / sample_rate, band if is_real else (-math.inf, math.inf)
