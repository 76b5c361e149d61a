"""`problem.solve(solver="LEAF")`, and `problem.solve(method="leaf")`."""

import functools
import inspect
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from leaf._extras import require
from leaf.admm.request import make_request
from leaf.envelope.model import Model
from leaf.general.errors import NotConvexError, NoValueError, RefusedError
from leaf.general.modelling.cvxpy_problem import CvxpyProblem
from leaf.general.results import HEADING
from leaf.result import Result, Status

_STATUSES = {
    Status.SOLVED: "optimal",
    Status.CONVERGED: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.ITERATION_LIMIT: "user_limit",
    Status.TIME_LIMIT: "user_limit",
}
#: CVXPY's keywords that change only how it compiles, and why LEAF refuses each of the others.
_IGNORED = "ignore_dpp", "canon_backend", "bibtex", "use_quad_obj", "solver_verbose"
_REFUSED = {
    "solver": "it names another solver",
    "gp": "LEAF proves a gap for the cost as it is written, which must be convex. Write the "
    "problem in the logarithms of its variables",
    "qcp": "the problem is not convex, and LEAF has no bisection for a quasiconvex one",
    "nlp": "LEAF solves convex problems only",
    "requires_grad": "LEAF has no derivatives of the solution",
}


NAME = "LEAF"
#: With no gap named, a solve aims for the first, in percent, and settles for the second.
AIM_PCT, ENOUGH_PCT = 1e-5, 0.1
_AIM = make_request(AIM_PCT, "auto", None, None, False).target


def register_cvxpy() -> Any:
    """Let any convex `cvxpy.Problem` be solved by `problem.solve(solver="LEAF")`.

    `problem.solve(method="leaf")` does the same. The options are those of `leaf.solve`, and
    `warm_start` and `verbose`. With no gap named, it aims for 0.00001%. The `Result` is left in
    `problem.solver_stats.extra_stats`. Returns `cvxpy.LEAF`, which stands for the name in any
    process that it is sent to.
    """
    require("cvxpy", "register_cvxpy", "cvxpy")
    import cvxpy as cp
    from cvxpy.reductions.solvers import defines

    from leaf.general.cvxpy_solver import LeafSolver

    cp.Problem.register_solve("leaf", _solve)
    if NAME not in defines.SOLVER_MAP_CONIC:
        # CVXPY hands its own solvers cones, so LEAF takes its calls before any are made.
        defines.SOLVER_MAP_CONIC[NAME] = cp.LEAF = LeafSolver(NAME)
        cp.Problem._solve = _or_by_name(cp.Problem._solve)
    return cp.LEAF


def _is_ours(solver: Any) -> bool:
    return isinstance(solver, str) and solver.upper() == NAME


def _or_by_name(of_cvxpy: Callable[..., float]) -> Callable[..., float]:
    names = list(inspect.signature(of_cvxpy).parameters)[2:]

    @functools.wraps(of_cvxpy)
    def solve(problem: Any, solver: Any = None, *arguments: Any, **options: Any) -> float:
        if not _is_ours(solver):
            return of_cvxpy(problem, solver, *arguments, **options)
        return _solve_by_name(problem, **dict(zip(names, arguments, strict=False)), **options)

    return solve


def _solve_by_name(problem: Any, **options: Any) -> float:
    """Fail as CVXPY's own solvers do."""
    from cvxpy import error

    if options.get("qcp") and problem.is_dcp():
        del options["qcp"]
    try:
        value = _solve(problem, **options)
    except NotConvexError as refusal:
        raise error.DCPError(str(refusal)) from None
    except RefusedError as refusal:
        raise error.SolverError(f"The solver {NAME} cannot solve this problem: {refusal}") from None
    except NoValueError as refusal:
        raise error.ParameterError(str(refusal)) from None
    result = problem._solver_stats.extra_stats
    is_limited = options.get("max_iterations") or options.get("time_limit_s") is not None
    if result.gap_pct == math.inf and not is_limited:
        raise error.SolverError(f"Solver '{NAME}' failed: {result.message}")
    return value


class _Kept:
    """A problem's compiled form, which lives in the problem's own cache of solvers."""

    def __init__(self, problem: Any, model: Model | None) -> None:
        from leaf.general.engine import GeneralEngine

        self.problem, self.model = CvxpyProblem(problem), model
        if model is not None:
            self.problem.check_model(model)
        self.engine = GeneralEngine(self.problem, model)

    def __reduce__(self) -> Any:
        return type(None), ()  # a copy of the problem has Parameters of its own


def _solve(
    problem: Any,
    gap_pct: float | None = None,
    *,
    gap_abs: float | None = None,
    model: Model | None = None,
    prox: str = "auto",
    prove: bool = False,
    max_iterations: int | None = None,
    time_limit_s: float | None = None,
    finish: bool = False,
    warm_start: bool = True,
    verbose: bool = False,
    **of_cvxpy: Any,
) -> float:
    from cvxpy.problems.problem import SolverStats

    start = time.perf_counter()
    named = ENOUGH_PCT if gap_pct is None else gap_pct
    request = make_request(named, prox, max_iterations, time_limit_s, prove, gap_abs)
    if gap_pct is None and gap_abs is None:
        request = request._replace(aim=_AIM)
    _check_keywords(problem, of_cvxpy)
    kept = problem._solver_cache.get("leaf")
    if kept is None or kept.model is not model:
        kept = problem._solver_cache["leaf"] = _Kept(problem, model)
    if not warm_start:
        kept.engine.reset()
    compiled = time.perf_counter()
    if verbose:
        print(f"LEAF: compiled or found in {1e3 * (compiled - start):.2f} ms\n{HEADING}")
    result = kept.engine.solve(request, verbose)
    problem._solve_time = time.perf_counter() - compiled
    problem._compilation_time = compiled - start
    _unpack(problem, kept, result)
    problem._solver_stats = SolverStats(
        NAME, problem._solve_time, compiled - start, result.iterations, result
    )
    if verbose:
        print(f"LEAF: {result.status} after {result.iterations} iterations. {result.message}")
    if problem.status == "user_limit":
        warnings.warn(f"LEAF ended at its {result.status}. {result.message}", stacklevel=3)
    return problem._value


def _check_keywords(problem: Any, keywords: dict[str, Any]) -> None:
    """Accept those of CVXPY's keywords that ask for nothing that LEAF does not do."""
    for name, value in keywords.items():
        if name not in (*_IGNORED, *_REFUSED, "enforce_dpp"):
            raise TypeError(
                f"LEAF has no option {name!r}; it takes gap_pct, gap_abs, prove, model, "
                "prox, max_iterations, time_limit_s, warm_start and verbose"
            )
        if value and name in _REFUSED and not _is_ours(value):
            raise RefusedError(f"{name}={value!r} cannot go with LEAF: {_REFUSED[name]}")
    if keywords.get("enforce_dpp") and not problem.is_dpp():
        from cvxpy.error import DPPError

        raise DPPError("enforce_dpp=True, but the problem is not DPP")


def _unpack(problem: Any, kept: _Kept, result: Result) -> None:
    """Set the problem's status and value, and its variables' and duals' values."""
    from cvxpy.reductions.solution import Solution
    from scipy import sparse

    from leaf.general.compiler.duals import traced_duals

    source, answer, primal, dual = kept.problem.source, kept.engine.history.answer, {}, {}
    for variable, (key, *_) in zip(source.variables, source.parts, strict=True):
        value: Any = None if result.solution is None else result.solution[key]
        if value is not None:
            if math.isnan(result.objective or 0.0):
                value = variable.project(np.zeros(variable.shape))  # CVXPY refuses a NaN
            is_diagonal = variable.attributes["diag"]
            value = primal[variable.id] = (
                sparse.diags_array(value.diagonal()) if is_diagonal else value
            )
        variable.save_value(value)

    of_rows = None
    if answer.layout is not None and answer.multipliers is not None:
        of_rows = traced_duals(
            answer.layout, answer.multipliers, result.status is Status.INFEASIBLE
        )
    for constraint, where in zip(source.constraints, source.duals, strict=True):
        if of_rows is None or where is None:
            for variable in constraint.dual_variables:
                variable.save_value(None)
        else:
            dual[constraint.id] = of_rows[where[0]] * where[1]
            constraint.save_dual_value(dual[constraint.id])

    objective = kept.problem.sign * math.inf if result.objective is None else result.objective
    problem._status, problem._value = _STATUSES[result.status], objective
    problem._solution = Solution(problem._status, objective, primal, dual, {})
