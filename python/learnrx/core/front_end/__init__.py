"""From samples to one vector a symbol: cleaning, delay, carrier, the filter, and tracking."""

from .errors import Comparison, Reference
from .filter import Equalised, Filter
from .state import Alignment
from .taps import Taps
from .tracking import Tracker

__all__ = ["Alignment", "Comparison", "Equalised", "Filter", "Reference", "Taps", "Tracker"]
