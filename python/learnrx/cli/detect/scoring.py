"""Comparing decisions with the symbols that were sent."""

from pathlib import Path
from typing import Any

from ...core.error_rates import ErrorTally
from ..receiving.link import Link
from ..receiving.session import Piece
from .truth import Truth

READINGS = 100  # Of the error rate, over the length of the recording.


class Score:
    """Counts errors in the payload. The detector never sees the truth.

    Attributes:
        readings: The symbol error rate in each `interval` symbols compared.
    """

    def __init__(self, path: Path, link: Link, spelling: str | None) -> None:
        self._truth = Truth(path, link, spelling)
        self._users = self._truth.users
        self.interval = max(self._truth.length // READINGS, 1)
        self.readings: list[float] = []
        self._tally = ErrorTally(self._users, self.interval, 1)

    def add(self, piece: Piece) -> None:
        sent = self._truth.sent(piece)
        readings = self._tally.add(sent, piece.outputs[0].reshape(-1, self._users)[: len(sent)])
        self.readings += readings[:, 0].mean(axis=1).tolist()

    def summary(self, bits_per_symbol: int) -> dict[str, Any]:
        (symbols, bits), items = self._tally.errors, max(self._tally.items, 1)
        return {
            "compared": self._tally.items * self._users,
            "symbol_errors": int(symbols.sum()),
            "ser": float(symbols.mean() / items),
            "ser_per_user": (symbols / items).tolist(),
            "bit_errors": int(bits.sum()),
            "ber": float(bits.mean() / items / bits_per_symbol),
        }

    def warnings(self) -> list[str]:
        return self._truth.warnings()
