"""The symbol rate that samples show by themselves.

A signal's two band edges beat at its symbol rate (Godard, 1978). Only the spectrum's phases are
used, so that neither tones nor coloured noise make a line. Real BPSK on a carrier makes a stronger
one at twice the carrier, as its spectrum is symmetric about that.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ...core.arrays import TINY, Array, power

_HIGHEST, _RATIO, _BANDS = 0.85, 2**0.5, 20  # Symbols per sample, searched by half octaves.
_SYMBOLS = 768, 6144  # In a segment: for a short burst, and for a long and weak one.
_FEWEST = 200  # Symbols in all, that can show a line.
_EDGE = 0.2  # Of its frequency: how far a band edge reaches to either side.
_TAPER = 0.1  # Of a segment, at either end. Without it, a tone would leak into a line.
_SURE = 32.0  # A line's power over the noise's. Chance gives that once in 1e13 places.
_PASSBAND = 1.5  # The power at half a line's frequency over that near 0, which shows a carrier.


class Line(NamedTuple):
    strength: float
    frequency: float  # In cycles per sample.
    is_carrier: bool  # Then the frequency is twice the carrier's.


def lines_in(samples: Array) -> list[Line]:
    """Those that are beyond chance in some stretch of the samples, the strongest first."""
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(samples), samples, 0)
        values = values / max(float(np.abs(values).max()), TINY)
    values = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
    tops = _HIGHEST / _RATIO ** np.arange(_BANDS)
    lines = (
        max(_strongest(values, top / _RATIO, top, symbols) for symbols in _SYMBOLS)
        for top in tops[tops * len(values) > _FEWEST]
    )
    return sorted((line for line in lines if line.strength > _SURE), reverse=True)


def _strongest(values: Array, low: float, high: float, symbols: int) -> Line:
    size = min(fft.next_fast_len(int(symbols / low)), len(values))
    segments = sliding_window_view(values, size)[:: size // 2]
    ramp = np.minimum(np.arange(size), np.arange(size)[::-1]) / (_TAPER * size)
    taper = np.sin(np.pi / 2 * np.minimum(ramp, 1), dtype=np.float32) ** 2
    spectra = fft.fft(np.concatenate([segments, values[None, -size:]]) * taper)
    first, last = int(size * low / 2 * (1 - _EDGE)), int(size * min(high / 2 * (1 + _EDGE), 0.5))
    bins = np.arange(first, last)
    upper, lower = (
        fft.fft(edge / (np.abs(edge) + np.float32(1e-20)), fft.next_fast_len(2 * len(bins)))
        for edge in (spectra[:, bins], spectra[:, -bins].conj())
    )
    sums = np.arange(int(size * low), int(size * high) + 1) - 2 * first
    terms = np.maximum(len(bins) - np.abs(sums + 1 - len(bins)), 1)
    beats = power(fft.ifft(upper * lower)[:, sums]) / terms
    beats /= np.maximum(np.median(beats, axis=1, keepdims=True) / np.log(2), 1)
    segment, place = np.unravel_index(beats.argmax(), beats.shape)
    line, spectrum = int(sums[place] + 2 * first), power(spectra[segment])
    middle, base = spectrum[line * 9 // 20 : line * 11 // 20], spectrum[line // 20 : line // 5]
    is_carrier = not np.iscomplexobj(values) and np.median(middle) > _PASSBAND * np.median(base)
    return Line(float(beats[segment, place]), line / size, bool(is_carrier))
