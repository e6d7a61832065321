"""How per-symbol loops are compiled: with Numba, outside the GIL, cached on disk."""

import functools
import gc
import math
import re
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import nullcontext, suppress
from importlib import import_module
from operator import methodcaller
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORTS_KERNELS = re.compile(rb"^from \.+kernels\b", re.MULTILINE)
# Files that have no kernel, but constants that kernels use. A test checks that the list is whole.
_CONSTANT_FILES = (
    "arrays.py",
    "constellation.py",
    "demodulation/equaliser.py",
    "demodulation/link.py",
    "estimation/selection.py",
    "search/propagation.py",
)
# The first Numba whose private members have not been checked. pyproject.toml stops before it.
_UNTESTED_NUMBA = "0.69"
_NOTICEABLE = 1.0  # Seconds of compiling after which the user is told why nothing happens.
_COMPILING = (
    "learnrx: compiling kernels for this kind of link. That takes up to a minute, and only once. "
    "`learnrx compile` does it ahead, on all cores"
)


def _extension(module: str, name: str, fallback: Any) -> Any:
    """A function that builds on Numba's private members, or `fallback` if those may differ."""
    if numba.version_info.short < tuple(map(int, _UNTESTED_NUMBA.split("."))):
        with suppress(ImportError, AttributeError):
            return getattr(import_module(module, __package__), name)
    return fallback


_stock_caching = methodcaller("enable_caching")
_enable_caching = _extension(".cache", "enable_caching", _stock_caching)
_linked_once = _extension(".linking", "linked_once", nullcontext)


def _compiler(nogil: bool = True, **options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{_checksum():08x}"
        kernel: Any = numba.njit(function, error_model="numpy", nogil=nogil, **options)
        kernel.compile = functools.partial(_without_collection, kernel.compile)
        with suppress(RuntimeError):  # Numba has found no folder, so it compiles at every start.
            try:
                _enable_caching(kernel)
            except (AttributeError, TypeError):
                _stock_caching(kernel)
        return cast(Function, kernel)

    return decorate


# `_nrt` is explicit, or Numba would inherit it from the kernel's first caller.
jit = _compiler(no_cfunc_wrapper=True, _nrt=True)
# For a kernel that allocates no array, where counting references would cost more than its work.
jit_uncounted = _compiler(no_cfunc_wrapper=True, _nrt=False)
# Like `jit_uncounted`, for a kernel that takes microseconds. Releasing the GIL would take longer.
jit_brief = _compiler(no_cfunc_wrapper=True, _nrt=False, nogil=False)
# Like `jit_uncounted`, for a kernel that only other kernels call. It compiles faster.
jit_inner = _compiler(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
# For a kernel that only other kernels call, and that allocates arrays.
jit_part = _compiler(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=True)
# This becomes part of its caller, so that all that it calls is optimised once less.
jit_inline = _compiler(inline="always")


def _without_collection(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Python's collector would take a tenth of the time of compiling, and find little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        with _linked_once(), event.install_listener("numba:compile", NOTICE):
            return compile_for(signature)
    finally:
        if was_enabled:
            gc.enable()


class _Notice(event.Listener):
    """Says once why nothing seems to happen, when compiling has taken a noticeable time."""

    def __init__(self) -> None:
        self._depth, self._since, self._left = 0, 0.0, _NOTICEABLE

    def on_start(self, _: Any) -> None:
        self._count(1)

    def on_end(self, _: Any) -> None:
        self._count(-1)

    def silence(self) -> None:
        self._left = math.inf

    def _count(self, step: int) -> None:
        now = time.monotonic()
        self._left -= (now - self._since) * bool(self._depth)
        self._depth, self._since = self._depth + step, now
        if self._left < 0 and sys.__stderr__ is not None:
            self.silence()
            print(_COMPILING, file=sys.__stderr__, flush=True)


NOTICE = _Notice()


def kernel_sources() -> list[Path]:
    """The files that kernels are made of: this package, its importers, and their constants."""
    core = Path(__file__).parents[1]
    return [
        path
        for path in sorted(core.rglob("*.py"))
        if path.parent.name == "kernels"
        or path.relative_to(core).as_posix() in _CONSTANT_FILES
        or _IMPORTS_KERNELS.search(path.read_bytes())
    ]


@functools.cache
def _checksum() -> int:
    """The checksum of `kernel_sources`, which is part of every kernel's name.

    Numba renews a cached kernel when its own file changes, but not when a kernel or a constant
    that it takes from another file does.
    """
    return zlib.crc32(b"".join(path.read_bytes() for path in kernel_sources()))
