"""The tracer's maps, against the values that CVXPY gives the same expressions."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

import leaf
from leaf.general.compiler.products import with_products
from leaf.general.compiler.tracer import Tracer
from leaf.general.errors import NotParametricError
from leaf.problems import CvxpyProblem

RNG = np.random.default_rng(0)
C, D, BATCH = RNG.normal(size=(3, 3)), RNG.normal(size=(2, 3)), RNG.normal(size=(2, 3, 2))


class Reversed(AffAtom):
    """An affine atom of a user's own."""

    def numeric(self, values):
        return 1 + 2 * values[0][::-1]

    def shape_from_args(self):
        return self.args[0].shape


#: Each takes variables of shapes (3,), (2, 3) and (2, 2, 3), and Parameters of the first two.
AFFINE = [
    lambda x, X, T, p, P: 2 * x - p + 1,
    lambda x, X, T, p, P: X + x + p[0] + X[:, :1],
    lambda x, X, T, p, P: C @ (C @ (C @ x + p)),
    lambda x, X, T, p, P: (X @ C + D) @ C.T @ C[0],
    lambda x, X, T, p, P: P @ (C @ x + 1) + X @ p,
    lambda x, X, T, p, P: x @ P.T + p @ x,
    lambda x, X, T, p, P: sparse.csr_array(np.triu(C)) @ X.T + sparse.csc_array(D.T),
    lambda x, X, T, p, P: cp.multiply(sparse.csr_array(np.triu(D)), X) / (2 + D**2),
    lambda x, X, T, p, P: cp.multiply(P, x + x[::-1]) - cp.multiply(X, p[1]),
    lambda x, X, T, p, P: T @ BATCH + (BATCH @ T)[:, :2, 1:],
    lambda x, X, T, p, P: T @ p + D[:, 0] @ T[:, :, :2],
    lambda x, X, T, p, P: cp.sum(T, axis=(0, 2)) + cp.sum(X, axis=-1) + cp.sum(P),
    lambda x, X, T, p, P: cp.sum(T + X, axis=1, keepdims=True),
    lambda x, X, T, p, P: cp.transpose(T, (2, 0, 1))[::-1, 1][:, [1, 1, 0]],
    lambda x, X, T, p, P: (X + P)[D > 0],
    lambda x, X, T, p, P: cp.reshape(X, (3, 2), order="F") + cp.reshape(X, (3, 2), order="C"),
    lambda x, X, T, p, P: cp.hstack([x, 1, p, cp.sum(X), x[:0]]),
    lambda x, X, T, p, P: cp.vstack([x, X, C, cp.diag(cp.outer(x, C[0]))]),
    lambda x, X, T, p, P: cp.concatenate([T, T[:, :1] + P[0]], axis=1),
    lambda x, X, T, p, P: cp.diag(x + p, 1) + cp.diag(x[1:], -2),
    lambda x, X, T, p, P: cp.diag(D.T @ X, -1) + cp.trace(D.T @ X + C),
    lambda x, X, T, p, P: cp.vec(cp.upper_tri(X.T @ D), "F") + cp.real(cp.conj(x)) + cp.imag(x),
    lambda x, X, T, p, P: cp.kron(D, X + P) + cp.kron(X, D),
    lambda x, X, T, p, P: cp.convolve(C[0, :2], x + p),
    lambda x, X, T, p, P: cp.cumsum(P, axis=1) + cp.psd_wrap(C)[:2] + Reversed(X + P),
]
PRODUCTS = [
    lambda x, X, T, p, P: p @ (x + p) + p[0] * (p[1] * (p[2] * x[0])),
    lambda x, X, T, p, P: P @ (P.T @ X + 1),
    lambda x, X, T, p, P: X / (2 * P) + x / p[0],
    lambda x, X, T, p, P: cp.kron(P, X + P),
]


def traced(write, multiplies):
    """Return the expression's value by CVXPY, and by its terms."""
    shapes = (3,), (2, 3), (2, 2, 3)
    variables = [cp.Variable(shape, value=RNG.normal(size=shape)) for shape in shapes]
    p, P = (cp.Parameter(shape, value=RNG.normal(size=shape)) for shape in shapes[:2])
    expression, values = write(*variables, p, P), np.concatenate([p.value, P.value, 1], axis=None)
    tracer = Tracer({p.id: 0, P.id: 3}, len(values), multiplies)
    rows, columns, parameters, coefficients = tracer.entries(expression).terms()
    met = [variable.value.ravel("F") for variable, _, _ in tracer.columns.met.values()]
    values = with_products(values, tuple(tracer.products)) if tracer.products else values
    terms = coefficients * values[parameters] * np.concatenate([*met, [1]])[columns]
    return expression.value, np.bincount(rows, terms, expression.size).reshape(expression.shape)


@pytest.mark.parametrize("write", AFFINE + PRODUCTS)
def test_the_terms_add_up_to_cvxpys_value(write):
    theirs, ours = traced(write, multiplies=write in PRODUCTS)
    np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("write", PRODUCTS)
def test_a_product_of_parameters_is_not_taken_for_affine(write):
    with pytest.raises(NotParametricError):
        traced(write, multiplies=False)


def test_nested_dynamics_have_no_more_terms_than_coefficients():
    u, x = cp.Variable(12), np.ones(3)
    for k in range(12):
        x = C @ x + D[0] * u[k]
    assert len(Tracer({}, 1, False).entries(x).rows) <= 3 * 13 + 3


@pytest.mark.parametrize("attribute", ["diag", "sparsity"])
def test_a_large_diagonal_variable_has_rows_only_for_its_diagonal(attribute):
    size, aim = 200, np.linspace(-1, 1, 200)
    pattern = attribute == "diag" or np.diag_indices(size)
    X = cp.Variable((size, size), name="X", nonneg=True, **{attribute: pattern})
    problem = CvxpyProblem(cp.Problem(cp.Minimize(cp.sum_squares(X @ np.ones(size) - aim))))
    result = leaf.solve(problem, 1e-6)
    assert len(problem.source.traced_at(problem.values()).maps) <= 3 * size + 1
    assert result.solution["X"] == pytest.approx(np.diag(aim.clip(0)), abs=1e-3)
    assert "agree with" not in result.message
