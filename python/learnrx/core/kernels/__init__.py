"""How per-symbol loops are compiled, and the vectors that they work with."""

from .arguments import by_reference
from .compilation import jit, jit_inline, jit_inner, jit_uncounted

__all__ = ["by_reference", "jit", "jit_inline", "jit_inner", "jit_uncounted"]
