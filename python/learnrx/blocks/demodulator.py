"""The block that receives a signal of which nothing is known in advance."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..core.arrays import Array
from ..core.demodulation import Demodulator
from ..core.demodulation.status import NO_SIGNAL, kind_of
from . import tags
from .base import Block, guarded

# It keeps the output within ±2. gr-fec's asynchronous decoder, which many of gr-satellites'
# deframers use, takes a value beyond ±2.6 for one of the other sign.
SOFT_SYMBOL_SCALE = 1 / 15
# When a file ends, GNU Radio drops the messages that are still on their way. So a call takes only
# this share of the waiting input, or this many symbols if that is more: large pieces are fast, and
# the small ones at the end let the deframers behind the block catch up.
_SHARE_PER_CALL, _SYMBOLS_PER_CALL = 1 / 3, 1024


class demodulator(Block, gr.basic_block):
    """Samples in, one soft bit for each bit out, with no preamble and no frame.

    `core.demodulation.Demodulator` describes the arguments. The default `llr_scale` gives the range
    that gr-satellites' deframers expect, and 1 gives true LLRs. An input tag goes to the first bit
    of the symbol that is nearest to it. The port "status" gives a dictionary whenever a signal is
    found or lost, and now and then in between. The tag "learnrx_status" marks its place.

    Attributes:
        status: The latest status dictionary.
    """

    def __init__(
        self,
        constellation: Any,
        samples_per_symbol: float,
        input_type: str = "float",
        memory: int = 3,
        model: str = "auto",
        *,
        llr_scale: float = SOFT_SYMBOL_SCALE,
        seed: int = 0,
        carrier: float = 0.0,
        sample_rate: float = 48_000.0,
        differential: bool | str = False,
        manchester: bool = False,
        invert: bool = False,
    ) -> None:
        self._core = core = Demodulator(
            constellation,
            samples_per_symbol,
            input_type,
            memory,
            model,
            llr_scale=llr_scale,
            seed=seed,
            carrier=carrier,
            sample_rate=sample_rate,
            differential=differential,
            manchester=manchester,
            invert=invert,
        )
        self._bits = core.constellation.bits_per_symbol
        self._least = round(_SYMBOLS_PER_CALL * core.samples_per_symbol)
        self.status: dict[str, Any] = {}
        gr.basic_block.__init__(self, type(self).__name__, [core.sample_type], [np.float32])
        self.set_relative_rate(self._bits / core.samples_per_symbol)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.want_large_buffers()
        self.message_port_register_out(tags.symbol("status"))
        if differential and core.ambiguity > 1 and core.constellation.is_complex:
            self.logger.warn(
                "the differential code leaves the rotation in, as the points are not numbered "
                "round the circle: use digital.constellation_dqpsk(), or list the points in order"
            )
        core.warm_up()

    @property
    def look_ahead(self) -> int:
        """How many later symbols an output may wait for."""
        return self._core.look_ahead

    def on_start(self, is_new_stream: bool) -> None:
        self.set_output_multiple(self._bits)
        if is_new_stream:
            self._core.restart()
            self._tags: deque[tuple[int, Any]] = deque()  # With the sample that each is on.
            self._received = self._symbols = 0
            self._last_warning = ""

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [int(not self._core.ready)] * ninputs

    @guarded
    def general_work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        if not self._core.ready:
            waiting = input_items[0]
            self._take(waiting[: max(int(_SHARE_PER_CALL * len(waiting)), self._least)])
        llrs, times, statuses = self._core.pull(len(output_items[0]) // self._bits)
        output_items[0][: llrs.size] = llrs.ravel()
        first, limits = self.nitems_written(0), times + self._core.samples_per_symbol / 2
        while self._tags and len(limits) and self._tags[0][0] < limits[-1]:
            sample, tag = self._tags.popleft()
            offset = first + self._bits * int(np.searchsorted(limits, sample, "right"))
            self.add_item_tag(0, offset, tag.key, tag.value, tag.srcid)
        for status in statuses:
            self._announce(
                status | {"offset": first + self._bits * (status["offset"] - self._symbols)}
            )
        self._symbols += len(llrs)
        return llrs.size

    def _take(self, samples: Array) -> None:
        read = self.nitems_read(0)
        found = sorted(
            self.get_tags_in_range(0, read, read + len(samples)), key=lambda tag: tag.offset
        )
        self._tags.extend((tag.offset - read + self._received, tag) for tag in found)
        self._core.push(samples)
        self._received += len(samples)
        self.consume_each(len(samples))

    def _announce(self, status: dict[str, Any]) -> None:
        self.status, dictionary = status, tags.to_dictionary(status)
        self.add_item_tag(0, status["offset"], tags.symbol(tags.STATUS), dictionary)
        self.message_port_pub(tags.symbol("status"), dictionary)
        # The noise between bursts is no news, and nor is the same warning with other figures.
        kind = kind_of(status["message"])
        if status["message"] != NO_SIGNAL:
            if kind and kind != self._last_warning:
                self.logger.warn(status["message"])
            self._last_warning = kind
