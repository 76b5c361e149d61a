"""The work that a solve does, counted and never timed."""

import cvxpy as cp
import numpy as np
import pytest

import leaf
from experiments.problems.classes import ClassesBenchmark
from experiments.problems.mpc.random_systems import FIRST_FOR_TUNING, RandomSystem
from experiments.scaling import structured
from leaf.general.tuning import TUNING
from leaf.problems import CvxpyProblem


def form_of(solver):
    return solver._engine._methods.admms["exact"].form


@pytest.mark.parametrize("kind", ["banded QP", "long row", "tall fit"])
def test_the_factor_follows_the_non_zeros(kind):
    solver = leaf.Solver(CvxpyProblem(structured(kind, 2000)))
    result = solver.solve(prove=True)
    assert (result.status, result.polished) == ("solved", False)
    assert len(form_of(solver).projection.kkt.factor) < 12 * 2000


def test_a_new_linear_cost_keeps_the_factor_and_a_structured_parameter_the_trace():
    x, linear = cp.Variable(3), cp.Parameter(3, name="linear", value=np.ones(3))
    matrix = cp.Parameter((3, 3), name="matrix", symmetric=True, value=np.eye(3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - 1) + linear @ x), [x <= 0.1])
    solver = leaf.Solver(CvxpyProblem(problem))
    solver.solve()
    form, revisions = form_of(solver), [form_of(solver).program.revisions.matrix]
    for parameter, value in (linear, -np.ones(3)), (matrix, 2 * np.eye(3) + 0.1):
        parameter.value = value
        assert solver.solve().objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-3)
        revisions.append(form.program.revisions.matrix)
    assert form_of(solver) is form and np.diff(revisions).tolist() == [0, 1]


def test_a_solver_that_stalls_goes_to_clarabel_and_tries_again_now_and_then(monkeypatch):
    monkeypatch.setattr(TUNING, "patience", 1)
    benchmark = ClassesBenchmark()
    instances = [benchmark.instance("random_qp_10", k, 0, "calibration") for k in range(8)]
    solver, tried = leaf.Solver(benchmark.leaf_problem(instances[0])), []
    for instance in instances:
        solver.update(**benchmark.changes(instance))
        result = solver.solve(prove=True)
        assert result.objective == pytest.approx(benchmark.optimum(instance), rel=1e-3)
        tried.append("stalled after" in result.message)
    assert tried == [True, False, False, False, False, True, False, False]


def test_set_up_ends_at_a_time_limit(monkeypatch):
    monkeypatch.setattr("leaf.general.splitting.admm.GRACE_S", 0.0)
    solver = leaf.Solver(CvxpyProblem(structured("long row", 50)))
    result = solver.solve(time_limit_s=0)
    assert (result.status, result.iterations) == ("time_limit", 0) and "set-up" in result.message
    assert solver.solve().status == "converged"


@pytest.mark.parametrize("number", range(8))
def test_a_closed_loop_keeps_its_penalties_and_gains_from_warm_starts(number):
    system = RandomSystem(FIRST_FOR_TUNING + number)
    x = system.draw(np.random.default_rng(0))["x0"]
    warm, cold = (leaf.Solver(system.leaf_problem({"x0": x})) for _ in range(2))
    gap_abs, counts = 1e-6 * warm.solve(1).objective, []
    for _ in range(40):
        results = []
        cold.reset()
        for solver in warm, cold:
            solver.update(x0=x)
            results.append(result := solver.solve(1, gap_abs=gap_abs, prove=True))
            assert result.objective - result.bound <= max(gap_abs, 0.01 * result.objective)
        counts.append([result.iterations for result in results])
        x = system.A @ x + system.B @ results[0].solution.inputs[0]
    assert np.median(np.diff(counts)) >= 0
    assert form_of(warm).guesses.choice.count == 1
