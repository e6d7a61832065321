"""Short float32 vectors for Numba kernels.

Numba leaves loops over a few states scalar. These functions emit LLVM vector instructions, which
LLVM fits to the processor at hand. They can be called from kernels only, and every `width` must
be a compile-time constant. Vectors take +, - and *, with each other and with scalars.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

_FLOAT, _INT, _BYTE = ir.FloatType(), ir.IntType(32), ir.IntType(8)


class ConstantsType(types.Dummy):
    """The Numba type of an object whose integer attributes are compile-time constants."""

    def __init__(self, **values: int) -> None:
        self.values = values
        super().__init__(name="Constants" + "".join(f"_{value}" for value in values.values()))


register_model(ConstantsType)(models.OpaqueModel)


@unbox(ConstantsType)
def _unbox_constants(kind: Any, value: Any, c: Any) -> Any:
    return NativeValue(c.context.get_dummy_value())


@infer_getattr
class _ConstantAttributes(AttributeTemplate):
    key = ConstantsType

    def generic_resolve(self, kind: ConstantsType, name: str) -> Any:  # type: ignore[override]
        return types.IntegerLiteral(kind.values[name]) if name in kind.values else None


@lower_getattr_generic(ConstantsType)
def _lower_constant(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return context.get_constant(types.intp, kind.values[name])


class Lanes(types.Type):
    """The Numba type of `width` float32 values in registers."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.width))


def _shuffle(builder: Any, vector: Any, indices: Iterable[int]) -> Any:
    mask = list(indices)
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, len(mask)), mask))


def _filled(like: Any, value: float, element: Any = _FLOAT) -> Any:
    return ir.Constant(ir.VectorType(element, like.type.count), [value] * like.type.count)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _elementwise(function: Any, combine: Callable[[Any, Any, Any], Any]) -> None:
    """Teach Numba `function` for two vectors, and for a vector and a scalar."""

    @type_callable(function)
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            return next((kind for kind in (left, right) if isinstance(kind, Lanes)), None)

        return typer

    @lower_builtin(function, Lanes, Lanes)
    @lower_builtin(function, Lanes, types.Float)
    @lower_builtin(function, types.Float, Lanes)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def as_vector(kind: Any, value: Any) -> Any:
            if isinstance(kind, Lanes):
                return value
            scalar = context.cast(builder, value, kind, types.float32)
            single = builder.bitcast(scalar, ir.VectorType(_FLOAT, 1))
            return _shuffle(builder, single, [0] * signature.return_type.width)

        return combine(builder, *map(as_vector, signature.args, values))


def maximum(left: Any, right: Any) -> Any:
    """The larger in each lane; `right` where either is NaN."""
    raise TypeError("maximum can be called from kernels only")


_elementwise(maximum, _larger)
_elementwise(operator.add, ir.IRBuilder.fadd)
_elementwise(operator.sub, ir.IRBuilder.fsub)
_elementwise(operator.mul, ir.IRBuilder.fmul)

_vector_function: Callable[[Any], Any] = intrinsic(prefer_literal=True)


@_vector_function
def load(typing: Any, array: Any, offset: Any, width: Any) -> Any:
    """`width` values of a contiguous array, from a flat offset on."""
    result = Lanes(width.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(result)
        return builder.load(
            _address(context, builder, array, values[0], values[1], vector), align=4
        )

    return result(array, types.intp, width), emit


@_vector_function
def store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write `lanes` into a contiguous array, from a flat offset on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], values[2].type)
        builder.store(values[2], address, align=4)

    return types.void(array, types.intp, lanes), emit


@_vector_function
def cycle(typing: Any, lanes: Any, width: Any) -> Any:
    """a b → a b a b."""
    indices = [lane % lanes.width for lane in range(width.literal_value)]
    return Lanes(len(indices))(lanes, width), lambda _, b, __, v: _shuffle(b, v[0], indices)


@_vector_function
def stretch(typing: Any, lanes: Any, width: Any) -> Any:
    """a b → a a b b."""
    indices = [lane * lanes.width // width.literal_value for lane in range(width.literal_value)]
    return Lanes(len(indices))(lanes, width), lambda _, b, __, v: _shuffle(b, v[0], indices)


def _members(builder: Any, vector: Any, size: int) -> list[Any]:
    """For each place in a group of `size` neighbours, that member of every group."""
    return [_shuffle(builder, vector, range(j, vector.type.count, size)) for j in range(size)]


@_vector_function
def sum_of_groups(typing: Any, lanes: Any, size: Any) -> Any:
    """The sum of each `size` neighbours."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, *others = _members(builder, values[0], size.literal_value)
        for member in others:
            total = builder.fadd(total, member)
        return total

    return Lanes(lanes.width // size.literal_value)(lanes, size), emit


@_vector_function
def best_of_groups(typing: Any, lanes: Any, size: Any, winners: Any, offset: Any) -> Any:
    """The largest of each `size` neighbours. Its place goes into the uint8 array `winners`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best, *others = _members(builder, values[0], size.literal_value)
        winner = _filled(best, 0, _BYTE)
        for place, member in enumerate(others, 1):
            better = builder.fcmp_ordered(">", member, best)
            winner = builder.select(better, _filled(best, place, _BYTE), winner)
            best = _larger(builder, member, best)
        builder.store(
            winner, _address(context, builder, winners, values[2], values[3], winner.type), align=1
        )
        return best

    return Lanes(lanes.width // size.literal_value)(lanes, size, winners, types.intp), emit


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def fold(builder: Any, vector: Any) -> Any:
        width = vector.type.count
        if width == 1:
            return builder.extract_element(vector, _INT(0))
        half = width // 2
        halves = (_shuffle(builder, vector, range(start, start + half)) for start in (0, half))
        result = fold(builder, combine(builder, *halves))
        odd_one = builder.extract_element(vector, _INT(width - 1))
        return combine(builder, result, odd_one) if width % 2 else result

    def reduce(typing: Any, lanes: Any) -> Any:
        return types.float32(lanes), lambda _, builder, __, values: fold(builder, values[0])

    return _vector_function(reduce)


total = _reduction(ir.IRBuilder.fadd)
largest = _reduction(_larger)


@_vector_function
def exp(typing: Any, lanes: Any) -> Any:
    """e to the power of values from -80 to 0, with a relative error below 1e-5."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x = values[0]
        integers = ir.VectorType(_INT, lanes.width)
        # Split off the nearest power of two, and put that straight into a float's exponent.
        octaves = builder.fadd(builder.fmul(x, _filled(x, 1 / math.log(2))), _filled(x, 127.5))
        exponent = builder.fptosi(octaves, integers)
        whole = builder.fsub(builder.sitofp(exponent, x.type), _filled(x, 127.0))
        rest = builder.fsub(x, builder.fmul(whole, _filled(x, math.log(2))))
        series = _filled(x, 1 / math.factorial(5))
        for degree in reversed(range(5)):
            series = builder.fadd(
                builder.fmul(series, rest), _filled(x, 1 / math.factorial(degree))
            )
        scale = builder.bitcast(builder.shl(exponent, _filled(x, 23, _INT)), x.type)
        return builder.fmul(series, scale)

    return lanes(lanes), emit
