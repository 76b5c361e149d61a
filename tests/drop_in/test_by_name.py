"""LEAF as a CVXPY solver like any other: by name, and exact unless a gap is named."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solver import Solver

import leaf
from experiments.problems.classes.benchmark import CLASSES
from leaf.general.answer import Answer
from leaf.general.tuning import TUNING

leaf.register_cvxpy()
pytestmark = pytest.mark.usefixtures("admm_first")
RNG = np.random.default_rng(0)
F, G = RNG.normal(size=(30, 12)), RNG.normal(size=30)


def lasso():
    x = cp.Variable(12)
    return cp.Problem(cp.Minimize(cp.sum_squares(F @ x - G) + 9 * cp.norm1(x)), [x <= 0.1]), x


@pytest.mark.parametrize(
    "call",
    [
        lambda problem: problem.solve(solver="LEAF"),
        lambda problem: problem.solve("leaf", False),
        lambda problem: problem.solve(solver=cp.LEAF, qcp=True),
        lambda problem: problem.solve(solver_path=[("Leaf", {"prove": True}), "SCS"]),
        lambda problem: problem.solve(method="leaf", solver="LEAF"),
        lambda problem: problem.solve(method="leaf", max_iterations=5000, time_limit_s=1e6),
    ],
)
def test_each_route_gets_the_atoms_and_the_exact_point_zeros_and_duals(call):
    problem, x = lasso()
    problem.solve(cp.CLARABEL, tol_gap_rel=1e-12, tol_gap_abs=1e-12)
    point, duals = x.value, problem.constraints[0].dual_value
    call(problem)
    result = problem.solver_stats.extra_stats
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "LEAF")
    assert result.gap_pct <= 1e-5 and not result.polished
    assert x.value == pytest.approx(point, abs=1e-5)
    assert problem.constraints[0].dual_value == pytest.approx(duals, abs=1e-2)


def test_registering_lists_the_name_and_changes_no_other_solver(python):
    script = """
import cvxpy as cp, leaf
def choices():
    x = cp.Variable(2)
    problems = [cp.Problem(cp.Minimize(f(x - 1))) for f in (cp.norm, cp.sum_squares, cp.norm1)]
    return [(round(p.solve(), 6), p.solver_stats.solver_name) for p in problems]
before, names = choices(), cp.installed_solvers()
leaf.register_cvxpy(); solve = cp.Problem._solve; leaf.register_cvxpy()
assert choices() == before and sorted(cp.installed_solvers()) == sorted([*names, "LEAF"])
assert cp.Problem._solve is solve
"""
    python("-c", script)


@pytest.mark.parametrize(
    ("cost", "options", "error"),
    [
        (lambda: cp.norm(cp.Variable(2, integer=True)), {}, cp.SolverError),
        (lambda: cp.norm(cp.Variable(2, complex=True)), {}, cp.SolverError),
        (lambda: cp.Variable(pos=True), {"gp": True}, cp.SolverError),
        (lambda: -cp.norm(cp.Variable(2)), {}, cp.DCPError),
        (lambda: cp.abs(cp.Variable() - cp.Parameter()), {}, cp.error.ParameterError),
    ],
)
def test_it_fails_as_cvxpys_solvers_do(cost, options, error):
    with pytest.raises(error):
        cp.Problem(cp.Minimize(cost())).solve(solver="LEAF", **options)


def test_a_path_goes_on_to_the_next_solver():
    problem = cp.Problem(cp.Minimize(cp.abs(cp.Variable(integer=True) - 0.3)))
    assert problem.solve(solver_path=["LEAF", "SCIPY"]) == pytest.approx(0.3)


def test_a_named_gap_ends_the_solve_sooner():
    counts = []
    for options in {"gap_pct": 1}, {"gap_abs": 1e-2}, {}:
        problem, _ = lasso()
        problem.solve(solver="LEAF", **options)
        counts.append(problem.solver_stats.num_iters)
    assert max(counts[:2]) < counts[2]


def test_a_limit_that_serves_the_loose_gap_still_gives_an_answer():
    problem, _ = lasso()
    problem.solve(solver="LEAF", gap_pct=0.1)
    needed = problem.solver_stats.num_iters
    problem, _ = lasso()
    problem.solve(solver="LEAF", max_iterations=needed + 1)
    assert problem.status == "optimal" and problem.solver_stats.num_iters <= needed + 1
    assert 1e-5 < problem.solver_stats.extra_stats.gap_pct <= 0.1


def test_where_neither_method_is_exact_the_best_checked_plan_is_optimal(monkeypatch):
    problem, _ = lasso()
    problem.solve(solver="LEAF", gap_pct=0.1)
    monkeypatch.setattr(TUNING, "patience", problem.solver_stats.num_iters + 2)
    monkeypatch.setattr("leaf.general.fallback.asking.Fallback.run", lambda *_: Answer(None, 0))
    problem, _ = lasso()
    problem.solve(solver="LEAF")
    assert problem.status == "optimal" and 1e-5 < problem.solver_stats.extra_stats.gap_pct <= 0.1


def of_class(name, size):
    member = CLASSES[name](size, np.random.default_rng(1))
    problem = member.formulate()
    for key, value in member.draw(np.random.default_rng(2)).items():
        problem.param_dict[key].value = value
    return problem


@pytest.mark.parametrize("name", CLASSES)
def test_each_public_class_is_solved_to_the_tight_gap(name):
    problem = of_class(name, CLASSES[name].sizes[0])
    best = problem.solve(cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10)
    assert problem.solve(solver="LEAF", gap_pct=1e-5) == pytest.approx(best, rel=1.1e-7)
    assert problem.status == "optimal" and problem.solver_stats.num_iters < 2000


def solved(name, size, **options):
    problem = of_class(name, size)
    problem.solve(solver="LEAF", **options)
    return problem.status, problem.solver_stats.extra_stats


def test_a_large_heavy_cost_is_sharpened_around_its_surrogate_and_never_split(monkeypatch):
    monkeypatch.setattr("leaf.general.methods._LARGE", 100)
    (status, result), (_, loose) = solved("svm", 10), solved("svm", 10, gap_pct=0.1)
    assert (status, result.prox, result.polished) == ("optimal", "quadratic", False)
    assert result.gap_pct <= loose.gap_pct and result.iterations <= 6 * loose.iterations


def test_a_loose_gap_is_proved_where_clarabels_small_multipliers_are_inexact():
    status, result = solved("landing", 350, gap_pct=1, prove=True)
    assert (status, result.status) == ("optimal", "solved") and result.gap_pct <= 1


def test_a_gap_that_cannot_be_had_is_given_up_with_the_best_plan():
    with pytest.warns(UserWarning, match="iteration_limit"):
        status, result = solved("landing", 15, gap_pct=1e-13)
    assert status == "user_limit" and result.gap_pct < 1e-5 and result.iterations < 1000


def test_the_solver_object_reaches_a_process_that_never_imported_leaf(python, tmp_path):
    problem, _ = lasso()
    assert isinstance(cp.LEAF, Solver) and leaf.register_cvxpy() is cp.LEAF == "LEAF"
    (tmp_path / "job").write_bytes(pickle.dumps((problem, cp.LEAF)))
    script = (
        "import pickle; problem, solver = pickle.load(open('job', 'rb'));"
        "print(problem.solve(solver=solver), problem.solver_stats.solver_name)"
    )
    value, name = python("-c", script, cwd=tmp_path).stdout.split()
    assert (float(value), name) == (pytest.approx(problem.solve(cp.CLARABEL)), "LEAF")


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda problem: problem.get_problem_data("LEAF"), "not the matrices"),
        (lambda problem: problem.get_problem_data(cp.LEAF), "not the matrices"),
        (lambda problem: problem.solve("LEAF", gp=True), "in the logarithms"),
        (
            lambda problem: cp.Problem(cp.Minimize(cp.ceil(cp.Variable()))).solve("LEAF", qcp=True),
            "quasiconvex",
        ),
    ],
)
def test_what_it_does_not_do_is_refused_with_the_reason(call, reason):
    with pytest.raises(cp.SolverError, match=reason):
        call(lasso()[0])
