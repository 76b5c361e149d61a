"""`problem.solve(method="leaf")`."""

import math
import time
import warnings
from typing import Any

from leaf._extras import require
from leaf.admm.request import make_request
from leaf.envelope.model import Model
from leaf.general.modelling.cvxpy_problem import CvxpyProblem
from leaf.result import Result, Status

_STATUSES = {
    Status.SOLVED: "optimal",
    Status.CONVERGED: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.ITERATION_LIMIT: "user_limit",
    Status.TIME_LIMIT: "user_limit",
}


def register_cvxpy() -> None:
    """Let any convex `cvxpy.Problem` be solved by `problem.solve(method="leaf", gap_pct=0.1)`.

    The other options are those of `leaf.solve`, and `warm_start`. The `Result` is left in
    `problem.solver_stats.extra_stats`.
    """
    require("cvxpy", "register_cvxpy", "cvxpy")
    import cvxpy as cp

    cp.Problem.register_solve("leaf", _solve)


class _Kept:
    """A problem's compiled form, which lives in the problem's own cache of solvers."""

    def __init__(self, problem: Any, model: Model | None) -> None:
        from leaf.general.engine import GeneralEngine

        self.problem, self.model = CvxpyProblem(problem), model
        if model is not None:
            self.problem.check_model(model)
        self.engine = GeneralEngine(self.problem, model)


def _solve(
    problem: Any,
    gap_pct: float = 0.1,
    *,
    model: Model | None = None,
    prox: str = "auto",
    prove: bool = False,
    max_iterations: int | None = None,
    time_limit_s: float | None = None,
    warm_start: bool = True,
    verbose: bool = False,
) -> float:
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions.solution import Solution

    start = time.perf_counter()
    request = make_request(gap_pct, prox, max_iterations, time_limit_s, prove)
    kept = problem._solver_cache.get("leaf")
    if kept is None or kept.model is not model:
        kept = problem._solver_cache["leaf"] = _Kept(problem, model)
    if not warm_start:
        kept.engine.reset()
    result, source = kept.engine.solve(request), kept.problem.source
    value, status = _value(result, kept.problem.sign), _STATUSES[result.status]

    primal = {}
    for variable, (key, _, _) in zip(source.variables, source.parts, strict=True):
        primal[variable.id] = None if result.solution is None else result.solution[key]
        variable.save_value(primal[variable.id])
    _save_duals(source, kept.engine.duals() if result.solution is not None else None)
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, primal, {}, {})
    elapsed = time.perf_counter() - start
    problem._solver_stats = SolverStats("LEAF", elapsed, None, result.iterations, result)
    if verbose:
        print(f"LEAF: {result.status} after {result.iterations} iterations. {result.message}")
    if status == "user_limit":
        warnings.warn(f"LEAF ended at its {result.status}. {result.message}", stacklevel=3)
    return value


def _value(result: Result, sign: float) -> float:
    if result.objective is not None:
        return result.objective
    return sign * (math.inf if result.status is Status.INFEASIBLE else -math.inf)


def _save_duals(source: Any, duals: Any) -> None:
    for constraint, parts in zip(source.constraints, source.duals, strict=True):
        for k, variable in enumerate(constraint.dual_variables):
            is_known = duals is not None and k < len(parts)
            variable.save_value(duals[parts[k][0]] * parts[k][1] if is_known else None)
