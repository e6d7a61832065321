"""Error rates of a running link."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..core.arrays import Array
from ..core.checks import flag, one_of, whole_number
from ..core.error_rates import ErrorTally
from ..core.frame import FrameFormat, checked_frame
from . import tags
from .base import Block, guarded, vector

MAX_SPAN = 100_000  # Intervals in a window.


class error_counter(Block, gr.basic_block):
    """Compares decided symbols (input 1) with those that were sent (input 0).

    The methods give the counts since the start or the last `reset`, for all users or for one.
    Any message on the port "reset" resets too. The optional output gives an error rate once
    every `interval` items.

    Args:
        frame: The frame format, for its users and its bits.
        interval: Input items for each output item.
        window: The latest items that an output covers, rounded up to whole intervals. With 0 it
            covers all since the last reset.
        unit: Whether the output counts "symbols" or "bits".
        per_user: Give a vector with each user's rate instead of their mean.
    """

    def __init__(
        self,
        frame: FrameFormat,
        *,
        interval: int = 1000,
        window: int = 0,
        unit: str = "symbols",
        per_user: bool = False,
    ) -> None:
        self._users = checked_frame(frame).users
        self._bits = frame.constellation.bits_per_symbol
        self._interval = whole_number("interval", interval, 1, 1e12)
        window = whole_number("window", window, 0, MAX_SPAN * self._interval)
        self._span = -(-window // self._interval)
        self._in_bits = one_of("unit", unit, ("symbols", "bits")) == "bits"
        self._per_user = flag("per_user", per_user)
        self._lock = threading.Lock()
        self.reset()
        rates = vector(np.float32, self._users if per_user else 1)
        gr.basic_block.__init__(
            self,
            name=type(self).__name__,
            in_sig=[vector(np.uint8, self._users)] * 2,
            out_sig=gr.gateway.py_io_signature(0, 1, [rates]),
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.want_large_buffers()
        self.message_port_register_in(tags.symbol("reset"))
        self.set_msg_handler(tags.symbol("reset"), self.handle_reset)

    def symbols(self, user: int | None = None) -> int:
        """How many symbols were compared."""
        return self._counts(user)[0]

    def symbol_errors(self, user: int | None = None) -> int:
        return self._counts(user)[1]

    def bit_errors(self, user: int | None = None) -> int:
        return self._counts(user)[2]

    def symbol_error_rate(self, user: int | None = None) -> float:
        """The share of wrong symbols; NaN before the first."""
        symbols, errors, _ = self._counts(user)
        return errors / symbols if symbols else np.nan

    def bit_error_rate(self, user: int | None = None) -> float:
        """The share of wrong bits; NaN before the first."""
        symbols, _, errors = self._counts(user)
        return errors / (symbols * self._bits) if symbols else np.nan

    def reset(self) -> None:
        """Count from zero."""
        with self._lock:
            self._tally = ErrorTally(self._users, self._interval, self._span)

    def handle_reset(self, message: Any) -> None:
        self.reset()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @guarded
    def general_work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        reference, decided = input_items
        with self._lock:
            count = min(len(reference), len(decided))
            if output_items:
                count = min(count, self._tally.room(len(output_items[0])))
            readings = self._tally.add(reference[:count], decided[:count])
        self.consume_each(count)
        if not output_items:
            return 0
        rates = readings[:, 1] / self._bits if self._in_bits else readings[:, 0]
        output = output_items[0][: len(rates)]
        output[:] = (rates if self._per_user else rates.mean(axis=1)).reshape(output.shape)
        return len(rates)

    def _counts(self, user: int | None) -> tuple[int, int, int]:
        with self._lock:
            items, errors = self._tally.items, self._tally.errors
        if user is not None:
            errors = errors[:, [whole_number("user", user, 0, self._users - 1)]]
        return items * errors.shape[1], int(errors[0].sum()), int(errors[1].sum())
