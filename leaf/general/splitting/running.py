"""One compiled call that takes new parameters, starts, iterates, and writes the solution."""

import math

from leaf.admm import state as at
from leaf.admm.merged import Tuning, merged
from leaf.admm.state import State
from leaf.general.check.measuring import measure
from leaf.general.program import apply_rows
from leaf.general.splitting import workspace as t
from leaf.general.splitting.form import GeneralForm, aim_first_plan
from leaf.general.splitting.judging import MAX_TIGHTNESS, take_plan
from leaf.general.splitting.loading import load, prepare, tighten, use_base
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Singles, Vector
from leaf.numerics.jit import inlined, kernel

#: How a call starts: from nothing, from the last iterate, from that a stage on, or mid-solve.
COLD, WARM, SHIFTED, RESUME = range(4)
#: Two more statuses: the penalties must be chosen first, and a parameter is NaN.
UNSCALED, NOT_A_NUMBER = 5, 6
_GAMMA, _GAMMA_WITH_LUMPS = 1.7, 1.6
#: The penalties serve while the first plan's cost is within this factor of what it was.
_DRIFT = 10.0
#: Those of a quadratic cost serve at any size, but the tolerances that come with them do not.
_DRIFT_OF_SQUARES = 1e8


@kernel
def run(
    form: GeneralForm,
    state: State,
    nets: Singles,
    parameters: Vector,
    out: Vector,
    start: int,
    target: float,
    limit: int,
    pause: int,
) -> tuple[float, float, float, float, float, float]:
    """Return the status, objective, bound, gap, violation and iterations."""
    score, program = state.score[0], form.program
    if start != RESUME:
        at.reset(state, False)
        score.status = _begin(form, state, parameters, start, target)
    gamma = _GAMMA_WITH_LUMPS if len(form.memory) else _GAMMA
    merged(
        form,
        state,
        nets,
        Tuning(gamma, state.history.gram.shape[1], 2**60, False),
        target,
        limit,
        pause,
    )
    if score.status != at.RUNNING or score.iterations >= limit:
        apply_rows(program.rows, program.at.outputs, form.tables.columns[t.BEST], out, out)
    return (
        score.status,
        score.objective,
        score.bound,
        score.gap,
        score.violation,
        score.iterations,
    )


@inlined
def _begin(form: GeneralForm, state: State, parameters: Vector, start: int, target: float) -> int:
    program, projection, tables = form.program, form.projection, form.tables
    notes, missing = tables.notes, 0
    for value in parameters:
        missing += value != value
    if missing:
        return NOT_A_NUMBER
    changed = load(program, projection.kkt.weights, tables, parameters)
    if not notes[t.REFERENCE]:
        return UNSCALED
    changed = changed or notes[t.REFERENCE] < 0
    if changed or notes[t.IS_ADAPTED]:
        use_base(program.rows, program.at, projection, tables, changed)
    if changed:
        notes[t.ABSORBER] = t.STALE
    prepare(program.rows, program.at, projection, tables)

    if start != COLD:
        _recall(form, state, start == SHIFTED)
    aim_first_plan(tables, state.v, start != COLD)
    form.project(state.v)
    first_cost = abs(notes[t.REFERENCE])
    if not len(form.memory):  # a lump's cost would take a pass
        notes[t.FIRST_COST] = 0.0
        take_plan(projection.kkt, tables)
        measure(program, tables, False)
        first_cost = notes[t.BULK] if 0 < notes[t.BULK] < math.inf else first_cost
    if notes[t.REFERENCE] < 0:  # the penalties are new
        notes[t.REFERENCE] = first_cost
    drift = first_cost / notes[t.REFERENCE]
    widest = _DRIFT if notes[t.RESCALES] else _DRIFT_OF_SQUARES
    if not 1 / widest < drift < widest and drift < math.inf:
        return UNSCALED

    if start == COLD:
        la.copy(state.v, state.q)
        source, memory = form.cold_memory.flat, form.memory.flat
        for i in range(form.memory.size):
            memory[i] = source[i]
    notes[t.FIRST_COST], notes[t.LEAST_EXCESS] = first_cost, math.inf
    notes[t.PASSES] = notes[t.LAST_LOOK] = notes[t.ROUND_START] = 0.0
    notes[t.ROUND_END] = notes[t.FIRST_ROUND]
    # The gap is of second order in the distance where squares absorb the residual.
    share = 0.15 * math.sqrt(target) if notes[t.ABSORBS_SQUARES] else 3.2 * target
    share = max(target, 0.01) if len(form.memory) else share
    notes[t.GATE] = share * math.sqrt(first_cost)
    tighten(tables, min(target * math.sqrt(drift), MAX_TIGHTNESS))
    return at.RUNNING


@inlined
def _recall(form: GeneralForm, state: State, shifted: bool) -> None:
    """Start from the last solve's point and multipliers, which it left in POINT and DUAL."""
    rows = form.tables.rows
    for i in range(len(state.q)):
        source = form.successors[i] if shifted else i
        point, dual = rows[t.POINT, source], rows[t.DUAL, source]
        state.q[i] = point * rows[t.ROOT, i] + dual * rows[t.INVERSE, i]
    blocks, memory = form.program.lumps.blocks, form.memory
    for block in range(len(blocks) - 1 if shifted else 0):
        if blocks[block, 2] == blocks[block + 1, 2]:
            for line in range(memory.shape[1]):
                la.copy(memory[block + 1, line], memory[block, line])
