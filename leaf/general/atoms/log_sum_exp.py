"""log sum exp x."""

import math

from leaf.general.atoms.base import NEWTON_STEPS, Atom, Group, largest
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.exponential import omega
from leaf.general.atoms.maximum import MAX, bar_off_simplex
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel
from leaf.numerics.vecmath import exp, log


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    largest(x, False, out)
    for j in range(len(out)):
        total = 0.0
        for i in range(j, len(x), len(out)):
            total += exp(x[i] - out[j])
        out[j] += log(total)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    """Each entry falls by omega(x - level), for the level at which the falls sum to the step."""
    count = len(steps)
    largest(x, False, work[:count])
    for j in range(count):
        step = steps[j]
        if not step > 0:
            continue
        level = work[j] - step - math.log(step)
        for _ in range(NEWTON_STEPS):
            total = rate = 0.0
            for i in range(j, len(x), count):
                fall = omega(x[i] - level)
                total, rate = total + fall, rate + fall / (1.0 + fall)
            level += (total - step) / rate
            if not total - step > 1e-9 * step:
                break
        for i in range(j, len(x), count):
            x[i] -= omega(x[i] - level)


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
