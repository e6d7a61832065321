"""From the probabilities of symbols to the odds of their bits."""

from ..arrays import TINY, Array
from .compilation import jit_uncounted


@jit_uncounted
def bit_odds(probabilities: Array, most: float, odds: Array) -> None:
    """Fill `odds` (n, bits) with P(1) / P(0) of each bit, most significant first."""
    count, bits = odds.shape
    for t in range(count):
        for bit in range(bits):
            ones = zeros = TINY
            for symbol in range(probabilities.shape[1]):
                is_set = symbol >> (bits - 1 - bit) & 1
                ones += probabilities[t, symbol] * is_set
                zeros += probabilities[t, symbol] * (1 - is_set)
            odds[t, bit] = min(max(ones / zeros, 1 / most), most)
