"""Imports run one way and never in a circle, wherever in a file they stand."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = "gnuradio.learnrx"
SOURCE = Path(__file__).resolve().parents[1] / "python/learnrx"
MAY_IMPORT = {
    "cli": {"files", "experiments", "blocks", "core"},
    "files": {"core"},
    "experiments": {"core"},
    "blocks": {"core"},
    "core": set(),
}


def imports_in(folder):
    """What each module imports, also inside functions and under `TYPE_CHECKING`."""
    paths = {
        ".".join([PACKAGE, *path.relative_to(folder).with_suffix("").parts]): path
        for path in folder.rglob("*.py")
    }
    imports = {name.removesuffix(".__init__"): set() for name in paths}
    for name, path in paths.items():
        found = imports[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                for member in (f"{base}.{alias.name}" for alias in node.names):
                    found.add(member if member in imports else base)
    return imports


def layer(module):
    """The folder of the package that holds a module, if any."""
    return module.split(".")[2] if module.startswith(f"{PACKAGE}.") else None


def circle_in(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return []


IMPORTS = imports_in(SOURCE)
PAIRS = [(module, other) for module in IMPORTS for other in IMPORTS[module] if layer(module)]


def test_imports_run_one_way():
    assert {layer(module) for module, _ in PAIRS} == set(MAY_IMPORT)
    assert [
        (module, other)
        for module, other in PAIRS
        if layer(other) not in {None, layer(module), *MAY_IMPORT[layer(module)]}
    ] == []


def test_only_the_blocks_and_the_command_import_gnuradio():
    """Cluster workers and users of the NumPy interface need not have it."""
    assert {
        layer(module)
        for module, other in PAIRS
        if other.partition(".")[0] in ("gnuradio", "pmt") and not other.startswith(PACKAGE)
    } == {"blocks", "cli"}


def test_there_is_no_import_circle():
    assert circle_in(IMPORTS) == []


def test_no_two_folders_of_the_core_import_each_other():
    folders = {}
    for module, other in PAIRS:
        if layer(module) == layer(other) == "core":
            own, imported = (".".join(name.split(".")[3:4]) for name in (module, other))
            folders.setdefault(own, set()).update({imported} - {own})
    assert "learning" in folders["link"]
    assert circle_in(folders) == []


@pytest.mark.parametrize(
    "source",
    [
        "if TYPE_CHECKING:\n    from .a import Thing",
        "def late():\n    from . import a",
        f"import {PACKAGE}.a",
    ],
)
def test_a_hidden_circle_is_found(source, tmp_path):
    (tmp_path / "a.py").write_text("from .b import thing")
    (tmp_path / "b.py").write_text(source)
    assert set(circle_in(imports_in(tmp_path))) == {f"{PACKAGE}.a", f"{PACKAGE}.b"}
