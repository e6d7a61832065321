"""The decisions of scripts/setup, with stand-ins for pip and apt."""

import shutil
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins mimic Linux")

STAND_INS = """
source "$1"
base=$(realpath "$2") numpy=numpy==1.24.2
offer() { echo "Available versions: $OFFERED"; [[ $* != *mirror* ]] || echo 2.6.0+cpu; }
uses_apt() { true; }
apt-cache() { echo "  Candidate: ${APT_TORCH:-(none)}"; }
apt_install() { echo "apt $*"; }
"""


@pytest.fixture
def clone(source, tmp_path):
    return shutil.copytree(source / "scripts", tmp_path / "clone/scripts").parent


@pytest.fixture
def setup(clone, user):
    def run(code, folder=clone, **variables):
        script = folder / "scripts/setup"
        return user.run("bash", "-c", STAND_INS + code, "bash", script, sys.executable, **variables)

    return run


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (
            {"OFFERED": "2.16.0, 2.9.1+cpu, 2.13.0+cpu"},
            "pip install torch==2.13.0+cpu numpy==1.24.2",
        ),
        (
            {"OFFERED": "2.16.0", "LEARNRX_TORCH_INDEX": "mirror"},
            "pip install --extra-index-url mirror torch==2.6.0+cpu numpy==1.24.2",
        ),
        ({"OFFERED": "2.16.0", "APT_TORCH": "2.6.0+dfsg-7"}, "apt python3-torch"),
        ({"OFFERED": "2.16.0, 2.0.1+cpu", "APT_TORCH": "1.13.1+dfsg-4"}, None),
        ({"OFFERED": ""}, None),
    ],
)
def test_only_a_cpu_build_of_pytorch_is_installed(setup, variables, expected):
    output = setup('python=offer; pip() { echo "pip $*"; }; install_torch', **variables)
    actions = [line for line in output.splitlines() if not line.startswith("setup:")]
    assert actions == ([expected] if expected else [])
    assert ("LEARNRX_TORCH_INDEX" in output) == (expected is None)


@pytest.mark.usefixtures("interruptible")
def test_a_venv_is_kept_unless_it_is_cut_short_moved_or_blind(setup, clone, user):
    def is_kept(folder=clone):
        return setup("if venv_is_valid; then echo kept; fi", folder) == "kept\n"

    assert not is_kept()
    venv = clone / ".venv"
    user.run(sys.executable, "-m", "venv", "--without-pip", "--system-site-packages", venv)
    (next(venv.glob("lib/python*/site-packages")) / "pip.py").touch()
    (venv / "learnrx-made-for").write_text(f"{clone}\n")
    assert is_kept()
    assert not is_kept(shutil.copytree(clone, clone.with_name("moved"), symlinks=True))

    setup("python=false; pip install something || true")
    assert is_kept()
    for ending, status in [("kill -INT $$; return 1", 130), ("return 137", 1)]:
        setup(f"ended() {{ {ending}; }}; python=ended; install_package dev", status=status)
        assert not is_kept()
        (venv / "learnrx-unfinished").unlink()

    settings = venv / "pyvenv.cfg"
    settings.write_text(settings.read_text().replace("packages = true", "packages = false"))
    assert not is_kept()


def test_a_wrong_python_is_named_and_nothing_is_made(clone, user):
    report = user.run(clone / "scripts/setup", status=1, LEARNRX_PYTHON="/no/python")
    assert "/no/python cannot import gnuradio" in report
    assert not (clone / ".venv").exists()


def test_the_checkout_comes_before_an_installed_copy(setup, clone, user, tmp_path):
    venv = clone / ".venv"
    user.run(sys.executable, "-m", "venv", "--without-pip", "--system-site-packages", venv)
    for package in (clone / "python/learnrx", tmp_path / "system/gnuradio/learnrx"):
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
    (next(venv.glob("lib/python*/site-packages")) / "system.pth").write_text(f"{tmp_path}/system")
    assert setup("imports_checkout || echo hidden") == "hidden\n"
    assert setup("put_checkout_first; imports_checkout") == ""
