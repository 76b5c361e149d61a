"""One compiled call that takes new parameters, starts, iterates, and writes the solution."""

from leaf.admm import merged
from leaf.admm.state import RUNNING, reset
from leaf.general.check import verdict
from leaf.general.program import apply_rows
from leaf.general.splitting.starting import RESUME, Run, begin
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel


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
        score.status = begin(loop, parameters, start, target)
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
