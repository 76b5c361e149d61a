"""A value of four float64 lanes that lives in one vector register.

Loops this short spend more on LLVM's aliasing and length checks than on arithmetic, and this type
has none.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(types.Type):
    """Numba's name for the vector."""


_TYPE = Lanes("lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, frontend: Any) -> None:
        super().__init__(manager, frontend, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def zeros(_typing: Any) -> Any:
    return _TYPE(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def add_scaled(_typing: Any, total: Any, array: Any, row: Any, factor: Any) -> Any:
    """Return total + factor * array[4 row : 4 (row + 1)], unchecked."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        entries = builder.load(_address(context, builder, array, *arguments[1:3]), align=8)
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[3], ir.IntType(32)(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        factors = builder.shuffle_vector(first, first, everywhere)
        product = builder.fmul(entries, factors, flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _TYPE(_TYPE, array, types.intp, types.float64), emit


@intrinsic
def store_sum(_typing: Any, array: Any, row: Any, first: Any, second: Any) -> Any:
    """Set array[4 row : 4 (row + 1)] = first + second, unchecked."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        builder.store(builder.fadd(*arguments[2:]), address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _TYPE, _TYPE), emit
