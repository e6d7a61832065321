import ast
import sys
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from gnuradio import learnrx
from gnuradio.learnrx.cli import requirements
from gnuradio.learnrx.core.kernels.compilation import _UNTESTED_NUMBA
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
COME_WITH_GNURADIO = {"gi", "gnuradio", "pmt", "PyQt5", "yaml"}
COME_WITH_NUMBA = {"llvmlite"}
EXTRAS = {"dask", "distributed", "pyqtgraph", "torch"}


def applying(lines, **environment):
    parsed = map(Requirement, lines or [])
    environment["extra"] = ""
    return [each for each in parsed if not each.marker or each.marker.evaluate(environment)]


def test_doctor_and_cmake_check_what_pip_installs():
    unconditional = [line for line in PROJECT["dependencies"] if not {";", "<"} & set(line)]
    assert unconditional == [str(each) for each in requirements.REQUIRED]
    assert PROJECT["optional-dependencies"]["torch"] == [str(requirements.TORCH)]
    assert PROJECT["optional-dependencies"]["qt"] == [str(requirements.QT[1])]
    assert f"oldest_torch={requirements.TORCH.oldest}\n" in (ROOT / "scripts/setup").read_text()


def test_every_import_is_declared():
    imported = set()
    for path in (ROOT / "python/learnrx").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    declared = {each.module for each in requirements.REQUIRED}
    declared |= COME_WITH_GNURADIO | COME_WITH_NUMBA | EXTRAS
    assert imported - declared - sys.stdlib_module_names == set()


def everything_installed_for(names):
    """Each package that `names` pull in, with its own requirements."""
    found, waiting = {}, list(names)
    while waiting:
        name = canonicalize_name(waiting.pop())
        if name not in found:
            found[name] = applying(metadata.requires(name))
            waiting += [each.name for each in found[name]]
    return found


def dependencies_for(python):
    short = python.rpartition(".")[0]
    return applying(PROJECT["dependencies"], python_version=short, python_full_version=python)


def accepts(python, name, version):
    return all(version in each.specifier for each in dependencies_for(python) if each.name == name)


@pytest.mark.parametrize(
    ("python", "numpy"),
    [("3.10.16", "2.2.6"), ("3.11.2", "1.24.2"), ("3.12.3", "1.26.4"), ("3.12.9", "2.2.3")],
    ids=["conda-forge", "Debian 12", "Ubuntu 24.04", "conda-forge with Python 3.12"],
)
def test_the_numpy_that_came_with_gnuradio_is_accepted(python, numpy):
    assert accepts(python, "numpy", numpy)


@pytest.mark.parametrize("python", ["3.10.4", "3.10.12"])
def test_ubuntu_22_04_gets_a_newer_numpy_1(python):
    assert accepts(python, "numpy", "1.26.4") and not accepts(python, "numpy", "2.0.0")


@pytest.mark.parametrize("python", ["3.10.12", "3.13.0", "3.14.0"])
def test_pip_takes_no_untested_numba(python):
    assert accepts(python, "numba", "0.68.1") and not accepts(python, "numba", _UNTESTED_NUMBA)


def test_the_manifest_for_cgran_agrees_with_the_package():
    manifest = yaml.safe_load((ROOT / "MANIFEST.yml").read_bytes())
    assert (manifest["title"], manifest["license"]) == (PROJECT["name"], PROJECT["license"])
    assert manifest["version"] == learnrx.__version__


@pytest.mark.parametrize("python", ["3.10.12", "3.11.2", "3.12.3"])
def test_no_new_release_can_make_pip_replace_numpy_1(python):
    ours = dependencies_for(python)
    capped = {each.name for each in ours if "<" in str(each.specifier)}
    packages = everything_installed_for(each.name for each in ours)
    choosy = {
        name
        for name, needs in packages.items()
        if any(each.name == "numpy" and each.specifier for each in needs)
    }
    assert "numba" in choosy
    assert choosy - capped == set()
    assert "torch" not in packages
