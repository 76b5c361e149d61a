"""CVXPY's own standard problems, keywords and fields."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard
from cvxpy.transforms.partial_optimize import partial_optimize

import leaf

leaf.register_cvxpy()
STANDARD = [
    *((f"lp_{k}",) for k in range(7)),
    *((f"socp_{k}",) for k in (0, 1, 2, 4)),
    *((f"pcp_{k}",) for k in (1, 2, 3)),
    *(("socp_3", axis) for axis in (0, 1)),
    *(("sdp_1", sense) for sense in ("min", "max")),
    *((name,) for name in ("qp_0", "sdp_2", "expcone_1", "expcone_socp_1", "sdp_pcp_1")),
    *((name,) for name in ("lp_bound_attr", "qp_bound_attr", "socp_bounds_attr")),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", STANDARD, ids=str)
def test_a_standard_problem(case):
    helper = getattr(standard, case[0])(*case[1:])
    helper.prob.solve(method="leaf", gap_pct=1e-3)
    helper.verify_objective(places=2)
    # For exponential cones, CVXPY's own checks would call a solver that needs a licence.
    if helper.prob.status == "optimal" and "expcone" not in case[0]:
        helper.check_primal_feasibility(places=5)
        helper.check_dual_domains(places=5)
        helper.check_complementarity(places=2)


def test_harmless_keywords_are_accepted_and_others_are_named():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1])
    keywords = {"solver": None, "gp": False, "ignore_dpp": True, "canon_backend": "SCIPY"}
    assert problem.solve(method="leaf", **keywords) == pytest.approx(1, rel=1e-3)
    assert problem.compilation_time > 0 and problem.solver_stats.solve_time > 0
    with pytest.raises(ValueError, match="gp=True"):
        problem.solve(method="leaf", gp=True)
    with pytest.raises(TypeError, match="no option 'eps'"):
        problem.solve(method="leaf", eps=1)


def test_a_problem_with_no_variables():
    assert cp.Problem(cp.Minimize(cp.norm1(np.array([1, -2])))).solve(method="leaf") == 3


def test_a_parameter_inside_partial_optimize():
    x, y, shift = cp.Variable(), cp.Variable(), cp.Parameter(value=3.0)
    inner = cp.Problem(cp.Minimize(y), [y >= x + shift * shift])
    cost = partial_optimize(inner, [y], [x], solver=cp.CLARABEL)
    assert cp.Problem(cp.Minimize(cost), [x >= 1]).solve(method="leaf") == pytest.approx(10, 1e-3)


def test_the_duals_of_an_infeasible_problem_are_a_certificate():
    x = cp.Variable(2)
    total, each = cp.sum(x) >= 3, x <= 1
    problem = cp.Problem(cp.Minimize(cp.norm(x)), [total, each])
    problem.solve(method="leaf")
    assert problem.status == "infeasible" and total.dual_value > 0
    assert each.dual_value == pytest.approx([total.dual_value] * 2)
