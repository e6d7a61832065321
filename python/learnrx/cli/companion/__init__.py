"""Open GNU Radio Companion with the learnrx blocks, and an example.

Companion runs flowgraphs with its own interpreter, so it has to be started from this one.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from ...blocks.versions import gnuradio_fault
from ...core.atomic import atomic_write
from .. import locations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "example", nargs="?", metavar="EXAMPLE", help="a name from --list, or any .grc file"
    )
    parser.add_argument("--run", action="store_true", help="start the flowgraph once it is open")
    parser.add_argument("--list", action="store_true", help="list the examples and exit")
    parser.add_argument(
        "--directory",
        type=Path,
        metavar="DIR",
        help="where your own copies of the examples go (default: ~/.local/share/learnrx/examples)",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.list:
        _list_examples()
        return 0
    if arguments.run and arguments.example is None:
        raise ValueError(f"--run needs a .grc file or an example: {', '.join(_examples())}")
    flowgraph = None if arguments.example is None else _find(arguments.example)
    if fault := gnuradio_fault():
        raise ImportError(fault)
    _require_display()
    environment = _environment()

    command = [sys.executable, "-m", f"{__package__}.window"]
    if flowgraph is not None:
        if not _is_path(arguments.example):
            flowgraph = _own_copy(flowgraph, arguments.directory or _default_directory())
            # A terminal would close on the example's results. Given a path that exists but is no
            # program, Companion prints them in its own console, and does not complain.
            environment["GR_CONF_GRC_XTERM_EXECUTABLE"] = str(flowgraph.parent.resolve())
        command += [str(flowgraph.resolve()), *(["--run"] if arguments.run else [])]
    sys.stdout.flush()
    if sys.platform == "win32":  # There `execve` splits paths with spaces, and does not wait.
        return subprocess.call(command, env=environment)
    os.execve(sys.executable, command, environment)


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(locations.examples_folder().rglob("*.grc"))}


def _list_examples() -> None:
    import yaml  # It comes with Companion.

    examples = _examples()
    width = max(map(len, examples), default=0)
    for name, path in examples.items():
        title = yaml.safe_load(path.read_bytes())["options"]["parameters"].get("title", "")
        print(f"{name:{width}}  {title}".rstrip())


def _is_path(name: str) -> bool:
    return name.endswith(".grc") and Path(name).expanduser().is_file()


def _find(name: str) -> Path:
    if _is_path(name):
        return Path(name).expanduser()
    examples = _examples()
    if name.removesuffix(".grc") not in examples:
        raise ValueError(f"{name!r} is neither a .grc file nor an example: {', '.join(examples)}")
    return examples[name.removesuffix(".grc")]


def _default_directory() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share", "learnrx", "examples")


def _own_copy(example: Path, directory: Path) -> Path:
    """Copy the examples to where Companion may write. Copies that exist, edited or not, stay."""
    source, directory = locations.examples_folder(), directory.expanduser()
    for original in source.rglob("*"):
        copy = directory / original.relative_to(source)
        if original.is_file() and "__pycache__" not in original.parts and not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(copy) as file:
                file.write(original.read_bytes())
    copy = directory / example.relative_to(source)
    print(f"Opening {copy}")
    if copy.read_bytes() != example.read_bytes():
        print("It differs from the installed example. Delete it to get a fresh copy.")
    return copy


def _require_display() -> None:
    has_display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not has_display:
        raise OSError("Companion needs a display: run this on a desktop, or log in with `ssh -X`")


def _environment() -> dict[str, str]:
    """Ours, with what Companion needs to run flowgraphs, and they need to import the blocks."""
    environment = locations.child_environment()
    # Companion takes a terminal's bare name for a missing file, and stops to say so.
    if terminal := shutil.which(locations.companion_setting("xterm_executable")):
        environment["GR_CONF_GRC_XTERM_EXECUTABLE"] = terminal
    return environment
