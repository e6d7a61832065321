"""Bursts with ordinary contents, as an SDR or an FM receiver delivers them, and their scoring."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio.filter import firdes
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.constellation import Constellation
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

TEXT = b"CQ CQ de N0CALL: battery 7.92 V, temperature 21.5 C, mode NOMINAL, uptime 000183 s\r\n"
CONTENTS = "random", "text", "zeros", "sparse", "run-in", "flags", "one level"
_FINE = 32  # Samples per symbol at which pulses are made.
_EDGE = 8  # Symbols that a pulse reaches to either side.


def bits_of(contents: str, symbols: int, rng: np.random.Generator, width: int = 1) -> Array:
    """One of `CONTENTS`, for symbols of `width` bits."""
    count = symbols * width
    bits = rng.integers(2, size=count, dtype=np.uint8)
    lead = int(count * rng.uniform(0.2, 0.6))
    if contents == "text":
        bits = np.resize(np.unpackbits(np.frombuffer(TEXT[rng.integers(40) :], "u1")), count)
    elif contents == "zeros":  # Frames of 64 bytes, of which 52 are zero.
        place = np.arange(count) % 512
        bits[(place >= 80) & (place < 496)] = 0
    elif contents == "sparse":
        bits[32:] = rng.random(count - 32) < 0.07
    elif contents == "run-in":
        bits[:lead] = np.arange(lead) // width % 2
    elif contents == "flags":  # HDLC's, after NRZI.
        bits[:lead] = np.arange(lead) % 8 == 7
    elif contents == "one level":
        bits[48:] = rng.integers(2)
    return bits


class Burst(NamedTuple):
    """ "fsk" is Gaussian-filtered NRZ from an FM receiver. PSK has root-raised-cosine pulses."""

    signal: str
    bits: Array
    snr_db: float = 18.0  # Es/N0, where the noise has a variance of 1 per sample.
    carrier: float = 0.0  # In cycles per symbol. For FSK it is the DC level, over the deviation.
    drift: float = 0.0  # The change of the carrier per symbol.
    step: float = 0.0  # A sudden change of the carrier, halfway through.
    clock: float = 0.0  # The symbol rate over the nominal one, less 1.
    gap: int = 500  # Symbols before it.
    between: float = 0.0  # The deviation of further noise in the gap, over the signal's amplitude.
    is_wanted: bool = True

    @property
    def constellation(self) -> Constellation:
        return Constellation("bpsk" if self.signal == "fsk" else self.signal)

    @property
    def symbols(self) -> Array:
        width = self.constellation.bits_per_symbol
        rows = self.bits[: len(self.bits) // width * width].reshape(-1, width)
        return rows @ (1 << np.arange(width))[::-1]

    def waveform(self, times: Array, rng: np.random.Generator) -> Array:
        """At unit amplitude. `times` count symbols from the first one's middle."""
        points = np.pad(self.constellation.points[self.symbols], _EDGE)
        if self.signal == "fsk":  # BT = 0.5.
            fine = gaussian_filter1d(points.repeat(_FINE), _FINE * np.log(2) ** 0.5 / np.pi)
            places = (times + _EDGE + 0.5) * _FINE - 0.5
            level = self.carrier * (
                abs(times + 0.5 - len(self.symbols) / 2) < len(self.symbols) / 2
            )
            return np.interp(places, np.arange(len(fine)), fine, 0, 0) + level
        pulse = firdes.root_raised_cosine(_FINE, _FINE, 1, 0.35, 2 * _EDGE * _FINE + 1)
        fine = fftconvolve(np.kron(points, np.eye(_FINE)[0]), pulse, "same")
        cycles = self.carrier * times + self.drift * times**2 / 2 + rng.random()
        cycles += self.step * np.maximum(times - len(self.symbols) / 2, 0)
        values = np.interp((times + _EDGE) * _FINE, np.arange(len(fine)), fine, 0, 0)
        return values * np.exp(2j * np.pi * cycles)


class Stream(NamedTuple):
    bursts: Sequence[Burst]  # The wanted ones.
    samples: Array
    rate: float  # Samples per symbol.
    starts: Array  # The sample of each burst's first symbol.

    @classmethod
    def of(cls, bursts: Sequence[Burst], rate: float, rng: np.random.Generator) -> "Stream":
        lengths = np.array([len(one.symbols) / (1 + one.clock) for one in bursts])
        gaps = np.array([one.gap for one in bursts]) + rng.random(len(bursts))
        starts = ((gaps + lengths).cumsum() - lengths) * rate
        count, is_real = int(starts[-1] + (lengths[-1] + 1000) * rate), bursts[0].signal == "fsk"

        def noise(count: int) -> Array:
            values = rng.standard_normal(count)
            return values if is_real else (values + 1j * rng.standard_normal(count)) / 2**0.5

        samples = noise(count)
        for one, start, length, gap in zip(bursts, starts, lengths, gaps, strict=True):
            amplitude = 10 ** (one.snr_db / 20) * ((1 + is_real) / rate) ** 0.5
            own = np.arange(max(int(start - _EDGE * rate), 0), int(start + (length + _EDGE) * rate))
            samples[own] += amplitude * one.waveform((own - start) / rate * (1 + one.clock), rng)
            before = samples[max(int(start - (gap + 0.5) * rate) + 1, 0) : int(start - rate / 2)]
            before += amplitude * one.between * noise(len(before))
        is_wanted = [one.is_wanted for one in bursts]
        wanted = [one for one in bursts if one.is_wanted]
        return cls(wanted, samples.astype("f4" if is_real else "c8"), rate, starts[is_wanted])

    @property
    def options(self) -> tuple[Any, ...]:
        """The first arguments of a demodulator."""
        kind = "complex" if np.iscomplexobj(self.samples) else "float"
        return self.bursts[0].constellation, self.rate, kind

    def wrong(self, decided: Array, firsts: Array, reach: int = 2) -> list[tuple[int, Array]]:
        """For each burst: where it begins in the output, and which of its symbols are wrong.

        That is within `reach` of `firsts`, at the best rotation. FSK must keep its polarity.
        """
        found = []
        for one, first in zip(self.bursts, firsts, strict=True):
            points, ways = one.constellation.points, one.constellation.symmetry
            rotors = np.exp(2j * np.pi * np.arange(1 if one.signal == "fsk" else ways) / ways)
            sent, padded = (
                points[one.symbols],
                np.pad(points[decided], (0, len(one.symbols) + reach)),
            )
            choices = (
                (at, abs(padded[at:][: len(sent)] * rotor - sent) > 1e-3)
                for at in sorted(
                    range(max(first - reach, 0), first + reach + 1), key=lambda at: abs(at - first)
                )
                for rotor in rotors
            )
            found.append(min(choices, key=lambda choice: choice[1].sum()))
        return found


class Outcome(NamedTuple):
    errors: int
    is_misleading: bool  # Whether a status said locked, with too low an error rate for the errors.
    is_locked: bool  # Whether most of it was output as locked.


def outcomes(
    stream: Stream, llrs: Array, times: Array, statuses: Sequence[dict[str, Any]]
) -> list[Outcome]:
    """For each burst, from what a demodulator gave."""
    decided = (llrs > 0) @ (1 << np.arange(llrs.shape[1]))[::-1]
    offsets = np.array([status["offset"] for status in statuses])
    rates = np.array([one["error_rate"] if one["locked"] else np.nan for one in statuses])
    found = []
    for first, wrong in stream.wrong(decided, times.searchsorted(stream.starts - stream.rate / 2)):
        claimed = rates[offsets.searchsorted(first + np.arange(len(wrong)), "right") - 1]
        is_locked = ~np.isnan(claimed)
        is_misleading = wrong[is_locked].sum() > 2 + 10 * claimed[is_locked].sum()
        found.append(Outcome(int(wrong.sum()), bool(is_misleading), bool(is_locked.mean() > 0.5)))
    return found
