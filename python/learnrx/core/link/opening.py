"""How a receiver opens a payload: as bare symbols here, or through a code in `coding.turbo`."""

from functools import partial
from typing import Any

from ..decoding.base import Decoder, Request
from ..decoding.differential import DifferentialDecoder
from ..frame import FrameFormat
from .detector import Detector


class Payloads:
    """Payloads without an error-correcting code. They may be differentially coded.

    Attributes:
        is_coded: Whether a payload is one packet. It then cannot be begun halfway, and its
            decoder learns from it, with the help of the code.
        are_bare: Whether the outputs are the detector's own, so that it can decode many at once.
    """

    is_coded = False

    def __init__(self, frame: FrameFormat, detector: Detector[Any]) -> None:
        self.detector, self._differential = detector, frame.code if detector.decides else None
        self.preamble = frame.data_preamble if self._differential else frame.preamble
        self.are_bare = not (self.is_coded or frame.code)

    def open(self, model: Any, request: Request, learns: bool) -> Decoder:
        """The decoder for one payload. `learns` says whether it may improve on the model."""
        detector, lead = self.detector, request.lead
        if self._differential is None:
            return detector.open(model, request)
        ports = 1 if request.ports == 1 else 3
        last = detector.known(lead.priors.symbols[-1:], ports) if lead else detector.unknown(ports)
        decoder = detector.open(model, request._replace(ports=ports))
        return DifferentialDecoder(
            decoder, self._differential, last, partial(detector.outputs, request.ports)
        )

    def conclude(self, decoder: Decoder | None, trouble: str) -> tuple[list[Any], Any]:
        """The packets of a payload that has ended, and any model that was learned from them."""
        return [], None

    def reset(self) -> None:
        """Forget what earlier payloads have shown."""
