"""The first, cheap look at every position: a correlation of signs, 32 to an instruction.

Signs make it blind to gain and to wild samples. It only nominates positions; the regression
decides on them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array
from ..jit import jit
from .instructions import differing_bits

WORD = 32
HISTORY = 8  # A sign is taken against the mean of this many earlier samples, which removes DC.
_TILE = 4096  # Positions a pass, so that the work stays in the processor's cache.


class Words(NamedTuple):
    """The signs of a template.

    Attributes:
        signs: Shape (words, users, 2), for the real and the imaginary part.
        masks: The same shape: which bits count.
        ends: For each word, how many symbols of the template it completes.
        coherent: Words that are summed as amplitudes. Such segments are summed as powers.
    """

    signs: Array
    masks: Array
    ends: Array
    coherent: int


def pack_template(points: Array, coherent: int) -> Words:
    """The words for `points`, of shape (symbols, users) and with zero mean."""
    count, users = points.shape
    parts = np.stack([points.real, points.imag], axis=-1)
    signs = np.sign(parts) * (np.abs(parts) > 0.2 * np.abs(points).mean())
    for start in range(0, count, coherent * WORD):
        segment = signs[start : start + coherent * WORD]  # Balance it, so that silence scores 0.
        surplus = segment.sum(axis=0)
        majority = segment * surplus > 0
        segment[majority & (majority.cumsum(axis=0) <= np.abs(surplus))] = 0
    ends = np.minimum(np.arange(WORD, count + WORD, WORD), count)
    words = np.zeros((2, len(ends), users, 2), np.uint32)
    for index, end in enumerate(ends):
        newest_first = signs[index * WORD : end][::-1]
        weights = 1 << np.arange(len(newest_first), dtype=np.int64)
        words[:, index] = [
            np.tensordot(weights, bits, 1) for bits in (newest_first > 0, newest_first != 0)
        ]
    return Words(words[0], words[1], ends, coherent)


def score_for(chance: float, template: Words, words: int, parts: int) -> float:
    """The score that one antenna's noise passes with this chance, over the first `words`."""
    segments = -(-words // template.coherent)
    return float(special.chdtri(segments * template.signs.shape[1] * parts, chance))


@jit
def nominate(
    samples: Array, parts: int, template: Words, words: int, limit: float
) -> tuple[Array, Array]:
    """The positions at which the first `words` score above `limit` on any antenna; their scores.

    Args:
        samples: Real, of shape (symbols, antennas × `parts`). Position 0 is row `HISTORY`.
    """
    length = template.ends[words - 1]
    count = max(len(samples) - HISTORY - length + 1, 0)
    best = np.zeros(count, np.float32)
    windows = np.empty((parts, min(count, _TILE) + length), np.uint32)
    for start in range(0, count, _TILE):
        tile = best[start : start + _TILE]
        rows = samples[start : start + HISTORY + len(tile) + length - 1]
        for column in range(0, samples.shape[1], parts):
            for part in range(parts):
                _pack(rows, column + part, windows[part])
            _score(windows, template, words, tile)
    positions, found = np.empty(count, np.int64), 0
    for position in range(count):
        if best[position] > limit:
            positions[found], best[found] = position, best[position]
            found += 1
    return positions[:found], best[:found]


@jit
def _pack(rows: Array, column: int, windows: Array) -> None:
    """Set each window to the 32 signs up to its sample, the newest in the lowest bit."""
    values = np.empty(len(rows), np.float32)
    for i in range(len(rows)):
        values[i] = rows[i, column]
    count = len(rows) - HISTORY
    for i in range(count):
        total = values[i]
        for back in range(1, HISTORY):
            total += values[i + back]
        windows[i] = np.float32(HISTORY) * values[i + HISTORY] > total
    window = 0
    for i in range(count):
        window = 2 * window + windows[i]
        windows[i] = window


@jit
def _score(windows: Array, template: Words, words: int, best: Array) -> None:
    """Raise `best` to one antenna's scores, which are chi-squared in noise."""
    count, parts = len(best), len(windows)
    scores = np.zeros(count, np.float32)
    misses = np.empty(count, np.int32)
    for user in range(template.signs.shape[1]):
        for first in range(0, words, template.coherent):
            for part in range(parts):  # The real and the imaginary part of the correlation.
                misses[:] = 0
                bits = 0
                for word in range(first, min(first + template.coherent, words)):
                    signs, masks = template.signs[word, user], template.masks[word, user]
                    same = windows[part, template.ends[word] - 1 :]
                    other = windows[parts - 1 - part, template.ends[word] - 1 :]
                    bits += _count_misses(same, signs[0], masks[0], misses)
                    bits += _count_misses(other, ~signs[1] if part else signs[1], masks[1], misses)
                half, weight = np.float32(bits / 2), np.float32(4 / max(bits, 1))
                for i in range(count):
                    excess = np.float32(misses[i]) - half
                    scores[i] += weight * excess * excess
    for i in range(count):
        best[i] = scores[i] if scores[i] > best[i] else best[i]


@jit
def _count_misses(windows: Array, signs: int, mask: int, misses: Array) -> int:
    """Add the signs in which each window differs. Returns how many were compared."""
    if mask:
        for i in range(len(misses)):
            misses[i] += differing_bits(windows[i], signs, mask)
    return differing_bits(mask, 0, mask)
