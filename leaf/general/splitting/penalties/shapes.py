"""What each iterated row's own atom says of its scale."""

from typing import NamedTuple

import numpy as np

from leaf.general.atoms.base import BALL, COST, Group, group_rows
from leaf.general.atoms.catalogue import ATOMS
from leaf.general.program import Program, Scalars
from leaf.numerics.arrays import Flags, Vector


class Shapes(NamedTuple):
    #: The cost's steepest slope and its largest curvature; 0 without a cost, and else maybe inf.
    slopes: Vector
    curvatures: Vector
    #: For a cost like w |x|^p, its weight and p; else NaN.
    weights: Vector
    powers: Vector
    #: The distance to the row's constraint from z = 0, or 0.
    extents: Vector
    #: Whether the cost rises on every side of its lowest point, as a hinge's does not.
    attracts: Flags
    is_box: Flags
    is_heavy: Flags

    @property
    def has_cost(self) -> Flags:
        return self.attracts | (self.slopes > 0)

    def at_level(self, level: Vector, distances: Vector) -> tuple[Vector, Vector]:
        """Return the penalty and the argument at which each row's cost is about `level`."""
        typical = (level / self.weights) ** (1 / self.powers)
        # Under a negative power, a falling level would send the argument to infinity.
        typical = np.where((self.powers <= 0) | (self.powers == 1), distances, typical)
        of_slopes = np.minimum(self.slopes**2 / level, self.curvatures)
        # An exponential's curvature is its value.
        of_slopes = np.where(np.isinf(of_slopes), level, of_slopes)
        of_powers = self.weights * typical ** (self.powers - 2)
        return np.where(np.isnan(self.powers), of_slopes, of_powers), typical

    def typical_cost(self, distances: Vector) -> float:
        """Return a typical atom's cost at these distances from its lowest point."""
        costs = np.fmin(self.slopes * distances, self.curvatures * distances**2)
        costs = np.where(np.isnan(self.powers), costs, self.weights * distances**self.powers)
        costs = costs[np.isfinite(costs) & (costs > 0)]
        return float(np.median(costs)) if len(costs) else 1.0


def read_shapes(program: Program, far: float) -> Shapes:
    """A limit beyond `far` says nothing of the scale."""
    count = program.at.squares
    shapes = Shapes(
        slopes=np.zeros(count),
        curvatures=np.zeros(count),
        weights=np.full(count, np.nan),
        powers=np.full(count, np.nan),
        extents=np.abs(program.rows.offsets.values[:count]),
        attracts=np.zeros(count, bool),
        is_box=np.zeros(count, bool),
        is_heavy=np.arange(count) >= program.at.heavy,
    )
    _read_scalars(program.scalars, far, shapes)
    for group in program.groups:
        own = slice(group.own, group.own + group.count)
        if group.role == BALL:
            shapes.extents[group_rows(group)] = np.where(
                program.radii[own] < far, abs(program.radii[own]), 0
            )
        elif group.role == COST:
            _read_costs(group, program.weights.values[own], shapes)
    return shapes


def _read_scalars(scalars: Scalars, far: float, shapes: Shapes) -> None:
    lower = np.where(scalars.lower > -far, scalars.lower, -np.inf)
    upper = np.where(scalars.upper < far, scalars.upper, np.inf)
    rows, width = slice(len(lower)), upper - lower
    shapes.slopes[rows] = np.maximum(-scalars.low, scalars.high)
    shapes.curvatures[rows] = 1 / scalars.mu
    shapes.attracts[rows], shapes.is_box[rows] = scalars.low < 0, np.isfinite(width)
    marks = np.abs([lower, upper, scalars.centre])
    farthest = np.where(np.isfinite(marks), marks, 0).max(axis=0)
    shapes.extents[rows] = np.where(np.isfinite(width) & (width > 0), width / 2, farthest)


def _read_costs(group: Group, weights: Vector, shapes: Shapes) -> None:
    atom, rows = ATOMS[group.kind], group_rows(group)
    shapes.attracts[rows] = weights > 0
    if atom.is_power:
        shapes.weights[rows], shapes.powers[rows] = weights, atom.degree(group.power)
    else:
        shapes.slopes[rows] = np.where(weights > 0, atom.steepest * weights, 0.0)
        curvature = 1 / group.mu if group.mu else atom.curvature
        shapes.curvatures[rows] = np.where(weights > 0, curvature * weights, np.inf)
