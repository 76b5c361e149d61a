"""When to check the plan, and what to keep of each check."""

import math

from leaf.admm.state import CONVERGED, STALLED, Score, State, relative_gap
from leaf.general.check.measuring import TOLERANCE, Measurement, measure
from leaf.general.program import Program
from leaf.general.splitting.bound import Correction, estimate_gap, lower_bound, slope_limits
from leaf.general.splitting.projection import Projection, read_plan
from leaf.general.tuning import Tuning
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record
from leaf.numerics.vecmath import clamp

#: Where a bound exists but lags, an estimate must be within this share of the gap to end a solve.
_LAGGING = 0.03


@record
class Checks(Record):
    must_prove: bool
    #: The next check is due when the prox and the projection are this close.
    threshold: float
    count: int
    last_iteration: int
    #: Of the best plan.
    excess: float
    floor: float


class Judge(Struct):
    measured: Measurement
    correction: Correction
    best: Vector
    checks: Checks


@kernel
def check_plan(
    program: Program,
    projection: Projection,
    judge: Judge,
    state: State,
    target: float,
    is_ending: bool,
    tuning: Tuning,
) -> tuple[bool, float]:
    """Measure the last projection's plan, and return whether it is the best yet, and the gap."""
    measured, correction, score = judge.measured, judge.correction, state.score[0]
    read_plan(projection, measured.plan)
    measure(program, measured, True)
    cost, is_feasible = measured.found.cost, measured.found.excess <= TOLERANCE
    is_best = _keep_if_best(judge, score, is_feasible)
    judge.checks.count += 1
    judge.checks.last_iteration = score.iterations
    if not ((score.is_feasible or is_ending) and cost < math.inf):
        return is_best, math.inf
    _read_duals(program, projection, judge, state.q, state.z)
    bound = lower_bound(program, projection.kkt.weights, correction, measured, tuning)
    _keep_bound(program, judge.checks.floor, score, bound, target)
    gap, has_bound = score.gap, score.bound > -math.inf
    if gap > target and is_feasible and (not has_bound or score.iterations > 100):
        _read_duals(program, projection, judge, state.q, state.z)
        error = estimate_gap(program, correction, measured, projection.roots, state)
        _read_duals(program, projection, judge, state.q, state.z)
        estimate = relative_gap(cost, cost - error, measured.found.floor)
        gap = min(gap, estimate / _LAGGING if has_bound else estimate)
        if gap <= target:
            score.status = STALLED if judge.checks.must_prove else CONVERGED
    return is_best, gap


@kernel
def _read_duals(
    program: Program, projection: Projection, judge: Judge, q: Vector, z: Vector
) -> None:
    """Set the multipliers from the last prox, the last projection and the last pass."""
    at, kkt, measured = program.at, projection.kkt, judge.measured
    points, duals = judge.correction.points, judge.correction.duals
    for i in range(at.squares):
        points[i], duals[i] = z[i] * projection.inverses[i], (q[i] - z[i]) * projection.roots[i]
    for i in range(at.groups):  # rounding must not leave a slope that an open side cannot bear
        duals[i] = clamp(duals[i], *slope_limits(program.scalars, i))
    la.copy(measured.slopes[at.heavy : at.squares], duals[at.heavy :])
    for i in range(at.squares, at.equalities):
        duals[i] = kkt.weights[i] * measured.values[i]
    for k in range(len(kkt.equality_places)):
        duals[at.equalities + k] = kkt.x[kkt.equality_places[k]]
    duals[at.objective] = 1.0


@inlined
def _keep_if_best(judge: Judge, score: Score, is_feasible: bool) -> bool:
    """Keep the cheapest feasible plan, or else the nearest to feasible."""
    found, checks = judge.measured.found, judge.checks
    if score.is_feasible:
        is_best = is_feasible and found.cost < score.objective
    else:
        is_best = is_feasible or found.excess <= checks.excess
    if is_best:
        la.copy(judge.measured.plan, judge.best)
        score.objective, score.violation, score.is_feasible = (
            found.cost,
            found.violation,
            is_feasible,
        )
        checks.excess, checks.floor = found.excess, found.floor
    return is_best and is_feasible


@inlined
def _keep_bound(program: Program, floor: float, score: Score, bound: float, target: float) -> None:
    if program.is_positive:  # the constant is a bound too, though seldom a useful one
        constant = program.rows.offsets.values[program.at.objective]
        if bound > -math.inf or relative_gap(score.objective, constant, floor) <= target:
            bound = bound if bound > constant else constant
    if abs(bound) < math.inf and not bound <= score.bound:
        score.bound = bound
    if score.is_feasible:
        if score.bound > score.objective:  # by rounding, or by the tolerance on the constraints
            score.bound = score.objective
        score.gap = relative_gap(score.objective, score.bound, floor)
