"""Guesses at how far each variable moves, from the problem's numbers alone."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from leaf.general.atoms.base import BALL, COST, group_rows, limit_rows
from leaf.general.atoms.catalogue import ATOMS
from leaf.general.compiler.layout import Layout
from leaf.numerics.arrays import Indices, Vector

#: A limit of this size or more counts as none, as with other solvers.
NO_LIMIT = 1e20
#: The cost's terms need not be alike, so it sets a unit only where no other row does.
_OF_COST = 0.1


def origin(layout: Layout) -> Vector:
    return np.zeros(layout.variables).clip(layout.program.lower, layout.program.upper)


def one_unit(layout: Layout, far: float) -> float:
    """Guess that every variable moves as far as a typical row is from its limit, or else by 1."""
    distances = _distances(layout, np.zeros(layout.variables), far)
    lengths = (abs(layout.rows) @ np.ones(layout.variables))[: len(distances)]
    is_telling = (distances > 0) & (lengths > 0)
    ratios = np.sort(distances[is_telling] / lengths[is_telling])
    return float(ratios[3 * len(ratios) // 4]) if len(ratios) else 1.0


def natural_units(layout: Layout, centre: Vector, far: float) -> Vector:
    """Return units in which each row's entries, and its distance from its limit, are alike.

    This is the scaling of Curtis and Reid: the logs of those numbers, less one unknown for their
    row and one for their variable, are made small by least squares. So a problem that is written
    in other units gets just the units that undo them.
    """
    program, count = layout.program, layout.variables
    distances = _distances(layout, centre, far)
    rows, columns, entries = sparse.find(layout.matrix()[: len(distances)])
    (limited,) = np.nonzero(distances)
    logs = np.log(np.append(np.abs(entries), distances[limited]))
    equations, owners = np.arange(len(logs)), _owners(layout)[np.append(rows, limited)]
    places = np.append(equations[: len(columns)], equations), np.append(columns, count + owners)
    signs = np.append(np.full(len(columns), -1.0), np.ones(len(logs)))
    weights = np.where(owners == program.at.objective, _OF_COST, 1.0)
    system = sparse.csr_array(
        (signs * weights[places[0]], places), (len(logs), count + len(distances))
    )
    scales = np.maximum((system**2).sum(axis=0), _OF_COST**2) ** -0.5
    found = scales * lsmr(system * scales, weights * logs, atol=1e-8, btol=1e-8, maxiter=1000)[0]
    widths = program.upper - program.lower
    return np.minimum(np.exp(found[:count]), np.where(widths > 0, widths, np.inf))


def _distances(layout: Layout, centre: Vector, far: float) -> Vector:
    """Return how far each row up to the objective is from its limit or kink, or 0 if not known."""
    program, at, scalars = layout.program, layout.program.at, layout.program.scalars
    values = (layout.rows @ centre + program.rows.offsets.values)[: at.objective + 1]
    marks = [scalars.lower, scalars.upper, np.where(scalars.high > 0, scalars.centre, np.inf)]
    of_scalars, distances = np.abs(values[: at.groups] - marks), np.abs(values)
    distances[: at.groups] = np.where(of_scalars < far, of_scalars, 0.0).max(axis=0)
    for group in program.groups[program.groups["role"] != COST]:  # a limit sizes its arguments too
        is_ball, degree = group.role == BALL, ATOMS[group.kind].degree(group.power)
        limits = (
            program.radii[group.own :][: group.count] if is_ball else distances[limit_rows(group)]
        )
        if is_ball or degree > 0:
            sizes = np.where(limits < far, np.abs(limits), 0.0) ** (1 if is_ball else 1 / degree)
            distances[group_rows(group)] += sizes
    distances[at.objective] = 0.0
    rounding = 1e-9 * (abs(layout.rows) @ np.abs(centre))[: len(distances)]
    return np.where((rounding < distances) & (distances < far), distances, 0.0)


def _owners(layout: Layout) -> Indices:
    """The rows of one atom or one cone have one size."""
    owners = np.arange(layout.program.at.objective + 1)
    owners[: len(layout.owners)] = layout.owners
    for cone in layout.cones:
        owners[cone.rows] = cone.rows[0]
    return owners
