"""The cones for which there is no atom. Their rows must lie in the cone, and -y in its dual.

A distance here is one to some point of the cone, so it is never less than the true one.
"""

import math
from collections.abc import Callable

import numpy as np

from leaf.general.check.bound import Dual
from leaf.general.check.point import Point, note_miss
from leaf.general.compiler.traced import Cones
from leaf.numerics.arrays import Flags, Matrix, Vector
from leaf.numerics.jit import interpreted

#: Multipliers are in the dual cone if they are within this share of their length of it.
_DUAL_ROUNDING = 1e-9


def check_cone_point(cones: tuple[Cones, ...], point: Point) -> None:
    """Add the cones' misses to those that `check_point` has found."""
    for cone in cones:
        misses = point.misses[cone.rows] = distances(cone, point.values[cone.rows])
        for miss, terms in zip(misses, point.terms[cone.rows].max(axis=0), strict=True):
            interpreted(note_miss)(point.found, miss, terms)


def check_cone_bound(cones: tuple[Cones, ...], point: Point, dual: Dual) -> None:
    """Lower or strike out the bound that `check_bound` has found."""
    for cone in cones:
        y = -dual.y[cone.rows]
        misses = dual_distances(cone, y)
        dual.proof.bound -= misses @ np.linalg.norm(point.values[cone.rows], axis=0)
        if not (misses <= _DUAL_ROUNDING * np.linalg.norm(y, axis=0)).all():
            dual.proof.bound = -math.inf


@np.errstate(all="ignore")
def distances(cone: Cones, v: Matrix) -> Vector:
    """Return each column's distance from the cone."""
    if not np.isfinite(v).all():
        return np.full(v.shape[1], np.inf)
    if cone.name == "SecondOrderConeT":
        return np.maximum(np.linalg.norm(v[1:], axis=0) - v[0], 0)
    if cone.name == "PSDTriangleConeT":
        rows, columns = np.tril_indices(*cone.arguments)
        matrices = np.zeros((v.shape[1], *cone.arguments * 2))
        matrices[:, rows, columns] = v.T * np.where(rows == columns, 1, 0.5**0.5)
        return np.maximum(-np.linalg.eigvalsh(matrices)[:, 0], 0)
    return _least_shift(
        _is_in_exponential if cone.name == "ExponentialConeT" else _power_test(cone), v
    )


def dual_distances(cone: Cones, y: Matrix) -> Vector:
    """Each dual cone is the cone itself, after a linear map that shortens no vector."""
    if cone.name == "ExponentialConeT":
        return distances(cone, np.array([-y[1], -y[0], math.e * y[2]]))
    if "Power" in cone.name:
        return distances(cone, y / np.append(_shares(cone), 1)[:, None])
    return distances(cone, y)


def _least_shift(is_inside: Callable[[Matrix, Vector], Flags], v: Matrix) -> Vector:
    """Return the least power of two, times the column's size, that shifts it into the cone."""
    found, sizes = np.zeros(v.shape[1]), np.abs(v).max(axis=0)
    (outside,) = np.nonzero(~is_inside(v, found))
    for power in range(-52, 4):
        if not len(outside):
            break
        found[outside] = sizes[outside] * 2.0**power
        outside = outside[~is_inside(v[:, outside], found[outside])]
    return found


def _is_in_exponential(v: Matrix, shift: Vector) -> Flags:
    x, y, z = v[0] - shift, v[1] + shift, v[2] + shift
    return np.where(y > 0, y * np.exp(x / y) <= z, (y == 0) & (x <= 0) & (z >= 0))


def _shares(cone: Cones) -> Vector:
    first = cone.arguments[0]
    return np.array([first, 1 - first] if cone.name == "PowerConeT" else first)


def _power_test(cone: Cones) -> Callable[[Matrix, Vector], Flags]:
    def is_inside(v: Matrix, shift: Vector) -> Flags:
        bases = v[:-1] + shift
        mean = np.prod(bases ** _shares(cone)[:, None], axis=0)
        return (bases >= 0).all(axis=0) & (np.abs(v[-1]) - shift <= mean)

    return is_inside
