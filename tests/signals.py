"""Pulse-shaped bursts at any sample rate, and their errors after a blind receiver."""

from types import SimpleNamespace

import numpy as np
from gnuradio.learnrx.core.constellation import Constellation
from links import noise
from scipy.signal import fftconvolve

_FINE = 32


def shaped(points, samples_per_symbol, excess=0.35, clock=0.0, delay=0.0):
    """Root-raised-cosine pulses of unit energy a symbol. Symbol k is at time k + `delay`."""
    spectrum = np.tile(np.fft.fft(np.r_[points, np.zeros(64 + -len(points) % 64)]), _FINE)
    distance = np.abs(np.fft.fftfreq(len(spectrum), 1 / _FINE)) - (1 - excess) / 2
    fine = (
        np.fft.ifft(spectrum * np.cos(np.pi / 2 * np.clip(distance / (excess + 1e-9), 0, 1)))
        * _FINE
    )
    times = np.arange(0, len(points), (1 + clock) / samples_per_symbol) - delay
    samples = np.interp(times * _FINE, np.arange(len(fine)), fine)
    return samples if np.iscomplexobj(points) else samples.real


def bursts(
    constellation="bpsk", rate=5, lengths=(1500, 1500), gap=1000, snr_db=20, taps=(1,), excess=0.35,
    clock=0.0, carrier=None, loud=0.0, wander=0.0, phase_noise=0.0, seed=0,
):  # fmt: skip
    """`samples` with a burst of each length, the `payloads`, and their `starts` in symbols.

    Each has a timing, a phase and a level of its own. `loud` is the noise's deviation between them.
    """
    rng, alphabet = np.random.default_rng(seed), Constellation(constellation)
    is_complex, pieces = alphabet.is_complex or carrier is not None, []
    payloads = [rng.integers(alphabet.order, size=length) for length in lengths]
    for payload in [*payloads, payloads[0][:0]]:
        points = np.convolve(np.r_[np.zeros(gap), alphabet.points[payload], np.zeros(8)], taps)
        piece = shaped(points, rate, excess, clock, rng.random()) if rate > 1 else points
        time = np.arange(len(piece)) / rate
        piece = piece + wander * np.sin(time / 100 + 7 * rng.random())
        if is_complex:
            steps = rng.normal(
                2 * np.pi * (carrier or 0) / rate, phase_noise / rate**0.5, len(time)
            )
            piece = piece * np.exp(1j * (7 * rng.random() + steps.cumsum()))
        between = loud * noise(rng, len(piece), 1, is_complex) * (time * (1 + clock) < gap - 3)
        size = alphabet.points.std() * np.linalg.norm(taps) * rate**0.5 * 10 ** (-snr_db / 20)
        pieces.append(piece + between + noise(rng, len(piece), size, is_complex))
    starts = np.r_[0, np.cumsum([len(piece) for piece in pieces])[:-2]] / rate + gap
    return SimpleNamespace(
        constellation=alphabet, samples=np.concatenate(pieces), payloads=payloads, starts=starts
    )


def burst_errors(sent, llrs):
    """The positions of each burst's wrong symbols, at its best delay and rotation."""
    alphabet = sent.constellation
    centred = alphabet.points - alphabet.points.mean()
    bits = llrs.reshape(-1, alphabet.bits_per_symbol) > 0
    decided, found = centred[bits @ (1 << np.arange(alphabet.bits_per_symbol))[::-1]], []
    for payload in sent.payloads:
        matches = fftconvolve(decided, centred[payload][::-1].conj(), "valid")
        at, angle = np.abs(matches).argmax(), 2 * np.pi / alphabet.symmetry
        rotor = np.exp(-1j * angle * round(np.angle(matches[at]) / angle))
        found.append(
            np.flatnonzero(abs(decided[at:][: len(payload)] * rotor - centred[payload]) > 1e-3)
        )
    return found
