"""How the helpers of this folder's kernels are compiled."""

from typing import Any, cast

import numba

from ..jit import Function


def jit_inner(function: Function) -> Function:
    """Compile `function` for other kernels only, and as part of their cached code.

    It cannot allocate arrays. In return, passing arrays to it counts no references, which would
    cost more than its work, and no time goes into compiling a way to call it from Python.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def jit_inline(function: Function) -> Function:
    """Make `function` part of its one caller, so that all that it calls is optimised once less."""
    return cast(Function, numba.njit(inline="always")(function))
