"""Ordinary problems on which a status, or the data, could silently be wrong."""

import copy
import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.general.atoms.base import Constants
from leaf.problems import CvxpyProblem

leaf.register_cvxpy()


def proved(objective, rules=()):
    return leaf.solve(CvxpyProblem(cp.Problem(objective, list(rules))), prove=True)


def assert_proves(objective, rules, optimum=None):
    optimum = cp.Problem(objective, rules).solve(cp.CLARABEL) if optimum is None else optimum
    result = proved(objective, rules)
    assert result.status == "solved" and result.violation <= 1e-6
    assert result.objective == pytest.approx(optimum, rel=1e-3, abs=1e-8)
    assert result.bound <= optimum + 1e-7 * (1 + abs(optimum))


@pytest.mark.parametrize("far", [1e12, 1e20, 1e30])
@pytest.mark.parametrize("zero", [0, 0.1 + 0.2 - 0.3])
def test_a_far_bound_and_a_rounded_zero_change_nothing(far, zero):
    x = cp.Variable(3)
    rules = [x >= zero, x <= far, cp.sum(x) >= 10, x[0] <= x[1] + 2]
    assert_proves(cp.Minimize([2, 3, 4] @ x), rules, 24)


def test_a_far_bound_that_binds_is_kept():
    x = cp.Variable()
    assert_proves(cp.Minimize(-x), [x >= 0, x <= 1e12], -1e12)


@pytest.mark.parametrize("weight", [1e4, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_an_exact_penalty_of_any_weight(weight, seed):
    rng, x, slack = np.random.default_rng(seed), cp.Variable(12), cp.Variable(5, nonneg=True)
    rows, right, cost = rng.normal(size=(5, 12)), rng.normal(size=5), cp.sum_squares(x - 1)
    optimum = cp.Problem(cp.Minimize(cost), [x >= 0, rows @ x <= right]).solve(cp.CLARABEL)
    rules = [x >= 0, rows @ x <= right + slack]
    assert_proves(cp.Minimize(cost + weight * cp.sum(slack)), rules, optimum)


def test_a_schedule_in_unix_seconds_is_infeasible_if_it_does_not_fit():
    now, starts = 1.7e9, cp.Variable(5)
    rules = [cp.diff(starts) >= 30, starts >= now, starts <= now + 100]
    assert proved(cp.Minimize(cp.sum_squares(starts - now)), rules).status == "infeasible"


def test_a_cost_that_grows_slowly_without_limit_is_never_solved():
    x = cp.Variable(2)
    assert proved(cp.Maximize(cp.sum(cp.sqrt(x))), [x[0] <= 100]).status != "solved"


def test_boxed_variables_are_never_unbounded():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    misses = rng.normal(size=(4, 6)) @ x - rng.normal(size=4)
    assert_proves(cp.Minimize(cp.sum_largest(cp.abs(misses), 2)), [cp.abs(x) <= 100], 0)


def test_atoms_that_only_clarabel_takes_get_their_answers():
    x, matrix = cp.Variable(4), cp.Variable((2, 2), PSD=True)
    for cost, rules, optimum in [
        (-cp.geo_mean(x, approx=False), [cp.sum(x) <= 4], -1),
        (cp.dotsort(x, [-2, 4, 0, 4]), [x == np.array([2, 0, -1, 4])], 26),
        (cp.trace(matrix), [], 0),
    ]:
        problem = cp.Problem(cp.Minimize(cost), rules)
        assert problem.solve(method="leaf") == pytest.approx(optimum, rel=1e-3, abs=1e-8)
        assert problem.status == "optimal"


@pytest.mark.parametrize("power", [2, 2.0, 4.0])
def test_an_even_power_takes_negative_arguments(power):
    x = cp.Variable()
    assert_proves(cp.Minimize(x**power + x), [])


def test_an_atom_of_no_weight_leaves_the_proof():
    x = cp.Variable(3)
    assert_proves(cp.Minimize(cp.norm1(x - 1) + cp.norm(x) + 0 * cp.norm(x)), [], 3**0.5)


@pytest.mark.parametrize("size", [3, 40])
def test_an_indefinite_matrix_is_refused_under_psd_wrap(size):
    matrix, x = np.eye(size) + 0.9 * (np.eye(size, k=1) + np.eye(size, k=-1)), cp.Variable(size)
    with pytest.raises(ValueError, match="negative eigenvalue"):
        proved(cp.Minimize(cp.quad_form(x, cp.psd_wrap(matrix))), [cp.sum(x) == 1, x >= 0])


def test_a_nan_in_a_constant_is_refused():
    x, holed = cp.Variable(2), np.array([1, np.nan])
    with pytest.raises(ValueError, match="NaN"):
        proved(cp.Maximize(cp.sum(x)), [x <= 10, x <= holed])
    with pytest.raises(ValueError, match="NaN"):
        proved(cp.Minimize(cp.quad_form(x, cp.psd_wrap(np.diag(holed)))), [x >= 1])


def test_a_parameter_inside_a_perspective_is_followed():
    x, scale, centre = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter()
    cost = cp.perspective(cp.square(x - centre) + 1, scale)
    problem = cp.Problem(cp.Minimize(cost), [x == 0, scale == 1])
    for centre.value in 1.0, 3.0:
        assert problem.solve(method="leaf") == pytest.approx(centre.value**2 + 1, rel=1e-3)


def test_a_deep_copy_of_a_solved_problem_is_its_own():
    x, aim = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cp.abs(x - aim)), [x <= 0])
    problem.solve(method="leaf")
    twin = copy.deepcopy(problem)
    twin.parameters()[0].value = 5.0
    assert [one.solve(method="leaf") for one in (twin, problem)] == pytest.approx([5, 1], rel=1e-3)


def test_a_buffer_that_is_assigned_again_overrides_an_update():
    x, aim, buffer = cp.Variable(2, name="x"), cp.Parameter(2, name="aim"), np.zeros(2)
    aim.value = buffer
    solver = leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(cp.sum_squares(x - aim) + 1))))
    solver.update(aim=[5, 5])
    buffer[:] = 7, 8
    aim.value = buffer
    assert solver.solve().solution["x"] == pytest.approx([7, 8])


def test_a_nonnegative_variable_is_never_negative():
    x = cp.Variable(20, nonneg=True, name="x")
    result = proved(cp.Maximize(cp.sum(cp.entr(x)) - 30 * np.arange(20) @ x), [cp.sum(x) == 1])
    assert result.solution["x"].min() >= 0


@pytest.mark.parametrize("no_limit", [1e20, np.inf])
@pytest.mark.parametrize("kind", [np.array, lambda value: cp.Parameter(3, value=value)])
def test_an_entry_that_means_no_limit_changes_nothing(no_limit, kind):
    x, floor, cap = cp.Variable(3), kind([1, -no_limit, 1]), kind([4, no_limit, 2])
    near = cp.sum_squares(x - 5)
    for cost, rules, optimum in [
        ([1, 2, 3] @ x, [cp.sum(cp.minimum(x, cap)) >= 10, x >= 0], 16),
        (near, [cp.maximum(x, floor) <= 3], 12),
        (near, [cp.sum(cp.maximum(x, floor)) <= 10], 25 / 3),
        (near + cp.sum(cp.maximum(x, floor)), [], 14.25),
        (near + cp.sum(cp.pos(x - cap)), [], 3.5),
        (near, [cp.exp(x) <= cap], (5 - np.log(4)) ** 2 + (5 - np.log(2)) ** 2),
    ]:
        assert_proves(cp.Minimize(cost), rules, optimum)


def test_a_wrong_translation_is_caught_and_gives_way_to_cvxpys(monkeypatch):
    x = cp.Variable(3)
    monkeypatch.setattr("leaf.general.compiler.rewrite._NEAR", np.inf)
    rules = [cp.maximum(x, np.array([1, -1e20, 1])) <= 3]
    assert_proves(cp.Minimize(cp.sum_squares(x - 5)), rules, 12)
    monkeypatch.setattr("leaf.general.compiler.rewrite._ABS", Constants(low=-1.0, high=1.001))
    result = proved(cp.Minimize(cp.norm1(x)), [x >= 1])
    assert result.objective == pytest.approx(3, 1e-6) and "agree with CVXPY's" in result.message
    blocks = leaf.problems.BlockProblem([(cp.norm1, 2)], [[1, 1]], [3])
    assert leaf.solve(blocks).objective == pytest.approx(3, 1e-6)


def test_only_a_first_solve_evaluates_the_users_problem(monkeypatch):
    x, aim = cp.Variable(), cp.Parameter(name="aim", value=1.0)
    solver = leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(cp.abs(x - aim)), [x <= 0])))
    solver.solve()
    monkeypatch.setattr("leaf.general.compiler.original.Original.at", None)
    solver.update(aim=2.0)
    assert solver.solve().objective == pytest.approx(2, 1e-3) and x.value is None


def test_cones_with_large_and_small_numbers_get_no_false_claim():
    x, matrix, y = cp.Variable(2), cp.Variable((2, 2), PSD=True), cp.Variable()
    for cost, rules, optimum in [
        (-cp.geo_mean(x) - 2e7, [x[0] <= 1e10, x[1] <= 1], -2e7 - 1e5),
        (-0.01 * cp.log_det(matrix) - y, [matrix[0, 0] <= 1, y <= 100], -np.inf),
        (cp.matrix_frac(np.ones(2), matrix), [cp.trace(matrix) <= 1e-8], 2e8),
        (-cp.log(x[0]) - y, [y <= 1e4], -np.inf),
    ]:
        result = leaf.solve(CvxpyProblem(cp.Problem(cp.Minimize(cost), rules)))
        assert result.status != "infeasible"
        assert result.bound is None or result.bound <= optimum + 1e-7 * abs(result.bound)
        assert result.status != "converged" or result.objective == pytest.approx(optimum, 1e-3)


def test_a_covariance_with_one_tiny_variance_is_fitted():
    random = np.random.default_rng(1)
    for size in random.integers(2, 5, 8):
        variances = np.append(random.uniform(0.5, 3, size - 1), 10 ** random.uniform(-12, -6))
        matrix = cp.Variable((size, size), PSD=True)
        cost = cp.trace(np.diag(variances) @ matrix) - cp.log_det(matrix)
        result = leaf.solve(CvxpyProblem(cp.Problem(cp.Minimize(cost))))
        assert result.status == "converged"
        assert result.objective == pytest.approx(size + np.log(variances).sum(), 1e-3)


def test_the_value_is_the_users_cost_at_the_point():
    x, matrix, variances = cp.Variable(3), cp.Variable((3, 3), PSD=True), np.array([1, 2, 1e-10])
    for cost, optimum in [
        (cp.sum(x**0) + cp.sum_squares(x - 0.1), 3),
        (cp.trace(np.diag(variances) @ matrix) - cp.log_det(matrix), 3 + np.log(variances).sum()),
    ]:
        problem = cp.Problem(cp.Minimize(cost))
        assert problem.solve(method="leaf") == pytest.approx(cost.value, 1e-12)
        assert (problem.status, problem.value) == ("optimal", pytest.approx(optimum, 1e-3))


@pytest.mark.parametrize("atom", [cp.norm1, cp.abs, cp.norm, cp.sum_squares, cp.exp])
def test_a_violation_is_in_the_units_of_the_users_constraint(atom):
    x = cp.Variable(2, name="x")
    rule = 1e6 * atom(x - 1) <= 1e6 * atom(np.zeros(2)).value
    result = leaf.solve(CvxpyProblem(cp.Problem(cp.Minimize(-cp.sum(x)), [rule])), max_iterations=9)
    x.value = result.solution["x"]
    assert result.violation == pytest.approx(np.max(rule.violation()), 1e-6, 1e-8)


@pytest.mark.parametrize("cap", [1e6, 5e6])
def test_a_large_cap_on_a_logarithm_binds(cap):
    x = cp.Variable()
    assert_proves(cp.Minimize(-cp.log(x)), [x <= cap], -np.log(cap))


@pytest.mark.parametrize("atom", [lambda x: -cp.log(x), cp.inv_pos])
def test_an_atom_with_an_edge_may_have_no_weight_or_be_infeasible(atom):
    x = cp.Variable(3)
    optimum = cp.Problem(cp.Minimize([1, 2] @ atom(x[:2])), [cp.sum(x[:2]) <= 1]).solve(cp.CLARABEL)
    assert_proves(cp.Minimize([1, 0, 2] @ atom(x)), [cp.sum(x) <= 1], optimum)
    rules = [cp.sum(atom(x)) <= 1, cp.sum(x) <= 1]
    assert proved(cp.Minimize(cp.sum(x)), rules).status == "infeasible"


def test_a_direction_that_costs_nothing_leaves_the_proof():
    x, rows = (
        cp.Variable(6),
        np.array([[0, 0, 2, 0, 2, 0], [0, 0, -1, 0, 1, 0], [1, -1, -1, -3, 0, 0]]),
    )
    assert_proves(cp.Minimize(x[2] + 3 * x[4]), [rows @ x == [0, 0, 2], x >= 0], 0)
    assert_proves(cp.Minimize(x[2] - 3 * x[4]), [rows @ x == [4, 0, 2], x >= 0], -2)


def test_a_zero_weight_in_a_constraint_hides_no_cone():
    x = cp.Variable(2)
    result = proved(cp.Minimize(cp.norm1(x - 2)), [0 * cp.maximum(x, 1) + x <= x**0])
    assert result.objective == pytest.approx(2, 1e-3) and not result.polished


def test_empty_slices_and_parameters_in_bounds():
    x, y = cp.Variable(3), cp.Variable(2, bounds=[0, cp.Parameter(2, value=[1.0, 2])])
    assert_proves(
        cp.Minimize(cp.sum_squares(x - 1) + cp.sum_squares(x[:0])), [x[:0] >= 1, x <= 0], 3
    )
    cost = cp.sum_squares(y - 3) + 0 * cp.quad_over_lin(y, y[0] + 1)
    assert cp.Problem(cp.Minimize(cost)).solve(method="leaf") == pytest.approx(5, 1e-3)


@pytest.mark.parametrize("size", [10, 40])
@pytest.mark.parametrize("role", ["cost", "constraint"])
def test_a_rounded_covariance_is_solved_with_no_bound(size, role):
    exact = np.corrcoef(np.random.default_rng(0).normal(size=(size, size // 2)))
    w = cp.Variable(size, nonneg=True)

    def problem(matrix):
        risk, gain = cp.quad_form(w, cp.psd_wrap(matrix)), np.linspace(0, 1, size) @ w
        cost, rules = (risk - gain, []) if role == "cost" else (-gain, [risk <= 0.1])
        return cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, *rules])

    result = leaf.solve(CvxpyProblem(problem(exact.round(6))))
    assert (result.status, result.bound) == ("converged", None)
    assert result.objective == pytest.approx(problem(exact).solve(cp.CLARABEL), 1e-3)


def test_a_problem_from_another_process_keeps_its_ids(monkeypatch):
    x, y = cp.Variable(4), cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - y) + cp.norm(y - 1)), [cp.norm(x) <= 1, y <= 0])
    monkeypatch.setattr(cp.lin_ops.lin_utils.ID_COUNTER, "count", x.id)
    assert problem.solve(method="leaf") == pytest.approx(2, 1e-3)


def test_an_update_of_a_scalar_survives_a_pickle_and_gives_way_to_the_same_value():
    x, aim, first = cp.Variable(name="x"), cp.Parameter(name="aim"), 1.0
    aim.value = first
    solver = leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(cp.square(x - aim) + 1))))
    solver.update(aim=5.0)
    assert pickle.loads(pickle.dumps(solver)).solve().solution["x"] == pytest.approx(5)
    aim.value = first
    assert solver.solve().solution["x"] == pytest.approx(1)


def test_compiling_neither_warns_nor_touches_the_filters(monkeypatch):
    x = cp.Variable((2, 2, 2))
    with warnings.catch_warnings(action="error"):
        monkeypatch.setattr(warnings, "catch_warnings", None)
        assert_proves(cp.Minimize(cp.sum(cp.abs(x - 1))), [x <= 0], 8)
        monkeypatch.undo()


def test_a_solve_with_no_plan_leaves_no_nan(monkeypatch):
    monkeypatch.setattr("leaf.general.splitting.admm.GRACE_S", 0.0)
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - 1)), [x <= 0])
    with pytest.warns(UserWarning, match="time_limit"):
        problem.solve(method="leaf", time_limit_s=0)
    assert not x.value.any() and np.isnan(problem.value)
    assert problem.solve(cp.CLARABEL) == pytest.approx(3)


def test_a_large_limit_that_binds_beside_one_that_means_nothing():
    x = cp.Variable(3)
    rules = [cp.abs(x[:2]) ** 1.5 <= np.array([1e9, 1e30]), x[1:] <= 1]
    assert_proves(cp.Minimize(-cp.sum(x)), rules, -1e6 - 2)


def test_a_slope_on_a_variable_at_zero_is_no_sign_of_convergence():
    x = cp.Variable(2)
    solver = leaf.Solver(CvxpyProblem(cp.Problem(cp.Minimize(x[0]), [x[1] == 1])))
    assert solver.solve().status == "unbounded"
    prover = solver._engine._methods.fallback._prover
    prover.take_point(np.array([0.0, 1.0]))
    next(prover.proofs(np.zeros(len(prover.dual.y)), np.inf, np.ones(len(prover.dual.y))))
    assert prover._doubt(prover.dual.residual, prover.dual.terms, lambda: np.zeros(2)) > 1


@pytest.mark.parametrize("fault", [0.0, 0.01])
def test_helper_variables_neither_raise_a_false_alarm_nor_hide_a_fault(monkeypatch, fault):
    monkeypatch.setattr("leaf.general.compiler.rewrite._ABS", Constants(low=-1.0, high=1 + fault))
    x, aim = cp.Variable(40), np.linspace(-1, 2, 40)
    for cost, rules in [
        (cp.sum_squares(x - aim), [cp.cumsum(x) <= 2, cp.cumsum(x)[-1] == 1]),
        (cp.sum_squares(x - aim), [cp.sum(cp.exp(cp.cumsum(x) / 9)) <= 30]),
        (cp.quad_form(x - aim, np.eye(40) + 0.1), [x <= 1]),
    ]:
        result = proved(cp.Minimize(cost + 0.1 * cp.norm1(x)), rules)
        assert ("agree with" in result.message) == (fault > 0)
    mpc = leaf.problems.LinearMpc(
        np.eye(2), np.eye(2), [1, 2], 3, lambda x, u: cp.norm1(cp.cumsum(x)) + cp.sum_squares(u)
    )
    assert ("agree with" in leaf.solve(mpc).message) == (fault > 0)


def test_a_stacked_diagonal_keeps_its_entries_in_place():
    x, aims = cp.Variable((3, 3)), np.arange(6.0).reshape(2, 3)
    cost = cp.sum_squares(cp.vstack([np.zeros(3), cp.diag(x)]) - aims)
    result = proved(cp.Minimize(cost), [cp.abs(x) <= 4])
    assert result.objective == pytest.approx(6, 1e-3) and not result.polished


def test_a_running_sum_of_atoms_with_room_to_spare():
    x = cp.Variable(3)
    assert_proves(cp.Minimize(cp.sum_squares(x - 1)), [cp.cumsum(cp.abs(x)) <= [0.5, 9, 9]], 0.25)


def test_a_steep_slope_beside_a_square_in_a_cone_is_not_unbounded():
    x = cp.Variable(3)
    cost = cp.sum_largest(x, 2) + cp.sum_squares(x) + 1e8 * (x[0] - 2 * x[1])
    assert leaf.solve(CvxpyProblem(cp.Problem(cp.Minimize(cost)))).status != "unbounded"


@pytest.mark.parametrize(
    "atom",
    [
        cp.harmonic_mean,
        cp.geo_mean,
        lambda x: cp.sum(cp.sqrt(x + x[::-1] / 9)),
        lambda x: cp.sum(cp.entr(3 * x + 0.1)),
        lambda x: -cp.sum(cp.power(x - x[0] / 7, 1.5)),
        lambda x: -cp.sum(cp.rel_entr(x - x[0] / 7, 2)),
    ],
)
def test_a_point_on_the_edge_of_a_domain_has_a_value_in_cvxpy(atom):
    for seed in range(4):
        x, aim = (
            cp.Variable(4),
            np.random.default_rng(seed).normal(size=4) * [1, 1, 1, 0] - [0, 0, 0, 1],
        )
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - aim)), [rule := atom(x) >= -9])
        problem.solve(solver="LEAF")
        assert problem.status == "optimal" and rule.violation() == 0


@pytest.mark.parametrize(
    "cost", [lambda x, price: price * x, lambda x, price: cp.square(x - price)]
)
@pytest.mark.parametrize("source", ["bounds", "sign", "constraints", "gain"])
def test_bounds_that_cross_are_infeasible_until_they_part_again(cost, source):
    high, price = cp.Parameter(), cp.Parameter(value=1.0)
    attributes = {"bounds": {"bounds": [0, high]}, "sign": {"nonneg": True, "bounds": [-9, high]}}
    x = cp.Variable(**attributes.get(source, {}))
    rules = {"constraints": [x >= 0, x <= high], "gain": [x >= 0, price * x <= high]}
    problem = cp.Problem(cp.Minimize(cost(x, price)), rules.get(source, []))
    for high.value, status in (1.0, "optimal"), (-1.0, "infeasible"), (2.0, "optimal"):
        problem.solve(solver="LEAF")
        assert problem.status == status


@pytest.mark.parametrize(("bounds", "status"), [(None, "converged"), ([1, 2], "iteration_limit")])
def test_a_boxed_problem_is_not_converged_without_a_bound(monkeypatch, bounds, status):
    monkeypatch.setattr(
        "leaf.general.fallback.proving.check_cone_bound",
        lambda cones, dual: setattr(dual.proof, "bound", -np.inf),
    )
    x = cp.Variable(2, bounds=bounds)
    result = leaf.solve(CvxpyProblem(cp.Problem(cp.Maximize(cp.geo_mean(x)), [cp.sum(x) == 3])))
    assert (result.status, result.bound) == (status, None)
    assert result.objective == pytest.approx(1.5)
