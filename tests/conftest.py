import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).resolve().parent
SHARED = TESTS.parents[1] / "shared"

# The first two compile different kernels, so two workers do not repeat each other. Tests that start
# other processes come once the kernels are there. The short files left over even out the end.
ORDER = [
    "blocks/test_mimo_blocks.py",
    "blocks/test_receiver.py",
    "blocks",
    "core",
    "cli/test_demo.py",
    "release",
    "examples",
    "install/test_installed.py",
    "install",
    "cli",
    "experiments",
    ".",
]


def pytest_collection_modifyitems(items):
    def rank(item):
        ranks = (at for at, name in enumerate(ORDER) if item.path.is_relative_to(TESTS / name))
        return next(ranks, len(ORDER))

    items.sort(key=rank)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Where PyTorch is not installed, a test that asks for a network is skipped."""
    try:
        return (yield)
    except ImportError as error:
        if "needs PyTorch" in str(error):
            pytest.importorskip("torch")
        raise


@pytest.fixture
def interruptible():
    """Child processes hear SIGINT. In a shell's background job they would inherit ignoring it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def _shared(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"needs the third-party folder ../shared/{name}")
    return SHARED / name


@pytest.fixture(scope="session")
def recordings():
    """The folder of measured signals."""
    return _shared("recordings")


@pytest.fixture(scope="session")
def reference():
    """The folder with the optimal error rates."""
    return _shared("reference")
