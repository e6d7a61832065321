"""Multiuser detection on memoryless channels: DeepSIC and its classical peers."""

from .classical import MapDetector, SicDetector
from .deepsic import DeepSIC

__all__ = ["DeepSIC", "MapDetector", "SicDetector"]
