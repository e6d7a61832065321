"""Telling the user what a signal is, where it is not what the demodulator was set up for."""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from ..arrays import NOISE_FLOOR, TINY, Array, power
from ..front_end.band_edges import SEGMENT, filtered
from ..front_end.resampling import MAX_CLOCK_OFFSET
from .bursts import Burst
from .excerpt import LENGTH, Excerpt
from .link import BASEBAND, MAX_CARRIER, NOW
from .loops import CLOCK_LIMIT
from .window import unpredictability

_FSK = "the signal has a constant envelope, so it looks like FSK: put it through a Quadrature Demod"
_AUDIO = (
    "the signal looks like AFSK, or like PSK on an audio carrier near {:.2g} times the symbol "
    "rate: for PSK set the carrier, and put AFSK through a Frequency Xlating FIR Filter and a "
    "Quadrature Demod"
)
_OFF_CENTRE = (
    "a signal lies {:.2g} symbol rates from the carrier, beyond the limit of "
    f"{MAX_CARRIER:g}: set the carrier, or tune the radio"
)
_OFF_RATE = (
    f"the symbol rate is more than {MAX_CLOCK_OFFSET:.0%} off: correct the samples per symbol"
)

_BLOCK = 16 * SEGMENT  # Symbols that are examined where there is no burst.
# The envelope's kurtosis is 1 for FSK, 1.2 for QPSK, 1.4 for BPSK or for AFSK with a twist of 6 dB,
# and 2 for noise. These limits are for clean FSK, for FSK at 10 dB, and for any of those signals.
_CLEAN_FSK, _NOISY_FSK, _ANY_SIGNAL = 1.12, 1.35, 1.5
_MOST = 0.75  # The share that counts as most of a power.


def fault_in(burst: Burst, excerpt: Excerpt) -> str:
    """Why a burst is not what it seems, although a slicer explains it well. Mostly nothing."""
    link, (carrier, clock) = burst.link, burst.offsets(burst.stop)
    if link.rate == 1:
        return ""
    if abs(clock) > MAX_CLOCK_OFFSET + (CLOCK_LIMIT - MAX_CLOCK_OFFSET) * _MOST:
        return _OFF_RATE
    # The M-th power aliases, so a signal beyond the limit may lock at a carrier within it.
    if (
        abs(carrier) > _MOST * MAX_CARRIER
        and (far := _far_band(excerpt, LENGTH))
        and abs(far - carrier) < 1
    ):
        return _OFF_CENTRE.format(far)
    if link.alphabet.centre:
        return ""
    first, last = (burst.times[[burst.first, burst.stop - 1]] * link.rate).astype(int)
    samples = excerpt.samples[max(first, 0) : last] / excerpt.peak
    # The filter passes only a part of wide FSK, and of a signal on an audio carrier.
    is_wide = float(samples.var()) * (abs(burst.tuning.gain) * float(excerpt.peak)) ** 2 * _MOST > 1
    if is_wide and not (link.is_complex and _dips(burst, excerpt.samples / excerpt.peak)):
        message = _other_kind(samples[: _BLOCK * link.rate], link.rate, _NOISY_FSK)
        return message or _as_psk(burst)
    return _as_psk(burst)


def other_signal(excerpt: Excerpt) -> str:
    """What a window holds that no burst explains, or nothing if it may be noise."""
    link = excerpt.link
    if link.rate == 1:
        return ""
    block = excerpt.samples[NOW * link.rate :][: _BLOCK * link.rate] / excerpt.peak
    if link.is_complex and (far := _far_band(excerpt, _BLOCK)):
        return _OFF_CENTRE.format(far)
    return _other_kind(block, link.rate, _CLEAN_FSK)


def _as_psk(burst: Burst) -> str:
    """Narrow FSK passes for PSK, but its envelope never dips."""
    link, inside = burst.link, slice(burst.first, burst.stop)
    if not link.is_complex:
        return ""
    taps = link.bank[0, :-1]
    samples = filtered(np.pad(burst.samples, len(taps) // 2), taps)
    kurtosis = _kurtosis(_powers_at(burst, samples).ravel())
    if (dips := _dips(burst, samples)) is not None:
        return _FSK * (kurtosis < _NOISY_FSK and not dips)
    means = link.seen(burst.symbols["mean"]).astype(link.points.dtype)
    return _FSK * bool(kurtosis < _CLEAN_FSK and unpredictability(means)[inside].mean() > _MOST)


def _dips(burst: Burst, samples: Array) -> bool | None:
    """Whether the power dips between opposite symbols, as in PSK. None if there are too few."""
    means = burst.symbols["mean"][burst.first : burst.stop]
    reverses = power(means[:-1] + means[1:]) < 1 - _MOST
    if reverses.sum() < SEGMENT / 2:
        return None
    own, between = _powers_at(burst, samples)
    return bool(between[reverses].mean() < _MOST * own.mean())


def _powers_at(burst: Burst, samples: Array) -> Array:
    """The power at each symbol but the last, and half a symbol later."""
    times = burst.times[burst.first : burst.stop - 1] + np.array([[0], [0.5]])
    return power(samples.take((times * burst.link.rate).round().astype(int), mode="clip"))


def _other_kind(samples: Array, rate: int, fsk_kurtosis: float) -> str:
    """FSK in complex samples, or any signal on a carrier in real ones."""
    samples, is_complex = samples - samples.mean(), np.iscomplexobj(samples)
    most = fsk_kurtosis if is_complex else _ANY_SIGNAL
    # A carrier in real samples multiplies the kurtosis of its envelope by 3 / 2.
    if not 0 < _kurtosis(power(samples)) < (most if is_complex else most * 3 / 2):
        return ""
    spectrum = (fft.fft if is_complex else fft.rfft)(samples)
    shares = power(spectrum) / (power(spectrum).sum() + TINY)
    if shares.take(shares.argmax() + np.arange(-4, 5), mode="wrap").sum() > _MOST:
        return ""  # It is a tone.
    if is_complex:
        return _FSK
    centre = shares @ fft.rfftfreq(len(samples), 1 / rate)
    is_audio = centre > BASEBAND and _kurtosis(power(fft.ifft(spectrum, len(samples)))) < most
    return _AUDIO.format(centre) if is_audio else ""


def _kurtosis(powers: Array) -> float:
    return float(np.mean((powers / (powers.mean() + TINY)) ** 2))


def _far_band(excerpt: Excerpt, symbols: int) -> float:
    """The centre of the strongest band of one symbol rate, if that is beyond the limit. Else 0.

    It takes that many symbols from the excerpt's middle. The median over a band leaves out tones.
    """
    rate = excerpt.samples_per_symbol
    samples = excerpt.wideband[round((LENGTH - symbols) / 2 * rate) :][: round(symbols * rate)]
    samples = samples / excerpt.peak
    size = fft.next_fast_len(round(SEGMENT * rate))
    frames = samples[: len(samples) // size * size].reshape(-1, size)
    powers = power(fft.fft(frames * np.blackman(size).astype(np.float32))).mean(axis=0)
    levels = np.log(powers + NOISE_FLOOR * powers.max() + TINY)
    frequencies = fft.fftfreq(size, 1 / rate)
    is_image = (frequencies < excerpt.band[0] - 0.5) | (frequencies > excerpt.band[1] + 0.5)
    levels[is_image] = np.median(levels)
    levels = median_filter(levels, SEGMENT + 1, mode="wrap")
    levels = uniform_filter1d(levels, SEGMENT + 1, mode="wrap")
    within = levels[abs(frequencies) <= MAX_CARRIER].max() + 8 / symbols**0.5  # Eight deviations.
    is_clear = levels.max() > max(within, np.median(levels) + 1)
    return float(frequencies[levels.argmax()]) if is_clear else 0.0
