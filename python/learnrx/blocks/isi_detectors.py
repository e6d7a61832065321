"""The blocks that learn a channel with memory.

`core.isi.ViterbiNet` describes the options of the algorithm, and `core.link.receiver.Receiver`
those of framing and training.
"""

from typing import Any

import pmt

from ..core.frame import FrameFormat, checked_frame
from ..core.isi.detectors import BCJRNet, LearnedLikelihood, ViterbiNet
from ..core.learning.trellis_fit import LikelihoodFitter
from ..core.search.result import Search
from . import tags
from .learned_port import LearningBlock

_RECEIVER_OPTIONS = ("retrain", "background", "model_file", "tail")


class _IsiBlock(LearningBlock):
    """A detector block with one more message port.

    "likelihoods" gives a PDU with each status, which a QT GUI Constellation Sink shows as the
    learned densities, or as the branch means for complex input.

    Args:
        algorithm: The detector's class.
        arguments: The `locals()` of the block's constructor.
    """

    def __init__(self, algorithm: Any, arguments: dict[str, Any]) -> None:
        options = {
            name: value for name, value in arguments.items() if name not in ("self", "__class__")
        }
        frame = checked_frame(options.pop("frame"))
        shared = {name: options.pop(name) for name in _RECEIVER_OPTIONS}
        detector = algorithm(frame.constellation, **options)
        super().__init__(frame, detector, **shared)
        self.message_port_register_out(tags.symbol("likelihoods"))
        self._is_watched = False

    def on_start(self, is_new_stream: bool) -> None:
        self._is_watched = not pmt.is_null(self.message_subscribers(tags.symbol("likelihoods")))
        super().on_start(is_new_stream)

    def _publish(self, status: dict[str, Any]) -> Any:
        dictionary = super()._publish(status)
        if self._is_watched and (model := self._receiver.trainer.model) is not None:
            points = pmt.to_pmt(model.picture())
            self.message_port_pub(tags.symbol("likelihoods"), pmt.cons(dictionary, points))
        return dictionary


class viterbinet(_IsiBlock):
    """Learns the channel from each preamble, and gives the most likely symbols as uint8."""

    def __init__(
        self,
        frame: FrameFormat,
        memory: int | str = 4,
        input_type: str = "float",
        model: str | LikelihoodFitter = "auto",
        *,
        antennas: int = 1,
        max_branches: int = 256,
        front_end: bool = True,
        samples_per_symbol: float = 1,
        look_ahead: int = 512,
        tracking: bool = True,
        online: bool = False,
        recipe: str = "fast",
        seed: int = 0,
        retrain: str = "every_frame",
        background: bool = False,
        model_file: str | None = None,
        tail: int = 0,
        search: Search | None = None,
        learn_from_payload: bool = True,
        threads: int | None = None,
    ) -> None:
        super().__init__(ViterbiNet, locals())


class bcjrnet(_IsiBlock):
    """Learns the channel from each preamble. Gives symbols, and optional LLRs and probabilities."""

    def __init__(
        self,
        frame: FrameFormat,
        memory: int | str = 4,
        input_type: str = "float",
        model: str | LikelihoodFitter = "auto",
        *,
        antennas: int = 1,
        llr_scale: float = 1.0,
        max_branches: int = 256,
        front_end: bool = True,
        samples_per_symbol: float = 1,
        look_ahead: int = 512,
        tracking: bool = True,
        online: bool = False,
        recipe: str = "fast",
        seed: int = 0,
        retrain: str = "every_frame",
        background: bool = False,
        model_file: str | None = None,
        tail: int = 0,
        search: Search | None = None,
        learn_from_payload: bool = True,
        threads: int | None = None,
    ) -> None:
        super().__init__(BCJRNet, locals())


class learned_likelihood(_IsiBlock):
    """Learns the channel from each preamble, and gives a vector of branch log-likelihoods.

    With `costs` they are negated, as `trellis.viterbi_b` and `trellis.siso_f` take them.
    """

    def __init__(
        self,
        frame: FrameFormat,
        memory: int = 4,
        input_type: str = "float",
        model: str | LikelihoodFitter = "auto",
        *,
        antennas: int = 1,
        costs: bool = False,
        front_end: bool = True,
        samples_per_symbol: float = 1,
        look_ahead: int = 512,
        tracking: bool = True,
        online: bool = False,
        recipe: str = "fast",
        seed: int = 0,
        retrain: str = "every_frame",
        background: bool = False,
        model_file: str | None = None,
        tail: int = 0,
        learn_from_payload: bool = True,
    ) -> None:
        super().__init__(LearnedLikelihood, locals())
