import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import leaf
from experiments.problems.mpc.benchmark import MpcBenchmark, plant
from leaf.blocks.conic import NumericalProx
from leaf.blocks.cost import BlockCost
from leaf.blocks.scaled import Scaled
from leaf.problems import BlockProblem, LinearMpc

BENCHMARK, (A, B, _, stage, _) = MpcBenchmark(), plant("norms6")
X0 = np.array([1.5, -1, 0.5, 1])
G = np.random.default_rng(0).standard_normal((3, 4))


@pytest.fixture(scope="module")
def model(samples):
    return leaf.load_model(samples / "model-v1-sets.json")


def mpc(x0=X0, **changes):
    arguments = {"A": A, "B": B, "x0": x0, "horizon": 30, "stage_cost": stage}
    return LinearMpc(**arguments | {"terminal_cost": cp.norm, "u_bounds": (-0.5, 0.5)} | changes)


def optimum(problem):
    a = problem.arguments
    x, u = cp.Variable((a["horizon"] + 1, 4)), cp.Variable((a["horizon"], 2))
    constraints = [x[0] == a["x0"], x[1:] == x[:-1] @ a["A"].T + u @ a["B"].T]
    for variable, (lower, upper) in ((u, a["u_bounds"]), (x[1:], a["x_bounds"])):
        constraints += [variable >= lower.clip(-1e3)[None], variable <= upper.clip(max=1e3)[None]]
    cost = sum(stage(x[k], u[k]) for k in range(a["horizon"])) + cp.norm(x[-1])
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


def assert_follows_the_plant(problem, result):
    a, (x, u) = problem.arguments, result.solution.values()
    assert (x[0] == a["x0"]).all()
    assert np.abs(x[1:] - x[:-1] @ a["A"].T - u @ a["B"].T).max() < 1e-13
    assert ((a["u_bounds"][0] <= u) & (u <= a["u_bounds"][1])).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda z: cp.norm(z) + cp.max(cp.abs(z[:2])) + cp.norm1(G @ z - 1) + cp.norm_inf(z) / 3,
        lambda z: cp.sum(cp.huber(z, 0.5)) + cp.max(G @ z + [0, 1, 2]) - cp.min(z) + 4,
        lambda z: cp.sum_squares(z - 1) + cp.quad_form(z, G.T @ G) + cp.pnorm(z, 3),
        lambda z: cp.sum(cp.pos(z) + cp.exp(z) + cp.square(z) - cp.minimum(z, 1, z[0])),
        lambda z: cp.log_sum_exp(z) + cp.sum(cp.logistic(z)) + cp.sum_largest(z, 2),
        lambda z: cp.sum(cp.norm(cp.reshape(z, (2, 2), order="F"), axis=0)) + cp.abs(z) @ G[0] ** 2,
        lambda z: cp.sum(cp.inv_pos(z + 9) - cp.entr(z + 9)) + cp.quad_over_lin(z[:2], z[3] + 9),
        lambda z: cp.lambda_max(cp.diag(z) + 1) + cp.maximum(cp.norm(z) - 2, 0) ** 2,
    ],
)
def test_the_traced_cost_equals_cvxpys_value(function):
    points = 2 * np.random.default_rng(1).standard_normal((7, 4))
    expected = [function(cp.Constant(point)).value for point in points]
    np.testing.assert_allclose(BlockCost("cost", function, [4])(points.T), expected, rtol=1e-12)


def test_a_traced_cost_is_infinite_outside_its_domain():
    cost = BlockCost("cost", lambda z: cp.sum(cp.inv_pos(z)), [2])
    assert cost(np.array([[1.0, 1], [2, -2]])).tolist() == [1.5, np.inf]


def test_the_numerical_prox_of_a_norm_is_block_shrinkage():
    q = np.random.default_rng(2).standard_normal((70, 3))
    expected = q * np.maximum(1 - 3 / 2 / np.linalg.norm(q, axis=1, keepdims=True), 0)
    prox = NumericalProx(BlockCost("cost", cp.norm, [3]), np.full(3, 3.0), 2.0)
    np.testing.assert_allclose(prox(q), expected, atol=1e-4)


def test_unseen_states_are_solved_within_the_gap_and_nothing_is_claimed(model):
    solver, within = leaf.Solver(mpc(), model), 0
    for index in range(40):
        instance = BENCHMARK.instance("norms6", index, 0, "calibration")
        solver.update(x0=instance["x0"])
        result = solver.solve(gap_pct=1)
        assert (result.status, result.bound, result.gap_pct) == ("converged", None, None)
        assert result.objective == pytest.approx(BENCHMARK.score(instance, result.solution)[0])
        assert_follows_the_plant(solver.problem, result)
        within += result.objective <= 1.01 * BENCHMARK.optimum(instance)
    assert within >= 38


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 1},
        {"horizon": 4},
        {"horizon": 70, "A": 0.9 * A.T},
        {"u_bounds": None},
        {"x_bounds": ([-1.3, -9, -9, -9], None), "u_bounds": ([-1, -0.4], [0.3, 1])},
    ],
)
def test_one_model_serves_other_horizons_plants_and_bounds(model, changes):
    problem = mpc(**changes)
    result = leaf.solve(problem, 0.1, model=model)
    lower = problem.arguments["x_bounds"][0]
    assert result.objective == pytest.approx(optimum(problem), rel=2e-3)
    assert result.violation == pytest.approx(max(0, (lower - result.solution.states[1:]).max()))
    assert_follows_the_plant(problem, result)


def test_an_unstable_plant_with_a_long_horizon_neither_overflows_nor_is_infeasible(model):
    problem = mpc(0.2 * X0, A=1.3 * A, horizon=3000, x_bounds=(-5, 5))
    result = leaf.solve(problem, 1, model=model)
    assert result.status == "converged"
    assert np.abs(result.solution.states[-1]).max() < 1e-3
    assert_follows_the_plant(problem, result)


@pytest.mark.filterwarnings("ignore:the iterates left")
def test_a_plant_that_cannot_be_held_ends_at_a_limit_with_finite_numbers(model):
    result = leaf.solve(mpc(9 * X0, A=3 * A, horizon=800), 1, model=model, max_iterations=400)
    assert result.status == "iteration_limit"
    assert np.isfinite(result.solution.states).all()
    assert result.violation > 0


def test_unreachable_state_bounds_are_infeasible(model):
    result = leaf.solve(mpc(x_bounds=(-0.1, 0.1)), model=model)
    assert result.status == "infeasible"
    assert "x_bounds" in result.message


def test_the_numerical_prox_needs_no_model_and_can_finish_a_learned_solve(model):
    problem = mpc(horizon=8)
    alone, finished = leaf.solve(problem, 0.01), leaf.solve(problem, 0.01, model=model, finish=True)
    assert (alone.prox, finished.prox) == ("numerical", "learned+numerical")
    assert [alone.objective, finished.objective] == pytest.approx([optimum(problem)] * 2, rel=1e-4)


def test_leaving_the_training_region_warns(model):
    with pytest.warns(UserWarning, match="left the region"):
        leaf.solve(mpc(100 * X0), 1, model=model)


def test_the_shifted_warm_start_saves_iterations(model):
    solver = leaf.Solver(mpc(), model)
    x1 = solver.solve(0.1).solution.states[1]
    solver.update(x0=x1)
    assert solver.solve(1).iterations < leaf.solve(mpc(x1), 1, model=model).iterations / 2
    solver.update(x0=np.zeros(4))
    assert solver.solve(1).objective < 1e-3
    solver.update(horizon=5)
    assert solver.solve(1).solution.inputs.shape == (5, 2)


def test_a_model_is_for_a_function_however_it_is_written(model):
    def same(x, u):
        return 0.2 * cp.sum(cp.abs(u)) + cp.norm(u / 2) + cp.norm_inf(x[:2]) + cp.norm(-x)

    assert leaf.solve(mpc(stage_cost=same), 1, model=model).prox == "learned"
    assert leaf.solve(mpc(terminal_cost=None), 1, model=model).prox == "learned"
    with pytest.raises(ValueError, match="another cost"):
        leaf.solve(mpc(stage_cost=lambda x, u: stage(x, u) + 1e-4 * u[0]), model=model)


@pytest.mark.parametrize("to_matrix", [np.array, sparse.coo_array])
def test_a_block_problem_matches_cvxpy(model, to_matrix):
    rng, z = np.random.default_rng(3), cp.Variable(14)
    rows = rng.standard_normal((5, 14))
    rows = np.vstack([rows, 2 * rows[0], np.zeros(14)])
    b = rows @ rng.uniform(-0.3, 0.3, 14)
    cost = cp.norm(z[:4]) + cp.norm(z[6:10]) + cp.norm(z[10:])
    expected = cp.Problem(cp.Minimize(cost), [rows @ z == b, cp.abs(z) <= 0.3]).solve(cp.CLARABEL)
    blocks = [(cp.norm, 4), (None, 2), (cp.norm, 4), (lambda v: cp.norm(v), 4)]
    for chosen in (model, None):
        result = leaf.solve(BlockProblem(blocks, to_matrix(rows), b, (-0.3, 0.3)), model=chosen)
        assert result.objective == pytest.approx(expected, rel=1e-3)
        assert np.abs(result.solution.z).max() <= 0.3
        assert np.abs(rows @ result.solution.z - b).max() <= 1e-6


@pytest.mark.parametrize("count", [0, 1, 4, 7, 18])
def test_the_banded_projection_is_the_least_squares_one(count):
    rng = np.random.default_rng(count)
    rows = rng.standard_normal((count, 40)) * (rng.random((count, 40)) < 0.2)
    b, v = rows @ rng.standard_normal(40), rng.standard_normal(40)
    scaled = Scaled(BlockProblem([(cp.norm, 40)], rows, b)._structure, [np.ones(40)], 1.0)
    expected = v - np.linalg.pinv(rows) @ (rows @ v - b)
    scaled.begin(b)
    scaled.form.project(v)
    np.testing.assert_allclose(v, expected, atol=1e-10)


@pytest.mark.parametrize(("rows", "b"), [([[1, 1, 1, 1]], [9]), ([[1, 0, 0, 0]] * 2, [0, 0.5])])
def test_an_infeasible_block_problem_is_reported(model, rows, b):
    result = leaf.solve(BlockProblem([(cp.norm, 4)], rows, b, (-1, 1)), model=model)
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stage_cost": lambda x, u: -cp.norm(x)}, "stage_cost is not convex"),
        ({"stage_cost": lambda x, u: cp.abs(x)}, "scalar"),
        ({"terminal_cost": lambda x: cp.norm(x - cp.Variable(4))}, "variables of its own"),
        ({"x0": [1, 2]}, "x0 has 2"),
        ({"B": B[:3]}, "A must be square"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**7}, "limit"),
        ({"u_bounds": (1, -1)}, "u_bounds"),
        ({"x_bounds": (np.nan, 1)}, "x_bounds"),
        ({"x_bounds": ([0, 1], 2)}, "x_bounds"),
    ],
)
def test_bad_mpc_input_names_the_argument(changes, message):
    with pytest.raises(ValueError, match=message):
        mpc(**changes)
