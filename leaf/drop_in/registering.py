"""`register_cvxpy`. This module alone of its package can be imported without CVXPY."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from leaf._extras import require

_Solve = Callable[..., float]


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

    from leaf.drop_in.named import LeafSolver
    from leaf.drop_in.solving import NAME, solve, solve_by_name

    cp.Problem.register_solve("leaf", solve)
    if NAME not in defines.SOLVER_MAP_CONIC:
        # CVXPY hands its own solvers cones, so LEAF takes its calls before any are made.
        defines.SOLVER_MAP_CONIC[NAME] = cp.LEAF = LeafSolver(NAME)
        cp.Problem._solve = _or_by_name(cp.Problem._solve, solve_by_name)
    return cp.LEAF


def _or_by_name(of_cvxpy: _Solve, ours: _Solve) -> _Solve:
    from leaf.drop_in.solving import is_ours

    names = list(inspect.signature(of_cvxpy).parameters)[2:]

    @functools.wraps(of_cvxpy)
    def solve(problem: Any, solver: Any = None, *arguments: Any, **options: Any) -> float:
        if not is_ours(solver):
            return of_cvxpy(problem, solver, *arguments, **options)
        return ours(problem, **dict(zip(names, arguments, strict=False)), **options)

    return solve
