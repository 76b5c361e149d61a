"""Hand a Result back to CVXPY, as its own solvers do."""

import math
from typing import Any

import numpy as np
from cvxpy.reductions.solution import Solution as CvxpySolution
from scipy import sparse

from leaf.general.compiler.duals import traced_duals
from leaf.general.engine import GeneralEngine
from leaf.general.modelling.cvxpy_problem import CvxpyProblem, keys_of
from leaf.result import Result, Solution, Status

_STATUSES = {
    Status.SOLVED: "optimal",
    Status.CONVERGED: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.ITERATION_LIMIT: "user_limit",
    Status.TIME_LIMIT: "user_limit",
}


def unpack(
    problem: Any, variables: list[Any], solved: CvxpyProblem, engine: GeneralEngine, result: Result
) -> None:
    """Set the problem's status and value, and its variables' and duals' values.

    `solved` is the problem itself or its template, whose variables are in the order of these.
    """
    answer, primal, dual = engine.history.answer, {}, {}
    values = [None] * len(variables) if result.solution is None else vars(result.solution).values()
    for variable, value in zip(variables, values, strict=True):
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
    for constraint, where in zip(problem.constraints, solved.source.duals, strict=True):
        if of_rows is None or where is None:
            for variable in constraint.dual_variables:
                variable.save_value(None)
        else:
            dual[constraint.id] = of_rows[where[0]] * where[1]
            constraint.save_dual_value(dual[constraint.id])

    objective = solved.sign * math.inf if result.objective is None else result.objective
    problem._status, problem._value = _STATUSES[result.status], objective
    problem._solution = CvxpySolution(problem._status, objective, primal, dual, {})


def renamed(result: Result, variables: list[Any]) -> Result:
    """Return a template's result, under the names of the user's own variables."""
    if result.solution is None:
        return result
    solution = Solution.__new__(Solution)
    vars(solution).update(zip(keys_of(variables), vars(result.solution).values(), strict=True))
    return result._replace(solution=solution)
