"""Known symbols as received: a response that turns with the carrier, a DC level, and tones.

All are fitted together by least squares. Their frequencies are those of maximum likelihood (Rife
and Boorstyn, 1974): roughly from a periodogram, and finely by Gauss-Newton steps. The response and
each tone may have an envelope too.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..arrays import TINY, Array, as_parts, power
from ..estimation.iteration import maximise
from ..estimation.regression import Regression
from ..estimation.selection import HARMLESS, is_worth
from .carrier import refine_frequencies, rough_offset
from .cleaning import is_valid
from .correlation import BINS_PER_CYCLE
from .envelopes import envelope

# A design limit, as each costs a tracking loop. Two spurs and their images make four.
MAX_TONES = 4

# The bins on either side of a line, past its main lobe, from which the noise is estimated.
_FLANKS = np.arange(3, 13)
# The fewest symbols in which tones are looked for. Fewer do not resolve a line from its flanks.
_LEAST_ROWS = 64
_FADED = 0.3  # Samples below this share of the median gain are 10 dB down, and mostly noise.


class PilotFit(Regression):
    """The fit for given frequencies and envelopes.

    Args:
        received: (n, columns) of about unit variance, with NaN in rows to leave out.
        sent: (n, regressors): the lagged points that the channel's output is a mixture of.
        frequencies: In cycles per symbol: the carrier offset, and then those of the tones.
        envelopes: (n, frequencies), or None if all is steady.

    Attributes:
        taps: (regressors, columns).
        amplitudes: (tones, columns), complex. Real samples hold the real part of a tone.
        dc: The DC level of each column.
    """

    def __init__(
        self,
        received: Array,
        sent: Array,
        frequencies: Sequence[float] | Array = (0.0,),
        envelopes: Array | None = None,
    ) -> None:
        self.received, self.sent, self.envelopes = received, sent, envelopes
        self.frequencies, self.parts = np.array(frequencies), 1 + np.iscomplexobj(received)
        self._waves = self.waves(np.arange(len(sent)))
        tones = self._waves[:, 1:] if self.parts == 2 else as_parts(self._waves[:, 1:].conj())
        turning = sent * self._seen(self._waves[:, :1])
        super().__init__(np.column_stack([np.ones(len(sent)), tones, turning]), received)
        (self.dc,), self.amplitudes, self.taps = np.split(
            self.coefficients, [1, 1 + tones.shape[1]]
        )
        if self.parts == 1:
            self.amplitudes = self.amplitudes[::2] + 1j * self.amplitudes[1::2]
        self._response = turning @ self.taps

    @property
    def level(self) -> Array:
        """The DC level, or 0 where it is not significant: an estimate would only add noise."""
        gain = np.sum(power(self.dc) / self.noise) / self.covariance[0, 0].real
        return self.dc * (len(self.amplitudes) > 0 or is_worth(gain, 2 * len(self.dc)))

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

    def at(self, frequencies: Array, envelopes: Array | None = None) -> "PilotFit":
        return PilotFit(self.received, self.sent, frequencies, envelopes)

    def refined(self) -> "PilotFit":
        """The fit with refined frequencies. A carrier offset of 0 stays."""
        return refine_frequencies(self.frequencies, self.at, PilotFit._components)[1]

    def settled(self) -> "PilotFit":
        """The fit with refined frequencies, and with the envelopes that the residual shows."""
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
        return maximise(self, PilotFit._next_envelopes, self._gain_of, HARMLESS * self.freedom)

    def _gain_of(self, other: "PilotFit") -> float:
        return other.gain_over(self)

    def _next_envelopes(self) -> "PilotFit":
        """Smooth each envelope in turn, and fit all else again."""
        old = np.ones_like(self._waves) if self.envelopes is None else self.envelopes
        residual, new, is_valid = self.residual, old.copy(), self.weights[:, None]
        # The points' mean is left out, or a wandering level would pass for a gain.
        mean = self._waves[:, :1] / old[:, :1] * (self.sent.mean(axis=0) @ self.taps) * is_valid
        for index, component in enumerate(self._components()):
            steady = component / old[:, [index]]
            residual = residual + self._seen(component - steady)
            varying = steady if index else steady - mean
            new[:, index] = envelope(varying, residual, bool(index) and self.parts == 1)
            residual = residual - self._seen(steady * (new[:, [index]] - 1))
        return self if np.array_equal(old, new) else self.at(self.frequencies, new)

    def with_tones(self) -> "PilotFit":
        """The fit with the tones added that the residual shows, strongest first."""
        fit = self
        while len(fit.frequencies) <= MAX_TONES and (line := fit._strongest_line()) is not None:
            wider = fit.at(np.r_[fit.frequencies, line]).settled()
            if not wider.is_better(fit, tests=len(self.sent)):
                break
            fit = wider
        return fit

    def pruned(self) -> "PilotFit":
        """Without the tones that the response can stand in for."""
        fit = self
        for index in reversed(range(1, len(self.frequencies))):
            narrower = fit.at(np.delete(fit.frequencies, index)).settled()
            fit = fit if fit.is_better(narrower, tests=len(self.sent)) else narrower
        return fit

    def _seen(self, values: Array) -> Array:
        return values if self.parts == 2 else values.real

    def _components(self) -> Array:
        """The response and each tone, of shape (frequencies, n, columns)."""
        tones = self._waves[:, 1:].T[:, :, None] * self.amplitudes[:, None]
        return np.concatenate([self._response[None], tones]) * self.weights[:, None]

    def _strongest_line(self) -> float | None:
        """The frequency of the residual's strongest line, if it stands out from its flanks."""
        count = len(self.residual)
        size, transform = (
            fft.next_fast_len(BINS_PER_CYCLE * count),
            (fft.rfft, fft.fft)[self.parts - 1],
        )
        energies = power(transform(self.residual, size, axis=0)) @ (1 / self.noise)
        peak, beside = int(energies.argmax()), _FLANKS
        flanks = (peak + np.r_[-beside, beside] * size // count) % size
        around = energies[np.minimum(flanks, size - flanks) if self.parts == 1 else flanks].mean()
        # A line inside the flanks of a known tone is part of that tone's envelope.
        distances = np.abs((self.frequencies[1:] - peak / size + 0.5) % 1 - 0.5) * count
        is_new = np.all(distances > beside[0] - 0.5)
        is_line = is_worth(energies[peak] / (around + TINY), 2, self.freedom, tests=count)
        return peak / size if is_new and is_line else None


def lines_in(received: Array) -> PilotFit:
    """The fit with no symbols. Its tones may be the signal's own, as in a run of 0xAA."""
    return PilotFit(received, received[:, :0]).with_tones()


def fit_pilots(received: Array, design: Array, sent: Array | None, distinct: int) -> PilotFit:
    """Find frequencies and envelopes too. `sent` is at the main tap, or None for no carrier.

    Pilots that repeat have lines of their own. So tones are looked for in the last `distinct` rows.
    """
    if is_valid(received).sum() < 2 * (design.shape[1] + 1):
        return PilotFit(received, design)

    def settled(rows: slice, tones: Array, without_them: Array) -> PilotFit:
        carrier = 0.0 if sent is None else rough_offset(without_them, sent[rows]) or TINY
        return PilotFit(received[rows], design[rows], [carrier, *tones]).settled()

    last = slice(max(len(received) - max(distinct, _LEAST_ROWS), 0), None)
    last = last if 2 * is_valid(received[last]).sum() > _LEAST_ROWS else slice(0, None)
    blind = lines_in(received[last])
    fit = settled(last, blind.frequencies[1:], blind.residual).pruned().with_tones()
    if last.start:
        toneless = PilotFit(received, design[:, :0], np.r_[0, fit.frequencies[1:]]).residual
        fit = settled(slice(None), fit.frequencies[1:], toneless)
    if sent is None or fit.envelopes is not None:
        return fit
    still = fit.at(np.r_[0, fit.frequencies[1:]])
    return fit if is_worth(fit.gain_over(still), 1) else still
