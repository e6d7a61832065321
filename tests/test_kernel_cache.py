import ast
import shutil
import subprocess
import sys
from pathlib import Path

from gnuradio.learnrx.core import kernels
from gnuradio.learnrx.core.kernels.compilation import _SharedIndex, kernel_sources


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
