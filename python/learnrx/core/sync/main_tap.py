"""Which of a channel's taps a frame's start is tagged on."""

import math

import numpy as np

from ..arrays import TINY, Array
from ..front_end.shortening import ONSET
from ..kernels import jit_brief

# An earlier tap with this share of the strongest tap's power (−3 dB) is preferred. Chosen by trial.
_NEARLY_EQUAL = 0.5
# Two profiles of tap amplitudes with this cosine similarity are the same channel. Chosen by trial.
_SAME_CHANNEL = 0.9


@jit_brief
def main_tap(powers: Array, last: Array) -> int:
    """The index of the earliest of the strongest taps, or of the one that was chosen last time.

    `powers` are in order of delay. `last`, 2·len(powers) − 1 zeros at first, keeps the amplitudes
    around the chosen tap, scaled to unit energy, from one call to the next.
    """
    count, strongest, energy = len(powers), 0.0, TINY
    for value in powers:
        strongest, energy = max(strongest, value), energy + value
    chosen, likeness = -1, _SAME_CHANNEL
    for tap in range(count):
        cosine = 0.0
        for other in range(count):
            cosine += math.sqrt(powers[other] / energy) * last[count - 1 + other - tap]
        if cosine > likeness and powers[tap] >= ONSET * strongest:
            chosen, likeness = tap, cosine
        elif chosen < 0 and powers[tap] >= _NEARLY_EQUAL * strongest:
            chosen = tap
    for i in range(len(last)):
        other = i - (count - 1) + chosen
        last[i] = math.sqrt(powers[other] / energy) if 0 <= other < count else 0.0
    return chosen


def peak_near(powers: Array, tap: int) -> float:
    """Where the pulse peaks that has this tap on its flank or top: a parabola's vertex."""
    while powers[tap] < (around := powers[(low := max(tap - 1, 0)) : tap + 2]).max():
        tap = low + int(around.argmax())
    if not 0 < tap < len(powers) - 1:
        return tap
    before, top, after = np.sqrt(powers[tap - 1 : tap + 2])
    return tap + float(
        np.clip((after - before) / (2 * max(2 * top - before - after, TINY)), -0.5, 0.5)
    )
