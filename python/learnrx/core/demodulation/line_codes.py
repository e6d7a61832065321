"""Manchester and differential decoding of symbol probabilities that arrive in pieces."""

from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..checks import flag
from ..constellation import Constellation
from ..differential import DifferentialCode
from ..estimation.selection import OUTLIER_LOSS

UNPAIRED = "a Manchester burst begins with a run of one symbol, which may come out inverted"


class Symbols(NamedTuple):
    probabilities: Array
    times: Array
    is_locked: Array

    def after(self, earlier: "Symbols") -> "Symbols":
        """These with the last of the earlier ones in front."""
        pairs = zip(earlier, self, strict=True)
        return Symbols._make(np.concatenate([before[-1:], own]) for before, own in pairs)


class LineDecoder:
    """The arguments are those of `Demodulator`.

    Attributes:
        ambiguity: The number of rotations that the output may be in.
        is_confirmed: Whether the data have shown which chips belong together.
    """

    def __init__(self, source: object, differential: bool | str, manchester: bool) -> None:
        points = Constellation(source)
        order, self._is_nrzi = points.order, differential == "nrzi"
        if not self._is_nrzi and differential not in (False, True):
            raise ValueError(f'differential must be False, True or "nrzi", not {differential!r}')
        self.chips = 1 + flag("manchester", manchester)  # In a symbol.
        if order != 2 and (manchester or self._is_nrzi):
            name = "manchester" if manchester else 'differential="nrzi"'
            raise ValueError(f"{name} needs a constellation of two points, not {order}")
        self._code = DifferentialCode(source, order) if differential else None
        mean, rotor = points.points.mean(), np.exp(2j * np.pi / points.symmetry)
        steps = points.nearest(mean + (points.points - mean) * rotor) - np.arange(order)
        self.ambiguity = 1 if differential and not np.ptp(steps % order) else points.symmetry
        self._first = Symbols(np.eye(1, order), np.zeros(1), np.zeros(1, bool))
        self.restart()

    def restart(self) -> None:
        self._chips = self._sent = self._first  # The latest, before and after pairing.
        self._is_paired = True  # Whether the last chip has been output.
        self.is_confirmed = self.chips == 1

    def decode(self, received: Symbols, is_new: bool) -> Symbols:
        """The data. If they are of a new burst, that begins with the first locked symbol."""
        if self.chips == 2:
            received = self._pairs(received, is_new)
        if self._code is None:
            return received
        self._sent = sent = received.after(self._sent)
        probabilities = self._code.probabilities(sent.probabilities)
        is_locked = sent.is_locked[1:] & sent.is_locked[:-1]
        return Symbols(probabilities[:, :: 1 - 2 * self._is_nrzi], received.times, is_locked)

    def _pairs(self, received: Symbols, is_new: bool) -> Symbols:
        """A 1 is a high chip and then a low one. The chips of a pair always differ.

        A run fits either pairing, so the burst's start gives the first one. It is changed or
        confirmed only by more evidence than one outlier can give.
        """
        self._chips = chips, times, is_locked = received.after(self._chips)
        first = int(self._is_paired)
        if is_new and received.is_locked.any():
            first, self.is_confirmed = (int(received.is_locked.argmax()) + 1) % 2, False
        pairs, is_locked = chips[:-1] * chips[1:, ::-1] + TINY, is_locked[:-1] & is_locked[1:]
        totals = pairs.sum(axis=1)
        evidence = np.maximum(np.log(totals), -OUTLIER_LOSS / 2) * (is_locked | ~is_locked.any())
        lead = evidence[first::2].sum() - evidence[1 - first :: 2].sum()
        if abs(lead) > OUTLIER_LOSS:
            first, self.is_confirmed = first ^ int(lead < 0), True
        rows = np.arange(first, len(pairs), 2)
        self._is_paired = (len(chips) - first) % 2 == 0
        middles, is_locked = (times[rows] + times[rows + 1]) / 2, is_locked[rows]
        return Symbols(pairs[rows] / totals[rows, None], middles, is_locked & self.is_confirmed)
