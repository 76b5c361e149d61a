"""A lower bound on the cost, from multipliers y that are checked to be dual feasible.

For any y with W'y + q + A'nu = 0, the optimum is at least the sum over the atoms of
min_x g(x) + y'(v - x), plus the linear terms, all at any plan with row values v. The prox's
multipliers make each minimum finite, but leave a residual in the equation. One solve moves that
residual onto the atoms that can take it: squares, boxes and balls, and as a last resort norms.
"""

import math

import numpy as np

from leaf.admm.state import State
from leaf.general.atoms.base import (
    BALL,
    COST,
    EPIGRAPH,
    arguments,
    group_rows,
    limit_rows,
    sum_squares,
)
from leaf.general.atoms.catalogue import dual_norm, evaluate
from leaf.general.atoms.kink import kink_slope
from leaf.general.check.measuring import Measurement
from leaf.general.compiler.layout import Layout
from leaf.general.linear.kkt import Kkt, factorise, solve
from leaf.general.linear.ordering import analyse
from leaf.general.program import Program, Rows, Scalars, row_times
from leaf.general.tuning import TUNING, Tuning
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record
from leaf.numerics.vecmath import clamp

#: The equation holds if cancellation leaves this share of its terms, which is rounding's.
_ROUNDING = 1e-12
#: What is left is charged as if the optimum lay this many times further out than the plan.
_FURTHER = 10.0
#: An estimate takes the optimum to be this many times as far away as the plan is large.
_CAUTION = 3.0


@record
class Factored(Record):
    is_current: bool
    is_incomplete: bool


class Correction(Struct):
    kkt: Kkt
    #: Each row's weight there, as a share of its penalty.
    shares: Vector
    factored: Factored
    #: The prox's answer, and the multipliers as they are and before the last step.
    points: Vector
    duals: Vector
    earlier: Vector
    rooms: Vector
    residual: Vector
    terms: Vector
    step: Vector


def new_correction(layout: Layout) -> Correction:
    program, at = layout.program, layout.program.at
    of_norms = TUNING.norm_share if program.is_positive else 0.0
    shares, has_slack = np.zeros(at.equalities), np.arange(at.equalities) < at.groups
    shares[: at.groups] = of_norms * (program.kinks.low < 0)
    is_finite = program.sides.offsets.values < np.inf
    rows, factors = program.sides.rows[is_finite], program.sides.factors[is_finite]
    shares[np.intersect1d(rows[factors > 0], rows[factors < 0])] = TUNING.box_share
    for group in program.groups:
        is_norm = group.role == COST and group.kind in (1, 4)
        shares[group_rows(group)] = TUNING.box_share if group.role == BALL else of_norms * is_norm
        if group.role == EPIGRAPH:
            has_slack[limit_rows(group)] = True
    shares[at.squares :] = 1.0
    kkt = analyse(layout.matrix()[: at.objective], shares > 0, (shares > 0) | has_slack)
    return Correction(
        kkt, shares, Factored(), *np.zeros((4, at.objective + 1)), *np.zeros((3, layout.variables))
    )


@kernel
def lower_bound(
    program: Program,
    penalties: Vector,
    correction: Correction,
    measured: Measurement,
    tuning: Tuning,
) -> float:
    """Return a bound from the multipliers, which it corrects, or minus infinity."""
    kkt, factored, duals = correction.kkt, correction.factored, correction.duals
    if not factored.is_current:
        for i in range(program.at.equalities):
            kkt.weights[i] = penalties[i] * correction.shares[i]
        factored.is_current, factored.is_incomplete = True, factorise(program.rows, kkt) > 0
    if factored.is_incomplete:
        _lend_slack(program, penalties, correction, measured, tuning)
        factorise(program.rows, kkt)
    for _ in range(tuning.corrections):
        left, size = _residual(program.rows, correction, measured)
        if left <= _ROUNDING * size and not _is_drifting(program, correction, 1e-6):
            return _dual_value(program, correction, measured) - _FURTHER * left
        la.copy(duals, correction.earlier)
        _absorb(program.rows, correction)
        if factored.is_incomplete and not _restore_cones(program, correction):
            break
    return -math.inf


@inlined
def _lend_slack(
    program: Program,
    penalties: Vector,
    correction: Correction,
    measured: Measurement,
    tuning: Tuning,
) -> None:
    rooms, duals = correction.rooms[: program.at.heavy], correction.duals
    la.fill(rooms, 0.0)
    for i in range(program.at.groups):
        low, high = slope_limits(program.scalars, i)
        rooms[i] = min(duals[i] - low, high - duals[i])
    for index in range(len(program.groups)):
        group = program.groups[index]
        first = arguments(group).stop
        for i in range(first, first + group.count * (group.role == EPIGRAPH)):
            rooms[i] = -duals[i]
    for i in range(len(rooms)):
        if not correction.shares[i]:
            share = min(rooms[i] / (penalties[i] * measured.usual.rows[i] + 1e-300), 1.0)
            correction.kkt.weights[i] = (
                tuning.slack_share * penalties[i] * share**2 if share > 1e-9 else 0.0
            )


@inlined
def slope_limits(scalars: Scalars, i: int) -> tuple[float, float]:
    """Return the least and the greatest multiplier that a scalar can bear."""
    low = scalars.low[i] if scalars.lower[i] == -math.inf else -math.inf
    return low, scalars.high[i] if scalars.upper[i] == math.inf else math.inf


@inlined
def _restore_cones(program: Program, correction: Correction) -> bool:
    duals, before = correction.duals, correction.earlier
    for i in range(program.at.groups):
        if not correction.shares[i]:
            duals[i] = clamp(duals[i], *slope_limits(program.scalars, i))
    for index in range(len(program.groups)):
        group = program.groups[index]
        span = arguments(group)
        for j in range(group.count if group.role == EPIGRAPH else 0):
            limit = span.stop + j
            if duals[limit] != before[limit]:
                if duals[limit] > -1e-9 * before[limit]:
                    return False
                duals[limit] = min(duals[limit], 0.0)
                for i in range(span.start + j, span.stop, group.count):
                    duals[i] *= duals[limit] / before[limit]
    return True


@kernel
def estimate_gap(
    program: Program, correction: Correction, measured: Measurement, roots: Vector, state: State
) -> float:
    """Return |primal - dual| + |dual residual|'|plan|, from the uncorrected multipliers."""
    gap, duals = (
        abs(measured.found.cost - _dual_value(program, correction, measured)),
        correction.duals,
    )
    _residual(program.rows, correction, measured)
    if _is_drifting(program, correction, 0.01):
        return math.inf
    for i in range(program.at.squares):
        projected = (state.v[i] - 2.0 * state.z[i] + state.q[i]) * roots[i]
        gap += (
            _CAUTION
            * abs(projected - duals[i])
            * (abs(measured.values[i]) + measured.usual.rows[i])
        )
        duals[i] = projected
    return gap + _FURTHER * _residual(program.rows, correction, measured)[0]


@inlined
def _is_drifting(program: Program, correction: Correction, share: float) -> bool:
    rows, objective = program.rows, program.at.objective
    for entry in range(rows.starts[objective], rows.starts[objective + 1]):
        j = rows.columns[entry]
        if abs(correction.residual[j]) > share * correction.terms[j]:
            return True
    return False


@kernel
def _residual(rows: Rows, correction: Correction, measured: Measurement) -> tuple[float, float]:
    residual, terms, duals = correction.residual, correction.terms, correction.duals
    la.fill(residual, 0.0)
    la.fill(terms, 0.0)
    entry = rows.starts[0]
    for row in range(len(duals)):
        dual, end = duals[row], rows.starts[row + 1]
        while entry < end:
            term, j = dual * rows.entries.values[entry], rows.columns[entry]
            residual[j] += term
            terms[j] += abs(term)
            entry = np.uint32(entry + 1)
    left = size = 0.0
    for j in range(len(residual)):
        extent = abs(measured.plan[j]) + measured.usual.variables[j]
        left, size = left + abs(residual[j]) * extent, size + terms[j] * extent
    return left, size


@inlined
def _absorb(rows: Rows, correction: Correction) -> None:
    kkt, duals, step = correction.kkt, correction.duals, correction.step
    la.fill(kkt.x, 0.0)
    for j in range(len(step)):
        kkt.x[kkt.variable_places[j]] = correction.residual[j]
    solve(kkt)
    for j in range(len(step)):
        step[j] = kkt.x[kkt.variable_places[j]]
    for row in range(kkt.first_equality):
        if kkt.weights[row] > 0:
            duals[row] -= kkt.weights[row] * row_times(rows, row, step)[0]
    for k in range(len(kkt.equality_places)):
        duals[kkt.first_equality + k] -= kkt.x[kkt.equality_places[k]]


@kernel
def _dual_value(program: Program, correction: Correction, measured: Measurement) -> float:
    at, scalars, values, duals = program.at, program.scalars, measured.values, correction.duals
    total, strain = _groups_value(program, correction, measured)
    for i in range(at.groups):
        if duals[i] > scalars.high[i] and scalars.upper[i] == math.inf:
            strain = max(strain, duals[i] / scalars.high[i])
        if duals[i] < scalars.low[i] and scalars.lower[i] == -math.inf:
            strain = max(strain, abs(duals[i] / scalars.low[i]))
    if not strain < (math.inf if program.is_positive else 1 + 1e-9):
        return -math.inf
    total += la.dot(duals[at.equalities : at.objective], values[at.equalities :])
    total = (total + measured.found.heavy_cost) / strain
    for i in range(at.groups):
        low, high, mu = scalars.low[i], scalars.high[i], scalars.mu[i]
        kink, lower, upper = scalars.centre[i], scalars.lower[i], scalars.upper[i]
        y = duals[i] / strain
        x = clamp(kink + mu * y, lower, upper)
        x = upper if y > high and upper < math.inf else x
        x = lower if y < low and lower > -math.inf else x
        slope = kink_slope(x - kink, low, high, mu)
        total += slope * (x - kink - 0.5 * mu * slope) + y * (values[i] - x)
    for i in range(at.squares, at.equalities):
        y = duals[i] / strain
        total += (
            y * (values[i] - 0.25 * y / program.square_weights.values[i - at.squares]) if y else 0.0
        )
    return total + values[at.objective]


@inlined
def _groups_value(
    program: Program, correction: Correction, measured: Measurement
) -> tuple[float, float]:
    total, strain, duals = 0.0, 1.0, correction.duals
    for index in range(len(program.groups)):
        group = program.groups[index]
        span, found = arguments(group), measured.atom_values[: group.count]
        y, weights = duals[span], program.weights.values[group.own :]
        total += la.dot(y, measured.values[span])
        if group.role == BALL:
            sum_squares(y, found)
            for j in range(group.count):
                total -= (
                    max(program.radii[group.own + j], 0.0) * math.sqrt(found[j])
                    if found[j]
                    else 0.0
                )
        elif group.role == COST and group.kind != 6 and dual_norm(group, y, found):
            for j in range(group.count):
                if found[j] > strain * weights[j]:
                    strain = found[j] / weights[j]
        else:
            x = correction.points[span]
            evaluate(group, x, found)
            total -= la.dot(y, x)
            for j in range(group.count):
                if group.role == COST:
                    total += weights[j] * found[j]
                elif duals[span.stop + j]:
                    total += duals[span.stop + j] * (measured.values[span.stop + j] - found[j])
    return total, strain
