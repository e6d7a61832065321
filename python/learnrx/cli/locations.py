"""Where this installation keeps its files, be it a checkout, a wheel or CMake's."""

import inspect
import os
import site
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]


def blocks_folder() -> Path:
    """The folder of Companion's block descriptions."""
    return _data_folder("grc")


def examples_folder() -> Path:
    return _data_folder("examples")


def _data_folder(name: str) -> Path:
    return (PACKAGE if PACKAGE.parent.name == "gnuradio" else PACKAGE.parents[1]) / name


def unlisted_import_folder() -> Path | None:
    """The folder that PYTHONPATH lacks for another process to import this package, if any."""
    if PACKAGE.parent.name != "gnuradio":  # A checkout: pip has registered it.
        return None
    listed = [*site.getsitepackages(), site.getusersitepackages(), *_python_path()]
    folder = PACKAGE.parents[1]
    return None if any(Path(entry).resolve() == folder for entry in listed) else folder


def child_environment() -> dict[str, str]:
    """This process's environment, such that another Python process finds this package too."""
    environment = dict(os.environ)
    if folder := unlisted_import_folder():
        environment["PYTHONPATH"] = os.pathsep.join([str(folder), *_python_path()])
    return environment


def _python_path() -> list[str]:
    return [entry for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]


def companion_setting(name: str) -> str:
    """An option from the [grc] section of GNU Radio's configuration."""
    from gnuradio import gr

    return str(gr.prefs().get_string("grc", name, ""))


def companion_options() -> dict[str, Any]:
    """The arguments of Companion's `Config` and `Platform`. They differ between builds of 3.10."""
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    known = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}
    return {name: known[name] for name in inspect.signature(Config).parameters if name in known}


def companion_search_path() -> list[Path]:
    """The folders in which Companion looks for blocks. A later one overrides an earlier one."""
    from gnuradio.grc.core.Config import Config

    return [Path(folder) for folder in Config(**companion_options()).block_paths]


def blocks_out_of_step(search_path: list[Path]) -> dict[str, Path | None]:
    """Our descriptions that Companion would miss (None) or take from a differing file."""
    found = {path.name: path for folder in search_path for path in folder.rglob("learnrx*.yml")}
    return {
        ours.name: found.get(ours.name)
        for ours in sorted(blocks_folder().glob("*.yml"))
        if ours.name not in found or found[ours.name].read_bytes() != ours.read_bytes()
    }
