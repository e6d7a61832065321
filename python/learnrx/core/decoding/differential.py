"""Undoing a frame's differential coding behind any decoder."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..differential import DifferentialCode
from .base import Decoder, Statistics, ToPorts


class DifferentialDecoder:
    """Wraps `inner`, which gives one port or all three. `last` is its output before the payload."""

    def __init__(
        self, inner: Decoder, code: DifferentialCode, last: list[Array], to_ports: ToPorts
    ) -> None:
        self._inner, self._code, self._last, self._to_ports = inner, code, last, to_ports

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        pairs = zip(self._last, self._inner.feed(samples, tail), strict=True)
        sent = [np.concatenate(pair) for pair in pairs]
        self._last = [values[-1:] for values in sent]
        probabilities = self._code.probabilities(sent[-1]) if len(sent) > 1 else None
        return self._to_ports(self._code.decode(sent[0][1:], sent[0][:1]), probabilities)

    def swap(self, model: Any) -> None:
        self._inner.swap(model)

    def decisions(self) -> tuple[int, Array]:
        return self._inner.decisions()

    def statistics(self) -> Statistics:
        """A wrong index spoils two symbols, and a cycle slip no more than that."""
        sent = self._inner.statistics()
        return sent._replace(errors=sent.errors * (2 - sent.errors / max(sent.symbols, 1)), slips=0)
