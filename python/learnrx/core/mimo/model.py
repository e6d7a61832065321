"""What every multiuser detector learns first: a linear channel behind a whitening front end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .alignment import Alignment
from .linear import as_parts, real_matrix


@dataclass(frozen=True, kw_only=True)
class LinearModel:
    """In real parts, `whiten`(aligned samples) = `matrix` @ points + noise of variance 1.

    Attributes:
        name: What the status calls it.
        snr_db: The power of the signal over that of what is not explained, at one antenna.
        alignment: That of the latest preamble.
        origin: The offset of the first preamble, at which later ones are pooled with it.
        whitener: (antennas, antennas), real or complex like the samples.
        matrix: (antenna parts, user parts).
        pilots: How many it was fitted to.
        level: The mean square of what `expected` left unexplained on them.
        warning: What the user should know about that preamble.
    """

    name: str
    snr_db: float
    alignment: Alignment
    origin: Array
    whitener: Array
    matrix: Array
    pilots: int
    level: float = 1.0
    warning: str = ""

    @property
    def is_linear(self) -> bool:
        """Whether `matrix` is all there is to refine."""
        return True

    def describe(self) -> dict[str, Any]:
        warning = {"message": self.warning} if self.warning else {}
        sizes = {"pilots": self.pilots, "delay": self.alignment.delay}
        return {"model": self.name, "snr_db": self.snr_db, **sizes, **warning}

    def whiten(self, aligned: Array) -> Array:
        return as_parts(aligned @ self.whitener.T)

    def expected(self, sent: Array) -> Array:
        """The mean whitened samples for these real parts of points."""
        return sent @ self.matrix.T

    def front_end(self) -> Array:
        """The real matrix that applies gain and whitener to the parts of (sample − offset)."""
        gain = self.alignment.gain
        return real_matrix(self.whitener * (gain if np.iscomplexobj(self.whitener) else gain.real))


def snr_db(signal: Array, level: float, whitener: Array) -> float:
    """The SNR of whitened `signal` parts in noise of variance `level`, over the live antennas."""
    live = real_matrix(whitener).any(axis=1)
    return float(10 * np.log10(max(signal.var(axis=0)[live].mean(), 1e-30) / level))
