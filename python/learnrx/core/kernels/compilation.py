"""How per-symbol loops are compiled: with Numba, outside the GIL, cached on disk."""

import functools
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile `function` on first call."""
    return _compiled(function, _nrt=True)  # Unless told, it would take after its first caller.


def jit_uncounted(function: Function) -> Function:
    """As `jit`, for a kernel that allocates no array itself and gets none back.

    Passing arrays then counts no references, which would cost more than a short kernel's work.
    """
    return _compiled(function, _nrt=False)


def jit_inner(function: Function) -> Function:
    """As `jit_uncounted`, for a kernel that only other kernels call. It compiles sooner."""
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def jit_inline(function: Function) -> Function:
    """Make `function` part of its one caller, so that all that it calls is optimised once less."""
    return cast(Function, numba.njit(inline="always")(function))


def _compiled(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_checksum():08x}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No writable cache directory: compile on every start.
        kernel.enable_caching()
        kernel._cache._cache_file.__class__ = _SharedIndex
    return cast(Function, kernel)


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
