"""Samples that come some items later, or earlier, than the frame's start says."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainccinv

from ..arrays import Array, power
from ..link.detector import Decoder, Pilots
from .model import LinearModel

MAX_DELAY = 32

_PILOTS = 256  # Few enough for a carrier offset to leave them coherent.


def shifted(pilots: Pilots, delay: int) -> Array:
    """The items that belong to the preamble's symbols."""
    return pilots.samples[pilots.margin + delay :][: len(pilots.symbols)]


def find_delay(points: Array, pilots: Pilots, latest: int, usual: int) -> int:
    """The delay up to `latest` at which the preamble stands out, or else the `usual` one."""
    if not pilots.margin:
        return 0
    count = min(len(points), _PILOTS)
    samples = pilots.samples[: count + pilots.margin + min(latest, pilots.margin)]
    finite = np.isfinite(samples)
    samples = np.where(finite, samples, 0).astype(complex)
    inside = samples[pilots.margin :][:count]
    samples -= np.median(inside.real, axis=0) + 1j * np.median(inside.imag, axis=0)
    signs = finite * samples / np.maximum(np.abs(samples), 1e-300)  # No sample can dominate.
    basis = np.linalg.qr(points[:count] - points[:count].mean(axis=0))[0]
    energies = power(sliding_window_view(signs, count, axis=0) @ basis.conj()).sum(axis=(1, 2))
    by_chance = 2 * gammainccinv(basis.shape[1] * signs.shape[1] / 2, 1e-6)
    best = int(energies.argmax())
    clear = energies[best] > max(by_chance, 1.5 * energies[pilots.margin + usual])
    return best - pilots.margin if clear else usual


class DelayedDecoder:
    """Hands `decoder` the item that belongs to each symbol, so that results are not shifted.

    Args:
        before: The items that precede the payload, at least `MAX_DELAY` of them.
    """

    def __init__(self, decoder: Decoder, delay: int, before: Array) -> None:
        self._decoder, self._delay = decoder, delay
        self._recent = before[-MAX_DELAY:]
        self._owed = 0  # The items that were fed and have no result yet.

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        items = np.concatenate([self._recent, samples])
        first = len(self._recent) - self._owed + self._delay
        self._owed += len(samples)
        self._recent = items[-2 * MAX_DELAY :].copy()
        if tail is not None and self._delay > 0:
            items = np.concatenate([items, tail, np.full_like(items[:MAX_DELAY], np.nan)])
        ready = items[first : first + self._owed]
        self._owed -= len(ready)
        return self._decoder.feed(ready)

    def swap(self, model: LinearModel) -> None:
        self._decoder.swap(model)
        self._delay = model.alignment.delay
