"""Finding preambles in a stream, and removing their carrier offset."""

from .synchroniser import Start, Synchroniser

__all__ = ["Start", "Synchroniser"]
