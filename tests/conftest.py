import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
