"""The search for a preamble that leaves no linear trace: `front_end.dependence` on a stream."""

import numpy as np

from ..arrays import Array, as_parts
from ..frame import FrameFormat
from ..front_end.dependence import LEAST_PILOTS, RANKED, Dependence
from ..observation import Priors

_LONGEST = 512  # The most symbols of a preamble that are used. It bounds the cost of the search.
_MEMORY = 4  # The most symbols per branch of the test. Chosen by trial.


class AnyForm:
    """Looks for the `symbols` in the first sample of each row."""

    def __init__(self, symbols: Array, order: int, parts: int, chance: float) -> None:
        self._test = Dependence.on(symbols, order, _MEMORY)
        self._parts = parts
        self._chance = chance

    @classmethod
    def for_frame(
        cls, frame: FrameFormat, span: slice, parts: int, chance: float
    ) -> "AnyForm | None":
        """A search for that part of the preamble, or None if it is too short or ambiguous.

        In an m-sequence, for one, the product of two neighbours is the sequence itself, shifted.
        """
        symbols, points = frame.preamble[span][:_LONGEST], frame.constellation.points
        if frame.users > 1 or frame.code or frame.own_points is not None:
            return None
        symbols = symbols.ravel()
        if Priors.known(symbols, len(points)).distinct < max(LEAST_PILOTS, 0.9 * len(symbols)):
            return None
        search, rng = cls(symbols, len(points), parts, chance), np.random.default_rng(0)
        around = rng.integers(len(points), size=(2, len(symbols) + RANKED))
        sent = points[np.r_[around[0], frame.preamble[span.start :].ravel(), around[1]]]
        rows = as_parts(sent.astype(complex if parts == 2 else float)[:, None])
        positions, _ = search.matches(rows + points.std() / 100 * rng.normal(size=rows.shape))
        return search if np.all(abs(positions - len(symbols)) < 2 * _MEMORY) else None

    def matches(self, rows: Array) -> tuple[Array, Array]:
        """The positions of matches, counted from the row `RANKED`, and their evidence."""
        statistics = self._test.statistics(rows[:, : self._parts])
        evidence = self._test.evidence(statistics, self._parts, self._chance)
        positions = np.flatnonzero(evidence >= 1)
        return positions, evidence[positions]
