"""The file in which a sweep records each frame as it arrives, and from which it resumes."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from ..core.atomic import atomic_write, errors_name
from ..core.checks import flag, real_number, whole_number
from .scenario import Point

FORMAT = "learnrx-sweep"
VERSION = 2
# The settings that version 2 adds. A sweep with none of them is written as version 1.
_SINCE_2 = {"code", "delays", "carrier_offsets"}


class Record(NamedTuple):
    """What one detector made of one frame."""

    detector: str
    snr_db: float
    preamble: int
    frame: int
    errors: int
    symbols: int
    failed: bool
    seconds: float


class Journal:
    """JSON Lines: a header with the scenario's settings, then one `Record` a line.

    Opening reads what is there and changes nothing. A last line that was cut short is ignored.

    Args:
        path: The file, which need not exist. With `None`, records are only kept in memory.
        settings: Those of the scenario. A file that was written for others is refused.
    """

    def __init__(self, path: str | Path | None, settings: dict[str, Any]) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self._settings = settings
        version = 1 + bool(_SINCE_2 & settings.keys())
        header = {"format": FORMAT, "version": version, "release": __version__}
        self._records: dict[tuple[str, Point, int], Record] = {}
        self._first_lines: list[str] | None = [json.dumps(header | {"scenario": settings})]
        if self.path is not None and self.path.exists():
            self._read(self.path.read_bytes())

    def has(self, detector: str, point: Point, frame: int) -> bool:
        return (detector, point, frame) in self._records

    def first(self, detector: str, point: Point, frames: int) -> list[Record]:
        """The records of a point's first `frames` frames, which must all be there."""
        return [self._records[detector, point, frame] for frame in range(frames)]

    def add(self, records: Sequence[Record]) -> None:
        """Keep `records`. They are on the disk when this returns."""
        if self.path is not None:
            if self._first_lines is not None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with atomic_write(self.path) as file:
                    file.write(_encoded(self._first_lines))
                self._first_lines = None
            with errors_name(self.path), self.path.open("ab") as file:
                file.write(_encoded([json.dumps(record._asdict()) for record in records]))
                file.flush()
                os.fsync(file.fileno())
        for record in records:
            self._keep(record)

    def _keep(self, record: Record) -> None:
        self._records[record.detector, Point(record.snr_db, record.preamble), record.frame] = record

    def _read(self, data: bytes) -> None:
        text = _decoded(data)
        lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
        if not lines:
            return
        self._check_header(lines[0][1])
        whole = [lines[0][1]]
        for number, line in lines[1:]:
            try:
                self._keep(_parsed(line))
                whole.append(line)
            except (ValueError, TypeError, KeyError):
                if number < lines[-1][0] or text.endswith("\n"):
                    raise ValueError(
                        f"line {number} of {self.path} is damaged: delete that line, and its "
                        "frame will be run again"
                    ) from None
        # A file that was cut short or resaved is written afresh before anything is appended.
        self._first_lines = None if data == _encoded(whole) else whole

    def _check_header(self, line: str) -> None:
        try:
            header = json.loads(line)
            if header["format"] != FORMAT:
                raise ValueError
            version = whole_number("version", header["version"], 1)
            theirs = dict(header["scenario"]) if version <= VERSION else {}
        except (ValueError, TypeError, KeyError):
            raise ValueError(
                f"{self.path} does not begin with the header of a sweep: choose another output"
            ) from None
        if version > VERSION:
            raise ValueError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{VERSION}: upgrade gr-learnrx"
            )
        for name in [*self._settings, *sorted(_SINCE_2)]:
            if (other := theirs.get(name)) != (ours := self._settings.get(name)):
                if isinstance(ours, dict) and isinstance(other, dict):  # Show where they differ.
                    ours, other = _without(ours, other), _without(other, ours)
                raise ValueError(
                    f"{self.path} holds a sweep with {name} {_brief(other)}, not "
                    f"{_brief(ours)}: repeat its settings to resume it, or choose another output"
                )


def _parsed(line: str) -> Record:
    fields = json.loads(line)
    symbols = whole_number("symbols", fields["symbols"], 1)
    return Record(
        str(fields["detector"]),
        real_number("snr_db", fields["snr_db"]),
        whole_number("preamble", fields["preamble"]),
        whole_number("frame", fields["frame"]),
        whole_number("errors", fields["errors"], 0, symbols),
        symbols,
        flag("failed", fields["failed"]),
        real_number("seconds", fields["seconds"]),
    )


def _decoded(data: bytes) -> str:
    """The text of a file that an editor may have saved in another encoding."""
    return data.decode(json.detect_encoding(data), "replace")


def _encoded(lines: Sequence[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _without(entries: dict[str, Any], others: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if (key, value) not in others.items()}


def _brief(value: Any) -> str:
    text = json.dumps(value)
    return text if len(text) <= 70 else f"{text[:67]}..."
