"""The true cost and violation of a plan, in float64 and from the user's own numbers."""

import math

import numpy as np

from leaf.admm.state import FEASIBILITY
from leaf.general.atoms.base import COST, EPIGRAPH, arguments
from leaf.general.atoms.catalogue import evaluate
from leaf.general.atoms.kink import kink_slope
from leaf.general.compiler.layout import Layout
from leaf.general.heavy import exact_pass, work_size
from leaf.general.program import Program, apply_rows
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record
from leaf.numerics.vecmath import larger

#: ADMM's plan is feasible if no constraint is broken by more than this share of its scale.
TOLERANCE = 1e-8
#: A constraint's scale is the size of its terms, plus this share of how far it typically moves.
SIZE_SHARE = 0.01
#: The gap's denominator is at least what the cost changes by, if each argument moves by this share
#: of its terms; at least the second share of the first plan's cost; and, lest squares underflow,
#: at least the third share of the cost at the distance of the constraints.
_MOVE, _OF_FIRST_COST, _OF_PLAIN_COST = 1e-8, 1e-9, 1e-100
_LEAST_MAGNITUDE = 100.0


@record
class Findings(Record):
    cost: float
    heavy_cost: float
    #: The sum of the sizes of the cost's terms, and the gap's least denominator.
    magnitude: float
    floor: float
    #: In the user's units, and as a share of the constraint's scale.
    violation: float
    excess: float


@record
class UsualCosts(Record):
    first: float
    plain: float


class Usual(Struct):
    """How far each row and each variable typically moves, and how large the cost is."""

    rows: Vector
    variables: Vector
    costs: UsualCosts


class Measurement(Struct):
    plan: Vector
    #: For each row up to the objective: its value, and the sum of the sizes of its terms.
    values: Vector
    terms: Vector
    #: The heavy terms' slopes, at their rows.
    slopes: Vector
    found: Findings
    usual: Usual
    arguments: Vector
    atom_values: Vector
    heavy_work: Vector


def new_measurement(layout: Layout) -> Measurement:
    program, height = layout.program, layout.program.at.objective + 1
    groups = np.append(program.groups, program.definitions)
    longest = int((groups["arity"] * groups["count"]).max(initial=0))
    usual = Usual(np.zeros(height), np.zeros(layout.variables), UsualCosts())
    return Measurement(
        np.zeros(layout.variables),
        *np.zeros((3, height)),
        Findings(),
        usual,
        *np.zeros((2, longest)),
        np.zeros(work_size(program.heavy)),
    )


@kernel
def measure(program: Program, measured: Measurement, with_heavy: bool) -> None:
    """Set the plan's nested variables, and write the findings."""
    at, found, usual = program.at, measured.found, measured.usual
    values, terms = measured.values, measured.terms
    _define(program, measured)
    apply_rows(program.rows, 0, measured.plan, values, terms)
    found.cost = values[at.objective]
    found.magnitude = terms[at.objective] - abs(program.rows.offsets.values[at.objective])
    first_cost = min(usual.costs.first, usual.costs.plain)
    found.floor = _MOVE * found.magnitude + _OF_FIRST_COST * first_cost
    found.floor += _OF_PLAIN_COST * usual.costs.plain + 1e-300
    found.violation = found.excess = found.heavy_cost = 0.0
    _measure_scalars(program, measured)
    _measure_groups(program, measured)

    weights, squares, floor = program.square_weights.values, 0.0, 0.0
    of_squares, their_terms = values[at.squares :], terms[at.squares :]
    for i in range(len(weights)):
        squares += weights[i] * of_squares[i] ** 2
        floor += weights[i] * their_terms[i] ** 2
    _add_cost(found, squares, squares, _MOVE**2 * floor)
    share = SIZE_SHARE + _rounding_share(measured.plan, usual.variables)
    for row in range(at.equalities, at.objective):
        _add_violation(found, abs(values[row]), terms[row] + share * usual.rows[row])
    for block in range(len(program.heavy.blocks) if with_heavy else 0):
        first, width = program.heavy.blocks[block].first, program.heavy.blocks[block].width
        x, slope = values[first : first + width], measured.slopes[first : first + width]
        cost = exact_pass(program.heavy, block, x, slope, measured.heavy_work)
        found.heavy_cost += cost
        _add_cost(found, cost, abs(cost), _MOVE * abs(cost))
    if not abs(found.cost) + la.total(terms) < math.inf:
        found.cost = found.excess = math.inf
    if found.magnitude > 0:  # at a set-point, rounding must not set the scale of everything else
        found.magnitude = max(found.magnitude, _LEAST_MAGNITUDE * found.floor)


@inlined
def _rounding_share(plan: Vector, spreads: Vector) -> float:
    furthest = 0.0
    for j in range(len(plan)):
        furthest = larger(furthest, abs(plan[j]) / spreads[j] if spreads[j] > 0 else 0.0)
    return min(64 * la.EPS * furthest, FEASIBILITY) / TOLERANCE


@inlined
def _add_cost(found: Findings, cost: float, size: float, floor: float) -> None:
    found.cost += cost
    if size < math.inf:
        found.magnitude += size
        found.floor += floor


@inlined
def _add_violation(found: Findings, amount: float, scale: float) -> None:
    if amount > found.violation:
        found.violation = amount
    if amount > found.excess * scale:
        found.excess = amount / scale


@inlined
def _define(program: Program, measured: Measurement) -> None:
    """Lower each nested atom's variable to its true value, which by convexity harms nothing."""
    for index in range(len(program.definitions)):
        group = program.definitions[index]
        x = measured.arguments[: group.arity * group.count]
        found = measured.atom_values[: group.count]
        apply_rows(program.rows, group.first, measured.plan, x, x)
        evaluate(group, x, found)
        for j in range(len(found)):
            measured.plan[program.defined[group.own + j]] = found[j]


@inlined
def _measure_scalars(program: Program, measured: Measurement) -> None:
    scalars, sides, values, terms = program.scalars, program.sides, measured.values, measured.terms
    cost = floor = 0.0
    for i in range(program.at.groups):
        x, mu = values[i] - scalars.centre[i], scalars.mu[i]
        slope = kink_slope(x, scalars.low[i], scalars.high[i], mu)
        cost += slope * (x - 0.5 * mu * slope)
        floor += abs(slope) * (terms[i] + abs(scalars.centre[i]))
    _add_cost(measured.found, cost, cost, _MOVE * floor)
    offsets = sides.offsets.values
    for k in range(len(offsets)):
        i, factor = sides.rows[k], sides.factors[k]
        amount = -(factor * values[i] + offsets[k])
        if amount > 0:
            scale = abs(factor) * (terms[i] + SIZE_SHARE * measured.usual.rows[i]) + abs(offsets[k])
            _add_violation(measured.found, amount, scale if amount < math.inf else 0.0)


@inlined
def _measure_groups(program: Program, measured: Measurement) -> None:
    for index in range(len(program.groups)):
        group = program.groups[index]
        span, count, found = arguments(group), group.count, measured.atom_values[: group.count]
        evaluate(group, measured.values[span], found)
        if group.role == COST:
            weights, terms = program.weights.values[group.own :], measured.terms[span]
            cost = size = moved = 0.0
            for j in range(count):
                cost, size = cost + weights[j] * found[j], size + abs(weights[j] * found[j])
            for start in range(0, len(terms) if group.kind <= 6 else 0, count):
                moved += la.dot(terms[start : start + count], weights)
            _add_cost(measured.found, cost, size, _MOVE * max(size, moved / group.arity))
            continue
        for j in range(count):
            if group.role == EPIGRAPH:
                limit = measured.values[span.stop + j]
                scale = (
                    measured.terms[span.stop + j] + SIZE_SHARE * measured.usual.rows[span.stop + j]
                )
            else:
                limit = program.ball_limits.values[group.own + j]
                scale = abs(limit) + SIZE_SHARE * measured.usual.rows[group.first + j] * (
                    group.kind == 1
                )
            _add_violation(measured.found, found[j] - limit, scale)
