"""Fill the disk cache on two cores, so that test workers do not each compile the same code."""

import multiprocessing

import numpy as np

import leaf
from leaf.problems import LinearMpc, MaxEntropy, Microgrid, Mvee


def closed_form(problem):
    leaf.solve(problem)
    leaf.Solver(problem).solve()
    loop = leaf.PaperAdmm()
    loop.run(problem, 1)
    loop.unrepaired(problem)[0](problem, 1, 0.0)
    next(loop.iterates(problem))
    next(loop.unrepaired_iterates(problem))


def first_half():
    closed_form(Mvee([[0, 0], [1, 0], [0, 1]]))
    closed_form(Microgrid([1, 2], [0, 1]))
    closed_form(MaxEntropy([[1, 2]], [1.2]))


def second_half():
    import cvxpy as cp

    from experiments.problems.entropy.lbfgs import solve_dual
    from experiments.problems.mvee.atwood import wolfe_atwood

    solve_dual(np.eye(2), np.ones(2), 1e-3, 1)
    wolfe_atwood(np.eye(2), 1e-3, 1)
    mpc = LinearMpc([[1]], [[1]], [1], 2, lambda x, u: cp.norm1(x - np.arange(99)) + cp.norm(u))
    leaf.solve(mpc)
    leaf.PaperAdmm().run(mpc, 1)
    next(leaf.PaperAdmm().iterates(mpc))


if __name__ == "__main__":
    child = multiprocessing.Process(target=first_half)
    child.start()
    second_half()
    child.join()
    raise SystemExit(child.exitcode)
