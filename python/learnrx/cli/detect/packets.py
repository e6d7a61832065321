"""The packets of a coded recording: their files, and their part of the report."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from ...core.coding.turbo import Packet

_LISTED = 1000


def packet_paths(path: Path, users: int) -> dict[str, Path]:
    """The outputs for --packets. With several users, each has its number before the extension."""
    if users == 1:
        return {"packets": path}
    return {f"packets.{n}": path.with_suffix(f".{n}{path.suffix}") for n in range(users)}


class PacketLog:
    """Writes the valid packets one after another, to a file for each user or to none."""

    def __init__(self, files: Sequence[IO[bytes]]) -> None:
        self._files = files
        self._valid = self._bytes = self._iterations = 0
        self._causes: Counter[str] = Counter()
        self._failed: list[dict[str, int]] = []

    def add(self, frame: int, packet: Packet) -> None:
        self._iterations += packet.iterations
        if not packet.is_valid:
            self._causes[packet.message] += 1
            self._failed += [{"frame": frame, "user": packet.user}] * (len(self._failed) < _LISTED)
            return
        self._valid, self._bytes = self._valid + 1, self._bytes + len(packet.data)
        if self._files:
            self._files[packet.user].write(packet.data)

    def summary(self) -> dict[str, Any]:
        failed = self._causes.total()
        return {
            "valid": self._valid,
            "failed": failed,
            "bytes": self._bytes,
            "iterations": self._iterations / max(self._valid + failed, 1),
            "failures": self._failed,
        }

    def warnings(self) -> list[str]:
        total = self._valid + self._causes.total()
        return [
            f"{n} of {total} packets are left out: {cause}" for cause, n in self._causes.items()
        ]
