"""The check alone: it passes a true answer, and no spoilt point or multiplier gets a false one."""

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.general.check import rays, verdict
from leaf.general.check.bound import check_bound, new_dual
from leaf.general.check.point import check_point, new_point
from leaf.problems import CvxpyProblem

RNG = np.random.default_rng(0)
F, G, TARGET = RNG.normal(size=(9, 6)), RNG.normal(size=(4, 6)), RNG.normal(size=9)
COSTS = [
    cp.sum_squares,
    cp.norm,
    cp.norm1,
    cp.norm_inf,
    cp.log_sum_exp,
    lambda r: cp.pnorm(r, 3),
    lambda r: cp.sum(cp.huber(r) + cp.logistic(r)),
    lambda r: cp.sum(cp.exp(r) + r**4),
    lambda r: cp.sum(-cp.log(r + 9) - cp.entr(r + 9) + cp.inv_pos(r + 9)),
    lambda r: cp.huber(cp.norm(r)),
]


class Solved:
    def __init__(self, cost):
        x = cp.Variable(6)
        rules = [G @ x <= -0.1, cp.sum(x) == 1, x[:2] >= -1, cp.norm(x[2:]) <= 3]
        problem = cp.Problem(cp.Minimize(cost(F @ x - TARGET)), rules)
        self.optimum = problem.solve(cp.CLARABEL)
        solver = leaf.Solver(CvxpyProblem(problem))
        assert solver.solve(0.01, prove=True).status == "solved"
        answer = solver._engine.history.answer
        self.layout, self.x = answer.layout, answer.plan.copy()
        if not answer.prox:  # Clarabel's corrected multipliers
            self.y = solver._engine._methods.fallback._prover.dual.y.copy()
        else:
            self.y = answer.multipliers.copy()

    def checked(self, x, y):
        program = self.layout.program
        point, dual, candidate = new_point(program), new_dual(program), verdict.Candidate()
        point.x[:], dual.y[:] = x, y
        check_point(program, point)
        check_bound(program, point, dual)
        verdict.nominate(point.found, dual.proof, candidate)
        return point, dual.proof.bound, verdict.gap(candidate, dual.proof.bound, 1e-3, 0.0, np.inf)


@pytest.fixture(scope="module", params=COSTS)
def solved(request):
    return Solved(request.param)


def test_a_true_answer_passes(solved):
    point, bound, gap = solved.checked(solved.x, solved.y)
    assert gap <= 1e-2
    assert bound - 1e-7 <= solved.optimum <= point.found.cost + 1e-6


@pytest.mark.parametrize("size", [1e-5, 1e-2, np.nan, np.inf])
def test_a_spoilt_point_fails(solved, size):
    assert solved.checked(solved.x + size, solved.y)[2] == np.inf


def test_a_feasible_point_that_is_not_the_best_gets_its_true_gap(solved):
    other = Solved(lambda r: cp.sum_squares(r - 2))
    point, _, gap = solved.checked(np.append(other.x, solved.x[6:]), solved.y)
    assert point.found.is_feasible
    assert gap >= (point.found.cost - solved.optimum) / abs(point.found.cost) - 1e-7 > 1e-3


def test_a_multiplier_that_leaves_a_residual_proves_nothing(solved):
    y = solved.y.copy()
    y[solved.layout.program.at.equalities] += 1e-6
    assert solved.checked(solved.x, y)[1] == -np.inf


def test_no_multipliers_that_keep_the_dual_equation_prove_too_much(solved):
    matrix = solved.layout.matrix()[: len(solved.y) - 1].toarray()
    rng = np.random.default_rng(1)
    for size in np.geomspace(1e-6, 10, 200):
        kept = rng.random(len(matrix)) < 0.8
        change = size * rng.normal(size=len(matrix)) * kept
        change[kept] -= np.linalg.lstsq(matrix[kept].T, matrix.T @ change)[0]
        y = np.append(solved.y[:-1] * rng.choice([1, 1 + size]) + change, 1)
        assert solved.checked(solved.x, y)[1] <= solved.optimum + 1e-6


def test_a_bound_above_the_cost_is_a_contradiction():
    candidate = verdict.Candidate(is_feasible=True, cost=1.0, magnitude=1.0, sensitivity=1.0)
    assert verdict.gap(candidate, 1.0001, 1e-2, 0.0, np.inf) == np.inf


def test_a_ray_must_start_from_a_feasible_point_keep_the_constraints_and_lower_the_cost():
    x = cp.Variable(2)
    solver = leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(-x[0]), [x[0] <= 2 * x[1] - 1])))
    assert solver.solve().status == "unbounded"
    layout = solver._engine._methods.split

    def proves(start, ray):
        point = new_point(layout.program)
        point.x[:] = start
        check_point(layout.program, point)
        return rays.proves_unbounded(layout, point, np.array(ray, float))

    assert proves([0, 1], [2, 1])
    assert not any([proves([0, 0], [2, 1]), proves([0, 1], [2.001, 1]), proves([0, 1], [0, 1])])
