"""Objects whose sizes a kernel sees as compile-time constants."""

from typing import Any

from numba.core import types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox


class ConstantsType(types.Dummy):
    """Return one from `_numba_type_`, and kernels are compiled for each set of `values`."""

    def __init__(self, **values: int) -> None:
        self.values = values
        super().__init__(name="Constants" + "".join(f"_{value}" for value in values.values()))


register_model(ConstantsType)(models.OpaqueModel)


@unbox(ConstantsType)
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    return NativeValue(c.context.get_dummy_value())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ConstantsType

    def generic_resolve(self, kind: ConstantsType, name: str) -> Any:  # type: ignore[override]
        return types.IntegerLiteral(kind.values[name]) if name in kind.values else None


@lower_getattr_generic(ConstantsType)
def _lower(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return context.get_constant(types.intp, kind.values[name])
