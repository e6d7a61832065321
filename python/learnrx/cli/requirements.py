"""The Python packages that learnrx needs. CMake reads this too: use the standard library alone."""

import re
import shlex
import sys
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple


class Requirement(NamedTuple):
    """A package by its name for pip, its name for `import` and its oldest usable version."""

    name: str
    module: str
    oldest: str = ""

    def __str__(self) -> str:
        return f"{self.name}>={self.oldest}" if self.oldest else self.name

    def accepts(self, version: str | None) -> bool:
        return version is not None and release(version) >= release(self.oldest)


NUMPY = Requirement("numpy", "numpy", "1.24")
TORCH = Requirement("torch", "torch", "2.4")
QT = (Requirement("PyQt5", "PyQt5.QtWidgets"), Requirement("pyqtgraph", "pyqtgraph"))
REQUIRED = (
    Requirement("h5py", "h5py"),
    Requirement("joblib", "joblib", "1.4"),
    Requirement("matplotlib", "matplotlib", "3.7"),
    Requirement("numba", "numba", "0.59"),
    NUMPY,
    Requirement("safetensors", "safetensors"),
    Requirement("scikit-learn", "sklearn"),
    Requirement("scipy", "scipy", "1.10"),
    Requirement("sigmf", "sigmf"),
    Requirement("soundfile", "soundfile"),
    Requirement("threadpoolctl", "threadpoolctl"),
    Requirement("tqdm", "tqdm"),
)


def release(version: str) -> tuple[int, ...]:
    """The leading numbers of a version: (2, 4, 0) for "2.4.0+cpu"."""
    numbers = re.match(r"\d+(\.\d+)*", version)
    return tuple(map(int, numbers[0].split("."))) if numbers else ()


def installed_version(requirement: Requirement) -> str | None:
    try:
        return metadata.version(requirement.name)
    except metadata.PackageNotFoundError:
        return None


def unmet(requirements: Iterable[Requirement] = REQUIRED) -> list[Requirement]:
    """Those that are missing or too old for this interpreter."""
    return [each for each in requirements if not each.accepts(installed_version(each))]


def pip_install(*arguments: object, numpy: str | None = None) -> str:
    """A command that installs for this interpreter and holds NumPy, at `numpy` or where it is."""
    held = numpy or installed_version(NUMPY)
    words = [sys.executable, "-m", "pip", "install", *_pip_options(), *map(str, arguments)]
    if held:  # One that is too old must move, but within its binary interface.
        words.append(f"numpy=={held}" if NUMPY.accepts(held) else f"numpy=={NUMPY.oldest}.*")
    return shlex.join(words)


def _pip_options() -> list[str]:
    """What pip needs to hear before it installs for a distribution's own Python."""
    is_managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    return ["--user", "--break-system-packages"] if is_managed and not in_venv() else []


def in_venv() -> bool:
    return sys.prefix != sys.base_prefix
