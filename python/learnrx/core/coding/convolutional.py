"""gr-fec's convolutional codes, with a decoder that takes and gives soft bits."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import one_of, whole_number
from ..trellis import Trellis

MODES = ("streaming", "terminated", "truncated", "tailbiting")  # In the order of gr-fec's numbers.
MAX_K = 9  # A design limit on the constraint length: 256 states.
MAX_POLYS = 8  # A design limit on the coded bits per input bit.

_KNOWN = 25.0  # The LLR of a bit that the mode fixes: an error probability of 1e-11.
# Constraint lengths by which a tail-biting block is extended at both ends. Five is the usual rule.
_WRAPPED = 8


class ConvolutionalCode:
    """As `fec.cc_encoder_make` takes it. The lowest bit of a polynomial weighs the newest input.

    Attributes:
        tail: The steps that the encoder takes after the data.
    """

    def __init__(self, k: int, polys: Any, start_state: int, mode: Any) -> None:
        self.k = whole_number("k", k, 2, MAX_K)
        name = getattr(mode, "name", mode)  # Such as `fec.CC_TERMINATED`.
        self.mode = one_of("mode", str(name).lower().removeprefix("cc_"), MODES)
        self.start_state = whole_number("start_state", start_state, 0, 2 ** (self.k - 1) - 1)
        if np.ndim(polys) != 1 or not 2 <= len(polys) <= MAX_POLYS:
            raise ValueError(f"polys must be 2 to {MAX_POLYS} numbers, one for each coded bit")
        most = 2**self.k - 1
        name = f"with k={self.k}, each of polys (in decimal, negative to invert)"
        self.polys = [whole_number(name, poly, -most, most) for poly in polys]
        if not all(self.polys):
            raise ValueError("polys must not hold a 0")
        self.tail = (self.k - 1) * (self.mode == "terminated")
        self.trellis = Trellis(2, self.k)
        taps = np.abs(self.polys) >> np.arange(self.k)[:, None] & 1
        coded = (self.trellis.symbols @ taps + np.less(self.polys, 0)) % 2
        # For each branch, its coded bits and then its input bit.
        self.labels = np.c_[coded, self.trellis.symbols[:, 0]].astype(np.uint8)
        self._start = self.start_state >> np.arange(self.k - 1)[::-1] & 1

    def coded_length(self, bits: int) -> int:
        return (bits + self.tail) * len(self.polys)

    def encode(self, bits: Array) -> Array:
        """One block. That is the first of a stream, where the mode is "streaming"."""
        before = bits[1 - self.k :] if self.mode == "tailbiting" else self._start
        inputs = np.r_[before, bits, self._start[: self.tail]]
        return self.labels[self.trellis.branches_of(inputs), :-1].ravel()

    def decode(self, llrs: Array) -> tuple[Array, Array]:
        """Decode the coded bits' LLRs.

        Returns the posterior LLRs of the data bits and the extrinsic LLRs of the coded bits.
        """
        from .siso import LIMIT, posteriors  # Companion makes codes where there is no Numba, too.

        given = np.zeros((len(llrs) // len(self.polys), len(self.polys) + 1), np.float32)
        given[:, :-1] = llrs.clip(-LIMIT, LIMIT).reshape(len(given), -1)
        known = np.zeros((self.k - 1, given.shape[1]), np.float32)
        known[:, -1] = _KNOWN * (2 * self._start - 1)
        given[len(given) - self.tail :, -1] = known[: self.tail, -1]
        if self.mode == "tailbiting":
            skip = _WRAPPED * self.k
            steps = given.take(np.arange(-skip, len(given) + skip), axis=0, mode="wrap")
        else:  # A stream's earlier block may have been lost, so its start is not known.
            skip = len(known) * (self.mode != "streaming")
            steps = np.concatenate([known[:skip], given])
        found = posteriors(self.trellis, self.labels, steps)[skip:][: len(given)]
        return found[: len(found) - self.tail, -1], (found - given)[:, :-1].ravel()
