"""What moves within a preamble: a settling AGC, phase noise, a tone that wanders.

A model is fitted as if the channel stood still, so this is taken out first. An envelope is a
kernel smoother (Nadaraya and Watson, 1964), whose width is chosen by cross-validation.
"""

import numpy as np

from ..arrays import TINY, Array, power
from ..estimation.selection import chance_limit

_WIDTHS = 5 * 2 ** np.arange(6)  # Symbols from a triangular window's top to its foot, in octaves.
# The least share of the noise power that an envelope must explain. Distortion can mimic less.
# Chosen by trial.
_LEAST_SHARE = 0.5


def envelope(component: Array, residual: Array, is_halved: bool) -> Array:
    """The factor (n,) on `component` (n, columns) that explains `residual`, or ones if none does.

    With `is_halved`, the samples hold only the component's real part. No sample has a part in its
    own factor, so that its noise stays as it is.
    """
    weights, count = 1 / (power(residual).sum(axis=0) + TINY), len(residual)
    along, energies = residual * component.conj() @ weights, power(component) @ weights
    energies /= 1 + is_halved
    parts, columns = 1 + np.iscomplexobj(residual), np.count_nonzero(residual.any(axis=0))
    best, most = np.zeros(count), max(_LEAST_SHARE * columns, chance_limit(4) / parts / count)
    if not energies.any():
        return best + 1
    terms, reach = np.array([along, energies]), _WIDTHS[-1]
    twice = np.zeros((2, count + 2 * reach + 1), terms.dtype)
    twice[:, reach + 1 :][:, :count] = terms
    twice = twice.cumsum(axis=1).cumsum(axis=1)  # Its second differences are sums under a triangle.
    for width in (width for width in _WIDTHS if 2 * width <= count):
        before, middle, after = (
            twice[:, reach + shift :][:, :count] for shift in (-width, 0, width)
        )
        sums, totals = before - 2 * middle + after - width * terms
        change = sums / (totals.real + energies.mean() / 100)  # It stays 0 where nothing is valid.
        if (explained := 2 * np.vdot(change, along).real - power(change) @ energies) > most:
            best, most = change, explained
    return 1 + best
