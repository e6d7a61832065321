"""A recording together with the receiver for it."""

from dataclasses import dataclass

from ...core.frame import FrameFormat
from ...core.link.receiver import Receiver
from ...files.recording import Recording
from .source import Source


@dataclass(frozen=True)
class Link:
    """What the options describe.

    Attributes:
        name: The detector's.
        rate: Samples per symbol.
        false_alarm_rate: That of the search, if the user has set it.
    """

    name: str
    source: Source
    rate: float
    receiver: Receiver
    false_alarm_rate: float | None = None

    @property
    def recording(self) -> Recording:
        """At baseband: a row a sample, and a column an antenna."""
        return self.source.baseband

    @property
    def frame(self) -> FrameFormat:
        return self.receiver.frame

    @property
    def length(self) -> int:
        """The whole symbols in the recording, if the sender's clock is exact."""
        return int(self.recording.length / self.rate)

    @property
    def searches(self) -> bool:
        return self.frame.start_tag is not None

    @property
    def layout(self) -> tuple[int, int] | None:
        """The number of frames and of payload symbols, where no search decides them."""
        if self.searches:
            return None
        preamble, period = len(self.frame.preamble), self.frame.length or self.length
        whole, rest = divmod(self.length, period)
        return whole + (rest > preamble), whole * (period - preamble) + max(rest - preamble, 0)
