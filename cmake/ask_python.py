"""Answers CMake's questions about the interpreter that runs it: ask_python.py QUESTION [PREFIX]."""

import importlib.util
import platform
import shlex
import site
import sys
from pathlib import Path
from types import ModuleType


def _ours(module: str) -> ModuleType:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "python"))
    return importlib.import_module(f"learnrx.{module}")


def _requirements() -> ModuleType:
    return _ours("cli.requirements")


def versions() -> str:
    try:
        from gnuradio import gr
    except ImportError as error:
        sys.exit(f"it cannot import GNU Radio: {error}")
    if sys.version_info < (3, 10):  # noqa: UP036 (any Python may be asked)
        sys.exit(f"it is Python {platform.python_version()}, and must be 3.10 or newer")
    if fault := _ours("blocks.versions").gnuradio_fault():
        sys.exit(fault)
    return f"Python {platform.python_version()}, GNU Radio {gr.version()}"


def missing() -> str:
    return ", ".join(map(str, _requirements().unmet()))


def missing_torch() -> str:
    requirements = _requirements()
    return ", ".join(map(str, requirements.unmet([requirements.TORCH])))


def missing_qt() -> str:
    return ", ".join(
        each.name
        for each in _requirements().QT
        if not importlib.util.find_spec(each.module.partition(".")[0])
    )


def mend() -> str:
    requirements = _requirements()
    return str(requirements.pip_install(*requirements.unmet()))


def site_folder(prefix: str) -> str:
    """Where packages go under `prefix`: a folder that this Python searches, if there is one."""
    root = Path(prefix).resolve()
    for entry in [*site.getsitepackages(), site.getusersitepackages()]:
        folder = Path(entry).resolve()
        if folder.is_relative_to(root) and folder.relative_to(root).parts[0].startswith("lib"):
            return folder.relative_to(root).as_posix()
    return "lib/python{}.{}/site-packages".format(*sys.version_info)


def shebang() -> str:
    """The first lines of a script for this Python. The kernel takes only short, plain paths."""
    if len(sys.executable) < 120 and " " not in sys.executable:
        return f"#!{sys.executable}"
    return f"#!/bin/sh\n'''exec' {shlex.quote(sys.executable)} \"$0\" \"$@\"\n' '''"


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*sys.argv[2:]))
