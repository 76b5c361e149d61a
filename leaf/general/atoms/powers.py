"""|x|^p for p > 1; and, on x >= 0, -x^p for 0 < p < 1 or x^p for p < 0."""

import math

import numpy as np

from leaf.general.atoms.base import NEWTON_STEPS, Atom, Group
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.squares import superlinear
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import kernel


@kernel
def _shrink_power(q: float, gain: float, p: float) -> float:
    """Return the x >= 0 with x + gain x^(p - 1) = q, for p > 1 and q >= 0."""
    if not (q > 0 and gain > 0):
        return q
    u = min(math.log(q), math.log(q / gain) / (p - 1.0))
    for _ in range(NEWTON_STEPS):
        x, term = math.exp(u), gain * math.exp((p - 1.0) * u)
        change = (x + term - q) / (x + (p - 1.0) * term)
        u -= change
        if not change > 1e-9:
            break
    return math.exp(u)


@kernel
def _abs_value(group: Group, x: Vector, out: Vector) -> None:
    for j in range(len(out)):
        out[j] = abs(x[j]) ** group.power


@kernel
def _abs_prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    p = group.power
    for j in range(len(steps)):
        x[j] = math.copysign(_shrink_power(abs(x[j]), steps[j] * p, p), x[j])


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    """The slope is y where x = (|y| / (weight |p|))^(1 / (p - 1))."""
    p = group.power
    for j in range(len(out)):
        size = abs(y[j])
        if p < 1 and y[j] > 0:
            out[j] = math.inf
        elif size == 0:  # which only a root outgrows
            out[j] = math.inf if 0 < p < 1 and weights[j] > 0 else 0.0
        else:
            x = (size / (weights[j] * abs(p))) ** (1.0 / (p - 1.0))
            out[j] = (1.0 - 1.0 / p) * (size if p > 1 else -size) * x


@kernel
def _abs_slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _abs_value(group, x, values)
    for j in range(len(values)):
        x[j] = weights[j] * group.power * values[j] / x[j] if x[j] != 0 else 0.0


def _abs_epigraph(
    cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector
) -> None:
    p = group.power
    cones.power(len(sizes), 1 / p, limit / sizes**p, cones.one, x[0] / sizes)


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    """A root's domain has a constraint of its own, which measures any step outside."""
    p = group.power
    for j in range(len(out)):
        size = max(x[j], 0.0) ** p
        out[j] = -size if p > 0 else size


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    """Solve x - gain x^(p - 1) = q."""
    p = group.power
    for j in range(len(steps)):
        q, gain = x[j], max(steps[j], 1e-300) * abs(p)
        root = gain ** (1.0 / (2.0 - p))
        found = max(q, root) if q >= 0 else (gain / (root - q)) ** (1.0 / (1.0 - p))
        for _ in range(NEWTON_STEPS):
            term = gain * found ** (p - 1.0)
            change = (q + term - found) / (found + (1.0 - p) * term)
            if not change > 1e-15:
                break
            found += change * found
        x[j] = found


def flat_to_the_right(group: Group, directions: Matrix) -> Vector:
    """The recession of a function on x >= 0 whose slope tends to 0."""
    return np.where(directions[0] >= 0, 0.0, np.inf)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    count, p = len(sizes), group.power
    if p < 0:
        cones.power(count, 1 / (1 - p), limit / sizes**p, x[0] / sizes, cones.one)
        return
    root = cones.new(count)
    cones.power(count, p, x[0] / sizes, cones.one, root)
    cones.nonnegative(count, limit + sizes**p * root)


ABS_POWER = Atom(
    7,
    _abs_value,
    _abs_prox,
    _conjugate,
    superlinear,
    _abs_epigraph,
    _abs_slope,
    is_never_negative=True,
    degree=lambda power: power,
    is_power=True,
)
POWER = Atom(
    8,
    _value,
    _prox,
    _conjugate,
    flat_to_the_right,
    _epigraph,
    degree=lambda power: power,
    is_power=True,
    slopes=(-math.inf, 0.0),
    has_edge=True,
)
