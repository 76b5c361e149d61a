"""The Euclidean norm, with the projections onto its ball and its cone."""

import math

import numpy as np

from leaf.general.atoms.base import Atom, Group, bar_above, scale, sum_squares
from leaf.general.atoms.cones import Cones, Linear
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    sum_squares(x, out)
    for j in range(len(out)):
        out[j] = math.sqrt(out[j])


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    factors = work[: len(steps)]
    _value(group, x, factors)
    for j in range(len(steps)):
        factors[j] = max(1.0 - steps[j] / (factors[j] + 1e-150), 0.0)
    scale(x, factors)


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _value(group, y, out)
    bar_above(weights, out)


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _value(group, x, values)
    for start in range(0, len(x), len(values)):
        row = x[start:]
        for j in range(len(values)):
            row[j] *= weights[j] / (values[j] + 1e-300)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    cones.second_order(len(sizes), limit, *x)


@kernel
def project_onto_balls(group: Group, radii: Vector, x: Vector, work: Vector) -> None:
    factors = work[: len(radii)]
    _value(group, x, factors)
    for j in range(len(radii)):
        factors[j] = min(radii[j] / (factors[j] + 1e-150), 1.0)
    scale(x, factors)


@kernel
def project_onto_cones(
    group: Group, of_x: Vector, of_t: Vector, x: Vector, t: Vector, work: Vector
) -> None:
    """Project onto |x| <= t, in the norm that the penalties of x and of t give."""
    factors = work[: len(t)]
    _value(group, x, factors)
    for j in range(len(t)):
        norm = factors[j] + 1e-150
        together = of_x[j] * of_t[j] / (of_x[j] + of_t[j])
        multiplier = max(max((norm - t[j]) * together, -t[j] * of_t[j]), 0.0)
        t[j] += multiplier / of_t[j]
        factors[j] = max(1.0 - multiplier / (of_x[j] * norm), 0.0)
    scale(x, factors)


NORM = Atom(
    1,
    _value,
    _prox,
    _conjugate,
    lambda _, directions: np.linalg.norm(directions, axis=0),
    _epigraph,
    _slope,
    is_never_negative=True,
    dual_norm=_value,
)
