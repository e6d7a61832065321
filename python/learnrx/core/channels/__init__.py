"""Channel emulators: the paper's four channels, and the impairments that it leaves out."""

from .channel import Channel
from .impairments import NAMED_IMPAIRMENTS, Impairments
from .isi import IsiChannel, exponential_taps
from .mimo import MimoChannel, exponential_matrix

__all__ = ["NAMED_IMPAIRMENTS", "Channel", "Impairments", "IsiChannel", "MimoChannel"]
__all__ += ["exponential_matrix", "exponential_taps"]
