import pytest
from gnuradio.learnrx.files import recording


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(recording, "CHUNK_VALUES", 128)
