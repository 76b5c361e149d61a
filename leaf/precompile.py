"""Compile all of LEAF for this machine, so that no later call waits: python -m leaf.precompile"""

import importlib.util
import multiprocessing
import sys
from typing import Any

import numpy as np

import leaf
from leaf.admm.request import make_request
from leaf.numerics.jit import cache_dir, writable_cache_dir
from leaf.problems import LinearMpc, MaxEntropy, Microgrid, Mvee, PaperProblem
from leaf.problems.mvee.atwood import solve_directly


def _closed_form(problem: Any) -> None:
    leaf.solve(problem)
    leaf.solve(problem, 1e-10, max_iterations=300, prox="exact")  # passes through every stage
    leaf.Solver(problem).solve(prox="exact")
    loop = leaf.PaperAdmm()
    loop.run(problem, 1)
    loop.unrepaired(problem)[0](problem, 1, 0.0)
    next(loop.iterates(problem))
    next(loop.unrepaired_iterates(problem))


def _papers_problems() -> None:
    triangle = Mvee([[0, 0], [1, 0], [0, 1]])
    for problem in triangle, Microgrid([1, 2], [0, 1]), MaxEntropy([[1, 2]], [1.2]):
        _closed_form(problem)
    leaf.solve(MaxEntropy(np.eye(2), np.ones(2)), time_limit_s=100)
    solve_directly(triangle.data, make_request(1, "auto", None, None, False), np.empty(6))
    _framework()


def _framework() -> None:
    from scipy import sparse

    cost = leaf.Cost(lambda z: 0 * z[:, 0], prox=lambda q, rho: q)
    for A in np.eye(2), sparse.eye_array(2):
        leaf.PaperAdmm().run(PaperProblem([(cost, 2)], A, [1, 2]), 1)


def _general_solver() -> Any:
    import cvxpy as cp

    def heavy(x: Any, u: Any) -> Any:
        return cp.norm1(x - np.arange(99)) + cp.norm(u)

    mpc = LinearMpc([[1]], [[1]], [1], 2, heavy, u_bounds=(-1, 1))
    solver = leaf.Solver(mpc)
    solver.solve()
    solver.update(x0=np.ones(1))
    solver.solve()
    leaf.solve(mpc.replace(x_bounds=(5, 6)))  # which is infeasible, and goes on to Clarabel
    return mpc


def _cvxpy_problems() -> None:
    mpc = _general_solver()
    leaf.PaperAdmm().run(mpc, 1)
    next(leaf.PaperAdmm().iterates(mpc))


def main() -> None:
    """It uses two cores."""
    if sys.argv[1:] == ["--in-background"]:
        from leaf.drop_in.compiling import at_work

        with at_work():
            _general_solver()
        return
    if (folder := writable_cache_dir()) is None or folder != cache_dir():
        sys.exit("Error: the cache folder cannot be written; set LEAF_CACHE_DIR to one that can")
    child = multiprocessing.Process(target=_papers_problems)
    child.start()
    if importlib.util.find_spec("cvxpy"):
        _cvxpy_problems()
    child.join()
    if child.exitcode:
        sys.exit(child.exitcode)
    print(f"leaf: the compiled code is in {folder}")


if __name__ == "__main__":
    main()
