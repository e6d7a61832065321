"""Companion needs GTK 3. From 3.10.10 on, importing it no longer asks for that version."""

import subprocess
import sys

import pytest
from gnuradio.learnrx.cli import doctor

STAND_INS = """
import sys
from types import ModuleType
from unittest.mock import Mock

asked = {{}}

def require_version(name, version):
    if name == "Gtk" and version not in {installed}:
        raise ValueError(f"Namespace Gtk not available for version {{version}}")
    asked[name] = version

def main():
    print("opened with GTK", asked.get("Gtk", max({installed})))

for name in ("gi", "gi.repository", "gi.repository.Gtk", "gnuradio.grc.main"):
    sys.modules[name] = ModuleType(name)
vars(sys.modules["gi"]).update(require_version=require_version, require_foreign=Mock())
vars(sys.modules["gi.repository"]).update(Gio=Mock(), GLib=Mock(), Gtk=Mock(init_check=lambda: [1]))
vars(sys.modules["gnuradio.grc.main"]).update(
    main=main, get_state_directory=str, get_config_file_path=str
)
"""


@pytest.mark.parametrize(
    ("installed", "status", "printed"),
    [(["3.0", "4.0"], "ok", "opened with GTK 3.0"), (["4.0"], "warning", "learnrx doctor")],
)
def test_companion_and_the_doctor_ask_for_gtk_3(tmp_path, monkeypatch, installed, status, printed):
    (tmp_path / "sitecustomize.py").write_text(STAND_INS.format(installed=installed))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    command = [sys.executable, "-m", "gnuradio.learnrx.cli.companion.window"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    (line,) = (result.stdout + result.stderr).splitlines()
    assert printed in line
    assert [finding.status for finding in doctor.check_companion()] == [status]
