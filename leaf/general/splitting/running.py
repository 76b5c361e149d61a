"""One compiled call that takes new parameters, starts, iterates, and writes the solution."""

import math

from leaf.admm import merged
from leaf.admm.state import RUNNING, State, reset
from leaf.general.check import verdict
from leaf.general.check.point import measure_cost
from leaf.general.program import apply_rows, load
from leaf.general.splitting.form import GeneralForm, first_plan, rescale, tighten
from leaf.general.splitting.judging import own_floor
from leaf.general.splitting.projection import read_plan, refactor, save
from leaf.general.splitting.surrogates import copy_fit
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Singles, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record

#: How a call starts: from nothing, from the last iterate, from that a stage on, or mid-solve.
COLD, WARM, SHIFTED, RESUME = range(4)
#: Two more statuses: the penalties must be chosen first, and a parameter is NaN.
UNSCALED, NOT_A_NUMBER = 4, 5


@record
class Kept(Record):
    """What the saved factor is for."""

    matrix_revision: int
    choice: int
    #: The size of the first plan's cost when the penalties were new.
    reference_cost: float


class Run(Struct):
    form: GeneralForm
    state: State
    nets: Singles
    #: Each iterated row's twin in the next stage.
    successors: Indices
    #: The last prox's point and multipliers, in the user's units, where a warm start begins.
    points: Vector
    multipliers: Vector
    kept: Kept


@kernel
def run(
    loop: Run,
    parameters: Vector,
    out: Vector,
    start: int,
    target: float,
    gap_abs: float,
    limit: int,
    pause: int,
) -> tuple[int, float, float, float, float, bool, int]:
    """Iterate up to `pause`, and return the first fields of the Score."""
    form, state, program = loop.form, loop.state, loop.form.program
    score = state.score[0]
    if start != RESUME:
        reset(state, False)
        form.judge.checks.gap_abs = gap_abs
        score.status = _begin(loop, parameters, start, target)
    is_heavy = len(form.surrogates.blocks) > 0
    gamma = form.tuning.heavy_relaxation if is_heavy else form.tuning.relaxation
    tuning = merged.Tuning(gamma, state.history.gram.shape[1], 2**60, False)
    merged.merged(form, state, loop.nets, tuning, target, limit, pause)
    if score.status != RUNNING or score.iterations >= limit:
        apply_rows(program.rows, program.at.outputs, form.judge.best, out, out)
        _end(loop, target)
    return (
        score.status,
        score.objective,
        score.bound,
        score.gap,
        score.violation,
        score.is_feasible,
        score.iterations,
    )


@inlined
def _end(loop: Run, target: float) -> None:
    """Keep the iterate, and state the gap as it is without `gap_abs`."""
    judge, projection, state = loop.form.judge, loop.form.projection, loop.state
    score = state.score[0]
    for i in range(len(state.z) if score.iterations else 0):
        loop.points[i] = state.z[i] * projection.inverses[i]
        loop.multipliers[i] = (state.q[i] - state.z[i]) * projection.roots[i]
    if score.is_feasible:
        score.gap = verdict.gap(judge.candidate, score.bound, target, 0.0, judge.checks.floor)


@inlined
def _begin(loop: Run, parameters: Vector, start: int, target: float) -> int:
    form, state, kept, choice = loop.form, loop.state, loop.kept, loop.form.guesses.choice
    missing = 0
    for k in range(len(parameters)):
        missing += parameters[k] != parameters[k]
    if missing:
        return NOT_A_NUMBER
    load(form.program, parameters)
    if not choice.count:
        return UNSCALED
    are_penalties_new = kept.choice != choice.count
    _use_first_penalties(form, kept)

    if start == COLD:
        form.start(state.v)
    else:
        _recall(loop, start == SHIFTED)
    first_cost = _first_cost(form, choice.cost if are_penalties_new else kept.reference_cost)
    if are_penalties_new:
        kept.reference_cost = first_cost
    drift = first_cost / kept.reference_cost
    widest = form.tuning.drift if choice.depends_on_cost else form.tuning.drift_of_squares
    if not 1 / widest < drift < widest and drift < math.inf:
        return UNSCALED

    if start == COLD:
        la.copy(state.v, state.q)
        for block in range(len(form.surrogates.blocks)):
            copy_fit(form.surrogates.cold_fits, block, form.surrogates.fits, block)
    _start_schedules(form, first_cost, target)
    form.margins.tightness.share = min(target * math.sqrt(drift), form.tuning.widest_margin)
    tighten(form)
    return RUNNING


@inlined
def _use_first_penalties(form: GeneralForm, kept: Kept) -> None:
    """Go back to the chosen penalties, by the saved factor if that still holds."""
    program, projection = form.program, form.projection
    if kept.matrix_revision != program.revisions.matrix or kept.choice != form.guesses.choice.count:
        kept.matrix_revision, kept.choice = program.revisions.matrix, form.guesses.choice.count
        la.copy(form.guesses.penalties, projection.kkt.weights)
        refactor(program, projection)
        save(projection, False)
        form.judge.bounding.factored.is_current = False
    elif form.adaptation.round.has_adapted:
        save(projection, True)
    form.adaptation.round.has_adapted = False
    rescale(form)


@inlined
def _recall(loop: Run, is_shifted: bool) -> None:
    """Start from the last solve's point and multipliers."""
    form, q, v = loop.form, loop.state.q, loop.state.v
    points, duals = loop.points, loop.multipliers
    roots, inverses = form.projection.roots, form.projection.inverses
    for i in range(len(q)):
        source = loop.successors[i] if is_shifted else i
        q[i] = points[source] * roots[i] + duals[source] * inverses[i]
        v[i] = points[i] * roots[i]
    first_plan(form, v, v)
    blocks, fits = form.surrogates.blocks, form.surrogates.fits
    for block in range(len(blocks) - 1 if is_shifted else 0):
        if blocks[block].first_piece == blocks[block + 1].first_piece:
            copy_fit(fits, block + 1, fits, block)


@inlined
def _first_cost(form: GeneralForm, otherwise: float) -> float:
    """Return the size of the last projection's cost, unless that would take an exact pass."""
    point = form.judge.point
    if len(form.surrogates.blocks):
        return otherwise
    read_plan(form.projection, point.x)
    measure_cost(form.program, point, False)
    if not 0 < point.found.magnitude < math.inf:
        return otherwise
    # At a set-point, rounding must not set the scale of everything else.
    return max(point.found.magnitude, 100 * own_floor(point, form.guesses, 0.0))


@inlined
def _start_schedules(form: GeneralForm, first_cost: float, target: float) -> None:
    """Set when the first check and the first round's end are due."""
    checks, tuning, at = form.judge.checks, form.tuning, form.program.at
    checks.first_cost, checks.excess = first_cost, math.inf
    checks.count = checks.last_iteration = checks.without_bound = 0
    target = max(target, min(checks.gap_abs / first_cost, 1.0))
    if len(form.surrogates.blocks):
        share = max(target, tuning.first_pass_gap)
    elif at.equalities > at.squares or len(form.program.quadratic.columns):
        share = tuning.first_check_of_squares * math.sqrt(target)
    else:
        share = tuning.first_check * target
    checks.threshold = share * math.sqrt(first_cost)
    form.adaptation.round.start, form.adaptation.round.end = 0, form.adaptation.first_round
