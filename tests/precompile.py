"""Fill the disk cache on two cores, so that test workers do not each compile the same code."""

import multiprocessing

import numpy as np

import leaf
from leaf.problems import BlockProblem, LinearMpc, MaxEntropy, Microgrid, Mvee


def closed_form(problem):
    leaf.solve(problem)
    leaf.Solver(problem).solve()
    leaf.PaperAdmm().run(problem, 1)


def first_half():
    closed_form(Mvee([[0, 0], [1, 0], [0, 1]]))
    closed_form(Microgrid([1, 2], [0, 1]))


def second_half():
    import cvxpy as cp

    from experiments.problems.entropy.lbfgs import solve_dual
    from experiments.problems.mvee.atwood import wolfe_atwood
    from leaf.blocks.engine import BlockEngine
    from leaf.envelope.learned import NO_NETS

    closed_form(MaxEntropy([[1, 2]], [1.2]))
    solve_dual(np.eye(2), np.ones(2), 1e-3, 1)
    wolfe_atwood(np.eye(2), 1e-3, 1)
    leaf.solve(BlockProblem([(cp.norm, 2)], [[1, 1]], [1]))
    mpc = LinearMpc([[1]], [[1]], [1], 2, lambda x, u: cp.norm(x) + cp.norm(u))
    leaf.solve(mpc)
    BlockEngine(mpc, None).scaled.iterate(NO_NETS, 0.0, 0)


if __name__ == "__main__":
    child = multiprocessing.Process(target=first_half)
    child.start()
    second_half()
    child.join()
    raise SystemExit(child.exitcode)
