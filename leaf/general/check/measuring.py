"""The true cost and violation of a plan, in float64 and from the user's own numbers."""

import math

from leaf.admm.state import FEASIBILITY
from leaf.general.atoms import kinds
from leaf.general.atoms.values import evaluate, kink_slope
from leaf.general.program import COUNT, FIRST, KIND, PARTNER, ROLE, SIZE, Program, apply_rows
from leaf.general.splitting import workspace as t
from leaf.general.splitting.loading import SIZE_SHARE, TOLERANCE
from leaf.general.splitting.surrogates import exact_pass
from leaf.general.splitting.workspace import Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import larger

#: The gap's denominator is at least what the cost changes by, if each argument moves by this share
#: of its terms; at least the second share of the first plan's cost; and, lest squares underflow,
#: at least the third share of the cost at the distance of the constraints.
_MOVE, _OF_FIRST_COST, _OF_PLAIN_COST = 1e-8, 1e-9, 1e-100
#: The size of the cost is taken to be at least this many times that floor.
_LEAST_BULK = 100.0


@inlined
def arguments(groups: Indices, group: int) -> slice:
    """Return the rows that hold a group's arguments."""
    first = groups[group, FIRST]
    return slice(first, first + groups[group, SIZE] * groups[group, COUNT])


@inlined
def radius(kind: int, limit: float) -> float:
    return math.sqrt(max(limit, 0.0)) if kind == kinds.SQUARES else max(limit, 0.0)


@kernel
def measure(program: Program, tables: Tables, with_lumps: bool) -> None:
    """Set the plan's nested variables, and write its findings to the notes.

    The lumps' slopes go to OLD_DUAL.
    """
    at, rows, notes, plan = program.at, tables.rows, tables.notes, tables.columns[t.PLAN]
    values, terms = rows[t.VALUE], rows[t.TERMS]
    _define(program, tables)
    apply_rows(program.rows, 0, plan, values, terms)
    notes[t.COST] = values[at.objective]
    notes[t.BULK] = terms[at.objective] - abs(program.rows.offsets.values[at.objective])
    first_cost = min(notes[t.FIRST_COST], notes[t.PLAIN_COST])
    notes[t.FLOOR] = _MOVE * notes[t.BULK] + _OF_FIRST_COST * first_cost
    notes[t.FLOOR] += _OF_PLAIN_COST * notes[t.PLAIN_COST] + 1e-300
    notes[t.VIOLATION] = notes[t.EXCESS] = notes[t.LUMPED] = 0.0
    _measure_scalars(program, tables)
    _measure_groups(program, tables)

    numbers, squares, floor = program.numbers.values, 0.0, 0.0
    weights = numbers[len(numbers) - (at.equalities - at.squares) :]
    of_squares, their_terms = values[at.squares :], terms[at.squares :]
    for i in range(len(weights)):
        squares += weights[i] * of_squares[i] ** 2
        floor += weights[i] * their_terms[i] ** 2
    _add_cost(notes, squares, squares, _MOVE**2 * floor)
    share = SIZE_SHARE + _rounding_share(plan, tables.columns[t.SPREAD])
    for row in range(at.equalities, at.objective):
        _add_violation(notes, abs(values[row]), terms[row] + share * rows[t.SIZE, row])
    for block in range(len(program.lumps.blocks) if with_lumps else 0):
        first, d = program.lumps.blocks[block, 0], program.lumps.blocks[block, 1]
        x, slope = values[first : first + d], rows[t.OLD_DUAL][first : first + d]
        cost = exact_pass(program.lumps, block, x, slope, tables.work)
        notes[t.LUMPED] += cost
        _add_cost(notes, cost, abs(cost), _MOVE * abs(cost))
    if not abs(notes[t.COST]) + la.total(terms) < math.inf:
        notes[t.COST] = notes[t.EXCESS] = math.inf
    if notes[t.BULK] > 0:  # at a set-point, rounding must not set the scale of everything else
        notes[t.BULK] = max(notes[t.BULK], _LEAST_BULK * notes[t.FLOOR])


@inlined
def _rounding_share(plan: Vector, spreads: Vector) -> float:
    """Return how many typical moves an equality's scale needs, for its tolerance to cover rounding.

    A plan that rests far from the origin rounds all of its variables, even those near zero.
    """
    furthest = 0.0
    for j in range(len(plan)):
        furthest = larger(furthest, abs(plan[j]) / spreads[j] if spreads[j] > 0 else 0.0)
    return min(64 * la.EPS * furthest, FEASIBILITY) / TOLERANCE


@inlined
def _add_cost(notes: Vector, cost: float, size: float, floor: float) -> None:
    notes[t.COST] += cost
    if size < math.inf:
        notes[t.BULK] += size
        notes[t.FLOOR] += floor


@inlined
def _add_violation(notes: Vector, amount: float, scale: float) -> None:
    if amount > notes[t.VIOLATION]:
        notes[t.VIOLATION] = amount
    if amount > notes[t.EXCESS] * scale:
        notes[t.EXCESS] = amount / scale


@inlined
def _define(program: Program, tables: Tables) -> None:
    """Lower each nested atom's variable to its true value, which by convexity harms nothing."""
    plan, listed = tables.columns[t.PLAN], program.definitions
    for k in range(len(listed)):
        x = tables.work[0][: listed[k, SIZE] * listed[k, COUNT]]
        found = tables.work[1][: listed[k, COUNT]]
        apply_rows(program.rows, listed[k, FIRST], plan, x, x)
        evaluate(listed[k, KIND], program.constants[len(program.groups) + k], x, found)
        for j in range(len(found)):
            plan[program.defined[listed[k, PARTNER] + j]] = found[j]


@inlined
def _measure_scalars(program: Program, tables: Tables) -> None:
    scalars, values, terms = tables.scalars, tables.rows[t.VALUE], tables.rows[t.TERMS]
    count, cost, floor = program.at.groups, 0.0, 0.0
    for i in range(count):
        x, mu = values[i] - scalars[t.KINK, i], scalars[t.MU, i]
        slope = kink_slope(x, scalars[t.LOW, i], scalars[t.HIGH, i], mu)
        cost += slope * (x - 0.5 * mu * slope)
        floor += abs(slope) * (terms[i] + abs(scalars[t.KINK, i]))
    _add_cost(tables.notes, cost, cost, _MOVE * floor)
    offsets = program.numbers.values[2 * count :]
    for k in range(len(program.side_rows)):
        i, factor = program.side_rows[k], program.side_factors[k]
        amount = -(factor * values[i] + offsets[k])
        if amount > 0:
            scale = abs(factor) * (terms[i] + SIZE_SHARE * tables.rows[t.SIZE, i]) + abs(offsets[k])
            _add_violation(tables.notes, amount, scale if amount < math.inf else 0.0)


@inlined
def _measure_groups(program: Program, tables: Tables) -> None:
    groups, rows, notes = program.groups, tables.rows, tables.notes
    for group in range(len(groups)):
        kind, role, count = groups[group, KIND], groups[group, ROLE], groups[group, COUNT]
        span = arguments(groups, group)
        x, found = rows[t.VALUE][span], tables.work[0][:count]
        evaluate(kind, program.constants[group], x, found)
        partners = program.numbers.values[groups[group, PARTNER] :]
        if role == kinds.COST:
            cost = size = moved = 0.0
            for j in range(count):
                cost, size = cost + partners[j] * found[j], size + abs(partners[j] * found[j])
            if kind <= kinds.P_NORM:  # these change about as fast as their arguments
                terms = rows[t.TERMS][span]
                for start in range(0, len(terms), count):
                    moved += la.dot(terms[start : start + count], partners)
            _add_cost(notes, cost, size, _MOVE * max(size, moved * count / len(x)))
            continue
        for j in range(count):
            limit = partners[j]
            scale = abs(limit)
            if role == kinds.EPIGRAPH:
                row = groups[group, FIRST] + len(x) + j
                limit = rows[t.VALUE, row]
                scale = rows[t.TERMS, row] + SIZE_SHARE * rows[t.SIZE, row]
            elif kind == kinds.NORM:
                scale += SIZE_SHARE * rows[t.SIZE, groups[group, FIRST] + j]
            _add_violation(notes, found[j] - limit, scale)
