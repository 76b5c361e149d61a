"""Problems as they are written in CVXPY, against Clarabel."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import leaf
from experiments.problems.mpc import MpcBenchmark
from leaf.general.tuning import TUNING
from leaf.problems import CvxpyProblem

leaf.register_cvxpy()
pytestmark = pytest.mark.usefixtures("admm_first")
RNG = np.random.default_rng(0)
F, G, TARGET = RNG.normal(size=(8, 12)), RNG.normal(size=(3, 4)), RNG.normal(size=(3, 4))


def compare(problem, gap_pct=0.01, duals=None, polished=False, **options):
    """Solve both ways, and check the value, the point, the bound and, if asked, the duals."""
    twin = cp.Problem(problem.objective, problem.constraints)
    best = twin.solve(cp.CLARABEL, ignore_dpp=True)
    expected = [[np.copy(d.value) for d in c.dual_variables] for c in problem.constraints]
    value = problem.solve(method="leaf", gap_pct=gap_pct, **options)
    result, sign = (
        problem.solver_stats.extra_stats,
        1 - 2 * isinstance(problem.objective, cp.Maximize),
    )
    assert problem.status == "optimal"
    assert value == problem.value == pytest.approx(problem.objective.value, rel=1e-6, abs=1e-8)
    assert value == pytest.approx(best, rel=gap_pct / 100 + 1e-6, abs=1e-7)
    assert result.bound is None or sign * (result.bound - best) <= 1e-6 * (1 + abs(best))
    assert all(np.max(c.violation()) <= 1e-6 for c in problem.constraints)
    assert polished is None or result.polished == polished
    for constraint, values in zip(problem.constraints, expected, strict=True):
        for dual, wanted in zip(constraint.dual_variables, values, strict=True):
            assert np.shape(dual.value) == dual.shape or dual.size == 1
            if duals:
                np.testing.assert_allclose(np.ravel(dual.value), wanted.ravel(), atol=duals)
    return result


ATOMS = [
    lambda x: cp.norm(x, "fro") + cp.max(cp.abs(x)) + cp.sum(cp.norm1(x, axis=0)),
    lambda x: cp.sum(cp.norm(x, axis=0)) + cp.norm(x, axis=1) @ [1, 2, 3],
    lambda x: cp.sum(cp.max(x, axis=1, keepdims=True)) - cp.sum(cp.min(x, axis=0)),
    lambda x: cp.sum(cp.huber(x, 0.3)) + cp.sum(cp.norm_inf(x, axis=1)),
    lambda x: cp.sum(cp.huber(cp.norm(x, axis=0), 0.3)) + cp.huber(cp.norm(cp.abs(x[0])), 5),
    lambda x: cp.sum(cp.maximum(x, G, x[:1]) - cp.minimum(x, 0.2) + cp.neg(x)),
    lambda x: cp.sum(cp.log_sum_exp(x, axis=1)) + cp.sum(cp.logistic(x) + cp.exp(x)),
    lambda x: cp.sum(x**4 + cp.abs(x) ** 1.5) + cp.pnorm(x[0], 3),
    lambda x: cp.sum((x + 1) ** 2.5 - cp.sqrt(x + 1) + cp.inv_pos(x + 1)),
    lambda x: -cp.sum(cp.entr(x + 1) + cp.log(x + 2) + cp.log1p(x)),
    lambda x: cp.quad_form(x[0], G.T @ G) - cp.quad_form(x[1], -np.eye(4)) + cp.sum_squares(x) / 3,
    lambda x: cp.sum_squares(cp.pos(x)) + cp.sum(cp.square(cp.neg(x))) + cp.norm(x[0]) ** 2,
    lambda x: cp.norm(cp.abs(x[0]) + cp.square(x[1])) + cp.max(cp.huber(x)) + cp.exp(cp.norm(x[2])),
    lambda x: cp.max(cp.exp(x)) + cp.pos(cp.log_sum_exp(x) - 1) + cp.max(cp.inv_pos(x + 2)),
]


@pytest.mark.parametrize("atom", ATOMS)
@pytest.mark.parametrize("role", ["cost", "constraint"])
@pytest.mark.parametrize("finisher", [False, True])
def test_each_atom_as_a_cost_and_as_a_constraint(atom, role, finisher, monkeypatch):
    if finisher:  # Clarabel's conic form must be the same problem
        monkeypatch.setattr(TUNING, "patience", 1)
    x, level = cp.Variable((3, 4)), atom(cp.Constant(0.2 * TARGET)).value
    cost = cp.sum_squares(x - TARGET)
    if role == "cost":
        problem = cp.Problem(cp.Minimize(cost + atom(x)))
    else:
        problem = cp.Problem(cp.Minimize(cost), [atom(x) <= level])
    monkeypatch.setattr(TUNING, "budget", 100.0)  # even where Clarabel would be quicker
    result = compare(problem, duals=0.1, polished=None, prove=True)
    assert result.polished == finisher or result.iterations == 1 or role == "constraint"


@pytest.mark.parametrize("finisher", [False, True])
def test_every_kind_of_constraint_gets_its_dual(finisher, monkeypatch):
    if finisher:
        monkeypatch.setattr(TUNING, "patience", 1)
    x, top = cp.Variable((3, 4)), cp.Variable(4)
    rules = [
        cp.sum(x, axis=0) == 0.1,
        x <= 0.6,
        -2 * x[0] <= 1,
        cp.abs(x[1, :2] - x[2, :2]) <= 0.3,
        cp.SOC(top, x),
        cp.sum_squares(x[:, 3]) <= 0.2,
        cp.NonNeg(x[2, 2:3] + 0.1),
    ]
    cost = cp.sum_squares(x - 3 * TARGET) + cp.sum(top) + cp.norm1(x)
    compare(cp.Problem(cp.Minimize(cost), rules), 1e-5, duals=0.02, polished=finisher)


def test_a_lasso_follows_its_weight():
    x, weight = cp.Variable(12), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(F @ x - 1) + weight * cp.norm1(x)))
    for weight.value in 1.0, 0.1, 100.0:
        compare(problem, prove=True)


def test_a_portfolio_follows_its_risk_parameter():
    w, risk = cp.Variable(8, nonneg=True), cp.Parameter(nonneg=True)
    utility = np.linspace(0.02, 0.1, 8) @ w - risk * cp.quad_form(w, F @ F.T / 400)
    problem = cp.Problem(cp.Maximize(utility), [cp.sum(w) == 1])
    for risk.value in 1.0, 10.0, 0.05, 0.0:
        compare(problem, duals=5e-3)


def test_a_semidefinite_cone_goes_to_clarabel_and_says_so():
    X, cost = cp.Variable((3, 3), symmetric=True), G @ G.T
    problem = cp.Problem(cp.Minimize(cp.trace(cost @ X)), [X >> 0, cp.trace(X) == 1, X[0, 1] <= 1])
    assert "no atom for a PSD constraint" in compare(problem, duals=1e-4, polished=True).message
    assert problem.value == pytest.approx(np.linalg.eigvalsh(cost)[0])
    Y = cp.Variable((3, 3), PSD=True)
    compare(
        cp.Problem(cp.Minimize(cp.sum_squares(Y - G[:, :3])), [Y[0, 0] >= 1]),
        duals=1e-3,
        polished=True,
    )


def test_attributes_hold():
    x, y = cp.Variable(4, bounds=[-0.1, np.arange(4.0)]), cp.Variable((2, 2), symmetric=True)
    z = cp.Variable(nonpos=True)
    cost = cp.sum_squares(x - G[0]) + cp.sum_squares(y - G[:2, :2]) + cp.abs(z - 1)
    compare(cp.Problem(cp.Minimize(cost)))
    assert x.value.min() >= -0.1 - 1e-7 and z.value <= 1e-7 and y.value[0, 1] == y.value[1, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_linear_program_and_a_dense_qp(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(10)
    rows, root = rng.normal(size=(30, 10)), rng.normal(size=(10, 10)) * np.logspace(0, -2, 10)
    linear, rules = -rng.random(30) @ rows @ x, [rows @ x <= np.append(rng.random(29), np.inf)]
    compare(
        cp.Problem(cp.Minimize(cp.sum(rows[:29], axis=0) @ -x), rules), polished=None, prove=True
    )
    compare(cp.Problem(cp.Minimize(linear + cp.quad_form(x, root @ root.T)), rules), polished=None)


def test_a_problem_that_is_not_dpp_follows_its_parameters():
    x, a, P = cp.Variable(3), cp.Parameter(pos=True), cp.Parameter((3, 3), PSD=True)
    cost = cp.quad_form(x, P) + cp.sum_squares(a * (a * x) - 1) / a + cp.sum(cp.huber(x, a))
    problem = cp.Problem(cp.Minimize(cost))
    for a.value, P.value in (1.0, np.eye(3)), (3.0, G @ G.T):
        compare(problem)


@pytest.mark.parametrize("size", ["lander", "tracking", "tracking_warm"])
def test_a_kept_solver_follows_updates_by_name(size):
    benchmark = MpcBenchmark()
    solver = leaf.Solver(benchmark.leaf_problem(benchmark.instance(size, 9, 0, "calibration")))
    for index in range(6):
        instance = benchmark.instance(size, index, 0, "calibration")
        solver.update(**benchmark.changes(instance))
        result, best = solver.solve(1, prove=True), benchmark.optimum(instance)
        objective, violation = benchmark.score(instance, result.solution)
        assert (result.status, result.polished) == ("solved", False)
        assert result.bound <= best * (1 + 1e-7) and objective <= 1.01 * best
        assert violation <= 1e-6


def test_a_loop_and_an_axis_give_the_same_layout():
    x = cp.Variable((3, 4))
    looped = sum(cp.norm(x[k] - TARGET[k]) + cp.norm1(x[k]) for k in range(3))
    whole = cp.sum(cp.norm(x - TARGET, axis=1)) + cp.sum(cp.abs(x))
    solvers = [leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(c)))) for c in (looped, whole)]
    first, second = (solver._engine._methods.split.program for solver in solvers)
    assert first.at == second.at and (first.groups == second.groups).all()


def nearest():
    x, goal = cp.Variable(2, name="x"), cp.Parameter(2, name="goal", value=np.ones(2))
    weight = cp.Parameter(name="weight", nonneg=True, value=1.0)
    return cp.Problem(cp.Minimize(weight * cp.sum_squares(x - goal)), [x <= 5]), goal


def test_the_latest_value_of_a_parameter_counts():
    problem, goal = nearest()
    solver = leaf.Solver(CvxpyProblem(problem))
    solver.update(goal=[2, 3])
    for twin in solver, copy.deepcopy(solver), pickle.loads(pickle.dumps(solver)):
        assert twin.solve().solution["x"] == pytest.approx([2, 3], abs=1e-3)
    assert list(goal.value) == [1, 1]
    goal.value = np.array([4.0, 1])
    assert solver.solve().solution.x == pytest.approx([4, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gaol": 1}, "no Parameter named 'gaol'; it has"),
        ({"goal": [1, 2, 3]}, "shape"),
        ({"goal": [1, np.nan]}, "NaN"),
        ({"weight": -1}, "nonnegative"),
    ],
)
def test_a_bad_update_names_its_cause_and_changes_nothing(change, message):
    solver = leaf.Solver(CvxpyProblem(nearest()[0]))
    with pytest.raises(ValueError, match=message):
        solver.update(**change)
    assert solver.solve().solution.x == pytest.approx([1, 1], abs=1e-3)


def test_statuses_follow_cvxpys():
    x = cp.Variable(2)
    for objective, rules, status, value in [
        (cp.Minimize(cp.sum(x)), [x >= 1, cp.sum(x) <= 1], "infeasible", np.inf),
        (cp.Maximize(cp.sum(x)), [x == 1, x[0] == 2], "infeasible", -np.inf),
        (cp.Maximize(cp.sum(x)), [x >= 0], "unbounded", np.inf),
        (cp.Minimize(cp.abs(x[0] - 9) + 50 - 1e-5 * x[1]), [x >= 0], "unbounded", -np.inf),
        (cp.Minimize(x[0]), [], "unbounded", -np.inf),
    ]:
        problem = cp.Problem(objective, rules)
        assert (problem.solve(method="leaf"), problem.status, x.value) == (value, status, None)
    compare(cp.Problem(cp.Minimize(0), [x >= 1, cp.sum(x) <= 3]))
    problem = cp.Problem(cp.Minimize(cp.norm1(F[:, :2] @ x - 1)))
    with pytest.warns(UserWarning, match="iteration_limit"):
        problem.solve(method="leaf", gap_pct=1e-6, max_iterations=2)
    assert problem.status == "user_limit"


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda: cp.Minimize(cp.sum(cp.Variable(2, integer=True))), "integer"),
        (lambda: cp.Minimize(cp.norm(cp.Variable(2, complex=True))), "complex"),
        (lambda: cp.Maximize(cp.norm(cp.Variable(2))), "not convex"),
        (lambda: cp.Minimize(cp.norm(cp.Variable(2) - cp.Parameter(name="p"))), "p has no value"),
    ],
)
def test_what_leaf_cannot_solve_is_named(objective, message):
    with pytest.raises(ValueError, match=message):
        cp.Problem(objective()).solve(method="leaf")


def test_solving_imports_no_torch(python):
    script = (
        "import sys, cvxpy as cp, leaf; leaf.register_cvxpy();"
        "cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1))).solve(method='leaf');"
        "print('torch' in sys.modules)"
    )
    assert python("-c", script).stdout == "False\n"


@pytest.mark.parametrize(("limit", "status"), [(-1e-17, "optimal"), (-1e-3, "infeasible")])
def test_a_row_with_no_variables_may_miss_by_rounding(limit, status):
    x = cp.Variable(2)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(x - 1)), [np.diag([0, 1]) @ x <= np.array([limit, 0])]
    )
    problem.solve(method="leaf")
    assert problem.status == status


@pytest.mark.parametrize("width", [0, 1e-3, 0.5, 1e3, np.inf])
def test_hubers_loss_of_a_norm_at_any_width(width):
    """Each column's distance from its target shrinks, as a scalar's would under Huber's prox."""
    x, lengths = cp.Variable((3, 4)), np.linalg.norm(TARGET, axis=0)
    cost = cp.sum(cp.huber(cp.norm(x - TARGET, axis=0), width)) + cp.sum_squares(x)
    result = leaf.solve(leaf.problems.CvxpyProblem(cp.Problem(cp.Minimize(cost))), 1e-6)
    moved = np.minimum(lengths / 2, width)
    assert result.status == "converged"
    assert result.objective == pytest.approx(2 * moved @ (lengths - moved), rel=1e-7, abs=1e-9)
