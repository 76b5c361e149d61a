"""log sum exp x."""

import math

from leaf.general.atoms.base import NEWTON_STEPS, SETTLED, Atom, Group, largest, scale
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.maximum import MAX, bar_off_simplex
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import exp, log


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    count = len(out)
    largest(x, False, out)
    for j in range(count):
        total = 0.0
        for i in range(j, len(x), count):
            total += exp(x[i] - out[j])
        out[j] += log(total)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    """Each entry falls by w, where w + log w = x - level, and the falls sum to the step.

    Newton's method runs on log w and the level together, for all the atoms side by side.
    """
    count, size = len(steps), len(x)
    logs, falls, rest = work[:size], work[size : 2 * size], work[2 * size :]
    levels, tops = rest[:count], rest[count : 2 * count]
    totals, rates = rest[2 * count : 3 * count], rest[3 * count : 4 * count]
    largest(x, False, levels)
    _start(steps, x, logs, falls, levels, tops, totals)
    for _ in range(NEWTON_STEPS):
        if not _newton_step(steps, x, logs, falls, levels, tops, totals, rates):
            break
    for i in range(size):
        x[i] -= falls[i]


@inlined
def _start(
    steps: Vector,
    x: Vector,
    logs: Vector,
    falls: Vector,
    levels: Vector,
    tops: Vector,
    totals: Vector,
) -> None:
    """Share each step out by the softmax of x. `levels` comes with each atom's largest entry."""
    count = len(steps)
    for start in range(0, len(x), count):
        row, own = x[start:], logs[start:]
        for j in range(count):
            own[j] = row[j] - levels[j]
    for i in range(len(x)):
        falls[i] = exp(logs[i])
    la.fill(totals, 0.0)
    for start in range(0, len(x), count):
        la.add_multiple(1.0, falls[start : start + count], totals)
    for j in range(count):
        tops[j] = log(steps[j])
        levels[j] += log(totals[j]) - tops[j]
        totals[j] = steps[j] / totals[j]
    scale(falls, totals)
    for start in range(0, len(x), count):
        row, own = x[start:], logs[start:]
        for j in range(count):
            own[j] = row[j] - levels[j]


@inlined
def _newton_step(
    steps: Vector,
    x: Vector,
    logs: Vector,
    falls: Vector,
    levels: Vector,
    tops: Vector,
    changes: Vector,
    rates: Vector,
) -> bool:
    """Return whether another is needed. No log of a fall goes above `tops`, that of the step."""
    count, unsettled = len(steps), 0
    for j in range(count):
        changes[j], rates[j] = -steps[j], 1e-300
    for start in range(0, len(x), count):
        row, own, fall = x[start:], logs[start:], falls[start:]
        for j in range(count):
            rate = fall[j] / (1.0 + fall[j])
            changes[j] += fall[j] - rate * (fall[j] + own[j] - row[j] + levels[j])
            rates[j] += rate
    for j in range(count):
        levels[j] += changes[j] / rates[j]
    for start in range(0, len(x), count):
        row, own, fall = x[start:], logs[start:], falls[start:]
        for j in range(count):
            change = (row[j] - levels[j] - fall[j] - own[j]) / (1.0 + fall[j])
            unsettled += abs(change) > SETTLED
            own[j] = own[j] + change if own[j] + change < tops[j] else tops[j]
    for i in range(len(x)):
        falls[i] = exp(logs[i])
    return unsettled > 0


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    bar_off_simplex(group, weights, y, out)
    for start in range(0, len(y), len(out)):
        row = y[start:]
        for j in range(len(out)):
            out[j] += row[j] * log(row[j] / weights[j]) if row[j] > 0 else 0.0


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _value(group, x, values)
    for start in range(0, len(x), len(values)):
        row = x[start:]
        for j in range(len(values)):
            row[j] = weights[j] * exp(row[j] - values[j])


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    shares = [cones.new(len(sizes)) for _ in x]
    for share, entry in zip(shares, x, strict=True):
        cones.exponential(len(sizes), entry - limit, cones.one, share)
    cones.nonnegative(len(sizes), cones.one - sum(shares, Linear()))


LOG_SUM_EXP = Atom(
    5,
    _value,
    _prox,
    _conjugate,
    MAX.recession,
    _epigraph,
    _slope,
    degree=lambda _: 0.0,
    curvature=1 / 3,
    slopes=(0.0, math.inf),
    is_mean=True,
)
