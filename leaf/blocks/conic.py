"""Clarabel on block costs: the numerical prox, and the exact solves that training is judged by."""

import functools
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from leaf.blocks.cost import BlockCost
from leaf.blocks.structure import Structure
from leaf.numerics.arrays import Matrix, Vector

#: Blocks in one Clarabel call. More share the overhead, but also share one stopping tolerance.
_BATCH = 32


class _Program(NamedTuple):
    """min x'Px / 2 + c'x with A x + s = b, s in the cones; the blocks are `select` x."""

    P: Any
    c: Vector
    A: Any
    b: Vector
    cones: list[Any]
    select: Any


@functools.lru_cache(maxsize=32)
def _program(cost: BlockCost, count: int) -> _Program:
    """Return `count` independent copies of the cost's conic form."""
    if count > 1:
        one = _program(cost, 1)
        quadratic, rows, select = (
            sparse.kron(sparse.identity(count), m, format="csc") for m in (one.P, one.A, one.select)
        )
        c, b = np.tile(one.c, count), np.tile(one.b, count)
        return _Program(quadratic, c, rows, b, one.cones * count, select)
    cost.check_unchanged()
    mention = sum(np.zeros(v.size) @ v for v in cost.variables)  # keeps unused variables
    problem = cp.Problem(cp.Minimize(cp.sum(cost.expression) + mention))
    data = problem.get_problem_data(cp.CLARABEL)[0]
    size, starts = len(data["c"]), data[cp.settings.PARAM_PROB].var_id_to_col
    columns = np.concatenate([starts[v.id] + np.arange(v.size) for v in cost.variables])
    return _Program(
        sparse.csc_array(data.get("P", (size, size))),
        data["c"],
        data["A"],
        data["b"],
        dims_to_solver_cones(data["dims"]),
        sparse.identity(size, format="csr")[columns],
    )


def _solver(quadratic: Any, c: Vector, rows: Any, b: Vector, cones: Any, tolerance: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.presolve_enable = settings.chordal_decomposition_enable = False  # they bar updates
    upper = sparse.triu(quadratic, format="csc")
    return clarabel.DefaultSolver(upper, c, sparse.csc_array(rows), b, cones, settings)


class NumericalProx:
    """The prox of f(scale * z) / rho for many blocks, through batched conic solves."""

    def __init__(
        self, cost: BlockCost, scale: Vector, rho: float, tolerance: float = 1e-10
    ) -> None:
        self._cost, self._scale, self._rho, self._tolerance = cost, scale, rho, tolerance
        self._solvers: dict[int, Any] = {}

    def __call__(self, points: Matrix) -> Matrix:
        """Return the prox of each row."""
        starts = range(0, len(points), _BATCH)
        return np.concatenate([self._batch(points[at : at + _BATCH]) for at in starts])

    def _batch(self, points: Matrix) -> Matrix:
        program = _program(self._cost, len(points))
        if len(points) not in self._solvers:
            select = sparse.diags(np.tile(1 / self._scale, len(points))) @ program.select
            quadratic = program.P + self._rho * select.T @ select
            solver = _solver(quadratic, *program[1:5], self._tolerance)
            self._solvers[len(points)] = solver, select, select.T.tocsr()
        solver, select, spread = self._solvers[len(points)]
        solver.update(q=program.c - self._rho * (spread @ points.ravel()))
        solution = solver.solve()
        if "Infeasible" in str(solution.status) and np.abs(points).max() < 1e6:
            raise ValueError(f"the prox of {self._cost.name} failed: is its domain empty?")
        return (select @ np.asarray(solution.x)).reshape(points.shape)


def solve_exactly(structure: Structure, b: Vector) -> tuple[Vector, Vector] | None:
    """Return the optimal z and a subgradient of the cost there, or None if Clarabel fails."""
    programs = [_program(cost, columns.shape[1]) for cost, columns in structure.groups]
    n = len(structure.lower)
    eye = sparse.identity(n, format="csr")
    costed = np.concatenate([columns.T.ravel() for _, columns in structure.groups])
    above, below = np.isfinite(structure.upper), np.isfinite(structure.lower)
    rows = sparse.bmat(
        [
            [eye[costed], -sparse.block_diag([p.select for p in programs])],
            [structure.matrix, None],
            [sparse.vstack([eye[above], -eye[below]]), None],
            [None, sparse.block_diag([p.A for p in programs])],
        ]
    )
    limits = np.concatenate([structure.upper[above], -structure.lower[below]])
    right = np.concatenate([np.zeros(len(costed)), b, limits, *(p.b for p in programs)])
    cones = [clarabel.ZeroConeT(len(costed) + len(b)), clarabel.NonnegativeConeT(len(limits))]
    cones += [cone for p in programs for cone in p.cones]
    quadratic = sparse.block_diag([sparse.csc_array((n, n)), *(p.P for p in programs)])
    c = np.concatenate([np.zeros(n), *(p.c for p in programs)])
    solution = _solver(quadratic, c, rows, right, cones, 1e-8).solve()
    if not str(solution.status).endswith("Solved"):
        return None
    subgradient = np.zeros(n)
    subgradient[costed] = solution.z[: len(costed)]
    return np.array(solution.x[:n]), subgradient
