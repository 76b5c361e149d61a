"""LinearMpc and BlockProblem."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from numba.core import event
from scipy import sparse

import leaf
from experiments.problems.mpc import MpcBenchmark
from leaf.problems import BlockProblem, LinearMpc

BENCHMARK = MpcBenchmark()
MASSES = BENCHMARK.system("norms6")
A, B, stage = MASSES.A, MASSES.B, MASSES.stage
X0 = np.array([1.5, -1, 0.5, 1])
CART = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])


@pytest.fixture(scope="module")
def model(samples):
    return leaf.load_model(samples / "model-v1-sets.json")


def mpc(x0=X0, **changes):
    arguments = {"A": A, "B": B, "x0": x0, "horizon": 30, "stage_cost": stage}
    return LinearMpc(**arguments | {"terminal_cost": cp.norm, "u_bounds": (-0.5, 0.5)} | changes)


def optimum(problem):
    a, (nx, nu) = problem.arguments, problem.arguments["B"].shape
    x, u = cp.Variable((a["horizon"] + 1, nx)), cp.Variable((a["horizon"], nu))
    constraints = [x[0] == a["x0"], x[1:] == x[:-1] @ a["A"].T + u @ a["B"].T]
    for variable, (lower, upper) in ((u, a["u_bounds"]), (x[1:], a["x_bounds"])):
        constraints += [variable[:, i] >= v for i, v in enumerate(lower) if v > -np.inf]
        constraints += [variable[:, i] <= v for i, v in enumerate(upper) if v < np.inf]
    cost = sum(a["stage_cost"]._function(x[k], u[k]) for k in range(a["horizon"]))
    cost += a["terminal_cost"]._function(x[-1]) if a["terminal_cost"] else 0
    tight = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-10}
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL, **tight)


def assert_right(problem, best=None, **options):
    best = optimum(problem) if best is None else best
    for gap_pct, prove in (1, False), (0.1, True):
        result = leaf.solve(problem, gap_pct, prove=prove, **options)
        assert result.status == ("solved" if prove else "converged")
        assert -1e-6 <= (result.objective - best) / abs(best) <= gap_pct / 100
        assert result.bound <= best + 1e-6 * abs(best)
        assert result.gap_pct <= gap_pct
    return result


def assert_follows_the_plant(problem, result):
    a, (x, u) = problem.arguments, result.solution.values()
    assert (x[0] == a["x0"]).all()
    assert np.abs(x[1:] - x[:-1] @ a["A"].T - u @ a["B"].T).max() < 1e-13
    assert ((a["u_bounds"][0] <= u) & (u <= a["u_bounds"][1])).all()


@pytest.mark.parametrize("size", ["norms6", "huber6", "quadcopter"])
def test_unseen_states_are_proved_without_clarabel(size):
    solver = leaf.Solver(BENCHMARK.leaf_problem(BENCHMARK.instance(size, 99, 0, "calibration")))
    for index in range(15):
        instance = BENCHMARK.instance(size, index, 0, "calibration")
        solver.update(x0=instance["x0"])
        result, best = solver.solve(gap_pct=0.1, prove=True), BENCHMARK.optimum(instance)
        objective, violation = BENCHMARK.score(instance, result.solution)
        assert (result.status, result.polished, result.prox) == ("solved", False, "exact")
        assert result.objective == pytest.approx(objective, rel=1e-9)
        assert result.bound <= best * (1 + 1e-8) and objective <= 1.001 * best
        assert violation <= 1e-7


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
    assert_follows_the_plant(problem, assert_right(problem, model=model))


def test_an_unstable_plant_with_a_long_horizon_is_proved_by_its_level_set():
    problem = mpc(0.2 * X0, A=1.3 * A, horizon=3000, x_bounds=(-5, 5))
    result = leaf.solve(problem, 1, prove=True)
    assert (result.status, result.polished) == ("solved", False)
    assert np.abs(result.solution.states[-1]).max() < 1e-3
    assert_follows_the_plant(problem, result)


def test_an_unstable_plant_that_its_inputs_cannot_hold_gets_its_huge_cost():
    draw = np.random.RandomState(1)
    plant = np.eye(8) + 0.2 * draw.randn(8, 8), draw.randn(8, 2)

    def squares(x, u):
        return cp.sum_squares(x) + cp.sum_squares(u)

    assert_right(LinearMpc(*plant, 5 * draw.randn(8), 50, squares, cp.sum_squares, (-1, 1)))


def test_a_cost_that_overflows_ends_at_a_limit_and_is_not_called_infeasible():
    result = leaf.solve(mpc(9 * X0, A=3 * A, horizon=800), 1)
    assert (result.status, result.gap_pct) == ("iteration_limit", np.inf)
    assert "No feasible point" in result.message


@pytest.mark.parametrize("watts", [1, 1e-3, 1e3])
def test_a_heater_costs_the_same_in_any_unit(watts):
    room = [[0.9, 0.08, 0.02], [0.05, 0.94, 0.01], [0, 0, 1]]

    def heater(unit):
        def cost(x, u):
            return cp.square(x[0] - 21) + 1e-4 * unit * u[0]

        plant = room, [[1e-3 * unit], [0], [0]], [18, 17, 5]
        return LinearMpc(*plant, 24, cost, u_bounds=(0, 2000 / unit))

    assert not assert_right(heater(watts), optimum(heater(1e3))).polished


def test_a_stiff_soft_limit_is_met():
    def cost(x, u):
        return cp.sum_squares(x) + cp.sum_squares(u) + 1e3 * cp.pos(cp.abs(x[1]) - 0.5)

    assert_right(LinearMpc(*CART, [5, 0], 15, cost, u_bounds=(-1, 1)))


@pytest.mark.parametrize(("aside", "height"), [(0, 0), (3, 0), (5, 0), (0.002, 1.002)])
def test_a_quadcopter_keeps_its_tilt_limit_and_its_relative_gap(aside, height):
    x0 = aside * np.eye(12)[3] + height * np.eye(12)[2]
    problem = BENCHMARK.leaf_problem({"size": "quadcopter", "x0": x0})
    result = assert_right(problem, None if aside else 28.03302804)  # from OSQP's example
    assert np.abs(result.solution.states[:, :2]).max() <= np.pi / 6 + 1e-7


def test_the_gap_stays_relative_all_the_way_to_the_set_point():
    solver, unit = leaf.Solver(mpc(u_bounds=None)), optimum(mpc(u_bounds=None))
    for scale in 1, 1e-3, 1e-9, 1e6, 0:
        solver.update(x0=scale * X0)
        assert solver.solve(0.1, prove=True).objective == pytest.approx(scale * unit, 1e-3, 0)


@pytest.mark.parametrize("position", [0, 5])
@pytest.mark.parametrize("term", [cp.norm, cp.norm1, cp.sum_squares])
def test_a_closed_loop_stays_solved_long_after_it_has_settled(term, position):
    (A, B), x, goal = map(np.array, CART), np.array([1, -0.2]), np.array([position, 0])
    problem = LinearMpc(A, B, x, 15, lambda x, u: term(x - goal) + term(u) / 2, None, (-0.5, 0.5))
    solver = leaf.Solver(problem)
    for _ in range(120):
        solver.update(x0=x)
        result = solver.solve(0.01, prove=True)
        assert result.status == "solved"
        x = A @ x + B @ result.solution.inputs[0]
    assert x == pytest.approx(goal, abs=1e-9)


def test_a_plan_that_needs_no_input_costs_nothing():
    coasting = LinearMpc(*CART, [1, 0.1], 10, lambda x, u: cp.norm1(u), x_bounds=(-3, 3))
    result = leaf.solve(coasting, prove=True)
    assert (result.status, result.objective) == ("solved", pytest.approx(0, abs=1e-8))


@pytest.mark.parametrize(("speed", "status"), [(0.52, "infeasible"), (0.5, "converged")])
def test_a_speed_limit_just_out_of_reach_is_infeasible(speed, status):
    limits = (-0.5, 0.5), ([-np.inf, -0.25], [np.inf, 0.25])
    result = leaf.solve(
        LinearMpc(*CART, [-1, speed], 15, lambda x, u: cp.norm(x), cp.norm, *limits)
    )
    assert result.status == status
    assert ("x_bounds" in result.message) == (status == "infeasible")


def test_a_cost_with_no_floor_is_unbounded():
    result = leaf.solve(BlockProblem([(cp.sum, 1), (None, 1)], [[1, 1]], [1]))
    assert (result.status, result.solution, result.objective) == ("unbounded", None, -np.inf)


def test_a_cone_written_as_an_indicator_holds():
    def cost(x, u):
        return cp.sum_squares(x) + indicator([cp.norm(u[:2]) <= 0.25 * u[2]])

    u = assert_right(LinearMpc(np.eye(3), np.eye(3), [1, 1, -1], 5, cost)).solution.inputs
    assert (np.linalg.norm(u[:, :2], axis=1) <= 0.25 * u[:, 2] + 1e-7).all()


def test_a_term_with_no_atom_goes_to_clarabel_and_says_so():
    result = assert_right(mpc(horizon=6, stage_cost=lambda x, u: cp.lambda_max(cp.diag(x) + 1)))
    assert result.polished and "no atom for lambda_max" in result.message


@pytest.mark.parametrize("shape", [lambda p: p, cp.exp])  # the second is not affine in p
def test_a_changed_parameter_takes_effect_at_the_next_solve(shape):
    goal = cp.Parameter(value=1.0)

    def cost(x, u):
        return cp.square(x[0] - shape(goal)) + 0.1 * cp.sum_squares(u)

    solver = leaf.Solver(LinearMpc(*CART, [0, 0], 15, cost))
    for goal.value in 1.0, -2.0:
        assert solver.solve().solution.states[-1, 0] == pytest.approx(shape(goal).value, rel=1e-3)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_used_solver_with_a_lambda_can_be_copied(clone):
    solver = leaf.Solver(mpc(stage_cost=lambda x, u: stage(x, u)))
    first = solver.solve().objective
    twin = clone(solver)
    twin.update(x0=X0 / 2)
    assert twin.solve().objective == pytest.approx(optimum(mpc(X0 / 2)), rel=1e-3)
    twin.update(horizon=5)
    assert twin.solve().objective == pytest.approx(optimum(mpc(X0 / 2, horizon=5)), rel=1e-3)
    assert solver.solve().objective == pytest.approx(first, rel=1e-3)


def test_limits_end_a_solve_with_an_honest_gap():
    result = leaf.solve(mpc(), 1e-5, max_iterations=40)
    assert (result.status, result.iterations, result.polished) == ("iteration_limit", 40, False)
    assert result.bound <= optimum(mpc()) <= result.objective
    assert leaf.solve(mpc(), 1e-6, time_limit_s=0).status == "time_limit"


def test_a_new_cost_compiles_nothing():
    leaf.solve(mpc())
    with event.install_recorder("numba:compile") as compiled:
        leaf.solve(mpc(stage_cost=lambda x, u: cp.log_sum_exp(x) + cp.norm(u, 3) ** 2), 1)
    assert not compiled.buffer


def test_the_shifted_warm_start_saves_iterations():
    solver = leaf.Solver(mpc())
    x1 = solver.solve(0.1).solution.states[1]
    solver.update(x0=x1)
    assert solver.solve(1).iterations < leaf.solve(mpc(x1), 1).iterations / 2
    solver.update(horizon=5)
    assert solver.solve(1, finish=True).solution.inputs.shape == (5, 2)


def test_a_model_is_for_a_function_however_it_is_written(model):
    def same(x, u):
        return 0.2 * cp.sum(cp.abs(u)) + cp.norm(u / 2) + cp.norm_inf(x[:2]) + cp.norm(-x)

    assert leaf.solve(mpc(stage_cost=same), 1, model=model).status == "converged"
    assert leaf.solve(mpc(terminal_cost=None), 1, model=model).status == "converged"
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
