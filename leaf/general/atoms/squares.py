"""The sum of squares. As a cost it goes into the factor, so a group is a constraint."""

import numpy as np

from leaf.general.atoms.base import Atom, Group, scale, sum_squares
from leaf.general.atoms.cones import Cones, Linear
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import kernel


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    sum_squares(x, out)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    factors = work[: len(steps)]
    for j in range(len(steps)):
        factors[j] = 1.0 / (1.0 + 2.0 * steps[j])
    scale(x, factors)


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _value(group, y, out)
    for j in range(len(out)):
        out[j] = 0.25 * out[j] / weights[j] if out[j] else 0.0


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _value(group, x, values)
    for start in range(0, len(x), len(values)):
        row = x[start:]
        for j in range(len(values)):
            row[j] *= 2.0 * weights[j]


def superlinear(group: Group, directions: Matrix) -> Vector:
    """The recession of any function that outgrows every line."""
    return np.where(directions.any(axis=0), np.inf, 0.0)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    level = limit / sizes**2
    doubled = (2 / sizes * entry for entry in x)
    cones.second_order(len(sizes), level + cones.one, level - cones.one, *doubled)


SQUARES = Atom(2, _value, _prox, _conjugate, superlinear, _epigraph, _slope, is_never_negative=True)
