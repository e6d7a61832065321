"""SIMD vectors for Numba kernels, which would leave loops over a few values scalar.

A kernel written with them reads like the scalar code for one lane. A lane holds a trellis state, a
received vector or a hypothesis, and LLVM fits the width to the processor at hand.

Arithmetic works between vectors and scalars, and a comparison gives 1 or 0 in each lane. A variable
that starts as a scalar may go on as a vector. All this exists inside kernels only.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, lower_cast, models, type_callable

from ..arrays import Array

WIDTH = 32  # The lanes of `load`.
Vector = Any  # In annotations.

_CACHE_LINE = 64  # Bytes.
_INDEX, _BYTE = ir.IntType(32), ir.IntType(8)


class _VectorType(types.Type):
    def __init__(self, width: int, dtype: Any) -> None:
        self.width, self.dtype = width, dtype
        super().__init__(name=f"Vector{width}_{dtype}")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number | types.Boolean) else None

    def resized(self, width: int) -> "_VectorType":
        return _VectorType(width, self.dtype)


@extending.register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


@lower_cast(types.Number, _VectorType)
@lower_cast(types.Boolean, _VectorType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, target.dtype)
    single = builder.bitcast(number, ir.VectorType(number.type, 1))
    return _shuffle(builder, single, [0] * target.width)


def zeros(*shape: int, width: int = WIDTH, dtype: Any = np.float32) -> Array:
    """An array of shape (*shape, width) that starts on a cache line."""
    size = math.prod(shape) * width * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(*shape, width)


def _shuffle(builder: Any, vector: Any, indices: Iterable[int]) -> Any:
    mask = list(indices)
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(mask))(mask))


def _filled(like: Any, value: float, element: Any = None) -> Any:
    return ir.VectorType(element or like.type.element, like.type.count)([value] * like.type.count)


_runtime_function: Callable[[Any], Any] = intrinsic
_kernel_function: Callable[[Any], Any] = intrinsic(prefer_literal=True)

# Memory. Arrays are contiguous, and no bounds are checked.


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, width: int) -> Any:
    """The address of a vector, at a flat offset or at a tuple of leading indices."""
    array = context.make_array(kind)(context, builder, array)
    if isinstance(index.type, ir.IntType):
        first = builder.gep(array.data, [index])
    else:
        indices = cgutils.unpack_tuple(builder, index) + [cgutils.intp_t(0)] * kind.ndim
        first = cgutils.get_item_pointer(context, builder, kind, array, indices[: kind.ndim])
    return builder.bitcast(first, ir.VectorType(first.type.pointee, width).as_pointer())


def _loading(array: Any, width: int, *others: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], width), align=4)

    return _VectorType(width, array.dtype)(array, *others), emit


def _storing(value: Any, array: Any, index: Any) -> Any:
    kind = _VectorType(getattr(value, "width", WIDTH), array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[1], values[2], kind.width)
        builder.store(context.cast(builder, values[0], value, kind), address, align=4)

    return types.void(value, array, index), emit


def _indices(index: Any) -> Any:
    return types.StarArgUniTuple(types.intp, len(index))


# load(array, i, j) gives `WIDTH` values from array[i, j] on. store(value, array, i, j) sets them.
load = _runtime_function(lambda _, array, *index: _loading(array, WIDTH, _indices(index)))
store = _runtime_function(lambda _, value, array, *index: _storing(value, array, _indices(index)))
# These take a flat offset, and vectors of any width that is a compile-time constant.
load_tile = _kernel_function(lambda _, x, at, n: _loading(x, n.literal_value, types.intp, n))
store_tile = _runtime_function(lambda _, tile, array, at: _storing(tile, array, types.intp))

# Lane by lane. Unlike `numba.extending.overload`, these definitions compile nothing themselves.


def _lanewise(emit: Callable[..., Any], *functions: Any, arguments: int = 2) -> Any:
    """Let `functions`, or a new one, run `emit(builder, *vectors)` if any argument is a vector."""

    def typer(*kinds: Any) -> Any:
        return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, kind = zip(values, signature.args, strict=True), signature.return_type
        return emit(builder, *(context.cast(builder, *pair, kind) for pair in pairs))

    typers: Any = [lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)]
    for function in functions or [lambda *_: NotImplemented]:
        type_callable(function)(lambda _: typers[arguments - 1])
        for first in range(arguments):  # The place of the first vector.
            later = [types.Any] * (arguments - first - 1)
            lower_builtin(function, *[types.Number] * first, _VectorType, *later)(lower)
    return function


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(sign, a, b), a.type)


def _larger(builder: Any, left: Any, right: Any, sign: str = ">") -> Any:
    return builder.select(builder.fcmp_ordered(sign, left, right), left, right)


def _where(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _filled(condition, 0)), yes, no)


def _sqrt(builder: Any, x: Any) -> Any:
    name = f"llvm.sqrt.v{x.type.count}{x.type.element.intrinsic_name}"
    signature = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [x])


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _filled(x, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        product = builder.fmul(value, x, flags=_FUSED)
        value = builder.fadd(product, _filled(x, coefficient), flags=_FUSED)
    return value


def _format(x: Any) -> tuple[Any, int, int]:
    """The integer vector of the same size, and the mantissa's bits and exponent's bias."""
    bits, mantissa, bias = (32, 23, 127) if x.type.element == ir.FloatType() else (64, 52, 1023)
    return ir.VectorType(ir.IntType(bits), x.type.count), mantissa, bias


def _exp(builder: Any, x: Any) -> Any:
    """Split off the nearest power of two, and take Taylor's series of the rest."""
    integers, mantissa, bias = _format(x)
    x = _larger(builder, _larger(builder, x, _filled(x, -60.0)), _filled(x, 60.0), "<")
    exponent = builder.fptosi(_polynomial(builder, x, [bias + 0.5, 1 / math.log(2)]), integers)
    octaves = builder.fsub(builder.sitofp(exponent, x.type), _filled(x, bias))
    rest = builder.fsub(x, builder.fmul(octaves, _filled(x, math.log(2))), flags=_FUSED)
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(1 + mantissa // 4)])
    power = builder.shl(exponent, _filled(exponent, mantissa))
    return builder.fmul(series, builder.bitcast(power, x.type))


def _log(builder: Any, x: Any) -> Any:
    """Split off the nearest power of two, and take the series of 2·artanh for the rest."""
    integers, mantissa, bias = _format(x)
    bits = builder.bitcast(x, integers)
    rounded = builder.add(bits, _filled(bits, 1 << (mantissa - 1)))
    exponent = builder.lshr(rounded, _filled(bits, mantissa))
    power = builder.bitcast(builder.shl(exponent, _filled(bits, mantissa)), x.type)
    ratio = builder.fdiv(builder.fsub(x, power), builder.fadd(x, power))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2, 2 / 3, 2 / 5])
    octaves = builder.fsub(builder.sitofp(exponent, x.type), _filled(x, bias))
    return builder.fadd(builder.fmul(octaves, _filled(x, math.log(2))), builder.fmul(ratio, series))


_FUSED = ("contract",)
_lanewise(lambda builder, a, b: builder.fadd(a, b, flags=_FUSED), operator.add, operator.iadd)
_lanewise(lambda builder, a, b: builder.fsub(a, b, flags=_FUSED), operator.sub, operator.isub)
_lanewise(lambda builder, a, b: builder.fmul(a, b, flags=_FUSED), operator.mul, operator.imul)
_lanewise(ir.IRBuilder.fdiv, operator.truediv)
_lanewise(ir.IRBuilder.fneg, operator.neg, arguments=1)
_lanewise(_comparison(">"), operator.gt)
_lanewise(_comparison("<"), operator.lt)
_lanewise(_comparison("=="), operator.eq)
maximum = _lanewise(_larger)  # Both give their second argument where either is NaN.
minimum = _lanewise(lambda builder, a, b: _larger(builder, a, b, "<"))
where = _lanewise(_where, arguments=3)
sqrt = _lanewise(_sqrt, arguments=1)
exp = _lanewise(_exp, arguments=1)  # Five digits in float32. Its argument is held within ±60.
log = _lanewise(_log, arguments=1)  # Five digits, for positive normal numbers.

# Across lanes. Sizes are compile-time constants.


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def fold(builder: Any, vector: Any) -> Any:
        width = vector.type.count
        if width == 1:
            return builder.extract_element(vector, _INDEX(0))
        half = width // 2
        halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
        result = fold(builder, combine(builder, *halves))
        odd_one = builder.extract_element(vector, _INDEX(width - 1))
        return combine(builder, result, odd_one) if width % 2 else result

    def reduced(typing: Any, vector: Any) -> Any:
        if isinstance(vector, _VectorType):
            return vector.dtype(vector), lambda _, builder, __, values: fold(builder, values[0])
        return None

    return _kernel_function(reduced)


total = _reduction(ir.IRBuilder.fadd)
largest = _reduction(_larger)


def _widening(source: Callable[[int, int, int], int]) -> Any:
    def widen(typing: Any, vector: Any, size: Any) -> Any:
        width = size.literal_value
        lanes = [source(lane, vector.width, width) for lane in range(width)]
        return vector.resized(width)(vector, size), lambda _, b, __, v: _shuffle(b, v[0], lanes)

    return _kernel_function(widen)


cycle = _widening(lambda lane, old, new: lane % old)  # a b → a b a b
stretch = _widening(lambda lane, old, new: lane * old // new)  # a b → a a b b


def _members(builder: Any, vector: Any, size: int) -> list[Any]:
    """For each place in a group of `size` neighbours, that member of every group."""
    return [_shuffle(builder, vector, range(j, vector.type.count, size)) for j in range(size)]


@_kernel_function
def sum_of_groups(typing: Any, vector: Any, size: Any) -> Any:
    """The sum of each `size` neighbours."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, left = values[0], size.literal_value
        while left > 1:  # In pairs, as far as that goes.
            group = left if left % 2 else 2
            result, left = reduce(builder.fadd, _members(builder, result, group)), left // group
        return result

    return vector.resized(vector.width // size.literal_value)(vector, size), emit


@_kernel_function
def sum_of_cycles(typing: Any, vector: Any, size: Any) -> Any:
    """The sum of its pieces of `size` lanes: a b c d → a + c, b + d."""
    width = size.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pieces = (range(start, start + width) for start in range(0, vector.width, width))
        return reduce(builder.fadd, [_shuffle(builder, values[0], lanes) for lanes in pieces])

    return vector.resized(width)(vector, size), emit


@_kernel_function
def best_of_groups(typing: Any, one: Any, other: Any, size: Any, places: Any, at: Any) -> Any:
    """The largest of each `size` neighbours in `one + other`, and in uint8 `places` which it is.

    They are shuffled before they are added, so that a recursion waits for one shuffle, not two.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = values[0], context.cast(builder, values[1], other, one)
        members = (_members(builder, term, size.literal_value) for term in terms)
        best, *others = map(builder.fadd, *members)
        winner = _filled(best, 0, _BYTE)
        for place, member in enumerate(others, 1):
            better = builder.fcmp_ordered(">", member, best)
            winner = builder.select(better, _filled(best, place, _BYTE), winner)
            best = _larger(builder, member, best)
        address = _address(context, builder, places, values[3], values[4], winner.type.count)
        builder.store(winner, address, align=1)
        return best

    result = one.resized(one.width // size.literal_value)
    return result(one, other, size, places, types.intp), emit


# Two instructions that let the compiler vectorise a scalar loop.


@_runtime_function
def differing_bits(context: Any, left: Any, right: Any, mask: Any) -> Any:
    """In how many of the bits of `mask` two 32-bit words differ."""
    signature = types.int32(types.uint32, types.uint32, types.uint32)
    return signature, lambda _, b, __, words: b.ctpop(b.and_(b.xor(*words[:2]), words[2]))


@_runtime_function
def add_in_any_order(context: Any, total: Any, term: Any) -> Any:
    """A step of a float32 sum whose terms the compiler may regroup."""
    signature = types.float32(types.float32, types.float32)
    return signature, lambda _, builder, __, values: builder.fadd(*values, flags=["reassoc"])
