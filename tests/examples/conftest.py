import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SECONDS = 170  # Enough to compile kernels too.


class Scripts:
    """The examples as grcc compiles them, in a folder of their own."""

    def __init__(self, folder):
        self.folder = folder
        self._environment = os.environ | {
            "GRC_BLOCKS_PATH": str(ROOT / "grc"),
            "HOME": str(folder),
            "QT_QPA_PLATFORM": "offscreen",
        }

    def start(self, *words):
        return subprocess.Popen(
            [sys.executable, *map(str, words)],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run(self, *words, status=0):
        """What Python prints with these arguments. It must end in time, with that status."""
        with self.start(*words) as process:
            try:
                output = process.communicate(timeout=SECONDS)[0]
            finally:
                process.kill()
        assert process.returncode == status, output
        return output


@pytest.fixture(scope="session")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    for name in ("replay.f32", "ax25_packets.wav"):
        shutil.copy(ROOT / "examples" / name, folder)
    compiled, grcc = Scripts(folder), "import gnuradio.grc.compiler as grcc; grcc.main()"
    compiled.run("-c", grcc, "--output", folder, *sorted(ROOT.glob("examples/*.grc")))
    return compiled
