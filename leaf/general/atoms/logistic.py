"""log(1 + exp x)."""

import math

from leaf.general.atoms.base import NEWTON_STEPS, ROUNDING, SETTLED, Atom, Group
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.log_sum_exp import LOG_SUM_EXP
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel
from leaf.numerics.vecmath import exp, log


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    for j in range(len(out)):
        small = exp(-abs(x[j]))
        series = small * (1.0 - small * (0.5 - small / 3.0))
        out[j] = max(x[j], 0.0) + (log(1.0 + small) if small > 1e-5 else series)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    """Solve x + step sigmoid(x) = q, by symmetry on the side x <= 0 where the left is convex."""
    found, aims = work[: len(steps)], work[len(steps) :]
    for j in range(len(steps)):
        aims[j] = steps[j] - x[j] if x[j] > 0.5 * steps[j] else x[j]
        found[j] = aims[j] if aims[j] < 0 else 0.0
    for _ in range(NEWTON_STEPS):
        unsettled = 0
        for j in range(len(steps)):
            slope = 1.0 / (1.0 + exp(-found[j]))
            miss = found[j] + steps[j] * slope - aims[j]
            change = miss / (1.0 + steps[j] * slope * (1.0 - slope))
            found[j] -= change
            unsettled += change > SETTLED
        if not unsettled:
            break
    for j in range(len(steps)):
        x[j] = -found[j] if x[j] > 0.5 * steps[j] else found[j]


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    for j in range(len(out)):
        rest = weights[j] - y[j]
        inside = y[j] * log(y[j] / weights[j]) if y[j] > 0 else 0.0
        inside += rest * log(rest / weights[j]) if rest > 0 else 0.0
        out[j] = inside if y[j] >= 0 and rest >= -ROUNDING * weights[j] else math.inf


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _value(group, x, values)
    for j in range(len(values)):
        x[j] = weights[j] * exp(x[j] - values[j])


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    LOG_SUM_EXP.epigraph(cones, group, [*x, Linear()], limit, sizes)


LOGISTIC = Atom(
    12,
    _value,
    _prox,
    _conjugate,
    lambda _, directions: directions[0].clip(0),
    _epigraph,
    _slope,
    is_never_negative=True,
    degree=lambda _: 0.0,
    curvature=1 / 3,
    slopes=(0.0, 1.0),
)
