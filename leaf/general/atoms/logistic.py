"""log(1 + exp x)."""

import math

from leaf.general.atoms.base import NEWTON_STEPS, ROUNDING, Atom, Group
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
    for j in range(len(steps)):
        step = steps[j]
        is_mirrored = x[j] > 0.5 * step
        q = step - x[j] if is_mirrored else x[j]
        found = min(q, 0.0)
        for _ in range(NEWTON_STEPS):
            slope = 1.0 / (1.0 + math.exp(-found))
            change = (found + step * slope - q) / (1.0 + step * slope * (1.0 - slope))
            found -= change
            if not change > 1e-9:
                break
        x[j] = -found if is_mirrored else found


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
