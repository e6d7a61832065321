"""Each fault is staged by a module that hides the real one from the doctor's probes."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.learnrx import cli
from gnuradio.learnrx.cli import doctor, locations, requirements
from gnuradio.learnrx.cli.requirements import Requirement


@pytest.fixture
def hide(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return lambda module, source: (tmp_path / f"{module}.py").write_text(source)


def only(check):
    (finding,) = check()
    return finding


def test_the_command_survives_a_broken_numpy_and_gives_the_mend(hide):
    hide("numpy", "raise ImportError('half a NumPy')")
    command = [sys.executable, "-m", cli.__name__, "doctor"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr == ""
    assert "half a NumPy" in result.stdout
    assert f"-m pip install numpy=={np.__version__}" in result.stdout


def test_a_numpy_too_new_for_gnuradio(hide):
    hide("numpy", "__version__ = '9.0.0'")
    finding = only(doctor.check_numpy)
    assert finding.status == "fault"
    assert "9.0.0 hides" in finding.detail
    assert finding.mend.endswith(f"numpy=={np.__version__}")


def test_a_python_that_does_not_see_gnuradio(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    (site,) = tmp_path.glob("env/lib/python*/site-packages")
    (site / "gnuradio").mkdir()
    (site / "gnuradio" / "learnrx").symlink_to(locations.PACKAGE)
    command = [tmp_path / "env/bin/python", "-m", cli.__name__, "doctor", "--json"]
    result = subprocess.run(command, capture_output=True, text=True)
    findings = {finding["check"]: finding for finding in json.loads(result.stdout)}
    assert result.returncode == 1
    assert findings["GNU Radio"]["status"] == "fault"
    assert "-m venv --system-site-packages" in findings["GNU Radio"]["mend"]
    assert "numba>=" in findings["Libraries"]["mend"]


@pytest.mark.parametrize(
    ("library", "source", "detail"),
    [
        (Requirement("not-installed", "absent"), "", "missing or too old: not-installed"),
        (Requirement("tqdm", "tqdm", "99"), "", "missing or too old: tqdm>=99"),
        (Requirement("tqdm", "tqdm"), "raise OSError('bad library')", "bad library"),
        (Requirement("tqdm", "tqdm"), "import os; os.kill(os.getpid(), 9)", "crashed"),
    ],
)
def test_a_faulty_library(library, source, detail, hide, monkeypatch):
    monkeypatch.setattr(requirements, "REQUIRED", (library,))
    hide(library.module, source)
    finding = only(doctor.check_libraries)
    assert finding.status == "fault"
    assert detail in finding.detail
    assert library.name in finding.mend and f"numpy=={np.__version__}" in finding.mend


@pytest.mark.parametrize(
    ("source", "status"),
    [
        ("raise ModuleNotFoundError(\"No module named 'torch'\")", "warning"),
        ("raise OSError('libtorch is cut short')", "fault"),
        ("from unittest.mock import Mock as zeros; __version__ = '1.13.1'", "fault"),
    ],
)
def test_pytorch_absent_broken_or_old(source, status, hide):
    hide("torch", source)
    finding = only(doctor.check_torch)
    assert finding.status == status
    assert "CPU build" in finding.mend


def test_no_gtk(hide):
    hide("gi", "raise ValueError('Namespace Gtk not available')")
    finding = only(doctor.check_companion)
    assert finding.status == "warning"
    assert finding.mend == requirements.system_install("GTK 3")


def test_a_companion_that_cannot_be_given_the_blocks_is_a_fault(hide):
    hide("sitecustomize", "from gnuradio.grc.core import Config; del Config.Config.block_paths")
    finding = only(doctor.check_companion)
    assert finding.status == "fault" and "block_paths" in finding.detail


@pytest.mark.parametrize(
    ("in_conda", "programs", "advice"),
    [
        (False, ["apt-get", "conda"], "sudo apt-get install gir1.2-gtk-3.0"),
        (False, ["dnf"], "sudo dnf install gtk3"),
        (False, [], "install GTK 3 with"),
        (True, ["apt-get", "micromamba"], "micromamba install -p"),
    ],
)
def test_the_advice_names_the_source_of_this_python(
    in_conda, programs, advice, tmp_path, monkeypatch
):
    (tmp_path / ("conda-meta" if in_conda else "lib")).mkdir()
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    monkeypatch.setattr(shutil, "which", programs.__contains__)
    assert requirements.system_install("GTK 3").startswith(advice)


def test_block_path_with_none_all_and_stale_blocks(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("GR_CONF_GRC_LOCAL_BLOCKS_PATH", str(tmp_path))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    assert "GRC_BLOCKS_PATH=" in only(doctor.check_block_path).detail

    monkeypatch.setenv("GRC_BLOCKS_PATH", str(locations.blocks_folder()))
    assert "has all" in only(doctor.check_block_path).detail

    (tmp_path / next(locations.blocks_folder().glob("*.yml")).name).write_text("id: old")
    finding = only(doctor.check_block_path)
    assert finding.status == "warning"
    assert str(tmp_path) in finding.mend


@pytest.mark.skipif(not shutil.which("grcc"), reason="needs grcc")
def test_the_advice_for_grcc_compiles_an_example(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)
    shutil.copy(locations.examples_folder() / "first_flowgraph.grc", tmp_path / "my.grc")
    advice = only(doctor.check_block_path).detail.partition("to compile a flowgraph: ")[2]
    subprocess.run(advice, shell=True, cwd=tmp_path, check=True, timeout=170)
    (script,) = tmp_path.glob("*.py")
    assert "learnrx.viterbinet(" in script.read_text()


def test_a_warning_is_not_a_failure(monkeypatch, capsys):
    finding = doctor.Finding("warning", "slow", "hurry")
    monkeypatch.setattr(doctor, "CHECKS", {"Speed": lambda: [finding]})
    assert cli.main(["doctor"]) == 0
    assert "Fix: hurry" in capsys.readouterr().out


@pytest.mark.parametrize(("module", "offers_pip"), [("pyqtgraph", True), ("PyQt5", False)])
def test_a_missing_part_of_qt_is_a_warning(module, offers_pip, hide):
    hide(module, f"raise ImportError('no {module} here')")
    finding = only(doctor.check_qt)
    assert finding.status == "warning"
    assert f"no {module} here" in finding.detail
    assert finding.mend.startswith(requirements.system_install("PyQt5 and pyqtgraph"))
    assert ("pip install" in finding.mend) == offers_pip
