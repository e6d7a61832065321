"""A second copy of a stream, in which no strong tone hides a preamble.

It is the error of a linear predictor (Makhoul, 1975), which puts a notch on each spectral line.
Every block of the stream renews the predictor, whatever its level, so that nothing depends on how
the stream is cut into calls. While the predictor gains little, the copy equals the stream.
"""

import numpy as np

from ..arrays import TINY, Array
from ..buffers import Tape
from ..kernels import jit, jit_part
from ..kernels.vectors import add_in_any_order

_ORDER = 4  # The predictor's order: it can notch 4 complex tones, or 2 real ones.
# Rows for which a predictor holds, and the last rows of a block that train the next.
# Chosen by trial.
_BLOCK, _LOOK = 128, 32
# The covariance's time constant in blocks. A preamble's own run must not fill most of it.
# Chosen by trial.
_MEMORY = 16
# Diagonal loading, as a share of the power. It keeps the notches narrow. Chosen by trial.
_LOADING = 1e-3
# The predictor is used only if its error is below this share of the power (1.5 dB).
# Chosen by trial.
_MAX_ERROR_SHARE = 0.7


class Whitener:
    """Rows of `columns` real values, `parts` to a sample, addressed as on the stream's own tape.

    Attributes:
        tape: The copy.
        active: Its rows differ from the stream's only before this position.
    """

    def __init__(self, columns: int, parts: int) -> None:
        self.tape, self.active = Tape(np.empty((0, columns), np.float32)), 0
        self._parts, self._recent = parts, np.zeros((_ORDER + _LOOK, columns), np.float32)
        self._moments = np.zeros((_ORDER + 1, _ORDER + 1), complex)
        self._taps = np.zeros(_ORDER + 1, np.complex64)

    def push(self, rows: Array, keep_from: int) -> None:
        first, before, active = self.tape.end, len(self._recent), 0
        output = self.tape.extend(len(rows), keep_from)
        joined = np.concatenate([self._recent, rows[:before]])
        for source, done in ((joined, 0), (rows, before))[: 1 + (len(rows) > before)]:
            target = output[done : done + len(source) - before]
            changed = _whiten(source, self._parts, first + done, self._moments, self._taps, target)
            active = done + changed if changed else active
        self._recent = (rows if len(rows) > before else joined)[-before:].copy()
        self.active = first + active if active else self.active


@jit
def _whiten(rows: Array, parts: int, first: int, moments: Array, taps: Array, output: Array) -> int:
    """Filter all but the earliest `rows`. Returns the end of the last block that was changed."""
    before, columns = _ORDER + _LOOK, rows.shape[1]
    values, start, active = rows.ravel(), 0, 0
    while start < len(output):
        if (first + start) % _BLOCK == 0:
            _observe(values[start * columns : (start + before) * columns], columns, parts, moments)
            _solve(moments, taps)
        stop = min(start + _BLOCK - (first + start) % _BLOCK, len(output))
        target = output[start:stop].ravel()
        own = values[(before + start) * columns :]
        for i in range(len(target)):
            target[i] = own[i]
        for lag in range(1, _ORDER + 1 if taps[0] else 0):
            source, tap, active = values[(before + start - lag) * columns :], taps[lag], stop
            for i in range(len(target)):
                other = source[i ^ (parts - 1)] * np.float32(2 * (i & 1) - 1)
                target[i] += tap.real * source[i] + tap.imag * other
        start = stop
    return active


@jit_part
def _observe(values: Array, columns: int, parts: int, moments: Array) -> None:
    """Add the rows' covariance by lag, at unit power. It leaves out their mean, as signs do."""
    samples = np.empty((columns // parts, len(values) // columns), np.complex64)
    for antenna in range(len(samples)):
        mean = np.complex64(0)
        for t in range(samples.shape[1]):
            place = t * columns + antenna * parts
            samples[antenna, t] = complex(values[place], values[place + parts - 1] * (parts - 1))
            mean += samples[antenna, t]
        for t in range(samples.shape[1]):
            samples[antenna, t] -= mean / samples.shape[1]
    found = np.zeros_like(moments)
    for lag in range(_ORDER + 1):
        for x in samples:
            real = imaginary = np.float32(0)
            for t in range(_LOOK):
                product = x[np.uint64(_ORDER + t)].conjugate() * x[np.uint64(_ORDER + t - lag)]
                real = add_in_any_order(real, product.real)
                imaginary = add_in_any_order(imaginary, product.imag)
            total = complex(real, imaginary)
            for i in range(_ORDER + 1 - lag):  # One row earlier, only the ends differ.
                found[i, i + lag] += total
                if i + lag < _ORDER:
                    total += x[_ORDER - i - 1].conjugate() * x[_ORDER - i - 1 - lag]
                    total -= x[-i - 1].conjugate() * x[-i - 1 - lag]
    if TINY < found[0, 0].real < np.inf:
        scale = 1 / found[0, 0].real
        for i in range(_ORDER + 1):
            for j in range(i, _ORDER + 1):
                moments[i, j] = moments[i, j] * (1 - 1 / _MEMORY) + found[i, j] * scale


@jit_part
def _solve(moments: Array, taps: Array) -> None:
    """The prediction-error filter, by elimination on the upper triangle. 0 if it gains little."""
    matrix = moments.copy()
    for k in range(_ORDER, 0, -1):
        matrix[k, k] = matrix[k, k].real + _LOADING * moments[0, 0].real + TINY
        scale = 1 / matrix[k, k].real
        for i in range(k):
            for j in range(i, k):
                matrix[i, j] -= matrix[i, k] * matrix[j, k].conjugate() * scale
    taps[0] = matrix[0, 0].real < _MAX_ERROR_SHARE * moments[0, 0].real
    for k in range(1, _ORDER + 1):
        total = 0j
        for i in range(k):
            total -= matrix[i, k].conjugate() * taps[i]
        taps[k] = total * (1 / matrix[k, k].real)
