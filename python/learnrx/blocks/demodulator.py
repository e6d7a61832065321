"""The block that receives a signal of which nothing is known in advance."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..core.arrays import Array
from ..core.demodulation import Demodulator
from . import tags
from .base import Block, guarded


class demodulator(Block, gr.basic_block):
    """Samples in, one LLR for each bit out, with no preamble and no frame.

    `core.demodulation.Demodulator` describes the arguments. An input tag goes to the first bit of
    the symbol that is nearest to it. The port "status" gives a dictionary whenever a signal is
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
        llr_scale: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._core = core = Demodulator(
            constellation,
            samples_per_symbol,
            input_type,
            memory,
            model,
            llr_scale=llr_scale,
            seed=seed,
        )
        self._bits = core.constellation.bits_per_symbol
        self.status: dict[str, Any] = {}
        gr.basic_block.__init__(self, type(self).__name__, [core.sample_type], [np.float32])
        self.set_relative_rate(self._bits / core.samples_per_symbol)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.want_large_buffers()
        self.message_port_register_out(tags.symbol("status"))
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
            self._take(input_items[0])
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
        if status["locked"]:  # The noise between bursts is no news.
            if status["message"] and status["message"] != self._last_warning:
                self.logger.warn(status["message"])
            self._last_warning = status["message"]
