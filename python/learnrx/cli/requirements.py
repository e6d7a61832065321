"""The Python packages that learnrx needs. CMake reads this too: use the standard library alone."""

import re
import shlex
import shutil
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

_INSTALL_COMMANDS = {
    "apt-get": "sudo apt-get install",
    "dnf": "sudo dnf install",
    "pacman": "sudo pacman -S",
}
_SYSTEM_PACKAGES = {
    "GNU Radio": {
        "conda": "gnuradio=3.10",
        "apt-get": "gnuradio",
        "dnf": "gnuradio",
        "pacman": "gnuradio gnuradio-companion",
    },
    "GTK 3": {
        "conda": "gnuradio-grc gtk3 pygobject adwaita-icon-theme",
        "apt-get": "gir1.2-gtk-3.0 python3-gi-cairo adwaita-icon-theme",
        "dnf": "gtk3 python3-gobject adwaita-icon-theme",
        "pacman": "gtk3 python-gobject python-cairo adwaita-icon-theme",
    },
    "PyQt5 and pyqtgraph": {
        "conda": "pyqt=5 pyqtgraph",
        "apt-get": "python3-pyqt5 python3-pyqtgraph",
        "dnf": "python3-qt5 python3-pyqtgraph",
        "pacman": "python-pyqt5 python-pyqtgraph",
    },
}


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
    return command_line(words)


def command_line(words: Iterable[str]) -> str:
    """The words as this system's shell takes them. That of Windows knows only double quotes."""
    if sys.platform == "win32":
        return " ".join(f'"{word}"' if re.search(r"[\s<>&|*]", word) else word for word in words)
    return shlex.join(words)


def system_install(component: str) -> str:
    """How to get a component that pip cannot provide, from where this Python came."""
    packages = _SYSTEM_PACKAGES[component]
    if in_conda():
        return conda_install(*packages["conda"].split())
    for manager, command in _INSTALL_COMMANDS.items():
        if shutil.which(manager):
            return f"{command} {packages[manager]}"
    return f"install {component} with your system's package manager, or use radioconda"


def conda_install(*packages: str) -> str:
    manager = next(filter(shutil.which, ("conda", "mamba", "micromamba")), "conda")
    return command_line([manager, "install", "-p", sys.base_prefix, "-c", "conda-forge", *packages])


def in_conda() -> bool:
    return Path(sys.base_prefix, "conda-meta").is_dir()


def _pip_options() -> list[str]:
    """What pip needs to hear before it installs for a distribution's own Python."""
    is_managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
    return ["--user", "--break-system-packages"] if is_managed and not in_venv() else []


def in_venv() -> bool:
    return sys.prefix != sys.base_prefix
