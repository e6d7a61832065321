"""Check the installation, and print the fix for each fault.

This must run when little else does, so it imports the standard library alone and tries everything
else in other processes.
"""

import argparse
import json
import platform
import shlex
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

import gnuradio

from ... import __version__
from ...blocks import versions
from .. import locations, requirements
from ..companion import window
from ..requirements import NUMPY, TORCH, Requirement, installed_version, pip_install, release
from .probe import probe


class Finding(NamedTuple):
    """A fault stops learnrx from working. A warning costs one feature, or time."""

    status: Literal["ok", "warning", "fault"]
    detail: str
    mend: str = ""


Check = Callable[[], Iterator[Finding]]

_NUMPY_FIRST = "fix any fault of NumPy first; failing that,"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--self-test",
        action="store_true",
        help="also detect an emulated link in a flowgraph, which compiles kernels the first time",
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(arguments: argparse.Namespace) -> int:
    checks = CHECKS | ({"Self-test": check_link} if arguments.self_test else {})
    findings = []
    with ThreadPoolExecutor(max_workers=4) as pool:
        results = pool.map(lambda check: list(check()), checks.values())
        for subject, result in zip(checks, results, strict=True):
            for finding in result:
                findings.append({"check": subject, **finding._asdict()})
                if not arguments.json:
                    _show(subject, finding)
    faults = sum(finding["status"] == "fault" for finding in findings)
    if arguments.json:
        print(json.dumps(findings, indent=2))
    else:
        print(f"\n{faults or 'No'} fault{'' if faults == 1 else 's'} found.")
    return 1 if faults else 0


def _show(subject: str, finding: Finding) -> None:
    print(f"{finding.status:8} {subject:13} {finding.detail}", flush=True)
    if finding.mend:
        print(textwrap.indent(f"Fix: {finding.mend}".replace("\n", "\n     "), " " * 23))


def check_interpreter() -> Iterator[Finding]:
    yield Finding("ok", f"Python {platform.python_version()}, {sys.executable}")


def check_package() -> Iterator[Finding]:
    yield Finding("ok", f"{__version__}, {locations.PACKAGE}")
    if folder := locations.unlisted_import_folder():
        yield Finding(
            "warning",
            "the learnrx command finds this folder, but your own scripts will not",
            f'export PYTHONPATH={shlex.quote(str(folder))}"${{PYTHONPATH:+:$PYTHONPATH}}"',
        )
    copies = {Path(entry, "learnrx").resolve() for entry in gnuradio.__path__}
    for copy in sorted(copies - {locations.PACKAGE}):
        if (copy / "__init__.py").is_file():
            yield Finding("warning", f"another copy is in {copy}", "uninstall one of the two")


def check_gnuradio() -> Iterator[Finding]:
    output, error = probe(
        "import json; from gnuradio import gr, blocks, digital\n"
        f"from {versions.__name__} import gnuradio_fault\n"
        "print(json.dumps([gr.version(), gnuradio_fault()]))"
    )
    if not error:
        version, fault = json.loads(output)
        mend = "install GNU Radio 3.10 from your distribution, or radioconda"
        yield Finding("fault", fault, mend) if fault else Finding("ok", version)
    elif _gnuradio_site():
        yield Finding("fault", f"does not import: {error}", f"{_NUMPY_FIRST} reinstall GNU Radio")
    elif python := _gnuradio_python():
        yield Finding(
            "fault",
            f"is installed for {python}, but this Python does not see it",
            "install gr-learnrx in an environment that does, made by scripts/setup or by\n"
            f"{shlex.quote(python)} -m venv --system-site-packages DIR",
        )
    else:
        yield Finding("fault", "is not installed", requirements.system_install("GNU Radio"))


def _gnuradio_site() -> Path | None:
    """The folder that this interpreter would import GNU Radio itself from."""
    folders = (Path(entry) for entry in gnuradio.__path__)
    return next((folder.parent for folder in folders if (folder / "gr").is_dir()), None)


def _gnuradio_python() -> str | None:
    """The interpreter that Companion's own launcher names, if it has GNU Radio."""
    launcher = shutil.which("gnuradio-companion")
    if launcher is None:
        return None
    first_line = Path(launcher).read_bytes().partition(b"\n")[0].decode(errors="replace")
    python = first_line.removeprefix("#!").strip().rpartition(" ")[2]
    return probe("import gnuradio.gr; print(sys.executable)", python).output or None


def check_numpy() -> Iterator[Finding]:
    version, error = probe("import numpy; print(numpy.__version__)")
    native = _gnuradio_numpy()
    mend = pip_install(numpy=native) if native or installed_version(NUMPY) else pip_install(NUMPY)
    if error:
        yield Finding("fault", f"does not import: {error}", mend)
    elif native and release(version)[0] > release(native)[0]:
        yield Finding("fault", f"{version} hides {native}, which GNU Radio was built for", mend)
    elif not NUMPY.accepts(version):
        yield Finding("fault", f"{version} is older than {NUMPY.oldest}", mend)
    else:
        yield Finding("ok", version)


def _gnuradio_numpy() -> str | None:
    """The version of the NumPy that is installed beside GNU Radio."""
    site = _gnuradio_site()
    found = metadata.distributions(name="numpy", path=[str(site)]) if site else ()
    return next((distribution.version for distribution in found), None)


def check_libraries() -> Iterator[Finding]:
    libraries = [each for each in requirements.REQUIRED if each != NUMPY]
    unmet = requirements.unmet(libraries)
    if unmet:
        names = ", ".join(map(str, unmet))
        yield Finding("fault", f"missing or too old: {names}", _install(*unmet))
    present = [each for each in libraries if each not in unmet]
    if _import_error(*present):  # One process for all is quicker. Now find the culprits.
        for each in present:
            if error := _import_error(each):
                yield _broken(each, error)
    elif not unmet:
        yield Finding("ok", ", ".join(f"{each.name} {installed_version(each)}" for each in present))


def _import_error(*libraries: Requirement) -> str:
    return probe("\n".join(f"import {each.module}" for each in libraries)).error


def _install(*arguments: object) -> str:
    return pip_install(*arguments, numpy=_gnuradio_numpy())


def _broken(library: Requirement, error: str) -> Finding:
    mend = f"{_NUMPY_FIRST}\n{_install('--force-reinstall', library)}"
    return Finding("fault", f"{library.name} does not import: {error}", mend)


def check_torch() -> Iterator[Finding]:
    version, error = probe("import torch; torch.zeros(1).numpy(); print(torch.__version__)")
    mend = (
        'install a CPU build, taking URL from the "Get Started" page of PyTorch:\n'
        f"{_install('--index-url', 'URL', TORCH)}\n"
        "or run scripts/setup"
    )
    if requirements.in_conda():
        mend = f"install a CPU build: {requirements.conda_install('pytorch-cpu')}"
    if "No module named 'torch'" in error:
        detail = (
            'is not installed: model="auto" and "parametric" train and detect, and saved models '
            'run, but "auto" adds no correcting network. Only model="network" and the neural '
            "baselines of sweeps need it"
        )
        yield Finding("warning", detail, mend)
    elif error:
        yield Finding("fault", f"does not work: {error}", f"uninstall it, then {mend}")
    elif not TORCH.accepts(version):
        yield Finding("fault", f"{version} is older than {TORCH.oldest}", mend)
    else:
        yield Finding("ok", version)


def check_qt() -> Iterator[Finding]:
    binding, plots = requirements.QT
    mend = requirements.system_install("PyQt5 and pyqtgraph")
    if not (error := _import_error(binding, plots)):
        yield Finding("ok", f"{binding.name}, {plots.name} {installed_version(plots)}")
        return
    if not _import_error(binding):  # A PyQt5 from pip would clash with GNU Radio's own Qt.
        mend += f", or\n{_install(plots)}"
    yield Finding("warning", f"the Qt sinks and examples with a window cannot open: {error}", mend)


def check_kernel_cache() -> Iterator[Finding]:
    folder, error = probe(  # Numba picks the folder by the file that a function is in.
        f"import numba; from {__name__.removesuffix('.cli.doctor')}.core.kernels import jit\n"
        "print(numba.njit(cache=True)(jit).stats.cache_path)"
    )
    if "no locator available" in error:
        detail = "no folder for it is writable, so kernels that it lacks compile at every start"
        yield Finding("warning", detail, "export NUMBA_CACHE_DIR=A_WRITABLE_FOLDER")
    elif error:
        yield Finding("fault", f"Numba does not work: {error}", "fix the faults above")
    else:
        yield Finding("ok", f"writable, {folder}")


def check_companion() -> Iterator[Finding]:
    if probe(f"from {versions.__name__} import *; sys.exit(gnuradio_fault() or 0)").error:
        yield Finding("warning", "cannot open without GNU Radio 3.10", "fix GNU Radio first")
    elif error := probe(f"from {window.__name__} import *; load_companion()").error:
        yield Finding("warning", f"cannot open: {error}", requirements.system_install("GTK 3"))
    elif error := probe(f"from {window.__name__} import *; add_blocks()").error:
        mend = f"report this, and meanwhile set GRC_BLOCKS_PATH to {locations.blocks_folder()}"
        yield Finding("fault", f"`learnrx companion` cannot add the blocks: {error}", mend)
    else:
        yield Finding("ok", "`learnrx companion` opens it from this interpreter")


def check_block_path() -> Iterator[Finding]:
    ours = locations.blocks_folder()
    count = len(list(ours.glob("*.block.yml")))
    if not count:
        yield Finding("fault", f"{ours} holds no block descriptions", "reinstall gr-learnrx")
        return
    output, error = probe(
        f"import json; from {locations.__name__} import *\n"
        "print(json.dumps(blocks_out_of_step(companion_search_path()), default=str))"
    )
    if error:
        yield Finding("warning", f"cannot be read: {error}", "fix GNU Radio or Companion first")
        return
    out_of_step = json.loads(output)
    stale = sorted({str(Path(path).parent) for path in out_of_step.values() if path})
    for folder in stale:
        mend = f"uninstall that version, or delete {Path(folder, 'learnrx*.yml')}"
        yield Finding("warning", f"{folder} holds blocks of another version", mend)
    if not stale:
        state = "`learnrx companion` adds the" if out_of_step else "has all"
        yield Finding("ok", f"{state} {count} blocks{_grcc_advice(bool(out_of_step))}")


def _grcc_advice(needs_blocks: bool) -> str:
    """How to run grcc, whose own first line names a Python that may not see this installation."""
    grcc, folder = shutil.which("grcc"), locations.unlisted_import_folder()
    if grcc is None or not (needs_blocks or folder or requirements.in_venv()):
        return ""
    paths = {"GRC_BLOCKS_PATH": needs_blocks and locations.blocks_folder(), "PYTHONPATH": folder}
    words = [
        f'{name}={shlex.quote(str(path))}"${{{name}:+:${name}}}"'
        for name, path in paths.items()
        if path
    ]
    words.append(requirements.command_line([sys.executable, grcc, "my.grc"]))
    return f"; to compile a flowgraph: {' '.join(words)}"


def check_link() -> Iterator[Finding]:
    report, error = probe(f"from {__package__}.self_test import run; print(run())")
    if error:
        yield Finding("fault", error, "fix the faults above; if there are none, report this")
    else:
        yield Finding("ok", report)


CHECKS: dict[str, Check] = {
    "Interpreter": check_interpreter,
    "learnrx": check_package,
    "GNU Radio": check_gnuradio,
    "NumPy": check_numpy,
    "Libraries": check_libraries,
    "PyTorch": check_torch,
    "Qt": check_qt,
    "Kernel cache": check_kernel_cache,
    "Companion": check_companion,
    "Block path": check_block_path,
}
