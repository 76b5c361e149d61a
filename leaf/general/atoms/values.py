"""Values and subgradients of many atoms of one kind.

`x` holds coordinate k of atom j at k * count + j, so that the atoms fill the vector lanes.
"""

import math

from leaf.general.atoms import kinds
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import clamp, exp, log

#: exp overflows beyond this.
_LARGEST_EXPONENT = 700.0


@inlined
def kink_slope(x: float, low: float, high: float, mu: float) -> float:
    return clamp(x / (mu + 1e-300), low, high)


@kernel
def evaluate(kind: int, constants: Vector, x: Vector, out: Vector) -> None:
    """Write each atom's value, which is infinite outside its domain."""
    count, p = len(out), constants[0]
    size = len(x) // count
    if kind == kinds.KINK:
        high, mu = constants[1], constants[2]
        for j in range(count):
            slope = kink_slope(x[j], p, high, mu)
            out[j] = slope * (x[j] - 0.5 * mu * slope)
    elif kind in (kinds.NORM, kinds.SQUARES):
        sum_squares(x, out)
        if kind == kinds.NORM:
            for j in range(count):
                out[j] = math.sqrt(out[j])
    elif kind <= kinds.P_NORM:
        largest(x, kind in (kinds.NORM_INF, kinds.P_NORM), out)
        for j in range(count if kind >= kinds.LOG_SUM_EXP else 0):
            total, top = 0.0, out[j]
            for k in range(size):
                entry = x[k * count + j]
                total += (abs(entry) / (top + 1e-300)) ** p if p > 0 else exp(entry - top)
            out[j] = top * total ** (1.0 / p) if p > 0 else top + log(total)
    elif kind == kinds.EXP:
        for j in range(count):
            out[j] = exp(x[j]) if x[j] < _LARGEST_EXPONENT else math.inf
    elif kind == kinds.LOGISTIC:
        for j in range(count):
            out[j] = max(x[j], 0.0) + _log_1p(exp(-abs(x[j])))
    else:
        for j in range(count):
            out[j] = _scalar_value(kind, p, x[j])


@inlined
def _log_1p(x: float) -> float:
    return log(1.0 + x) if x > 1e-5 else x * (1.0 - x * (0.5 - x / 3.0))


@inlined
def _scalar_value(kind: int, p: float, x: float) -> float:
    """A domain with a closed end has a constraint of its own, which measures any step outside."""
    if kind == kinds.ABS_POWER:
        return abs(x) ** p
    if kind == kinds.X_LOG_X:
        return x * math.log(x) if x > 0 else 0.0
    if kind == kinds.POWER and p > 0:
        return -(max(x, 0.0) ** p)
    if not x > 0:
        return math.inf
    return -math.log(x) if kind == kinds.MINUS_LOG else x**p


@inlined
def sum_squares(x: Vector, out: Vector) -> None:
    count = len(out)
    la.fill(out, 0.0)
    for start in range(0, len(x), count):
        row = x[start:]
        for j in range(count):
            out[j] += row[j] * row[j]


@inlined
def largest(x: Vector, absolute: bool, out: Vector) -> None:
    count = len(out)
    la.fill(out, -math.inf)
    for start in range(0, len(x), count):
        row = x[start:]
        for j in range(count):
            entry = abs(row[j]) if absolute else row[j]
            out[j] = entry if entry > out[j] else out[j]


@kernel
def differentiate(kind: int, constants: Vector, x: Vector, weights: Vector, work: Vector) -> float:
    """Return the weighted sum of the atoms, and replace x by a subgradient of that sum."""
    count, p = len(weights), constants[0]
    if kind == kinds.KINK:
        total, high, steepness, mu = 0.0, constants[1], 1 / (constants[2] + 1e-300), constants[2]
        for j in range(count):
            slope = clamp(x[j] * steepness, p, high)
            total += weights[j] * slope * (x[j] - 0.5 * mu * slope)
            x[j] = weights[j] * slope
        return total
    values, unspent = work[:count], work[count : 2 * count]
    evaluate(kind, constants, x, values)
    if kind == kinds.NORM:
        for j in range(count):
            unspent[j] = weights[j] / (values[j] + 1e-300)
    else:
        la.copy(weights, unspent)
    for start in range(0, len(x), count):
        row = x[start:]
        if kind == kinds.NORM:
            for j in range(count):
                row[j] *= unspent[j]
        elif kind in (kinds.MAX, kinds.NORM_INF):  # the first largest entry takes all the weight
            for j in range(count):
                entry = abs(row[j]) if kind == kinds.NORM_INF else row[j]
                share = unspent[j] if entry == values[j] else 0.0
                row[j] = share if entry == row[j] else -share
                unspent[j] -= share
        elif kind in (kinds.LOG_SUM_EXP, kinds.LOGISTIC):
            for j in range(count):
                row[j] = weights[j] * exp(row[j] - values[j])
        else:
            for j in range(count):
                row[j] = weights[j] * _smooth_slope(kind, p, row[j], values[j])
    return la.dot(weights, values)


@inlined
def _smooth_slope(kind: int, p: float, x: float, value: float) -> float:
    if kind == kinds.SQUARES:
        return 2.0 * x
    if kind == kinds.EXP:
        return value
    if kind == kinds.P_NORM:
        return math.copysign((abs(x) / (value + 1e-300)) ** (p - 1.0), x)
    return p * value / x if x != 0 else 0.0
