"""What makes a problem an earlier one's, and what does not. `make test-mutants` runs these too."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import leaf
from leaf.drop_in import memory
from leaf.drop_in.reading import _DESCRIBERS, read

leaf.register_cvxpy()
AIM = np.array([[1.0, -2.0], [0.5, 3.0]])


class Doubled(cp.abs):
    """An atom of a user's own, which may hold anything."""


def variable(**attributes):
    return cp.Variable((2, 2), **attributes)


#: Each makes expressions or constraints from a matrix and a vector. No two have the same key.
DIFFERENT = [
    lambda X, x: X,
    lambda X, x: -X,
    lambda X, x: cp.abs(X),
    lambda X, x: X + X,
    lambda X, x: X + X + X,
    lambda X, x: X + variable(),
    lambda X, x: cp.maximum(x, x, cp.maximum(x, x)),
    lambda X, x: cp.maximum(x, cp.maximum(x, x, x)),
    lambda X, x: cp.hstack([x, (y := cp.Variable(2)), x, y]),
    lambda X, x: cp.hstack([x, (y := cp.Variable(2)), y, x]),
    lambda X, x: cp.Variable(3),
    lambda X, x: cp.Variable(4),
    lambda X, x: X[0],
    lambda X, x: X[1],
    lambda X, x: X[:1],
    lambda X, x: X[:, 0],
    lambda X, x: x[::-1],
    lambda X, x: x[[0, 1]],
    lambda X, x: x[[1, 0]],
    lambda X, x: cp.sum(X, axis=0),
    lambda X, x: cp.sum(X, axis=1),
    lambda X, x: cp.norm1(X, axis=0),
    lambda X, x: cp.norm1(X, axis=0, keepdims=True),
    lambda X, x: cp.reshape(X, 4, order="C"),
    lambda X, x: cp.reshape(X, 4, order="F"),
    lambda X, x: cp.diag(x, 1),
    lambda X, x: cp.diag(x, -1),
    lambda X, x: cp.power(x, 2),
    lambda X, x: cp.power(x, 4),
    lambda X, x: cp.pnorm(x, 2),
    lambda X, x: cp.pnorm(x, 3),
    lambda X, x: cp.huber(x, 1),
    lambda X, x: cp.huber(x, 2),
    lambda X, x: cp.sum_largest(X, 2),
    lambda X, x: cp.sum_largest(X, 3),
    lambda X, x: cp.geo_mean(cp.vec(X, "F"), [1, 1, 0, 1]),
    lambda X, x: cp.geo_mean(cp.vec(X, "F"), [1, 0, 1, 1]),
    lambda X, x: cp.geo_mean(cp.vec(X, "F"), [1, 0, 1, 2]),
    lambda X, x: cp.hstack([np.ones(1), x, np.ones(2)]),
    lambda X, x: cp.hstack([np.ones(2), x, np.ones(1)]),
    lambda X, x: AIM @ x,
    lambda X, x: x @ AIM,
    lambda X, x: sparse.csc_array([[1, 0], [0, 1]]) @ x,
    lambda X, x: sparse.csc_array([[0, 1], [1, 0]]) @ x,
    lambda X, x: sparse.csc_array([[1, 0], [1, 0]]) @ x,
    lambda X, x: variable(nonneg=True),
    lambda X, x: variable(nonpos=True),
    lambda X, x: variable(symmetric=True),
    lambda X, x: variable(bounds=[0, 1]),
    lambda X, x: variable(bounds=[0 * AIM, 1]),
    lambda X, x: variable(sparsity=[(0,), (1,)]),
    lambda X, x: variable(sparsity=[(1,), (0,)]),
    lambda X, x: [x <= 0],
    lambda X, x: [x >= 0],
    lambda X, x: [x == 0],
    lambda X, x: [x == 0, x == 0],
    lambda X, x: [cp.SOC(x, X, axis=0)],
    lambda X, x: [cp.SOC(x, X, axis=1)],
    lambda X, x: [cp.PowCone3D(x, x, x, 0.3)],
    lambda X, x: [cp.PowCone3D(x, x, x, 0.4)],
]
UNREADABLE = [
    lambda X, x: Doubled(x),
    lambda X, x: variable(sparsity=[(0, 1), (0, 1)], bounds=[-sparse.eye_array(2).tocoo(), 1]),
    lambda X, x: cp.sum(cp.dist_ratio(x, AIM[0], AIM[1])),
    lambda X, x: cp.power(x, cp.Parameter(value=2.0)),
    lambda X, x: cp.perspective(cp.sum_squares(x), cp.Variable(nonneg=True)),
    lambda X, x: cp.transforms.indicator([x >= 0]),
    lambda X, x: x + cp.Parameter(2),
    lambda X, x: cp.abs(x + 1j),
]


def written(write):
    found = write(variable(), cp.Variable(2))
    if isinstance(found, list):
        return cp.Problem(cp.Minimize(0), found)
    problem = cp.Problem(cp.Minimize(cp.sum(found)))
    problem.is_dcp()  # which leaves notes on every node
    return problem


def forget_everything():
    memory.forget()
    for kind in _DESCRIBERS.keys() - {type(variable()[0])}:
        del _DESCRIBERS[kind]


def test_a_problem_is_recalled_as_its_own_shape_and_no_other():
    forget_everything()
    shapes = []
    for write in DIFFERENT:
        reading = read(written(write))
        assert memory.recall(reading) is None
        shapes.append(memory.remember(reading))
    assert [memory.recall(read(written(write))) for write in DIFFERENT[::-1]] == shapes[::-1]
    assert memory._MEMORY.shapes[0] is shapes[0]  # the last to be forgotten


@pytest.mark.parametrize("write", UNREADABLE)
def test_what_might_hold_more_than_its_key_has_none(write):
    forget_everything()
    assert read(written(write)) is None


def test_the_constants_are_read_in_their_order_whatever_holds_them():
    x, twice = (
        cp.Variable(2, bounds=[-7, 8]),
        sparse.csc_array(([1.0, 2], [0, 0], [0, 2, 2]), (2, 2)),
    )
    parameter = cp.Parameter((2, 2), diag=True, value=sparse.diags_array([5.0, 6.0]))
    rules = [np.asfortranarray(AIM) @ x <= cp.Parameter(value=4), twice @ x == parameter @ x]
    values = read(cp.Problem(cp.Minimize(x[0]), rules)).values
    assert values.tolist() == [8, -7, 5, 6, 3, 4, 1, -2, 0.5, 3]


def model(step, weight=1.0, fixed=2.0, gain=None, twin=None, limit=4.0, matrix=None, loss=-1.0):
    """All but `fixed` move with the step. The defaults are what a template takes for granted."""
    x, drift = cp.Variable(2), 1 + step / 10
    gain = np.diag([1.0, 2.0]) if gain is None else gain
    twin, matrix = gain if twin is None else twin, np.eye(2) + 0.5 if matrix is None else matrix
    cost = weight * drift * cp.norm1(x) + fixed * x[0] + cp.quad_form(x - drift, drift * matrix)
    rules = [drift * gain @ x >= -0.1, drift * twin @ x <= drift * np.array([limit, 0.5])]
    return cp.Problem(cp.Minimize(cost + loss * drift * cp.min(x)), rules)


#: The options, and whether the template that there is may serve them.
CHANGES = [
    ({}, True),
    ({"weight": 0.0}, True),
    ({"loss": 0.0}, True),
    ({"limit": -0.05}, True),
    ({"matrix": np.ones((2, 2))}, True),
    ({"fixed": -3.0}, False),
    ({"fixed": 3.0}, False),
    ({"gain": np.array([[1.0, 3.0], [0.0, 2.0]])}, False),
    ({"gain": np.array([[1.0, -3.0], [0.0, 2.0]])}, False),
    ({"twin": np.diag([1.0, 9.0])}, False),
    ({"limit": np.inf}, False),
]


@functools.cache
def best(case):
    return model(2, **CHANGES[case][0]).solve(cp.CLARABEL)


def with_a_template(**options):
    memory.forget()
    for step in range(2):
        model(step, **options).solve(solver="LEAF")
    return memory.recall(read(model(0)))


@pytest.mark.parametrize("case", range(len(CHANGES)))
def test_a_template_serves_what_it_allows_and_no_more(case):
    options, is_served = CHANGES[case]
    shape, problem = with_a_template(), model(2, **options)
    template = shape._recurring
    assert problem.solve(solver="LEAF") == pytest.approx(best(case), abs=1e-6)
    assert template is not None
    assert (memory.recall(read(problem))._recurring is template) == is_served


@pytest.mark.parametrize(
    "options", [{"weight": -1e-3}, {"loss": 1e-3}, {"matrix": AIM + AIM.T - 9}]
)
def test_a_problem_that_is_no_longer_convex_is_refused(options):
    guard = with_a_template()._recurring.template.guard
    assert guard.allows(read(model(2, **options)).values) == ("matrix" in options)
    with pytest.raises(cp.DCPError):
        model(2, **options).solve(solver="LEAF")


@pytest.mark.parametrize("limit", [np.nan, -np.inf])
def test_an_absent_limit_stays_absent_or_is_looked_at_anew(limit):
    template = with_a_template(limit=np.inf)._recurring.template
    assert template.guard.allows(read(model(2, limit=np.inf)).values)
    assert not template.guard.allows(read(model(2, limit=limit)).values)
    assert not template.guard.allows(read(model(2, limit=1.0)).values)


def test_no_sign_is_relied_on_that_has_changed_or_that_convexity_does_not_need():
    def priced(weights, price):
        x = cp.Variable(2, bounds=[1, 2])
        return cp.Problem(cp.Minimize(np.array(weights) @ (0 * cp.abs(x) + x) + price * x[0]))

    memory.forget()
    for weights, price in ([1, -1], -1), ([2, -2], -2):
        priced(weights, price).solve(solver="LEAF")
    guard = memory._MEMORY.shapes[0]._recurring.template.guard
    assert guard.allows(read(priced([-3, 3], 3)).values)
    assert not any(guard.allows(read(priced([1, 1], one)).values) for one in (np.inf, -np.inf))
