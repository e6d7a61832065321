"""What every block needs to live with GNU Radio's scheduler."""

import functools
import math
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..core.arrays import Array
from . import lifetime
from .versions import gnuradio_fault

WORK_DONE = -1  # `gr.WORK_DONE` is an enum, which the gateway refuses.
_BUFFER_BYTES = 1 << 20

Work = Callable[[Any, Sequence[Array], Sequence[Array]], int]


def guarded(work: Work) -> Work:
    """Make a fault in `work` end the flowgraph with a log entry. Unguarded, it would hang."""

    @functools.wraps(work)
    def guarded_work(block: Any, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        try:
            return work(block, inputs, outputs) if block.fault is None else WORK_DONE
        except Exception as error:
            block.fail(error)
            return WORK_DONE

    return guarded_work


def items_to_see(noutput_items: int, waiting: int) -> int:
    """What a block with nothing ready asks for, if it has seen so many items and not consumed them.

    It is always more than those, so that it never spins, and the flowgraph ends with its input.
    """
    return noutput_items if noutput_items > waiting else waiting + noutput_items


def vector(item_type: Any, length: int) -> np.dtype[Any]:
    """The port type for `length` values an item. A single one is a plain stream."""
    return np.dtype(item_type if length == 1 else (item_type, (length,)))


def flat(item_type: np.dtype[Any]) -> np.dtype[Any]:
    """The port type for an item of any shape."""
    return vector(item_type.base, math.prod(item_type.shape))


class Block:
    """A mixin that goes before `gr.sync_block` or `gr.basic_block` in a block's bases.

    Attributes:
        fault: The exception that ended the latest run, if one did.
    """

    fault: Exception | None = None
    _buffer_items = 1
    _detail: Any = None

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if fault := gnuradio_fault():
            raise ImportError(fault)
        return super().__new__(cls)

    @functools.cached_property
    def logger(self: Any) -> Any:
        """GNU Radio gives a Python block a logger from 3.10.5 on."""
        return getattr(self.gateway, "logger", None) or gr.logger(self.alias())

    @functools.cached_property
    def add_item_tag(self: Any) -> Callable[..., None]:
        """The gateway's, without the search for it at every call."""
        return self.gateway.add_item_tag

    @functools.cached_property
    def message_port_pub(self: Any) -> Callable[[Any, Any], None]:
        return self.gateway.message_port_pub

    def fail(self, error: Exception) -> None:
        """Log the exception being handled. The next call of `work` ends the flowgraph."""
        self.fault = error
        self.logger.debug(traceback.format_exc())
        self.logger.error(f"stopping: {type(error).__name__}: {error}")

    def want_large_buffers(self: Any) -> None:
        """Get tens of thousands of items a call, so that Python's cost per call does not count.

        Buffers are sized from the output multiple, which goes back to 1 before any item flows.
        """
        sizes = [
            item.itemsize for signature in (self.in_sig(), self.out_sig()) for item in signature
        ]
        self._buffer_items = max(min(_BUFFER_BYTES // max(sizes), 1 << 18), 1024)
        self.set_output_multiple(self._buffer_items)

    def on_start(self, is_new_stream: bool) -> None:
        """Get ready for items. After `unlock` the stream goes on, but offsets begin at 0 again."""

    def start(self: Any) -> bool:
        lifetime.RUNNING.add(self)
        self.set_output_multiple(1)
        self.fault = None
        try:
            previous, self._detail = self._detail, self.detail()  # It lives as long as the buffers.
            self.on_start(self._detail is not previous)
        except Exception as error:  # The scheduler would wait for this block for ever.
            self.fail(error)
        return True

    def stop(self: Any) -> bool:
        self.set_output_multiple(self._buffer_items)
        lifetime.RUNNING.discard(self)
        return True

    def to_basic_block(self: Any) -> Any:
        """A flowgraph calls this to connect or disconnect the block."""
        lifetime.hold_while_connected(self)
        return self.gateway.to_basic_block()
