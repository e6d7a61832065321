import ast
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from gnuradio.learnrx.core import kernels
from gnuradio.learnrx.core.kernels.cache import _SharedIndex
from gnuradio.learnrx.core.kernels.compilation import jit, kernel_sources


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and tells whether it came from the cache."""
    (source := tmp_path / "module.py").write_text("def double(x): return 2 * x")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))

    def run(value=21):
        names = {"__name__": "builtins"}
        exec(compile(source.read_text(), source, "exec"), names)
        kernel = jit(names["double"])
        assert kernel(value) == 2 * value
        return bool(kernel.stats.cache_hits)

    return run


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:100] + bytes(len(data) - 200) + data[-100:],
    ],
    ids=["empty", "cut", "zeros inside"],
)
def test_a_damaged_file_is_compiled_again_once(start, tmp_path, suffix, damage):
    start()
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [start(), start()] == [False, True]


@pytest.mark.parametrize("user_can_write", [True, False])
def test_a_read_only_cache_is_used(start, tmp_path, monkeypatch, user_can_write):
    start()
    before, make = sorted(tmp_path.glob("__pycache__/*")), tempfile.TemporaryFile

    def refusing(dir):  # This is how Numba tries a folder. Permissions would not stop root.
        if not (user_can_write and Path(dir).is_relative_to(tmp_path / "user")):
            raise PermissionError
        return make(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", refusing)
    assert [start(), start(0.5), start(0.5)] == [True, False, user_can_write]
    assert sorted(tmp_path.glob("__pycache__/*")) == before


@pytest.mark.parametrize(
    "change",
    [
        "numba.version_info = numba.version_info._replace(short=(9, 0))",
        "del numba.core.caching.CompileResultCacheImpl, numba.core.codegen.JITCodeLibrary",
    ],
    ids=["newer", "members gone"],
)
def test_kernels_work_with_a_numba_that_cannot_be_extended(tmp_path, change):
    (script := tmp_path / "script.py").write_text(
        f"import numba\n{change}\n"
        "from gnuradio.learnrx.core.kernels import jit, jit_inner\n"
        "inner = jit_inner(lambda x: 2 * x)\n"
        "outer = jit(lambda x: inner(x) + 1)\n"
        "print(outer(20), type(outer._cache).__module__, "
        "type(outer.overloads[outer.signatures[0]].library).__module__)"
    )
    printed = subprocess.check_output([sys.executable, script], text=True, timeout=60)
    assert printed.split() == ["41", "numba.core.caching", "numba.core.codegen"]


def test_two_writers_at_once_do_not_swap_their_kernels(tmp_path, monkeypatch):
    first, second, reader = (_SharedIndex(tmp_path, "kernel", "stamp") for _ in range(3))

    def save_index_then_be_overtaken(overloads):
        _SharedIndex._save_index(first, overloads)
        second.save("complex", "complex code")

    monkeypatch.setattr(first, "_save_index", save_index_then_be_overtaken)
    monkeypatch.setattr(second, "_load_index", dict)  # It read the index before either wrote.
    first.save("float", "float code")
    assert reader.load("complex") == "complex code"
    assert reader.load("float") in ("float code", None)


def test_a_kernel_is_renewed_when_one_that_it_calls_in_another_folder_changes(tmp_path):
    core = tmp_path / "core"
    shutil.copytree(Path(kernels.__file__).parent, core / "kernels")
    (core / "caller.py").write_text(
        "from .kernels import jit\nfrom .other.callee import g\n@jit\ndef f(): return g()"
    )
    (core / "other").mkdir()
    for value in (1, 22):
        (core / "other/callee.py").write_text(
            f"from ..kernels import jit\n@jit\ndef g(): return {value}"
        )
        command = [sys.executable, "-c", "from core.caller import f; print(f())"]
        assert int(subprocess.check_output(command, cwd=tmp_path, timeout=60)) == value


def test_kernels_take_nothing_from_a_file_outside_the_checksum():
    sources, outside, checked = kernel_sources(), set(), 0
    for path in sources:
        tree, origins = ast.parse(path.read_text(encoding="utf-8")), {}
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and node.level:
                module = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for alias in node.names:
                    files = [module.with_suffix(".py"), module / f"{alias.name}.py"]
                    origins[alias.name] = next(filter(Path.is_file, files), module / "__init__.py")
        for node in tree.body:
            decorators = [ast.unparse(one) for one in getattr(node, "decorator_list", [])]
            if any(name.startswith("jit") for name in decorators):
                names = {n.id for s in node.body for n in ast.walk(s) if isinstance(n, ast.Name)}
                checked += len(used := names & origins.keys())
                outside |= {(origins[name], name) for name in used if origins[name] not in sources}
    assert checked > 100
    assert not outside
