"""Every atom, constraint class and attribute that CVXPY exports is solved, or refused by name."""

import inspect
import itertools
import re

import cvxpy as cp
import numpy as np
import pytest

import leaf

leaf.register_cvxpy()
pytestmark = pytest.mark.filterwarnings("ignore")
AIM, EYE = np.array([0.7, 1.4, 0.9, 1.1]), np.eye(2)


def exported(module):
    public = (item for item in vars(module).items() if not item[0].startswith("_"))
    return {name: one for name, one in public if inspect.isfunction(one) or inspect.isclass(one)}


def symmetric(x):
    return cp.symmetric_wrap(cp.bmat([[x[0] + 1, x[1] / 3], [x[1] / 3, x[2] + 1]]))


def square(x):
    return cp.reshape(x, (2, 2), order="F")


#: An atom is given the first of these arguments that it takes, unless it is listed below.
USUAL = [
    lambda x: (x,),
    lambda x: (symmetric(x),),
    lambda x: (x, x[::-1]),
    lambda x: (symmetric(x), 2),
    lambda x: (x, 2),
]
SPECIAL = {
    "AddExpression": lambda x: ([x, x],),
    "bmat": lambda x: ([[x[0], x[1]], [x[2], 1]],),
    "broadcast_to": lambda x: (x, (2, 4)),
    "cvar": lambda x: (x, 0.4),
    "einsum": lambda x: ("i,i->", AIM, x),
    "gmatmul": lambda x: (np.eye(4), cp.Variable(4, pos=True)),
    "mixed_norm": lambda x: (square(x), 2, 1),
    "moveaxis": lambda x: (square(x), [0], [1]),
    "permute_dims": lambda x: (square(x), [1, 0]),
    "perspective": lambda x: (cp.sum_squares(x), cp.Variable(nonneg=True, bounds=[1, 2])),
    "promote": lambda x: (x[0], (2,)),
    "quad_over_lin": lambda x: (x, x[0]),
    "quantum_cond_entr": lambda x: (cp.diag(x), [2, 2]),
    "quantum_rel_entr": lambda x: (symmetric(x), EYE),
    "reshape": lambda x: (x, (2, 2), "C"),
    "scalene": lambda x: (x, 1, 2),
    "skew_symmetric_wrap": lambda x: (square(x) - square(x).T,),
    "swapaxes": lambda x: (square(x), 0, 1),
    "vec_to_upper_tri": lambda x: (x[:3],),
    "gen_lambda_max": lambda x: (symmetric(x), symmetric(x[::-1])),
    "dist_ratio": lambda x: (x, AIM, -AIM),
    "kron": lambda x: (EYE, square(x)),
    "suppfunc": lambda x: (x,),
    "normNuc": lambda x: (square(x),),
    **dict.fromkeys(["sum_largest", "sum_smallest"], lambda x: (x, 2)),
    **dict.fromkeys(["concatenate", "hstack", "stack", "vstack"], lambda x: ([x, 2 * x],)),
    **dict.fromkeys(["partial_trace", "partial_transpose"], lambda x: (cp.diag(x), (2, 2))),
    **dict.fromkeys(["quad_form", "QuadForm"], lambda x: (x, np.eye(4) + 1)),
    **dict.fromkeys(["matrix_frac", "MatrixFrac"], lambda x: (x[2:], symmetric(x))),
    **dict.fromkeys(["Power", "PowerApprox", "power"], lambda x: (x, 1.5)),
    **dict.fromkeys(["dotsort"], lambda x: (x, AIM)),
    **dict.fromkeys(
        ["conv", "convolve", "matmul", "MulExpression", "multiply", "outer", "vdot"],
        lambda x: (AIM, x),
    ),
    "scalar_product": lambda x: (AIM, x),
}


def support(x):
    return cp.suppfunc(y := cp.Variable(4), [cp.norm(y) <= 1, y >= 0])(x)


ATOMS = exported(cp.atoms) | exported(cp.nlp) | {"suppfunc": support}


def applied(name, x):
    for arguments in [SPECIAL[name]] if name in SPECIAL else USUAL:
        try:
            return ATOMS[name](*arguments(x))
        except (TypeError, ValueError, AssertionError, IndexError):
            continue
    raise AssertionError(f"say in SPECIAL what {name} takes")


@pytest.mark.parametrize("name", ATOMS)
def test_an_atom(name):
    x = cp.Variable(4)
    term = cp.sum(applied(name, x))
    cost = cp.sum_squares(x - AIM) + (term if term.is_convex() else -term) / 3
    problem = cp.Problem(cp.Minimize(cost))
    if not problem.is_dcp():
        with pytest.raises(cp.DCPError) as refusal:
            problem.solve(solver="LEAF")
        named = re.search(r"fail at its (\w+)", str(refusal.value))[1]
        assert named in {atom.__name__ for atom in problem.atoms()}
        return
    known = {"real": AIM.sum() / 3 - 1 / 9, "imag": 0.0}  # on which CVXPY itself fails
    best = known[name] if name in known else cp.Problem(problem.objective).solve(cp.CLARABEL)
    assert problem.solve(solver="LEAF") == pytest.approx(best, 1e-4, 1e-6)
    assert problem.status == "optimal"
    assert "agree with" not in problem.solver_stats.extra_stats.message


RULES = {
    "Equality": lambda x: [x[0] == 0, x[1:2] == 1, square(x)[1:] == 0.5],
    "Zero": lambda x: [cp.Zero(x[0]), cp.Zero(x[1:])],
    "Inequality": lambda x: [x[0] <= 0, x[1:2] <= 1, square(x) <= [0.1, 1.2] * np.ones((2, 2))],
    "NonNeg": lambda x: [cp.NonNeg(-x[0]), cp.NonNeg(1 - square(x))],
    "NonPos": lambda x: [cp.NonPos(x[0]), cp.NonPos(square(x) - 1)],
    "SOC": lambda x: [
        cp.SOC(x[0], x[1]),
        cp.SOC(x[0], x[1:]),
        cp.SOC(x[:2] + 2, square(x) + 1),
        cp.SOC(x[:2] + 0.5, cp.vstack([x, x[::-1]]), axis=1),
    ],
    "ExpCone": lambda x: [
        cp.ExpCone(*x[:3]),
        cp.ExpCone(square(x), np.ones((2, 2)), square(x).T + 2),
    ],
    "PowCone3D": lambda x: [
        cp.PowCone3D(x[0], x[2], x[1], 0.3),
        cp.PowCone3D(x[:2], x[2:] / 2, x[1:3], [0.3, 0.6]),
    ],
    "PowCone3DApprox": lambda x: [cp.PowCone3DApprox(x[0], x[2], x[1], 0.25)],
    "PowConeND": lambda x: [
        cp.PowConeND(x[:3], 2 * x[3], np.array([0.2, 0.3, 0.5])),
        cp.PowConeND(square(x), x[:2] + 1, np.array([[0.3, 0.4], [0.7, 0.6]])),
        cp.PowConeND(square(x), x[:2] + 1, np.array([[0.3, 0.7], [0.4, 0.6]]), axis=1),
    ],
    "PSD": lambda x: [square(x) >> 0, cp.PSD(cp.stack([square(x), square(x).T - EYE / 9]))],
    "FiniteSet": lambda x: [cp.FiniteSet(x, [1, 2])],
    "SvecPSD": lambda x: [cp.constraints.SvecPSD(x[:3], 2)],
    "RelEntrConeQuad": lambda x: [cp.RelEntrConeQuad(x[1:2], x[:1], x[2:3] - 1, 2, 2)],
    "OpRelEntrConeQuad": lambda x: [
        cp.OpRelEntrConeQuad(symmetric(x), cp.Constant(EYE), symmetric(x[::-1]), 1, 1)
    ],
}


def duals_of(rule):
    return [None if one.value is None else np.array(one.value) for one in rule.dual_variables]


@pytest.mark.parametrize("name", sorted(exported(cp.constraints).keys() - {"Cone", "Constraint"}))
def test_a_constraint_has_clarabels_duals_and_they_survive_unpack(name):
    x = cp.Variable(4)
    cost = cp.Minimize(cp.sum_squares(x - AIM))
    if name in ("FiniteSet", "OpRelEntrConeQuad"):  # which Clarabel does not get either
        with pytest.raises(cp.SolverError, match=name):
            cp.Problem(cost, RULES[name](x)).solve(solver="LEAF")
        return
    for rule in RULES[name](x):
        best, expected = cp.Problem(cost, [rule]).solve(cp.CLARABEL), duals_of(rule)
        problem = cp.Problem(cost, [rule])
        assert problem.solve(solver="LEAF") == pytest.approx(best, 1e-5, 1e-7)
        found = duals_of(rule)
        problem.unpack(problem.solution)
        for ours in found, duals_of(rule):
            assert list(map(np.shape, ours)) == list(map(np.shape, expected))
            for one, other in zip(ours, expected, strict=True):
                assert one is other is None or one == pytest.approx(other, abs=5e-3)


VALUES = {"bounds": [-0.5, 0.5], "sparsity": [(0, 1), (1, 1)]}
ATTRIBUTES = list(cp.Variable().attributes)


@pytest.mark.parametrize(
    "names", [*zip(ATTRIBUTES), *itertools.product(["nonneg", "bounds"], ["diag", "PSD"])], ids=str
)
def test_an_attribute(names):
    x = cp.Variable((2, 2), **{name: VALUES.get(name, True) for name in names})
    problem = cp.Problem(cp.Minimize(cp.sum(cp.abs(x - np.array([[1, -2], [3, -0.2]])) ** 2)))
    if names[0] in ("complex", "imag", "hermitian", "boolean", "integer"):
        with pytest.raises(cp.SolverError, match=names[0]):
            problem.solve(solver="LEAF")
        return
    best, point = problem.solve(cp.CLARABEL), x.value
    assert problem.solve(solver="LEAF") == pytest.approx(best, 1e-5)
    assert type(x.value) is type(point) and abs((x.value - point) @ EYE).max() < 1e-3


def test_a_parameter_inside_a_support_function_is_followed():
    x, shift = cp.Variable(4), cp.Parameter(4)
    problem = cp.Problem(cp.Minimize(support(x + shift)), [x == 0])
    for shift.value in AIM, 2 * AIM:
        assert problem.solve(solver="LEAF") == pytest.approx(np.linalg.norm(shift.value), 1e-5)


def test_a_scalar_stays_one_where_cvxpys_cones_give_it_an_axis():
    x = cp.Variable(3, bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.maximum(cp.dotsort(x, [1.0, 2.0]), x[0], 0.5)))
    assert problem.solve(method="leaf") == pytest.approx(3)
