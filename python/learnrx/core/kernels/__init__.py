"""How per-symbol loops are compiled, and the vectors that they work with."""

from .arguments import by_reference
from .compilation import jit, jit_brief, jit_inline, jit_inner, jit_part, jit_uncounted

__all__ = [
    "by_reference",
    "jit",
    "jit_brief",
    "jit_inline",
    "jit_inner",
    "jit_part",
    "jit_uncounted",
]
