"""How per-symbol loops are compiled: with Numba, outside the GIL, cached on disk."""

import functools
import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile `function` on first call. It may call kernels of its own folder only.

    Numba renews a cached kernel when its own file changes, but not when a kernel that it calls
    does. A checksum of the folder's kernels in the name covers that.
    """
    return _compiled(function, _nrt=True)  # Unless told, it would take after its first caller.


def jit_inner(function: Function) -> Function:
    """As `jit`, for a kernel that only other kernels call, and that allocates no array.

    Passing arrays to it then counts no references, which would cost more than its work.
    """
    return _compiled(function, no_cpython_wrapper=True, _nrt=False)


def jit_uncounted(function: Function) -> Function:
    """As `jit`, for a kernel that allocates no array itself and gets none back.

    No kernel below it then counts references to its arguments.
    """
    return _compiled(function, _nrt=False)


def jit_inline(function: Function) -> Function:
    """Make `function` part of its one caller, so that all that it calls is optimised once less."""
    return cast(Function, numba.njit(inline="always")(function))


def _compiled(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):08x}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache directory: compile on every start.
        return cast(Function, numba.njit(**options)(function))


@functools.cache
def _checksum(folder: Path) -> int:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return zlib.crc32(b"".join(text for text in sources if b"@jit" in text or b"numba" in text))
