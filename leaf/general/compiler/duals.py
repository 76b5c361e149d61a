"""The multipliers of the user's own constraints, from those of a Layout's rows."""

from typing import Any

import numpy as np

from leaf.general.atoms.base import BALL, group_rows
from leaf.general.atoms.squares import SQUARES
from leaf.general.compiler.layout import Layout
from leaf.general.program import Program
from leaf.numerics.arrays import Vector


def traced_duals(layout: Layout, of_rows: Vector, is_certificate: bool) -> Vector:
    """Return a multiplier for each traced row, from those of the Layout's first rows."""
    program, duals = layout.program, np.zeros(layout.row_origins.shape[1])
    duals[: len(of_rows)] = of_rows
    is_crossed = is_certificate and not of_rows.any()
    of_limits: list[Any] = [_of_crossed_sides(program) if is_crossed else _of_sides(program, duals)]
    for group in program.groups[program.groups["role"] == BALL]:
        lengths = np.linalg.norm(duals[group_rows(group)], axis=0)
        radii = program.radii[group.own :][: group.count]
        if is_crossed:
            of_limits.append(-1.0 * (radii < 0))
            continue
        of_limits.append(
            -lengths / (2 * np.abs(radii) + 1e-150 if group.kind == SQUARES.kind else 1)
        )
    duals[: program.at.groups] = 0.0
    return layout.row_origins @ duals + layout.limit_origins @ np.concatenate(of_limits)


@np.errstate(all="ignore")
def _of_sides(program: Program, duals: Vector) -> Vector:
    """What a scalar's kink cannot account for at a side goes to the tightest inequality there."""
    scalars, rows, factors = program.scalars, program.sides.rows, program.sides.factors
    limits = -program.sides.offsets.values / factors
    distances = limits - scalars.centre[rows]
    slopes = np.where(distances == 0, duals[rows], distances / scalars.mu[rows])
    slopes = np.minimum(np.maximum(slopes, scalars.low[rows]), scalars.high[rows])
    sides = np.fmin((duals[rows] - slopes) / factors, 0.0)
    sides[limits != np.where(factors > 0, scalars.lower[rows], scalars.upper[rows])] = 0.0
    sharers = np.bincount(rows, sides < 0, program.at.groups)  # equal inequalities
    return sides / np.maximum(sharers, 1)[rows]


@np.errstate(all="ignore")
def _of_crossed_sides(program: Program) -> Vector:
    """Two sides that leave no room between them are a certificate of infeasibility."""
    scalars, rows, factors = program.scalars, program.sides.rows, program.sides.factors
    limits, sides = -program.sides.offsets.values / factors, np.zeros(len(rows))
    if (scalars.lower > scalars.upper).any():
        widest = np.argmax(scalars.lower - scalars.upper)
        for sign, limit in (1, scalars.lower[widest]), (-1, scalars.upper[widest]):
            side = np.argmax((rows == widest) & (sign * factors > 0) & (limits == limit))
            sides[side] = -1 / abs(factors[side])
    return sides
