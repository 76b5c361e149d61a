"""A value of four or eight float64 lanes that lives in vector registers.

Loops this short spend more on LLVM's aliasing and length checks than on arithmetic, and this type
has none. In Python it is a short array.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from leaf.numerics.jit import intrinsic_of

LANES, WIDE = 4, 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(types.Type):
    """Numba's name for the vector."""

    def __init__(self, count: int) -> None:
        super().__init__(f"lanes{count}")
        self.count = count


_TYPE = Lanes(LANES)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, frontend: Any) -> None:
        super().__init__(manager, frontend, ir.VectorType(ir.DoubleType(), frontend.count))


def _address(context: Any, builder: Any, lanes: Lanes, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, context.get_value_type(lanes).as_pointer()), [row])


def _row(array: Any, row: int, count: int) -> Any:
    return array.ravel()[count * int(row) :][:count]


def _sources(lanes: Lanes) -> tuple[Any, Any]:
    @intrinsic_of(lambda: np.zeros(lanes.count))
    def zeros(_typing: Any) -> Any:
        return lanes(), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)

    @intrinsic_of(lambda array, row: _row(array, row, lanes.count).copy())
    def load(_typing: Any, array: Any, row: Any) -> Any:
        """Return the array's row, as if each of its rows were one vector. It is unchecked."""

        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.load(_address(context, builder, lanes, array, *arguments), align=8)

        return lanes(array, types.intp), emit

    return zeros, load


(zeros, load), (wide_zeros, load_wide) = _sources(_TYPE), _sources(Lanes(WIDE))


@intrinsic_of(lambda array, row, lanes: np.copyto(_row(array, row, len(lanes)), lanes))
def store(_typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Set the array's row, unchecked."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, lanes, array, *arguments[:2])
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), emit


@intrinsic_of(np.add)
def add(_typing: Any, first: Any, second: Any) -> Any:
    return first(first, first), lambda _context, builder, _, pair: builder.fadd(*pair)


def _repeated(builder: Any, number: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(ir.DoubleType(), count), None)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), count), None)
    return builder.shuffle_vector(first, first, everywhere)


@intrinsic_of(lambda number: np.full(WIDE, number))
def repeat_wide(_typing: Any, number: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0], WIDE)

    return Lanes(WIDE)(types.float64), emit


@intrinsic_of(lambda total, lanes, factor: total + factor * lanes)
def add_scaled(_typing: Any, total: Any, lanes: Any, factor: Any) -> Any:
    """Return total + factor * lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        factors = _repeated(builder, arguments[2], total.count)
        product = builder.fmul(arguments[1], factors, flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return total(total, total, types.float64), emit


@intrinsic_of(lambda total, lanes, *factors: total + lanes * factors)
def add_picked(_typing: Any, total: Any, lanes: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return total + (a, b, c, d) * lanes, lane by lane."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        factors = ir.Constant(_VECTOR, None)
        for lane, factor in enumerate(arguments[2:]):
            factors = builder.insert_element(factors, factor, ir.IntType(32)(lane))
        product = builder.fmul(arguments[1], factors, flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _TYPE(_TYPE, _TYPE, *[types.float64] * LANES), emit


@intrinsic_of(lambda total, first, second: total + abs(first * second))
def add_size(_typing: Any, total: Any, first: Any, second: Any) -> Any:
    """Return total + |first * second|, lane by lane."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        size = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64")
        return builder.fadd(arguments[0], builder.call(size, [builder.fmul(*arguments[1:])]))

    return _TYPE(_TYPE, _TYPE, _TYPE), emit
