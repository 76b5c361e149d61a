"""Random costs, plants, bounds and units, against Clarabel in the plain units.

`python tests/general/test_random_mpc.py 5000` makes that many solves, and prints the tally.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.problems import LinearMpc

# Each takes an affine map of (x, u) with three rows.
TERMS = [
    cp.sum_squares,
    cp.norm,
    cp.norm1,
    cp.norm_inf,
    cp.max,
    cp.log_sum_exp,
    lambda y: cp.sum(cp.huber(y, 0.5)),
    lambda y: 100 * cp.sum(cp.pos(y - 1)),
    lambda y: 100 * cp.pos(cp.abs(y[0]) - 0.5),
    lambda y: cp.sum_squares(cp.pos(y)),
    lambda y: cp.square(cp.pos(cp.norm(y) - 1)),
    lambda y: cp.exp(0.3 * y[0]) + cp.logistic(y[1]),
    lambda y: cp.sum(cp.abs(y) ** 1.5),
    lambda y: 0.1 * y[0] ** 4,
    lambda y: cp.pnorm(y, 3),
    lambda y: cp.maximum(y[0], y[1], cp.abs(y[2])),
    lambda y: cp.quad_form(y, np.array([[2, 1, 0], [1, 2, 0], [0, 0, 0.01]])),
]


class Draw:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        nx, nu, self.horizon = rng.integers(1, 7), rng.integers(1, 4), int(rng.integers(2, 26))
        A = rng.normal(size=(nx, nx)) / np.sqrt(nx) * rng.choice([0.2, 1]) + np.eye(nx)
        self.A = A * rng.choice([0.7, 0.95, 1, 1.05, 1.2]) / np.abs(np.linalg.eigvals(A)).max()
        self.B, self.x0 = rng.normal(size=(nx, nu)), rng.normal(size=nx) * rng.choice([0.01, 1, 3])
        self.u_max = rng.uniform(0.2, 2, nu) if rng.random() < 0.75 else np.full(nu, np.inf)
        limits = np.abs(self.x0).max() * rng.uniform(0.6, 3, nx)
        self.x_max = np.where(rng.random(nx) < rng.choice([0, 0.5]), limits, np.inf)
        self.terms = []
        for _ in range(rng.integers(1, 4)):
            rows = rng.normal(size=(3, nx + nu)) * (rng.random((3, nx + nu)) < 0.6)
            rows = np.eye(nx + nu)[rng.integers(nx, size=3)] if rng.random() < 0.5 else rows
            offset = rng.normal(size=3) * rng.choice([0, 1])
            self.terms.append((10 ** rng.uniform(-1, 1), rng.choice(TERMS), rows, offset))
        self.effort = 10 ** rng.uniform(-2, 0), rng.choice(TERMS[:3])
        self.terminal = rng.choice([None, cp.norm, cp.sum_squares])
        self.x_unit, self.u_unit, self.cost_unit = (
            10 ** rng.uniform(-3, 3, k) for k in (nx, nu, None)
        )
        self.gap_pct, self.prove = rng.choice([1, 0.1, 0.01]), rng.random() < 0.5

    def stage(self, x, u):
        z = cp.hstack([x, u])
        terms = sum(weight * atom(rows @ z + offset) for weight, atom, rows, offset in self.terms)
        return terms + self.effort[0] * self.effort[1](u)

    def plain(self):
        x, u = (
            cp.Variable((self.horizon + 1, len(self.A))),
            cp.Variable((self.horizon, len(self.u_max))),
        )
        cost = sum(self.stage(x[k], u[k]) for k in range(self.horizon))
        rules = [x[0] == self.x0, x[1:] == x[:-1] @ self.A.T + u @ self.B.T]
        for variable, limits in (x[1:], self.x_max), (u, self.u_max):
            rules += [cp.abs(variable[:, i]) <= v for i, v in enumerate(limits) if v < np.inf]
        cost += self.terminal(x[-1]) if self.terminal else 0
        return cp.Problem(cp.Minimize(cost), rules), x, u

    def in_units(self):
        sx, su, sc = self.x_unit, self.u_unit, self.cost_unit
        return LinearMpc(
            sx[:, None] * self.A / sx,
            sx[:, None] * self.B / su,
            sx * self.x0,
            self.horizon,
            lambda x, u: sc * self.stage(x / sx, u / su),
            self.terminal and (lambda x: sc * self.terminal(x / sx)),
            (-su * self.u_max, su * self.u_max),
            (-sx * self.x_max, sx * self.x_max),
        )


def verdict(seed):
    """Return "right", "wrong", "failed" or "no reference", and LEAF's result."""
    draw = Draw(seed)
    result = leaf.solve(draw.in_units(), draw.gap_pct, prove=draw.prove)
    problem, x, u = draw.plain()
    with warnings.catch_warnings(action="ignore"):
        for tolerance in 1e-11, 1e-9, 1e-8:
            try:
                problem.solve(cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance)
            except cp.SolverError:
                continue
            if "inaccurate" not in problem.status:
                break
    if problem.status not in ("optimal", "infeasible", "unbounded"):
        return "no reference", result
    if result.status in ("iteration_limit", "time_limit"):
        return "failed", result
    if result.solution is None:
        return "right" if result.status == problem.status else "wrong", result

    optimum = problem.value
    x.value, u.value = result.solution.states / draw.x_unit, result.solution.inputs / draw.u_unit
    cost, scale = problem.objective.value, np.abs(x.value).max() + np.abs(u.value).max()
    if max(np.max(rule.violation()) for rule in problem.constraints) > 1e-6 * scale:
        return "wrong", result
    if problem.status != "optimal":  # a feasible plan has just refuted "infeasible"
        return "no reference" if problem.status == "infeasible" else "wrong", result
    noise = 1e-6 * abs(optimum) + 1e-8
    is_right = cost - optimum <= draw.gap_pct / 100 * abs(optimum) + noise
    is_right &= abs(result.objective / draw.cost_unit - cost) <= noise
    is_right &= result.bound is None or result.bound / draw.cost_unit <= optimum + noise
    is_right &= result.status == ("solved" if draw.prove else "converged")
    return "right" if is_right else "wrong", result


@pytest.mark.parametrize("seed", [*range(40), 1858, 3045, 4430, 4784])
def test_a_random_problem_in_random_units_agrees_with_clarabel(seed):
    assert verdict(seed)[0] == "right"


@pytest.mark.parametrize("seed", [5592, 9995])
def test_a_badly_scaled_finish_is_not_called_unbounded(seed):
    assert verdict(seed)[0] in ("right", "failed")


def test_limits_far_from_a_settled_plant_are_not_called_infeasible():
    solver = leaf.Solver(Draw(200007).in_units())
    A, B, x = (solver.problem.arguments[name] for name in ("A", "B", "x0"))
    for _ in range(60):
        solver.update(x0=x)
        result = solver.solve(1)
        assert result.status == "converged"
        x = A @ x + B @ result.solution.inputs[0]


if __name__ == "__main__":
    tally, seeds = Counter(), range(*map(int, sys.argv[1:]))
    for seed in seeds:
        try:
            word, result = verdict(seed)
        except ValueError as error:
            word, result = "failed", error
        tally[word] += 1
        if getattr(result, "polished", False):
            tally[
                "Clarabel finished" if result.solution else f"Clarabel found {result.status}"
            ] += 1
        if word in ("wrong", "failed"):
            print(seed, word, result)
    print(dict(tally))
