"""A lower bound on the cost, from multipliers y that are checked to be dual feasible.

For any y with W'y + q + A'nu = 0, the optimum is at least the sum over the atoms of
min_x g(x) + y'(v - x), plus the linear terms, all at any plan with row values v. The prox's
multipliers make each minimum finite, but leave a residual in the equation. One solve moves that
residual onto the atoms that can absorb it: squares, boxes and balls, and as a last resort norms.
For MPC with bounded inputs, that solve is the backward pass through the dynamics.
"""

import math

import numpy as np

from leaf.general.atoms import kinds
from leaf.general.atoms.values import evaluate, kink_slope, sum_squares
from leaf.general.check.measuring import arguments, radius
from leaf.general.linear.kkt import Kkt, factorise, solve
from leaf.general.program import COUNT, FIRST, KIND, PARTNER, ROLE, Program, Rows, row_times
from leaf.general.splitting import workspace as t
from leaf.general.splitting.workspace import Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import clamp

#: The equation holds if cancellation leaves this share of its terms, which is rounding's.
_ROUNDING = 1e-12
#: What is left is charged as if the optimum lay this many times further out than the plan.
_FURTHER = 10.0
#: An estimate takes the optimum to be this many times as far away as the plan is large.
_CAUTION = 3.0
_CORRECTIONS, _SLACK_SHARE = 5, 1e-7


@kernel
def read_duals(program: Program, kkt: Kkt, tables: Tables, q: Vector, z: Vector) -> None:
    """Set POINT and DUAL from the last prox, the last projection and the last pass."""
    at, rows, scalars = program.at, tables.rows, tables.scalars
    points, duals = rows[t.POINT], rows[t.DUAL]
    for i in range(at.squares):
        points[i], duals[i] = z[i] * rows[t.INVERSE, i], (q[i] - z[i]) * rows[t.ROOT, i]
    for i in range(at.groups):  # rounding must not leave a slope that an open side cannot bear
        duals[i] = clamp(duals[i], *_slope_limits(scalars, i))
    la.copy(rows[t.OLD_DUAL][at.lumps : at.squares], duals[at.lumps :])
    for i in range(at.squares, at.equalities):
        duals[i] = kkt.weights[i] * rows[t.VALUE, i]
    shift = len(kkt.places) - at.objective
    for i in range(at.equalities, at.objective):
        duals[i] = kkt.x[kkt.places[i + shift]]
    duals[at.objective] = 1.0


@kernel
def lower_bound(program: Program, kkt: Kkt, absorber: Kkt, tables: Tables) -> float:
    """Return a bound from DUAL, which it corrects, or minus infinity. The plan must be measured."""
    at, notes, duals = program.at, tables.notes, tables.rows[t.DUAL]
    if notes[t.ABSORBER] == t.STALE:
        for i in range(at.equalities):
            absorber.weights[i] = kkt.weights[i] * tables.rows[t.ABSORBS, i]
        notes[t.ABSORBER] = t.INCOMPLETE if factorise(program.rows, absorber) else t.READY
    is_incomplete = notes[t.ABSORBER] == t.INCOMPLETE
    if is_incomplete:
        _lend_slack(program, kkt, absorber, tables)
        factorise(program.rows, absorber)
    for _ in range(_CORRECTIONS):
        left, size = _residual(program.rows, duals, tables)
        if left <= _ROUNDING * size and not _is_drifting(program.rows, at.objective, tables, 1e-6):
            return _dual_value(program, kkt, tables) - _FURTHER * left
        if is_incomplete:
            la.copy(duals, tables.work[1])
        _absorb(program.rows, absorber, duals, tables.columns[t.RESIDUAL], tables.work[0])
        if is_incomplete and not _restore_cones(program, tables, tables.work[1]):
            break
    return -math.inf


@inlined
def _lend_slack(program: Program, kkt: Kkt, absorber: Kkt, tables: Tables) -> None:
    """Let hinges and constraints absorb too, as far as their multipliers are from their limits.

    That is what holds a nested atom's variable, or the variables of a linear program.
    """
    rows, scalars, groups = tables.rows, tables.scalars, program.groups
    rooms = tables.work[1][: program.at.lumps]
    la.fill(rooms, 0.0)
    for i in range(program.at.groups):
        low, high = _slope_limits(scalars, i)
        rooms[i] = min(rows[t.DUAL, i] - low, high - rows[t.DUAL, i])
    for group in range(len(groups)):
        if groups[group, ROLE] == kinds.EPIGRAPH:
            first = arguments(groups, group).stop
            for i in range(first, first + groups[group, COUNT]):
                rooms[i] = -rows[t.DUAL, i]
    for i in range(len(rooms)):
        if not rows[t.ABSORBS, i]:
            share = min(rooms[i] / (kkt.weights[i] * rows[t.SIZE, i] + 1e-300), 1.0)
            absorber.weights[i] = _SLACK_SHARE * kkt.weights[i] * share**2 if share > 1e-9 else 0.0


@inlined
def _slope_limits(scalars: Matrix, i: int) -> tuple[float, float]:
    """Return the least and the greatest multiplier that a scalar can bear."""
    low = scalars[t.LOW, i] if scalars[t.LOWER, i] == -math.inf else -math.inf
    return low, scalars[t.HIGH, i] if scalars[t.UPPER, i] == math.inf else math.inf


@inlined
def _restore_cones(program: Program, tables: Tables, before: Vector) -> bool:
    """Bring back within their limits the multipliers that lent their slack.

    An epigraph's multipliers stay valid if they are all scaled alike. Returns whether they can be.
    """
    duals, groups = tables.rows[t.DUAL], program.groups
    for i in range(program.at.groups):
        if not tables.rows[t.ABSORBS, i]:
            duals[i] = clamp(duals[i], *_slope_limits(tables.scalars, i))
    for group in range(len(groups)):
        span, count = arguments(groups, group), groups[group, COUNT]
        for j in range(count if groups[group, ROLE] == kinds.EPIGRAPH else 0):
            limit = span.stop + j
            if duals[limit] != before[limit]:
                if duals[limit] > -1e-9 * before[limit]:
                    return False
                duals[limit] = min(duals[limit], 0.0)
                for i in range(span.start + j, span.stop, count):
                    duals[i] *= duals[limit] / before[limit]
    return True


@kernel
def estimate_gap(
    program: Program, kkt: Kkt, tables: Tables, q: Vector, z: Vector, v: Vector
) -> float:
    """Return |primal - dual| + |dual residual|'|plan|, from DUAL as `read_duals` leaves it."""
    at, rows = program.at, tables.rows
    gap, duals = abs(tables.notes[t.COST] - _dual_value(program, kkt, tables)), rows[t.DUAL]
    _residual(program.rows, duals, tables)
    if _is_drifting(program.rows, at.objective, tables, 0.01):
        return math.inf
    for i in range(at.squares):
        projected = (v[i] - 2.0 * z[i] + q[i]) * rows[t.ROOT, i]
        gap += _CAUTION * abs(projected - duals[i]) * (abs(rows[t.VALUE, i]) + rows[t.SIZE, i])
        duals[i] = projected
    return gap + _FURTHER * _residual(program.rows, duals, tables)[0]


@inlined
def _is_drifting(rows: Rows, objective: int, tables: Tables, share: float) -> bool:
    """Return whether a variable's linear cost is unbalanced, however small that cost is."""
    for entry in range(rows.starts[objective], rows.starts[objective + 1]):
        j = rows.columns[entry]
        if abs(tables.columns[t.RESIDUAL, j]) > share * tables.columns[t.PULL, j]:
            return True
    return False


@kernel
def _residual(rows: Rows, duals: Vector, tables: Tables) -> tuple[float, float]:
    """Set RESIDUAL = rows' duals, and return its size and that of its terms, in units of cost."""
    columns = tables.columns
    residual, pull = columns[t.RESIDUAL], columns[t.PULL]
    la.fill(residual, 0.0)
    la.fill(pull, 0.0)
    entry = rows.starts[0]
    for row in range(len(duals)):
        dual, end = duals[row], rows.starts[row + 1]
        while entry < end:
            term, j = dual * rows.entries.values[entry], rows.columns[entry]
            residual[j] += term
            pull[j] += abs(term)
            entry = np.uint32(entry + 1)
    left = size = 0.0
    for j in range(len(residual)):
        extent = abs(columns[t.PLAN, j]) + columns[t.SPREAD, j]
        left, size = left + abs(residual[j]) * extent, size + pull[j] * extent
    return left, size


@inlined
def _absorb(rows: Rows, absorber: Kkt, duals: Vector, residual: Vector, work: Vector) -> None:
    """Cancel the residual by the least weighted change of the absorbers' multipliers."""
    x, places, step = absorber.x, absorber.places, work[: len(residual)]
    la.fill(x, 0.0)
    for j in range(len(residual)):
        x[places[j]] = residual[j]
    solve(absorber.forward, absorber.backward, x)
    for j in range(len(residual)):
        step[j] = x[places[j]]
    for row in range(absorber.first_equality):
        if absorber.weights[row] > 0:
            duals[row] -= absorber.weights[row] * row_times(rows, row, step)[0]
    for k in range(len(places) - len(residual)):
        duals[absorber.first_equality + k] -= x[places[len(residual) + k]]


@kernel
def _dual_value(program: Program, kkt: Kkt, tables: Tables) -> float:
    """Return the sum of the minima, for the multipliers shrunk until every norm can bear its own.

    Shrinking keeps the equation only if the cost has no linear part, and is safe only if no atom
    is ever negative. Other problems' norms absorb nothing, and so never need it.
    """
    at, rows, scalars = program.at, tables.rows, tables.scalars
    values, duals = rows[t.VALUE], rows[t.DUAL]
    total, strain = _groups_value(program, tables)
    for i in range(at.groups):
        if duals[i] > scalars[t.HIGH, i] and scalars[t.UPPER, i] == math.inf:
            strain = max(strain, duals[i] / scalars[t.HIGH, i])
        if duals[i] < scalars[t.LOW, i] and scalars[t.LOWER, i] == -math.inf:
            strain = max(strain, abs(duals[i] / scalars[t.LOW, i]))
    if not strain < (math.inf if program.is_positive else 1 + 1e-9):
        return -math.inf
    total += la.dot(duals[at.equalities : at.objective], values[at.equalities :])
    # A lump's multiplier is its slope at the plan, so its minimum is its cost there.
    total = (total + tables.notes[t.LUMPED]) / strain
    for i in range(at.groups):
        low, high, mu = scalars[t.LOW, i], scalars[t.HIGH, i], scalars[t.MU, i]
        kink, lower, upper = scalars[t.KINK, i], scalars[t.LOWER, i], scalars[t.UPPER, i]
        y = duals[i] / strain
        x = clamp(kink + mu * y, lower, upper)
        x = upper if y > high and upper < math.inf else x
        x = lower if y < low and lower > -math.inf else x
        slope = kink_slope(x - kink, low, high, mu)
        total += slope * (x - kink - 0.5 * mu * slope) + y * (values[i] - x)
    for i in range(at.squares, at.equalities):
        y = duals[i] / strain
        total += y * (values[i] - 0.5 * y / kkt.weights[i]) if y else 0.0
    return total + values[at.objective]


@inlined
def _groups_value(program: Program, tables: Tables) -> tuple[float, float]:
    """Return the groups' minima, and the largest ratio of a norm's multiplier to its weight."""
    groups, rows, total, strain = program.groups, tables.rows, 0.0, 1.0
    for group in range(len(groups)):
        kind, role, count = groups[group, KIND], groups[group, ROLE], groups[group, COUNT]
        span = arguments(groups, group)
        y, found = rows[t.DUAL][span], tables.work[0][:count]
        partners = program.numbers.values[groups[group, PARTNER] :]
        total += la.dot(y, rows[t.VALUE][span])
        if role == kinds.BALL or (role == kinds.COST and kind == kinds.NORM):
            sum_squares(y, found)
            for j in range(count):
                length = math.sqrt(found[j])
                if role == kinds.BALL:
                    total -= radius(kind, partners[j]) * length if length else 0.0
                elif length > strain * partners[j]:
                    strain = length / partners[j]
        elif role == kinds.COST and kind == kinds.NORM_INF:
            la.fill(found, 0.0)
            for start in range(0, len(y), count):
                for j in range(count):
                    found[j] += abs(y[start + j])
            for j in range(count):
                if found[j] > strain * partners[j]:
                    strain = found[j] / partners[j]
        else:  # y is a subgradient at the prox's own point, so the minimum is there
            x = rows[t.POINT][span]
            evaluate(kind, program.constants[group], x, found)
            total -= la.dot(y, x)
            limit = groups[group, FIRST] + len(y)
            for j in range(count):
                if role == kinds.COST:
                    total += partners[j] * found[j]
                elif rows[t.DUAL, limit + j]:
                    total += rows[t.DUAL, limit + j] * (rows[t.VALUE, limit + j] - found[j])
    return total, strain
