"""The message port through which a detector shows what it has learned."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..core.arrays import Array
from . import tags
from .base import guarded
from .detector import DetectorBlock
from .snapshots import snapshot

PORT = "learned"
_LEAST_PAUSE, _MOST_PAUSE = 0.1, 1.0  # Seconds between messages.
_PAUSE_A_COST = 20  # So that snapshots of a large model take a twentieth of the time.


class LearningBlock(DetectorBlock):
    """A detector block with one more message port.

    "learned" gives the latest status with a `snapshot` of the model, for `model_sink`. A status
    that comes too soon after a message waits, and a newer one replaces it.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.message_port_register_out(tags.symbol(PORT))
        self._is_viewed = False
        self._unsent: dict[str, Any] | None = None
        self._due = 0.0

    def on_start(self, is_new_stream: bool) -> None:
        self._is_viewed = not pmt.is_null(self.message_subscribers(tags.symbol(PORT)))
        self._unsent, self._due = None, 0.0
        super().on_start(is_new_stream)

    @guarded
    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        count = super().work(input_items, output_items)
        if self._unsent is not None and time.monotonic() >= self._due:
            status, self._unsent = self._unsent, None
            self._send(status)
        return count

    def _publish(self, status: dict[str, Any]) -> Any:
        if self._is_viewed:
            self._unsent = status
        return super()._publish(status)

    def _send(self, status: dict[str, Any]) -> None:
        began, receiver = time.monotonic(), self._receiver
        with self._lock:
            model, frames = receiver.trainer.model, (receiver._current, receiver._previous)
            preamble = next((frame.lead for frame in frames if frame and frame.report), None)
        message = tags.to_dictionary(status)
        for key, array in ({} if model is None else snapshot(model, preamble)).items():
            message = pmt.dict_add(message, tags.symbol(key), _to_vectors(array))
        self.message_port_pub(tags.symbol(PORT), message)
        pause = _PAUSE_A_COST * (time.monotonic() - began)
        self._due = time.monotonic() + min(max(pause, _LEAST_PAUSE), _MOST_PAUSE)


def _to_vectors(array: Array) -> Any:
    """A uniform vector, or a PMT vector of the rows."""
    if array.ndim > 1:
        rows = pmt.make_vector(len(array), pmt.PMT_NIL)
        for index, row in enumerate(array):
            pmt.vector_set(rows, index, _to_vectors(row))
        return rows
    if array.dtype == np.uint8:
        return pmt.init_u8vector(len(array), array.tolist())
    make = pmt.init_c32vector if np.iscomplexobj(array) else pmt.init_f32vector
    return make(len(array), array.tolist())
