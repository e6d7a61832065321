"""Two further ways to pass an argument to a kernel: by reference, or as constants."""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

Class = TypeVar("Class", bound=type)


def by_reference(named_tuple: Class) -> Class:
    """Kernels can then read its fields by name, and set a number for the rest of their call.

    They can neither unpack nor make one. Numba would pass all its fields, each array as seven or
    more values. For a workspace that makes a call cost more than the kernel's work, and compiling
    it take seconds.
    """
    as_tuple = typeof_impl.dispatch(tuple)
    typeof_impl.register(named_tuple, lambda value, c: _Reference(as_tuple(value, c)))
    return named_tuple


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target.name}")

    @property
    def mangling_args(self) -> Any:
        return "Reference", (self.target,)


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@unbox(_Reference)
def _unbox(kind: _Reference, value: Any, c: Any) -> Any:
    fields = c.unbox(kind.target, value)

    def release() -> None:
        if fields.cleanup is not None:
            fields.cleanup()
        if c.context.enable_nrt:
            c.context.nrt.decref(c.builder, kind.target, fields.value)

    pointer = cgutils.alloca_once_value(c.builder, fields.value)
    return NativeValue(pointer, fields.is_error, release)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.target.fields, kind.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _lower(context: Any, builder: Any, kind: _Reference, value: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, value, 0, index))
    return impl_ret_borrowed(context, builder, kind.target[index], field)


@lower_setattr_generic(_Reference)
def _lower_assignment(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    index = kind.target.fields.index(name)
    value = context.cast(builder, values[1], given, kind.target[index])
    builder.store(value, cgutils.gep_inbounds(builder, values[0], 0, index))


class ConstantsType(types.Dummy):
    """Return one from `_numba_type_`, and kernels are compiled for each set of `values`."""

    def __init__(self, **values: int) -> None:
        self.values = values
        super().__init__(name="Constants" + "".join(f"_{value}" for value in values.values()))


register_model(ConstantsType)(models.OpaqueModel)
unbox(ConstantsType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ConstantsType

    def generic_resolve(self, kind: ConstantsType, name: str) -> Any:  # type: ignore[override]
        return types.IntegerLiteral(kind.values[name]) if name in kind.values else None


@lower_getattr_generic(ConstantsType)
def _constant(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return context.get_constant(types.intp, kind.values[name])
