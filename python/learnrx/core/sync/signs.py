"""The first, cheap look at every position: a correlation of signs, 32 to an instruction.

Signs make it blind to gain and to wild samples. It only finds candidate positions, and the
regression decides on them. It is a one-bit form of `front_end.correlation`, fast enough for every
sample.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, Pair
from ..kernels import jit, jit_part
from ..kernels.vectors import differing_bits

WORD = 32  # Signs per machine word.
# A sign is taken against the mean of this many earlier samples, which removes DC. Chosen by trial.
_MEAN = 8
# A score also sums these neighbouring positions, over which ISI spreads a peak. Chosen by trial.
_BEFORE, _AFTER = 1, 2
_POOL = _BEFORE + 1 + _AFTER
HISTORY = _MEAN + _BEFORE  # Samples before a position that its score depends on.
# Parts below this share of the mean magnitude are left out, as noise would decide their sign.
# Chosen by trial.
_FAINT = 0.2
_TILE = 4096  # Positions per pass, so that the work stays in the processor's cache.
_GLANCE = 128  # Scores that are skipped together when none is above the threshold.


class Words(NamedTuple):
    """The signs of a template."""

    signs: Array  # (words, users, 2), for the real and the imaginary part.
    masks: Array  # Shaped like `signs`: which of the bits count.
    ends: Array  # The symbols that each word completes. A score needs `_AFTER` samples more.
    coherent: int  # Words that are summed as amplitudes. Such segments are summed as powers.


def pack_template(points: Array, coherent: int) -> Words:
    """The words for `points`, of shape (symbols, users) and with zero mean."""
    points = points[:-_AFTER]
    count, users = points.shape
    parts = np.stack([points.real, points.imag], axis=-1)
    signs = np.sign(parts) * (np.abs(parts) > _FAINT * np.abs(points).mean())
    ends = np.minimum(np.arange(WORD - _AFTER, count + WORD, WORD), count)
    for segment in np.split(signs, ends[coherent - 1 :: coherent]):  # Balanced, silence scores 0.
        surplus = segment.sum(axis=0)
        majority = segment * surplus > 0
        segment[majority & (majority.cumsum(axis=0) <= np.abs(surplus))] = 0
    words = np.zeros((2, len(ends), users, 2), np.uint32)
    for index, word in enumerate(np.split(signs, ends[:-1])):
        newest_first = word[::-1]
        weights = 1 << np.arange(len(newest_first), dtype=np.int64)
        words[:, index] = np.tensordot(weights, [newest_first > 0, newest_first != 0], (0, 1))
    return Words(words[0], words[1], ends, coherent)


def score_for(chance: float, template: Words, words: int, parts: int) -> float:
    """The score that one antenna's noise passes with this chance, over the first `words`."""
    segments = -(-words // template.coherent)
    return float(special.chdtri(_POOL * segments * template.signs.shape[1] * parts, chance))


@jit
def find_candidates(
    samples: Array, parts: int, template: Words, words: int, limit: float
) -> tuple[Array, Array]:
    """The positions at which the first `words` score above `limit`, once for each column that
    does, and those scores. `samples` is (symbols, antennas × `parts`), from `HISTORY` rows early.
    """
    length, columns = template.ends[words - 1] + _AFTER, samples.shape[1]
    count = max(len(samples) - HISTORY - length + 1, 0)
    positions, passed = np.empty(count * columns, np.int64), np.empty(count * columns, np.float32)
    found, bar = 0, np.float32(limit)
    for start in range(0, count, _TILE):
        stop = min(start + _TILE, count)
        windows = _windows(samples[start : HISTORY + stop + length - 1].ravel(), columns)
        scores = _pooled(_scores(windows, columns, parts, template, words), columns)
        for first in range(0, len(scores), _GLANCE):
            glance, hits = scores[first : first + _GLANCE], False
            for i in range(len(glance)):
                hits |= glance[i] > bar
            for i in range(len(glance) if hits else 0):
                if glance[i] > bar:
                    positions[found], passed[found] = start + (first + i) // columns, glance[i]
                    found += 1
    return positions[:found], passed[:found]


@jit_part
def _windows(values: Array, columns: int) -> Array:
    """For each value after `_MEAN` rows, the 32 signs of its column up to it, the newest lowest.

    The columns stay interleaved, and the indices unsigned, so that every loop runs in vector lanes.
    """
    count, lead = len(values) - _MEAN * columns, (WORD - 1) * columns
    signs, octets = np.zeros(lead + count, np.uint8), np.empty(lead + count - 7 * columns, np.uint8)
    windows = np.empty(count, np.uint32)
    for i in range(count):
        excess = np.float32(_MEAN) * values[np.uint64(i + _MEAN * columns)]
        for row in range(_MEAN):
            excess -= values[np.uint64(i + row * columns)]
        signs[np.uint64(lead + i)] = excess > 0
    for i in range(len(octets)):
        octet = 0
        for row in range(8):
            octet = octet << 1 | signs[np.uint64(i + row * columns)]
        octets[i] = octet
    for i in range(count):
        window = 0
        for row in range(4):
            window = window << 8 | octets[np.uint64(i + 8 * row * columns)]
        windows[i] = window
    return windows


@jit_part
def _scores(windows: Array, columns: int, parts: int, template: Words, words: int) -> Array:
    """For each position and column, a score that is chi-squared in noise.

    Of a complex antenna's two, the second is for a mirrored spectrum, as from swapped I and Q.
    """
    count = len(windows) - (template.ends[words - 1] - 1) * columns
    scores, sums = np.zeros(count, np.float32), np.empty((2, count), np.int32)
    for user in range(template.signs.shape[1]):
        for first in range(0, words, template.coherent):
            segment, bits = (first, min(first + template.coherent, words)), 0
            for part in range(parts):
                bits += _correlate(windows, columns, template, (user, part), segment, sums[part])
            weight = np.float32(1 / max(bits, 1))
            if parts == 1:
                for i in range(len(scores)):
                    scores[i] += weight * np.float32(sums[0, i]) ** 2
            else:
                for i in range(count // 2):
                    a, b = np.float32(sums[0, 2 * i]), np.float32(sums[1, 2 * i + 1])
                    c, d = np.float32(sums[0, 2 * i + 1]), np.float32(sums[1, 2 * i])
                    scores[2 * i] += weight * ((a + b) * (a + b) + (c - d) * (c - d))
                    scores[2 * i + 1] += weight * ((a - b) * (a - b) + (c + d) * (c + d))
    return scores


@jit_part
def _pooled(scores: Array, columns: int) -> Array:
    pooled = np.empty(len(scores) - (_POOL - 1) * columns, np.float32)
    for i in range(len(pooled)):
        total = np.float32(0)
        for neighbour in range(_POOL):
            total += scores[np.uint64(i + neighbour * columns)]
        pooled[i] = total
    return pooled


@jit_part
def _correlate(
    windows: Array, columns: int, template: Words, which: Pair, segment: Pair, sums: Array
) -> int:
    """Set `sums` to the signs that agree less those that differ. Returns how many there are."""
    (user, part), (first, stop), ends, bits = which, segment, template.ends, 0
    signs, masks = template.signs[:, user, part], template.masks[:, user, part]
    for word in range(first, stop):
        bits += differing_bits(masks[word], 0, masks[word])
    sums[:] = bits
    for word in range(first, stop if bits else first, 2):  # In pairs, to halve the passes.
        other = min(word + 1, stop - 1)
        early, late = windows[(ends[word] - 1) * columns :], windows[(ends[other] - 1) * columns :]
        early_signs, early_mask = signs[word], masks[word]
        late_signs, late_mask = signs[other], masks[other] if other > word else np.uint32(0)
        for i in range(len(sums)):
            misses = differing_bits(early[i], early_signs, early_mask)
            sums[i] -= 2 * (misses + differing_bits(late[i], late_signs, late_mask))
    return bits
