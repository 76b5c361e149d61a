"""Ordinary problems on which a status, or the data, could silently be wrong."""

import copy

import cvxpy as cp
import numpy as np
import pytest

import leaf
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
