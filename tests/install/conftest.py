"""gr-learnrx installed in temporary folders, on the dependencies at hand: nothing is downloaded."""

import os
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import kernel_cache
import pytest

ROOT = Path(__file__).resolve().parents[2]
SOURCES = ["apps", "cmake", "docs", "examples", "grc", "python", "scripts"]
SOURCES += [
    "CMakeLists.txt",
    "LICENSE",
    "MANIFEST.in",
    "MANIFEST.yml",
    "README.md",
    "pyproject.toml",
]
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir"]


@dataclass
class Installation:
    prefix: Path
    python: Path

    @property
    def command(self):
        return self.prefix / "bin" / "learnrx"

    @property
    def package(self):
        (folder,) = self.prefix.glob("lib/python*/*-packages/gnuradio/learnrx")
        return folder


class User:
    """Runs commands in a home of their own, away from the checkout and its settings."""

    def __init__(self, home):
        self.home = home
        ours = (
            "PYTHON",
            "GRC_",
            "GR_CONF",
            "NUMBA_CACHE",
            "XDG_",
            "GIT_",
            "VIRTUAL_ENV",
            "LEARNRX",
        )
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(ours)}
        self.environment |= {"HOME": str(home), "QT_QPA_PLATFORM": "offscreen"}

    def run(self, *command, status=0, **variables):
        """Everything that the command printed."""
        if shutil.which(command[0]) is None and not Path(command[0]).is_absolute():
            pytest.skip(f"needs {command[0]}")
        result = subprocess.run(
            command,
            cwd=self.home,
            env=self.environment | {name: str(value) for name, value in variables.items()},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=500,
        )
        assert result.returncode == status, result.stdout
        return result.stdout


@pytest.fixture(scope="session")
def user(tmp_path_factory):
    return User(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A copy of the checkout, with a subpackage that no list of files can know of."""
    copy = tmp_path_factory.mktemp("source")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            caches = shutil.ignore_patterns("__pycache__", "*.egg-info")
            shutil.copytree(ROOT / name, copy / name, ignore=caches)
        else:
            shutil.copy(ROOT / name, copy)
    newcomer = copy / "python/learnrx/core/newcomer"
    newcomer.mkdir()
    (newcomer / "__init__.py").touch()
    (newcomer / "table.csv").touch()
    return copy


@pytest.fixture(scope="session")
def make_venv(tmp_path_factory, user):
    """Makes an environment that sees all of this one's packages except gr-learnrx."""
    dependencies = tmp_path_factory.mktemp("dependencies")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "learnrx" not in entry.name and entry.name != "gnuradio":
            (dependencies / entry.name).symlink_to(entry)

    def make(name):
        venv = tmp_path_factory.mktemp(name) / "with space"
        user.run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", venv)
        (site,) = venv.glob("lib/python*/site-packages")
        (site / "dependencies.pth").write_text(f"{dependencies}\n")
        return Installation(venv, venv / "bin" / "python")

    return make


@pytest.fixture(scope="session")
def wheel(source, make_venv, user, tmp_path_factory):
    installation, folder = make_venv("wheel"), tmp_path_factory.mktemp("dist")
    pip = [installation.python, "-m", "pip"]
    user.run(*pip, "wheel", *OFFLINE, "--no-deps", "--wheel-dir", folder, source)
    user.run(*pip, "install", *OFFLINE, *folder.glob("*.whl"))
    return installation


@pytest.fixture(scope="session")
def git(source, make_venv, user):
    shutil.copy(ROOT / ".gitignore", source)
    git = ["git", "-C", source, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--message", "Test"]):
        user.run(*git, *words)
    installation = make_venv("git")
    user.run(installation.python, "-m", "pip", "install", *OFFLINE, f"git+{source.as_uri()}")
    return installation


@pytest.fixture(scope="session")
def cmake_install(source, make_venv, user):
    """Installs under `folder`/prefix, which no Python searches, from `folder`/build."""
    python = make_venv("python").python

    def install(folder, option="-DLEARNRX_COMPILE=OFF"):
        build, prefix = folder / "build", folder / "prefix"
        options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={python}"]
        user.run("cmake", "-S", source, "-B", build, *options, option)
        user.run("cmake", "--build", build)
        user.run("cmake", "--install", build)
        return Installation(prefix, python)

    return install


@pytest.fixture(scope="session")
def cmake(cmake_install, tmp_path_factory):
    return cmake_install(tmp_path_factory.mktemp("cmake with space"))


@pytest.fixture(scope="session")
def checkout():
    """The environment of these tests, as scripts/setup makes it."""
    return Installation(Path(sys.prefix), Path(sys.executable))


@pytest.fixture
def lend_kernels(tmp_path):
    """Gives a cache for the package in that folder, with what the checkout has compiled."""

    def lend(package, cache=tmp_path / "kernels"):
        return kernel_cache.lend(ROOT / "python/learnrx", package, cache)

    return lend


@pytest.fixture
def installation(request):
    """The installation that an indirect parameter names."""
    return request.getfixturevalue(request.param)
