"""Finding where the received power changes, as it does at either end of a burst."""

import math

import numpy as np

from ..arrays import TINY, Array
from ..estimation.selection import is_worth
from .cleaning import HIGH_ENERGY

_GUARD = 16  # Symbols by which a step of 3 dB may be found too late.


def steady_length(powers: Array, least: int) -> int:
    """How many powers come well before the first point at which their mean halves or doubles.

    It is the likeliest change point of a variance, taken again on the part before it.
    """
    if len(powers) <= least:
        return len(powers)
    ceiling = HIGH_ENERGY * max(powers[:least].mean(), np.median(powers))  # Against impulses.
    powers = np.minimum(powers, ceiling) + TINY
    while len(counts := np.arange(least, len(powers))):
        before = powers.cumsum()[counts - 1] / counts
        after = powers[::-1].cumsum()[len(powers) - counts - 1] / (len(powers) - counts)
        gains = len(powers) * math.log(powers.mean()) - counts * np.log(before)
        gains = (gains - (len(powers) - counts) * np.log(after)) / 2
        best = int(gains.argmax())
        if 0.5 < before[best] / after[best] < 2 or not is_worth(gains[best], 1, tests=len(counts)):
            break
        powers = powers[: max(counts[best] - _GUARD, least)]
    return len(powers)
