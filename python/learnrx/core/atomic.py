"""Writing files so that they are either whole or untouched, with errors that name them."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO


@contextmanager
def errors_name(path: str | Path) -> Iterator[None]:
    """Make an `OSError` name `path`. That of a full disk names no file by itself."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once the `with` block has succeeded."""
    target, draft = Path(path).expanduser(), None
    with errors_name(path):
        if target.is_file() or not target.exists():  # A pipe or a device cannot be replaced.
            target = target.resolve()
            draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
        file = io.BufferedWriter(raw := _NamedFile(draft or target, "x" if draft else "w"))
    raw.name = str(path)
    try:
        yield file
        write_out(file)
        if draft:
            with errors_name(path):
                file.close()  # Windows cannot rename an open file.
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target)
    finally:
        with suppress(OSError):  # It would hide the error that brought us here.
            file.close()
        if draft:
            draft.unlink(missing_ok=True)


def write_out(file: BinaryIO) -> None:
    """Bring all that was written to the disk, where a lack of room shows at the latest."""
    with errors_name(file.name):
        file.flush()
        if "x" in file.mode:
            os.fsync(file.fileno())


class _NamedFile(io.FileIO):
    """Names itself when a write fails, so that the right one of several open files is blamed."""

    def write(self, data: Any) -> int:
        with errors_name(self.name):
            return super().write(data)
