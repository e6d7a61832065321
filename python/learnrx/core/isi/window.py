"""The samples that a payload's decoder holds on to."""

import numpy as np

from ..arrays import Array
from ..link.detector import Pilots
from .front_end import FrontEnd


class Window:
    """The samples of a payload that are still needed, with `margin` symbols before them.

    Attributes:
        origin: The index in `samples` of the payload's first, negative once that is dropped.
        length: The number of payload symbols received.
    """

    def __init__(self, lead: Pilots | None, empty: Array, margin: int) -> None:
        before = empty if lead is None else lead.samples[: lead.margin + len(lead.symbols)]
        self._step = empty.shape[1] if empty.ndim > 1 else 1
        self._margin = margin
        self.samples = before[max(len(before) - margin, 0) :].ravel()
        self.origin = len(self.samples)
        self.length = 0

    def extend(self, items: Array, tail: Array | None, decided: int) -> None:
        """Add payload items and any after its end, and drop what the `decided` ones needed."""
        spent = max(self.origin + (decided - self._margin) * self._step, 0)
        pieces = [self.samples[spent:], items.ravel()]
        self.samples = np.concatenate(pieces if tail is None else [*pieces, tail.ravel()])
        self.origin -= spent
        self.length += len(items)

    def steps(self, front: FrontEnd) -> int:
        """For how many payload symbols the filter has all its samples."""
        return self.length - max(front.last // front.step, 0)
