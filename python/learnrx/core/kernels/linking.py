"""Optimising a kernel once, as a whole.

Numba optimises each function with all that it calls, and makes machine code of that, at every level
of nesting. For a function that only kernels call, all of that is thrown away.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler_lock, registry

# If Numba lacks a private member that is replaced or used here, importing this module fails.
attrgetter(
    "JITCodeLibrary._optimize_functions",
    "JITCodeLibrary._optimize_final_module",
    "JITCodeLibrary._finalize_final_module",
    "JITCodeLibrary._get_module_for_linking",
    "JITCPUCodegen._library_class",
)(codegen)


class _Library(codegen.JITCodeLibrary):
    """Without an entry for Python, it only keeps its code for others to link."""

    _final_module: Any

    @property
    def _is_entry(self) -> bool:
        return any(one.name.startswith("_ZN7cpython") for one in self._final_module.functions)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if self._is_entry:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self._is_entry:
            self._finalized = True
            whole = self._get_module_for_linking()
            # Numba still writes to each function's environment.
            kept = (str(one) for one in whole.global_variables if "NumbaEnv" in one.name)
            self._final_module = binding.parse_assembly("\n".join(kept))
            self._final_module.triple = whole.triple
            self._final_module.data_layout = whole.data_layout
        super()._finalize_final_module()


@contextmanager
def linked_once() -> Iterator[None]:
    """Within this, Numba compiles that way. Code of others is not affected."""
    with compiler_lock.global_compiler_lock:
        generator = registry.cpu_target.target_context.codegen()
        before, generator._library_class = generator._library_class, _Library
        try:
            yield
        finally:
            generator._library_class = before
