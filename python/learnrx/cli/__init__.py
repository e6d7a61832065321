"""The learnrx command.

A subcommand is the module or the folder of its name, with `add_arguments(parser)`,
`run(arguments) -> int` and its one-line help atop its docstring. Only the chosen one is imported,
so that `--help` is quick and `doctor` runs when a dependency is broken.
"""

import argparse
import ast
import errno
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn, TextIO, cast

from .. import __version__
from ..core.atomic import errors_name

__all__ = ["main"]

COMMANDS = ("demo", "detect", "train", "sweep", "reproduce", "companion", "compile", "doctor")

_FAILED = 1
_MISUSED = 2
_INTERRUPTED = 128 + signal.SIGINT


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    command = words[0] if words and words[0] in COMMANDS else None
    program = f"learnrx {command}" if command else "learnrx"
    try:
        with redirect_stdout(cast(TextIO, _StandardOutput(sys.stdout))):
            status = _run(command, words[1:]) if command else _overview(words)
            sys.stdout.flush()
        return status
    except SystemExit as stop:  # How argparse ends --help, --version and usage errors.
        if isinstance(stop.code, str):
            _complain(program, stop.code)
            return _FAILED
        return stop.code or 0
    except KeyboardInterrupt:
        _complain(program, "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # As under `| head`.
        _drop_output()
        return _FAILED
    except (ValueError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("LEARNRX_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.filename == _StandardOutput.NAME:
            _drop_output()
        _complain(program, f"error: {_explain(error)}")
        return _FAILED


class _StandardOutput:
    """Names itself in errors, as it may be a file on a full disk."""

    NAME = "standard output"

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with errors_name(self.NAME):
            return self._stream.write(text)

    def flush(self) -> None:
        with errors_name(self.NAME):
            self._stream.flush()


def _drop_output() -> None:
    """Keep the last flush at exit from failing too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Parser(argparse.ArgumentParser):
    """Reports misuse in one line, and takes `-1,1` or `-6:10` for a value and not an option."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"allow_abbrev": False, **options})
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        _complain(self.prog, f"error: {message} (see `{self.prog} --help`)")
        raise SystemExit(_MISUSED)


def _run(command: str, words: list[str]) -> int:
    module = import_module(f".{command}", __name__)
    parser = _Parser(prog=f"learnrx {command}", description=_summary(command))
    module.add_arguments(parser)
    return int(module.run(parser.parse_args(words)))


def _overview(words: list[str]) -> int:
    """Deal with a command line that starts with no command: help, version or a mistake."""
    parser = _Parser(
        prog="learnrx",
        description="Receivers that learn the channel, from a preamble or from the signal alone.",
        epilog="`learnrx COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"learnrx {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        commands.add_parser(command, help=_summary(command).replace("%", "%%"))
    parser.parse_args(words[:1])
    parser.print_help(sys.stderr)
    return _MISUSED


def _summary(command: str) -> str:
    """The first line of a command's docstring, read without importing the command."""
    folder = Path(__file__).with_name(command)
    source = folder / "__init__.py" if folder.is_dir() else folder.with_suffix(".py")
    docstring = ast.get_docstring(ast.parse(source.read_bytes())) if source.is_file() else None
    return (docstring or "").partition("\n")[0]


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        if error.errno in (errno.ENOSPC, errno.EDQUOT) and not error.filename:  # Not ours, then.
            return (
                f"the kernel cache or a temporary file: {error.strerror}. "
                "NUMBA_CACHE_DIR and TMPDIR move them to another disk"
            )
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ImportError) and "learnrx doctor" not in str(error):
        return f"{error} (`learnrx doctor` shows the fix)"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) or type(error).__name__


def _complain(program: str, message: str) -> None:
    line = " ".join(part.strip() for part in message.splitlines() if part.strip())
    print(f"{program}: {line}", file=sys.stderr)
