"""The work that a solve does, counted and never timed."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import leaf
from experiments import structures
from experiments.problems.classes import ClassesBenchmark
from experiments.problems.mpc.random_systems import FIRST_FOR_TUNING, RandomSystem
from experiments.scaling import structured
from leaf.general.answer import Answer
from leaf.general.fallback.asking import Fallback
from leaf.general.tuning import TUNING
from leaf.problems import CvxpyProblem


def form_of(solver):
    return solver._engine._methods.admms["exact"].form


@pytest.mark.parametrize("kind", ["banded QP", "long row", "tall fit"])
def test_the_factor_follows_the_non_zeros(kind):
    solver = leaf.Solver(CvxpyProblem(structured(kind, 2000)))
    result = solver.solve(prove=True)
    assert (result.status, result.polished) == ("solved", False)
    assert np.count_nonzero(form_of(solver).projection.kkt.factor.forward_sources) < 12 * 2000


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


def with_a_long_row(kind, n=600):
    x, named, aim = cp.Variable(n), cp.Variable(n), np.random.default_rng(0).normal(size=n)
    cost, rules = {
        "norm1": (cp.sum_squares(x - aim), [cp.norm1(x) <= 1]),
        "named": (cp.sum_squares(x - aim), [named == 2 * x, cp.sum(named) == 0]),
        "wave": (
            cp.sum_squares(x) + cp.sum_squares(amplitudes := cp.Variable(4)),
            [
                x + named == aim,
                named == np.cos(np.outer(range(n), [1, 2, 3, 4])) @ amplitudes,
                cp.sum(named) == 0,
            ],
        ),
        "chain": (cp.sum_squares(cp.diff(x) - aim[1:]) + 1, [cp.sum(x) == 0]),
    }[kind]
    return cp.Problem(cp.Minimize(cost), rules)


@pytest.mark.parametrize("kind", ["norm1", "named", "wave", "chain"])
def test_a_long_row_on_variables_that_short_rows_hold_fills_nothing_in(kind):
    solver = leaf.Solver(CvxpyProblem(problem := with_a_long_row(kind)))
    result = solver.solve(prove=True)
    assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-3)
    assert (
        not result.polished
        and np.count_nonzero(form_of(solver).projection.kkt.factor.forward_sources) < 40 * 600
    )


def test_a_factor_is_judged_against_the_one_that_clarabel_would_make(monkeypatch):
    monkeypatch.setattr(TUNING, "long_row", 10**6)
    assert "does not suit" in leaf.solve(CvxpyProblem(with_a_long_row("norm1"))).message


def test_stalls_are_remembered_where_each_solve_compiles_anew(monkeypatch):
    monkeypatch.setattr(TUNING, "patience", 1)
    x, size = cp.Variable(3), cp.Parameter(name="size", value=1.0)
    problem = cp.Problem(cp.Minimize(cp.norm1(size * size * x - 1)), [cp.norm(x) <= 0.1])
    solver = leaf.Solver(CvxpyProblem(problem))
    assert "stalled after" in solver.solve().message
    solver.update(size=2.0)
    assert "stalled on this problem before" in solver.solve().message


@pytest.mark.parametrize("attribute", ["PSD", "NSD", "symmetric"])
@pytest.mark.parametrize("role", ["cost", "constraint"])
def test_a_covariance_that_is_a_parameter_compiles_once(attribute, role):
    rng, w, sign = np.random.default_rng(0), cp.Variable(6), -1 if attribute == "NSD" else 1
    matrix = cp.Parameter((6, 6), name="matrix", value=sign * np.eye(6), **{attribute: True})

    def problem(matrix, sign):
        risk, gain = sign * cp.quad_form(w, matrix), np.linspace(1, 2, 6) @ w
        cost, rules = (risk - gain, []) if role == "cost" else (-gain, [risk <= 1])
        return cp.Problem(cp.Minimize(cost), [cp.abs(w) <= 1, *rules])

    ours = CvxpyProblem(problem(cp.psd_wrap(matrix) if attribute == "symmetric" else matrix, sign))
    solver, traced = leaf.Solver(ours), ours.source._traced
    for rank in 9, 3, 0, 6:
        factor = rng.normal(size=(rank, 6))
        solver.update(matrix=sign * factor.T @ factor)
        best = problem(cp.psd_wrap(factor.T @ factor), 1).solve(cp.CLARABEL)
        assert solver.solve(prove=True).objective == pytest.approx(best, 1e-3)
    assert ours.source._traced is traced


def test_a_parameter_that_is_only_nearly_semidefinite_gets_no_bound_and_any_other_is_refused():
    w, matrix = cp.Variable(2), cp.Parameter((2, 2), name="matrix", value=np.eye(2))
    cost = cp.quad_form(w, cp.psd_wrap(matrix)) - w[0]
    solver = leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(cost), [cp.abs(w) <= 1])))
    assert solver.solve().bound is not None
    solver.update(matrix=np.ones((2, 2)) - 1e-6 * np.eye(2))
    assert solver.solve().bound is None
    solver.update(matrix=np.diag([1.0, -1.0]))
    with pytest.raises(ValueError, match="negative eigenvalue"):
        solver.solve()


def test_a_function_of_parameters_alone_compiles_once_and_stays_with_admm():
    x, aim = cp.Variable(3), cp.Parameter(3, name="aim", value=np.ones(3))
    cost = cp.norm(aim) * cp.norm1(x - aim) + cp.sum(cp.maximum(aim, 1))
    problem = cp.Problem(cp.Minimize(cost), [x <= cp.sqrt(aim)])
    solver = leaf.Solver(ours := CvxpyProblem(problem))
    traced = ours.source._traced
    for value in 4.0, 9.0:
        solver.update(aim=np.full(3, value))
        best = 3**1.5 * value * (value - value**0.5) + 3 * value
        for one in solver, pickle.loads(pickle.dumps(solver)):
            result = one.solve(prove=True)
            assert result.objective == pytest.approx(best, 1e-3) and not result.polished
    assert ours.source._traced is traced


@pytest.mark.parametrize("structure", structures.GRID[::29], ids=" ".join)
def test_a_structure_of_the_grid_gets_clarabels_answer(structure):
    problem, aim = structure.problem(40)
    aim.value = np.random.default_rng(0).normal(size=40)
    best = problem.solve(cp.CLARABEL)
    assert leaf.solve(CvxpyProblem(problem)).objective == pytest.approx(best, 1e-3)


def test_the_grids_summary_names_its_structures(monkeypatch):
    monkeypatch.setattr(structures, "SIZES", (10, 20))
    assert structures.run(structures.GRID[6:7]).count("long equality") == 6


def test_iterations_that_search_many_epigraphs_are_given_up_sooner():
    problem, aim = structures.Structure("exp", "constraint", "plain", "dense column").problem(500)
    aim.value = np.random.default_rng(0).normal(size=500)
    result = leaf.solve(CvxpyProblem(problem), 1e-5)
    assert result.status == "converged" and result.iterations < 300


def test_variables_that_a_parameter_pins_are_held_firmly_after_a_stall():
    rng, n = np.random.default_rng(0), 24
    buy, on, starts = (cp.Variable(n, nonneg=True) for _ in range(3))
    wanted, need = cp.Parameter(name="wanted", value=0.0), rng.uniform(500, 1500, n)
    rules = [buy == need + 750 * on, on <= wanted, starts <= wanted, cp.diff(on) <= starts[1:]]
    cost = rng.uniform(1e-4, 2e-4, n) @ buy - 0.11 * cp.sum(on) + 0.01 * cp.sum(starts)
    problem = cp.Problem(cp.Minimize(cost), rules)
    solver = leaf.Solver(CvxpyProblem(problem))
    by_clarabel = []
    for _ in range(7):
        result = solver.solve(1e-5)
        assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), 1e-6)
        by_clarabel.append(result.polished)
    assert by_clarabel[0] and not by_clarabel[-1]


def test_one_tiny_weight_costs_few_more_iterations_than_none():
    def iterations(least_risk):
        rng, weights, trade = np.random.default_rng(0), cp.Variable(60), cp.Variable(60)
        risks = np.append(least_risk, rng.uniform(0.1, 1, 59))
        cost = cp.sum_squares(cp.multiply(risks, weights)) - rng.normal(size=60) @ weights
        cost += 0.01 * cp.norm1(trade) + 0.05 * cp.sum(cp.neg(weights))
        rules = [cp.sum(weights) == 1, cp.norm1(weights) <= 1.5, trade == weights - 1 / 60]
        return leaf.solve(CvxpyProblem(cp.Problem(cp.Minimize(cost), rules))).iterations

    assert iterations(1e-5) <= 2 * iterations(0.0) < 600


def sum_of_exponentials(n=100):
    x, aim = cp.Variable(n), np.random.default_rng(0).normal(size=n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - aim)), [cp.sum(cp.exp(x)) <= n])


def test_admm_is_left_out_where_its_proxes_alone_would_outlast_clarabel():
    result = leaf.solve(CvxpyProblem(problem := sum_of_exponentials()), prove=True)
    assert "ADMM does not suit" in result.message and result.iterations < 50
    assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-3)


def test_admm_gets_all_its_patience_where_clarabel_fails(monkeypatch):
    monkeypatch.setattr(Fallback, "run", lambda *_: Answer(None, 7))
    result = leaf.solve(CvxpyProblem(problem := sum_of_exponentials()), 1, prove=True)
    assert result.status == "solved" and not result.polished
    assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-2)


def test_a_kept_clarabel_follows_new_entries():
    x, gain = cp.Variable(100), cp.Parameter(100)
    rule = cp.sum(cp.exp(cp.multiply(gain, x))) <= 100
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(gain, x) - 1) + cp.sum(x)), [rule])
    solver = None
    for seed in range(3):
        gain.value = np.random.default_rng(seed).uniform(1, 2, 100)
        result = (solver := solver or leaf.Solver(CvxpyProblem(problem))).solve(prove=True)
        assert result.polished
        assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-3)


def test_a_negative_power_in_the_cost_is_finished_by_admm():
    x, aim = cp.Variable(200), np.random.default_rng(0).normal(size=200)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - aim) + cp.sum(cp.inv_pos(x + 2))))
    result = leaf.solve(CvxpyProblem(problem), 1e-4, prove=True)
    assert not result.polished
    assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-6)
