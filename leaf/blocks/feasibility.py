"""A linear program that tells an infeasible block problem from a slow one."""

import numpy as np
from scipy import sparse

from leaf.general.block import BlockProblem
from leaf.general.mpc import LinearMpc


def least_violation(problem: BlockProblem) -> str:
    """Return how far the constraints are from feasible, or nothing unless that is clearly so."""
    from scipy.optimize import linprog

    structure = problem._structure
    rows, n = structure.matrix.shape
    lower, upper = structure.lower.copy(), structure.upper.copy()
    if isinstance(problem, LinearMpc):
        # Any inputs give a trajectory, so only the state bounds can be at fault.
        nx, width = problem._plant.shape
        states = np.arange(n) % width < nx
        above, below = states & np.isfinite(upper), states & np.isfinite(lower)
        eye = sparse.identity(n, format="csr")
        soft, limits = sparse.vstack([eye[above], -eye[below]]), np.r_[upper[above], -lower[below]]
        lower[states], upper[states] = -np.inf, np.inf
        hard = {"A_eq": sparse.hstack([structure.matrix, np.zeros((rows, 1))]), "b_eq": problem._b}
        what = "the input bounds let no trajectory from x0 meet x_bounds"
    else:
        soft = sparse.vstack([structure.matrix, -structure.matrix])
        limits, hard = np.r_[problem._b, -problem._b], {}
        what = "no z within the bounds meets A z = b"
    if not len(limits):
        return ""
    result = linprog(
        np.r_[np.zeros(n), 1.0],
        sparse.hstack([soft, -np.ones((len(limits), 1))]),
        limits,
        bounds=np.c_[np.r_[lower, 0], np.r_[upper, np.inf]],
        **hard,
    )
    if result.status != 0 or result.fun <= 1e-5 * max(1.0, np.abs(limits).max()):
        return ""
    return f"{what}: the least violation is {result.fun:.3g}"
