"""Two machine instructions that Numba has no name for. Both let a loop run in vector lanes."""

from typing import Any

from numba import extending, types

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, the context.


@intrinsic
def differing_bits(context: Any, left: Any, right: Any, mask: Any) -> Any:
    """In how many of the bits of `mask` two 32-bit words differ."""
    signature = types.int32(types.uint32, types.uint32, types.uint32)
    return signature, lambda _, b, __, words: b.ctpop(b.and_(b.xor(*words[:2]), words[2]))


@intrinsic
def add_in_any_order(context: Any, total: Any, term: Any) -> Any:
    """A step of a float32 sum whose terms the compiler may regroup."""
    signature = types.float32(types.float32, types.float32)
    return signature, lambda _, builder, __, values: builder.fadd(*values, flags=["reassoc"])
