"""Two machine instructions that Numba has no name for. Both let a loop run in vector lanes."""

from typing import Any

from numba import extending, types

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, the context.


@intrinsic
def differing_bits(context: Any, left: Any, right: Any, mask: Any) -> Any:
    """In how many of the bits of `mask` two 32-bit words differ."""

    def generate(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        return builder.ctpop(builder.and_(builder.xor(words[0], words[1]), words[2]))

    return types.int32(types.uint32, types.uint32, types.uint32), generate


@intrinsic
def add_in_any_order(context: Any, total: Any, term: Any) -> Any:
    """A step of a float32 sum whose terms the compiler may regroup."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=["reassoc"])

    return types.float32(types.float32, types.float32), generate
