"""The multipliers of the user's own constraints, from those of a Layout's rows."""

import numpy as np

from leaf.general.atoms import kinds
from leaf.general.compiler.layout import Layout
from leaf.general.splitting import workspace as t
from leaf.general.splitting.workspace import Tables
from leaf.numerics.arrays import Vector


def traced_duals(layout: Layout, tables: Tables, of_rows: Vector) -> Vector:
    """Return a multiplier for each of the traced problem's rows, from those of the Layout's first rows.

    What a scalar's kink cannot account for at a side goes to the tightest inequality on that side.
    """
    program, scalars = layout.program, tables.scalars
    count, rows, factors = program.at.groups, program.side_rows, program.side_factors
    duals = np.zeros(layout.row_origins.shape[1])
    duals[: len(of_rows)] = of_rows
    limits = -program.numbers.values[2 * count :][: len(rows)] / factors
    kink, low, high, mu, lower, upper = scalars[: t.UPPER + 1, rows]
    with np.errstate(all="ignore"):
        slopes = np.where(limits == kink, duals[rows], (limits - kink) / mu)
        sides = np.fmin((duals[rows] - np.minimum(np.maximum(slopes, low), high)) / factors, 0.0)
    sides[limits != np.where(factors > 0, lower, upper)] = 0.0
    sides /= np.maximum(np.bincount(rows, sides < 0, count), 1)[rows]  # equal inequalities share
    duals[:count], of_limits = 0.0, [sides]
    for kind, role, size, atoms, first, partner in program.groups.tolist():
        if role == kinds.BALL:
            lengths = np.linalg.norm(duals[first:][: size * atoms].reshape(size, atoms), axis=0)
            squares = program.numbers.values[partner:][:atoms]
            of_limits.append(
                -lengths / (2 * np.sqrt(squares + 1e-300) if kind == kinds.SQUARES else 1)
            )
    return layout.row_origins @ duals + layout.limit_origins @ np.concatenate(of_limits)
