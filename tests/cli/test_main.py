import errno
import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace

import pytest
from gnuradio import learnrx
from gnuradio.learnrx import cli


@pytest.fixture
def demo_runs(monkeypatch):
    """Replace the demo command by one that takes --points and calls the given function."""

    def replace(run):
        command = SimpleNamespace(add_arguments=lambda p: p.add_argument("--points"), run=run)
        monkeypatch.setitem(sys.modules, f"{cli.__name__}.demo", command)

    monkeypatch.delenv("LEARNRX_TRACEBACK", raising=False)
    return replace


def raising(error):
    def run(arguments):
        raise error

    return run


def test_version(capsys):
    assert cli.main(["--version"]) == 0
    assert capsys.readouterr().out == f"learnrx {learnrx.__version__}\n"


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_every_command_has_help(command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    summary = import_module(f"{cli.__name__}.{command}").__doc__.splitlines()[0]
    for words in (["--help"], [command, "--help"]):
        assert cli.main(words) == 0
        assert summary in capsys.readouterr().out


@pytest.mark.parametrize("words", [["--help"], ["doctor", "--help"], ["companion", "--help"]])
def test_help_and_doctor_load_no_dependency(words):
    code = (
        f"import sys; from gnuradio.learnrx.cli import main; main({words})\n"
        "sys.exit(', '.join({'numpy', 'gnuradio.gr'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_no_command_lists_them_and_fails(capsys):
    assert cli.main([]) == 2
    assert "detect" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["decode"], ["--wrong"], ["doctor", "--wrong"]])
def test_misuse_is_one_line(words, capsys):
    assert cli.main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words[-1] in line and "--help" in line


@pytest.mark.parametrize(
    ("error", "status", "expected"),
    [
        (ValueError("too short:\n  send more"), 1, "error: too short: send more"),
        (FileNotFoundError(2, "No such file", "rx.f32"), 1, "error: rx.f32: No such file"),
        (
            OSError(errno.ENOSPC, "Full"),
            1,
            "error: the kernel cache or a temporary file: Full. "
            "NUMBA_CACHE_DIR and TMPDIR move them to another disk",
        ),
        (ImportError("no sigmf"), 1, "error: no sigmf (`learnrx doctor` shows the fix)"),
        (MemoryError("9 TB asked for"), 1, "error: out of memory. 9 TB asked for"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failure_is_one_line(error, status, expected, demo_runs, capsys):
    demo_runs(raising(error))
    assert cli.main(["demo"]) == status
    assert capsys.readouterr().err == f"learnrx demo: {expected}\n"


def test_traceback_on_request(demo_runs, monkeypatch):
    demo_runs(raising(ValueError("cause")))
    monkeypatch.setenv("LEARNRX_TRACEBACK", "1")
    with pytest.raises(ValueError, match="cause"):
        cli.main(["demo"])


@pytest.mark.parametrize("value", ["-1,1", "-.5,.5", "-1-1j,1+1j", "-6:10:2"])
def test_a_value_may_start_with_a_minus(value, demo_runs):
    demo_runs(lambda arguments: 7 if arguments.points == value else 0)
    assert cli.main(["demo", "--points", value]) == 7


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", cli.__name__, "companion", "--list"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
