"""What Companion is started with. tests/install opens the real one."""

import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from gnuradio.learnrx import cli
from gnuradio.learnrx.cli import companion, locations
from gnuradio.learnrx.cli.companion import window

EXAMPLES = sorted(locations.examples_folder().rglob("*.grc"))


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Run the command up to where it would become Companion."""
    started = SimpleNamespace()

    def execve(program, command, environment):
        vars(started).update(program=program, command=command, environment=environment)
        raise SystemExit(0)

    def run(*words):
        assert cli.main(["companion", *map(str, words)]) == 0
        return started

    monkeypatch.setattr(os, "execve", execve)
    monkeypatch.setenv("DISPLAY", ":unused")
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return run


def test_list_names_every_example(capsys):
    assert cli.main(["companion", "--list"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert names == [path.stem for path in EXAMPLES] != []


def test_it_is_this_interpreter(start):
    assert start().program == sys.executable


def test_on_windows_it_is_a_child_process(start, tmp_path, monkeypatch):
    (tmp_path / "with space.grc").touch()
    commands = []
    monkeypatch.setattr(companion, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))
    monkeypatch.setattr(subprocess, "call", lambda command, env: commands.append(command) or 0)
    assert vars(start("with space.grc")) == {}
    assert [command[-1] for command in commands] == [str(tmp_path / "with space.grc")]


@pytest.fixture(params=["as released", "with install_prefix"])
def search_path(request, tmp_path, monkeypatch):
    """Stands in for each form of Companion's `Config`. Its blocks are those in `tmp_path`."""

    class Released:
        def __init__(self, version, version_parts=None, name=None, prefs=None): ...

        block_paths = property(lambda self: [str(tmp_path)])

    class Patched(Released):
        def __init__(self, version, install_prefix, version_parts=None, name=None, prefs=None): ...

    config = Released if request.param == "as released" else Patched
    monkeypatch.setattr(import_module("gnuradio.grc.core.Config"), "Config", config)
    return locations.companion_search_path


def test_our_blocks_come_after_those_of_another_version(search_path, tmp_path):
    shutil.copytree(locations.blocks_folder(), tmp_path, dirs_exist_ok=True)
    (tmp_path / "learnrx_bcjr.block.yml").write_text("id: old")
    window.add_blocks()
    assert search_path() == [tmp_path, locations.blocks_folder()]


def test_blocks_that_companion_finds_are_not_added_twice(search_path, tmp_path):
    shutil.copytree(locations.blocks_folder(), tmp_path, dirs_exist_ok=True)
    window.add_blocks()
    assert search_path() == [tmp_path]


def test_an_example_opens_as_a_copy_whose_edits_are_kept(start, tmp_path, capsys):
    copy = Path(start(EXAMPLES[0].stem).command[-1])
    assert copy.is_relative_to(tmp_path)
    assert copy.read_bytes() == EXAMPLES[0].read_bytes()

    copy.write_text("edited")
    assert start(EXAMPLES[0].name, "--run").command[-2:] == [str(copy), "--run"]
    assert copy.read_text() == "edited"
    assert "Delete it" in capsys.readouterr().out


def test_an_example_is_not_sent_to_a_terminal(start):
    assert Path(start(EXAMPLES[0].stem).environment["GR_CONF_GRC_XTERM_EXECUTABLE"]).is_dir()


def test_a_file_opens_where_it_is(start, tmp_path):
    (tmp_path / "mine.grc").touch()
    assert start("mine.grc").command[-1] == str(tmp_path / "mine.grc")


@pytest.mark.parametrize("words", [["nothing"], ["nothing.grc"], ["--run"]])
def test_no_such_example_names_those_there_are(words, capsys):
    assert cli.main(["companion", *words]) == 1
    assert EXAMPLES[0].stem in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")
def test_no_display(monkeypatch, capsys):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert cli.main(["companion"]) == 1
    assert "needs a display" in capsys.readouterr().err
