"""A Numba type that holds one number for each of `WIDTH` received vectors.

A kernel written with it reads like the formula for a single vector, and compiles to the widest
vector instructions of the machine. Lanes never mix except in `total`, so the result for one
vector does not depend on what the other lanes hold.

Arithmetic works between lanes and plain numbers. A comparison gives 1 or 0 in each lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..arrays import Array
from ..jit import jit_inner

WIDTH = 32

Lanes = Any  # In annotations. The values exist only inside kernels.

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_ALIGNMENT = 64


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="BlockLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_LANES = _LanesType()


def zeros(*shape: int) -> Array:
    """Room for lanes, in an array of shape (*shape, WIDTH) that starts on a cache line."""
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + _ALIGNMENT // 4, np.float32)
    start = -room.__array_interface__["data"][0] % _ALIGNMENT // 4
    return room[start : start + size].reshape(*shape, WIDTH)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    indices = [*cgutils.unpack_tuple(builder, index), context.get_constant(types.intp, 0)]
    structure = context.make_array(array_type)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, array_type, structure, indices)
    return builder.bitcast(first, _FLOATS.as_pointer())


def _index_type(array: Any, index: tuple[Any, ...]) -> Any:
    if (array.dtype, array.layout, array.ndim) != (types.float32, "C", len(index) + 1):
        raise TypeError(f"{array} does not hold lanes under {len(index)} indices")
    return types.StarArgUniTuple(types.intp, len(index))


@intrinsic
def _load(_: Any, array: Any, *index: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _LANES(array, _index_type(array, index)), build


@intrinsic
def _store(_: Any, value: Any, array: Any, *index: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        lanes = _broadcast(context, builder, value, values[0])
        builder.store(lanes, _address(context, builder, array, *values[1:]), align=4)

    return types.void(value, array, _index_type(array, index)), build


load: Callable[..., Lanes] = _load  # load(array, i, j) reads array[i, j, :].
store: Callable[..., None] = _store  # store(value, array, i, j) writes it.


def _broadcast(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _primitive(emit: Callable[..., Any], result: Any = _LANES) -> Callable[..., Any]:
    """A kernel function whose instructions come from `emit(builder, *arguments as lanes)`."""

    def typed(_: Any, *arguments: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            pairs = zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True)
            return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

        return result(types.StarArgTuple.from_types(arguments)), build

    return intrinsic(typed)


def _define(symbols: list[Callable[..., Any]], emit: Callable[..., Any]) -> None:
    """Let operators work on lanes. Unlike `numba.extending.overload`, this compiles nothing."""

    def result(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    for symbol in symbols:
        type_callable(symbol)(lambda _: result)
        for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(symbol, *pair)(build)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(sign, a, b), _FLOATS)


def _selection(sign: str) -> Callable[..., Any]:
    return _primitive(lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b))


def _where(builder: Any, condition: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("!=", condition, _FLOATS(None)), yes, no)


def _total(builder: Any, value: Any) -> Any:
    half = WIDTH
    while half := half // 2:
        order = _INTEGERS([(lane + half) % WIDTH for lane in range(WIDTH)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, ir.IntType(32)(0))


def _sqrt(builder: Any, value: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    name = f"llvm.sqrt.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [value])


_FUSED = ("contract",)
_define([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define([operator.truediv], lambda builder, a, b: builder.fdiv(a, b))
_define([operator.gt], _comparison(">"))
_define([operator.lt], _comparison("<"))
_define([operator.eq], _comparison("=="))

fill = _primitive(lambda _, value: value)  # The same number in every lane.
maximum = _selection(">")  # Both give their second argument where the first is NaN.
minimum = _selection("<")
sqrt = _primitive(_sqrt)
where = _primitive(_where)
total = _primitive(_total, types.float32)  # The sum of all lanes.

_from_bits = _primitive(lambda builder, x: builder.bitcast(builder.fptosi(x, _INTEGERS), _FLOATS))
_to_bits = _primitive(lambda builder, x: builder.sitofp(builder.bitcast(x, _INTEGERS), _FLOATS))
_truncate = _primitive(lambda builder, x: builder.sitofp(builder.fptosi(x, _INTEGERS), _FLOATS))

_LOG_2 = math.log(2)
_BIAS, _MANTISSA = 127, 2.0**23  # Of the float32 format.


@jit_inner
def exp(value: Lanes) -> Lanes:
    """To five digits, with `value` held within ±60, so that products stay normal numbers."""
    value = minimum(maximum(value, -60.0), 60.0)
    exponent = _truncate(value * (1 / _LOG_2) + (_BIAS + 0.5))
    x = value - (exponent - _BIAS) * _LOG_2
    series = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    return series * _from_bits(exponent * _MANTISSA)


@jit_inner
def log(value: Lanes) -> Lanes:
    """To five digits, for positive normal numbers."""
    exponent = _truncate(_to_bits(value) * (1 / _MANTISSA) + 0.5)
    power = _from_bits(exponent * _MANTISSA)
    x = (value - power) / (value + power)
    return (exponent - _BIAS) * _LOG_2 + x * (2 + x * x * (2 / 3 + x * x * (2 / 5)))


@jit_inner
def softmax(values: Array) -> None:
    """Turn logits (users, order, lanes) into probabilities, in place."""
    users, order = values.shape[:2]
    for user in range(users):
        top = load(values, user, 0)
        for symbol in range(1, order):
            top = maximum(load(values, user, symbol), top)
        for symbol in range(order):
            store(exp(load(values, user, symbol) - top), values, user, symbol)
    normalise(values)


@jit_inner
def normalise(values: Array) -> None:
    """Scale each user's weights (users, order, lanes) to a sum of 1, in place."""
    users, order = values.shape[:2]
    for user in range(users):
        mass = fill(0.0)
        for symbol in range(order):
            mass += load(values, user, symbol)
        share = 1 / mass
        for symbol in range(order):
            store(load(values, user, symbol) * share, values, user, symbol)
