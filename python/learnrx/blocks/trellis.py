"""The classical receivers in two halves: a known channel's likelihood, and a trellis search."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..core.arrays import Array, sample_type
from ..core.checks import flag
from ..core.frame import FrameFormat, checked_frame
from ..core.isi.classical import TrellisSearch
from ..core.likelihoods.known import known_channel
from .base import Block, guarded, vector
from .detector import DetectorBlock


class viterbi(DetectorBlock):
    """The most likely symbols, from a vector of branch log-likelihoods for each.

    `look_ahead` is the decision delay. The paper's Algorithm 1 has `memory - 1`.
    """

    def __init__(self, frame: FrameFormat, memory: int = 4, *, look_ahead: int = 512) -> None:
        order = checked_frame(frame).constellation.order
        super().__init__(frame, TrellisSearch(order, memory, False, look_ahead))


class bcjr(DetectorBlock):
    """Symbols, and optional LLRs and probabilities, from vectors of branch log-likelihoods."""

    def __init__(
        self, frame: FrameFormat, memory: int = 4, *, look_ahead: int = 512, llr_scale: float = 1.0
    ) -> None:
        order = checked_frame(frame).constellation.order
        super().__init__(frame, TrellisSearch(order, memory, True, look_ahead, llr_scale))


class known_likelihood(Block, gr.sync_block):
    """A vector of branch log-likelihoods for each sample of a channel that is known.

    `core.isi.known_channel` describes the arguments. With `costs` the output is negated, as
    gr-trellis takes it. A sample that is not finite gives zeros.
    """

    def __init__(
        self,
        frame: FrameFormat,
        taps: Sequence[complex],
        input_type: str = "float",
        *,
        noise: str = "gaussian",
        noise_variance: float = 1.0,
        offset: float | None = None,
        costs: bool = False,
    ) -> None:
        self._constellation = checked_frame(frame).constellation
        self._input_type = sample_type("input_type", input_type)
        self._sign = -1 if flag("costs", costs) else 1
        self._channel: dict[str, Any] = {"noise": noise, "offset": offset}
        self._branches = 0
        self._update(taps=taps, noise_variance=noise_variance)
        outputs = [vector(np.float32, self._branches)]
        gr.sync_block.__init__(self, "known_likelihood", [self._input_type], outputs)
        self.want_large_buffers()

    def set_taps(self, taps: Sequence[complex]) -> None:
        self._update(taps=taps)

    def set_noise_variance(self, noise_variance: float) -> None:
        self._update(noise_variance=noise_variance)

    @guarded
    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        samples, rows = input_items[0], output_items[0]
        is_finite = np.isfinite(samples)
        values = self._model.log_likelihoods(np.where(is_finite, samples, 0))
        rows[:] = self._sign * np.maximum(values, -1e30)
        rows[~is_finite] = 0
        return len(rows)

    def _update(self, **changes: Any) -> None:
        channel, is_complex = self._channel | changes, self._input_type.kind == "c"
        model = known_channel(self._constellation, **channel, complex_noise=is_complex)
        if not is_complex and np.iscomplexobj(model.means):
            raise ValueError('input_type must be "complex", since the points or taps are')
        if self._branches not in (0, len(model.means)):
            raise ValueError("taps must keep their length, which sets the output's width")
        self._channel, self._model, self._branches = channel, model, len(model.means)
