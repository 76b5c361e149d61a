"""A value of 32 float32 lanes that lives in vector registers.

Loops this short spend more on LLVM's aliasing and length checks than on arithmetic, and this type
has none. Arithmetic works lane by lane, and a float32 stands for 32 of itself.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

import leaf.numerics.jit  # noqa: F401 (makes this file part of the cache's key)

LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class Lanes(types.Type):
    """Numba's name for the vector."""


_TYPE = Lanes("lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, frontend: Any) -> None:
        super().__init__(manager, frontend, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, zeros)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    """Return array[32 row : 32 (row + 1)], unchecked."""
    return _TYPE(array, types.intp), lambda c, b, s, a: b.load(_row(c, b, s, a), align=4)


@intrinsic
def store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Set array[32 row : 32 (row + 1)], unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _TYPE), emit


@intrinsic
def splat(_typing: Any, value: Any) -> Any:
    return _TYPE(types.float32), lambda _c, builder, _s, arguments: _spread(builder, arguments[0])


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(root, arguments)

    return _TYPE(_TYPE), emit


@intrinsic
def above(_typing: Any, a: Any, b: Any) -> Any:
    """Return 1 in the lanes where a > b, and 0 in the others."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">", *arguments), _VECTOR)

    return _TYPE(_TYPE, _TYPE), emit


def _define(function: Any, emit: Any) -> None:
    pairs = [(_TYPE, _TYPE), (_TYPE, types.float32), (types.float32, _TYPE)]
    type_callable(function)(lambda _context: lambda a, b: _TYPE if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda _c, builder, _s, arguments: emit(
                builder, *(_spread(builder, value) for value in arguments)
            )
        )


def smaller(a: Any, b: Any) -> Any:
    """Return the lane-wise minimum."""
    return min(a, b)


def larger(a: Any, b: Any) -> Any:
    """Return the lane-wise maximum."""
    return max(a, b)


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
