"""From samples to one vector per symbol: cleaning, delay, carrier, the filter, and tracking."""

from .errors import Reference
from .filter import Equalised, Filter
from .state import Alignment
from .taps import Taps
from .tracking import Tracker

__all__ = ["Alignment", "Equalised", "Filter", "Reference", "Taps", "Tracker"]
