"""Known symbols as received: a response that turns with the carrier, a DC level, and tones.

All are fitted together by least squares. Their frequencies are those of maximum likelihood (Rife
and Boorstyn, 1974): roughly from a periodogram, and finely by Gauss-Newton steps. The response and
each tone may have an envelope too.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..arrays import NOISE_FLOOR, TINY, Array, as_parts, chance_limit, is_worth, power
from .carrier import rough_offset
from .cleaning import is_valid
from .envelopes import envelope

MAX_TONES = 4

_NEWTON_STEPS = 8  # They end sooner, once a step wins less than a nat.
_ROUNDS = 3  # Of fitting envelopes and all else in turn.
_RIDGE = 1e-6  # Keeps the fit solvable where a preamble repeats itself.
_PADDING = 4  # Of a periodogram. Midway between two bins, 0.2 dB are lost.
_HARMLESS = 0.05  # A tone with this share of the noise costs 0.2 dB.
_RESOLVED = 2.5  # Bins. A line nearer to a tone is part of that tone's envelope.
_FLANKS = np.r_[-12:-2, 3:13]  # Bins around a line, which show the noise there...
_PROMINENT = 16.0  # ...and the factor on their power that tells a tone from coloured noise.
_LEAST_ROWS = 64  # In which tones are looked for.
_FADED = 0.3  # Of the usual gain. Samples below it are mostly noise.


class PilotFit:
    """The fit for given frequencies and envelopes.

    Args:
        received: (n, columns) of about unit variance, with NaN in rows to leave out.
        design: (n, regressors): all that the channel's output is a mixture of.
        frequencies: In cycles a symbol: the carrier offset, and then those of the tones.
        envelopes: (n, frequencies), or None if all is steady.

    Attributes:
        taps: (regressors, columns).
        amplitudes: (tones, columns), complex. Real samples hold the real part of a tone.
        level: The DC level. Without tones it is 0 unless it shows clearly, since an estimate would
            only add its noise.
    """

    def __init__(
        self,
        received: Array,
        design: Array,
        frequencies: Sequence[float] | Array = (0.0,),
        envelopes: Array | None = None,
    ) -> None:
        self.received, self.design, self.envelopes = received, design, envelopes
        self.frequencies, self.valid = np.array(frequencies), is_valid(received)
        self._parts, self._waves = 1 + np.iscomplexobj(received), self.waves(np.arange(len(design)))
        tones = self._waves[:, 1:] if self._parts == 2 else as_parts(self._waves[:, 1:].conj())
        columns = np.column_stack([self.valid, tones, design * self._seen(self._waves[:, :1])])
        self._columns = columns = columns * self.valid[:, None]
        gram = columns.conj().T @ columns
        self._inverse, first = np.linalg.inv(gram + _RIDGE * np.eye(len(gram))), 1 + tones.shape[1]
        values = np.where(self.valid[:, None], received, 0)
        taps = self._inverse @ (columns.conj().T @ values)
        self.dc, self.amplitudes = taps[0], taps[1:first]
        if self._parts == 1:
            self.amplitudes = taps[1:first:2] + 1j * taps[2:first:2]
        self._response, self.residual = columns[:, first:] @ taps[first:], values - columns @ taps
        self.taps = taps[first:]
        self._mean_response = design.mean(axis=0) @ self.taps
        self.freedom = max(self.valid.sum() - len(gram), 1)
        self.noise = power(self.residual).sum(axis=0) / self.freedom + NOISE_FLOOR
        statistic = 2 * np.sum(power(self.dc) / self.noise) / (self._inverse[0, 0].real + TINY)
        self.level = self.dc * (first > 1 or statistic > chance_limit(2 * len(self.dc)))

    def waves(self, time: Array) -> Array:
        """Each frequency's rotor with its envelope, which holds still outside the pilots."""
        rotors = np.ones((len(time), len(self.frequencies)), complex)
        if self.frequencies.any():
            rotors = np.exp(2j * np.pi * time[:, None] * self.frequencies)
        return (
            rotors if self.envelopes is None else rotors * self.envelopes.take(time, 0, mode="clip")
        )

    def steadied(self, rows: Array, first: int) -> Array:
        """`rows`, with pilots from `first` on, without tones and at the gain of the last pilot."""
        time = np.arange(len(rows)) - first
        rows = rows - self._seen(self.waves(time)[:, 1:] @ self.amplitudes)
        if self.envelopes is None:
            return rows
        gains = self._seen(self.envelopes[:, :1])
        factors = np.where(abs(gains) < _FADED * np.median(abs(gains)), np.nan, gains[-1] / gains)
        return (rows - self.dc) * factors.take(time, 0, mode="clip") + self.dc

    def gain_over(self, other: "PilotFit") -> float:
        """The log-likelihood that this fit wins."""
        return float(self.freedom * np.log(other.noise / self.noise).sum()) * self._parts / 2

    def at(self, frequencies: Array, envelopes: Array | None = None) -> "PilotFit":
        return PilotFit(self.received, self.design, frequencies, envelopes)

    def refined(self) -> "PilotFit":
        """With better frequencies. A carrier offset of 0 stays."""
        fit, count = self, len(self.received)
        time = 2j * np.pi * (np.arange(count)[:, None] - count / 2)
        for _ in range(_NEWTON_STEPS * self.frequencies.any()):
            slopes = self._seen(fit._components() * time * (fit.frequencies != 0)[:, None, None])
            slopes = slopes - fit._columns @ (fit._inverse @ (fit._columns.conj().T @ slopes))
            slopes = (slopes / np.sqrt(fit.noise)).reshape(len(slopes), -1)
            gradient = (slopes.conj() @ (fit.residual / np.sqrt(fit.noise)).ravel()).real
            steps = np.linalg.solve((slopes.conj() @ slopes.T).real + np.eye(len(slopes)), gradient)
            reach = np.abs(steps).max() * 2 * count  # Beyond half a bin, a phase is no line.
            fit = fit.at(fit.frequencies + steps / max(reach, 1))
            if steps @ gradient < 1:
                break
        return fit

    def settled(self) -> "PilotFit":
        """With better frequencies, and with the envelopes that the residual asks for."""
        fit = self.refined()._with_envelopes()
        if fit.envelopes is None:
            return fit
        # An envelope that keeps turning stands for an error of its frequency.
        turns = np.angle(np.sum(fit.envelopes[1:] * fit.envelopes[:-1].conj(), axis=0)) / (
            2 * np.pi
        )
        if np.abs(turns).max() * len(fit.envelopes) < 0.5:
            return fit
        return fit.at(fit.frequencies + turns).refined()._with_envelopes()

    def _with_envelopes(self) -> "PilotFit":
        fit = self
        for _ in range(_ROUNDS):
            old = np.ones_like(fit._waves) if fit.envelopes is None else fit.envelopes
            residual, new = fit.residual, old.copy()
            carrier = fit._waves[:, :1] / old[:, :1] * fit.valid[:, None]
            for index, component in enumerate(fit._components()):
                steady = component / old[:, [index]]
                residual = residual + self._seen(component - steady)
                # The points' mean is left out, or a wandering level would pass for a gain.
                varying = steady if index else steady - fit._mean_response * carrier
                new[:, index] = envelope(varying, residual, bool(index) and self._parts == 1)
                residual = residual - self._seen(steady * (new[:, [index]] - 1))
            if (
                np.array_equal(old, new)
                or (moved := fit.at(fit.frequencies, new)).gain_over(fit) < 0
            ):
                break
            fit = moved
        return fit

    def with_tones(self) -> "PilotFit":
        """With the tones that the residual shows, strongest first."""
        fit = self
        while len(fit.frequencies) <= MAX_TONES and (line := fit._strongest_line()) is not None:
            wider = fit.at(np.r_[fit.frequencies, line]).settled()
            if wider.gain_over(fit) < fit._least_gain():
                break
            fit = wider
        return fit

    def pruned(self) -> "PilotFit":
        """Without the tones that the response can stand in for."""
        fit = self
        for index in reversed(range(1, len(self.frequencies))):
            narrower = fit.at(np.delete(fit.frequencies, index)).settled()
            fit = narrower if fit.gain_over(narrower) < fit._least_gain() else fit
        return fit

    def _seen(self, values: Array) -> Array:
        return values if self._parts == 2 else values.real

    def _components(self) -> Array:
        """The response and each tone, of shape (frequencies, n, columns)."""
        tones = (self._waves[:, 1:].T * self.valid)[:, :, None] * self.amplitudes[:, None]
        return np.concatenate([self._response[None], tones])

    def _least_gain(self) -> float:
        by_chance = chance_limit(2 * len(self.noise)) / 2 + math.log(self.freedom)
        return max(by_chance, _HARMLESS * self.freedom)

    def _strongest_line(self) -> float | None:
        count = len(self.residual)
        size, transform = fft.next_fast_len(_PADDING * count), (fft.rfft, fft.fft)[self._parts - 1]
        energies = power(transform(self.residual, size, axis=0)) @ (1 / self.noise)
        peak = int(energies.argmax())
        flanks = (peak + _FLANKS * size // count) % size
        around = energies[np.minimum(flanks, size - flanks) if self._parts == 1 else flanks].mean()
        distances = np.abs((self.frequencies[1:] - peak / size + 0.5) % 1 - 0.5) * count
        least = max(_PROMINENT * around, self._least_gain() * self.valid.sum() / 2)
        return peak / size if energies[peak] > least and np.all(distances > _RESOLVED) else None


def lines_in(received: Array) -> PilotFit:
    """The fit with no symbols. Its tones may be the signal's own, as in a run of 0xAA."""
    return PilotFit(received, received[:, :0]).with_tones()


def fit_pilots(received: Array, design: Array, sent: Array | None, telling: int) -> PilotFit:
    """Find frequencies and envelopes too. `sent` is at the main tap, or None for no carrier.

    Pilots that repeat have lines of their own. So tones are looked for in the last `telling` rows.
    """
    if is_valid(received).sum() < 2 * (design.shape[1] + 1):
        return PilotFit(received, design)

    def settled(rows: slice, tones: Array, without_them: Array) -> PilotFit:
        carrier = 0.0 if sent is None else rough_offset(without_them, sent[rows]) or TINY
        return PilotFit(received[rows], design[rows], [carrier, *tones]).settled()

    last = slice(max(len(received) - max(telling, _LEAST_ROWS), 0), None)
    last = last if 2 * is_valid(received[last]).sum() > _LEAST_ROWS else slice(0, None)
    blind = lines_in(received[last])
    fit = settled(last, blind.frequencies[1:], blind.residual).pruned().with_tones()
    if last.start:
        plain = PilotFit(received, design[:, :0], np.r_[0, fit.frequencies[1:]]).residual
        fit = settled(slice(None), fit.frequencies[1:], plain)
    if sent is None or fit.envelopes is not None:
        return fit
    still = fit.at(np.r_[0, fit.frequencies[1:]])
    return fit if is_worth(fit.gain_over(still), 0) else still
