"""When to look at the plan, what to keep of it, and how wide the margins may be."""

import math

from leaf.admm import state as at
from leaf.admm.state import State
from leaf.general.check.measuring import measure
from leaf.general.linear.kkt import Kkt
from leaf.general.program import Program
from leaf.general.splitting import workspace as t
from leaf.general.splitting.bound import estimate_gap, lower_bound, read_duals
from leaf.general.splitting.loading import TOLERANCE, tighten
from leaf.general.splitting.surrogates import correct
from leaf.general.splitting.workspace import Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import clamp

#: The share of the allowed gap that the margins are meant to cost, and the largest tightness.
_MARGIN_SHARE, MAX_TIGHTNESS = 0.4, 0.1
#: Where a bound exists but lags, an estimate must be within this share of the gap to end a solve.
_LAGGING = 0.03


@inlined
def take_plan(kkt: Kkt, tables: Tables) -> None:
    plan = tables.columns[t.PLAN]
    for j in range(len(plan)):
        plan[j] = kkt.x[kkt.places[j]]


@kernel
def judge(
    program: Program,
    kkt: Kkt,
    absorber: Kkt,
    tables: Tables,
    memory: Matrix,
    state: State,
    target: float,
    distance: float,
    is_ending: bool,
) -> None:
    """Measure the last projection's plan, update the score, and set when to look next."""
    notes, score = tables.notes, state.score[0]
    take_plan(kkt, tables)
    measure(program, tables, True)
    is_feasible = notes[t.EXCESS] <= TOLERANCE
    is_best = _keep_if_best(tables, score, is_feasible)
    notes[t.PASSES] += 1
    notes[t.LAST_LOOK], gap = score.iterations, math.inf
    if (score.is_feasible or is_ending) and notes[t.COST] < math.inf:
        read_duals(program, kkt, tables, state.q, state.z)
        _keep_bound(program, tables, score, lower_bound(program, kkt, absorber, tables), target)
        gap, has_bound = score.gap, score.bound > -math.inf
        if gap > target and is_feasible and (not has_bound or score.iterations > 100):
            read_duals(program, kkt, tables, state.q, state.z)
            error = estimate_gap(program, kkt, tables, state.q, state.z, state.v)
            read_duals(program, kkt, tables, state.q, state.z)
            cost = notes[t.COST]
            estimate = at.relative_gap(cost, cost - error, notes[t.FLOOR])
            gap = min(gap, estimate / _LAGGING if has_bound else estimate)
            if gap <= target:
                score.status = at.STALLED if notes[t.PROVE] else at.CONVERGED
    if len(memory):
        correct(program.lumps.blocks, memory, tables, state.q, state.z)
        aim = max(target, 0.2 * min(gap, 0.1))
        # The next pass is due once the iterations are about as exact as the stand-in will be.
        notes[t.GATE] = min(aim * math.sqrt(abs(notes[t.COST]) + notes[t.FLOOR]), 0.6 * distance)
        if notes[t.PASSES] >= notes[t.MAX_PASSES] and gap > target:
            score.status = at.STALLED
    else:  # the gap falls about as the distance does, or faster
        notes[t.GATE] = distance * (clamp((target / gap) ** 0.7, 0.1, 0.9) if is_best else 0.5)


@inlined
def _keep_if_best(tables: Tables, score: at.Score, is_feasible: bool) -> bool:
    """Keep the cheapest feasible plan, or else the nearest to feasible."""
    notes = tables.notes
    if score.is_feasible:
        is_best = is_feasible and notes[t.COST] < score.objective
    else:
        is_best = is_feasible or notes[t.EXCESS] <= notes[t.LEAST_EXCESS]
    if is_best:
        la.copy(tables.columns[t.PLAN], tables.columns[t.BEST])
        score.objective, score.violation = notes[t.COST], notes[t.VIOLATION]
        score.is_feasible = is_feasible
        notes[t.LEAST_EXCESS], notes[t.BEST_FLOOR] = notes[t.EXCESS], notes[t.FLOOR]
    return is_best and is_feasible


@inlined
def _keep_bound(
    program: Program, tables: Tables, score: at.Score, bound: float, target: float
) -> None:
    objective, floor = score.objective, tables.notes[t.BEST_FLOOR]
    if program.is_positive:  # the constant is a bound too, though seldom a useful one
        constant = program.rows.offsets.values[program.at.objective]
        if bound > -math.inf or at.relative_gap(objective, constant, floor) <= target:
            bound = bound if bound > constant else constant
    if abs(bound) < math.inf and not bound <= score.bound:
        score.bound = bound
    if score.is_feasible:
        if score.bound > objective:  # by rounding, or by the tolerance on the constraints
            score.bound = objective
        score.gap = at.relative_gap(objective, score.bound, floor)


@kernel
def review_margins(count: int, tables: Tables, state: State, target: float) -> bool:
    """Rescale the margins if the multipliers show that they cost far more or less than is meant."""
    rows, scalars, notes = tables.rows, tables.scalars, tables.notes
    q, z, cost = state.q, state.z, 0.0
    for i in range(scalars.shape[1]):
        pull = (z[i] - scalars[t.SCALED_KINK, i]) * scalars[t.GAIN, i]
        pull /= max(1.0 - scalars[t.GAIN, i], 1e-100)
        slope = clamp(pull, scalars[t.SCALED_LOW, i], scalars[t.SCALED_HIGH, i])
        is_held = (z[i] == scalars[t.TIGHT_LOWER, i]) | (z[i] == scalars[t.TIGHT_UPPER, i])
        cost += abs(q[i] - z[i] - slope) * rows[t.ROOT, i] * rows[t.MARGIN, i] if is_held else 0.0
    for i in range(scalars.shape[1], count):
        cost += abs(q[i] - z[i]) * rows[t.ROOT, i] * rows[t.MARGIN, i]
    size = notes[t.FIRST_COST]
    if notes[t.PASSES] and abs(notes[t.COST]) < math.inf:
        size = max(abs(notes[t.COST]), notes[t.FLOOR])
    ratio = _MARGIN_SHARE * target * size / (cost + 1e-300)
    can_widen = ratio > 4 and not state.score[0].is_feasible and notes[t.TIGHTNESS] < MAX_TIGHTNESS
    if not (ratio < 0.65 or (can_widen and cost > 0)):
        return False
    tighten(tables, min(notes[t.TIGHTNESS] * min(ratio, 8.0), MAX_TIGHTNESS))
    return True
