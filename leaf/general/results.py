"""From the stages' answers to the user's Result."""

import math

import numpy as np

from leaf.admm.request import Request
from leaf.general.answer import SPLITTING, Answer
from leaf.general.check.domains import check_whole_point
from leaf.general.check.point import new_point
from leaf.general.errors import NoBoundError
from leaf.general.modelling.problem import GeneralProblem
from leaf.result import Result, Status

#: By `prove`. ADMM always has a bound, but says so only if asked.
_PASSED = Status.CONVERGED, Status.SOLVED
_UNBOUNDED = "the cost falls without limit along a feasible direction"
_NO_BOUND = (
    "the gap cannot be proved: the multipliers do not balance to rounding in some direction that "
    "nothing holds. Bound any variable that has no bounds, or leave out prove=True"
)
HEADING = f"{'stage':<36}{'time (ms)':>11}{'iterations':>12}{'gap (%)':>10}  outcome"


def progress(stage: str, seconds: float, answer: Answer) -> str:
    """Return a line under the HEADING."""
    gap = f"{100 * answer.gap:.2g}" if answer.is_feasible and answer.gap < math.inf else "-"
    outcome = answer.status or ("feasible" if answer.is_feasible else "no feasible point")
    doubt = ", but in doubt" * (answer.status is not None and not answer.is_sure)
    return f"{stage:<36}{1e3 * seconds:>11.2f}{answer.iterations:>12}{gap:>10}  {outcome}{doubt}"


def by_admm(problem: GeneralProblem, best: Answer, tried: list[Answer], request: Request) -> Result:
    used = best.prox if len(tried) == 1 else _proxes(tried)
    return _with_plan(problem, best, _PASSED[request.prove], used, "")


def _proxes(tried: list[Answer]) -> str:
    return "+".join(dict.fromkeys(one.prox for one in tried if one.prox)) or SPLITTING


def report(
    problem: GeneralProblem, best: Answer, tried: list[Answer], request: Request, why: str
) -> Result:
    """Report any other end. `why` is the reason that ADMM has no answer that passes."""
    status, used = best.status, _proxes(tried)
    if status is None:
        return _unfinished(problem, best, request, used, _shortfall(best, tried, why))
    if status is Status.CONVERGED and request.prove:
        raise NoBoundError(_NO_BOUND)
    message, ending = f"Clarabel finished, as {why}", (best.iterations, used, True)
    if status is Status.INFEASIBLE:
        cause = problem.explain_infeasibility()
        return Result(status, None, None, None, None, math.inf, *ending, f"{cause}. {message}")
    if status is Status.UNBOUNDED:
        objective = -problem.sign * math.inf
        return Result(status, None, objective, None, None, 0.0, *ending, f"{_UNBOUNDED}. {message}")
    return _with_plan(problem, best, _PASSED[request.prove], used, message)


def _shortfall(best: Answer, tried: list[Answer], why: str) -> str:
    if all(one.prox for one in tried):  # a limit came before Clarabel's turn
        return "" if tried else "the time ran out during set-up"
    message = f"{why}, and Clarabel found no answer that passes the check"
    if not best.is_feasible:
        return message
    return (
        f"{message}: the point is feasible, but its gap is in doubt. If the optimal cost is all "
        "but 0, give gap_abs"
    )


def _unfinished(
    problem: GeneralProblem, answer: Answer, request: Request, used: str, message: str
) -> Result:
    """Report the best plan that was found, if any was looked at."""
    if answer.outputs is None or not np.isfinite(answer.outputs).all():
        size = len(problem.source.traced_at(problem.values()).outputs)
        blank = np.full(size, np.nan)
        answer = answer._replace(outputs=blank, objective=math.nan, multipliers=None)
    result = _with_plan(problem, answer, request.limit_status(), used, message)
    if answer.is_feasible:
        return result
    message = f"{message}. No" if message else "no"
    return result._replace(
        gap_pct=math.inf, bound=None, message=f"{message} feasible point was found"
    )


@np.errstate(all="ignore")
def mended(problem: GeneralProblem, answer: Answer) -> Answer:
    """Return the answer after the problem's own repair, if that has made it feasible."""
    if answer.is_feasible or answer.layout is None or answer.plan is None or not answer.iterations:
        return answer
    point = new_point(answer.layout.program)
    point.x[:] = answer.plan
    if not problem.mend(point.x):
        return answer
    check_whole_point(answer.layout, point)
    if not point.found.is_feasible:
        return answer
    outputs, found = answer.layout.outputs(point.x), point.found
    return answer._replace(
        plan=point.x,
        outputs=outputs,
        is_feasible=True,
        objective=found.cost,
        violation=found.violation,
    )


def _with_plan(
    problem: GeneralProblem, answer: Answer, status: Status, used: str, message: str
) -> Result:
    _, iterations, _, _, outputs, _, _, objective, bound, gap, violation, _, _ = answer
    assert outputs is not None
    sign, has_bound = problem.sign, gap < math.inf
    # A point just outside its constraints may cost less than the bound. The gap has paid for that.
    least = sign * (bound if bound < objective else objective) if has_bound else None
    parts, gap_pct = problem.name_parts(outputs), 100 * gap if has_bound else None
    fields = status, parts, sign * objective, least, gap_pct, violation, iterations, used
    return tuple.__new__(Result, (*fields, bool(message), message))
