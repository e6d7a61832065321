"""What holds however gr-learnrx was installed."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import learnrx

pytestmark = pytest.mark.timeout(600)


def installed_by(*ways):
    return pytest.mark.parametrize("installation", ways, indirect=True)


def files(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path.as_posix() for path in paths if "__pycache__" not in path.parts}


@installed_by("wheel", "git", "cmake")
def test_nothing_is_forgotten(installation, source, user):
    blocks, examples = files(source / "grc"), files(source / "examples")
    expected = files(source / "python/learnrx") | {f"grc/{name}" for name in blocks}
    expected |= {f"examples/{name}" for name in examples if not name.endswith(".py")}
    assert blocks and examples
    assert expected - files(installation.package) == set()
    assert files(installation.prefix / "share/gnuradio/grc/blocks") == blocks
    assert list(installation.package.parent.iterdir()) == [installation.package]  # No __init__.py.
    assert user.run(installation.command, "--version") == f"learnrx {learnrx.__version__}\n"


def test_doctor_finds_no_fault_in_a_wheel(wheel, user):
    findings = json.loads(user.run(wheel.command, "doctor", "--json"))
    details = {each["check"]: each["detail"] for each in findings if each["status"] == "ok"}
    assert str(wheel.package) in details["learnrx"]
    assert details["NumPy"] == np.__version__
    assert {"GNU Radio", "Libraries", "Kernel cache", "Block path"} <= set(details)


def test_demo_runs_from_a_wheel_that_cannot_be_written(wheel, lend_kernels, user, tmp_path):
    package = shutil.copytree(wheel.package, tmp_path / "gnuradio/learnrx")
    for folder in [package, *package.glob("**/")]:  # Permissions would not stop root.
        if folder.name != "__pycache__":
            shutil.rmtree(folder / "__pycache__", ignore_errors=True)
            (folder / "__pycache__").touch()
    cache = tmp_path / "cache"
    variables = {"PYTHONPATH": tmp_path, "XDG_CACHE_HOME": cache}
    code = (
        "from gnuradio.learnrx.core.mimo import SicDetector\n"
        "print(SicDetector('bpsk', 1, 1, matrix=[[1]], noise_variance=1).detect([[-1], [1]]).T)"
    )
    assert "[[0 1]]" in user.run(wheel.python, "-c", code, **variables)
    assert any(cache.rglob("*.nbc"))

    lend_kernels(package, cache / "numba")
    assert "viterbinet" in user.run(wheel.command, "demo", "--symbols=100", **variables).lower()


def test_kernels_run_with_nowhere_to_cache_them(wheel, user, tmp_path):
    package = shutil.copytree(wheel.package, tmp_path / "gnuradio/learnrx")
    shutil.rmtree(package / "core/kernels/__pycache__")
    (package / "core/kernels/__pycache__").touch()
    (package / "core/kernels/mine.py").write_text("from . import jit\nf = jit(lambda x: 2 * x)")
    code = (
        "from gnuradio.learnrx.cli import doctor\n"
        "from gnuradio.learnrx.core.kernels.mine import f\n"
        "print(f(21), *doctor.check_kernel_cache())"
    )
    nowhere = package / "core/kernels/__pycache__/cache"
    output = user.run(wheel.python, "-c", code, PYTHONPATH=tmp_path, XDG_CACHE_HOME=nowhere)
    assert output.startswith("42 ") and "NUMBA_CACHE_DIR" in output


@pytest.fixture(scope="module")
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


def example_with_a_window(source):
    """Its name and its window's title."""
    for path in sorted((source / "examples").rglob("*.grc")):
        options = yaml.safe_load(path.read_bytes())["options"]["parameters"]
        if options.get("generate_options", "qt_gui") == "qt_gui":
            return path.stem, options["title"]
    raise AssertionError("no example has a window")


def has_window(title, environment):
    search = ["xdotool", "search", "--onlyvisible", "--name", ".", "getwindowname", "%@"]
    names = subprocess.run(search, env=environment, capture_output=True, text=True).stdout
    return title in names.splitlines()


def since_executing(log):
    return log.read_text().partition("Executing:")[2]


@installed_by("checkout", "wheel", "cmake")
def test_one_step_opens_companion_and_runs_an_example(
    installation, lend_kernels, source, user, display, tmp_path
):
    """Companion refuses to run a flowgraph unless it has found all of its blocks."""
    name, title = example_with_a_window(source)
    environment = user.environment | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
    environment |= {"GDK_BACKEND": "x11", "NO_AT_BRIDGE": "1", "PYTHONUNBUFFERED": "1"}
    if installation.prefix != Path(sys.prefix):
        environment["NUMBA_CACHE_DIR"] = str(lend_kernels(installation.package))
    command = [installation.command, "companion", name, "--run", "--directory", tmp_path]
    log = tmp_path / "log"
    assert not has_window(title, environment)
    with log.open("w") as output:
        companion = subprocess.Popen(
            command,
            cwd=user.home,
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + 180
        while not has_window(title, environment):
            is_over = companion.poll() is not None or ">>> Done" in since_executing(log)
            assert not is_over and time.monotonic() < deadline, log.read_text()
            time.sleep(0.3)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(companion.pid, signal.SIGKILL)
        companion.wait()
    assert str(installation.python.parent) in since_executing(log)
