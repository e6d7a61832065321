import shutil
import sys
from pathlib import Path

import gnuradio
import numpy as np
import pytest
from gnuradio.learnrx.cli import locations
from gnuradio.learnrx.core.kernels.compilation import _checksum

pytestmark = pytest.mark.timeout(600)


def test_ctest_passes_and_uninstall_removes_only_our_files(
    cmake_install, lend_kernels, user, tmp_path
):
    installation = cmake_install(tmp_path)
    build, prefix = tmp_path / "build", installation.prefix
    assert any(prefix.glob("share/gnuradio/examples/learnrx/*.grc"))
    cache = lend_kernels(f"{build}/stage{installation.package}")
    report = user.run("ctest", "--test-dir", build, "--output-on-failure", NUMBA_CACHE_DIR=cache)
    assert "100% tests passed" in report

    user.run(installation.command, "--help")  # This leaves bytecode behind.
    others = {prefix / "share/gnuradio/grc/blocks/other.block.yml"}
    others.add(prefix / "share/gnuradio/examples/learnrx/mine.grc")
    for path in others:
        path.touch()
    package = installation.package
    user.run("cmake", "--build", build, "--target", "uninstall")
    assert {path for path in prefix.rglob("*") if path.is_file()} == others
    assert not package.exists()


def test_installing_compiles_the_kernels_beside_the_package(cmake_install, tmp_path):
    # The checkout's kernels save the time of compiling, but for the one that is left out.
    package = tmp_path / "prefix/lib/python{}.{}/site-packages/gnuradio/learnrx".format(
        *sys.version_info
    )
    for path in locations.PACKAGE.rglob(f"*_{_checksum():08x}-*.nb[ic]"):
        if "bit_odds" not in path.name:
            copy = package / path.relative_to(locations.PACKAGE)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    assert cmake_install(tmp_path, "-DLEARNRX_LINKS=bpsk:4").package == package
    assert any(package.rglob("*bit_odds*.nbc"))


def bare_python(user, folder):
    user.run(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder / "bin/python"


def test_configuring_names_missing_packages_and_the_mend(source, user, tmp_path):
    python = bare_python(user, tmp_path / "venv")
    (site,) = tmp_path.glob("venv/lib/python*/site-packages")
    native = Path(gnuradio.__file__).parents[1]
    for entry in [*native.glob("gnuradio"), *native.glob("pmt"), *native.glob("numpy*")]:
        (site / entry.name).symlink_to(entry)
    report = user.run("cmake", source, "-B", tmp_path / "build", f"-DPython3_EXECUTABLE={python}")
    (mend,) = (line for line in report.splitlines() if "-m pip install" in line)
    assert all(word in mend for word in ("numba>=", "sigmf", f"numpy=={np.__version__}"))
    assert "Missing torch" in report


def test_configuring_refuses_a_python_without_gnuradio(source, user, tmp_path):
    option = f"-DPython3_EXECUTABLE={bare_python(user, tmp_path / 'venv')}"
    report = user.run("cmake", source, "-B", tmp_path / "build", option, status=1)
    assert "cannot import GNU Radio" in " ".join(report.split())


def test_by_default_the_package_goes_where_gnuradios_python_looks(source, user, tmp_path):
    python = user.run(source / "scripts/find-python").strip()
    prefix = user.run(python, "-c", "import sys; print(sys.base_prefix)").strip()
    report = user.run("cmake", source, "-B", tmp_path, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    site = report.partition("The package goes to ")[2].partition("/gnuradio/learnrx")[0]
    assert (
        site
        in user.run(
            python, "-c", "import site; print(*site.getsitepackages(), sep='\\n')"
        ).splitlines()
    )
