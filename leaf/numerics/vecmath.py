"""exp and log as polynomials, which LLVM vectorises where it cannot vectorise a libm call."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from leaf.numerics.jit import intrinsic_of, ordered

f32 = np.float32
_LN2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = 1.9082149292705877e-10  # log 2 - _LN2_HIGH
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _exp2_series(degree: int) -> Any:
    """Return the polynomial that meets 2^x at Chebyshev's nodes on [-1/2, 1/2]."""
    series = np.polynomial.Chebyshev.interpolate(np.exp2, degree, (-0.5, 0.5))
    return series.convert(kind=np.polynomial.Polynomial).coef[::-1]


#: Their relative errors are 1e-7, which is the rounding of a float32, and 1e-12.
_EXP2_SINGLE, _EXP2_DOUBLE = tuple(map(f32, _exp2_series(5))), tuple(_exp2_series(8).tolist())


def _bit_cast(source: Any, target: Any) -> Any:
    before, after = np.dtype(source.name).type, np.dtype(target.name)

    @intrinsic_of(lambda value: before(value).view(after))
    def cast(_typing: Any, _value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return cast


_single_from_bits = _bit_cast(types.int32, types.float32)
_bits_of_single = _bit_cast(types.float32, types.int32)
_double_from_bits = _bit_cast(types.int64, types.float64)
_bits_of_double = _bit_cast(types.float64, types.int64)


@intrinsic_of(np.fmax)
def larger(_typing: Any, _first: Any, _second: Any) -> Any:
    """Return the larger, or the one that is not NaN. Unlike `max`, this vectorises in a loop."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        kind = ir.FunctionType(double, [double, double])
        return builder.call(
            builder.module.declare_intrinsic("llvm.maxnum", [double], kind), arguments
        )

    return types.float64(types.float64, types.float64), emit


@ordered
def clamp(x: Any, low: Any, high: Any) -> Any:
    """Return x limited to [low, high]. NaN stays NaN."""
    x = low if x < low else x
    return high if x > high else x


@ordered
def _double_sigmoid(x: float) -> float:
    power = clamp(x * (-1 / math.log(2)), -500.0, 500.0)
    shifted = power + 1.5 * 2**52
    fraction = power - (shifted - 1.5 * 2**52)
    series = _EXP2_DOUBLE[0]
    for k in range(1, len(_EXP2_DOUBLE)):
        series = series * fraction + _EXP2_DOUBLE[k]
    return 1.0 / (1.0 + series * _double_from_bits((_bits_of_double(shifted) + 1023) << 52))


@ordered
def sigmoid(x: Any) -> Any:
    """Return 1 / (1 + exp(-x)), in the precision of x."""
    if isinstance(x, np.float64):
        return _double_sigmoid(x)
    power = clamp(x * f32(-1 / math.log(2)), f32(-60), f32(60))
    shifted = power + f32(1.5 * 2**23)  # leaves round(power) in the low bits
    fraction = power - (shifted - f32(1.5 * 2**23))
    series = _EXP2_SINGLE[0]
    for k in range(1, len(_EXP2_SINGLE)):
        series = series * fraction + _EXP2_SINGLE[k]
    scale = _single_from_bits(np.int32((_bits_of_single(shifted) + 127) << 23))
    return f32(f32(1) / (f32(1) + series * scale))


@ordered
def exp(x: float) -> float:
    """Return exp(x) to a few ulp, for x clamped to [-700, 700]."""
    x = clamp(x, -700.0, 700.0)
    shifted = x * (1 / math.log(2)) + 1.5 * 2**52
    power = shifted - 1.5 * 2**52
    rest = (x - power * _LN2_HIGH) - power * _LN2_LOW
    series = _EXP_SERIES[0]
    for k in range(1, len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[k]
    return series * _double_from_bits((_bits_of_double(shifted) + 1023) << 52)


@ordered
def log(x: float) -> float:
    """Return log(x) to a few ulp, for finite x raised to at least 1e-300."""
    bits = _bits_of_double(1e-300 if x < 1e-300 else x) + ((1023 << 52) - _SQRT_HALF_BITS)
    exponent = np.int64(np.uint64(bits) >> np.uint64(52))
    power = _double_from_bits(exponent | (1075 << 52)) - (2.0**52 + 1023)
    mantissa = _double_from_bits((bits & (2**52 - 1)) + _SQRT_HALF_BITS)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _ATANH_SERIES[0]
    for k in range(1, len(_ATANH_SERIES)):
        series = series * (ratio * ratio) + _ATANH_SERIES[k]
    return power * math.log(2) + ratio * series
