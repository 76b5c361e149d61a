"""The p-norm, for p > 1."""

import math

import numpy as np

from leaf.general.atoms.base import Atom, Group, bar_above, largest
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.powers import shrink_power
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import kernel


@kernel
def _norms(p: float, x: Vector, out: Vector) -> None:
    largest(x, True, out)
    for j in range(len(out)):
        total = 0.0
        for i in range(j, len(x), len(out)):
            total += (abs(x[i]) / (out[j] + 1e-300)) ** p
        out[j] *= total ** (1.0 / p)


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    _norms(group.power, x, out)


@kernel
def _dual_norm(group: Group, x: Vector, out: Vector) -> None:
    _norms(group.power / (group.power - 1.0), x, out)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    """Bisect on the norm r of the answer.

    Given r, each entry over r is the y with y + (step / r) y^(p - 1) = |x| / r; and |y|_p = 1.
    """
    count, p = len(steps), group.power
    _dual_norm(group, x, work[:count])
    for j in range(count):
        step, low, high = steps[j], 0.0, 0.0
        if not step > 0:
            continue
        is_moving = work[j] > step
        for i in range(j, len(x), count):
            high += abs(x[i])
        for _ in range(52 if is_moving else 0):
            middle, total = 0.5 * (low + high), 0.0
            for i in range(j, len(x), count):
                total += shrink_power(abs(x[i]) / middle, step / middle, p) ** p
            low, high = (middle, high) if total > 1 else (low, middle)
        for i in range(j, len(x), count):
            length = high * shrink_power(abs(x[i]) / high, step / high, p) if is_moving else 0.0
            x[i] = math.copysign(length, x[i])


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _dual_norm(group, y, out)
    bar_above(weights, out)


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _value(group, x, values)
    for j in range(len(values)):
        for i in range(j, len(x), len(values)):
            share = (abs(x[i]) / (values[j] + 1e-300)) ** (group.power - 1.0)
            x[i] = weights[j] * math.copysign(share, x[i])


def _recession(group: Group, directions: Matrix) -> Vector:
    return np.linalg.norm(directions, group.power, axis=0)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    shares = [sizes * cones.new(len(sizes)) for _ in x]
    for share, entry in zip(shares, x, strict=True):
        cones.power(len(sizes), 1 / group.power, share, limit, entry)
    cones.nonnegative(len(sizes), limit - sum(shares, Linear()))


P_NORM = Atom(
    6,
    _value,
    _prox,
    _conjugate,
    _recession,
    _epigraph,
    _slope,
    is_never_negative=True,
    dual_norm=_dual_norm,
)
