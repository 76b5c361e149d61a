"""The largest entry, and the largest absolute entry."""

import math

from leaf.general.atoms.base import ROUNDING, Atom, Group, bar_above, largest
from leaf.general.atoms.cones import Cones, Linear
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel
from leaf.numerics.vecmath import clamp

_MAX, _NORM_INF = 3, 4


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    largest(x, group.kind == _NORM_INF, out)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    """Cut the entries down to the level that removes `steps` in all.

    Newton's method from below finds the level exactly, in fewer steps than there are entries.
    """
    count, absolute = len(steps), group.kind == _NORM_INF
    level, excess, above = work[:count], work[count : 2 * count], work[2 * count : 3 * count]
    _value(group, x, level)
    la.add_multiple(-1.0, steps, level)
    for _ in range(group.arity - 1):
        for j in range(count):
            excess[j], above[j] = -steps[j], 0.0
        for start in range(0, len(x), count):
            row = x[start:]
            for j in range(count):
                over = (abs(row[j]) if absolute else row[j]) - level[j]
                excess[j] += over if over > 0 else 0.0
                above[j] += 1.0 if over > 0 else 0.0
        unsettled = 0
        for j in range(count):
            rise = excess[j] / above[j] if above[j] > 0 else 0.0
            level[j] += rise
            unsettled += (excess[j] > 1e-14 * steps[j]) & (rise > la.EPS * abs(level[j]))
        if not unsettled:
            break
    for start in range(0, len(x), count):
        row = x[start:]
        for j in range(count):
            top = max(level[j], 0.0) if absolute else level[j]
            row[j] = clamp(row[j], -top if absolute else -math.inf, top)


@kernel
def _sum_sizes(group: Group, x: Vector, out: Vector) -> None:
    la.fill(out, 0.0)
    for start in range(0, len(x), len(out)):
        row = x[start:]
        for j in range(len(out)):
            out[j] += abs(row[j])


@kernel
def bar_off_simplex(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    """Write 0 where y is not negative and sums to the weight, and else infinity."""
    _sum_sizes(group, y, out)
    for j in range(len(out)):
        out[j] = 0.0 if abs(out[j] - weights[j]) <= ROUNDING * weights[j] else math.inf
    for start in range(0, len(y), len(out)):
        for j in range(len(out)):
            out[j] = out[j] if y[start + j] >= 0 else math.inf


@kernel
def _norm_conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _sum_sizes(group, y, out)
    bar_above(weights, out)


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    """The first largest entry takes all the weight."""
    _value(group, x, values)
    for j in range(len(values)):
        unspent = weights[j]
        for i in range(j, len(x), len(values)):
            entry = abs(x[i]) if group.kind == _NORM_INF else x[i]
            share = unspent if entry == values[j] else 0.0
            x[i] = share if entry == x[i] else -share
            unspent -= share


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    signs = (1, -1) if group.kind == _NORM_INF else (1,)
    cones.nonnegative(len(sizes), *(limit - sign * entry for entry in x for sign in signs))


MAX = Atom(
    _MAX,
    _value,
    _prox,
    bar_off_simplex,
    lambda _, directions: directions.max(axis=0),
    _epigraph,
    _slope,
    slopes=(0.0, math.inf),
    is_mean=True,
)
NORM_INF = Atom(
    _NORM_INF,
    _value,
    _prox,
    _norm_conjugate,
    lambda _, directions: abs(directions).max(axis=0),
    _epigraph,
    _slope,
    is_never_negative=True,
    dual_norm=_sum_sizes,
)
