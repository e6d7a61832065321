"""How per-symbol loops are compiled: with Numba, outside the GIL, cached on disk."""

import functools
import gc
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{_checksum():08x}"
        kernel: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
        kernel.compile = functools.partial(_without_collection, kernel.compile)
        with suppress(RuntimeError):  # No writable cache directory: compile on every start.
            kernel.enable_caching()
            kernel._cache._cache_file.__class__ = _SharedIndex
        return cast(Function, kernel)

    return decorate


jit = _compiler(no_cfunc_wrapper=True, _nrt=True)  # Unless told, it takes after its first caller.
# For a kernel that allocates no array, where counting references would cost more than its work.
jit_uncounted = _compiler(no_cfunc_wrapper=True, _nrt=False)
# The same for one that only other kernels call. It compiles sooner.
jit_inner = _compiler(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=False)
# This becomes part of its caller, so that all that it calls is optimised once less.
jit_inline = _compiler(inline="always")


def _without_collection(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Python's collector would take a tenth of the time of compiling, and find little."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return compile_for(signature)
    finally:
        if was_enabled:
            gc.enable()


class _SharedIndex(caching.IndexDataCacheFile):
    """Numba numbers its files without a lock, so two processes could mix up their signatures."""

    def save(self, key: Any, data: Any) -> None:
        self._save_data(name := self._data_name(zlib.crc32(repr(key).encode())), data)
        self._save_index(self._load_index() | {key: name})


@functools.cache
def _checksum() -> int:
    """That of the whole core.

    Numba renews a cached kernel when its own file changes, but not when a kernel or a constant
    that it takes from another file does. With this in its name, it may take them from anywhere.
    """
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in sources))
