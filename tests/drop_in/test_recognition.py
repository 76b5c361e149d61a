"""A problem that is built anew at every step looks to its user like any other solve."""

import gc
import threading
import weakref

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import leaf
from leaf.drop_in import memory, reading
from leaf.general.compiler.original import nodes
from leaf.general.compiler.parameters import is_cached
from tests.general import test_exports as exports

leaf.register_cvxpy()
EXACT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def controller(rng):
    x, u = cp.Variable((5, 2), name="x"), cp.Variable(4, name="u", bounds=[-rng.uniform(1, 2), 1])
    cost, rules = 0, [x[0] == rng.normal(size=2)]
    for k in range(4):
        A = np.array([[1, rng.uniform(0.1, 0.5)], [0, 1]])
        rules += [x[k + 1] == A @ x[k] + np.array([0, 0.5]) * u[k]]
        cost += cp.quad_form(x[k + 1] - rng.normal(size=2), np.diag(rng.uniform(1, 2, 2)))
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(u) / rng.uniform(5, 9)), rules)


def portfolio(rng):
    w, returns = cp.Variable(6, nonneg=True), rng.normal(size=(9, 6))
    risk = rng.uniform(1, 2) * cp.quad_form(w - rng.dirichlet(np.ones(6)), np.cov(returns.T))
    return cp.Problem(cp.Maximize(returns.mean(axis=0) @ w - risk), [cp.sum(w) == 1])


def weighted_fit(rng):
    x, matrix = cp.Variable(4), sparse.csr_array(np.tri(6, 4) * rng.uniform(1, 2, (6, 4)))
    misses = cp.multiply(rng.uniform(1, 2, 6), matrix @ x - rng.normal(size=6))
    return cp.Problem(cp.Minimize(cp.quad_over_lin(misses, rng.uniform(1, 2))), [x[[0, 2]] >= 0.1])


def signed_inside(rng):
    x = cp.Variable(3)
    cost = cp.square(cp.norm(x - rng.normal(size=3)) + rng.uniform(1, 2)) + 9 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == rng.normal()])


def with_cones(rng):
    X, aim = cp.Variable((3, 3), PSD=True), cp.Parameter((3, 3), value=rng.normal(size=(3, 3)))
    return cp.Problem(cp.Minimize(cp.sum_squares(X - aim)), [cp.trace(X) == rng.uniform(1, 2)])


PROGRAMS = [controller, portfolio, weighted_fit, signed_inside, with_cones]


def step(program, seed, **options):
    problem = program(np.random.default_rng(seed))
    problem.solve(**{"solver": "LEAF"} | options)
    return problem


def values_of(problem):
    values = [one.value for one in problem.variables()] + [
        r.dual_value for r in problem.constraints
    ]
    return [np.array(value) for value in values]


def is_recognised(problem):
    return problem._solver_cache["leaf"] is None


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_users_own_values_are_set_and_earlier_ones_never_change(program):
    problems, values = [], []
    for seed in range(5):
        problems.append(step(program, seed))
        values.append(values_of(problems[-1]))
    assert list(map(is_recognised, problems)) == [False] + [True] * 4
    for seed, (problem, then) in enumerate(zip(problems, values, strict=True)):
        theirs = step(program, seed, solver=cp.CLARABEL, **EXACT)
        assert (problem.status, problem.value) == ("optimal", pytest.approx(theirs.value, 1e-6))
        for now, before, expected in zip(values_of(problem), then, values_of(theirs), strict=True):
            assert np.array_equal(now, before) and now.shape == expected.shape
            assert now == pytest.approx(expected, abs=5e-3)
        solution = problem.solver_stats.extra_stats.solution
        assert all(solution[one.name()] is one.value for one in problem.variables())
        problem.unpack(problem.solution)


def test_an_infeasible_step_and_bad_data_do_not_spoil_the_next():
    def program(total):
        x = cp.Variable(2)
        problem = cp.Problem(cp.Minimize(cp.norm(x)), [x <= 1, cp.sum(x) >= total])
        problem.solve(solver="LEAF")
        return problem.status, x.value

    assert program(0.5)[0] == program(1.0)[0] == "optimal"
    assert program(3.0) == ("infeasible", None)
    with pytest.raises(ValueError, match="a constant that is NaN"):
        program(np.nan)
    assert program(1.5)[1] == pytest.approx([0.75, 0.75], abs=1e-4)


def test_a_step_that_passes_along_the_horizon_needs_few_templates(monkeypatch):
    made, make = [], memory.make_template
    monkeypatch.setattr(memory, "make_template", lambda *given: made.append(1) or make(*given))
    for now in range(10):
        x = cp.Variable(8)
        cost = sum(cp.abs(x[k] - (2.0 if now + k > 8 else 1.0)) for k in range(8))
        cp.Problem(cp.Minimize(cost)).solve(solver="LEAF")
        assert x.value == pytest.approx(np.where(now + np.arange(8) > 8, 2, 1), abs=1e-6)
    assert len(made) == 2


def test_without_a_warm_start_the_answer_does_not_depend_on_what_came_before():
    alone = values_of(step(controller, 9, warm_start=False))
    for seed in range(3):
        step(controller, seed)
    for after, expected in zip(
        values_of(step(controller, 9, warm_start=False)), alone, strict=True
    ):
        assert np.array_equal(after, expected)


def test_nothing_of_the_users_is_kept_alive():
    watched = []
    for seed in range(3):
        problem = step(weighted_fit, seed)
        parts = nodes([problem.objective, *problem.constraints])
        watched += map(weakref.ref, [problem, *parts])
    del problem
    gc.collect()
    assert not any(reference() is not None for reference in watched)


def test_the_memory_is_bounded_in_shapes_and_in_numbers(monkeypatch):
    def remember(size):
        memory.remember(reading.read(cp.Problem(cp.Minimize(np.ones(size) @ cp.Variable(size)))))
        return len(memory._MEMORY.shapes)

    assert max(map(remember, range(1, 140))) == 128
    monkeypatch.setattr(memory, "_MOST_NUMBERS", 5000)
    assert [remember(size) for size in (2400, 2401, 9000, 1)][1:] == [2, 2, 1]


def test_threads_do_not_share_a_solver():
    step(portfolio, 0), step(portfolio, 1)
    found = []
    thread = threading.Thread(target=lambda: found.extend(step(portfolio, k) for k in (2, 3)))
    thread.start(), thread.join()
    assert list(map(is_recognised, found)) == [False, True]
    assert len(memory._MEMORY.shapes) == 1 and is_recognised(step(portfolio, 4))


def test_problems_that_are_kept_get_solvers_of_their_own():
    for seed in range(2):
        problem = step(with_cones, seed)
        assert not is_recognised(problem)
        problem.solve(solver="LEAF")


def test_ignore_dpp_takes_large_parameters_for_constants_with_their_zeros():
    x, gains = cp.Variable(150), cp.Parameter((150, 150))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(gains @ x - 1)), [x <= 0.4])
    for gain in 2.0, 1.0, 1.5:
        gains.value = gain * np.eye(150)
        value = problem.solve(solver="LEAF", ignore_dpp=True)
        assert value == pytest.approx(150 * (1 - 0.4 * gain) ** 2)
    for source in (
        problem._solver_cache["leaf"].problem.source,
        memory._MEMORY.shapes[0]._recurring.source,
    ):
        assert source._traced.maps.matrix.nnz < 1000


def test_every_attribute_of_cvxpys_atoms_and_constraints_is_known_to_the_key():
    x = cp.Variable(4)
    roots = [exports.applied(name, x) for name in exports.ATOMS]
    roots += [rule for write in exports.RULES.values() for rule in write(x)]
    known = reading._IMPLIED | reading._SETTINGS
    unread = {
        type(node).__name__
        for node in nodes(roots)
        if node.args and not all(name in known or is_cached(name) for name in vars(node))
    }
    not_convex = {"FiniteSet", "dist_ratio", "gmatmul", "one_minus_pos", "OpRelEntrConeQuad"}
    assert unread == not_convex | {"perspective", "SuppFuncAtom"}
