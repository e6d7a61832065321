"""Writing files so that they are either whole or untouched, with errors that name them."""

import io
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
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
    with atomic_writes([path]) as (file,):
        yield file


@contextmanager
def atomic_writes(paths: Sequence[str | Path]) -> Iterator[list[BinaryIO]]:
    """As `atomic_write`, for files of which none is replaced until all are on the disk."""
    with ExitStack() as stack:
        drafts = []
        for path in paths:
            drafts.append(_Draft(path))
            stack.callback(drafts[-1].discard)
        yield [draft.file for draft in drafts]
        for draft in drafts:
            draft.complete()
        for draft in drafts:
            draft.publish()


class _Draft:
    """A hidden file beside its target. A pipe or a device cannot be replaced, and has none."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._target = path, Path(path).expanduser()
        self._draft: Path | None = None
        with errors_name(path):
            if self._target.is_file() or not self._target.exists():
                self._target = self._target.resolve()
                name = f".{self._target.name[:50]}.{secrets.token_hex(4)}.part"
                self._draft = self._target.with_name(name)
            raw = _NamedFile(self._draft or self._target, "x" if self._draft else "w")
        raw.name = str(path)
        self.file = io.BufferedWriter(raw)

    def complete(self) -> None:
        with errors_name(self._path):
            self.file.flush()
            if self._draft:
                os.fsync(self.file.fileno())
                if self._target.exists():
                    shutil.copymode(self._target, self._draft)
            self.file.close()

    def publish(self) -> None:
        if self._draft:
            with errors_name(self._path):
                self._draft.replace(self._target)

    def discard(self) -> None:
        with suppress(OSError):  # It would hide the error that brought us here.
            self.file.close()
        if self._draft:
            self._draft.unlink(missing_ok=True)


class _NamedFile(io.FileIO):
    """Names itself when a write fails, so that the right one of several open files is blamed."""

    def write(self, data: Any) -> int:
        with errors_name(self.name):
            return super().write(data)
